import json

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clubchapo import Tracker
from stream.alerts.events import UnreadableEventError, read_event
from stream.alerts.memory import EMPTY
from stream.alerts.policy import MOST_OPEN, decide
from stream.alerts.records import pack_memory, unpack_memory
from tests.support.announcer import Announcer


class Listener:
    """Stores and restores its memory after every event, as if restarted each time."""

    def __init__(self):
        self.stored, self.alerts = None, []

    def hear(self, messages):
        before = len(self.alerts)
        for message in messages:
            memory = unpack_memory("pump", self.stored) if self.stored else EMPTY
            memory, alerts = decide(memory, read_event(message))
            self.stored = pack_memory(memory)
            self.alerts += alerts
        return [" ".join(filter(None, (alert.status, alert.reason))) for alert in self.alerts[before:]]

    @property
    def open(self):
        """The incidents that a receiver holds open. None is opened twice, or closed before it is opened."""
        held, known = {}, set()
        for alert in self.alerts:
            assert alert.opens != (alert.incident in known)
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


def test_a_fault_relabelled_as_normal_is_retracted(pump, listener):
    assert listener.hear(pump.fail() + pump.relabel(1, regime=0)) == ["abnormal", "retracted"]


def test_a_provisional_recovery_that_is_retracted_changes_nothing(pump, listener):
    listener.hear(pump.fail())
    assert listener.hear(pump.suspect(regime=0) + pump.retract(2)) == []
    assert listener.hear(pump.recover()) == ["recovered change"]


def test_a_withdrawn_recovery_opens_a_new_incident_with_the_old_cause(pump, listener):
    assert listener.hear(pump.fail() + pump.recover() + pump.retract(2))[-1] == "abnormal"
    first, _, again = listener.alerts
    assert again.incident != first.incident
    assert (again.change_id, again.cause) == (first.change_id, first.cause)


@pytest.mark.parametrize(
    ("ending", "expected"),
    [(Announcer.recover, "recovered change"), (lambda pump: pump.retract(2), "retracted")],
)
def test_an_incident_follows_a_change_that_is_replaced(pump, listener, ending, expected):
    assert listener.hear(pump.fail() + pump.retract(1, instead=1)) == ["abnormal"]
    assert listener.hear(ending(pump)) == [expected]


def test_an_incident_can_be_retracted_after_it_ended(pump, listener):
    listener.hear(pump.fail() + pump.recover())
    assert listener.hear(pump.retract(1, 2)) == ["retracted"]
    assert listener.alerts[-1].incident == listener.alerts[0].id


def test_two_incidents_that_merge_stay_open_until_they_recover(pump, listener):
    listener.hear(pump.fail() + pump.recover() + pump.fail())
    assert listener.hear(pump.retract(2, 3)) == []
    assert listener.hear(pump.recover()) == ["recovered change"]


def test_no_retraction_of_an_old_incident_comes_while_another_is_open(pump, listener):
    listener.hear(pump.fail() + pump.recover() + pump.fail())
    assert listener.hear(pump.retract(1, 2)) == []


@pytest.mark.parametrize("final", [False, True])
@pytest.mark.parametrize("control", ["mark_normal", "reset"])
def test_an_operator_ends_an_incident(pump, listener, control, final):
    listener.hear(pump.fail() + (pump.finalise() if final else []))
    assert listener.hear(getattr(pump, control)()) == [f"recovered {control}"]


def test_nothing_is_kept_of_a_normal_series_whose_changes_are_final(pump, listener):
    listener.hear(pump.fail() + pump.recover())
    assert listener.stored is not None
    assert listener.hear(pump.finalise()) == []
    assert listener.stored is None


def test_a_repeated_event_calls_once(pump, listener):
    fault = pump.fail()
    assert listener.hear(fault + fault) == ["abnormal"]


def test_a_new_incident_during_an_open_one_calls_once_and_recovery_closes_both(pump, listener):
    assert listener.hear(pump.fail() + pump.suspect()) == ["abnormal"]
    assert listener.hear(pump.worsen()) == ["abnormal"]
    assert listener.hear(pump.move(3) + pump.move(1) + pump.finalise()) == []
    assert listener.hear(pump.recover()) == ["recovered change"] * 2
    first, second, *closings = listener.alerts
    assert (second.change_id, second.during, second.cause) == ("pump:3", first.id, first.cause)
    assert [alert.incident for alert in closings] == [second.id, first.id]


def test_a_new_incident_that_is_placed_anew_is_not_called_again_but_a_later_one_is(pump, listener):
    listener.hear(pump.fail() + pump.worsen())
    assert listener.hear(pump.retract(2, instead=1)) == []
    assert listener.hear(pump.retract(3)) == []
    assert listener.hear(pump.worsen()) == ["abnormal"]
    listener.hear(pump.recover())
    assert listener.open == []


def test_a_change_found_behind_a_known_one_is_no_news(pump, listener):
    listener.hear(pump.fail() + pump.worsen())
    behind = json.loads(*pump.worsen()) | {"index": pump.changes[2].index - 300}
    assert listener.hear([json.dumps(behind).encode()]) == []


