from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from stream.decode.readings import REASONS
from stream.monitoring.fleet import FEW_SERIES
from stream.monitoring.metrics import Metrics
from tests.support.processing import START, STEP_AT, Rig, heat_is_critical, noise, observations, step

FAULTY = 'z"\\\n{'


def scrape(metrics):
    families = text_string_to_metric_families(
        b"".join(map(generate_latest, (metrics.registry, metrics.by_series))).decode()
    )
    samples = [sample for family in families for sample in family.samples]
    return {(s.name.removeprefix("clubchapo_"), *s.labels.values()): s.value for s in samples}


def test_known_series_start_at_zero():
    found = scrape(Metrics(Rig().processor, 10))
    assert {found["rejects_total", reason] for reason in REASONS} == {0}
    assert found["events_total", "retracted", "change_point"] == found["observations_total",] == 0


def test_committed_work_is_counted_and_abnormal_series_win_the_labels():
    rig = Rig()
    metrics = Metrics(rig.processor, 2)
    output = rig.send(
        observations("quiet", noise(500)), observations(FAULTY, step()), 1, {"time": "?", "x": 1}
    )
    assert scrape(metrics)["observations_total",] == 0
    metrics.committed(output, 0.25)
    found = scrape(metrics)
    assert (found["observations_total",], found["rejects_total", "bad_time"]) == (1201, 1)
    assert sum(value for key, value in found.items() if key[0] == "events_total") == len(rig.events)
    assert [found[f"series_{what}",] for what in ("tracked", "abnormal", "warming", "unlabelled")] == [
        3,
        1,
        1,
        1,
    ]
    assert {key[1]: value for key, value in found.items() if key[0] == "series_regime"} == {
        FAULTY: 1,
        "quiet": 0,
    }
    assert abs(found["series_last_change_timestamp_seconds", FAULTY] - START - STEP_AT) <= 10
    assert found["series_last_observation_timestamp_seconds", "quiet"] == rig.clock.now
    assert found["commit_duration_seconds_sum",] == 0.25
    assert found["rerun_duration_seconds_count",] > 0
    first = next(event for event in rig.events if event.get("status") == "confirmed")
    assert found["detection_delay_observations_sum",] == first["detected_index"] - first["index"]


def test_a_revised_change_is_not_a_second_detection_even_after_a_restart():
    rig = Rig()
    assert len(rig.send(observations("p", step())).confirmations) == 1
    rig.restart()
    output = rig.send({"series": "p", "control": "mark_normal"})
    assert "confirmed" in [event.to_dict().get("status") for event in output.events]
    assert output.confirmations == []


def test_lag_of_a_revoked_partition_disappears():
    metrics = Metrics(Rig().processor, 0)
    metrics.set_lag({0: 5, 1: 7})
    metrics.set_lag({1: 2})
    assert {k[1]: v for k, v in scrape(metrics).items() if k[0] == "consumer_lag_messages"} == {"1": 2}


def test_silenced_and_stale_series_show_through_a_restart():
    rig = Rig(stale_after=60)
    silence = {"series": "held", "control": "silence", "until": START + 86_400}
    rig.send(silence, observations("held", step()), observations("quiet", noise(500)))
    for _ in range(20):
        rig.wait(5)
    rig.send(observations("quiet", [0.0], START + 500))
    rig.restart(stale_after=60)
    found = scrape(Metrics(rig.processor, 10))
    for what in ("abnormal", "silenced", "stale"):
        assert [found[f"series_is_{what}", name] for name in ("held", "quiet")] == [1, 0]
        assert found[f"series_{what}",] == 1
    assert (found["series_abnormal_silenced",], found["series_regime", "held"]) == (1, 1)
    assert found["series_silenced_until_timestamp_seconds", "held"] == silence["until"]


def test_a_scrape_wakes_none_of_many_series_and_still_names_the_abnormal_one():
    rig = Rig()
    rig.send(observations(FAULTY, step()), *(observations(f"card-{n}", [1.0]) for n in range(FEW_SERIES)))
    rig.restart()
    metrics = Metrics(rig.processor, 5)
    assert scrape(metrics)["series_is_abnormal", FAULTY] == 1
    metrics.committed(rig.commit(), 0)
    found = scrape(metrics)
    assert (found["series_asleep",], found["series_woken_total",]) == (FEW_SERIES + 1, 0)
    assert 0 < found["asleep_bytes", "memory"] < found["memory_limit_bytes",]
    rig.tracker(FAULTY)
    metrics.committed(rig.commit(), 0)
    found = scrape(metrics)
    assert (found["series_regime", FAULTY], found["series_woken_total",]) == (1, 1)


def test_copies_late_readings_and_a_series_with_nothing_to_watch_are_counted():
    rig = Rig()
    metrics = Metrics(rig.processor, 10)
    sent = observations("p", noise(300))
    unique = [{"series": "ids", "time": START + n, "id": f"order-{n}"} for n in range(500)]
    metrics.committed(rig.send(sent, sent[-3:], observations("p", [0.5, 0.25], START + 290.5), unique), 0)
    scrape(metrics)
    metrics.committed(rig.commit(), 0)
    found = scrape(metrics)
    assert (found["observations_copied_total",], found["observations_late_total",]) == (3, 2)
    assert (found["series_blind",], found["series_is_blind", "ids"], found["series_is_blind", "p"]) == (
        1,
        1,
        0,
    )
    assert ("series_regime", "ids") not in found


def test_critical_series_are_told_from_warnings(monkeypatch):
    heat_is_critical(monkeypatch)
    rig = Rig()
    rig.send(observations("mild", step()), [{"series": "hot", "heat": value} for value in step()])
    rig.send({"series": "hot", "control": "silence", "until": START + 9999})
    found = scrape(Metrics(rig.processor, 2))
    assert [found[f"series_{what}",] for what in ("abnormal", "critical", "critical_silenced")] == [2, 1, 1]
    assert [found["series_is_critical", name] for name in ("hot", "mild")] == [1, 0]
