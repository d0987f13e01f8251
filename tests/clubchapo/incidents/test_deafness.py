"""Histories after which a plain fault must still be called, kept open and closed."""

import os

import numpy as np
import pandas as pd
import pytest

import clubchapo
from tests.support.feeds import DAY, MONDAY, announced, called_at, calls, clock, noise, replay, shifted

SEED = 1000 * int(os.environ.get("TEST_SEED", "0"))
YEAR = 365 * DAY


def test_identifiers_that_are_left_out_together_do_not_deafen_a_series():
    rows = [
        {"amount": amount, "payment": f"p{row}", "terminal": f"t{row}"}
        for row, amount in enumerate(shifted(0, 420, (400, 420, 1000)))
    ]
    (call,) = calls(replay(rows, min_segment=30)[1])
    assert (call.index, call.cause[0].channel) == (400, "amount")


@pytest.mark.parametrize("wait", [50, 1000])
def test_a_jump_is_called_after_a_shift_and_a_stopped_channel_were_marked_normal(wait):
    values = noise(0, 2000 + wait, 2)
    values[1000:, 0] += 8
    values[1300:, 1] = np.nan
    values[1400 + wait :, 0] += 1000
    tracker = clubchapo.Tracker(min_excursion="min_segment")
    tracker.update(values[:1400])
    tracker.mark_normal()
    assert [call.index for call in calls(tracker.update(values[1400:]))] == [1400 + wait]


def test_a_channel_whose_absence_was_accepted_is_missed_again_once_it_has_been_back():
    values = noise(0, 7200, 2)
    values[2000:3000, 1] = values[7000:, 1] = np.nan
    tracker = clubchapo.Tracker()
    tracker.update(values[:2500])
    tracker.accept()
    (call,) = calls(tracker.update(values[2500:]))
    assert (call.index, call.cause[0].kind) == (7000, "missing")


@pytest.mark.parametrize("wrong", [1, 500, 1020])
def test_one_time_a_year_ahead_moves_no_deadline(wrong):
    values, times = shifted(0, 3000, (1000, 3000, 9)), clock(3000, 1)
    times[wrong] += YEAR
    tracker, events = replay(values, times, min_excursion="1m", accept_after="7d")
    assert [call.detected_index for call in calls(events)] == [pytest.approx(1060, abs=5)]
    assert (tracker.status().label, tracker.status().late <= 3) == ("abnormal", True)


def counter(count):
    return np.cumsum(np.random.default_rng(0).poisson(100, count)).astype(float)


@pytest.mark.parametrize("glitch", [lambda total: total - 1, lambda total: -1.0])
@pytest.mark.parametrize("at", [800, 1700])
def test_a_counter_that_dips_once_stays_a_counter_and_its_fault_stays_open(glitch, at):
    totals = counter(2000)
    totals[1500:] = totals[1499]
    totals[at] = glitch(totals[at - 1])
    tracker, events = replay(totals, clock(2000, 15))
    assert announced(events) == ["normal", "abnormal"]
    assert [(call.index, call.cause[0].kind) for call in calls(events)] == [(1500, "rate")]
    assert any("is a counter" in note for note in tracker.status().notes)


def test_an_outage_that_comes_again_a_week_later_is_open_while_it_lasts():
    day = 288
    values = 100 + 40 * np.sin(2 * np.pi * np.arange(24 * day) / day) + noise(0, 24 * day)
    starts = [15 * day + 60, 22 * day + 60]
    for start in starts:
        values[start : start + 24] = 0
    tracker, _ = replay(values, clock(len(values), 300))
    outages = [one for one in tracker.incidents() if one.index >= starts[0] - 5]
    assert [(one.index, one.end) for one in outages] == [(start, start + 24) for start in starts]
    assert all(one.revised_index >= one.end for one in outages)


def test_the_rows_of_a_frame_are_observations():
    tracker = clubchapo.Tracker()
    for _, row in pd.DataFrame(noise(0, 50, 3), columns=["a", "b", "c"]).iterrows():
        tracker.update(row)
    assert (tracker.count, tracker.status().channels) == (50, ("a", "b", "c"))


