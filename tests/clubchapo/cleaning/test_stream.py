"""Ordinary plumbing: counters, copies, late readings, arrivals, and channels that stop."""

import os

import numpy as np
import pytest

import clubchapo
from tests.support.feeds import DAY, MONDAY, announced, called_at, calls, clock, noise, replay, shifted

SEED = int(os.environ.get("TEST_SEED", "0"))


def counter(rates, length=2000):
    return 1e6 + np.cumsum(np.random.default_rng(SEED).poisson(np.repeat(rates, length)))


def test_a_counter_is_watched_by_its_rate_through_restarts_and_missed_scrapes():
    totals, kept = counter([60, 60, 30]), np.random.default_rng(SEED).random(6000) > 0.03
    for at in (900, 2500):
        totals[at:] -= totals[at - 1]
    tracker, events = replay({"requests": totals[kept]}, clock(6000, 15)[kept])
    (call,) = calls(events)
    assert call.time == pytest.approx(MONDAY + 15 * 4000, abs=60)
    assert (call.cause[0].kind, call.cause[0].before, call.cause[0].after) == (
        "rate",
        pytest.approx(4, 0.2),
        pytest.approx(2, 0.3),
    )
    assert tracker.status().counters == tracker.history().counters == ("requests",)
    assert np.nanmedian(tracker.history().values[-500:]) == pytest.approx(2, 0.1)


def test_a_counter_that_stops_rising_is_abnormal():
    assert called_at(counter([20, 0]), clock(4000, 15)) == pytest.approx([2000], abs=10)


def test_a_counter_can_be_named_or_ruled_out():
    rare = counter([0.002], 1000)
    assert replay(rare)[0].status().counters == ()
    assert replay(rare, counters="value")[0].status().counters == ("value",)
    assert replay(counter([50]), gauges="*")[0].status().counters == ()


def test_a_gauge_that_rises_at_first_is_not_taken_for_a_counter_for_good():
    wave = 50 + 10 * np.sin(np.arange(6000) / 100 - 1.5)
    wave[5000:] += 200
    tracker, events = replay(wave)
    assert tracker.status().counters == ()
    assert [(call.index, call.cause[0].kind) for call in calls(events)] == [(5000, "level")]


def test_a_sequence_number_is_no_change_when_its_clock_slows():
    times = MONDAY + np.cumsum(np.repeat([1.0, 60.0], 1500))
    assert called_at({"number": np.arange(3000.0), "value": noise(SEED, 3000)}, times) == []


@pytest.mark.parametrize(
    "order", [np.repeat(np.arange(4000), [1] * 2000 + [3] * 1000 + [1] * 1000), np.r_[:3000, 1000:4000]]
)
def test_copies_keep_their_indices_and_are_counted_but_are_no_evidence(order):
    values = shifted(SEED, 4000, (1500, 1600, 9), (3500, 4000, 9))
    tracker, events = replay(values[order], clock(4000, 10)[order])
    assert [call.index for call in calls(events)] == [1500, 5500]
    assert (tracker.count, tracker.status().copies, tracker.status().late) == (6000, 2000, 0)


def test_equal_values_in_the_same_second_are_not_copies_where_the_clock_is_coarse():
    values = np.round(shifted(SEED, 4000))
    values[3000:] = 9
    assert called_at(values, MONDAY + np.arange(4000) // 50) == pytest.approx([3000], abs=5)


def test_a_backlog_among_new_readings_is_counted_and_is_no_evidence():
    values, order = np.cumsum(noise(SEED, 4000)) / 30 + noise(SEED + 1, 4000), np.arange(4000)
    values[2000:2500] += 50
    order[2000:3000] = np.column_stack([order[2500:3000], order[2000:2500]]).ravel()
    tracker, events = replay(values[order], clock(4000, 30)[order])
    assert (calls(events), tracker.status().late, tracker.status().copies) == ([], 500, 0)


@pytest.mark.parametrize("rows", [[1000], [1000, 1001], slice(1200)], ids=["one", "two", "set back"])
def test_times_from_the_future_do_not_blind_a_series(rows):
    times = clock(3000, 10)
    times[rows] += 400 * DAY
    assert called_at(shifted(SEED, 3000, (2500, 3000, 9)), times) == pytest.approx([2500], abs=5)


def test_a_regular_clock_that_slows_or_pauses_is_no_change_though_the_steps_grow():
    times = MONDAY + np.cumsum(np.r_[np.full(2000, 5.0), DAY / 3, np.full(999, 5.0), np.full(2000, 120.0)])
    assert called_at(np.sin(times / 700) + noise(SEED, 5000) / 100, times) == []


@pytest.mark.parametrize(("faster", "expected"), [(1, []), (10, [2000]), (0.1, [2000])])
def test_the_rate_of_irregular_arrivals_is_watched(faster, expected):
    gaps = np.random.default_rng(SEED).exponential(2, 3000) / np.repeat([1, faster], [2000, 1000])
    found = calls(replay(noise(SEED, 3000), MONDAY + np.cumsum(gaps))[1])
    assert [call.index for call in found] == pytest.approx(expected, abs=10)
    for call in found:
        assert (call.cause[0].channel, call.cause[0].kind) == ("arrivals", "rate")
        assert call.cause[0].after / call.cause[0].before == pytest.approx(faster, rel=0.8)


def card(seed, count=300):
    random = np.random.default_rng(seed)
    return 30 * random.gamma(4, 1 / 4, count), MONDAY + np.cumsum(random.exponential(DAY / 3, count))


def test_a_few_large_payments_among_honest_ones_are_called_and_honest_cards_are_not():
    honest, caught = 0, 0
    for seed in range(40):
        amounts, times = card(SEED + seed)
        honest += bool(called_at(amounts, times, min_segment=20))
        amounts[80:104:3] *= 10
        caught += any(80 < at < 104 for at in called_at(amounts, times, min_segment=20))
    assert honest <= 1
    assert caught >= 36


def test_a_channel_that_always_came_and_stops_is_abnormal_until_it_is_back():
    feed = {"flow": noise(SEED, 3000), "heat": noise(SEED + 1, 3000), "note": noise(SEED + 2, 3000)}
    feed["heat"][1000:2000] = np.nan
    feed["note"][np.arange(3000) % 400 > 100] = np.nan
    _, events = replay(feed)
    (call,) = calls(events)
    assert (call.index, call.cause[0]) == (1000, clubchapo.Cause("heat", "missing", 1.0, 0.0))
    assert announced(events) == ["normal", "abnormal", "normal"]


@pytest.mark.parametrize("settings", [{}, {"min_segment": 20}, {"regimes": None}])
@pytest.mark.parametrize(
    "values", [[f"id-{n}" for n in range(600)], [None] * 600], ids=["identifiers", "empty"]
)
def test_a_series_with_nothing_to_watch_is_blind_and_never_normal(values, settings):
    tracker, events = replay({"receipt": values}, **settings)
    assert (events, tracker.status().blind, tracker.status().label) == ([], True, None)


def test_whole_numbers_in_quotes_become_a_channel_and_the_one_they_replace_is_not_missed():
    texts = [str(int(value)) for value in 1e6 + 1000 * shifted(SEED, 2000, (1500, 2000, 9))]
    (call,) = calls(replay(texts, min_segment=20)[1])
    assert (call.index, call.cause[0].kind) == (1500, "level")
