"""What someone on call is told, and when."""

import os

import numpy as np
import pytest

import clubchapo
from tests.support.feeds import (
    announced,
    called_at,
    calls,
    changes_of,
    clock,
    noise,
    paired,
    replay,
    shifted,
    standing,
)

SEED = int(os.environ.get("TEST_SEED", "0"))


@pytest.mark.parametrize(("size", "within"), [(1, 250), (2, 100), (3, 20), (5, 10), (10, 4), (-1e6, 4)])
def test_the_larger_the_move_the_sooner_the_call(size, within):
    (at,) = called_at(shifted(SEED, 4000, (3000, 4000, size)))
    assert 3000 < at < 3000 + within


def test_a_short_outage_is_called_while_it_lasts_cleared_soon_and_stays_in_the_record():
    _, events = replay(shifted(SEED, 9000, (3000, 3020, -10)))
    _, alarm, all_clear = (event for event in events if isinstance(event, clubchapo.RegimeEvent))
    assert alarm.detected_index < 3005
    assert 3020 < all_clear.detected_index < 3060
    assert [(change.index, change.status) for change in standing(events)] == [
        (3000, "final"),
        (3020, "final"),
    ]


@pytest.mark.parametrize("size", [8, 1000, -1e300])
def test_a_single_spike_calls_nobody_even_in_every_channel(size):
    assert called_at(shifted(SEED, 3000, (2000, 2001, size))) == []
    values = noise(SEED, 3000, 5)
    values[2000] += size
    assert called_at(values) == []


def test_a_fault_that_comes_again_is_called_again_and_so_is_a_smaller_one():
    x = shifted(
        SEED, 9000, (2000, 2300, 1e6), (3100, 3400, 1e6), (5500, 5520, 10), (6200, 6220, 10), (8000, 8500, 3)
    )
    assert called_at(x) == pytest.approx([2000, 3100, 5500, 6200, 8000], abs=60)


def test_a_new_incident_during_an_open_one_calls_again_and_a_partial_recovery_does_not():
    feed = {
        "flow": shifted(SEED, 5000, (2000, 3500, 30), (3500, 5000, 12)),
        "heat": shifted(SEED + 1, 5000, (3000, 5000, 15)),
    }
    _, events = replay(feed)
    assert [(call.index, call.cause[0].channel) for call in calls(events)] == [(2000, "flow"), (3000, "heat")]
    assert announced(events) == ["normal", "abnormal"]


def test_a_move_far_smaller_than_the_usual_swing_is_not_an_incident():
    swing = 15 * np.sin(2 * np.pi * np.arange(6000) / 288)
    assert called_at(swing + shifted(SEED, 6000, (4000, 6000, 5)) / 10, clock(6000, 300)) == []


def test_the_channel_that_plainly_moved_leads_the_cause():
    common = noise(SEED, 3000)
    feed = {name: common + noise(SEED + k, 3000) / 5 for k, name in enumerate("abcde", 1)}
    feed["d"][2000:] += 12
    (call,) = calls(replay(feed)[1])
    assert (call.cause[0].channel, call.cause[0].kind) == ("d", "level")
    assert call.cause[0].after - call.cause[0].before == pytest.approx(12, abs=2)


def test_a_channel_that_parts_from_the_others_within_its_own_range_is_called():
    common = 10 * np.sin(np.arange(4000) / 23)
    feed = {name: common + noise(SEED + k, 4000) / 5 for k, name in enumerate("abc")}
    feed["b"][3000:] *= -1
    assert called_at(feed) == pytest.approx([3000], abs=40)


def test_channels_that_begin_to_move_together_are_called():
    (change,) = standing(replay(np.concatenate([paired(SEED, 3000, 0), paired(SEED + 1, 1500, 0.85)]))[1])
    assert (change.cause[0].kind, change.index) == ("correlation", pytest.approx(3000, abs=30))


def test_a_trend_is_normal_until_its_slope_changes():
    trend = np.cumsum(np.repeat([0.02, 0.3], [4000, 600]))
    assert called_at(trend + noise(SEED, 4600))[:1] == pytest.approx([4150], abs=150)


def test_a_plain_change_is_stated_once_and_then_made_final():
    _, events = replay(shifted(SEED, 8000, (2000, 8000, 6)))
    assert [change.status for change in changes_of(events)] == ["confirmed", "final"]


@pytest.mark.parametrize(
    ("length", "excursion", "expected"), [(60, 100, []), (300, 100, [2099]), (1, 1, [2000])]
)
def test_min_excursion_sets_how_long_a_departure_must_last(length, excursion, expected):
    x = shifted(SEED, 3000, (2000, 2000 + length, 20))
    assert called_at(x, min_excursion=excursion) == expected


def test_min_excursion_goes_by_the_observations_times():
    x = shifted(SEED, 4000, (2000, 2010, 20), (3000, 3100, 20))
    assert called_at(x, clock(4000, 60), min_excursion="15m") == [3015]


@pytest.mark.parametrize("change", [10, "10%", {"value": 10}])
def test_min_change_lets_smaller_moves_pass(change):
    x = 100 + shifted(SEED, 9000, (2000, 2400, 7), (7000, 9000, 14))
    assert called_at(x, min_change=change) == pytest.approx([7000], abs=25)


@pytest.mark.parametrize(
    ("direction", "expected"), [("up", [5000]), ("down", [2000]), ({"other": "up"}, [2000, 5000])]
)
def test_direction_lets_moves_the_other_way_pass(direction, expected):
    x = shifted(SEED, 6000, (2000, 4000, -20), (5000, 6000, 6))
    assert called_at(x, direction=direction) == pytest.approx(expected, abs=5)


