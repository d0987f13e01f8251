import numpy as np
import pytest

from clubchapo.calibrated.scale import Scale
from clubchapo.calibrated.tables.channels import STEADY, WANDERING
from clubchapo.calibrated.tables.ring import Tables
from clubchapo.calibrated.tables.summaries import LEVEL
from clubchapo.calibrated.tables.wander import judge_kinds, typical_move


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_the_typical_move_is_the_median_of_those_that_are_known(lag):
    summaries, slots = np.random.default_rng(0).normal(size=(16, LEVEL + 1)), (9 + np.arange(14)) % 16
    summaries[slots[5]] = np.nan
    levels = summaries[slots, LEVEL]
    moves = np.abs(levels[lag:] - levels[:-lag] if lag else levels)
    known = np.sort(moves[~np.isnan(moves)])
    assert typical_move(summaries, slots, lag) == known[len(known) // 2]


def test_a_walk_wanders_but_steps_and_a_cycle_of_a_few_blocks_do_not():
    scale, blocks = Scale.of(100), 64
    rows = np.arange(blocks * scale.block)
    noise = np.random.default_rng(0).normal(size=len(rows))
    values = np.column_stack([noise.cumsum(), noise + 9 * (rows // 400), np.sin(rows / 26) + noise / 9])
    tables = Tables(scale, np.full(3, STEADY, np.int8), blocks)
    for block in range(blocks):
        tables.count(block, values, block * scale.block)
    assert judge_kinds(tables, tables.slots(0, blocks)).tolist() == [WANDERING, STEADY, STEADY]
