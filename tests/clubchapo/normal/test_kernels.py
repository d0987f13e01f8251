"""The kernels against slow, obvious twins."""

import numpy as np
import pytest

import clubchapo
from clubchapo.counters import rates
from clubchapo.normal.channel import VALUE
from clubchapo.normal.charts.chart import HIGH, LOW, RATES
from clubchapo.normal.incidents.placing import best_step
from clubchapo.normal.signals import regression, routine, shapes
from tests.support.feeds import clock, noise


def value_chart(tracker):
    return tracker._feed.driver.monitor.charts_of(1)[VALUE]


def test_a_chart_holds_the_moving_averages_moments_and_records_of_its_values():
    values, tracker = 7 + 2 * noise(0, 6000).clip(-2.5, 2.5), clubchapo.Tracker()
    tracker.update(values)
    chart, averages = value_chart(tracker), np.full((6001, len(RATES)), 7.0)
    for row, value in enumerate(values):
        averages[row + 1] = averages[row] + np.array(RATES) * (value - averages[row])
    runs = np.lib.stride_tricks.sliding_window_view(values, 3)
    assert chart["average"] == pytest.approx(averages[-1])
    assert chart["mean"] == pytest.approx(values.mean(), abs=0.02)
    assert chart["variance"][:3] == pytest.approx(averages.var(axis=0)[:3], rel=0.1)
    assert chart["record"][:, 0] == pytest.approx([-runs.max(axis=1).min(), runs.min(axis=1).max()], abs=0.3)


def test_a_counter_has_the_same_rates_one_at_a_time_as_in_an_array():
    random = np.random.default_rng(0)
    totals, times = np.cumsum(random.poisson(9, 80)).astype(float), clock(80, 10) + random.uniform(0, 1, 80)
    totals[50:] -= totals[49]
    totals[30] = np.nan
    tracker, seen = clubchapo.Tracker(counters="*"), []
    for total, time in zip(totals, times, strict=True):
        tracker.update(total, time)
        seen.append(tracker._feed.driver.monitor.channels["value"][1])
    assert seen == pytest.approx(rates(totals, times).tolist(), nan_ok=True)


def test_the_regression_leaves_what_least_squares_with_a_ridge_does():
    rows = noise(0, 500, 70) + noise(1, 500, 1)
    rows -= rows.mean(axis=0)
    covariance, weights = np.zeros((2, 70, regression.GROUP))
    for count, row in enumerate(rows, 1):
        regression.accumulate(covariance, row, 1 / count)
    regression.fit(covariance, 500.0, np.ones(70), weights)
    for target, group in ((3, range(64)), (66, range(64, 70))):
        others = [column for column in group if column != target]
        x = rows[:, others]
        ridge = np.diag((regression.RIDGE + len(group) / 500) * (x**2).sum(axis=0))
        predicted = x[-1] @ np.linalg.solve(x.T @ x + ridge, x.T @ rows[:, target])
        assert regression.residual(weights, rows[-1], target) == pytest.approx(rows[-1, target] - predicted)


@pytest.mark.parametrize("slot", [0, 100, routine.SLOTS - 1])
@pytest.mark.parametrize("side", [LOW, HIGH])
def test_a_band_reaches_as_far_as_three_days_of_seven_or_the_same_day_last_week(slot, side):
    ranges = noise(slot, routine.SLOTS, 2)

    def around(days):
        return max(ranges[(slot - days * routine.DAY + near) % routine.SLOTS, side] for near in range(-2, 3))

    third = sorted(around(days) for days in range(1, 8))[-3]
    assert routine.expected(ranges, np.full(routine.SLOTS, routine.NORMAL, np.int8), slot, side) == max(
        third, around(7)
    )


def test_a_block_s_departure_is_its_product_with_the_latest_about_the_centroid():
    counts = np.random.default_rng(0).integers(-99, 99, 64).astype(np.int8)
    centroid, latest = (30 * noise(1, 2, 64)).astype(np.float32)
    product = (counts - centroid) @ (latest - centroid)
    moved = [centroid + 0.1 * (counts - centroid), latest + shapes.LATEST_RATE * (counts - latest)]
    assert shapes.departure(counts, centroid, latest, 0.1) == pytest.approx(product, rel=1e-4)
    assert np.allclose([centroid, latest], moved, atol=1e-3)


def test_pairs_are_correlations_with_the_next_channels():
    rows = noise(0, 5, 50) + noise(1, 50)
    scores = rows - rows.mean(axis=1, keepdims=True)
    scores /= np.linalg.norm(scores, axis=1, keepdims=True)
    counts = np.zeros(shapes.CELLS, np.int8)
    shapes.count_pairs(scores, np.ones(5), 4, np.zeros(shapes.CELLS, np.float32), counts)
    assert counts[shapes.EDGES[2] :][:3].tolist() == [*np.round(64 * np.corrcoef(rows)[4, :2]), 0]


@pytest.mark.parametrize("rising", [True, False])
def test_the_best_step_has_the_largest_weighted_difference_of_means(rising):
    values = noise(0, 60)
    values[[5, 40]] = np.nan
    rows = np.flatnonzero(~np.isnan(values))
    known = values[rows] * (1 if rising else -1)
    steps = [(known[k:].mean() - known[:k].mean()) * (k * (58 - k)) ** 0.5 for k in range(1, 58)]
    assert best_step(values, rising) == rows[1 + np.argmax(steps)]
