"""Predicts each channel from the others, by ridge regression on their covariance in healthy running.

Channels are taken in groups of GROUP, so that the cost grows with their number and not its square. A matrix
has a row for each channel, and a column for each member of its group.
"""

from __future__ import annotations

import math

from clubchapo.jit import inner_kernel, inner_summing_kernel, kernel, zeros
from clubchapo.normal.channel import (
    APART,
    COUNTED,
    CROSS,
    FIRST_JOINT,
    JOINT_KINDS,
    PREDICTED,
    PREDICTOR,
    STALE,
    VALUE,
)
from clubchapo.normal.charts.chart import HIGH, LOW, Records, clipped
from clubchapo.normal.charts.learning import forget
from clubchapo.normal.state import State
from clubchapo.window import Floats

COVARIANCE, WEIGHTS = 0, 1
GROUP = 64
RIDGE = 0.04  # added to the diagonal of the correlations, besides channels / observations
MEMORY = 8000.0
FIRST_FIT, FIT_GROWTH, LONGEST_UNFITTED = 48.0, 1.25, 512.0  # observations
JOINS, LEAVES = 0.9, 0.8  # a channel takes part by the share of the observations that it is in
# Of its clipped range: a channel whose deviation is smaller is all spikes, and predicts nothing.
LIVELY = 0.03
REACH = 8.0  # deviations, at which a predictor is clipped
WELL = 1.3  # a prediction must cut the variance by this factor to be worth a chart


@kernel
def cross_signals(
    state: State, channels: Records, charts: Records, matrices: Floats, deviations: Floats, out: Floats
) -> None:
    """Gives CROSS, and learns from the observation unless there is an alarm."""
    due = state.regressed < 0 or (state.regressed >= state.fit_due and not state.alarms)
    if due and _regroup(state, channels, charts):
        _refit(state, channels, charts, matrices)
    if not _put_deviations(channels, charts, deviations):
        return
    for column in range(len(deviations)):
        if channels[column + 1].regressed == PREDICTED:
            out[channels[column + 1].chart + CROSS] = residual(matrices[WEIGHTS], deviations, column)
    if not state.alarms:
        state.regressed += 1
        weight = 1 / min(state.regressed, MEMORY)
        accumulate(matrices[COVARIANCE], deviations, weight)
        for column in range(len(deviations)):
            channels[column + 1].centre += weight * deviations[column]


@inner_kernel
def _put_deviations(channels: Records, charts: Records, deviations: Floats) -> bool:
    """The clipped distance of each member from its centre. False if one has no value."""
    for column in range(len(deviations)):
        channel, deviation = channels[column + 1], 0.0
        if channel.regressed >= COUNTED:
            if channel.value != channel.value and not channel.dead:
                return False
            deviation = (
                0.0
                if channel.dead
                else clipped(charts[channel.chart + VALUE], channel.value) - channel.centre
            )
        if channel.regressed >= PREDICTOR:
            deviation = min(max(deviation, -channel.reach), channel.reach)
        deviations[column] = deviation
    return True


@inner_kernel
def _regroup(state: State, channels: Records, charts: Records) -> bool:
    """Decides which channels take part. True if they are the same as before; if not, all starts again."""
    same, members = state.regressed >= 0, 0
    for channel in channels[1:]:
        share = LEAVES if channel.regressed >= COUNTED else JOINS
        suited = charts[channel.chart].learned > 0 and not (channel.text or channel.ruled)
        member = suited and channel.came >= share * channel.asked and channel.absent < state.min_segment
        same &= member == (channel.regressed >= COUNTED) and channel.regressed != STALE
        channel.regressed, members = COUNTED if member else APART, members + member
    if same and members > 1:
        return True
    joint = charts[FIRST_JOINT + len(JOINT_KINDS) - 1]
    if not joint.alarm:
        forget(joint)
    for channel in channels[1:]:
        if not (channel.text or channel.alarms):
            channel.centre = charts[channel.chart + VALUE].mean
            forget(charts[channel.chart + CROSS])
    state.regressed, state.fit_due = 0, FIRST_FIT + min(members, GROUP)
    return False


@kernel
def _refit(state: State, channels: Records, charts: Records, matrices: Floats) -> None:
    gains = zeros(len(channels) - 1)
    for column in range(len(gains)):
        channel = channels[column + 1]
        level, spread = charts[channel.chart], math.sqrt(matrices[COVARIANCE, column, column % GROUP])
        least = max(LIVELY * (level.clip[HIGH] + level.clip[LOW]), 1e-11 * abs(level.mean), 1e-140)
        gains[column], channel.reach = channel.regressed == COUNTED and spread > least, REACH * spread
    fit(matrices[COVARIANCE], min(state.regressed, MEMORY), gains, matrices[WEIGHTS])
    for column in range(len(gains)):
        if gains[column]:
            channels[column + 1].regressed = PREDICTED if gains[column] > WELL else PREDICTOR
    state.fit_due = min(FIT_GROWTH * state.regressed, state.regressed + LONGEST_UNFITTED)


@inner_summing_kernel
def accumulate(covariance: Floats, deviations: Floats, weight: float) -> None:
    """covariance += weight · (deviations · deviationsᵀ − covariance), within each group."""
    for row in range(len(deviations)):
        first = row - row % GROUP
        own, others, line = weight * deviations[row], deviations[first : first + GROUP], covariance[row]
        for column in range(row - first + 1):
            line[column] = (1 - weight) * line[column] + own * others[column]


@inner_summing_kernel
def residual(weights: Floats, deviations: Floats, row: int) -> float:
    """A channel's deviation less its prediction."""
    first = row - row % GROUP
    others, line, total = deviations[first : first + GROUP], weights[row], 0.0
    for column in range(len(others)):
        total += line[column] * others[column]
    return total


@kernel
def fit(covariance: Floats, count: float, gains: Floats, weights: Floats) -> None:
    """weights[i, j] = P[i, j] / P[i, i], where P inverts the covariance with a ridge.

    Channels whose `gains` are nil are left out. The others' become the factor by which the variance is cut.
    """
    for first in range(0, len(covariance), GROUP):
        size = min(GROUP, len(covariance) - first)
        scales, matrix = zeros(size), zeros((size, size))
        for i in range(size):
            scales[i] = 1 / math.sqrt(covariance[first + i, i]) if gains[first + i] else 0.0
            for j in range(i):
                matrix[i, j] = matrix[j, i] = covariance[first + i, j] * scales[i] * scales[j]
            matrix[i, i] = 1 + RIDGE + size / count
        invert(matrix)
        for i in range(size):
            gains[first + i] = matrix[i, i] * (1 + RIDGE + size / count) * (scales[i] > 0)
            for j in range(size):
                weights[first + i, j] = (
                    matrix[i, j] / matrix[i, i] * scales[j] / scales[i] if scales[i] else 0.0
                )


@inner_summing_kernel
def invert(matrix: Floats) -> None:
    """Inverts a positive definite matrix in place, by Gauss and Jordan's elimination."""
    for k in range(len(matrix)):
        pivot, scale = matrix[k], 1 / matrix[k, k]
        pivot[k] = 1.0
        for j in range(len(pivot)):
            pivot[j] *= scale
        for i in range(len(matrix)):
            if i != k:
                line, factor = matrix[i], matrix[i, k]
                line[k] = 0.0
                for j in range(len(line)):
                    line[j] -= factor * pivot[j]