def test_durations_become_counts_by_the_first_times_however_the_calls_are_split():
    x, times = shifted(SEED, 1500, (1000, 1500, 8)), clock(1500, 60)
    tracker, events = clubchapo.Tracker(min_segment="1h", window="1d"), []
    for start in range(0, 1500, 5):
        events += tracker.update(x[start : start + 5], times[start : start + 5])
        tracker = clubchapo.Tracker.from_bytes(tracker.to_bytes()) if start < 50 else tracker
    assert (tracker.settings.min_segment, tracker.resolved.min_segment, tracker.resolved.window) == (
        "1h",
        60,
        1440,
    )
    assert events + tracker.flush() == replay(x, times, min_segment=60, window=1440)[1]


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ({"min_segment": "1h"}, "min_segment is 1h, but the observations have no times"),
        ({"min_change": {"flw": 1}}, "min_change names 'flw', which this series does not have"),
        ({"direction": "up", "regimes": 3}, "direction has no effect"),
    ],
)
def test_a_setting_that_can_have_no_effect_is_noted(settings, note):
    assert note in " ".join(replay(noise(SEED, 500), **settings)[0].status().notes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"min_excursion": 0}, "min_excursion must be a whole number from 1"),
        ({"accept_after": "soon"}, "accept_after must be .* or a duration such as"),
        ({"min_change": "-5%"}, "min_change must be a number from 0 up"),
        ({"direction": "left"}, "direction must be 'up', 'down' or 'both'"),
        ({"min_segment": "2h", "window": "3h"}, "window must be at least twice min_segment"),
        ({"counters": "n", "gauges": ["n"]}, "'n' cannot be in both"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(clubchapo.SettingsError, match=message):
        clubchapo.Tracker(**settings)


def test_brief_excursions_do_not_teach_the_limits_to_miss_lesser_ones():
    values = np.random.default_rng(0).normal(size=9000)
    for start, length, size in [
        (1000, 60, 25),
        (1400, 60, 25),
        (2300, 30, 12),
        (2900, 30, 15),
        (3300, 40, 13),
    ]:
        values[start : start + length] += size
    values[4000:4060] += 24
    values[5000:] += 10
    tracker = clubchapo.Tracker()
    events = tracker.update(values)
    starts = [e.index for e in events if isinstance(e, clubchapo.RegimeEvent) and e.label == "abnormal"]
    assert starts == [1000, 1400, 2300, 2900, 3300, 4000, 5000]
    assert tracker.status().label == "abnormal"


def test_a_fault_soon_after_one_time_far_ahead_is_placed_and_explained():
    values, times = np.random.default_rng(0).normal(size=1200), 1.7e9 + np.arange(1200.0)
    values[1000:] += 10
    times[985] += 1e8
    tracker = clubchapo.Tracker()
    (call,) = (e for e in tracker.update(values[:1010], times[:1010]) if isinstance(e, clubchapo.ChangePoint))
    assert (call.index, call.cause[0].kind) == (1000, "level")


def test_the_outlook_foresees_most_events_and_spares_most_observations():
    values = np.random.default_rng(0).normal(size=12_000)
    for start, size in zip(range(2000, 12_000, 2000), (3, -8, 2, 30, -4), strict=True):
        values[start : start + 300] += size
    tracker, expected, eventful = clubchapo.Tracker(), [], []
    for value in values.tolist():
        steps, low, high = tracker.outlook()
        expected.append(steps == 1 or not low <= value <= high)
        eventful.append(bool(tracker.update(value)))
    assert sum(eventful) > 10
    assert np.mean(np.compress(eventful, expected)) > 0.8
    assert np.mean(expected) < 0.1


def daily(seed, days):
    """A smooth daily cycle from 48 at midnight to 58 at noon, read every five minutes."""
    times = 1_773_014_400 + 300.0 * np.arange(288 * days)
    return 53 - 5 * np.cos(2 * np.pi * times / 86_400) + np.random.default_rng(seed).normal(
        0, 0.5, len(times)
    ), times


def test_an_incident_leaves_the_routines_band_as_narrow_as_it_was():
    values, times = daily(0, 14)
    values[9 * 288 + 120 :][:36] -= 9
    tracker = clubchapo.Tracker()
    tracker.update(values, times)
    width = (tracker.history().high - tracker.history().low)[:, 0]
    assert len(tracker.incidents()) == 1
    assert width[-288:].mean() < 1.2 * width[8 * 288 :][:288].mean()


def test_an_incident_does_not_end_later_because_a_cycle_passes_its_level():
    values, times = daily(1, 14)
    values[12 * 288 - 30 :][:60] += 7
    tracker = clubchapo.Tracker()
    tracker.update(values, times)
    (incident,) = tracker.incidents()
    assert 60 <= incident.end - incident.index <= 85


def test_a_modest_step_on_top_of_an_old_incident_is_called_once_it_proves_plain():
    values = np.random.default_rng(0).normal(size=7000)
    values[2000:] += 6
    values[6000:] += 7
    tracker = clubchapo.Tracker()
    tracker.update(values)
    assert [(round(one.index, -1), one.end) for one in tracker.incidents()] == [(2000, None), (6000, None)]


def test_the_sudden_end_of_a_fault_that_crept_in_seldom_calls_anybody():
    onsets = []
    for seed in range(100):
        values = np.random.default_rng(seed).normal(20, 1, 3200)
        values[2000:2800] += np.minimum(np.arange(800) / 4, 10)
        tracker = clubchapo.Tracker()
        tracker.update(values)
        onsets.append(tracker.incidents()[-1].index)
    assert sum(1990 < onset < 2790 for onset in onsets) >= 95
