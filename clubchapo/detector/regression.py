"""Predicts each channel's level from the others', by ridge regression on their fading covariance.

Channels are taken in groups of GROUP, so that the cost grows with their number and not its square. A matrix
has a row for each column, with a cell for each member of its group, and then those named below.
"""

from __future__ import annotations

import math

import numpy as np

from clubchapo.detector.limits import ROUNDING, TINY
from clubchapo.detector.state import LEVELS, TICK, Records, Series, Tuned
from clubchapo.detector.windows import level
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_summing_kernel, kernel
from clubchapo.kernels.primitives import zeros

COVARIANCE, WEIGHTS = 0, 1
GROUP = 64
MEAN, CENTRE, SCALE, ERROR, DEVIATION = range(5)  # rows of `vectors`: the last four are as of the last fit
FARTHEST = 5.0  # standard deviations, beyond which a level tells the others no more
FIRST_FIT, FIT_GROWTH, LONGEST_UNFITTED = 24.0, 1.25, 128.0  # samples


@inner_summing_kernel
def predict(
    p: Tuned, series: Series, channels: Records, matrices: Floats, vectors: Floats, index: int
) -> None:
    """Gives each channel its residual, and learns from the levels of a little while ago."""
    columns, deviations, worst = len(channels) - 1, vectors[DEVIATION], 0.0
    for column in range(columns):
        away = (level(channels[column + 1], 0) - vectors[CENTRE, column]) * vectors[SCALE, column]
        deviations[column] = min(max(away, -FARTHEST), FARTHEST)
    for column in range(columns):
        channel, first, error = channels[column + 1], column - column % GROUP, 0.0
        others, line = deviations[first : first + GROUP], matrices[WEIGHTS, column]
        for other in range(len(others)):
            error += line[other] * others[other]
        channel.residual = error / vectors[SCALE, column] if vectors[ERROR, column] else np.nan
        if abs(error) * vectors[ERROR, column] > worst:
            worst, series.suspect = abs(error) * vectors[ERROR, column], column + 1
    if series.learning and index >= LEVELS and (index % (4 * TICK) == 0 or series.samples < LONGEST_UNFITTED):
        _learn(p, series, channels, matrices[COVARIANCE], vectors)


@inner_summing_kernel
def _learn(p: Tuned, series: Series, channels: Records, covariance: Floats, vectors: Floats) -> None:
    """covariance += rate · ((1 − rate) · deviations · deviationsᵀ − covariance), within each group."""
    series.samples += 1
    rate, deviations = 1 / min(series.samples, p.memory / (2 * TICK)), vectors[DEVIATION]
    for column in range(len(covariance)):
        earlier, variance = level(channels[column + 1], LEVELS - 1), covariance[column, column % GROUP]
        if series.samples == 1 or (not variance and channels[column + 1].count <= LEVELS + 4 * TICK):
            vectors[MEAN, column] = earlier
        reach = FARTHEST * math.sqrt(variance) if variance and series.samples > FIRST_FIT else np.inf
        deviations[column] = min(max(earlier - vectors[MEAN, column], -reach), reach)
        vectors[MEAN, column] += rate * deviations[column]
    for row in range(len(covariance)):
        first = row - row % GROUP
        own, others, line = rate * deviations[row], deviations[first : first + GROUP], covariance[row]
        for column in range(row - first + 1):
            line[column] = (1 - rate) * (line[column] + own * others[column])


@kernel
def refit(p: Tuned, series: Series, matrices: Floats, vectors: Floats) -> None:
    """weights[i] · standard scores = what the others leave unexplained of column i's standard score.

    ERROR is one over the usual size of that, or nil unless the others halve the column's variance.
    """
    covariance, weights = matrices[COVARIANCE], matrices[WEIGHTS]
    for first in range(0, len(covariance), GROUP):
        size = min(GROUP, len(covariance) - first)
        scales, matrix = vectors[SCALE, first:], zeros((size, size))
        diagonal = 1 + p.ridge + size / series.samples
        for i in range(size):
            deviation, vectors[CENTRE, first + i] = (
                math.sqrt(covariance[first + i, i]),
                vectors[MEAN, first + i],
            )
            scales[i] = 1 / deviation if deviation > ROUNDING * abs(vectors[MEAN, first + i]) + TINY else 0.0
            for j in range(i):
                matrix[i, j] = matrix[j, i] = min(
                    max(covariance[first + i, j] * scales[i] * scales[j], -1), 1
                )
            matrix[i, i] = diagonal
        for k in range(size):
            sweep(matrix, k, p.ridge)
        for i in range(size):
            vectors[ERROR, first + i] = math.sqrt(matrix[i, i]) if diagonal * matrix[i, i] > 2 else 0.0
            for j in range(size):
                weights[first + i, j] = matrix[i, j] / matrix[i, i]
    series.fit_due = min(FIT_GROWTH * series.samples, series.samples + LONGEST_UNFITTED)


@inner_summing_kernel
def sweep(matrix: Floats, k: int, least: float) -> None:
    """One pivot, of at `least` that size, of Gauss and Jordan's inversion in place."""
    pivot, scale = matrix[k], 1 / max(matrix[k, k], least)
    pivot[k] = 1.0
    for j in range(len(pivot)):
        pivot[j] *= scale
    for i in range(len(matrix)):
        if i != k:
            line, factor = matrix[i], matrix[i, k]
            line[k] = 0.0
            for j in range(len(line)):
                line[j] -= factor * pivot[j]
