"""Regimes that keep coming and going by themselves."""

import numpy as np
import pytest

import clubchapo
from tests.support.feeds import calls, clock, noise, replay, shifted

SPEEDS, SHAKES = np.array([300.0, 700.0, 1200.0]), np.array([2.0, 4.0, 7.0])


def gears(seed, stays):
    """One of three gears for 80 to 300 observations at a time, never the same twice running."""
    random = np.random.default_rng(seed)
    return np.repeat(np.cumsum(random.integers(1, 3, stays)) % 3, random.integers(80, 300, stays))


def mixer(seed, gear, shakes=SHAKES):
    return {
        "speed": SPEEDS[gear] + 4 * noise(seed, len(gear)),
        "shake": shakes[gear] * (1 + noise(seed + 1, len(gear)) / 25),
    }


def taught(seed):
    tracker = clubchapo.Tracker()
    tracker.update(mixer(seed, np.r_[np.zeros(400, int), gears(seed, 45), np.zeros(100, int)]))
    return tracker


def bursts(starts, length=10, size=30):
    return [(start, start + length, size) for start in starts]


IRREGULAR = (1000 + np.cumsum([300, 900, 350, 700, 1100, 400, 650, 1000, 300, 800, 450, 900])).tolist()


@pytest.mark.parametrize("seed", range(4))
def test_three_gears_become_normal_and_the_tracker_says_so(seed):
    tracker = taught(seed)
    assert len(calls(tracker.update(mixer(seed + 10, gears(seed + 10, 40))))) <= 1
    modes = [regime for regime in tracker.known() if regime.reason == "mode"]
    assert modes
    assert all(80 < mode.length < 300 < mode.allowed and mode.count > 8 for mode in modes)
    assert sum("has learned a mode" in note for note in tracker.status().notes) == len(modes)
    assert "mode" in {incident.expected for incident in tracker.incidents()}


@pytest.mark.parametrize(("gear", "other"), [(0, 1), (1, 2), (1, 0)])
def test_a_fault_in_one_mode_is_called_though_its_level_is_usual_in_another(gear, other):
    tracker = taught(0)
    tracker.update(mixer(5, np.full(100, 3 - gear - other)))
    start = tracker.count
    (call,) = calls(tracker.update(mixer(6, np.full(100, gear), np.full(3, SHAKES[other]))))
    assert call.detected_index < start + 30
    assert tracker.status().label == "abnormal"
    tracker.update(mixer(7, np.full(100, gear)))
    assert tracker.status().label == "normal"


def test_a_mode_is_normal_for_about_as_long_as_it_has_lasted_and_no_longer():
    tracker, events = replay(shifted(0, 12_000, *bursts(IRREGULAR), (11_000, 12_000, 30)))
    assert [call.index for call in calls(events)] == [*IRREGULAR[:11], 11_000]
    long = tracker.incidents()[-1]
    assert (long.end, long.expected, long.like) == (None, "mode", tracker.incidents()[-2].id)
    assert 11_010 < long.detected_index < 11_030


def test_one_long_stay_does_not_teach_a_mode_to_last():
    _, events = replay(shifted(0, 14_000, *bursts(IRREGULAR), (10_000, 11_000, 30), (13_000, 13_500, 30)))
    assert [call.index for call in calls(events)][-2:] == [10_000, 13_000]


def test_a_fault_that_creeps_in_steps_is_one_stay_and_no_mode():
    steps = [(2000 + 100 * step, 4000, 30 * 1.4**step) for step in range(12)]
    tracker, _ = replay(shifted(0, 4000, *steps))
    assert (tracker.status().label, [regime.id for regime in tracker.known() if regime.normal]) == (
        "abnormal",
        [0],
    )


def test_a_sensor_that_sticks_again_is_called_again():
    values, starts = noise(0, 9000), [2000, 3100, 5900, 8000]
    for start in starts:
        values[start : start + 70] = values[start]
    assert [call.index for call in calls(replay(values)[1])] == starts


def test_modes_go_on_after_a_restart_in_the_middle_of_a_visit():
    tracker = taught(1)
    tracker.update(mixer(2, np.repeat([0, 2], 50)))
    copy, more = (
        clubchapo.Tracker.from_bytes(tracker.to_bytes()),
        mixer(3, np.repeat([2, 1, 0], [50, 900, 50])),
    )
    assert copy.known() == tracker.known()
    assert len(calls(events := tracker.update(more))) == 1
    assert (copy.update(more), copy.to_bytes()) == (events, tracker.to_bytes())


def test_the_library_is_bounded_and_keeps_what_was_named():
    tracker = clubchapo.Tracker()
    tracker.update(noise(0, 1000, 30))
    for column in range(30):
        values = noise(column, 300, 30)
        values[50:90, column] += 40
        tracker.update(values)
        if not column:
            tracker.answer(tracker.incidents()[0].id, "the first")
    assert len(tracker.incidents()) == 30
    assert (len(tracker.known()), tracker.known()[1].name) == (17, "the first")


def test_an_offset_of_a_daily_cycle_is_one_warning_though_it_passes_through_usual_levels():
    values = 100 + 20 * np.sin(2 * np.pi * np.arange(20 * 288) / 288) + noise(0, 20 * 288)
    values[15 * 288 :] += 30
    (incident,) = replay(values, clock(len(values), 300))[0].incidents()
    assert (incident.index, incident.reason, incident.end > 16 * 288) == (15 * 288, "settled", True)
