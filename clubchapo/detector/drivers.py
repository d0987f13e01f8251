"""Judges a channel given its drivers, by a local linear model.

The drivers' space is divided among cells by farthest-point clustering. Each cell fits a plane to the healthy
values in it, by a Kalman filter with Huber's weights, and learns their scatter about that. The channel's
reading is then its standardised residual, and the rest of the detector treats that like any other.

A channel's model is a matrix. Row 0 has its totals, and each further row is a cell: its figures, and then its
centre, its coefficients and their covariance. The last row is room to work in.
"""

from __future__ import annotations

import math

import numpy as np

from clubchapo.cleaning.values import TEXT
from clubchapo.detector.limits import ROUNDING, TINY
from clubchapo.detector.state import DRIVER, MISSING, Channel, Records, Series, Tuned
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inlined_kernel, inner_kernel
from clubchapo.parameters import CELL_MEMORY, COMPRESSION, FINEST_CELL, HUBER, LEAST_SCATTER

CELLS = 32
COUNT, SCATTER, SIZE, RADIUS = range(4)  # a row's figures; a cell has the first two
FIGURES = 4
OTHER_CATEGORY = 1e-3  # the deviation of a driver that holds text, so that no cell spans two categories
DEVIATION = 1.25  # of a normal variable, over its mean distance from its mean


def model_shape(drivers: int) -> tuple[int, int]:
    return CELLS + 2, FIGURES + drivers + (drivers + 1) * (drivers + 2)


@inner_kernel
def residual(
    p: Tuned, series: Series, channels: Records, channel: Channel, model: Floats, calm: bool
) -> float:
    """The reading for a channel's value, or NaN while too little is known. Only a `calm` channel learns.

    A value near nothing, where plainly more is expected, always reads as −`spike`.
    """
    totals, terms, d, y = model[0], model[CELLS + 1], series.drivers, channel.value
    learning = _gather(channels, terms, y, d) and calm and series.learning
    if terms[0] != terms[0]:
        return np.nan
    if learning:
        _total(p, channels, totals, terms, d)
    if totals[COUNT] < p.delay:
        return np.nan
    row, away = _nearest(model, terms[1:], 0, d)
    if not row or (learning and away > max(totals[RADIUS], FINEST_CELL)):
        row = _add_cell(model, terms, row, y, d)
    cell, gain = model[row], terms[d + 2 :]
    expected, doubt = _predict(cell, terms, gain, d)
    scatter = math.hypot(cell[SCATTER], LEAST_SCATTER * totals[SCATTER]) + ROUNDING * abs(expected) + TINY
    channel.expected, channel.scale = expected, math.sqrt(max(doubt, 0.0) + scatter * scatter)
    if abs(y) < p.nil * expected and expected > p.plain * channel.scale and not channel.angle:
        return float(-p.spike)
    z = (y - expected) / channel.scale
    if learning:
        _learn(cell, totals, gain, min(max(z, -HUBER), HUBER), channel.scale, scatter, d)
    return COMPRESSION * math.asinh(z / COMPRESSION)


@inlined_kernel
def in_units(channel: Channel, reading: float) -> float:
    """The value that a reading stands for, given the drivers as they are now."""
    return float(channel.expected + channel.scale * COMPRESSION * math.sinh(reading / COMPRESSION))


@inlined_kernel
def _gather(channels: Records, terms: Floats, y: float, d: int) -> bool:
    """terms = 1 (or NaN if a driver has had no value), the drivers, y. Says whether they all still come."""
    k, coming, terms[0], terms[d + 1] = 1, True, 1.0, y
    for number in range(len(channels)):
        driver = channels[number]
        if driver.role == DRIVER:
            terms[k], terms[0] = driver.value, terms[0] if driver.value == driver.value else np.nan
            k, coming = k + 1, coming and driver.regime != MISSING
    return coming


@inlined_kernel
def _total(p: Tuned, channels: Records, totals: Floats, terms: Floats, d: int) -> None:
    """Keeps the means of the drivers and of the channel, and after them, their mean distances from those."""
    totals[COUNT] += 1
    rate, means, spreads = 1 / min(totals[COUNT], p.memory), totals[FIGURES:], totals[FIGURES + d + 1 :]
    for k in range(d + 1):
        most = p.spike * spreads[k] if spreads[k] and totals[COUNT] > p.delay else np.inf
        away = min(max(terms[k + 1] - means[k], -most), most)
        means[k] += rate * away
        spreads[k] += rate * ((1 - rate) * abs(away) - spreads[k])
    k = 0
    for number in range(len(channels)):
        if channels[number].role == DRIVER:
            spreads[k] = OTHER_CATEGORY if channels[number].cleaner.nature == TEXT else spreads[k]
            k += 1


