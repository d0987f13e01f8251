from urllib.parse import quote

import httpx
import numpy as np
import pytest

from clubchapo import ChangePoint, format_time
from stream.decode.options import Limits
from stream.decode.readings import Readings
from stream.http.events import RecentEvents
from stream.http.options import HttpOptions
from stream.http.server import HttpServer
from stream.monitoring.metrics import Metrics
from stream.processing.output import Published
from tests.support.processing import START, STEP_AT, Rig, embedded, noise, observations, step

FAULTY = "z/<b>pump</b>"
ODD_NAMES = ["a/b/", "50% ?#&", "line\nbreak\n", "ünï", ".."]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    service = embedded(tmp_path_factory.mktemp("api") / "state.db", limits=Limits(max_message_bytes=100_000))
    with service, httpx.Client(base_url=service.url, timeout=300) as client:
        spiky = noise(500)
        spiky[123] = 6.0
        for body in (observations(FAULTY, step()), observations("Quiet", spiky)):
            client.post("/v1/observations", json=body).raise_for_status()
        service.submit([Readings(name, {"value": [1.0, None]}) for name in ODD_NAMES]).result()
        yield client


def names(listing):
    return [series["name"] for series in listing["series"]]


def test_series_are_listed_abnormal_first_with_search_and_paging(client):
    listing = client.get("/v1/series").json()
    assert names(listing) == [FAULTY, "Quiet", *sorted(ODD_NAMES)]
    assert (listing["tracked"], listing["abnormal"], listing["warming"]) == (7, 1, 5)
    assert names(client.get("/v1/series?offset=1&limit=2").json()) == names(listing)[1:3]
    found = client.get("/v1/series?search=qUI").json()
    assert (names(found), found["matching"], found["tracked"]) == (["Quiet"], 1, 7)


@pytest.mark.parametrize("name", ODD_NAMES)
def test_any_name_can_be_asked_for(client, name):
    assert client.get("/v1/series/", params={"name": name}).json()["name"] == name
    assert client.get(f"/v1/series/{quote(name, safe='').replace('.', '%2E')}").json()["name"] == name


def test_a_series_shows_its_regime_segments_and_changes(client):
    series = client.get(f"/v1/series/{FAULTY}").json()
    first, second = series["segments"]
    assert (series["label"], first["label"], second["label"]) == ("abnormal", "normal", "abnormal")
    assert abs(second["start"] - STEP_AT) <= 10
    assert first["start_time"] == format_time(START)
    assert first["end_time"] == second["start_time"] == format_time(START + second["start"])
    assert second["start"] in [change["index"] for change in series["changes"]]
    assert "signal" not in series


@pytest.mark.parametrize("points", [1, 41, 167, 250, 499, 500])
def test_a_thinned_signal_keeps_its_spike(client, points):
    signal = client.get(f"/v1/series/Quiet?points={points}").json()["signal"]
    values = signal["channels"][0]["values"]
    assert len(values) == len(signal["index"]) == len(signal["time"])
    assert len(values) <= max(points, 2)
    assert max(values) == 6.0
    assert (signal["index"][0], signal["index"][-1]) == (0, 499)


@pytest.mark.parametrize(("start", "end"), [(0, 499), (120, 130), (499, 10**9), (10**9, 5), (300, 200)])
def test_history_covers_the_range_asked_for(client, start, end):
    query = {"series": "Quiet", "start": start, "end": end, "points": 50, "channel": ["none", "value"]}
    history = client.get("/v1/history", params=query).json()
    (channel,), index = history["channels"], history["index"]
    assert len(index) == len(history["time"]) == len(channel["values"]) <= 50
    assert (6.0 in channel["values"]) == (start <= 123 <= end)
    if start <= end:
        assert (index[0], index[-1]) == (max(start - 1, 0), min(end, 499))


def test_history_reaches_past_the_window_with_the_band_that_a_fault_left(tmp_path):
    with embedded(tmp_path / "state.db") as service:
        service.submit([Readings("long", {"value": step(after=3000)})]).result()
        history = httpx.get(f"{service.url}/v1/history?series=long", timeout=300).json()
    index, (channel,) = np.array(history["index"]), history["channels"]
    values, low, high = (np.array(channel[name], float) for name in ("values", "low", "high"))
    inside = (low <= values) & (values <= high)
    assert history["first"] == index[0] < 100
    assert inside[index < STEP_AT - 50].mean() > 0.7
    assert not inside[index > STEP_AT + 50].any()
    least, greatest = (np.array(channel[name], float) for name in ("least", "greatest"))
    old, sent = index < 2000, np.array(step(after=3000))[index]
    kept = np.isnan(least) & (abs(index - STEP_AT) < 40)  # the past is finer around an incident's start
    assert (kept | ((least - 1e-3 <= sent) & (sent <= greatest + 1e-3)))[old].all()
    assert np.isnan(least[index > 3000]).all()


def test_incidents_are_listed_with_their_cause(client):
    (incident,) = client.get("/v1/incidents").json()["incidents"]
    assert (incident["series"], incident["ongoing"], incident["cause"][0]["channel"]) == (
        FAULTY,
        True,
        "value",
    )
    assert abs(incident["index"] - STEP_AT) <= 10


