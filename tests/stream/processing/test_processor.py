import random

import numpy as np
import pytest

from clubchapo import Settings, progress
from stream.decode.options import Limits
from stream.decode.readings import Readings, Refusal
from stream.processing import views
from stream.processing.processor import Processor
from tests.support.processing import (
    START,
    STEP_AT,
    Rig,
    message,
    news_of,
    noise,
    observations,
    step,
)


def count(rig, name):
    return views.describe(rig.processor, name, 0)["count"]


def ids(events):
    return {event["id"] for event in events if event["type"] == "change_point"}


def test_events_are_those_of_a_tracker_for_each_series():
    feeds = {name: step(seed) for seed, name in enumerate("abc")}
    rig = Rig()
    rig.send(
        *(row for rows in zip(*(observations(*feed) for feed in feeds.items()), strict=True) for row in rows)
    )
    for name, values in feeds.items():
        events = news_of(name, values, START + np.arange(len(values)))
        assert [e for e in rig.events if e["series"] == name] == events
        assert rig.processor.find(name).state == "abnormal"


@pytest.mark.parametrize("channels", [["amount"], ["b", "a"]])
def test_numbers_examined_one_at_a_time_keep_their_channels_through_gaps(channels):
    values = step(after=100)
    values[50], values[60], values[70] = None, float("nan"), 3
    rows = [{name: value and value * (1 + at) for at, name in enumerate(channels)} for value in values]
    rig = Rig()
    for row in rows:
        rig.send(row)
    assert ids(rig.events)
    columns = {name: np.array([row[name] for row in rows], float) for name in channels}
    assert rig.events == news_of("default", columns)


@pytest.mark.parametrize("size", [7, 100, 700])
def test_arrays_of_awkward_rows_give_the_events_of_single_messages(size):
    draw = random.Random(1)
    rows = observations("p", step())
    for index, row in enumerate(rows):
        row |= {"late": None if index < 90 else draw.randrange(5), "code": draw.choice(["ok", 7, True, None])}
        if index % 50 == 3:
            del row["value"]
    rows[0]["code"] = "ok"
    single, batched = Rig(), Rig()
    single.send(*rows)
    batched.send(*(rows[start : start + size] for start in range(0, len(rows), size)))
    assert ids(single.events)
    assert batched.events == single.events
    assert views.describe(batched.processor, "p", 1000) | {"signal": 0} == views.describe(
        single.processor, "p", 1000
    ) | {"signal": 0}


@pytest.mark.parametrize("absent", ["value", "time"])
def test_a_gap_among_numbers_that_wait_changes_no_event(absent):
    rig, rows = Rig(), observations("pump", step())
    for row in rows[5::37]:
        row[absent] = None
    rig.processor.process([message(row) for row in rows])
    rig.commit()
    values, times = ([row[field] for row in rows] for field in ("value", "time"))
    assert rig.events == news_of("pump", values, times) != []


def test_reading_a_series_does_not_change_its_events():
    quiet, watched = Rig(), Rig()
    quiet.send(*observations("p", step()))
    for index, row in enumerate(observations("p", step())):
        watched.send(row)
        assert index % 7 or count(watched, "p") == index + 1
    assert watched.events == quiet.events


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        ({"series": "p", "value": "n/a"}, "bad_value"),
        ({"series": "new", "value": "text after a number"}, "bad_value"),
        ({"series": "p", "value": [1, 2]}, "bad_value"),
        ({"series": "p", "a": 1, "b": 2}, "too_many_channels"),
        ({"series": "p", "x" * 21: 1}, "name_too_long"),
        ({"series": "x" * 21, "value": 1}, "name_too_long"),
        ({"series": "third", "value": 1}, "too_many_series"),
        ({"series": "typo", "control": "mark_normal"}, "unknown_series"),
    ],
)
def test_a_message_is_rejected_whole_and_the_next_is_taken(bad, reason):
    rig = Rig(limits=Limits(max_channels=2, max_name_length=20, max_series=2))
    good = {"series": "p", "value": 1}
    output = rig.send(good, [good, {"series": "new", "value": 2}, bad], good)
    assert [(reject.position, reject.reason) for reject in output.rejects] == [(1, reason)]
    assert rig.processor.names(0) == ["p"]
    assert output.observations == count(rig, "p") == 2
    assert views.describe(rig.processor, "p", 0)["channels"] == ("value",)


