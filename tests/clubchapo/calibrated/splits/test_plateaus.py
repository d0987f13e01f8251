import numpy as np
import pytest

from clubchapo.calibrated.splits.plateaus import GROWTH, OUTER, SCORE_AT_ONE, bands, plateau_test

COUNT, GAP = 40, 20
QUIET = np.zeros(COUNT)


@pytest.mark.parametrize("backward", [False, True])
def test_bands_are_the_inner_values_of_each_sorted_run(backward):
    series = np.random.default_rng(0).integers(0, 20, COUNT).astype(float)
    runs = [sorted((series[::-1] if backward else series)[:count]) for count in range(1, COUNT + 1)]
    expected = [[run[len(run) // OUTER], run[-1 - len(run) // OUTER]] for run in runs]
    assert bands(series, COUNT, backward).tolist() == expected


@pytest.mark.parametrize("height", [9.0, -9.0])
def test_a_move_scores_by_its_gap_over_the_widths_of_both_bands(height):
    summary = np.arange(COUNT) % 2 + height * (1 + np.sign(np.arange(COUNT) - GAP)) / 2
    expected = SCORE_AT_ONE + GROWTH * np.log((abs(height) - 1) / 2)
    assert plateau_test(summary, QUIET, 3, COUNT - 4) == (pytest.approx(expected), GAP)


@pytest.mark.parametrize("summary", [QUIET, QUIET + np.nan, np.arange(COUNT) % 3.0])
def test_no_move_scores_nothing(summary):
    assert plateau_test(summary, QUIET, 3, COUNT - 4)[0] == 0