@pytest.mark.parametrize("past", ["incidents", "error codes"])
def test_past_incidents_and_error_codes_do_not_blunt_the_limits(past):
    values = shifted(0, 9000, (8500, 8600, 6))
    for number, start in enumerate((1500, 3900, 5200)):
        values[start : start + (40 if past == "incidents" else 1)] = -9999 * (number + 1)
    assert called_at(values)[-1] == pytest.approx(8505, abs=5)


def test_a_channel_that_is_seldom_sent_is_watched_at_its_own_pace():
    values = noise(0, 12_000, 2)
    values[np.arange(12_000) % 20 > 0, 1] = np.nan
    values[10_000:, 1] += 30
    assert called_at(values) == [pytest.approx(10_060, abs=40)]


def live(tracker, random, now):
    """Gives a tracker one stretch of anything, or one control. Returns the next time."""
    count, kind = int(random.choice([3, 30, 300, 900])), random.integers(18)
    values, times = random.normal(size=(count, 2)), now + np.arange(count)
    column = random.integers(2)
    if kind == 0:
        values[:, column] += random.choice([-40, -6, 3, 12])
    elif kind == 1:
        values[:, column] *= random.choice([0, 0.2, 6])
    elif kind == 2:
        values[:, column] = np.nan
    elif kind == 3:
        values[random.integers(count), column] = random.choice([-9999, 1e300, np.inf])
    elif kind == 4:
        times[random.integers(count)] += random.choice([-YEAR, YEAR])
    elif kind == 5:
        times += random.choice([-3600, DAY])
    elif kind == 6:
        values[:, column] += np.linspace(0, 20, count)
    elif kind in (7, 8, 9):
        (tracker.accept, tracker.mark_normal, tracker.flush)[kind - 7]()
    elif kind in (10, 11) and tracker.incidents():
        tracker.answer(random.choice(tracker.incidents()).id, "x", [None, True, False][random.integers(3)])
    elif kind == 12:
        tracker.set_learning(random.random() < 0.3)
    elif kind == 13:
        values[:, column] = np.cumsum(np.abs(values[:, column]))
    elif kind == 14:
        values[:, column] = np.round(values[:, column] / 3) * 10.0 ** random.integers(-200, 1)
    tracker.update(values, times)
    assert all(regime.to_dict() for regime in tracker.known())
    assert (tracker.status().label == "abnormal") == any(one.end is None for one in tracker.incidents())
    return times[-1] + 1 if kind == 5 else now + count


@pytest.mark.parametrize("seed", range(SEED, SEED + int(os.environ.get("TEST_HISTORIES", "150"))))
def test_after_any_history_a_huge_fault_is_called_and_then_closed(seed):
    random, now = np.random.default_rng(seed), MONDAY
    tracker = clubchapo.Tracker(min_segment=int(random.choice([30, 200])), window=1200)
    for _ in range(random.integers(20)):
        now = live(tracker, random, now)
        tracker = clubchapo.Tracker.from_bytes(tracker.to_bytes())
    values, start = random.normal(size=(1400, 2)), tracker.count + 1000
    values[1000:1100, column := random.integers(2)] += random.choice([-5000, 5000])
    tracker.update(values[:1020], now + np.arange(1020))
    name = str(column)
    incident = [one for one in tracker.incidents() if one.end is None and name in one.channels][-1]
    assert tracker.status().label == "abnormal"
    assert max(abs(cause.after) for cause in incident.cause if cause.channel == name) > 4000
    tracker.update(values[1020:], now + np.arange(1020, 1400))
    later = next(one for one in tracker.incidents() if one.id == incident.id)
    if later.channels == (name,):
        assert (later.index, later.end) == pytest.approx((start, start + 100), abs=5)
    else:  # the other channel was out at about the same time
        assert later.end or all(abs(cause.after) < 4000 for cause in later.cause)
