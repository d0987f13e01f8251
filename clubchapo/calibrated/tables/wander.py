"""Decides which channels wander, and so are read through their increments."""

from __future__ import annotations

from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY, WANDERING, Kinds, select
from clubchapo.calibrated.tables.ring import Tables, reread
from clubchapo.calibrated.tables.summaries import LEVEL
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_kernel, kernel
from clubchapo.kernels.primitives import zeros

FEWEST_BLOCKS = 8
# A channel wanders if its level moves from block to block this many times as far as independent values
# would make it, and this many times as far again over each of these numbers of blocks, which a short memory
# or a cycle does not.
EXCESS, GROWING = 1.8, 1.45
NEAREST, FARTHEST = 3, 8
RELENT = 0.75  # a wandering channel counts as steady again only below this share of either threshold

NOTE = "wanders, so only its increments, its slope and sudden jumps count"


@inner_kernel
def typical_move(levels: Floats, lag: int, moves: Floats) -> float:
    """The median distance between levels `lag` apart; with no lag, the median level. `moves` is scratch."""
    count = 0
    for block in range(lag, len(levels)):
        moves[count] = abs(levels[block] - (levels[block - lag] if lag else 0.0))
        count += moves[count] == moves[count]
    return select(moves, 0, count, count // 2) if count else 0.0


@kernel
def is_wandering(summaries: Floats, noise: Floats, first: int, stop: int, share: float) -> bool:
    """Whether a channel's blocks `first` to `stop` pass that `share` of EXCESS and of GROWING.

    Medians keep steps from looking like wander.
    """
    levels, variances, spare = zeros(stop - first), zeros(stop - first), zeros(stop - first)
    for block in range(first, stop):
        slot = block % len(summaries)
        levels[block - first], variances[block - first] = summaries[slot, LEVEL], noise[slot, LEVEL]
    near = typical_move(levels, 1, spare)
    if near <= share * EXCESS * typical_move(variances, 0, spare) ** 0.5:
        return False
    lag, farthest = NEAREST, max(NEAREST, min(FARTHEST, len(levels) // 2))
    while lag <= farthest and typical_move(levels, lag, spare) > share * GROWING * near:
        lag += 1
    return lag > farthest


@inner_kernel
def judge_kinds(tables: Tables, values: Floats, origin: int, first: int, stop: int) -> None:
    """Decides by blocks `first` to `stop` how each channel is read, and rereads those that change."""
    for channel in range(len(tables.kinds) if stop - first >= FEWEST_BLOCKS else 0):
        was = tables.kinds[channel]
        if was != CATEGORICAL:
            share = RELENT if was == WANDERING else 1.0
            wanders = is_wandering(tables.summaries[channel], tables.noise[channel], first, stop, share)
            if wanders != (was == WANDERING):
                reread(tables, channel, WANDERING if wanders else STEADY, values, origin, stop)


def wander_notes(kinds: Kinds) -> list[tuple[int, str]]:
    return [(channel, NOTE) for channel, kind in enumerate(kinds.tolist()) if kind == WANDERING]
