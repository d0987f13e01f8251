"""Storms, labels and controls for many series, on the real service with no broker."""

import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from stream.decode.options import Layout, Limits
from stream.decode.readings import Control, Readings
from stream.decode.times import read_time
from stream.processing.options import ProcessingOptions
from tests.support.browser import service_in
from tests.support.processing import START
from tests.support.waiting import PATIENCE

WEBS = [f'load{{dc="east",host="web-{number}"}}' for number in range(12)]


def feed(service, name, levels, first=0):
    values = np.random.default_rng(first).normal(np.repeat(levels, 500))
    service.submit([Readings(name, {"value": values}, START + first + np.arange(len(values)))]).result(
        PATIENCE
    )


@pytest.fixture
def service(tmp_path):
    with (
        service_in(tmp_path) as running,
        httpx.Client(base_url=running.url, trust_env=False, timeout=PATIENCE) as http,
    ):
        for name in (*WEBS[:10], "pump"):
            feed(running, name, [0, 0, 13])
        for name in WEBS[10:]:
            feed(running, name, [0, 0, 0])
        running.get = lambda path, **query: http.get(path, params=query).json()
        running.control = lambda **body: http.post("/v1/controls", json=body)
        yield running


def abnormal(service):
    return [row["name"] for row in service.get("/v1/series")["series"] if row["state"] == "abnormal"]


def storm(service):
    return max(service.get("/v1/storms")["storms"], key=lambda one: one["series"])


def test_incidents_that_began_together_are_listed_as_one_storm_beside_a_stranger(service):
    storms = service.get("/v1/storms")["storms"]
    assert [(one["series"], one["open"], one["shared"]) for one in storms] == [
        (1, 1, []),
        (10, 10, ["dc=east", "the metric load"]),
    ]


def test_a_storm_is_counted_accepted_and_taken_back_and_the_stranger_is_left_alone(service):
    identity = storm(service)["id"]
    counted = service.control(storm=identity, control="accept", dry_run=True).json()
    assert (counted["result"], counted["touched"], len(abnormal(service))) == ("dry_run", 10, 11)
    assert service.control(storm=identity, control="accept").json()["result"] == "applied"
    assert (abnormal(service), storm(service)["open"]) == (["pump"], 0)
    service.control(storm=identity, control="answer", expected=False, name="switch down")
    for name in WEBS[:10]:
        feed(service, name, [13], 1500)
    assert len(abnormal(service)) == 11
    assert {one["name"] for one in storm(service)["incidents"]} == {"switch down"}


@pytest.mark.parametrize("pattern", ["load*", "dc=east", 'host="web-*" dc=east'])
def test_a_pattern_reaches_the_series_that_the_control_can_change(service, pattern):
    assert service.control(match=pattern, control="silence", until=START + 9999).json()["touched"] == 12
    accepted = service.control(match=pattern, control="accept").json()
    assert (accepted["matched"], accepted["touched"], abnormal(service)) == (12, 10, ["pump"])
    assert service.get("/v1/series")["silenced"] == 12
    assert service.control(match=pattern, control="accept").json()["result"] == "no_effect"


def test_an_answer_for_a_pattern_spares_old_incidents_while_some_are_open(service):
    feed(service, WEBS[0], [0], 1500)
    assert service.control(match="load*", control="answer", expected=True).json()["series"] == WEBS[1:10]


@pytest.mark.parametrize(
    ("body", "status", "error"),
    [
        ({"match": "none-*"}, 404, "unknown_series"),
        ({"storm": "pump:99"}, 404, "unknown_storm"),
        ({}, 400, "bad_control"),
        ({"series": "pump", "incidents": ["fan:1"]}, 400, "bad_control"),
        ({"series": "pump", "control": "silence", "for": "soon"}, 400, "bad_control"),
        ({"series": "pump", "control": "silence", "for": 60, "until": START}, 400, "bad_control"),
        ({"match": "*", "control": "reset", "incidents": []}, 400, "bad_control"),
        ({"match": "*", "series": "pump"}, 400, "bad_control"),
        ({"series": "pump", "dry_run": True}, 400, "bad_control"),
        ({"match": "*", "control": "answer", "incident": 1, "name": "x"}, 400, "bad_control"),
    ],
)
def test_a_mistake_changes_nothing(service, body, status, error):
    reply = service.control(**{"control": "accept"} | body)
    assert (reply.status_code, reply.json()["error"], len(abnormal(service))) == (status, error, 11)


def test_labels_are_in_the_events_and_the_search(service):
    events = service.get("/v1/events", series=WEBS[1])["events"]
    assert {event["type"] for event in events} == {"regime", "change_point", "incident"}
    assert all(event["labels"] == {"dc": "east", "host": "web-1"} for event in events)
    assert all("labels" not in event for event in service.get("/v1/events", series="pump")["events"])
    assert [row["name"] for row in service.get("/v1/series", search="host=web-1")["series"]] == [WEBS[1]]


