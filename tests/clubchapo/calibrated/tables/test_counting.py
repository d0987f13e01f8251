import numpy as np
import pytest

from clubchapo.calibrated.scale import Scale
from clubchapo.calibrated.tables.channels import (
    CATEGORICAL,
    STEADY,
    TRIM,
    WANDERING,
    inner_range,
    read_filled,
)
from clubchapo.calibrated.tables.lags import LAG_SCALE
from clubchapo.calibrated.tables.ring import Tables, count_all_shapes, count_summaries
from clubchapo.calibrated.tables.summaries import (
    COVERED,
    LAG_ONE,
    LEVEL,
    MOST_SHARES,
    PRESENT,
    SHARES,
    SPREAD,
)

SCALE = Scale.of(200)
START, STOP = 150, 150 + SCALE.block


def counted(values, *kinds):
    tables = Tables.blank(SCALE, np.array(kinds, np.int8), 1)
    count_summaries(tables, values, START, 0, 1)
    count_all_shapes(tables, values, START, 1)
    return tables


def normal(channels):
    return np.random.default_rng(channels).normal(size=(STOP, channels))


def sorted_range(values):
    ordered, outer = np.sort(values), len(values) // TRIM
    return ordered[outer], ordered[-1 - outer]


def squeezed(column):
    low, high = sorted_range(column[START:])
    return ((column - low) / (high - low)).clip(0, 1)


@pytest.mark.parametrize("count", [1, 2, 9, 10, 25, 33, 41, 59, 60, 137])
@pytest.mark.parametrize("distinct", [1, 3, 1000])
def test_the_inner_range_is_that_of_a_sort(count, distinct):
    values = np.random.default_rng(count).integers(0, distinct, count).astype(float)
    assert inner_range(values.copy(), count) == sorted_range(values)


@pytest.mark.parametrize(
    ("smooth", "expected"), [(True, [2, 2, 2, 4, 6, 8, 8]), (False, [2, 2, 2, 2, 2, 8, 8])]
)
def test_gaps_and_rows_before_the_first_are_filled(smooth, expected):
    values = np.array([[np.nan, 2, np.nan, np.nan, 8, np.nan]]).T.copy()
    filled, share = read_filled(values, 0, -1, 7, smooth)
    assert (filled.tolist(), share) == (expected, 2 / 7)


def test_summaries_are_winsorised_moments_of_the_present_values():
    values = normal(1)
    values[::7] = np.nan
    present = values[START:][~np.isnan(values[START:])]
    pulled = present.clip(*sorted_range(present))
    tables = counted(values, STEADY)
    assert tables.summaries[0, 0, [PRESENT, LEVEL, SPREAD, LAG_ONE]] == pytest.approx(
        [
            len(present) / SCALE.block,
            pulled.mean(),
            np.abs(pulled - pulled.mean()).mean(),
            1 - (np.diff(pulled) ** 2).sum() / (2 * len(pulled) * pulled.var()),
        ]
    )
    assert tables.summaries[0, 0, COVERED] == np.isfinite(values[START - SCALE.lead :]).mean()
    assert tables.noise[0, 0, LEVEL] == pytest.approx(pulled.var(ddof=1) / len(pulled))


def test_a_category_summary_is_its_share():
    codes = np.floor(np.abs(normal(1)) * 2)
    expected = np.bincount(codes[START:, 0].astype(int), minlength=MOST_SHARES) / SCALE.block
    assert counted(codes, CATEGORICAL).summaries[0, 0, SHARES:] == pytest.approx(expected)


def test_lags_are_autocorrelations_of_clipped_values():
    values = normal(1) + np.sin(np.arange(STOP) / 3)[:, None]
    x = squeezed(values[:, 0])[START - SCALE.lags :]
    x -= x.mean()
    covariances = [
        (x[SCALE.lags :] * x[SCALE.lags - k : -k]).mean() / x.var() for k in range(1, SCALE.lags + 1)
    ]
    expected = LAG_SCALE * np.array(covariances)
    assert counted(values, STEADY).lags[0, 0] == pytest.approx(expected, abs=0.501)


def test_each_pair_of_channels_has_one_summary_of_agreement():
    values = normal(4)
    sides = [np.sign(x - x.mean()) for x in (squeezed(column)[START:] for column in values.T)]
    expected = np.array([[(sides[c] * sides[(c + step) % 4]).mean() for step in (1, 2)] for c in range(4)])
    expected[2:, 1] = np.nan
    assert counted(values, *[STEADY] * 4).summaries[:, 0, SHARES:] == pytest.approx(expected, nan_ok=True)


def test_agreement_is_taken_where_both_channels_are_present():
    values = np.sign(normal(2))
    values[::5, 0] = values[::7, 1] = np.nan
    products = values[START:].prod(axis=1)
    products = products[~np.isnan(products)]
    tables = counted(values, STEADY, STEADY)
    assert tables.summaries[0, 0, SHARES] == pytest.approx(products.mean())
    assert tables.noise[0, 0, SHARES] == pytest.approx(products.var(ddof=1) / len(products))


def test_words_ignore_level_and_scale_and_read_a_wanderer_by_its_increments():
    values = normal(1)
    words = counted(values, STEADY).words
    assert words.any()
    assert np.array_equal(counted(1e3 + 64 * values, STEADY).words, words)
    assert np.array_equal(counted(values.cumsum(axis=0), WANDERING).words, words)
