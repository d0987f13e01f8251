"""The watch's kernels against slow, plain accounts of the same numbers."""

import numpy as np
import pytest

from clubchapo import Tracker
from clubchapo.watch import routine
from clubchapo.watch.records import COLUMNS, HIGH, LOW
from clubchapo.watch.tuning import LASTING, LEVEL, ROUGH, STILL, TUNING, VALUE
from tests.support.feeds import noise


def watched(values):
    tracker = Tracker(gauges=["*"])
    tracker.update(values)
    monitor = tracker._feed.driver.monitor
    return monitor.channels[COLUMNS], monitor.layers[0, COLUMNS]


def remedian(values):
    """The median of the medians of the thirds, and so on down."""
    return values[0] if len(values) == 1 else np.median([remedian(third) for third in np.split(values, 3)])


@pytest.mark.parametrize("count", [27, 64, 333])
def test_the_levels_are_medians_of_medians(count):
    values = noise(count, count)
    inputs = watched(values)[0]["inputs"]
    assert inputs[[VALUE, LEVEL, LASTING]].tolist() == [remedian(values[-span:]) for span in (1, 9, 27)]
    assert inputs[ROUGH] ** 2 == pytest.approx(np.abs(np.diff(values[-4:]))[[0, 2]].min())


def test_equal_readings_in_a_row_are_counted():
    assert watched(np.append(noise(0, 50), [0.5] * 8))[0]["inputs"][STILL] == 7


@pytest.mark.parametrize("count", [300, 5000, 20_000])
@pytest.mark.parametrize("side", [LOW, HIGH])
def test_an_edge_lies_between_the_median_period_and_the_second_farthest(count, side):
    layer = watched(noise(1, count))[1]
    extremes = np.sort(layer["extremes"][: int(layer["periods"]), side, LEVEL])[::-1]
    extremes = extremes[np.isfinite(extremes)]
    middle = extremes[len(extremes) // 2]
    assert layer["edges"][side, LEVEL] == pytest.approx(middle + TUNING["lean"][0] * (extremes[1] - middle))


def test_the_size_of_large_steps_settles_at_their_quantile():
    values = noise(2, 20_000)
    quantile = np.quantile(np.abs(np.diff(values)), 1 - TUNING["rare"][0])
    assert watched(values)[0]["noise"] == pytest.approx(quantile, rel=0.25)


@pytest.mark.parametrize("slot", [0, 100, 335, 10**6])
def test_a_slots_band_is_that_of_three_days_or_of_the_same_day_last_week(slot):
    table, day, leeway = noise(slot, routine.SLOTS, 2), routine.DAY, routine.LEEWAY
    days = [
        table[
            np.arange(slot - ago * day - leeway * (ago < 7), slot - ago * day + leeway + 1) % len(table), HIGH
        ].max()
        for ago in range(1, 8)
    ]
    assert routine.expected(table, slot, HIGH) == max(sorted(days)[-3], days[-1])
