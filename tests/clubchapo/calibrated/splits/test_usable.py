import numpy as np
import pytest

from clubchapo.calibrated.splits import usable
from clubchapo.calibrated.splits.evidence import WHITE, gather
from clubchapo.calibrated.tables.summaries import COVERED, LAG_ONE, LEVEL, PRESENT, SHARES, SPREAD

CAPACITY, GAP = 32, 12
SLOTS = (20 + np.arange(25)) % CAPACITY


@pytest.fixture
def summaries():
    table = np.random.default_rng(0).normal(size=(CAPACITY, SHARES + 2))
    table[:, [PRESENT, COVERED]] = 1
    return table


@pytest.mark.parametrize("history", [1, 3])
def test_blocks_that_read_a_jolt_or_lack_values_are_not_usable(summaries, history):
    summaries[SLOTS[9:], LEVEL] += 100
    summaries[SLOTS[4], COVERED] = 0.5
    own = summaries[SLOTS]
    moves = np.r_[0, np.abs(np.diff(own[:, [LEVEL, SPREAD]], axis=0)).sum(axis=1)]
    jolts = moves > usable.JOLT * np.sort(moves)[len(moves) * 3 // 4]
    calm = np.convolve(jolts, np.ones(history))[: len(jolts)] == 0
    expected = np.flatnonzero(calm & (own[:, COVERED] >= usable.ENOUGH_COVER))
    assert len(expected) == len(SLOTS) - history - 1
    assert usable.usable_blocks(summaries, SLOTS, history).tolist() == expected.tolist()


@pytest.mark.parametrize(("step", "present"), [(0, 1), (1, 1), (2, 1), (5, 0.97), (0, 0.9)])
def test_words_count_less_where_the_level_moved_and_not_at_all_where_gaps_differ(summaries, step, present):
    summaries[SLOTS[GAP:], LEVEL] += step
    summaries[SLOTS[GAP:], PRESENT] = present
    blocks = np.arange(2, len(SLOTS))
    before, after = SLOTS[2:GAP], SLOTS[GAP + 1 :]
    a, b = summaries[before, LEVEL], summaries[after, LEVEL]
    welch = abs(a.mean() - b.mean()) / np.sqrt(a.var(ddof=1) / len(a) + b.var(ddof=1) / len(b))
    expected = 0 if 1 - present > usable.EVEN_COVER else usable.DISCOUNT if welch > usable.MOVED else 1
    kept, split, weight = usable.weigh_sides(summaries, SLOTS, blocks, GAP)
    assert (kept.tolist(), split, weight) == ([*before, *after], len(before), expected)


@pytest.mark.parametrize("lag_one", [0.1, 0.5])
def test_gathering_puts_the_ring_in_order_of_time(summaries, lag_one):
    summaries[:, LAG_ONE] = lag_one
    summaries[SLOTS[3], [PRESENT, LAG_ONE]] = 0, np.nan
    series, noise, white = gather(summaries, summaries**2, SLOTS)
    np.testing.assert_array_equal(series, summaries[SLOTS, LEVEL:].T)
    np.testing.assert_array_equal(noise, series**2)
    assert white == (lag_one < WHITE)


def test_the_edge_of_a_short_excursion_is_a_burst_and_that_of_a_step_is_not():
    noise, blocks = np.random.default_rng(0).normal(size=20), np.arange(20)
    assert usable.is_burst(noise + 50 * np.isin(blocks, [11, 12]), 10)
    assert not usable.is_burst(noise + 50 * (blocks > 10), 10)
