import numpy as np
import pytest

from clubchapo.calibrated.tables import adjusted

NOISE = np.random.default_rng(0).normal(size=240)
ROWS = np.arange(len(NOISE))


@pytest.mark.parametrize("size", [2, 3, 4, 9])
def test_a_bin_is_the_mean_of_its_values_less_the_two_extremes(size):
    values = np.where((ROWS % 7 == 0) | (ROWS // 18 == 2), np.nan, NOISE)
    expected = []
    for own in values[: len(values) // size * size].reshape(-1, size):
        present = np.sort(own[~np.isnan(own)])
        expected.append((present[1:-1] if len(present) > 3 else present).mean() if len(present) else np.nan)
    np.testing.assert_allclose(adjusted.binned(values, size), expected)


@pytest.mark.parametrize("count", [1, 5, 9, 10, 40])
def test_the_running_median_keeps_its_width_at_the_ends(count):
    starts = (np.arange(count) - 4).clip(0, max(count - 9, 0))
    expected = [np.median(NOISE[:count][start : start + 9]) for start in starts]
    assert adjusted.running_median(NOISE[:count], 4).tolist() == expected


@pytest.mark.parametrize("period", [7, 12])
def test_detrending_takes_off_the_centred_mean_of_a_period(period):
    weights = np.ones(period) if period % 2 else np.convolve(np.ones(period), [0.5, 0.5])
    trend = np.convolve(NOISE, weights / period, "valid")
    rest = adjusted.detrended(NOISE, period).ravel()
    assert len(rest) > len(NOISE) - 2 * period
    np.testing.assert_allclose(rest, NOISE[period // 2 :][: len(rest)] - trend[: len(rest)])


def test_outliers_go_and_steps_and_ramps_stay():
    values = NOISE / 4 + 20 * (ROWS >= 60) + 3 * (ROWS - 200).clip(0, 10)
    outliers = [0, 30, 100, 101, 102, 239]
    values[outliers] -= 15
    assert np.flatnonzero(np.isnan(adjusted.without_outliers(values))).tolist() == outliers


@pytest.mark.parametrize("values", [np.tan(NOISE), np.where(ROWS % 7, np.round(NOISE**3), np.nan)])
def test_outliers_and_noise_units_follow_their_formulas(values):
    present = values[~np.isnan(values)]
    steps = np.abs(np.diff(present, prepend=present[1]))
    usual = np.sort(steps)[len(steps) * 3 // 4] / adjusted.UPPER_QUARTILE_DIFFERENCE
    nearby = adjusted.running_median(steps, adjusted.NEARBY) / adjusted.MEDIAN_DIFFERENCE
    distances = np.abs(present - adjusted.running_median(present, adjusted.LONGEST_OUTLIER))
    kept = present[distances <= adjusted.OUTLYING * nearby.clip(usual, adjusted.NOISIEST * usual)]
    assert len(kept) < len(present)
    assert adjusted.present_values(adjusted.without_outliers(values)).tolist() == kept.tolist()
    steps = np.diff(present)
    gaps = np.sort(np.abs(steps - np.sort(steps)[len(steps) // 2]))
    unit = np.sqrt((gaps.clip(0, 2 * gaps[len(gaps) * 9 // 10]) ** 2).mean() / 2)
    np.testing.assert_allclose(adjusted.in_noise_units(values), (values - present[0]) / unit)


def test_a_growing_season_goes_and_leaves_the_trend():
    trend = ROWS / 5 + 30 * (ROWS >= 100)
    season = (8 + ROWS / 40) * np.sin(ROWS * np.pi / 6)
    assert (adjusted.without_season(trend + season + NOISE) - trend).std() < 1.5


@pytest.mark.parametrize("values", [NOISE, NOISE.cumsum(), ROWS**2.0, np.ones(240), 1.0 * (ROWS // 80)])
def test_a_series_with_no_season_is_left_alone(values):
    np.testing.assert_array_equal(adjusted.without_season(values), values)
