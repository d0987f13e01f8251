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
        (b" " * 100_000, 413, "too_large"),
    ],
    ids=range(9),
)
def test_a_bad_control_is_refused_by_name(client, body, status, error):
    response = client.post("/v1/controls", content=body)
    assert (response.status_code, response.json()["error"]) == (status, error)


def test_on_kafka_a_control_reaches_an_aliased_series_of_another_format(broker, topic):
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
        name, alias = sorted(counts())
        assert alias == f"{name}@1"
        answer = client.post("/v1/controls", json={"series": alias, "control": "reset"})
        assert (answer.status_code, answer.json()["result"]) in [(200, "applied"), (202, "pending")]
        wait_until(lambda: counts() == {name: 1, alias: 0}, "the reset")
        assert pipeline.dead_letters() == []
