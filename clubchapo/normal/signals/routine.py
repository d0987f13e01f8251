"""The daily and weekly routine: the range that a channel kept in each half hour of the last two weeks.

The table is indexed by the time alone, so it has the same size at any sampling rate, and a slot that is
passed over keeps what it held a fortnight before.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from clubchapo.jit import inlined_kernel, inner_kernel
from clubchapo.normal.channel import Channel
from clubchapo.normal.charts.chart import HIGH, LOW, Records
from clubchapo.normal.state import State
from clubchapo.window import Floats

HOUR = 3600.0
SLOT_SECONDS = 1800.0
DAY = 48
WEEK = 7 * DAY
SLOTS = 2 * WEEK
LONGEST_GAP = 1.2 * HOUR  # a sparser feed has no routine
LEEWAY = 2.0  # slots by which a routine may come early or late, as when the clocks change

# What a slot was, as bits: normal; in a short alarm for the routine alone; in another short alarm; in one as
# long as a weekend; or in a longer one, which is not kept.
NORMAL, ODD, SHORT, LONG, LASTING = 1, 2, 4, 8, 16
SHORT_HOURS, LONG_HOURS = 12.0, 72.0


def new_table(channels: int) -> tuple[Floats, NDArray[np.int8]]:
    """[channel, slot, side] and [channel, slot]."""
    return np.full((channels, SLOTS, 2), np.nan), np.zeros((channels, SLOTS), np.int8)


@inner_kernel
def follow_routine(
    state: State, channels: Records, ranges: Floats, marks: NDArray[np.int8], time: float
) -> None:
    """On entering a slot, files the one before and sets each channel's band. A regular clock has no table."""
    slot = int(np.floor(time / SLOT_SECONDS)) % SLOTS if time == time else -1
    if slot == state.slot:
        return
    for row in range(len(ranges)):
        channel = channels[row + len(channels) - len(ranges)]
        _close_slot(channel, ranges[row], marks[row], int(state.slot))
        for side in range(2):
            known = slot >= 0 and not channel.text
            channel.band[side] = expected(ranges[row], marks[row], slot, side) if known else np.nan
        channel.slots += channel.band[HIGH] == channel.band[HIGH]
    state.slot = slot


@inlined_kernel
def note(channel: Channel, out_of_range: bool, value: float, time: float) -> None:
    """Adds a value to the present slot."""
    channel.slot_range[LOW] = max(channel.slot_range[LOW], -value)
    channel.slot_range[HIGH] = max(channel.slot_range[HIGH], value)
    if channel.alarms:
        hours = (time - channel.alarm_time) / HOUR
        mark = (
            (SHORT if out_of_range else ODD)
            if hours < SHORT_HOURS
            else LONG
            if hours < LONG_HOURS
            else LASTING
        )
        channel.slot_alarm = max(channel.slot_alarm, mark)


@inner_kernel
def _close_slot(channel: Channel, ranges: Floats, marks: NDArray[np.int8], slot: int) -> None:
    if channel.relearning:
        for other in range(SLOTS):
            ranges[other, LOW] = ranges[other, HIGH] = np.nan
            marks[other] = 0
    elif slot >= 0 and channel.slot_range[HIGH] > -np.inf and channel.slot_alarm < LASTING:
        ranges[slot, LOW], ranges[slot, HIGH] = channel.slot_range[LOW], channel.slot_range[HIGH]
        marks[slot] = np.int8(max(channel.slot_alarm, NORMAL))
    channel.slot_range[LOW] = channel.slot_range[HIGH] = -np.inf
    channel.slot_alarm, channel.relearning = NORMAL, False


@inlined_kernel
def _around(ranges: Floats, marks: NDArray[np.int8], slot: int, side: int, counted: int) -> float:
    """The farthest that the slots within LEEWAY went, of those with a mark in `counted`; −∞ if none."""
    farthest = -np.inf
    for near in range(slot - int(LEEWAY), slot + int(LEEWAY) + 1):
        at = near + SLOTS if near < 0 else near - SLOTS if near >= SLOTS else near
        if marks[at] & counted and ranges[at, side] > farthest:
            farthest = ranges[at, side]
    return farthest


@inner_kernel
def expected(ranges: Floats, marks: NDArray[np.int8], slot: int, side: int) -> float:
    """The edge of a slot's band, or NaN if there is none yet.

    It is as far out as three of the last seven days went (two, in the first days), or as the same day
    last week did. An alarm last week counts only if it came the week before too, or was the first weekend.
    """
    first = second = third = -np.inf
    days = 0
    for day in range(1, 8):
        edge = _around(ranges, marks, (slot - day * DAY) % SLOTS, side, NORMAL | ODD | SHORT)
        days += edge > -np.inf
        first, second, third = max(first, edge), max(second, min(first, edge)), max(third, min(second, edge))
    daily = third if days > 3 else second
    last, anyhow = (slot + WEEK) % SLOTS, NORMAL | ODD | SHORT | LONG
    weekly = _around(ranges, marks, last, side, NORMAL if marks[slot] else NORMAL | ODD | LONG)
    if marks[slot] and marks[last] != NORMAL:
        twice = min(_around(ranges, marks, last, side, anyhow), _around(ranges, marks, slot, side, anyhow))
        weekly = max(weekly, twice)
    edge = max(daily, weekly)
    return edge if edge > -np.inf else np.nan


@inlined_kernel
def outside(channel: Channel, value: float) -> float:
    """How far a value is above the present band, or (negative) below it. NaN if there is no band."""
    if channel.band[HIGH] != channel.band[HIGH]:
        return np.nan
    return float(max(value - channel.band[HIGH], 0.0) - max(-value - channel.band[LOW], 0.0))
