import json
from itertools import permutations

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clubchapo import Cause, Tracker
from stream.alerts.events import UnreadableEventError, read_event
from stream.alerts.policy import decide
from stream.alerts.records import pack_memory, unpack_memory
from stream.alerts.state import EMPTY
from tests.support.announcer import Announcer

HOT = Cause("heat", "level", 20, 90)


class Listener:
    """Stores and restores its memory after every event, as if restarted each time."""

    def __init__(self, least="warning"):
        self.stored, self.alerts, self.least = None, [], least

    def hear(self, messages):
        before = len(self.alerts)
        for message in messages:
            memory = unpack_memory("pump", self.stored) if self.stored else EMPTY
            memory, alerts = decide(memory, read_event(message), self.least)
            self.stored = pack_memory(memory)
            self.alerts += alerts
        return [" ".join(filter(None, (alert.status, alert.reason))) for alert in self.alerts[before:]]

    @property
    def open(self):
        """The incidents that a receiver holds open. None is opened twice, or closed before it is opened."""
        held, known = {}, set()
        for alert in self.alerts:
            assert (alert.opens and alert.reason != "escalated") != (alert.incident in known)
            known.add(alert.incident)
            held[alert.incident] = alert.status
        return [status for status in held.values() if status in ("abnormal", "stale")]


@pytest.fixture
def pump():
    return Announcer()


@pytest.fixture
def listener(pump):
    listener = Listener()
    assert listener.hear(pump.warm_up()) == []
    return listener


def test_a_provisional_change_and_its_retraction_call_nobody(pump, listener):
    assert listener.hear(pump.suspect() + pump.retract(1)) == []
    assert listener.stored is None


def test_a_fault_and_its_end_are_one_incident(pump, listener):
    assert listener.hear(pump.fail() + pump.recover()) == ["abnormal", "recovered change"]
    abnormal, recovered = listener.alerts
    assert recovered.incident == abnormal.incident == abnormal.id != recovered.id
    assert json.loads(msgspec.json.encode(abnormal)) == {
        "schema": 1,
        "type": "alert",
        "id": abnormal.id,
        "incident": abnormal.id,
        "status": "abnormal",
        "severity": "warning",
        "series": "pump",
        "change_id": "pump:1",
        "index": 1400,
        "time": "2026-03-09T10:37:53Z",
        "detected_index": 1600,
        "detected_time": "2026-03-09T10:41:13Z",
        "score": 11.2,
        "cause": [{"channel": "flow", "kind": "level", "before": 32.1, "after": 30.6}],
    }


def test_a_withdrawn_fault_is_retracted_and_not_recovered(pump, listener):
    assert listener.hear(pump.fail() + pump.retract(1)) == ["abnormal", "retracted"]
    abnormal, retracted = listener.alerts
    assert (retracted.incident, retracted.change_id, retracted.index) == (
        abnormal.id,
        "pump:1",
        abnormal.index,
    )
    assert listener.stored is None


def test_a_provisional_recovery_that_is_retracted_changes_nothing(pump, listener):
    listener.hear(pump.fail())
    assert listener.hear(pump.suspect(regime=0) + pump.retract(2)) == []
    assert listener.hear(pump.recover()) == ["recovered change"]


@pytest.mark.parametrize("reason", ["settled", "accept", "superseded", "expired", "from a later release"])
def test_a_closing_gives_the_reason_the_end_and_what_was_wrong_last(pump, listener, reason):
    listener.hear(pump.fail() + pump.explain(1, HOT))
    assert listener.hear(pump.recover(reason)) == [f"recovered {reason}"]
    closing = listener.alerts[-1]
    assert (closing.change_id, closing.index, closing.detected_index) == ("pump:1", pump.now - 200, pump.now)
    assert closing.cause == (HOT.to_dict(),)
    assert listener.stored is None


@pytest.mark.parametrize("control", ["mark_normal", "reset"])
def test_an_operator_ends_an_incident(pump, listener, control):
    listener.hear(pump.fail() + pump.finalise())
    assert listener.hear(getattr(pump, control)()) == [f"recovered {control}"]


def test_a_repeated_event_calls_once(pump, listener):
    fault = pump.fail()
    assert listener.hear(fault + fault) == ["abnormal"]


@pytest.mark.parametrize("order", list(permutations([1, 2, 3])))
def test_incidents_close_one_at_a_time_in_any_order(pump, listener, order):
    assert listener.hear(pump.fail() + pump.worsen() + pump.worsen()) == ["abnormal"] * 3
    calls = list(listener.alerts)
    assert [call.during for call in calls] == [None, calls[0].id, calls[0].id]
    for number in order:
        assert listener.hear(pump.move(1) + pump.move(2) + pump.move(3)) == []
        assert listener.hear(pump.end(number)) == ["recovered change"]
        closing = listener.alerts[-1]
        assert (closing.incident, closing.still_abnormal) == (calls[number - 1].id, number != order[-1])
    assert listener.stored is None


