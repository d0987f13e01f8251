"""Predicts each channel from the others, by ridge regression on their covariance in healthy running.

Channels are taken in groups of GROUP, so that the cost grows with their number and not its square. A matrix
has a row for each channel, and a column for each member of its group. A channel that has departed predicts
nothing, so that its fault is not seen in the others.
"""

from __future__ import annotations

import math

import numpy as np

from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_kernel, inner_summing_kernel, kernel
from clubchapo.kernels.primitives import zeros
from clubchapo.watch.records import COLUMNS, HIGH, LOW, Records, State
from clubchapo.watch.signals import relate
from clubchapo.watch.tuning import LEVEL, VALUE

COVARIANCE, WEIGHTS = 0, 1
APART, COUNTED, PREDICTED = range(3)  # a channel's role
GROUP = 64
RIDGE = 0.04  # added to the diagonal of the correlations, besides channels / observations
MEMORY = 8000.0
FIRST_FIT, FIT_GROWTH, LONGEST_UNFITTED = 48.0, 1.25, 512.0  # observations
PRESENT = 0.8  # of the observations, a channel must be in
WELL = 1.3  # a prediction must cut the variance by this factor to be worth a chart


@kernel
def residuals(
    state: State, channels: Records, layers: Records, matrices: Floats, scratch: Floats, index: int
) -> None:
    """Gives each channel its residual, and learns from the observation if no channel is out."""
    calm, columns = True, len(channels) - COLUMNS
    if state.related >= state.fit_due:
        _refit(state, channels, layers, matrices, index)
    for column in range(columns):
        channel, home = channels[column + COLUMNS], layers[0, column + COLUMNS]
        deviation = 0.0
        if channel.role != APART:
            if home.age:
                calm = False
            elif channel.reading != channel.reading:
                return
            if channel.reading == channel.reading:
                reach = 2 * (home.edges[HIGH, LEVEL] + home.edges[LOW, LEVEL]) + channel.quantum
                deviation = min(max(channel.reading - channel.mean, -reach), reach)
        scratch[column] = deviation
    for column in range(columns):
        residual = np.nan
        if channels[column + COLUMNS].role == PREDICTED:
            residual = weighed(matrices[WEIGHTS], scratch, column)
        relate(channels[column + COLUMNS], residual)
    if calm:
        state.related += 1
        weight = 1 / min(state.related, MEMORY)
        accumulate(matrices[COVARIANCE], scratch, weight)
        for column in range(columns):
            channels[column + COLUMNS].mean += weight * scratch[column]


def partner(matrices: Floats, column: int) -> int:
    """The column that has been most closely correlated with one."""
    first, covariance = column - column % GROUP, matrices[COVARIANCE]
    lower = np.tril(covariance[first : first + GROUP, : len(covariance) - first])
    with np.errstate(all="ignore"):
        closeness = np.nan_to_num(
            np.abs(lower[column - first] + lower[:, column - first]) / np.sqrt(lower.diagonal())
        )
    closeness[column - first] = -1
    return first + int(closeness.argmax())


@kernel
def _refit(state: State, channels: Records, layers: Records, matrices: Floats, index: int) -> None:
    predicts, gains = zeros(len(channels) - COLUMNS), zeros(len(channels) - COLUMNS)
    for column in range(len(gains)):
        channel, home = channels[column + COLUMNS], layers[0, column + COLUMNS]
        usual = channel.came >= PRESENT * (index - channel.first) and home.gain[HIGH, VALUE] > 0
        if not usual or channel.role == APART:
            _leave_out(matrices[COVARIANCE], column)
            channel.mean = home.centre[LEVEL]
        channel.role = COUNTED if usual else APART
        variance = matrices[COVARIANCE, column, column % GROUP]
        gains[column] = usual and variance > max(1e-22 * channel.mean**2.0, 1e-280)
        predicts[column] = gains[column] and not home.age
    if state.related >= FIRST_FIT + min(len(gains), GROUP):
        fit(matrices[COVARIANCE], min(state.related, MEMORY), predicts, gains, matrices[WEIGHTS])
        for column in range(len(gains)):
            if gains[column] > WELL:
                channels[column + COLUMNS].role = PREDICTED
    state.fit_due = min(FIT_GROWTH * state.related + 1, state.related + LONGEST_UNFITTED)


@inner_kernel
def _leave_out(covariance: Floats, row: int) -> None:
    first = row - row % GROUP
    for other in range(first, min(first + GROUP, len(covariance))):
        covariance[row, other - first] = covariance[other, row - first] = 0.0


@inner_summing_kernel
def accumulate(covariance: Floats, deviations: Floats, weight: float) -> None:
    """covariance += weight · (deviations · deviationsᵀ − covariance), within each group."""
    for row in range(len(covariance)):
        first = row - row % GROUP
        own, others, line = weight * deviations[row], deviations[first : first + GROUP], covariance[row]
        for column in range(row - first + 1):
            line[column] = (1 - weight) * line[column] + own * others[column]


@inner_summing_kernel
def weighed(weights: Floats, deviations: Floats, row: int) -> float:
    """A row of the weights times the deviations of its group."""
    first = row - row % GROUP
    others, line, total = deviations[first : first + GROUP], weights[row], 0.0
    for column in range(len(others)):
        total += line[column] * others[column]
    return total


@kernel
def fit(covariance: Floats, count: float, predicts: Floats, gains: Floats, weights: Floats) -> None:
    """weights[i] · deviations = channel i's error, when the others that `predicts` predict it, over its size.

    Channels whose `gains` are nil are left out. The others' become the factor by which the variance is cut.
    """
    for first in range(0, len(covariance), GROUP):
        size = min(GROUP, len(covariance) - first)
        scales, matrix, diagonal = zeros(size), zeros((size, size)), 1 + RIDGE + size / count
        for i in range(size):
            scales[i] = 1 / math.sqrt(covariance[first + i, i]) if gains[first + i] else 0.0
            for j in range(i):
                matrix[i, j] = matrix[j, i] = min(
                    max(covariance[first + i, j] * scales[i] * scales[j], -1), 1
                )
            matrix[i, i] = diagonal
        for k in range(size):
            if predicts[first + k]:
                sweep(matrix, k)
        for i in range(size):
            inside, own = predicts[first + i] > 0, max(matrix[i, i], RIDGE)
            gains[first + i] = diagonal * (own if inside else 1 / own) * (scales[i] > 0)
            for j in range(size):
                weight = matrix[i, j] * predicts[first + j] if inside or i != j else 1.0
                weights[first + i, j] = weight * scales[j] / math.sqrt(own)


@inner_summing_kernel
def sweep(matrix: Floats, k: int) -> None:
    """One pivot of Gauss and Jordan's inversion in place.

    After a set of pivots, their block is inverted. Each other row has minus its regression on them, and on
    the diagonal, the variance that is left.
    """
    pivot, scale = matrix[k], 1 / max(matrix[k, k], RIDGE)
    pivot[k] = 1.0
    for j in range(len(pivot)):
        pivot[j] *= scale
    for i in range(len(matrix)):
        if i != k:
            line, factor = matrix[i], matrix[i, k]
            line[k] = 0.0
            for j in range(len(line)):
                line[j] -= factor * pivot[j]
