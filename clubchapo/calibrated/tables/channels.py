"""Reads one channel for counting: gaps filled, and values scaled by their inner range."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inlined_kernel, inner_kernel, kernel
from clubchapo.kernels.primitives import zeros

# How a channel is read.
STEADY, WANDERING, CATEGORICAL = 0, 1, 2
Kinds = NDArray[np.int8]

TRIM = 10  # the outer tenths of a block are pulled in, so that spikes do not move its level
HUGE = 1e150  # values are held within this, so that squares stay finite
FARTHEST = 1e3  # block ranges: farther values would leave single-precision sums no digits for the rest
NONE_YET: tuple[float, ...] = (np.inf,) * 6
ROUNDING = 1e-14  # relative differences this small are floating-point residue


@kernel
def read_filled(values: Floats, channel: int, start: int, length: int, smooth: bool) -> tuple[Floats, float]:
    """A channel's values from row `start`, and the share present.

    Gaps are filled with a line (`smooth`) or with the value before.
    """
    filled = zeros(length)
    last, count = -1, 0
    for t in range(length):
        value = values[start + t, channel] if start + t >= 0 else np.nan
        if value != value:
            filled[t] = filled[max(last, 0)]
            continue
        filled[t] = min(max(value, -HUGE), HUGE)
        for gap in range(last + 1, t):
            if last < 0:
                filled[gap] = filled[t]
            elif smooth:
                filled[gap] += (filled[t] - filled[last]) * (gap - last) / (t - last)
        last, count = t, count + 1
    return filled, count / length


@inner_kernel
def select(values: Floats, low: int, high: int, rank: int) -> float:
    """Reorders values[low : high] so that none before `rank` is larger and none after is smaller."""
    while high - low > 1:
        pivot = values[(low + high) // 2]
        below = low
        for t in range(low, high):
            value = values[t]
            values[t], values[below] = values[below], value
            below += value < pivot
        if rank < below:
            high = below
            continue
        low = below
        for t in range(below, high):
            value = values[t]
            values[t], values[low] = values[low], value
            low += value <= pivot
        if rank < low:
            break
    return float(values[rank])


@inlined_kernel
def _with(least: tuple[float, ...], new: float) -> tuple[float, ...]:
    """The six least values in order, after one more. They stay in registers, and no branch is taken."""
    a, b, c, d, e, f = least
    f, e, d = min(f, max(e, new)), min(e, max(d, new)), min(d, max(c, new))
    return min(a, new), min(b, max(a, new)), min(c, max(b, new)), d, e, f


@inner_kernel
def inner_range(values: Floats, count: int) -> tuple[float, float]:
    """The values a tenth of the way in from each end of the first `count`, which may be reordered."""
    outer = count // TRIM
    if outer < len(NONE_YET):  # as in a block of the default size
        least = negated = NONE_YET
        for t in range(count):
            least, negated = _with(least, values[t]), _with(negated, -values[t])
        return least[outer], -negated[outer]
    low = select(values, 0, count, outer)
    return low, select(values, outer, count, count - 1 - outer)


@kernel
def standardise(filled: Floats, size: int, wandering: bool) -> Floats:
    """The values, or their increments, less one value, with the block's inner range put at 0 to 1."""
    scaled = zeros(len(filled) - 1)
    for t in range(len(scaled)):
        scaled[t] = filled[t + 1] - (filled[t] if wandering else 0.0)
    block = zeros(size)
    for t in range(size):
        block[t] = scaled[len(scaled) - size + t]
    low, high = inner_range(block, size)
    residue = 16 * ROUNDING * abs(filled[-1])
    if high - low <= residue:
        for t in range(size):
            low, high = min(low, block[t]), max(high, block[t])
    scale = 1 / (high - low) if high - low > residue else 0.0
    for t in range(len(scaled)):
        scaled[t] = min(max((scaled[t] - low) * scale, -FARTHEST), FARTHEST)
    return scaled
