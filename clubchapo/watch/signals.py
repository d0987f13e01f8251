"""A channel's signals: the number that each chart is given at each reading. NaN is no evidence."""

from __future__ import annotations

import math

import numpy as np

from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inlined_kernel
from clubchapo.watch.records import GAPS, HIGH, LOW, RING, SHORT_RING, Channel, Layer
from clubchapo.watch.tuning import (
    CHARTS,
    DROP,
    JUMP,
    LASTING,
    LEVEL,
    MISFIT,
    ROUGH,
    ROUTINE,
    SLOW,
    STEP,
    STILL,
    VALUE,
    Tuning,
)

KEPT = 21  # readings after which a step shows in two running medians of nine that do not overlap
RESOLUTION = 1e-13  # relative differences this small are floating-point residue
NOISE_RATE = 0.1  # by which a large step raises the measure of them
STRAY = 10.0  # times that measure: a spike that comes again with the very same value is an error code


@inlined_kernel
def median(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@inlined_kernel
def gap(low: float, high: float, other_low: float, other_high: float) -> float:
    """How far one range lies above another, or (negative) below it. Nil if they overlap."""
    return median(low - other_high, high - other_low, 0.0)


@inlined_kernel
def ago(ring: Floats, count: int, lag: int) -> float:
    """The entry from `lag` readings before the latest of `count`."""
    return float(ring[np.uint64(count - 1 - lag) % np.uint64(len(ring))])


@inlined_kernel
def advance(tuning: Tuning, channel: Channel, value: float, calm: bool) -> None:
    """Takes in a reading, and sets the inputs that do not depend on a layer.

    The levels are Tukey's running medians of medians of three, over 9 and 27 readings, so that neither a
    spike nor an error code moves them. A jump or a step is measured from the nearest of several accounts of
    the level before, so that neither a slope nor the end of a burst is one.
    """
    out, values = channel.inputs, channel.values
    threes, nines, lasting = channel.threes, channel.nines, channel.lasting
    if not channel.count:
        for lag in range(RING):
            values[lag % SHORT_RING] = threes[lag] = nines[lag] = lasting[lag] = value
    channel.count, channel.fresh = channel.count + 1, channel.fresh + 1
    count = int(channel.count)
    at = (count - 1) % RING
    last, before, oldest = ago(values, count, 1), ago(values, count, 2), ago(values, count, 3)
    values[at % SHORT_RING] = out[VALUE] = value
    threes[at] = median(value, last, before)
    nines[at] = level = median(threes[at], ago(threes, count, 3), ago(threes, count, 6))
    lasting[at] = out[LASTING] = median(level, ago(nines, count, 9), ago(nines, count, 18))
    out[LEVEL] = level

    near, far = ago(threes, count, 3), ago(nines, count, 3)
    ahead = near + (far - ago(nines, count, 9)) / 2
    out[JUMP] = gap(
        min(value, last, before), max(value, last, before), min(near, far, ahead), max(near, far, ahead)
    )
    kept, near, far = ago(nines, count, 9), ago(nines, count, KEPT), ago(lasting, count, KEPT)
    between, ahead = ago(nines, count, 5), ago(nines, count, RING - 1)
    out[STEP] = gap(
        min(level, between, kept), max(level, between, kept), min(near, far, ahead), max(near, far, ahead)
    )
    low, high = -channel.band[LOW], channel.band[HIGH]
    out[ROUTINE] = gap(level, level, low, high) if low == low else np.nan

    step = abs(value - last)
    out[ROUGH] = math.sqrt(min(step, abs(before - oldest)))  # a spike makes two large steps in a row, no more
    moved = step > RESOLUTION * abs(value)
    channel.run, out[STILL] = out[STILL] if moved else 0, 0 if moved else out[STILL] + 1
    if moved and calm:
        _measure_steps(tuning, channel, value, last, level)
    out[SLOW] = threes[at] if value == channel.code else value


@inlined_kernel
def _measure_steps(tuning: Tuning, channel: Channel, value: float, last: float, level: float) -> None:
    """Follows the least step, and by Robbins and Monro's rule, the size that `rare` of the steps pass."""
    step = abs(value - last)
    channel.quantum = min(channel.quantum, step) if channel.quantum else step
    channel.signed = channel.signed or level < 0
    if channel.code != value and channel.code != last:
        if step > STRAY * channel.noise and abs(value - level) > abs(last - level):
            channel.code = value
        rate = max(NOISE_RATE, 1 - channel.count / RING)
        channel.noise = (
            channel.noise * (1 + rate * ((step > channel.noise) - tuning.rare)) if channel.noise else step
        )


@inlined_kernel
def relate(channel: Channel, residual: float) -> None:
    """Takes in the distance of a reading from what the other channels predict, in its usual deviations."""
    last, before = channel.residuals[0], channel.residuals[1]
    known = residual == residual
    channel.residuals[1], channel.residuals[0] = last, residual if known else 0.0
    channel.inputs[MISFIT] = median(abs(residual), abs(last), abs(before)) if known else np.nan


@inlined_kernel
def observe(tuning: Tuning, channel: Channel, layer: Layer, fresh: float) -> None:
    """Sets a layer's signals and scores. Its averages are of values clipped by its own limits.

    A chart scores nil until its signal rests on `fresh` readings alone.
    """
    for chart in range(CHARTS):
        value = channel.inputs[chart]
        if SLOW <= chart <= MISFIT:
            centre, low, high = layer.centre[chart], layer.gain[LOW, chart], layer.gain[HIGH, chart]
            value = centre + tuning.own / high if (value - centre) * high > tuning.own else value
            value = centre - tuning.own / low if (centre - value) * low > tuning.own else value
            average = layer.signals[chart]
            average = centre if average != average else average
            move = (value - average) * (2 / (tuning.span[chart] + 1))
            value = average + move if abs(move) > 1e-150 else value
        layer.signals[chart] = value
    layer.signals[DROP] = _drop(channel, layer)
    layer.signals[ROUTINE] = np.nan if layer.off_routine else layer.signals[ROUTINE]
    for chart in range(CHARTS):
        share = score(layer, chart, layer.signals[chart])
        layer.scores[chart] = share if fresh >= tuning.span[chart] else 0.0


@inlined_kernel
def lowest(channel: Channel, layer: Layer) -> float:
    """The lowest level that is usual at this time."""
    floor = -layer.edges[LOW, LEVEL]
    return float(-channel.band[LOW] if -channel.band[LOW] > floor and not layer.off_routine else floor)


@inlined_kernel
def is_usual(layer: Layer, level: float) -> bool:
    """Whether a level lies within the range that a layer's usually keeps."""
    return bool(-layer.edges[LOW, LEVEL] <= level <= layer.edges[HIGH, LEVEL])


@inlined_kernel
def distinct(layer: Layer, level: float) -> bool:
    """Whether a level lies twice as far out as that, however wide the layer's limits still are."""
    return not is_usual(layer, level / 2 + layer.centre[LEVEL] / 2)


@inlined_kernel
def is_homeward(layer: Layer, origin: float, level: float) -> bool:
    """Whether a move is from a distinct level, and most of the way back to the centre."""
    return distinct(layer, origin) and 2 * abs(level - layer.centre[LEVEL]) < abs(
        origin - layer.centre[LEVEL]
    )


@inlined_kernel
def _drop(channel: Channel, layer: Layer) -> float:
    """log(the lowest usual level / the level), for a channel that is never negative, such as a rate."""
    level = max(channel.inputs[LEVEL], ago(channel.nines, int(channel.count), 3))
    floor = lowest(channel, layer)
    if not level < floor:
        return 0.0
    if channel.kind == GAPS:
        return float(floor - level)
    if channel.signed or floor <= 0:
        return 0.0
    return math.log((floor + channel.quantum) / (max(level, 1e-3 * floor) + channel.quantum))


@inlined_kernel
def score(layer: Layer, chart: int, value: float) -> float:
    """How far out a signal is, as a share of its limit's distance. Nil if it is no evidence."""
    away = value - layer.centre[chart]
    up, down = away * layer.gain[HIGH, chart], -away * layer.gain[LOW, chart]
    share = up if up > down else down
    return share if share > 0 else 0.0
