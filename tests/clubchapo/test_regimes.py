"""Labels, regime memory, wander and cycles."""

import os

import numpy as np
import pytest

import clubchapo
from tests.support.feeds import announced, echoing, levels, noise, replay, standing, wave

SEED = int(os.environ.get("TEST_SEED", "0"))


def test_a_fault_of_many_windows_stays_abnormal_and_normal_is_known_again():
    x = np.concatenate([noise(SEED, 1500), echoing(SEED + 1, 12_000, 0.8), noise(SEED + 2, 1000)])
    _, events = replay(x, min_segment=100)
    assert announced(events) == ["normal", "abnormal", "normal"]
    assert [change.index for change in standing(events)] == pytest.approx([1500, 13_500], abs=30)


def test_regimes_are_counted_and_get_their_numbers_back_long_after_the_window():
    means = [0, 6, -6, 0, 12, -6, 6]
    _, events = replay(levels(SEED, means, 1500), regimes=None, min_segment=80, window=800)
    assert announced(events) == [f"regime-{number}" for number in [0, 1, 2, 0, 3, 2, 1]]


@pytest.mark.parametrize("most", [1, 3])
def test_regimes_is_an_upper_bound(most):
    x = levels(SEED, [0, 6, 12, 18, 24], 700)
    tracker, _ = replay(x, regimes=most, min_segment=100)
    for segments in (tracker.segments(), clubchapo.segment(x, regimes=most).segments):
        assert {segment.regime for segment in segments} == set(range(most))


def test_memory_is_bounded_however_many_regimes_pass():
    tracker, sizes = clubchapo.Tracker(regimes=None, min_segment=40, window=400), []
    for level in range(40):
        tracker.update(noise(SEED + level, 400) + 10 * level)
        sizes.append(len(tracker.to_bytes()))
    assert tracker.status().regime == 39
    assert sizes[-1] - sizes[24] < 15 * 400  # each further final change adds a line of history, not a sample


def test_one_plain_fault_after_another_is_a_change_point_but_no_new_alarm():
    x = levels(SEED, [0, 5, -40], 1200)
    tracker, events = replay(x)
    assert announced(events) == ["normal", "abnormal"]
    for segments in (tracker.segments(), clubchapo.segment(x, regimes=2).segments):
        assert [segment.label for segment in segments] == ["normal", "abnormal", "abnormal"]
        assert segments[2].start == 2400


def test_mark_normal_relabels_and_keeps_the_numbers():
    tracker = clubchapo.Tracker(min_segment=100)
    assert tracker.mark_normal() == []
    tracker.update(levels(SEED, [0, 6], 1000))
    change, regime = tracker.mark_normal()
    assert (change.regime, change.label, regime.regime, regime.label) == (1, "normal", 1, "normal")
    events = tracker.update(levels(SEED + 1, [6, 0, 6], 1000))
    regimes = [(event.regime, event.label) for event in events if isinstance(event, clubchapo.RegimeEvent)]
    assert regimes == [(0, "abnormal"), (1, "normal")]


def test_reset_closes_open_changes_and_starts_over_with_new_ids():
    tracker = clubchapo.Tracker(min_segment=100)
    tracker.update(levels(SEED, [0, 6], 1000))
    (closed,) = tracker.reset()
    assert (closed.status, tracker.count, tracker.status().warming) == ("final", 0, True)
    events = tracker.update(levels(SEED + 1, [6, 0], 1000))
    assert announced(events) == ["normal", "abnormal"]
    (change,) = standing(events)
    assert change.id > closed.id
    assert change.index == pytest.approx(1000, abs=2)


HEALTHY = {
    "random walk": lambda n: np.cumsum(noise(SEED, n)),
    "walk in noise": lambda n: np.cumsum(noise(SEED, n)) / 10 + noise(SEED + 1, n),
    "slow cycle": lambda n: wave(SEED, n, 1440),
    "long memory": lambda n: echoing(SEED, n, 0.98),
    "trend": lambda n: np.arange(n) / 100 + noise(SEED, n),
    "skewed amounts": lambda n: np.exp(1.5 * noise(SEED, n)),
}


@pytest.mark.parametrize("feed", HEALTHY)
def test_a_restless_but_healthy_feed_is_quiet(feed):
    x = HEALTHY[feed](15_000)
    incidents = replay(x)[0].incidents()
    assert len(incidents) <= (feed == "long memory")
    assert all(one.severity == "warning" and one.end - one.index < 200 for one in incidents)
    assert clubchapo.segment(x, min_segment=200).change_points == []


@pytest.mark.parametrize("regimes", [2, None])
def test_a_wandering_channel_s_jump_is_found(regimes):
    x = np.cumsum(noise(SEED, 14_000)) + np.repeat([0, 400], [12_520, 1480])
    tracker, events = replay({"temperature": x}, regimes=regimes)
    assert [change.index for change in standing(events) if change.regime] == [12_520]
    assert any("'temperature' wanders" in note for note in tracker.status().notes) == (regimes is None)


def test_a_wandering_channel_does_not_drown_or_explain_another():
    feed = {"temperature": np.cumsum(noise(SEED, 3000) + 0.5), "flow": levels(SEED + 1, [0, 2, 0], 1000)}
    _, events = replay(feed)
    assert announced(events) == ["normal", "abnormal", "normal"]
    assert [[cause.channel for cause in change.cause] for change in standing(events)] == [["flow"], ["flow"]]


def test_a_slow_fault_is_called_and_traced_to_near_its_start():
    creep = np.interp(np.arange(7000), [3000, 7000], [0, 8])
    _, events = replay(noise(SEED, 7000) + creep, min_segment=100)
    assert 3000 < standing(events)[0].index < 4500


def test_office_hours_are_a_cycle_once_times_show_it_and_an_outage_is_not():
    minutes = np.arange(9 * 1440)
    x = noise(SEED, len(minutes)) + 20 * ((minutes % 1440 >= 540) & (minutes % 1440 < 1020))
    times = 1.7e9 + 60.0 * minutes
    assert clubchapo.segment(x, min_segment=100, times=times).change_points == []
    tracker, events = replay(x, times, min_segment=100)
    assert all(change.index < 2 * 1440 for change in standing(events))
    assert tracker.status().label == "normal"
    outage = tracker.update(np.full(700, -50.0), times[-1] + 60.0 * np.arange(1, 701))
    assert announced(outage) == ["abnormal"]


def test_higher_sensitivity_finds_fainter_changes():
    faint = [levels(SEED + run, [0, 0.3], 3000) for run in range(8)]
    found = [sum(bool(standing(replay(x, sensitivity=level)[1])) for x in faint) for level in (1, 5)]
    assert found[0] < found[1]