def test_each_view_gives_an_incident_its_own_span_and_its_ending(tmp_path):
    with (
        embedded(tmp_path / "state.db") as service,
        httpx.Client(base_url=service.url, timeout=300) as client,
    ):
        values = step() + noise(300, 1) + [1000 + value for value in noise(100, 2)]
        for body in (observations("pump", values), {"series": "pump", "control": "accept"}):
            client.post("/v1/observations", json=body).raise_for_status()
        over, accepted = client.get("/v1/series/pump").json()["incidents"]
        listed = client.get("/v1/incidents").json()["incidents"]
        events = client.get("/v1/events?limit=1000").json()["events"]
        within = {"from": (START + 500) * 1000, "to": (START + 510) * 1000}
        regions = [
            client.get("/v1/annotations", params=within | name).json() for name in ({}, {"series": "pump"})
        ]
        marks = {mark["id"]: mark for mark in client.get("/v1/annotations").json()}
    assert [over["index"], over["end"], accepted["index"], accepted["end"]] == pytest.approx(
        [400, 700, 1000, 1100], abs=10
    )
    assert (over["reason"], accepted["reason"]) == ("recovered", "accept")
    assert accepted["cause"][0]["channel"] == "value"
    assert list({e["id"]: e for e in events if e["type"] == "incident"}.values()) == [over, accepted]
    for row, incident in zip(listed, (accepted, over), strict=True):
        change = {"type": "change_point", "status": row["status"], "from_regime": 0, "regime": 1}
        assert row == row | incident | change | {"ongoing": False, "end_index": incident["end"]}
        assert row["status"] in ("confirmed", "final")
    assert regions == [[marks[over["id"]]]] * 2
    assert marks[over["id"]]["timeEnd"] == (START + over["end"]) * 1000
    assert marks[accepted["id"]]["text"].endswith(", accepted as normal)")


def test_missing_values_are_null(client):
    assert client.get("/v1/series/ünï?points=9").json()["signal"]["channels"][0]["values"] == [1.0, None]


def test_a_cursor_gives_each_event_once(client):
    everything, paged, cursor = client.get("/v1/events").json()["events"], [], 0
    while (page := client.get(f"/v1/events?after={cursor}&limit=2").json())["events"]:
        paged, cursor = paged + page["events"], page["next"]
    assert paged == everything
    assert len(paged) > 2
    assert (
        page
        == client.get("/v1/events?after=latest").json()
        == {"events": [], "next": cursor, "missed": False}
    )
    assert client.get("/v1/events?series=Quiet").json()["events"] == [
        e for e in paged if e["series"] == "Quiet"
    ]
    assert client.get(f"/v1/events?after={cursor + 1}").json()["missed"]


def test_annotations_are_escaped_and_limited_to_the_range(client):
    (found,) = client.get("/v1/annotations", params={"series": FAULTY, "from": START * 1000}).json()
    assert abs(found["time"] / 1000 - START - STEP_AT) <= 10
    assert found["title"] == "z/&lt;b&gt;pump&lt;/b&gt;: abnormal"
    assert found["text"].startswith("value: level rose")
    assert client.get("/v1/annotations", params={"to": found["time"] - 1}).json() == []
    assert client.get("/v1/annotations?series=nobody").json() == []


@pytest.mark.parametrize(
    ("path", "status", "error"),
    [
        ("/v1/series/nobody", 404, "unknown_series"),
        ("/v1/series?limit=-1", 400, "bad_parameter"),
        ("/v1/series?limit=1001", 400, "bad_parameter"),
        ("/v1/events?after=" + "9" * 30, 400, "bad_parameter"),
        ("/v1/annotations?from=now", 400, "bad_parameter"),
        ("/v1/series?scope=all", 400, "bad_parameter"),
        ("/v1/history", 400, "bad_parameter"),
        ("/v1/history?series=nobody", 404, "unknown_series"),
        ("/v1/observations", 405, "method_not_allowed"),
        ("/nowhere", 404, "not_found"),
    ],
)
def test_a_bad_request_gets_a_json_error(client, path, status, error):
    response = client.get(path)
    assert (response.status_code, response.json()["error"]) == (status, error)


def test_a_refused_body_leaves_nothing_behind(client):
    for body, status, error in [
        (b'{"series":"new","value":1}\n{"series":"Quiet","value":"x"}', 400, "bad_value"),
        (b"", 400, "empty"),
        (b"1\n" * 50_001, 413, "too_large"),
        (iter([b"1\n" * 50_001]), 413, "too_large"),
    ]:
        response = client.post("/v1/observations", content=body)
        assert (response.status_code, response.json()["error"]) == (status, error)
    assert client.get("/v1/series").json()["tracked"] == 7
    assert 'clubchapo_rejects_total{reason="too_large"} 2.0' in client.get("/metrics").text


def test_the_page_is_served(client):
    assert client.get("/").headers["content-type"].startswith("text/html")


def test_beside_kafka_it_reports_readiness_and_recent_events_and_takes_no_observations():
    processor, events, problems = Rig().processor, RecentEvents(capacity=2), ["restoring"]
    change = ChangePoint(1, 1, "confirmed", 5, None, 9, None, 0, 1, "abnormal", 1.0, ())
    start = events.latest()
    events.extend(Published(name, change) for name in "abc")
    server = HttpServer(
        HttpOptions("127.0.0.1:0"), processor, Metrics(processor, 1), events, lambda: problems[0]
    )
    with server, httpx.Client(base_url=server.url, timeout=60) as client:
        assert (client.get("/healthz").status_code, client.get("/readyz").status_code) == (200, 503)
        problems[0] = None
        assert client.get("/readyz").status_code == 200
        page = client.get(f"/v1/events?after={start}").json()
        assert ([event["series"] for event in page["events"]], page["missed"]) == (["b", "c"], True)
        assert "input topic" in client.post("/v1/observations", content="1").json()["detail"]
