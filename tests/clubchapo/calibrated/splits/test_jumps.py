import numpy as np
import pytest

from clubchapo.calibrated.splits.jumps import RUN, jump_test
from tests.support.feeds import noise

ROWS = np.arange(400)


def slow_jump(values):
    a, b, c, d = np.median(values.reshape(4, RUN), axis=1)
    return c - b - ((b - a) + (d - c)) / 2


def test_a_jump_is_weighed_against_those_at_every_place_within_the_sides():
    before, after = noise(0, 40), noise(1, 20) + 5
    usual = [
        slow_jump(side[t : t + 4 * RUN]) for side in (before, after) for t in range(len(side) - 4 * RUN + 1)
    ]
    score = abs(slow_jump(np.r_[before[-2 * RUN :], after[: 2 * RUN]])) / np.sqrt(np.mean(np.square(usual)))
    expected = score, np.median(before[-RUN:]), np.median(after[:RUN])
    assert jump_test(np.insert(before, 38, np.nan), after) == pytest.approx(expected)


@pytest.mark.parametrize("moving", [3.0 * ROWS, 30 * np.sin(ROWS / 20), noise(1, 400).cumsum() / 2])
def test_a_moving_level_has_a_jump_only_where_one_is_added(moving):
    values = moving + noise(0, 400)
    assert jump_test(values[:250], values[250:]).score < 3
    assert jump_test(values[:250], values[250:] + 20).score > 8


@pytest.mark.parametrize(("before", "after"), [(100, 2 * RUN - 1), (4 * RUN, 4 * RUN)])
def test_sides_too_short_to_judge_show_no_jump(before, after):
    assert jump_test(noise(0, before), noise(1, after) + 99).score == 0
