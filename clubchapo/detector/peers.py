"""Channels that should behave alike. Their common level is the driver of each, and is watched itself."""

from __future__ import annotations

import numpy as np

from clubchapo.calibrated.tables.channels import select
from clubchapo.cleaning.values import TURN, wrapped
from clubchapo.detector.regimes import is_normal
from clubchapo.detector.state import COMMON, DRIVEN, MISSING, Channel, Records, Series, Tuned
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inlined_kernel, inner_kernel
from clubchapo.parameters import PEER_DEVIATIONS, PEER_SHARE

FEWEST = 3  # of two that differ, either may be the odd one


@inner_kernel
def common_level(p: Tuned, series: Series, channels: Records, scratch: Floats) -> float:
    """The median of the members' latest values, each less its usual offset from the others.

    Members may take turns, so it is a reading only once they have had a value each on average.
    """
    values, aligned, common, count = scratch[0], scratch[1], channels[COMMON], 0
    for number in range(1, len(channels)):
        member = channels[number]
        if _is_present(member):
            near = values[0] if count and common.value != common.value else common.value
            values[count] = wrapped(member.value, near) if member.angle else member.value
            aligned[count], count = values[count] - member.offset, count + 1
            series.turns += member.reading == member.reading
    if not count:
        return np.nan
    series.members, common.value, series.median = count, _median(aligned, count), _median(values, count)
    for k in range(count):
        values[k] = abs(values[k] - series.median)
    series.spread = _median(values, count)
    for number in range(1, len(channels)):
        member = channels[number]
        if _is_present(member) and member.reading == member.reading and is_normal(member, member.regime):
            most, away = tolerance(series, member), distance(series, member) - member.offset
            away = min(max(away, -most), most) if member.count > p.delay else away
            member.offset += away / min(member.count + 2, p.settle)
    if series.turns < count:
        return np.nan
    series.turns = 0
    return float(common.value)


@inlined_kernel
def distance(series: Series, member: Channel) -> float:
    """That of a member's value from the median, with its sign."""
    return float((wrapped(member.value, series.median) if member.angle else member.value) - series.median)


@inlined_kernel
def tolerance(series: Series, member: Channel) -> float:
    """How far from the median a member may be. A quarter turn stands for the size of an angle."""
    size = TURN / 4 if member.angle else abs(series.median)
    return float(PEER_SHARE * size + PEER_DEVIATIONS * series.spread)


@inlined_kernel
def _is_present(channel: Channel) -> bool:
    coming = channel.regime != MISSING or channel.reading == channel.reading
    return bool(channel.role == DRIVEN and channel.value == channel.value and coming)


@inner_kernel
def _median(values: Floats, count: int) -> float:
    upper = select(values, 0, count, count // 2)
    return upper if count % 2 else select(values, 0, count // 2, count // 2 - 1) / 2 + upper / 2
