import numpy as np
import pytest

from clubchapo.calibrated.splits import trends
from clubchapo.calibrated.splits.lines import Line, effect_size, line_test, spread_test
from clubchapo.calibrated.splits.trends import DEVIANCE, FLAT, LEAST_VARIANCE, MODELS, PRIOR_VALUES

X, Y = np.random.default_rng(0).normal(size=(2, 70))
ROWS = np.arange(len(X))


def slow_deviance(values, model, share):
    """By generalised least squares on the model's whole covariance matrix."""
    memory, noise, walk, curve, sloped, cost = model
    rows = np.flatnonzero(~np.isnan(values))
    present, ages, count = values[rows], rows - rows[0], len(rows)
    bends = (ages[:, None] - 1 - np.arange(ages[-1] + 1)).clip(0)  # how each shock to the slope moves a value
    covariance = noise / (1 - memory**2) * memory ** np.abs(ages[:, None] - ages)
    covariance = (
        covariance + walk * np.minimum.outer(ages, ages) + curve * bends @ bends.T + 1e-7 * np.eye(count)
    )
    design, inverse = np.column_stack([np.ones(count), ages][: 1 + int(sloped)]), np.linalg.inv(covariance)
    information = design.T @ inverse @ design
    rest = present - design @ np.linalg.solve(information, design.T @ inverse @ present)
    logs = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1] - np.log(count)
    if sloped:  # the variance of the slope after the last row
        steps = len(values) - rows[0]
        shared = curve * bends.sum(axis=1)
        unexplained = np.array([0, 1]) - design.T @ inverse @ shared
        variance = curve * steps - shared @ inverse @ shared
        logs += np.log(variance + unexplained @ np.linalg.solve(information, unexplained))
    squares = rest @ inverse @ rest * np.exp(logs / count)
    variance = (squares + PRIOR_VALUES) / (count - 1 + PRIOR_VALUES) + LEAST_VARIANCE
    return (count + PRIOR_VALUES) * np.log(variance) + np.log(count) + cost * (2 + share) / 3


@pytest.mark.parametrize(
    "values",
    [X, X + ROWS, np.convolve(X, 0.7**ROWS)[:70], X.cumsum(), X.cumsum() + Y + ROWS, X.cumsum().cumsum() + Y],
    ids=["constant", "line", "autoregressive", "walk", "drifting walk in noise", "curve"],
)
def test_the_filters_give_the_least_deviance_of_generalised_least_squares(values):
    values, stops = np.where(np.isin(ROWS, [0, 9, 10, 41]), np.nan, values), np.array([8, 33, 70])
    expected = np.array([[slow_deviance(values[:n], model, n / 100) for model in MODELS.T] for n in stops])
    fits = trends.fit(values, stops, 100)
    assert fits[:, DEVIANCE] == pytest.approx(expected.min(axis=1), abs=1e-3)
    assert fits[:, FLAT] == pytest.approx(expected[:, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("shape", "slack"), [(lambda t: 30.0 * (t >= 0), 0), (np.abs, 2)], ids=["step", "bend"]
)
def test_a_break_is_placed_from_its_bin(shape, slack):
    values = np.random.default_rng(0).normal(size=20_000) + shape(np.arange(20_000) - 9137)
    assert trends.place_break(values, 9000, 500) == pytest.approx(9137, abs=slack)


def test_a_bend_scores_and_a_line_a_step_and_a_walk_do_not():
    score, block = trends.bend_test(X + 2 * np.abs(ROWS - 40), 3, 66)
    assert (score > 6, block) == (True, pytest.approx(40, abs=1))
    for levels in (X + 2 * ROWS, X + 30 * (ROWS > 40), X.cumsum()):
        assert trends.bend_test(levels, 3, 66)[0] < 3


def test_a_line_is_the_least_squares_one():
    values = np.where(ROWS == 5, np.nan, X + ROWS / 9)
    rows = np.delete(ROWS, 5)
    (slope, _), covariance = np.polyfit(rows, values[rows], 1, cov=True)
    line = Line.through(values)._replace(autocorrelation=0.0)
    assert (line.slope, line.slope_variance) == pytest.approx((slope, covariance[0, 0]))


def test_the_effect_of_a_step_is_a_quarter_of_its_square():
    assert effect_size(Line.through(X), Line.through(X + 4 * X.std())) == pytest.approx(4, rel=0.06)


def test_lines_are_alike_only_in_both_level_and_slope():
    rise = ROWS - 35.0
    assert max(line_test(X, Y), line_test(X + rise, Y + rise)) < 3
    assert min(line_test(X, Y + 2), line_test(X + rise, Y - rise), line_test(X, Y + rise)) > 6


def test_the_spread_test_counts_pairs():
    a, b = np.abs(X - np.median(X)), np.abs(3 * Y - np.median(3 * Y))
    assert spread_test(X, 3 * Y) == pytest.approx(((b > a[:, None]).sum() - 2450) / np.sqrt(4900 * 141 / 12))
