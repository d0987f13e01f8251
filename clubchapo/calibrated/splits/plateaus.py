"""The test for a level that moves, perhaps by a ramp, to well outside the range it kept before.

It uses quantiles of the blocks' levels, so ramps and odd blocks, which blunt the Kalman test, do not
count as noise. It is only for channels that do not wander.
"""

from __future__ import annotations

import math

import numpy as np

from clubchapo.jit import kernel, zeros
from clubchapo.window import Floats

OUTER = 5  # the outer fifths of each side's blocks are ignored
FEWEST_BEFORE, FEWEST_AFTER = 6, 4
FULL_BAND = 16  # fewer blocks than this show less than a channel's usual range, so their gap counts for less
LONGEST_RAMP = 2  # blocks in the middle of the gap; a slower move counts for less, as wander moves slowly
# The score of a gap as wide as both bands together, and its growth with the gap's logarithm. They put the
# score on the scale of the z-scores: random walks in noise reach 6 about as rarely by either test.
SCORE_AT_ONE, GROWTH = 6.0, 3.0


@kernel
def bands(series: Floats, count: int, backward: bool) -> Floats:
    """[k] = the lower and upper edge of the inner values among the first (or last) k + 1."""
    ordered, edges = zeros(count), zeros((count, 2))
    for k in range(count):
        value = series[count - 1 - k] if backward else series[k]
        at = k
        while at > 0 and ordered[at - 1] > value:
            ordered[at] = ordered[at - 1]
            at -= 1
        ordered[at] = value
        edges[k, 0], edges[k, 1] = ordered[(k + 1) // OUTER], ordered[k - (k + 1) // OUTER]
    return edges


@kernel
def plateau_test(summary: Floats, noise: Floats, first: int, last: int) -> tuple[float, int]:
    """The best score of a move inside one of blocks `first` to `last`, and the block of its midpoint."""
    series, floors, blocks = zeros(len(summary)), zeros(len(summary)), zeros(len(summary), np.int64)
    count = 0
    for block in range(len(summary)):
        if summary[block] == summary[block]:
            series[count], floors[count], blocks[count] = summary[block], math.sqrt(noise[block]), block
            count += 1
    if count <= FEWEST_BEFORE + FEWEST_AFTER:
        return 0.0, first
    before, after = bands(series, count, False), bands(series, count, True)
    early, late = bands(floors, count, False), bands(floors, count, True)
    best = middle = sign = low = high = 0.0
    for k in range(FEWEST_BEFORE, count - FEWEST_AFTER):
        a, b = k - 1, count - k - 2
        up, down = after[b, 0] - before[a, 1], before[a, 0] - after[b, 1]
        width = max(before[a, 1] - before[a, 0], 2 * early[a, 1]) + max(
            after[b, 1] - after[b, 0], 2 * late[b, 1]
        )
        ratio = max(up, down) / (width + 1e-12 * abs(up) + 1e-300)
        ratio *= math.sqrt(min(1.0, k / FULL_BAND))
        if first <= blocks[k] <= last and ratio > best:
            best, sign = ratio, 1.0 if up > down else -1.0
            low, high = (before[a, 1], after[b, 0]) if up > down else (after[b, 1], before[a, 0])
            middle = (after[b, 0] + after[b, 1] + before[a, 0] + before[a, 1]) / 4
    if best == 0:
        return 0.0, first
    between = 0
    for k in range(count):
        between += abs(series[k] - (low + high) / 2) < 0.3 * (high - low)
    best /= max(1.0, between / LONGEST_RAMP)
    where, lowest, total = 0, 0.0, 0.0
    for k in range(count):
        total += 1.0 if sign * (series[k] - middle) > 0 else -1.0
        if total < lowest:
            where, lowest = k, total
    if abs(series[min(where + 1, count - 1)] - middle) < abs(series[where] - middle):
        where += 1
    if not first <= blocks[where] <= last and first < last:
        return 0.0, first
    return max(0.0, SCORE_AT_ONE + GROWTH * math.log(best)), min(max(blocks[where], first), last)
