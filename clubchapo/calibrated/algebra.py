"""Small dense linear algebra.

The matrices have at most a few hundred rows. A threaded BLAS would spend more on waking its threads
than on the sums, and would take cores from the other series.
"""

from __future__ import annotations

import math

import numpy as np

from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_kernel, inner_summing_kernel, kernel
from clubchapo.kernels.primitives import zeros

LANES = 4  # rows that begin and end at a multiple of this run wholly in vector registers


@inner_summing_kernel
def add_rows(target: Floats, weights: Floats, rows: Floats, count: int, start: int) -> None:
    """target[j] += Σ_k weights[k] · rows[k, j] over k < count, four rows a pass, for j from `start`."""
    for k in range(0, count, 4):
        b, c, d = min(k + 1, count - 1), min(k + 2, count - 1), min(k + 3, count - 1)
        u, v, w, x = weights[k], weights[b] * (b > k), weights[c] * (c > b), weights[d] * (d > c)
        for j in range(np.uint64(start), np.uint64(len(target))):
            target[j] += u * rows[k, j] + v * rows[b, j] + w * rows[c, j] + x * rows[d, j]


@kernel
def products(a: Floats, b: Floats) -> Floats:
    """aᵀ · b."""
    result, weights = zeros((a.shape[1], b.shape[1])), zeros(len(a))
    for i in range(len(result)):
        for k in range(len(a)):
            weights[k] = a[k, i]
        add_rows(result[i], weights, b, len(a), 0)
    return result


@kernel
def eliminate(matrix: Floats, pivots: int) -> None:
    """Gaussian elimination of the first `pivots` rows of a symmetric matrix, in its upper triangle alone.

    Of [[A, B], [Bᵀ, C]], with `pivots` rows in A, it leaves C − Bᵀ · A⁻¹ · B in place of C.
    The rows that are not wanted may be left off.
    """
    weights, inverses = zeros(len(matrix)), zeros(len(matrix))
    for i in range(len(matrix)):
        for k in range(min(i, pivots)):
            weights[k] = -matrix[k, i] * inverses[k]
        add_rows(matrix[i], weights, matrix, min(i, pivots), i - i % LANES)
        inverses[i] = 1 / matrix[i, i]


@inner_summing_kernel
def row_sum(matrix: Floats, row: int, start: int, stop: int) -> float:
    """Σ matrix[row, start : stop]."""
    total = 0.0
    for j in range(np.uint64(start), np.uint64(stop)):
        total += matrix[row, j]
    return total


@inner_summing_kernel
def lagged_product(values: Floats, lag: int) -> float:
    """Σ_t values[t] · values[t + lag], for a lag within the values."""
    total = 0.0
    for t in range(np.uint64(len(values) - lag)):
        total += values[t] * values[t + np.uint64(lag)]
    return total


@inner_kernel
def put_cosine(matrix: Floats, column: int, start: int, length: int, half_waves: int) -> None:
    """Writes the unit vector √(2 / n) · cos(π · half_waves · (k + ½) / n), n = length, from row `start`."""
    step = math.pi * half_waves / length
    previous = present = math.sqrt(2 / length) * math.cos(step / 2)
    factor = 2 * math.cos(step)
    for k in range(length):
        matrix[start + k, column] = present
        previous, present = present, factor * present - previous