def test_a_webhook_set_up_during_incidents_hears_of_each_at_its_next_revision(pump):
    pump.fail() + pump.worsen()
    listener = Listener()
    assert listener.hear(pump.explain(2, HOT) + pump.explain(1, HOT)) == ["abnormal"] * 2
    assert listener.hear(pump.worsen() + pump.recover()) == ["abnormal", *["recovered change"] * 3]


def test_what_begins_and_ends_in_a_silence_calls_nobody(pump, listener):
    story = pump.silence() + pump.fail() + pump.worsen() + pump.recover() + pump.retract(1, 2, 3)
    assert listener.hear(story + pump.stop() + pump.resume() + pump.lift()) == []
    assert listener.stored is None


def test_each_incident_still_open_after_a_silence_is_called_with_its_present_cause(pump, listener):
    story = pump.silence() + pump.fail() + pump.worsen() + pump.worsen() + pump.end(2)
    assert listener.hear(story + pump.explain(1, HOT) + pump.silence()) == []
    pump.now += 500
    assert listener.hear(pump.lift() + pump.lift()) == ["abnormal silence_ended"] * 2
    told = [(alert.change_id, alert.detected_index, alert.cause[0]["channel"]) for alert in listener.alerts]
    assert told == [("pump:1", pump.now, "heat"), ("pump:3", pump.now, "flow")]
    assert listener.hear(pump.recover()) == ["recovered change"] * 2


def test_an_incident_called_before_a_silence_recovers_during_it(pump, listener):
    listener.hear(pump.fail())
    assert listener.hear(pump.silence() + pump.worsen() + pump.recover() + pump.lift()) == [
        "recovered change"
    ]
    assert listener.open == []


def test_an_incident_that_outlasts_its_silences_is_called_again_and_the_calls_do_not_pile_up(pump, listener):
    listener.hear(pump.fail())
    assert listener.hear(pump.silence() + pump.lift()) == ["abnormal silence_ended"]
    for _ in range(3):
        assert listener.hear(pump.silence() + pump.lift()) == [
            "recovered superseded",
            "abnormal silence_ended",
        ]
    assert {alert.repeats for alert in listener.alerts[1:]} == {listener.alerts[0].id}
    assert listener.hear(pump.recover()) == ["recovered change"] * 2


def test_a_silence_that_ends_with_its_series_calls_nobody(pump, listener):
    assert listener.hear(pump.silence() + pump.fail() + pump.lift(reason="expired") + pump.reset()) == []
    assert listener.stored is None


@pytest.mark.parametrize(("why", "reason"), [({}, "resumed"), ({"reason": "expired"}, "expired")])
def test_a_series_that_stops_is_an_incident_of_its_own(pump, listener, why, reason):
    assert listener.hear(pump.fail() + pump.stop() + pump.stop()) == ["abnormal", "stale"]
    assert listener.hear(pump.resume(**why)) == [f"recovered {reason}"]
    assert listener.alerts[-1].still_abnormal
    assert listener.open == ["abnormal"]


def test_a_series_still_stale_after_a_silence_is_called_then(pump, listener):
    assert listener.hear(pump.silence() + pump.stop()) == []
    assert listener.hear(pump.lift()) == ["stale"]
    assert listener.hear(pump.resume()) == ["recovered resumed"]
    assert listener.stored is None


def test_a_rise_alerts_once_and_one_closing_ends_both_alerts(pump, listener):
    story = pump.fail() + pump.escalate() + pump.explain(1, HOT) + pump.recover()
    assert listener.hear(story) == ["abnormal", "abnormal escalated", "recovered change"]
    assert [alert.severity for alert in listener.alerts] == ["warning", "critical", "critical"]
    assert len({alert.incident for alert in listener.alerts}) == 1


def test_a_rise_waits_for_the_end_of_a_silence_and_replaces_the_reminder(pump, listener):
    listener.hear(pump.fail() + pump.silence() + pump.lift())
    assert listener.hear(pump.silence() + pump.escalate()) == []
    assert listener.hear(pump.lift()) == ["recovered superseded", "abnormal escalated"]
    assert listener.hear(pump.recover()) == ["recovered change"]


def test_a_receiver_of_critical_alerts_hears_of_a_warning_only_if_it_rises(pump):
    listener = Listener("critical")
    assert listener.hear(pump.incident() + pump.fail() + pump.silence() + pump.lift()) == []
    assert listener.hear(pump.escalate(3) + pump.worsen() + pump.stop()) == ["abnormal", "stale"]
    assert listener.alerts[0].detected_index == pump.open[3].revised_index
    assert listener.hear(pump.resume() + pump.recover()) == ["recovered resumed", "recovered change"]
    assert {alert.severity for alert in listener.alerts} == {"critical"}
    assert listener.stored is None


