"""A channel's latest readings, and the running figures that its views and limits are made of."""

from __future__ import annotations

import numpy as np

from clubchapo.detector.state import LEVELS, MIDDLE, READINGS, STEPS, TICK, Channel, Regime, Tuned
from clubchapo.kernels.jit import inlined_kernel, inner_kernel

MEDIAN = 5  # readings whose median is the level
DEVIATION = 1.6  # of white noise, over its roughness


@inlined_kernel
def median(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@inlined_kernel
def reading(channel: Channel, ago: int) -> float:
    return float(channel.readings[(channel.count - ago) & (READINGS - 1)])


@inlined_kernel
def level(channel: Channel, ago: int) -> float:
    return float(channel.levels[(channel.count - ago) & (LEVELS - 1)])


@inlined_kernel
def middle(channel: Channel, ago: int) -> float:
    """About the median of a dozen readings."""
    return median(level(channel, ago), level(channel, ago + TICK), level(channel, ago + 2 * TICK))


@inlined_kernel
def kept_step(channel: Channel, ago: int) -> float:
    """The part of a move of level that has been kept up for a few readings."""
    before = level(channel, ago + 4 * TICK)
    return median(level(channel, ago) - before, level(channel, ago + TICK + 1) - before, 0.0)


@inlined_kernel
def largest_counted(p: Tuned, channel: Channel, usual: float) -> float:
    return float(p.spike * (max(usual, channel.rough) + channel.quantum))


@inlined_kernel
def push(p: Tuned, channel: Channel, x: float, index: int) -> None:
    """Takes in a reading. A step counts only if the one before last was as large, so an edge is not rough."""
    if not channel.count:
        channel.index, channel.pace, channel.fresh = index - 1, 1.0, MEDIAN
        for ago in range(MEDIAN):
            channel.readings[-ago % READINGS] = x
    a, b, c, d = reading(channel, 0), reading(channel, 1), reading(channel, 2), reading(channel, 3)
    channel.pace += (min(index - channel.index, 2 * channel.pace) - channel.pace) / MEDIAN**2.0
    channel.count, channel.index = channel.count + 1, index
    channel.readings[channel.count & (READINGS - 1)] = x
    channel.levels[channel.count & (LEVELS - 1)] = median(
        x, max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    )
    earlier = abs(b - c) if channel.count - channel.stay.start > TICK else np.inf
    most = largest_counted(p, channel, channel.regimes[channel.regime].noise)
    channel.steps[channel.count % STEPS] = min(abs(x - a), earlier, most)
    if channel.fresh:
        channel.fresh -= 1
        restart(channel, x if channel.fresh > 1 else level(channel, 0))
        if channel.count <= MEDIAN:
            first = channel.regimes[channel.regime]
            first.mean = first.low = first.high = first.floor = first.ceiling = level(channel, 0)


@inner_kernel
def restart(channel: Channel, at: float) -> None:
    """Makes the windows read as if the level had always been there, so that no view sees a move twice."""
    regime = channel.regimes[channel.regime]
    channel.slow, channel.slow_ticks, channel.rough = at, 0, regime.rough if regime.ticks else channel.rough
    for ago in range(LEVELS):
        channel.levels[ago] = at
    for ago in range(STEPS):
        channel.steps[ago] = channel.rough


@inlined_kernel
def average(p: Tuned, channel: Channel) -> None:
    """One tick of the roughness, which is the median of three mean steps, and of the slow averages."""
    first = second = third = 0.0
    for at in range(STEPS // 3):
        first += channel.steps[at]
        second += channel.steps[at + STEPS // 3]
        third += channel.steps[at + 2 * STEPS // 3]
    channel.rough, channel.slow_ticks = median(first, second, third) * 3 / STEPS, channel.slow_ticks + 1
    regime, rate = channel.regimes[channel.regime], 1 / min(channel.slow_ticks, p.slow_span / TICK)
    most = p.plain * regime.limit[MIDDLE] if regime.blocks[MIDDLE] else np.inf
    if abs(middle(channel, 0) - channel.slow) > most:  # averages across a jump mean nothing
        channel.slow_ticks = min(channel.slow_ticks, TICK)
    channel.slow += rate * median(-most, level(channel, 0) - channel.slow, most)
    channel.slower += (channel.slow - channel.slower) / min(channel.slow_ticks, p.slow_span)
    channel.slow_rough += rate * (channel.rough - channel.slow_rough)


@inlined_kernel
def describe(p: Tuned, channel: Channel, regime: Regime) -> None:
    """One tick of a regime's figures. Raw readings come in late, so that those of a fault never do."""
    regime.ticks += 1
    rate, now = 1 / min(regime.ticks, p.memory / TICK), level(channel, TICK)
    regime.mean += rate * (now - regime.mean)
    regime.spread += rate * (abs(now - regime.mean) - regime.spread)
    regime.rough += rate * (channel.rough - regime.rough)
    earlier, fading = middle(channel, 4 * TICK), TICK / p.long_memory
    regime.low = min(regime.low + fading * (regime.mean - regime.low), earlier)
    regime.high = max(regime.high + fading * (regime.mean - regime.high), earlier)
    away = middle(channel, 0) - regime.mean
    if away * regime.side <= -regime.spread / 2 or not regime.side:
        regime.swings, regime.side = regime.swings + 1, 1.0 if away > 0 else -1.0
    if channel.count - channel.stay.start > 2 * TICK:
        most, width = largest_counted(p, channel, regime.noise), regime.ceiling - regime.floor
        for ago in range(TICK, 2 * TICK):
            x = reading(channel, ago)
            regime.noise += rate / TICK * (min(abs(x - reading(channel, ago + 1)), most) - regime.noise)
            regime.ceiling += _pull(p, x - regime.ceiling, rate / TICK, largest_counted(p, channel, width))
            regime.floor -= _pull(p, regime.floor - x, rate / TICK, largest_counted(p, channel, width))


@inlined_kernel
def _pull(p: Tuned, beyond: float, rate: float, most: float) -> float:
    """How far a reading moves an expectile, which never passes it."""
    return float(rate * beyond if beyond < 0 else min(rate * p.expectile, 1.0) * min(beyond, most))


@inner_kernel
def turn(channel: Channel, before: float, after: float, reach: int) -> int:
    """How many of the last `reach` readings belong to a move between two levels: where their CUSUM turns.

    A spike counts for little more than a reading at the level that it points to.
    """
    total, best, length = 0.0, -np.inf, 1
    for ago in range(min(reach, READINGS, channel.count - channel.stay.start)):
        total += median(-1.0, (reading(channel, ago) - before) / (after - before) - 0.5, 1.0)
        if total > best:
            best, length = total, ago + 1
    return length