def test_a_small_message_cannot_stand_for_a_vast_table_of_missing_values():
    rig, wide, narrow = Rig(), {str(channel): 1 for channel in range(250)}, [1] * 20_000
    output = rig.send([wide, *narrow], wide, narrow)
    assert [(reject.position, reject.reason) for reject in output.rejects] == [
        (0, "too_large"),
        (2, "too_large"),
    ]


def test_long_categories_are_cut_and_stay_distinct():
    rig = Rig()
    rig.send([{"note": "x" * 5000 + end} for end in "aba"])
    channel = views.describe(rig.processor, "default", 10)["signal"]["channels"][0]
    assert channel["values"] == [0, 1, 0]
    assert max(map(len, channel["categories"])) == 200


def test_mark_normal_comes_after_the_observations_before_it():
    rig = Rig()
    rig.send(*observations("p", step(after=307)), {"series": "p", "control": "mark_normal"})
    last = [event for event in rig.events if event["type"] == "regime"][-1]
    assert (last["label"], last["detected_index"]) == ("normal", STEP_AT + 306)
    assert rig.processor.find("p").state == "watching"


def test_a_series_with_nothing_to_watch_is_blind_until_it_has_something():
    rig = Rig()
    rig.send([{"series": "p", "value": None}] * 300)
    rig.restart()
    assert (rig.processor.find("p").state, rig.processor.census().blind, rig.events) == ("blind", 1, [])
    rig.send([{"series": "p", "value": value} for value in noise(300)])
    assert rig.processor.find("p").state == "watching"


def test_copies_and_late_observations_are_counted_once():
    rig, rows = Rig(max_awake=1), observations("p", noise(50))
    output = rig.send(*rows, rows[-1], rows[-1], rows[40] | {"value": 7.0})
    assert (output.copies, output.late) == (2, 1)
    rig.restart()
    output = rig.send(observations("p", [0.5], START + 50))
    assert (output.copies, output.late) == (0, 0)


def test_reset_forgets_the_channels_but_not_the_ids():
    rig = Rig()
    rig.send(observations("p", step()))
    assert not rig.send([{"series": "p", "control": "reset"}, {"series": "p", "value": "text"}]).rejects
    rig.send({"series": "p", "control": "reset"}, {"series": "unknown", "control": "reset"})
    before, rig.events = ids(rig.events), []
    rig.send(observations("p", step()))
    assert rig.processor.names(0) == ["p"]
    assert ids(rig.events)
    assert before.isdisjoint(ids(rig.events))


def test_an_idle_series_expires_and_its_ids_are_not_reused_after_a_restart():
    rig = Rig(expire_after=1000)
    rig.send(observations("idle", step()))
    assert rig.wait(999).expired == 0
    rig.send({"series": "busy", "value": 1})
    output = rig.wait(2)
    assert output.expired == 1
    assert {event.event.status for event in output.events} <= {"final", "retracted", "closed"}
    assert output.events
    assert not any(b"idle" in key for key in rig.records)
    before, rig.events = ids(rig.events), []
    rig.restart()
    assert rig.processor.names(0) == ["busy"]
    rig.send(observations("idle", step()))
    assert ids(rig.events)
    assert before.isdisjoint(ids(rig.events))


def test_downtime_counts_as_idle_only_after_producers_have_had_time_to_return():
    rig = Rig()
    rig.send(1)
    rig.clock.now += 5000
    rig.restart(expire_after=1000)
    assert rig.wait(5).expired == 0
    assert rig.wait(300).expired == 1


def test_interval_reruns_a_slow_series_once_for_its_new_data():
    slow = Settings(regimes=3, min_segment=60, window=1200, every=1000)
    rig = Rig(slow, interval=10)
    rig.send(observations("p", step()))
    assert not rig.wait(9)
    assert rig.wait(2).events
    assert not rig.wait(60)
    assert progress(rig.tracker("p")).reruns == 1


