"""The test for a single number a block, weighed against the number's own wander.

Between changes a summary is taken as a random walk plus noise, in unknown shares. A Kalman filter on
each side gives the level at the boundary. A step counts only as far as no share of wander that the
two sides allow would explain it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.scale import SIDE
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_kernel, kernel
from clubchapo.kernels.primitives import zeros

MOST_BLOCKS = 256
# The walk's share of the variance a block: from none, through wander that only a long stretch shows, to all.
WALKS = np.array([0.0, 0.002, 0.008, 0.03, 0.1, 0.3, 0.6, 1.0])
# How much a poor fit counts against a share of wander. At 1 this is the likelihood-ratio test, which
# cannot tell any step in a short stretch from a lively walk; more says that most feeds do not wander.
DOUBT = 4.0
WANDER_FIT = 4.0  # the gain in deviance at which wander is taken as shown
WHITE_FREEDOM = 16  # degrees of freedom that uncorrelated observations within blocks add to the noise
LARGEST_RATIO = 1e12  # for a step between two constants


def _filter_tables() -> Floats:
    """[walk, k] → after k + 1 blocks: the level's variance, 1 / the innovation's variance, Σ log of those."""
    tables = np.zeros((len(WALKS), MOST_BLOCKS, 3))
    noise = 1 - WALKS
    tables[:, 0, 0] = noise
    for k in range(1, MOST_BLOCKS):
        prior = tables[:, k - 1, 0] + WALKS
        total = prior + noise
        tables[:, k] = np.column_stack(
            [prior * noise / total, 1 / total, tables[:, k - 1, 2] + np.log(total)]
        )
    return tables


FILTER = _filter_tables()
VARIANCE, PRECISION, DETERMINANT = 0, 1, 2


@kernel
def run_filter(series: Floats, count: int, backward: bool) -> Floats:
    """[0 or 1, k, walk]: the level after the first (or last) k + 1 values, and their squared innovations."""
    states = zeros((2, count, len(WALKS)))
    for k in range(1, count):
        value = series[count - 1 - k] - series[count - 1] if backward else series[k] - series[0]
        for walk in range(len(WALKS)):
            surprise = value - states[0, k - 1, walk]
            weighed = surprise * FILTER[walk, k, PRECISION]
            states[0, k, walk] = value - weighed * (1 - WALKS[walk])
            states[1, k, walk] = states[1, k - 1, walk] + surprise * weighed
    return states


@inner_kernel
def wander_of(states: Floats, last: int) -> float:
    """The variance that a block adds by wander, in values filtered up to `last`, or 0 if none is shown."""
    wander, best = (
        0.0,
        last * math.log(states[1, last, 0] + 1e-300) + FILTER[0, last, DETERMINANT] - WANDER_FIT,
    )
    for walk in range(1, len(WALKS)):
        deviance = last * math.log(states[1, last, walk] + 1e-300) + FILTER[walk, last, DETERMINANT]
        if deviance < best:
            wander, best = WALKS[walk] * states[1, last, walk] / last, deviance
    return wander


@kernel
def weigh_step(
    forward: Floats,
    backward: Floats,
    left: int,
    right: int,
    offset: float,
    floor: float,
    white: bool,
) -> float:
    """The z-score of the step between the first `left` and the last `right` values.

    `offset` is the last value less the first. The step's variance is the largest of three: with the
    sides' noise pooled, with each side's own, and `floor`.
    """
    a, b = left - 1, right - 1
    deviances, scores = zeros(len(WALKS)), zeros(len(WALKS))
    best = np.inf
    for walk in range(len(WALKS)):
        squares = forward[1, a, walk] + backward[1, b, walk]
        determinant = FILTER[walk, a, DETERMINANT] + FILTER[walk, b, DETERMINANT]
        deviances[walk] = (a + b) * math.log(squares + 1e-300) + determinant
        best = min(best, deviances[walk])
        before, after = FILTER[walk, a, VARIANCE] + WALKS[walk], FILTER[walk, b, VARIANCE] + WALKS[walk]
        pooled = squares / (a + b) * (before + after)
        own = forward[1, a, walk] / a * before + backward[1, b, walk] / b * after
        step = (offset + backward[0, b, walk] - forward[0, a, walk]) ** 2.0
        ratio = min(step / (max(pooled, own, floor) + 1e-300), LARGEST_RATIO)
        freedom = a + b + (WHITE_FREEDOM if white else 0)
        scores[walk] = (freedom - 0.5) * math.log1p(ratio / freedom)  # Student's t², as a normal z²
    least = np.inf
    for walk in range(len(WALKS)):
        least = min(least, scores[walk] + DOUBT * (deviances[walk] - best))
    return math.sqrt(least)


@kernel
def level_test(
    summary: Floats, noise: Floats, first: int, last: int, white: bool, apart: float
) -> tuple[float, int]:
    """The best z-score of a step inside one of blocks `first` to `last`, and that block.

    The block itself is left out, and so are those where the summary is NaN. With `apart`, the two sides
    lie that many blocks from each other, and the wander that the first shows is allowed for.
    """
    series, floors = zeros(len(summary)), zeros(len(summary) + 1)
    earlier = zeros(len(summary) + 1, np.int64)
    count = 0
    for block in range(len(summary)):
        if summary[block] == summary[block]:
            series[count] = summary[block]
            floors[count + 1] = floors[count] + noise[block]
            count += 1
        earlier[block + 1] = count
    if count < 4:
        return 0.0, first
    forward, backward = run_filter(series, count, False), run_filter(series, count, True)
    offset = series[count - 1] - series[0]
    least = max(2, min(SIDE, first, len(summary) - 1 - last))
    best, where, tried = 0.0, first, -1
    for walk in range(len(WALKS)):
        block, largest = -1, 0.0
        for gap in range(first, last + 1):
            a, b = earlier[gap] - 1, count - earlier[gap + 1] - 1
            if min(a, b) + 1 >= least:
                spread = FILTER[walk, a, VARIANCE] + FILTER[walk, b, VARIANCE] + 2 * WALKS[walk]
                squares = forward[1, a, walk] + backward[1, b, walk]
                step = (offset + backward[0, b, walk] - forward[0, a, walk]) ** 2.0
                size = step / (spread * squares + step / LARGEST_RATIO + 1e-300)
                if size > largest:
                    block, largest = gap, size
        if block < 0 or block == tried:
            continue
        tried, left, right = block, earlier[block], count - earlier[block + 1]
        floor = floors[left] / left**2.0 + (floors[count] - floors[count - right]) / right**2.0
        floor += wander_of(forward, left - 1) * apart * (1 + apart / left) if apart > 0 else 0.0
        score = weigh_step(forward, backward, left, right, offset, floor, white)
        if score > best:
            best, where = score, block
    return best, where


@kernel
def level_tests(
    summaries: Floats, noise: Floats, first: int, last: int, white: bool, apart: float
) -> tuple[Floats, NDArray[np.int64]]:
    """The score and the block of each row's `level_test`."""
    scores, blocks = zeros(len(summaries)), zeros(len(summaries), np.int64)
    for row in range(len(summaries)):
        scores[row], blocks[row] = level_test(summaries[row], noise[row], first, last, white, apart)
    return scores, blocks


def wanders(summary: Floats) -> bool:
    """Whether a summary that has no step in it shows wander."""
    series = summary[~np.isnan(summary)]
    return len(series) > SIDE and wander_of(run_filter(series, len(series), False), len(series) - 1) > 0
