"""What an incident says of itself, and how bad it is."""

import os
from itertools import pairwise

import numpy as np
import pytest

import clubchapo
from tests.support.feeds import announced, calls, clock, noise, replay, shifted, standing

SEED = int(os.environ.get("TEST_SEED", "0"))


def still_open(tracker):
    return [incident for incident in tracker.incidents() if incident.end is None]


@pytest.mark.parametrize("gap", [160, 400, 900])
def test_a_second_channel_that_fails_later_has_its_own_incident(gap):
    feed = {"a": shifted(SEED, 3000, (1400, 3000, 15)), "b": shifted(SEED + 1, 3000, (1400 + gap, 3000, -9))}
    assert [(one.index, one.channels) for one in replay(feed)[0].incidents()] == [
        (1400, ("a",)),
        (1400 + gap, ("b",)),
    ]


@pytest.mark.parametrize("warnings", [0, 0.03])
def test_a_status_that_turns_to_error_is_an_incident_at_once(warnings):
    status = np.where(np.random.default_rng(SEED).random(2000) < warnings, "WARN", "OK").tolist()
    incident = replay({"status": status + ["ERROR"] * 20})[0].incidents()[-1]
    assert (incident.index, incident.cause[0].kind) == (pytest.approx(2000, abs=3), "mix")
    assert incident.detected_index < 2010


def test_the_cause_follows_a_fault_that_grows():
    values = 100 + noise(SEED, 1400)
    values[1000:] -= 10 + np.arange(400) / 20
    (incident,) = still_open(replay(values)[0])
    assert incident.cause[0].after == pytest.approx(values[-20:].mean(), abs=4)


def test_a_fall_gives_way_to_a_rise():
    fall, rise = replay(shifted(SEED, 1500, (1000, 1150, -12), (1150, 1500, 12)))[0].incidents()
    assert (fall.end, fall.reason, rise.index, rise.end) == (1150, "superseded", 1150, None)
    assert rise.cause[0].after == pytest.approx(12, abs=2)


def test_a_frozen_reading_is_told_as_stuck():
    values = 20 + noise(SEED, 1300)
    values[1100:] = values[1099]
    (incident,) = replay(values)[0].incidents()
    assert (incident.cause[0].kind, incident.severity) == ("stuck", "critical")
    assert incident.cause[0].after == pytest.approx(values[-1])


@pytest.mark.parametrize(
    ("level", "move", "severity"),
    [(50, 3, "warning"), (50, 15, "critical"), (1e6, 300, "warning"), (20, -20, "critical")],
    ids=["faint", "large", "a tiny share", "nil"],
)
def test_severity_goes_by_size(level, move, severity):
    tracker = clubchapo.Tracker()
    tracker.update(level + shifted(SEED, 1560, (1500, 1560, move)))
    assert [incident.severity for incident in tracker.incidents()] == [severity]


def test_a_warning_settles_in_a_feed_that_wanders_and_a_critical_incident_stays():
    cycle = 100 + 10 * np.sin(np.arange(9000) / 50)
    for move, reason in ((9, "settled"), (60, None)):
        (incident,) = replay(cycle + shifted(SEED, 9000, (5000, 9000, 2 * move)) / 2)[0].incidents()
        assert (incident.index, incident.reason) == (5000, reason)


@pytest.mark.parametrize(("pace", "severity"), [(500, "warning"), (30, "critical")])
def test_wear_is_a_warning_first_and_critical_if_it_does_not_slow_down(pace, severity):
    tracker = clubchapo.Tracker()
    tracker.update(50 + noise(SEED, 6000) + np.maximum(np.arange(6000) - 4000, 0) / pace)
    told = [event for event in tracker.news if isinstance(event, clubchapo.Incident)]
    assert (told[0].severity, told[0].detected_index < 4000 + 3 * pace + 50) == ("warning", True)
    assert tracker.incidents()[0].severity == severity