def test_the_metrics_hold_each_channels_band_and_a_score_that_tells_a_fault_from_health(service):
    text = httpx.get(f"{service.url}/metrics", trust_env=False).text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    names = ("channel_expected_low", "channel_value", "channel_expected_high", "series_score")

    def of(series):
        own = {sample.name: sample.value for sample in samples if sample.labels.get("series") == series}
        return [own[f"clubchapo_{name}"] for name in names]

    (low, value, high, score), healthy = of("pump"), of(WEBS[-1])
    assert low < 0 < high < value
    assert healthy[0] < healthy[1] < healthy[2]
    assert healthy[3] < 6 < score / 3


def test_history_is_cut_by_time(service):
    past = service.get(
        "/v1/history", series="pump", **{"from": 1000 * (START + 100), "to": "2026-03-09T10:17:53Z"}
    )
    assert past["index"] == list(range(99, 202))
    assert len(past["channels"][0]["low"]) == 103
    empty = service.get("/v1/history", series="pump", to=START - 1)
    assert (empty["index"], empty["channels"][0]["values"]) == ([], [])


def test_an_open_incident_is_an_annotation_of_any_later_range(service):
    assert len(service.get("/v1/annotations", **{"from": START + 1400})) == 11


def test_a_history_shortens_no_silence_and_silences_a_series_that_has_newer_readings(service):
    service.control(series="pump", control="silence", until=START + 9999)
    for name in ("pump", WEBS[-1]):
        service.submit([Control(name, "silence", START - 5, history=True)]).result(PATIENCE)
    ends = [service.get("/v1/series/", name=name)["silenced_until"] for name in ("pump", WEBS[-1])]
    assert ends == ["2026-03-09T13:01:12Z", "2026-03-09T10:14:28Z"]


def test_one_bad_series_in_an_agents_batch_costs_only_itself(tmp_path):
    options = ProcessingOptions(Layout(format="influx"), Limits())
    lines = [
        "cpu,host=a x=1",
        f"docker,labels={'y' * 900} x=1",
        f"docker,labels={'y' * 5000} x=1",
        "cpu,host=b x=1",
    ]
    with service_in(tmp_path, processing=options) as service:
        taken, refused = (
            httpx.post(f"{service.url}/v1/observations", content=body, trust_env=False, timeout=PATIENCE)
            for body in ("\n".join(lines), lines[2])
        )
    assert (taken.status_code, taken.json()["accepted"]) == (200, 3)
    assert [each["error"] for each in taken.json()["rejected"]] == ["name_too_long"]
    assert (refused.status_code, refused.json()["accepted"], len(refused.json()["rejected"])) == (200, 0, 1)


def test_brackets_in_a_pattern_are_part_of_a_name_before_they_are_a_set(service):
    for name in ("fan [2]", "fan 2", "fan 3"):
        service.submit([Readings(name, {"value": [1.0]})]).result(PATIENCE)
    for pattern, names in (("fan [2]", ["fan [2]"]), ("fan [23]", ["fan 2", "fan 3"])):
        assert service.control(match=pattern, control="reset", dry_run=True).json()["series"] == names


@pytest.mark.parametrize("control", [{"control": "accept"}, {"control": "answer", "expected": True}])
def test_only_the_incidents_that_a_dry_run_listed_are_accepted(service, control):
    values = np.random.default_rng(0).normal(size=(2, 1600))
    values[0, 1000:] += 13
    values[1, 1500:] += 40

    def give(rows):
        service.submit([Readings("load-2", dict(zip("ab", values[:, rows], strict=True)))]).result(PATIENCE)

    give(slice(1500))
    shown = service.control(match="load*", dry_run=True, **control).json()["incidents"]
    give(slice(1500, None))
    feed(service, WEBS[11], [13], 1500)
    assert service.control(match="load*", incidents=shown, **control).json()["touched"] == 11
    assert set(abnormal(service)) == {"load-2", WEBS[11], "pump"}
    assert [one["reason"] for one in service.get("/v1/series/load-2")["incidents"]] == ["accept", None]


def test_a_silence_for_a_length_goes_by_each_series_own_clock_and_shortens_none(service):
    feed(service, WEBS[0], [13], 9 * 3600)
    service.control(series=WEBS[1], control="silence", until=START + 86_400)
    service.control(match="load*", control="silence", **{"for": 3600})
    rows = [service.get("/v1/series/", name=name) for name in WEBS[:3]]
    lengths = [read_time(row["silenced_until"]) - read_time(row["last_time"]) for row in rows]
    assert lengths == pytest.approx([3600, 86_400 - 1499, 3600], abs=PATIENCE)
    assert service.get("/v1/series", only="silenced")["matching"] == 12