def test_a_failing_tracker_stops_only_its_own_series(monkeypatch):
    rig = Rig()
    rig.send(*({"series": name, "value": 0} for name in ("bad", "good")))
    monkeypatch.setattr(rig.tracker("bad"), "update", lambda *_, **__: 1 / 0)
    rig.send(*observations("bad", noise(50)), *observations("good", step()))
    rig.restart()
    assert rig.processor.find("good").state == "abnormal"
    (reject,) = rig.send({"series": "bad", "value": 1}).rejects
    assert reject.reason == "quarantined"
    assert "ZeroDivisionError" in reject.detail
    assert not rig.send({"series": "bad", "control": "reset"}, {"series": "bad", "value": 1}).rejects


def test_a_series_that_cannot_describe_itself_does_not_hide_the_others(monkeypatch):
    rig = Rig()
    rig.send(*({"series": name, "value": 0} for name in ("bad", "good")))
    monkeypatch.setattr(rig.tracker("bad"), "status", lambda: 1 / 0)
    bad, good = views.list_series(rig.processor, "", 0, 9)["series"]
    assert "ZeroDivisionError" in bad["notes"][0]
    assert good["count"] == 1


def test_running_out_of_memory_is_not_blamed_on_a_series(monkeypatch):
    rig = Rig()
    rig.send(0)
    monkeypatch.setattr(rig.tracker("default"), "update", lambda *_, **__: bytes(2**60))
    with pytest.raises(MemoryError):
        rig.send(noise(50))
    rig.restart()
    assert count(rig, "default") == 1


def test_what_a_reader_lost_to_a_lack_of_memory_is_not_committed(monkeypatch):
    rig = Rig()
    rig.send(0)
    rig.send(1, patient=True)
    monkeypatch.setattr(rig.processor.find("default").tracker, "update", lambda *_, **__: bytes(2**60))
    rig.processor.process([message(2)])
    for work in (lambda: rig.tracker("default"), rig.commit):
        with pytest.raises(MemoryError):
            work()
    rig.restart()
    assert count(rig, "default") == 2


def test_decoded_columns_are_checked_like_messages():
    processor = Processor(lambda name: Settings(min_segment=int(name)))
    assert processor.accept([Readings("60", {"x": np.array(step())}, np.full(700, np.nan))]) == 700
    processor.flush()
    assert processor.find("60").tracker.settings.min_segment == 60
    processor.finish()
    assert processor.take().events[-1].event.time is None
    for bad in (
        Readings("60", {"x": [1], "y": [1, 2]}),
        Readings("60", {"x": [1]}, [1e15]),
        Readings("\udc80", {"x": [1]}),
    ):
        with pytest.raises(Refusal):
            processor.accept([bad])


@pytest.mark.parametrize("size", [3, -3, 5])
def test_the_call_for_a_modest_step_waits_for_no_pass(size):
    rig, names = Rig(Settings()), [str(seed) for seed in range(20)]
    feeds = {name: noise(1300, int(name)) for name in names}
    for name, values in feeds.items():
        rig.send(*observations(name, values[:1200]))
    delays = []
    for index in range(1200, 1300):
        news = [observations(name, [feeds[name][index] + size], START + index)[0] for name in names]
        rig.processor.process([message(content) for content in news])
        while rig.processor._partitions[0].backlog.pressing:
            rig.processor.attend()
        calls = [event.to_dict() for event in rig.processor.take().events]
        delays += [index - call["detected_index"] for call in calls if call["type"] == "regime"]
    assert len(delays) == len(names)
    assert delays.count(0) >= len(names) - 1


def test_a_likely_event_is_found_before_the_other_series_are_examined():
    rig = Rig()
    for name in ("calm", "faulty"):
        rig.send(*observations(name, noise(1100, 1)))
    later = START + 1100
    news = observations("calm", [0.1] * 4, later) + observations("faulty", [50.0] * 4, later)
    rig.processor.process([message(content) for content in news])
    rig.processor.attend()
    assert rig.processor.busy
    assert {event.series for event in rig.processor.take().events} == {"faulty"}
