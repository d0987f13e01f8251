"""The detector's kernels against slow, plain accounts of the same numbers."""

import numpy as np
import pytest

from clubchapo import Tracker
from clubchapo.detector import exemplars, limits, season, windows
from clubchapo.detector.regression import CENTRE, ERROR
from clubchapo.detector.state import (
    BASELINE,
    DAY_SLOTS,
    EXEMPLAR_COLUMNS,
    EXEMPLARS,
    MIDDLE,
    QUICK,
    REGIME,
    SEASONS,
    TUNED,
)
from clubchapo.parameters import PARAMETERS
from tests.support.feeds import noise, shifted


def detector_after(values):
    tracker = Tracker(gauges=["*"])
    tracker.update(values)
    return tracker._feed.driver.detector


def test_there_are_at_most_sixty_tuned_numbers():
    assert len(PARAMETERS) <= 60


@pytest.mark.parametrize("count", [27, 64, 333])
def test_the_level_is_a_running_median(count):
    values = noise(count, count)
    channel = detector_after(values).channels[1]
    medians = [np.median(values[count - 5 - ago : count - ago]) for ago in range(7)]
    assert [windows.level(channel, ago) for ago in range(7)] == medians
    assert windows.middle(channel, 0) == np.median(medians[::3])


@pytest.mark.parametrize("trend", [0.0, 1.0])
def test_the_nearest_exemplar_is_a_trusted_one_of_the_regimes_asked_for(trend):
    channel = detector_after(shifted(0, 3000, (2000, 2500, 9))).channels[1]
    view = channel["views"][MIDDLE]
    kept = {name: view["exemplars"][name][: view["size"]] for name in EXEMPLAR_COLUMNS.names}
    assert len(set(kept["regime"])) > 1
    for regime in set(kept["regime"].tolist()):
        level = np.maximum(np.abs(kept["level"] - view["level"]) - view["leeway"], 0)
        squares = (
            level**2 + trend * (kept["trend"] - view["trend"]) ** 2 + (kept["detail"] - view["detail"]) ** 2
        )
        squares[(kept["regime"] != regime) | (kept["seen"] > 3000) | (kept["owed"] > 0)] = np.inf
        assert exemplars.nearest(view, 1 << regime, 3000, trend) == pytest.approx(
            (squares.argmin(), squares.min() ** 0.5)
        )


def test_a_full_view_stays_bounded_and_keeps_the_baseline_through_a_long_excursion():
    values = np.concatenate([noise(0, 2000), 100 + np.cumsum(noise(1, 20_000)) / 10])
    view = detector_after(values).channels[1]["views"][QUICK]
    assert view["size"] <= EXEMPLARS
    assert (view["exemplars"]["regime"][: view["size"]] == BASELINE).sum() >= 3


def test_the_unit_settles_at_a_high_quantile_and_one_fault_hardly_moves_it():
    regime, distances = np.zeros(1, REGIME)[0], np.random.default_rng(0).exponential(size=20_000)
    exceeded = 0
    for distance in distances:
        exceeded += distance > regime["unit"][QUICK]
        limits.learn_distance(TUNED[0], regime, QUICK, distance)
    assert PARAMETERS.rare / 2 < exceeded / len(distances) < 3 * PARAMETERS.rare
    before = regime["unit"][QUICK]
    limits.learn_distance(TUNED[0], regime, QUICK, 1e9)
    assert regime["unit"][QUICK] == pytest.approx(before * (1 + PARAMETERS.unit_step))


@pytest.mark.parametrize("slot", [0, 100, 767, 10**6])
def test_a_slots_edge_is_that_of_three_days_or_of_the_same_day_last_week(slot):
    seasons = np.zeros(1, SEASONS)[0]
    seasons["slot"], seasons["table"] = slot, noise(slot, season.SLOTS)
    days = [
        seasons["table"][(slot - ago * DAY_SLOTS + np.arange(-1, 2)) % season.SLOTS].max()
        for ago in range(1, 8)
    ]
    assert season._edge(seasons, 1.0, 0) == max(sorted(days)[-3], days[-1])


def test_the_residual_is_what_the_other_channels_do_not_explain():
    common = 10 * np.sin(np.arange(3001) / 23)
    values = np.column_stack([common + 50, -2 * common, common + 5, noise(9, 3001)]) + noise(0, 3001, 4) / 10
    values[-8:, 0] += 3
    detector = detector_after(values)
    assert detector.vectors[CENTRE] == pytest.approx([50, 0, 5, 0], abs=1)
    assert detector.channels["residual"][1] == pytest.approx(3, abs=1)
    assert (detector.vectors[ERROR] > 0).tolist() == [True, True, True, False]