def test_a_rare_outage_is_critical_every_time():
    values, starts = (
        30 + noise(SEED, 12_000),
        1000 + np.cumsum(np.random.default_rng(SEED).integers(500, 900, 12)),
    )
    for start in starts:
        values[start : start + 25] = noise(start, 25) / 20
    tracker, _ = replay(values, clock(12_000, 600))
    assert [(one.index, one.severity) for one in tracker.incidents()] == [
        (start, "critical") for start in starts
    ]


@pytest.mark.parametrize(("learning", "incidents"), [(True, 0), (False, 1)])
def test_a_daily_stop_is_learned_unless_it_was_planned_work(learning, incidents):
    tracker = clubchapo.Tracker()

    def give(count, level):
        return tracker.update(level + noise(tracker.count, count), clock(count, 600) + 600 * tracker.count)

    give(1440, 40)
    for _ in range(10):
        tracker.set_learning(learning), give(20, 0), give(50, 40), tracker.set_learning(True), give(74, 40)
    assert len(calls(give(20, 0))) == incidents


def test_a_series_that_begins_in_a_silence_still_warms_up():
    tracker = clubchapo.Tracker()
    tracker.set_learning(False)
    assert announced(tracker.update(shifted(SEED, 1020, (1000, 1020, 20)))) == ["normal", "abnormal"]


@pytest.mark.parametrize("wait", [0, 300])
def test_an_accept_that_is_taken_back_is_as_if_it_had_not_been(wait):
    values, kept, undone = (
        50 + shifted(SEED, 2400, (1000, 2000, 12)),
        clubchapo.Tracker(),
        clubchapo.Tracker(),
    )
    events = undone.update(values[:1100]) + undone.accept() + undone.update(values[1100 : 1100 + wait])
    events += undone.answer(undone.incidents()[0].id, expected=False)
    assert [(one.index, one.end) for one in undone.incidents()] == [(1000, None)]
    events += undone.update(values[1100 + wait :])
    assert [change.index for change in standing(events)] == [
        change.index for change in standing(kept.update(values))
    ]
    assert [(one.id, one.index, one.end, one.severity) for one in undone.incidents()] == [
        (1, 1000, 2000, "critical")
    ]


def test_an_answer_about_a_rise_hides_no_fall_and_no_larger_rise():
    tracker = clubchapo.Tracker()
    tracker.update(shifted(SEED, 2000, (1000, 1100, 10)))
    tracker.answer(tracker.incidents()[0].id, expected=True)
    later = shifted(SEED + 1, 3000, (500, 600, 10), (1200, 1300, -10), (2200, 2300, 30))
    assert [call.index for call in calls(tracker.update(later))] == [3200, 4200]


@pytest.mark.parametrize("direction", ["both", "down"])
@pytest.mark.parametrize("seed", range(5))
def test_a_higher_sensitivity_never_hears_less(seed, direction):
    random = np.random.default_rng(seed)
    moves = [
        (start, start + random.integers(10, 200), random.normal(-1, 2.5)) for start in range(1000, 9000, 500)
    ]
    values, heard = shifted(seed, 9000, *moves), []
    for sensitivity in range(1, 6):
        starts = [
            one.detected_index
            for one in replay(values, sensitivity=sensitivity, direction=direction)[0].incidents()
        ]
        heard.append({(start - 1000) // 500 for start in starts})
    assert all(fewer <= more for fewer, more in pairwise(heard))
    assert heard[-1]


@pytest.mark.parametrize("seed", range(3))
def test_a_constant_channel_that_turns_noisy_is_not_called_over_and_over(seed):
    assert 1 <= len(calls(replay(np.r_[np.zeros(1000), noise(seed, 4000)])[1])) <= 2


@pytest.mark.parametrize("seed", range(6))
def test_the_end_of_a_modest_lasting_shift_is_no_new_incident(seed):
    assert len(calls(replay(shifted(seed, 4000, (1200, 2300, -3)))[1])) == 1
