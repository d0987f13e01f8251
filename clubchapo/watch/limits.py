"""Learns each chart's limits from the extremes of its last periods.

A chart's edge lies between the extreme of its median period and that of its second farthest. So it grows
with the channel's age as a record does, but no one incident or stray value can move it.
"""

from __future__ import annotations

import math

import numpy as np

from clubchapo.kernels.jit import inlined_kernel, inner_kernel
from clubchapo.watch.records import HIGH, JUMPS, LOW, NEWER, OLDER, PERIODS, TEXT, Channel, Layer, State
from clubchapo.watch.signals import RESOLUTION
from clubchapo.watch.tuning import (
    CHARTS,
    DROP,
    JUMP,
    LASTING,
    LEVEL,
    MISFIT,
    PLAIN_CHARTS,
    ROUGH,
    ROUTINE,
    SLOW,
    STEP,
    STILL,
    VALUE,
    Tuning,
)

BUCKET = 16  # readings wait one or two buckets to be learned, in case a fault has begun among them
FIRST_PERIOD = 4
FEWEST_PERIODS, FEWEST_SPANS = 3, 2.5  # before a chart has limits
WHITE = 0.33  # of the range of its level, which the average of pure noise has at most
LEAST_SURPRISE = 0.4  # that the level of a text channel may move by


@inlined_kernel
def is_lively(tuning: Tuning, layer: Layer) -> bool:
    """Whether a channel hardly ever repeats a reading."""
    return bool(layer.edges[HIGH, STILL] <= tuning.width[STILL])


@inlined_kernel
def gather(tuning: Tuning, state: State, channel: Channel, layer: Layer) -> None:
    """Notes the latest signals, to be learned by the layer in force unless the channel departs from it."""
    for chart in range(CHARTS):
        value = layer.signals[chart] + (0.0 if channel.fresh >= tuning.span[chart] else np.nan)
        if chart == STILL and is_lively(tuning, layer) and channel.count > state.warm_up:
            value = channel.run  # it must not learn from a run that is still growing
        low, high = channel.pending[NEWER, LOW, chart], channel.pending[NEWER, HIGH, chart]
        channel.pending[NEWER, LOW, chart] = -value if -value > low else low
        channel.pending[NEWER, HIGH, chart] = value if value > high else high
    channel.filled += 1
    if channel.filled >= min(BUCKET, layer.length):
        _turn(tuning, state, channel, layer)


@inner_kernel
def _turn(tuning: Tuning, state: State, channel: Channel, layer: Layer) -> None:
    pending = channel.pending
    for side in range(2):
        for chart in range(CHARTS):
            layer.period[side, chart] = max(layer.period[side, chart], pending[OLDER, side, chart])
            pending[OLDER, side, chart], pending[NEWER, side, chart] = pending[NEWER, side, chart], -np.inf
    away = layer.signals[LEVEL] - layer.centre[LEVEL]
    if 3 * abs(away) > layer.edges[HIGH, LASTING] - layer.centre[LEVEL] and away * layer.side <= 0:
        layer.swings, layer.side = layer.swings + 1, math.copysign(1.0, away)
    layer.progress, channel.filled = layer.progress + channel.filled, 0
    if layer.progress >= layer.length:
        _close_period(tuning, channel, layer)
        set_limits(tuning, state, channel, layer)


