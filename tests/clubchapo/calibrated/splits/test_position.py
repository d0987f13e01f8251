import numpy as np
import pytest

from clubchapo.calibrated.splits import position
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY, WANDERING

SIZE, GAP, CHANGE, COUNT = 50, 600, 637, 1250
T = np.arange(COUNT)
AFTER = T >= CHANGE
X, Y = np.random.default_rng(0).normal(size=(2, COUNT))
CHANGES = {
    "level": ([X + 8 * AFTER], STEADY),
    "level, mostly missing": ([np.where(T % 3 == CHANGE % 3, X + 8 * AFTER, np.nan)], STEADY),
    "largest floats": ([np.where(AFTER, 1e308, -1e308)], STEADY),
    "stuck": ([X * ~AFTER], STEADY),
    "frequency": ([np.sin(np.cumsum(0.3 + 0.5 * AFTER)) + X / 50], STEADY),
    "correlation": ([X, np.where(AFTER, -X, X) + Y / 20], STEADY),
    "jump": ([X.cumsum() + 50 * AFTER], WANDERING),
    "mix": ([(X > 0) + 2.0 * AFTER], CATEGORICAL),
}


def locate(name, gap=GAP, bounds=(0, COUNT)):
    columns, kind = CHANGES[name]
    kinds = np.full(len(columns), kind, np.int8)
    return position.locate(np.column_stack(columns), gap, SIZE, bounds, [0], kinds)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CHANGES)
def test_a_plain_change_is_placed_within_a_few_observations(name):
    assert locate(name) == pytest.approx(CHANGE, abs=3)


@pytest.mark.parametrize(
    ("gap", "low", "high"), [(GAP, 560, 620), (GAP, 645, 700), (0, 30, 90), (COUNT - SIZE, 1150, 1210)]
)
def test_a_change_stays_within_its_bounds(gap, low, high):
    assert low <= locate("level", gap, (low, high)) <= high


def test_the_autoregression_solves_yule_walker_at_the_order_of_least_aic():
    series = np.convolve(X[:200], [1, 0.8, 0.5], "valid")
    count, fits = len(series), []
    covariances = np.correlate(series, series, "full")[count - 1 :] / count
    for order in range(1, count // position.VALUES_A_LAG + 1):
        lags = np.arange(order)
        weights = np.linalg.solve(covariances[np.abs(lags[:, None] - lags)], covariances[lags + 1])
        fits.append((weights, covariances[0] - weights @ covariances[lags + 1]))
    weights, variance = min(fits, key=lambda fit: count * np.log(fit[1]) + 2 * len(fit[0]))
    assert position.autoregression(series) == (pytest.approx(weights), pytest.approx(variance))


def test_sides_that_are_alike_give_no_votes():
    assert position.cell_votes(np.digitize(X, [-1, 0, 1]), T >= 0, GAP, SIZE) is None
    assert position.pair_votes(X, (X + Y) / np.sqrt(2), GAP, SIZE) is None
