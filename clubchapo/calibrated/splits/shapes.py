"""The test for tables with many cells, worked wholly from the inner products between blocks.

Under no change, the step between two sides' mean tables is one more draw of the noise that the slow
cosines within each side show. Each of these vectors is first regressed on all the others, which
removes the directions that vary anyway, such as the phase of a cycle; what is left of the step is then
compared with what is left of the cosines.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.algebra import LANES, eliminate, products, put_cosine, row_sum
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_kernel, inner_summing_kernel, kernel, summing_kernel
from clubchapo.kernels.primitives import zeros

RIDGE = 0.1  # of a block's noise: keeps the regression from trusting directions that it has barely seen
SLOW = 2  # blocks: cosines with a half-wave at least this long measure the noise
LEAST_NOISE = 1e-3  # of a block's squared length, for sides that repeat exactly
# The noise's independent directions are counted from products between cosines. A few products can all be
# small by chance, so this much of one between two parallel vectors is added to them.
CAUTION = 0.15


@inner_kernel
def normal_score(ratio: float, upper: float, lower: float) -> float:
    """The z-score of an F ratio with those degrees of freedom, by Paulson's cube-root approximation."""
    a, b, root = 2 / (9 * upper), 2 / (9 * lower), max(ratio, 0.0) ** (1 / 3)
    return float(((1 - b) * root - (1 - a)) / math.sqrt(a + b * root * root))


@summing_kernel
def centred(gram: NDArray[np.int32], slots: NDArray[np.int64]) -> Floats:
    """The inner products of those blocks, each less their mean and scaled to unit length.

    The scaling keeps one odd block from outweighing the others.
    """
    count = len(slots)
    result, means, scales = zeros((count, count)), zeros(count), zeros(count)
    mean = 0.0
    for i in range(count):
        row = np.uint64(slots[i])
        for j in range(count):
            result[i, j] = gram[row, np.uint64(slots[j])]
        means[i] = row_sum(result, i, 0, count) / count
        mean += means[i] / count
    for i in range(count):
        scales[i] = 1 / math.sqrt(max(result[i, i] - 2 * means[i] + mean, 0.0) + 1.0)
    for i in range(count):
        shift, scale = means[i] - mean, scales[i]
        for j in range(count):
            result[i, j] = (result[i, j] - shift - means[j]) * scale * scales[j]
    return result


@inner_summing_kernel
def scatter(gram: Floats, start: int, stop: int) -> float:
    """The sum of squared distances of blocks `start` to `stop` from their mean."""
    total = trace = 0.0
    for i in range(start, stop):
        trace += gram[i, i]
        total += row_sum(gram, i, start, stop)
    return trace - total / (stop - start)


