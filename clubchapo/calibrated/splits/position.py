"""Finds the exact observation at which a change happens, once its block is known.

Simple models are fitted to each side, and every observation near the boundary votes with its
log-likelihood ratio. Each model's votes are tempered by how well they separate the two sides.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.algebra import lagged_product
from clubchapo.calibrated.tables.channels import CATEGORICAL, WANDERING, Kinds, inner_range, read_filled
from clubchapo.calibrated.tables.ranks import CELLS, fit_edges, to_cells
from clubchapo.calibrated.tables.summaries import MOST_SHARES
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import kernel
from clubchapo.kernels.primitives import zeros

TRAINING_BLOCKS = 12  # on each side
LONGEST_MEMORY = 64  # lags of the autoregression
VALUES_A_LAG = 5  # and it needs this many values for each
LEAST_PRESENT = 0.5  # of a channel's values: filling more gaps than that would fake dependence
PLAIN_CELLS = 2.5  # the G statistic for each occupied cell at which two sides' counts plainly differ
PLAIN_PAIR = 3.0  # the standard errors at which two sides' correlations do
INNER_WIDTH = 2.56  # of a normal's inner range, in standard deviations
JUMP = 2.5  # times the usual increment
LOUDEST = 6.0  # no single observation's vote counts for more
PULL = 1.5  # log-likelihood that each block's distance from the block found costs


def locate(
    values: Floats, gap: int, size: int, bounds: tuple[int, int], channels: list[int], kinds: Kinds
) -> int:
    """The row within `bounds` at which the new segment starts.

    Args:
        values: The two segments' observations.
        gap: The row at which the block that holds the change begins.
        size: The block length.
        channels: Those that changed.
    """
    start = max(0, gap - TRAINING_BLOCKS * size)
    values, gap = values[start : gap + (TRAINING_BLOCKS + 1) * size], gap - start
    low = max(bounds[0] - start, gap - 2 * size, 1)
    high = min(bounds[1] - start, gap + 2 * size, len(values) - 1)
    if low > high:
        return start + gap + size // 2
    if not 0 < gap < len(values) - size:  # one side has nothing to learn from
        return start + min(max(gap + size // 2, low), high)
    return start + median_start(_votes(values, gap, size, channels, kinds), low, high, gap, size)


def _votes(values: Floats, gap: int, size: int, channels: list[int], kinds: Kinds) -> Floats:
    columns = [read_filled(values, channel, 0, len(values), False)[0] for channel in range(len(kinds))]
    numeric = [channel for channel, kind in enumerate(kinds.tolist()) if kind != CATEGORICAL]
    scores = {channel: side_scores(columns[channel], gap + size // 2) for channel in numeric if numeric[1:]}
    votes = np.zeros(len(values))
    for channel in channels:
        kind, column, present = kinds[channel], columns[channel], ~np.isnan(values[:, channel])
        ballots: list[Floats | None] = []
        if kind == WANDERING:
            votes += jump_votes(column)
            column = np.diff(column, prepend=column[0])
        elif kind == CATEGORICAL:
            ballots.append(cell_votes((column % MOST_SHARES).astype(np.int64), present, gap, size))
        else:
            ballots.append(cell_votes(to_cells(column, fit_edges(column), 0.0), present, gap, size))
        if kind != CATEGORICAL:
            if np.count_nonzero(present) >= LEAST_PRESENT * len(present):
                ballots.append(memory_votes(column, gap, size))
            ballots += [pair_votes(scores[channel], scores[k], gap, size) for k in numeric if k != channel]
        for ballot in (ballot * present for ballot in ballots if ballot is not None):
            votes += trust(ballot, gap, size) * ballot
    return votes


def median_start(votes: Floats, low: int, high: int, gap: int, size: int) -> int:
    """The posterior median of the first new observation, from `low` to `high`."""
    rows = np.arange(low, high + 1)
    distances = np.maximum(np.maximum(gap - rows, rows - gap - size), 0)
    against = votes[rows].cumsum() - votes[rows] + PULL * distances / size
    shares = np.exp(against.min() - against).cumsum()
    return low + int(shares.searchsorted(shares[-1] / 2))


def trust(votes: Floats, gap: int, size: int) -> float:
    """The factor, at most 1, that makes these votes true log-likelihood ratios: gain / long-run variance."""
    run = max(1, size // 4)
    gain = spread = 0.0
    for side, sign in ((votes[:gap], -1), (votes[gap + size :], 1)):
        if (runs := len(side) // run) < 2:
            return 1.0
        parts = side[: runs * run].reshape(runs, run).sum(axis=1)
        total = float(parts.sum())
        gain += sign * total / (runs * run)
        spread += max(float(parts @ parts) - total * total / runs, 0.0) / ((runs - 1) * run) / 2
    return min(1.0, max(gain, 0.0) / (spread + 1e-12))


def cell_votes(cells: NDArray[np.int64], present: NDArray[np.bool_], gap: int, size: int) -> Floats | None:
    """log P(cell | after) − log P(cell | before), from smoothed counts, if the counts plainly differ."""
    sides = slice(gap), slice(gap + size, None)
    counts = np.array([np.bincount(cells[side][present[side]], minlength=CELLS + 1) for side in sides])
    sizes, totals = counts.sum(axis=1, keepdims=True), counts.sum(axis=0)
    if not sizes.all():
        return None
    seen, expected = counts[counts > 0], (sizes * totals / sizes.sum())[counts > 0]
    if 2 * seen @ np.log(seen / expected) <= PLAIN_CELLS * np.count_nonzero(totals):
        return None
    before, after = np.log(counts / sizes + 0.5 / sizes.min())
    votes: Floats = (after - before)[cells]
    return votes


@kernel
def autoregression(centred: Floats) -> tuple[Floats, float]:
    """The weights of lags 1, 2, … by Levinson's recursion, as many as AIC asks, and the error's variance."""
    count = len(centred)
    longest = min(LONGEST_MEMORY, count // VALUES_A_LAG)
    covariances, weights = zeros(longest + 1), zeros((longest + 1, longest + 1))  # weights[p] uses p lags
    error = variance = lagged_product(centred, 0) / count
    order = 0
    for p in range(1, longest + 1 if error > 0 else 0):
        reflection = covariances[p] = lagged_product(centred, p) / count
        for k in range(1, p):
            reflection -= weights[p - 1, k] * covariances[p - k]
        weights[p, p] = reflection = reflection / error
        for k in range(1, p):
            weights[p, k] = weights[p - 1, k] - reflection * weights[p - 1, p - k]
        error *= max(1 - reflection * reflection, 1e-6)
        if count * math.log(variance / error) > 2 * (p - order):
            order, variance = p, error
    return weights[order, 1 : order + 1], variance


def surprises(column: Floats, count: int) -> Floats:
    """−log density of each value under an autoregression fitted to the first `count`."""
    low, high = inner_range(column[:count].copy(), count)
    margin = 2 * (high - low) if high > low else np.inf
    own = column[:count].clip(low - margin, high + margin) - low
    mean = own.sum() / count
    weights, variance = autoregression(own - mean)
    misses = np.convolve(column - low - mean, np.concatenate(([1.0], -weights)))[: len(column)]
    deviation = math.sqrt(variance) + 1e-150
    result: Floats = (np.minimum(np.abs(misses), 1e3 * deviation) / deviation) ** 2 / 2 + math.log(deviation)
    return result


def memory_votes(column: Floats, gap: int, size: int) -> Floats:
    """The log-likelihood ratio of the two sides' autoregressions.

    The later side's runs backward in time, so that neither reads across the change.
    """
    after = surprises(column[::-1], len(column) - gap - size)[::-1]
    return (surprises(column, gap) - after).clip(-LOUDEST, LOUDEST)


def jump_votes(column: Floats) -> Floats:
    """Votes whose running sum favours, by its log-likelihood under heavy tails, the largest increment."""
    steps = np.abs(np.diff(column, prepend=column[0]))
    usual = inner_range(steps.copy(), len(steps))[1] + 1e-150
    oddness = ((steps / usual - JUMP) * LOUDEST).clip(0.0, 1e3)
    return -np.diff(oddness, append=0.0)


@kernel
def side_scores(column: Floats, split: int) -> Floats:
    """The values as normal scores, within ±3, each side by its own inner range."""
    scores, spare = zeros(len(column)), zeros(len(column))
    for start, stop in ((0, split), (split, len(column))):
        for t in range(start, stop):
            spare[t - start] = column[t]
        low, high = inner_range(spare, stop - start)
        for t in range(start, stop if high > low else start):
            scores[t] = min(max(INNER_WIDTH * ((column[t] - low) / (high - low) - 0.5), -3.0), 3.0)
    return scores


def pair_votes(x: Floats, y: Floats, gap: int, size: int) -> Floats | None:
    """The log-likelihood ratio of the two sides' correlations of scores, if they plainly differ."""
    cross, power = x * y, (x * x + y * y) / 2
    before, after = (
        min(max(float(cross[side].sum() / (power[side].sum() + 1e-12)), -0.98), 0.98)
        for side in (slice(gap), slice(gap + size, None))
    )
    if (before - after) ** 2 < PLAIN_PAIR**2 * (1 / gap + 1 / (len(x) - gap - size)):
        return None
    old, new = ((rho * cross - power) / (1 - rho**2) - math.log(1 - rho**2) / 2 for rho in (before, after))
    return (new - old).clip(-LOUDEST, LOUDEST)