@inner_kernel
def _close_period(tuning: Tuning, channel: Channel, layer: Layer) -> None:
    """When all PERIODS are in use they are merged in pairs, or once they are long, the oldest is dropped."""
    extremes, count = layer.extremes, int(layer.periods)
    for chart in range(CHARTS):
        layer.record[chart] *= 1 - layer.length / tuning.fading
        for side in range(2):
            for period in range(PERIODS - 1 if count == PERIODS else 0):
                extremes[period, side, chart] = extremes[period + 1, side, chart]
            extremes[min(count, PERIODS - 1), side, chart] = latest = layer.period[side, chart]
            layer.record[chart], layer.period[side, chart] = max(layer.record[chart], latest), -np.inf
    layer.periods, layer.progress = min(count + 1, PERIODS), 0
    if layer.periods == PERIODS and layer.length < tuning.longest_period:
        for period in range(PERIODS // 2):
            for side in range(2):
                for chart in range(CHARTS):
                    earlier, later = extremes[2 * period, side, chart], extremes[2 * period + 1, side, chart]
                    extremes[period, side, chart] = max(earlier, later)
        layer.periods, layer.length, layer.swings = PERIODS // 2, 2 * layer.length, layer.swings / 2


@inlined_kernel
def _known(layer: Layer, side: int, chart: int) -> int:
    """The periods in which a chart had a signal."""
    known = 0
    for period in range(int(layer.periods)):
        known += layer.extremes[period, side, chart] > -np.inf
    return known


@inner_kernel
def ranked(layer: Layer, side: int, chart: int) -> tuple[float, float]:
    """The extremes of the median period and of the second farthest."""
    periods, known = int(layer.periods), _known(layer, side, chart)
    if known < FEWEST_PERIODS:
        return np.nan, np.nan
    first = second = middle = -np.inf
    for period in range(periods):
        value = layer.extremes[period, side, chart]
        first, second = max(first, value), max(second, min(value, first))
    too_far = np.inf
    for period in range(periods):
        value, above = layer.extremes[period, side, chart], 0
        if middle < value < too_far:
            for other in range(periods):
                above += layer.extremes[other, side, chart] >= value
            middle, too_far = (value, too_far) if 2 * above > known else (middle, value)
    return middle, second


@inner_kernel
def set_limits(tuning: Tuning, state: State, channel: Channel, layer: Layer) -> None:
    """Sets the edges and centres, and from those, the limits."""
    edges, tails, usual_jump = layer.edges, layer.gain, 0.0  # each tail waits where its gain will go
    for chart in range(CHARTS):
        lean = 0.0 if channel.kind == JUMPS else tuning.lean
        for side in range(2):
            middle, second = ranked(layer, side, chart)
            tails[side, chart] = second - middle
            usual_jump += middle / 2 if chart == JUMP else 0.0
            edges[side, chart] = middle + (1.0 if chart >= PLAIN_CHARTS else lean) * tails[side, chart]
            if layer.accepted[side, chart] > edges[side, chart]:
                edges[side, chart] = layer.accepted[side, chart]
        layer.centre[chart] = edges[HIGH, chart] / 2 - edges[LOW, chart] / 2 if chart < JUMP else 0.0
    for chart in (VALUE, LEVEL):
        layer.centre[chart] = layer.centre[
            LASTING if layer.centre[LASTING] == layer.centre[LASTING] else LEVEL
        ]
    layer.restless = _restlessness(channel, layer)
    for chart in range(CHARTS):
        least = _least(tuning, channel, layer, chart)
        for side in range(2):
            known = _known(layer, side, chart)
            readings = known * layer.length if known >= FEWEST_PERIODS else 0.0
            reach = _reach(tuning, state, channel, layer, side, chart, tails[side, chart])
            distance = _factor(tuning, state, channel, layer, chart, readings) * max(reach, least)
            fewest = tuning.youth[JUMP] if channel.kind == JUMPS else FEWEST_SPANS * tuning.span[chart]
            armed = readings >= fewest and _is_watched(channel, side, chart)
            layer.gain[side, chart] = 1 / distance if armed else 0.0
        if chart == JUMP:
            layer.jump_gain = 1 / (usual_jump + least / 2)


@inlined_kernel
def _restlessness(channel: Channel, layer: Layer) -> float:
    """From 0 to 1: how much of a channel's range lies in a level that moves, and not in its noise.

    It shows in steps that are small beside the range, or in an average that goes nearly as far as the level.
    """
    edges = layer.edges
    by_steps = 2 - 4 * channel.noise / (edges[HIGH, VALUE] + edges[LOW, VALUE] + 1e-300)
    share = (edges[HIGH, SLOW] + edges[LOW, SLOW]) / (
        edges[HIGH, LEVEL] + edges[LOW, LEVEL] + 2 * channel.quantum + 1e-300
    )
    by_average = (share - WHITE) / WHITE
    most = by_average if by_average > by_steps else by_steps
    return min(most, 1.0) if most > 0 and channel.noise > 0 else 0.0


@inlined_kernel
def _is_watched(channel: Channel, side: int, chart: int) -> bool:
    if channel.kind == TEXT:  # only a lasting surprise means anything
        return side == HIGH and LEVEL <= chart <= SLOW
    return side == HIGH or chart not in (ROUGH, MISFIT, DROP, STILL)


@inner_kernel
def _least(tuning: Tuning, channel: Channel, layer: Layer, chart: int) -> float:
    """How far a chart is taken to go, however little it has."""
    if channel.kind == JUMPS:
        return float(tuning.joint_least)
    if chart in (MISFIT, DROP, STILL):
        return float(tuning.width[chart])
    edges = layer.edges
    width = edges[HIGH, LEVEL] / 2 + edges[LOW, LEVEL] / 2
    noise = min(channel.noise, 2 * (edges[HIGH, VALUE] + edges[LOW, VALUE]))
    grain = LEAST_SURPRISE if channel.kind == TEXT else channel.quantum
    least = max(tuning.width[chart] * width, tuning.noise[chart] * noise, grain)
    least = max(least, RESOLUTION * abs(edges[HIGH, LEVEL]), 1e-140)
    return math.sqrt(least) / 2 if chart == ROUGH else float(least)


@inner_kernel
def _reach(
    tuning: Tuning, state: State, channel: Channel, layer: Layer, side: int, chart: int, tail: float
) -> float:
    """How far from its centre a chart usually goes. `tail` is how much farther a bad period goes."""
    centre = layer.centre[chart] * (2 * side - 1)
    reach = layer.edges[side, chart] - centre
    if chart >= PLAIN_CHARTS:
        record = max(layer.record[chart], layer.period[LOW, chart], layer.period[HIGH, chart])
        return float(max(reach, record * (tuning.still_record if chart == STILL else 1.0)))
    if channel.kind == JUMPS:
        return float(reach)
    if chart == ROUTINE:
        reach = max(reach, tuning.lean * layer.record[chart])
    reach += tuning.crowd * state.crowd * tail
    return float(max(reach, tuning.sides * (layer.edges[1 - side, chart] + centre)))


@inner_kernel
def _factor(
    tuning: Tuning, state: State, channel: Channel, layer: Layer, chart: int, readings: float
) -> float:
    """How many times as far out as that its limit lies."""
    if channel.kind == JUMPS:
        return float(tuning.joint * (1 + math.sqrt(tuning.youth[JUMP] / readings)))
    factor = tuning.limit[chart] * (1 + math.sqrt(tuning.youth[chart] / readings))
    if chart <= SLOW:
        factor += tuning.wander / (1 + layer.swings) ** 1.5 * (layer.restless if chart == VALUE else 1.0)
    factor *= 1 + layer.restless * min(tuning.infancy / readings, 1.0) ** 2.0 * (chart < PLAIN_CHARTS)
    crowd = tuning.routine_crowd if chart == ROUTINE else 0.0 if chart in (STEP, STILL) else tuning.crowd
    return float(factor * (1 + crowd * state.crowd))
