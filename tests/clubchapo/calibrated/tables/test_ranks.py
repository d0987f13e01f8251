import numpy as np
import pytest
from numpy.polynomial import Legendre

from clubchapo.calibrated.tables.ranks import DRAWS, EDGES, MOMENTS, fit_edges, rank_summaries

SIZE, BLOCKS = 20, 12


def slow_edges(values):
    sample = values[(DRAWS * len(values)).astype(int)]
    sample = np.sort(sample[~np.isnan(sample)])
    return sample[np.arange(1, EDGES + 1) * len(sample) // (EDGES + 1)]


def slow_moments(values, moments):
    edges, present = np.unique(slow_edges(values)), ~np.isnan(values)
    cells = 2 * np.searchsorted(edges, values) + np.isin(values, edges)
    ranks = [np.sign(cell - cells[present]).mean() for cell in cells]
    ranks = np.where(present, ranks, np.nan).reshape(BLOCKS, SIZE)
    return [np.nanmean(Legendre.basis(degree)(ranks), axis=1) for degree in range(1, moments + 1)]


@pytest.mark.parametrize("grain", [1, 1024])
@pytest.mark.parametrize("steady", [True, False])
def test_summaries_are_legendre_moments_of_mid_ranks(grain, steady):
    rng = np.random.default_rng(grain)
    values = np.round(grain * rng.normal(size=(SIZE * BLOCKS, 2)))
    values[rng.random(values.shape) < 0.05] = np.nan
    order, column = 1 if steady else 2, values[:, 1].copy()
    steps = np.abs(np.diff(column.reshape(BLOCKS, SIZE), order, prepend=np.full((BLOCKS, order), np.nan)))
    moments = slow_moments(column, MOMENTS) if steady else np.full((MOMENTS, BLOCKS), np.nan)
    expected = np.array([*slow_moments(steps.ravel(), 1), *moments])
    assert fit_edges(column).tolist() == slow_edges(column).tolist()
    assert rank_summaries(values, 1, SIZE, steady)[0] == pytest.approx(expected, nan_ok=True)


def test_a_missing_channel_has_no_summaries():
    assert np.isnan(rank_summaries(np.full((SIZE * BLOCKS, 1), np.nan), 0, SIZE, True)[0]).all()