@kernel
def bordered(gram: Floats, ridge: float, rows: int, columns: int) -> Floats:
    """gram + ridge · I and a column of ones, among zeros that add that many rows and columns or more."""
    count = len(gram)
    matrix = zeros((count + rows, -(-(count + columns) // LANES) * LANES))
    for i in range(count):
        for j in range(count):
            matrix[i, j] = gram[i, j]
        matrix[i, i] += ridge
        matrix[i, count] = 1.0
    return matrix


@kernel
def shape_test(gram: Floats, split: int) -> float:
    """The z-score of a change after the first `split` blocks."""
    count = len(gram)
    rest = count - split
    left, right = max(1, split // SLOW - 1), max(1, rest // SLOW - 1)
    cosines, first = left + right, count + 2
    noise = (scatter(gram, 0, split) + scatter(gram, split, count)) / (count - 2)
    ridge = RIDGE * max(noise, LEAST_NOISE)
    matrix = bordered(gram, ridge, 2 + cosines, 2 + cosines)
    for k in range(count):
        matrix[k, count + 1] = math.sqrt(split * rest / count) * (1 / split if k < split else -1 / rest)
    for k in range(left):
        put_cosine(matrix, first + k, 0, split, k + 1)
    for k in range(right):
        put_cosine(matrix, first + left + k, split, rest, k + 1)
    # With P = (gram + ridge)⁻¹, what regression leaves of the unit contrast v is 1 / vᵀPv − ridge.
    # Elimination leaves −vᵀPv on the diagonal: the step's given the mean, and the cosines' given both.
    eliminate(matrix, first)
    step = -1 / matrix[count + 1, count + 1] - ridge
    before = after = cross = 0.0
    for i in range(first, len(matrix)):
        energy = max(-1 / matrix[i, i] - ridge, LEAST_NOISE * RIDGE)
        before, after = before + energy * (i < first + left), after + energy * (i >= first + left)
        for j in range(first, i):
            cross += (matrix[j, i] / (matrix[i, i] * matrix[j, j])) ** 2.0
    pooled = (before + after) / cosines
    # A short side that is noisy in itself, such as a burst, is held to its own noise, as in Welch's test.
    noise = max(pooled, (before / left * rest + after / right * split) / count)
    directions = max(1.0, (cosines * (cosines - 1) / 2 + CAUTION) / (cross / pooled**2.0 + CAUTION))
    return normal_score(step / noise, directions, directions * cosines)


@kernel
def best_split(gram: Floats, first: int, last: int) -> int:
    """The split from `first` to `last` whose step is largest after the regression."""
    count = len(gram)
    matrix = bordered(gram, RIDGE, 1, 2 + last - first)
    for split in range(first, last + 1):
        for k in range(split):
            matrix[k, count + 1 + split - first] = 1.0
    eliminate(matrix, count + 1)
    best, largest = first, 0.0
    for split in range(first, last + 1):
        length = 0.0
        for k in range(count + 1):
            length += matrix[k, count + 1 + split - first] ** 2.0 / matrix[k, k]
        if split * (count - split) / length > largest:
            best, largest = split, split * (count - split) / length
    return best


def whitened(gram: Floats, slow: int) -> Floats:
    """The inner products of unit-length blocks, less what cosines of a half-wave under `slow` explain."""
    count = len(gram)
    fast = _cosines(count, max(1, count // slow))
    waves = fast.shape[1]
    loadings = products(gram, fast)
    inner = products(fast, loadings)
    inner.flat[:: waves + 1] += RIDGE * max(inner.trace() / waves, LEAST_NOISE)
    matrix = np.zeros((waves + count, waves + count))
    matrix[:waves, :waves], matrix[:waves, waves:], matrix[waves:, waves:] = inner, loadings.T, gram
    eliminate(matrix, waves)
    return unit_corner(matrix, waves)


@kernel
def _cosines(count: int, lowest: int) -> Floats:
    """A column for each number of half-waves from `lowest` up."""
    columns = zeros((count, count - lowest))
    for column in range(count - lowest):
        put_cosine(columns, column, 0, count, lowest + column)
    return columns


@kernel
def unit_corner(upper: Floats, start: int) -> Floats:
    """The symmetric matrix with that upper triangle from row `start` on, scaled to a unit diagonal."""
    count = len(upper) - start
    result, scales = zeros((count, count)), zeros(count)
    for i in range(count):
        scales[i] = 1 / math.sqrt(max(upper[start + i, start + i], 0.0) + 1e-9)
        for j in range(i + 1):
            result[i, j] = result[j, i] = upper[start + j, start + i] * scales[i] * scales[j]
    return result


@inner_kernel
def straddler(gram: Floats, start: int, split: int, stop: int) -> int:
    """Of the two blocks beside a split, the one more like the other side, which likelier holds the change."""
    lean = 0.0
    for j in range(start, stop):
        share = 1 / (split - start) if j < split else 1 / (stop - split)
        means = row_sum(gram, j, start, split) / (split - start) + row_sum(gram, j, split, stop) / (
            stop - split
        )
        beside = gram[j, split - 1] + gram[j, split] if j != split and j != split - 1 else 0.0
        lean += (-share if j < split else share) * (beside - means + gram[j, j] * share)
    return split - 1 if lean > 0 else split