def test_a_webhook_set_up_during_an_incident_hears_of_the_next_but_not_of_revisions(pump):
    pump.fail() + pump.worsen()
    assert Listener().hear(pump.move(2)) == []
    assert Listener().hear(pump.worsen() + pump.recover()) == ["abnormal", "recovered change"]


def test_a_series_that_never_recovers_has_a_bounded_number_of_open_incidents(pump, listener):
    listener.hear(pump.fail() + [message for _ in range(MOST_OPEN - 1) for message in pump.worsen()])
    assert listener.hear(pump.worsen()) == ["recovered superseded", "abnormal"]
    assert listener.hear(pump.move(1) + pump.move(2)) == []
    assert len(listener.open) == MOST_OPEN
    listener.hear(pump.recover())
    assert listener.open == []


def test_an_accepted_incident_says_so_and_is_never_retracted(pump, listener):
    assert listener.hear(pump.fail() + pump.accept()) == ["abnormal", "recovered accept"]
    assert listener.hear(pump.retract(1, 2)) == []


def test_what_begins_and_ends_in_a_silence_calls_nobody(pump, listener):
    story = pump.silence() + pump.fail() + pump.worsen() + pump.recover() + pump.retract(1, 2, 3)
    assert listener.hear(story + pump.stop() + pump.resume() + pump.lift()) == []
    assert listener.stored is None


def test_a_series_still_abnormal_after_a_silence_is_called_once_for_its_latest_change(pump, listener):
    assert (
        listener.hear(pump.silence() + pump.fail() + pump.worsen() + pump.finalise() + pump.silence()) == []
    )
    pump.now += 500
    assert listener.hear(pump.lift() + pump.lift()) == ["abnormal silence_ended"]
    (alert,) = listener.alerts
    assert (alert.change_id, alert.detected_index, alert.during) == ("pump:2", pump.now, None)
    assert alert.cause[0]["channel"] == "flow"
    assert listener.hear(pump.recover()) == ["recovered change"]


def test_an_incident_called_before_a_silence_recovers_during_it(pump, listener):
    listener.hear(pump.fail())
    assert listener.hear(pump.silence() + pump.worsen() + pump.recover() + pump.lift()) == [
        "recovered change"
    ]
    assert listener.open == []


def test_an_incident_that_outlasts_its_silence_is_called_again(pump, listener):
    listener.hear(pump.fail())
    assert listener.hear(pump.silence() + pump.lift()) == ["abnormal silence_ended"]
    assert listener.hear(pump.recover()) == ["recovered change"] * 2


def test_a_silence_that_ends_with_a_reset_or_after_one_calls_nobody(pump, listener):
    assert listener.hear(pump.silence() + pump.fail() + pump.lift(reason="reset") + pump.reset()) == []
    assert listener.hear(pump.silence() + pump.fail() + pump.finalise()) == []
    pump.now = 3
    assert listener.hear(pump.lift()) == []
    assert listener.stored is None


@pytest.mark.parametrize(("why", "reason"), [({}, "resumed"), ({"reason": "expired"}, "reset")])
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


MOVES = ["flip", "worsen", "retract", "finalise", "mark_normal", "reset", "silence", "lift", "stop", "resume"]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(MOVES), max_size=30))
def test_the_open_incidents_always_tell_the_present_state(story):
    pump, listener = Announcer(), Listener()
    abnormal = silenced = stale = False
    for move in story:
        if move == "flip":
            messages = pump.fail(pump.normal if abnormal else 1 - pump.normal)
        elif move == "retract":
            messages = pump.retract(*[c.id for c in pump.changes.values() if c.status == "confirmed"][-1:])
        else:
            messages = getattr(pump, move)() if abnormal or move != "worsen" else []
        calls = listener.hear(messages)
        for event in map(json.loads, messages):
            abnormal = event["label"] == "abnormal" if event["type"] == "regime" else abnormal
            silenced, stale = bool(event.get("until", silenced)), event.get("stale", stale)
        trouble = {name for name, holds in [("abnormal", abnormal), ("stale", stale)] if holds}
        if silenced:
            assert set(listener.open) <= trouble
            assert all(call.startswith(("recovered", "retracted")) for call in calls)
        else:
            assert set(listener.open) == trouble
            statuses = [alert.status for alert in listener.alerts if alert.last_seen is None]
            assert abnormal == (statuses[-1:] == ["abnormal"])
    assert len({alert.id for alert in listener.alerts}) == len(listener.alerts)


def test_a_real_tracker_is_understood():
    tracker, listener, noise = Tracker(min_segment=50), Listener(), np.random.default_rng(1)

    def hear(events):
        return listener.hear([json.dumps(event.to_dict("pump")).encode() for event in events])

    def level(mean):
        return hear(tracker.update(noise.normal(mean, size=500)))

    assert level(0) == []
    assert level(10) == ["abnormal"]
    assert level(0) == ["recovered change"]
    assert level(10) == ["abnormal"]
    assert hear(tracker.mark_normal()) == ["recovered mark_normal"]
    assert level(0) == ["abnormal"]
    assert hear(tracker.reset()) + level(0) == ["recovered reset"]
    assert level(10) + level(60) == ["abnormal"] * 2
    assert hear(tracker.accept()) == ["recovered accept"] * 2
    assert level(60) == listener.open == []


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
