import numpy as np
import pytest

from clubchapo.calibrated.splits.levels import (
    DOUBT,
    WALKS,
    WANDER_FIT,
    WHITE_FREEDOM,
    level_test,
    run_filter,
    wander_of,
    wanders,
)

COUNT, GAP = 40, 17


def slow_fit(series, walk):
    """By generalised least squares: the last level, its variance, the squares and the log determinant."""
    ages = np.arange(len(series))[::-1]
    covariance = walk * np.minimum.outer(ages, ages) + max(1 - walk, 1e-9) * np.eye(len(series))
    weights = np.linalg.solve(covariance, np.ones(len(series)))
    level = weights @ series / weights.sum()
    squares = (series - level) @ np.linalg.solve(covariance, series - level)
    return level, 1 / weights.sum(), squares, np.linalg.slogdet(covariance)[1] + np.log(weights.sum())


def slow_score(before, after, floor, freedom):
    a, b, deviances, scores = len(before) - 1, len(after) - 1, [], []
    for walk in WALKS:
        levels, variances, squares, determinants = np.array(
            [slow_fit(before, walk), slow_fit(after[::-1], walk)]
        ).T
        deviances.append((a + b) * np.log(squares.sum()) + determinants.sum())
        pooled, own = (
            squares.sum() / (a + b) * (variances + walk).sum(),
            squares / (a, b) @ (variances + walk),
        )
        ratio = (levels[1] - levels[0]) ** 2 / max(pooled, own, floor)
        scores.append((freedom - 0.5) * np.log1p(ratio / freedom))
    return np.sqrt((scores + DOUBT * (deviances - np.min(deviances))).min())


@pytest.fixture
def summary():
    return np.random.default_rng(0).normal(size=COUNT) + 6 * np.sign(np.arange(COUNT) - GAP)


@pytest.mark.parametrize("backward", [False, True])
def test_the_filter_is_least_squares_under_each_share_of_wander(summary, backward):
    series = summary[::-1] if backward else summary
    expected = np.array([slow_fit(series - series[0], walk) for walk in WALKS]).T[[0, 2]]
    assert run_filter(summary, COUNT, backward)[:, -1] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("white", "noise"), [(False, 0.0), (True, 0.0), (False, 9.0)])
def test_a_step_scores_as_under_its_least_favourable_wander(summary, white, noise):
    summary[5] = np.nan
    before, after = np.delete(summary[:GAP], 5), summary[GAP + 1 :]
    floor, freedom = noise / len(before) + noise / len(after), COUNT - 4 + white * WHITE_FREEDOM
    found = level_test(summary, np.full(COUNT, noise), 3, COUNT - 4, white, 0.0)
    assert found == (pytest.approx(slow_score(before, after, floor, freedom), rel=1e-5), GAP)


@pytest.mark.parametrize("pace", [0.0, 0.3, 3.0])
def test_the_wander_is_that_of_the_likeliest_share_if_it_beats_none_by_enough(pace):
    noise, steps = np.random.default_rng(1).normal(size=(2, COUNT))
    series = noise + pace * steps.cumsum()
    _, _, squares, determinants = np.array([slow_fit(series, walk) for walk in WALKS]).T
    best = np.argmin((COUNT - 1) * np.log(squares) + determinants - WANDER_FIT * (WALKS == 0))
    expected = WALKS[best] * squares[best] / (COUNT - 1)
    assert wander_of(run_filter(series, COUNT, False), COUNT - 1) == pytest.approx(expected, rel=1e-5)


def test_a_walk_wanders_and_its_increments_do_not():
    increments = np.random.default_rng(0).normal(size=60)
    assert [wanders(increments.cumsum()), wanders(increments)] == [True, False]