def test_each_reopened_incident_alerts_again_under_a_new_id(pump, listener):
    listener.hear(pump.fail() + pump.worsen() + pump.escalate(2))
    for _ in range(2):
        assert listener.hear(pump._close("accept", pump.now)) == ["recovered accept"] * 2
        assert listener.hear(pump.reopen(1) + pump.reopen(2)) == ["abnormal"] * 2
        assert [alert.severity for alert in listener.alerts[-2:]] == ["warning", "critical"]
    assert len({alert.id for alert in listener.alerts}) == len(listener.alerts)


MOVES = ["fail", "recover", "accept", "mark_normal", "reset", "finalise", "silence", "lift", "stop", "resume"]


def play(pump, move):
    """A number ends, moves or escalates one of the open incidents."""
    if isinstance(move, int):
        number = list(pump.open)[move % len(pump.open)] if pump.open else None
        return [] if number is None else (pump.end, pump.move, pump.escalate)[move // 3](number)
    if move == "fail":
        return pump.worsen() if pump.open else pump.fail(1 - pump.normal)
    return getattr(pump, move)() if pump.open or move not in ("recover", "accept") else []


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*MOVES, "fail", "fail", *range(9)]), max_size=30), st.booleans())
def test_the_open_calls_follow_the_incidents_and_no_change_point_adds_to_them(story, strict):
    least = "critical" if strict else "warning"
    pump, listener, narrow = Announcer(), Listener(least), Listener(least)
    silenced = stale = False
    for move in story:
        messages = play(pump, move)
        calls = listener.hear(messages)
        narrow.hear([m for m in messages if json.loads(m)["type"] not in ("change_point", "regime")])
        for event in map(json.loads, messages):
            silenced, stale = bool(event.get("until", silenced)), event.get("stale", stale)
        closed = {alert.incident for alert in listener.alerts if not alert.opens}
        standing = {alert.change_id for alert in listener.alerts if alert.incident not in closed}
        trouble = {f"pump:{one.id}": one.severity for one in pump.open.values()}
        trouble |= {None: "critical"} if stale else {}
        trouble = {key: severity for key, severity in trouble.items() if least in ("warning", severity)}
        assert len(listener.open) >= len(standing)
        if silenced:
            assert standing <= trouble.keys()
            assert all(call.startswith("recovered") for call in calls)
        else:
            assert standing == trouble.keys()
            latest = {alert.incident: alert for alert in listener.alerts if alert.incident not in closed}
            assert all(alert.severity == trouble[alert.change_id] for alert in latest.values())
    assert narrow.alerts == listener.alerts
    assert len({alert.id for alert in listener.alerts}) == len(listener.alerts)


def test_the_papers_method_calls_too():
    tracker, listener = Tracker(min_segment=50, method="paper"), Listener()
    tracker.update(np.random.default_rng(1).normal(np.repeat([0, 100], 500)))
    listener.hear([json.dumps(event.to_dict("pump")).encode() for event in tracker.news])
    assert "abnormal" in listener.open


def test_a_real_trackers_incident_events_make_its_calls():
    tracker, noise = Tracker(min_segment=50), np.random.default_rng(1)
    listener, narrow = Listener(), Listener()

    def hear(_):
        events = [event.to_dict("pump") for event in tracker.news]
        narrow.hear([json.dumps(event).encode() for event in events if event["type"] == "incident"])
        heard = listener.hear([json.dumps(event).encode() for event in events])
        return [words for words in heard if words != "abnormal escalated"]

    def level(mean):
        return hear(tracker.update(noise.normal(mean, size=500)))

    assert level(0) == []
    assert level(100) == ["abnormal"]
    assert level(0) == ["recovered change"]
    assert level(100) == ["abnormal"]
    assert hear(tracker.mark_normal()) == ["recovered mark_normal"]
    assert level(0) == ["abnormal"]
    assert hear(tracker.reset()) == ["recovered reset"]
    assert level(0) == []
    assert level(100) + level(10_000) == ["abnormal"] * 2
    assert hear(tracker.accept()) == ["recovered accept"] * 2
    assert level(10_000) == listener.open == []
    assert narrow.alerts == listener.alerts


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"", "not a clubchapo event"),
        (b"21.5", "not a clubchapo event"),
        (b'{"schema": 1, "type": "\xff"}', "not a clubchapo event"),
        (b'{"schema": 1, "type": "regime"}', "series"),
        (b'{"schema": 2, "type": "regime"}', "schema 2"),
    ],
)
def test_a_message_that_is_no_event_is_named(message, cause):
    with pytest.raises(UnreadableEventError, match=cause):
        read_event(message)


def test_a_new_type_of_event_is_passed_over():
    assert read_event(b'{"schema": 1, "type": "heartbeat"}') is None