@inlined_kernel
def _deviation(totals: Floats, k: int, d: int) -> float:
    return float(DEVIATION * totals[FIGURES + d + 1 + k] + ROUNDING * abs(totals[FIGURES + k]) + ROUNDING)


@inner_kernel
def _nearest(model: Floats, point: Floats, but: int, d: int) -> tuple[int, float]:
    """The row of the cell that is nearest to a point, or 0, and how many deviations away it is."""
    best, least = 0, np.inf
    for row in range(1, min(int(model[0, SIZE]), CELLS) + 1):
        square = 0.0
        for k in range(d):
            square += ((point[k] - model[row, FIGURES + k]) / _deviation(model[0], k, d)) ** 2.0
        if row != but and (square < least or not best):
            best, least = row, square
    return best, math.sqrt(least)


@inner_kernel
def _add_cell(model: Floats, terms: Floats, near: int, y: float, d: int) -> int:
    """A cell at the drivers' present values. It begins with its neighbour's plane, and doubts that.

    In a full model it replaces the less used of the two closest cells, and all cells grow.
    """
    totals, row = model[0], max(int(model[0, SIZE]), 0) + 1
    if row > CELLS:
        row, least = CELLS, np.inf
        for one in range(1, CELLS + 1):
            other, away = _nearest(model, model[one, FIGURES:], one, d)
            if away < least and model[one, COUNT] <= model[other, COUNT]:
                row, least = one, away
        totals[RADIUS] = least
    totals[SIZE] = max(totals[SIZE], row)
    cell, source, spread = model[row], model[near], _deviation(totals, d, d)
    level, square = source[FIGURES + d] if near else y, 0.0
    for k in range(d):
        move = terms[k + 1] - source[FIGURES + k] if near else 0.0
        slope = source[FIGURES + d + 1 + k] if near else 0.0
        level, square = level + slope * move, square + (move / _deviation(totals, k, d)) ** 2.0
        cell[FIGURES + k], cell[FIGURES + d + 1 + k] = terms[k + 1], slope
    cell[FIGURES + d], cell[COUNT], cell[SCATTER] = level, 0.0, source[SCATTER] if near else spread
    covariance = cell[FIGURES + 2 * d + 1 :]
    for k in range(len(covariance)):
        covariance[k] = 0.0
    covariance[0] = min(square, HUBER**2.0) * spread**2.0 + cell[SCATTER] ** 2.0
    for k in range(d):
        covariance[(k + 1) * (d + 2)] = (spread / _deviation(totals, k, d)) ** 2.0
    return row


@inlined_kernel
def _predict(cell: Floats, terms: Floats, gain: Floats, d: int) -> tuple[float, float]:
    """With h = (1, drivers − centre): coefficients · h, and hᵀ · covariance · h. gain = covariance · h."""
    covariance, expected, doubt = cell[FIGURES + 2 * d + 1 :], 0.0, 0.0
    for k in range(d):
        terms[k + 1] -= cell[FIGURES + k]
    for i in range(d + 1):
        gain[i] = 0.0
        for j in range(d + 1):
            gain[i] += covariance[i * (d + 1) + j] * terms[j]
        expected, doubt = expected + cell[FIGURES + d + i] * terms[i], doubt + gain[i] * terms[i]
    return expected, doubt


@inlined_kernel
def _learn(
    cell: Floats, totals: Floats, gain: Floats, z: float, scale: float, scatter: float, d: int
) -> None:
    """One step of the filter. Its level never becomes surer than CELL_MEMORY values would make it."""
    covariance = cell[FIGURES + 2 * d + 1 :]
    for i in range(d + 1):
        cell[FIGURES + d + i] += gain[i] / scale * z
        for j in range(d + 1):
            covariance[i * (d + 1) + j] -= gain[i] / scale * gain[j] / scale
    covariance[0] = max(covariance[0], scatter * scatter / CELL_MEMORY)
    cell[COUNT] += 1
    rate = 1 / min(math.sqrt(cell[COUNT]) + 1 + cell[COUNT] / 4, CELL_MEMORY / 4)
    cell[SCATTER] += rate * (DEVIATION * abs(z) * scatter - cell[SCATTER])
    totals[SCATTER] += rate / HUBER * (cell[SCATTER] - totals[SCATTER]) / HUBER
