import numpy as np
import pytest

from clubchapo.calibrated.scale import Scale
from clubchapo.calibrated.tables.channels import STEADY, WANDERING
from clubchapo.calibrated.tables.ring import Tables, count_summaries
from clubchapo.calibrated.tables.wander import judge_kinds, typical_move


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_the_typical_move_is_the_median_of_those_that_are_known(lag):
    levels = np.random.default_rng(0).normal(size=14)
    levels[5] = np.nan
    moves = np.abs(levels[lag:] - levels[:-lag] if lag else levels)
    known = np.sort(moves[~np.isnan(moves)])
    assert typical_move(levels, lag, np.empty(14)) == known[len(known) // 2]


def test_a_walk_wanders_but_steps_and_a_cycle_of_a_few_blocks_do_not():
    scale, blocks = Scale.of(100), 64
    rows = np.arange(blocks * scale.block)
    noise = np.random.default_rng(0).normal(size=len(rows))
    values = np.column_stack([noise.cumsum(), noise + 9 * (rows // 400), np.sin(rows / 26) + noise / 9])
    tables = Tables.blank(scale, np.full(3, STEADY, np.int8), blocks)
    count_summaries(tables, values, 0, 0, blocks)
    judge_kinds(tables, values, 0, 0, blocks)
    assert tables.kinds.tolist() == [WANDERING, STEADY, STEADY]
