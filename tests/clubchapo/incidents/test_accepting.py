"""How more becomes normal: by an operator's word, by lasting, or by being routine."""

import os

import numpy as np
import pytest

import clubchapo
from tests.support.feeds import (
    DAY,
    HOUR,
    MONDAY,
    announced,
    called_at,
    calls,
    clock,
    echoing,
    levels,
    noise,
    replay,
    shifted,
    standing,
)

SEED = int(os.environ.get("TEST_SEED", "0"))

FAULTS = {
    "level": lambda seed, count: noise(seed, count) + 20,
    "faint level": lambda seed, count: noise(seed, count) + 1.5,
    "spread": lambda seed, count: noise(seed, count) * 4,
    "dependence": lambda seed, count: echoing(seed, count, 0.9),
    "stuck": lambda seed, count: np.zeros(count),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_after_accept_both_behaviours_are_normal_and_a_third_is_not(fault):
    tracker = clubchapo.Tracker()
    tracker.update(noise(SEED, 3000))
    assert tracker.accept() == []
    (incident,) = calls(tracker.update(FAULTS[fault](SEED + 1, 500)))
    change, regime = tracker.accept()
    assert (change.label, regime.label, regime.to_dict()["reason"]) == ("normal", "normal", "accept")
    assert (incident.id, "abnormal") in [(kept.id, kept.label) for kept in tracker.changes()]
    later = [FAULTS[fault](SEED + 2, 3000), noise(SEED + 3, 2000), FAULTS[fault](SEED + 4, 1000)]
    assert calls(tracker.update(np.concatenate(later))) == []
    assert announced(tracker.update(noise(SEED + 5, 50) - 60)) == ["abnormal"]


def test_a_level_between_two_accepted_ones_is_abnormal():
    tracker = clubchapo.Tracker()
    tracker.update(shifted(SEED, 2010, (2000, 2010, 40)))
    tracker.accept()
    (call,) = calls(tracker.update(levels(SEED + 1, [40, 0, 40, 20], 600)))
    assert call.index == 2010 + 1800


def test_an_accepted_channel_that_has_stopped_is_no_longer_missed():
    tracker, values = clubchapo.Tracker(), noise(SEED, 3000, 2)
    values[1000:, 0] = np.nan
    assert announced(tracker.update(values[:1500])) == ["normal", "abnormal"]
    assert announced(tracker.accept() + tracker.update(values[1500:])) == ["normal"]


@pytest.mark.parametrize("after", [500, "500m"])
def test_accept_after_accepts_a_steady_regime(after):
    _, events = replay(shifted(SEED, 6000, (2000, 6000, 8)), clock(6000, 60), accept_after=after)
    assert announced(events) == ["normal", "abnormal", "normal"]
    assert (events[-1].reason, events[-1].detected_index) == ("accept", pytest.approx(2500, abs=1))


def test_accept_after_leaves_a_regime_that_is_still_moving():
    ramp = 0.02 * np.maximum(0, np.arange(4000) - 2000)
    assert announced(replay(noise(SEED, 4000) + ramp, accept_after=500)[1]) == ["normal", "abnormal"]


def office(days):
    times = clock(days * 288, 300)
    hour, day = (times - MONDAY) / HOUR % 24, (times - MONDAY) // DAY
    return 20 + 80 * ((hour >= 8) & (hour < 18) & (day % 7 < 5)) + 4 * noise(SEED, len(times)), times


def test_the_week_is_learned_from_the_first_and_again_after_a_change_of_the_clocks_and_survives_a_gap():
    values, times = office(35)
    times[20 * 288 :] += HOUR
    kept = np.r_[: 25 * 288 + 150, 27 * 288 + 30 : 35 * 288]
    assert all(at < 8 * 288 or 21 * 288 < at < 23 * 288 for at in called_at(values[kept], times[kept]))


def test_a_working_day_that_never_starts_is_called_that_morning_and_the_next():
    values, times = office(24)
    values[22 * 288 :] = 20 + 4 * noise(SEED + 1, 2 * 288)
    found = [call for call in calls(replay(values, times)[1]) if call.index > 8 * 288]
    assert [call.detected_index for call in found] == pytest.approx([22 * 288 + 108, 23 * 288 + 108], abs=16)
    assert [found[0].cause[0].before, found[0].cause[0].after] == pytest.approx([100, 20], rel=0.45)


def test_a_daily_job_is_normal_from_its_third_day_but_not_at_another_hour():
    times = clock(6 * 1440, 60)
    running = (times - MONDAY - 9 * HOUR) % DAY < 1200
    running[5 * 1440 + 1100 : 5 * 1440 + 1120] = True
    late = [at for at in called_at(noise(SEED, len(times)) + 30 * running, times) if at > 2 * 1440]
    assert late == pytest.approx([5 * 1440 + 1100], abs=5)


def test_a_duty_cycle_is_learned_and_a_fault_within_it_is_still_called():
    lengths = np.random.default_rng(SEED).normal([420, 180], [50, 20], (20, 2)).astype(int).ravel()
    on = np.repeat(np.arange(40) % 2, lengths)
    values = on * 88 + noise(SEED, len(on))
    values[-100:] += 40
    called = called_at(values)
    assert len(called) <= 5
    assert called[-2] < 5 * 600 < len(on) - 100 < called[-1]


def test_faults_at_irregular_intervals_are_not_a_routine():
    starts = [2000, 2500, 5000, 5900, 9000, 9700]
    x = shifted(SEED, 10_000, *((start, start + 150, 10) for start in starts))
    assert [change.index for change in standing(replay(x)[1])][::2] == starts
