"""Decides which channels wander, and so are read through their increments."""

from __future__ import annotations

from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY, WANDERING, Kinds, select
from clubchapo.calibrated.tables.ring import Slots, Tables
from clubchapo.calibrated.tables.summaries import LEVEL
from clubchapo.jit import kernel, zeros
from clubchapo.window import Floats

FEWEST_BLOCKS = 8
# A channel wanders if its level moves from block to block this many times as far as independent values
# would make it, and this many times as far again over each of these numbers of blocks, which a short memory
# or a cycle does not.
RESTLESS, GROWING = 1.8, 1.45
NEAREST, FARTHEST = 3, 8
RELENT = 0.75  # a wandering channel counts as steady again only below this share of either threshold

NOTE = "wanders, so only its increments, its slope and sudden jumps count"


@kernel
def typical_move(summaries: Floats, slots: Slots, lag: int) -> float:
    """The median distance between levels `lag` blocks apart; with no lag, the median level."""
    moves = zeros(len(slots))
    count = 0
    for block in range(lag, len(slots)):
        move = abs(summaries[slots[block], LEVEL] - (summaries[slots[block - lag], LEVEL] if lag else 0.0))
        if move == move:
            moves[count] = move
            count += 1
    return select(moves, 0, count, count // 2) if count else 0.0


def judge_kinds(tables: Tables, slots: Slots) -> Kinds:
    """How each channel should be read, going by those blocks. Medians keep steps from looking like wander."""
    kinds = tables.kinds.copy()
    if len(slots) < FEWEST_BLOCKS:
        return kinds
    lags = range(NEAREST, max(NEAREST, min(FARTHEST, len(slots) // 2)) + 1)
    for channel, kind in enumerate(kinds.tolist()):
        if kind != CATEGORICAL:
            near, *later = (typical_move(tables.summaries[channel], slots, lag) for lag in (1, *lags))
            chance = typical_move(tables.noise[channel], slots, 0) ** 0.5
            threshold = RELENT if kind == WANDERING else 1.0
            wanders = near > threshold * RESTLESS * chance and min(later) > threshold * GROWING * near
            kinds[channel] = WANDERING if wanders else STEADY
    return kinds


def wander_notes(kinds: Kinds) -> list[tuple[int, str]]:
    return [(channel, NOTE) for channel, kind in enumerate(kinds.tolist()) if kind == WANDERING]
