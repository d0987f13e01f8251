import json

import httpx
import pytest

from clubchapo import format_time
from stream.decode.options import Layout
from stream.processing.options import ProcessingOptions
from tests.support.pipeline import Pipeline
from tests.support.processing import START, embedded, observations, step
from tests.support.waiting import PATIENCE, wait_until

LATER = format_time(START + 86_400)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        embedded(tmp_path_factory.mktemp("controls") / "state.db") as service,
        httpx.Client(base_url=service.url, timeout=PATIENCE) as client,
    ):
        yield client


@pytest.mark.parametrize("route", ["controls", "observations"])
def test_the_reply_says_what_happened(client, route):
    client.post("/v1/observations", json=observations(route, step())).raise_for_status()
    for body, result, state, words in [
        ({"control": "silence", "until": START}, "no_effect", "abnormal", "not after the series' latest"),
        ({"control": "silence", "until": LATER}, "applied", "abnormal", f"Silenced until {LATER}"),
        ({"control": "silence", "until": None}, "applied", "abnormal", "lifted"),
        ({"control": "silence", "until": None}, "no_effect", "abnormal", "was not silenced"),
        ({"control": "accept"}, "applied", "watching", "normal too"),
        ({"control": "accept"}, "no_effect", "watching", "not abnormal"),
        ({"control": "reset"}, "applied", "warming", "Forgotten"),
        ({"control": "mark_normal"}, "no_effect", "warming", "still learning"),
    ]:
        answer = client.post(f"/v1/{route}", json=body | {"series": route}).json()
        (outcome,) = answer.get("controls", [answer])
        assert (outcome["series"], outcome["result"], outcome["state"]) == (route, result, state), body
        assert words in outcome["detail"]


@pytest.mark.parametrize(
    ("body", "status", "error"),
    [
        (b'{"series": "nobody", "control": "reset"}', 404, "unknown_series"),
        (b'{"series": "p", "control": "forget"}', 400, "bad_control"),
        (b'{"series": "p", "control": "silence"}', 400, "bad_control"),
        (b'{"series": "p", "control": "reset", "until": 5}', 400, "bad_control"),
        (b'{"series": "p", "control": "silence", "until": "soon"}', 400, "bad_time"),
        (b'{"series": "\xff", "control": "reset"}', 400, "bad_control"),
        (b'{"control": "reset"}', 400, "bad_control"),
        (b"", 400, "bad_control"),
        (b" " * 5_000_000, 413, "too_large"),
    ],
    ids=range(9),
)
def test_a_bad_control_is_refused_by_name(client, body, status, error):
    response = client.post("/v1/controls", content=body)
    assert (response.status_code, response.json()["error"]) == (status, error)


def test_on_kafka_a_control_reaches_a_scattered_series_of_another_format(broker, topic):
    processing = ProcessingOptions(Layout(format="influx"))
    with (
        Pipeline(broker, topic) as pipeline,
        pipeline.serving(processing=processing) as service,
        httpx.Client(base_url=service.server.url, timeout=PATIENCE) as client,
    ):

        def counts():
            return {row["name"]: row["count"] for row in client.get("/v1/series").json()["series"]}

        for partition in (0, 1):
            pipeline.send([(None, b"pump,site=a flow=1.5")], partition)
            pipeline.settle()
        assert counts() == {"pump,site=a": 2}
        answer = client.post("/v1/controls", json={"series": "pump,site=a", "control": "reset"})
        assert (answer.status_code, answer.json()["result"]) in [(200, "applied"), (202, "pending")]
        wait_until(lambda: counts() == {"pump,site=a": 0}, "the reset")
        assert pipeline.dead_letters() == []


def answer_in_turn(client, series):
    """Names the series' open incident, says that it was expected, and takes that back."""
    (incident,) = client.get(f"/v1/series/{series}").json()["incidents"]
    for body, result, state in [
        ({"incident": incident["id"], "name": "=leak <b>"}, "applied", "abnormal"),
        ({"incident": 1, "name": "=leak <b>"}, "no_effect", "abnormal"),
        ({"incident": "1", "expected": True}, "applied", "watching"),
        ({"known": incident["known"], "expected": False}, "applied", "abnormal"),
    ]:
        outcome = client.post("/v1/controls", json=body | {"series": series, "control": "answer"}).json()
        if outcome["result"] == "pending":  # the brokers were slow to say that it was done
            wait_until(lambda: client.get(f"/v1/series/{series}").json()["state"] == state, state)  # noqa: B023
        else:
            assert (outcome["result"], outcome["state"]) == (result, state), body


def test_answers_change_what_is_known_and_outlast_a_restart(tmp_path):
    with embedded(tmp_path / "state.db") as service, httpx.Client(base_url=service.url) as client:
        client.post("/v1/observations", json=observations("p", step())).raise_for_status()
        answer_in_turn(client, "p")
        before = client.get("/v1/series/p").json()
    with embedded(tmp_path / "state.db") as service:
        after = httpx.get(f"{service.url}/v1/series/p").json()
    assert (after["known"], after["incidents"]) == (before["known"], before["incidents"])
    assert [(one["name"], one["reason"]) for one in after["known"]] == [
        (None, "baseline"),
        ("=leak <b>", "refused"),
    ]
    assert [(one["name"], one["like"]) for one in after["incidents"]] == [("=leak <b>", None)]


def test_on_kafka_answers_travel_as_controls_and_outlast_a_restart(broker, topic):
    with Pipeline(broker, topic) as pipeline:
        pipeline.send([(b"p", json.dumps(observations("p", step())).encode())])
        with (
            pipeline.serving() as service,
            httpx.Client(base_url=service.server.url, timeout=PATIENCE) as client,
        ):
            pipeline.settle()
            answer_in_turn(client, "p")
            pipeline.settle()
        pipeline.process([(b"p", b'{"control": "answer", "incident": 99, "name": "x"}')])
        pipeline.process([(b"p", b'{"control": "answer", "incident": "p:1", "name": "leak"}')])
        told = [(e["id"], e["status"], e["name"]) for e in pipeline.events()["p"] if e["type"] == "incident"]
        assert (told[-2:], pipeline.dead_letters()) == (
            [("p:1", "open", "=leak <b>"), ("p:1", "open", "leak")],
            [],
        )


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ({"incident": "asked:9", "name": "x"}, 404, "lists no incident 9"),
        ({"known": 0, "expected": False}, 404, "no regime 0"),
        ({"incident": "other:1", "name": "x"}, 400, "one of this series' ids"),
        ({"incident": 1.5, "name": "x"}, 400, "one of this series' ids"),
        ({"incident": 1}, 400, "needs a name"),
        ({"incident": 1, "name": "a\u2028b"}, 400, "one line"),
        ({"incident": 1, "expected": 1}, 400, "true or false"),
        ({"incident": 1, "name": "x", "until": None}, 400, "takes no 'until'"),
    ],
)
def test_a_bad_answer_is_refused_by_name(client, body, status, words):
    client.post("/v1/observations", json=observations("asked", step())).raise_for_status()
    response = client.post("/v1/controls", json=body | {"series": "asked", "control": "answer"})
    assert (response.status_code, words in response.json()["detail"]) == (status, True)


def test_an_answer_among_observations_says_if_there_is_no_such_incident(client):
    body = [
        *observations("inline", step()),
        {"series": "inline", "control": "answer", "incident": 9, "name": "x"},
    ]
    (outcome,) = client.post("/v1/observations", json=body).json()["controls"]
    assert (outcome["result"], outcome["state"]) == ("no_effect", "abnormal")
    assert "no incident 9" in outcome["detail"]
