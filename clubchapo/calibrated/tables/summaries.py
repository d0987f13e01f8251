"""Summary statistics: single numbers about a block, each with its variance."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.tables.channels import (
    CATEGORICAL,
    HUGE,
    ROUNDING,
    WANDERING,
    Kinds,
    inner_range,
    read_filled,
    standardise,
)
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_kernel, kernel
from clubchapo.kernels.primitives import zeros

# A block's summaries. SHARES onwards are its agreements with the next channels, or its categories' shares.
# PRESENT is the share of values that are not missing, COVERED the same with the block's history.
# LAG_ONE is the autocorrelation at lag one.
PRESENT, COVERED, LAG_ONE, SPREAD, LEVEL, SHARES = range(6)
MOST_SHARES = 16  # so that the cost grows with the channels, not their square; all pairs up to 33 channels
ABSENT = 2  # the side of a missing value. It is even, so a product of sides is odd only if it is ±1.


@inner_kernel
def share_present(values: Floats, channel: int, start: int, stop: int) -> float:
    """The share of rows `start` to `stop` that have a value. Rows before the first have none."""
    count = 0
    for t in range(np.uint64(max(start, 0)), np.uint64(stop)):
        count += values[t, channel] == values[t, channel]
    return count / (stop - start)


@kernel
def summarise_level(
    values: Floats, channel: int, start: int, size: int, summaries: Floats, noise: Floats
) -> None:
    """The block's winsorised mean, mean absolute deviation and lag-one autocorrelation."""
    present, spare = zeros(size), zeros(size)
    count = 0
    for t in range(start, start + size):
        if values[t, channel] == values[t, channel]:
            present[count] = spare[count] = min(max(values[t, channel], -HUGE), HUGE)
            count += 1
    summaries[PRESENT] = count / size
    if count == 0:
        return
    low, high = inner_range(spare, count)
    mean = 0.0
    for t in range(count):
        present[t] = min(max(present[t], low), high) - low
        mean += present[t]
    mean /= count
    squares = gaps = steps = 0.0
    for t in range(count):
        squares += (present[t] - mean) ** 2.0
        gaps += abs(present[t] - mean)
        steps += (present[t] - present[max(t - 1, 0)]) ** 2.0
    summaries[LEVEL], summaries[SPREAD] = low + mean, gaps / count
    summaries[LAG_ONE] = 1 - steps / (2 * squares) if squares > 0 else 0.0
    noise[LEVEL] = squares / (count * max(count - 1, 1)) + (ROUNDING * low) ** 2.0
    noise[SPREAD] = noise[LEVEL] / 2


@kernel
def summarise_mix(
    values: Floats, channel: int, start: int, size: int, summaries: Floats, noise: Floats
) -> None:
    """Each category's share of the block; codes past MOST_SHARES share cells."""
    counts = zeros(MOST_SHARES)
    count = repeats = 0
    for t in range(start, start + size):
        if values[t, channel] == values[t, channel]:
            counts[int(values[t, channel]) % MOST_SHARES] += 1
            count += 1
            repeats += t > start and values[t, channel] == values[t - 1, channel]
    summaries[PRESENT] = count / size
    if count == 0:
        return
    chance = 0.0
    for cell in range(MOST_SHARES):
        summaries[SHARES + cell] = share = counts[cell] / count
        noise[SHARES + cell] = share * (1 - share) / max(count - 1, 1)
        chance += share * share
    summaries[LAG_ONE] = (repeats / count - chance) / (1 - chance) if chance < 1 else 0.0


@kernel
def take_sides(values: Floats, channel: int, start: int, kind: int, sides: NDArray[np.int8]) -> None:
    """sides[t] = which side of the block's centre each value or increment is on: −1, 0, 1 or ABSENT."""
    size = len(sides)
    scaled = standardise(read_filled(values, channel, start - 1, size + 1, True)[0], size, kind == WANDERING)
    centre = 0.0
    for t in range(size):
        scaled[t] = min(max(scaled[t], 0.0), 1.0)
        centre += scaled[t]
    centre /= size
    for t in range(size):
        known = kind != CATEGORICAL and values[start + t, channel] == values[start + t, channel]
        sides[t] = int(scaled[t] > centre) - int(scaled[t] < centre) if known else ABSENT


@inner_kernel
def agreement(one: NDArray[np.int8], other: NDArray[np.int8]) -> tuple[float, float]:
    """The mean product of two channels' sides where both are present, and the variance of that mean."""
    total = squares = count = np.int32(0)
    for t in range(np.uint64(len(one))):
        product = np.int8(one[t] * other[t])
        odd = np.int8(product & 1)
        total, squares = np.int32(total + np.int8(product * odd)), np.int32(squares + odd)
        count = np.int32(count + ((one[t] != ABSENT) & (other[t] != ABSENT)))
    if squares == 0 or count < 2:
        return np.nan, 0.0
    mean = total / count
    return float(mean), float((squares / count - mean * mean) / (count - 1))


@inner_kernel
def summarise_pairs(
    sides: NDArray[np.int8], kinds: Kinds, slot: int, only: int, summaries: Floats, noise: Floats
) -> None:
    """Each numeric channel's `agreement` with each of the next channels, round the end.

    Unless `only` is negative, the pairs that do not include that channel are left as they are.
    """
    channels = len(kinds)
    for channel in range(channels):
        steps = (channels - (2 * channel >= channels)) // 2  # opposite channels have their pair once
        for step in range(0 if kinds[channel] == CATEGORICAL else min(MOST_SHARES, steps)):
            other = channel + step + 1 - (channels if channel + step + 1 >= channels else 0)
            if only < 0 or channel == only or other == only:
                mean, variance = agreement(sides[channel, slot], sides[other, slot])
                summaries[channel, slot, SHARES + step], noise[channel, slot, SHARES + step] = mean, variance
