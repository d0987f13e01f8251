"""Keeps gaps, bursts and moves in level from passing for changes of another kind."""

from __future__ import annotations

from itertools import pairwise
from statistics import median, median_high

import numpy as np

from clubchapo.calibrated.scale import SIDE
from clubchapo.calibrated.tables.channels import select
from clubchapo.calibrated.tables.ring import Slots
from clubchapo.calibrated.tables.summaries import COVERED, LEVEL, PRESENT, SPREAD
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import kernel
from clubchapo.kernels.primitives import zeros

ENOUGH_COVER = 0.7  # of a block and its history must be present
EVEN_COVER = 0.06  # and two sides' shares of present values must be this close
JOLT = 8.0  # a move between blocks of this many times the upper quartile of moves is a jolt
# A level that moves brings other small differences along. The summaries judge those moves, knowing about
# wander, so words and lags count for less where the sides' levels are this many standard errors apart.
MOVED, DISCOUNT = 3.0, 0.6
BURST, LASTING = 7.0, 0.4  # of a step this many usual moves high, this share must remain SIDE blocks away


def is_burst(summary: Floats, gap: int) -> bool:
    """Whether the step in block `gap` is the edge of a short excursion, which a random walk could mimic."""
    before, after = (
        [value for value in side.tolist() if value == value]
        for side in (summary[:gap][::-1], summary[gap + 1 :])
    )
    if min(len(before), len(after)) < SIDE:
        return False
    edge = max(abs(a - b) for a in before[: SIDE - 1] for b in after[: SIDE - 1])
    lasting = abs(median(before[SIDE - 1 : 2 * SIDE - 1]) - median(after[SIDE - 1 : 2 * SIDE - 1]))
    moves = (abs(a - b) for side in (before, after) for a, b in pairwise(side))
    return bool(lasting < LASTING * edge and edge > BURST * median_high(moves))


@kernel
def usable_blocks(summaries: Floats, slots: Slots, history: int) -> Slots:
    """The blocks with enough values and no jolt of level or spread in the `history` blocks that they read.

    A jolt leaves its mark on words for as long as they look back, which would make a burst seem to last.
    """
    count = len(slots)
    moves, spare, blocks = zeros(count), zeros(count), zeros(count, np.int64)
    for block in range(1, count):
        now, before = summaries[slots[block]], summaries[slots[block - 1]]
        move = abs(now[LEVEL] - before[LEVEL]) + abs(now[SPREAD] - before[SPREAD])
        moves[block] = spare[block] = move if move == move else 0.0
    usual = select(spare, 0, count, count * 3 // 4) if count else 0.0
    kept, calm_from = 0, 0
    for block in range(count):
        if moves[block] > JOLT * usual:
            calm_from = block + history
        if block >= calm_from and summaries[slots[block], COVERED] >= ENOUGH_COVER:
            blocks[kept] = block
            kept += 1
    return blocks[:kept]


@kernel
def weigh_sides(summaries: Floats, slots: Slots, usable: Slots, gap: int) -> tuple[Slots, int, float]:
    """The slots of the usable blocks, less block `gap`; how many lie before it; the weight of their words."""
    kept = zeros(len(slots), np.int64)
    sums = zeros((4, 2))
    blocks, present, levels, squares = sums[0], sums[1], sums[2], sums[3]
    count = 0
    for block in usable:
        own = summaries[slots[block]]
        if block != gap:
            kept[count] = slots[block]
            side, level = int(block > gap), own[LEVEL] - summaries[kept[0], LEVEL]
            count += 1
            blocks[side] += 1
            present[side] += own[PRESENT]
            levels[side] += level
            squares[side] += level * level
    split = int(blocks[0])
    if min(split, count - split) < 2 or abs(present[0] / blocks[0] - present[1] / blocks[1]) > EVEN_COVER:
        return kept[:count], split, 0.0
    error = 0.0
    for side in range(2):
        levels[side] /= blocks[side]
        error += (squares[side] / blocks[side] - levels[side] ** 2.0) / (blocks[side] - 1)
    return kept[:count], split, DISCOUNT if (levels[0] - levels[1]) ** 2.0 > MOVED**2.0 * error else 1.0
