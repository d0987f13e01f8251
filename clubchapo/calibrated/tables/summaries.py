"""Summary statistics: single numbers about a block, each with its variance."""

from __future__ import annotations

import numpy as np

from clubchapo.calibrated.tables.channels import HUGE, ROUNDING, inner_range
from clubchapo.jit import inner_kernel, kernel, zeros
from clubchapo.window import Floats

# A block's summaries. SHARES onwards are its agreements with the next channels, or its categories' shares.
# PRESENT is the share of values that are not missing, COVERED the same with the block's history.
# LAG_ONE is the autocorrelation at lag one.
PRESENT, COVERED, LAG_ONE, SPREAD, LEVEL, SHARES = range(6)
MOST_SHARES = 16  # so that the cost grows with the channels, not their square; all pairs up to 33 channels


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


@inner_kernel
def take_sides(values: Floats, channel: int, start: int, scaled: Floats, sides: Floats) -> None:
    """sides[t] = which side of the block's centre each value is on: −1, 0 or 1, and NaN where missing."""
    size = len(sides)
    centre = 0.0
    for t in range(size):
        sides[t] = min(max(scaled[len(scaled) - size + t], 0.0), 1.0)
        centre += sides[t] / size
    for t in range(size):
        side = 1.0 * (sides[t] > centre) - 1.0 * (sides[t] < centre)
        sides[t] = side if values[start + t, channel] == values[start + t, channel] else np.nan


@inner_kernel
def summarise_pairs(sides: Floats, channel: int, summaries: Floats, noise: Floats) -> None:
    """The mean product of a channel's sides with those of each of the next channels, round the end."""
    channels, size = sides.shape
    for step in range(1, min(MOST_SHARES, channels // 2) + 1):
        if 2 * step == channels and channel >= step:
            return  # the opposite channel already has this pair
        other = (channel + step) % channels
        total = squares = count = 0.0
        for t in range(size):
            product = sides[channel, t] * sides[other, t]
            if product == product:
                total, squares, count = total + product, squares + product * product, count + 1
        if squares > 0 and count > 1:
            summaries[SHARES + step - 1] = mean = total / count
            noise[SHARES + step - 1] = (squares / count - mean * mean) / (count - 1)
