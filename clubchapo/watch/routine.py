"""The daily and weekly routine: the range that a channel's level kept in each half hour of the last week.

The table is indexed by the time alone, so it has the same size at any sampling rate. A half hour that is
passed over, or spent in an incident, keeps what it held the week before.
"""

from __future__ import annotations

import numpy as np

from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inlined_kernel, inner_kernel
from clubchapo.watch.records import HIGH, LOW, Channel, Records, State
from clubchapo.watch.tuning import LEVEL

SLOT_SECONDS = 1800.0
DAY = 48
SLOTS = 7 * DAY
LEEWAY = 2  # slots by which a routine may come early or late, as when the clocks change
LONGEST_GAP = (LEEWAY + 0.5) * SLOT_SECONDS  # a sparser feed has no routine


@inlined_kernel
def note(channel: Channel, normal: bool) -> None:
    """Adds the level to the present slot."""
    level = channel.inputs[LEVEL]
    channel.slot_range[LOW] = max(channel.slot_range[LOW], -level)
    channel.slot_range[HIGH] = max(channel.slot_range[HIGH], level)
    if not normal:
        channel.slot_odd = True


@inner_kernel
def follow(state: State, channels: Records, ranges: Floats) -> None:
    """On entering a slot, files the one before and sets each channel's band."""
    slot = state.trusted // SLOT_SECONDS
    if slot != slot or slot == state.slot:
        return
    for row in range(len(ranges)):
        channel, table = channels[row + len(channels) - len(ranges)], ranges[row]
        past = table[int(state.slot) % SLOTS]
        filed = channel.slot_range[HIGH] > -np.inf and not (channel.slot_odd and past[HIGH] > -np.inf)
        for side in range(2):
            past[side] = channel.slot_range[side] if filed else past[side]
            channel.slot_range[side], channel.band[side] = -np.inf, expected(table, int(slot), side)
        channel.slot_odd = False
    state.slot = slot


@inner_kernel
def expected(table: Floats, slot: int, side: int) -> float:
    """The edge of a slot's band, or NaN if there is none yet.

    It is as far out as three of the last seven days went within LEEWAY (two, in the first days), or as the
    same day last week did.
    """
    first = second = third = edge = -np.inf
    days = 0
    for day in range(1, 8):
        edge, then = -np.inf, (slot - day * DAY) % SLOTS
        # The slots just before this one hold today, and no longer last week.
        for near in range(then - LEEWAY * (day < 7), then + LEEWAY + 1):
            edge = max(edge, table[near - SLOTS if near >= SLOTS else near, side])
        days += edge > -np.inf
        first, second, third = max(first, edge), max(second, min(first, edge)), max(third, min(second, edge))
    edge = max(third if days > 3 else second, edge)
    return edge if edge > -np.inf else np.nan
