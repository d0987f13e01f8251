"""The test for a break in a level or its slope, by the likelihood of structural time series models.

A segment is level + noise. The level is constant, a line, a random walk or a smooth curve, and the noise
is white or autoregressive. A segment's deviance is that of whichever model suits it best, so a split gains
only what no steady trend, wander or slow cycle explains.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.splits.lines import Line, slope_test
from clubchapo.calibrated.tables.adjusted import binned, in_noise_units, without_outliers
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import kernel, lane_kernel
from clubchapo.kernels.primitives import zeros

# What each addition to a constant in white noise adds to the deviance, as in AIC. These are about the most
# that still leave short lines and walks in one piece; any less, and a plain step in 20 values passes for one.
SLOPE_COST, MEMORY_COST, WALK_COST, DRIFT_COST, CURVE_COST = 7.0, 8.0, 9.0, 3.0, 15.0


def _models() -> Floats:
    """A column for each model, the constant first. Its rows are named below."""
    models: list[tuple[float, ...]] = []
    for sloped in (0, 1):
        for memory in (0, 0.4, 0.7, 0.9):
            models.append((memory, 1, 0, 0, sloped, sloped * SLOPE_COST + (memory > 0) * MEMORY_COST))
        for walk in (0.02, 0.15, 0.5, 1):
            models.append((0, 1 - walk, walk, 0, sloped, WALK_COST + sloped * DRIFT_COST))
    models += [(0, 1, 0, 10.0**power, 1, CURVE_COST) for power in range(-7, 0)]
    return np.array([*models, (0, 0, 1, 0.5, 1, CURVE_COST)]).T.copy()


MODELS = _models()
COUNT = MODELS.shape[1]
# The noise's autocorrelation, the variances of the shocks to noise, level and slope, and 1 if it has a slope.
MEMORY, NOISE, WALK, CURVE, SLOPED, COST = range(6)
# Where each part of the filters' state starts: three means, their covariances, Σ innovation² / variance, and
# the product of those variances.
L, S, N, LL, LS, LN, SS, SN, NN, SQUARES, PRODUCT = range(0, 11 * COUNT, COUNT)
DIFFUSE = 1e8  # the variance of an unknown level or slope
# A segment has its own variance, which starts from this many values' worth of the series' noise and is at
# least this share of it. Otherwise a few equal values would be a perfect segment.
PRIOR_VALUES, LEAST_VARIANCE = 2.0, 0.05
# The columns of `fit`: the least deviance, that of the constant, and the level where the values stop.
DEVIANCE, FLAT, END, END_VARIANCE = range(4)
FEWEST_VALUES = 3
ZOOM = 8  # a break is placed among bins this many times finer, until they are observations
JOINED = 6.0  # the most that two sides gain by meeting, which places a bend far better than two free lines


@lane_kernel
def filter_step(state: Floats, value: float, weight: float) -> None:
    """Every model's Kalman filter takes in a value, or with no `weight` none, and predicts the next."""
    for m in range(COUNT):
        level, slope = state[LL + m] + state[LN + m], state[LS + m] + state[SN + m]
        noise, memory = state[LN + m] + state[NN + m], MODELS[MEMORY, m]
        gain, error = weight / (level + noise), value - state[L + m] - state[N + m]
        state[SQUARES + m] += error * error * gain
        state[PRODUCT + m] *= weight * (level + noise) + (1 - weight)
        state[S + m] += slope * error * gain
        state[L + m] += level * error * gain + state[S + m]
        state[N + m] = memory * (state[N + m] + noise * error * gain)
        ls, ss = state[LS + m] - level * slope * gain, state[SS + m] - slope * slope * gain
        sn = state[SN + m] - slope * noise * gain
        state[LL + m] += 2 * ls + ss - level * level * gain + MODELS[WALK, m]
        state[LN + m] = memory * (state[LN + m] - level * noise * gain + sn)
        state[NN + m] = memory * memory * (state[NN + m] - noise * noise * gain) + MODELS[NOISE, m]
        state[LS + m], state[SS + m], state[SN + m] = ls + ss, ss + MODELS[CURVE, m], memory * sn


@kernel
def fit(values: Floats, stops: NDArray[np.int64], whole: int) -> Floats:
    """For each of the ascending `stops`, the best model of values[:stop], which are in units of their noise.

    With n values present, innovations e of variance f, and the slope's variance p (1 if there is none), let
    v = Σ e² / f · (p · Π f / n) ^ (1 / n). The deviance is log n + the model's cost +
    (n + PRIOR_VALUES) · log((v + PRIOR_VALUES) / (n − 1 + PRIOR_VALUES) + LEAST_VARIANCE). The parts of a
    `whole` tend to need the same model, so they share a third of its cost.
    """
    state, logs, fits = zeros(PRODUCT + COUNT), zeros(COUNT), zeros((len(stops), 4))
    for m in range(COUNT):
        state[LL + m], state[SS + m] = DIFFUSE, DIFFUSE * MODELS[SLOPED, m]
        state[NN + m] = MODELS[NOISE, m] / (1 - MODELS[MEMORY, m] ** 2.0)
        state[PRODUCT + m] = 1 / (DIFFUSE * max(state[SS + m], 1.0))
    t, count, origin = 0, 0, 0.0
    for k in range(len(stops)):
        while t < stops[k]:
            if values[t] == values[t]:
                origin, count = origin if count else values[t], count + 1
                filter_step(state, values[t] - origin, 1.0)
            elif count:
                filter_step(state, 0.0, 0.0)
            t += 1
            for m in range(0 if t % 32 else COUNT):  # before the product overflows
                logs[m], state[PRODUCT + m] = logs[m] + math.log(state[PRODUCT + m]), 1.0
        fits[k, DEVIANCE] = fits[k, FLAT] = np.inf
        for m in range(0 if count < FEWEST_VALUES else COUNT):
            product = state[PRODUCT + m] * (state[SS + m] if MODELS[SLOPED, m] else 1.0) / count
            squares = state[SQUARES + m] * math.exp((logs[m] + math.log(product)) / count)
            variance = (squares + PRIOR_VALUES) / (count - 1 + PRIOR_VALUES) + LEAST_VARIANCE
            deviance = (count + PRIOR_VALUES) * math.log(variance) + MODELS[COST, m] * (2 + t / whole) / 3
            deviance += math.log(count)
            if m == 0:
                fits[k, FLAT] = deviance
            if deviance < fits[k, DEVIANCE]:
                fits[k, DEVIANCE] = deviance
                fits[k, END] = origin + state[L + m] - state[S + m] / 2
                fits[k, END_VARIANCE] = state[LL + m] * (state[SQUARES + m] + 1) / count
    return fits


def allowed(fits: Floats, lengths: NDArray[np.int64], flat_under: int) -> Floats:
    """The deviances, given that a segment shorter than `flat_under` must be a constant."""
    return np.where(lengths < flat_under, fits[..., FLAT], fits[..., DEVIANCE])


class Break(NamedTuple):
    """The first row after a split, and the deviance that the split saves."""

    row: int
    gain: float


def best_break(values: Floats, first: int, last: int, flat_under: int = 0, skip: int = 0) -> Break:
    """The posterior median of a break from row `first` to `last`. `skip` rows from it on are left out."""
    rows = np.arange(first, last + 1)
    forward = fit(values, np.append(rows, len(values)), len(values))
    whole, before = forward[-1, DEVIANCE], forward[:-1]
    after = fit(values[::-1].copy(), len(values) - skip - rows[::-1], len(values))[::-1]
    deviances = allowed(before, rows, flat_under) + allowed(after, len(values) - rows, flat_under)
    if not np.isfinite(deviances).any():
        return Break((first + last) // 2, 0.0)
    gaps = (before[:, END] - after[:, END]) ** 2 / (before[:, END_VARIANCE] + after[:, END_VARIANCE] + 1e-12)
    against = deviances + np.minimum(gaps, JOINED)
    shares = np.exp((against.min() - against) / 2).cumsum()
    at = int(shares.searchsorted(shares[-1] / 2))
    if at and not skip and np.isnan(values[first + at - 1]):  # an outlier at a step is its overshoot
        at -= 1
    return Break(first + at, float(whole - deviances.min()))


def place_break(values: Floats, row: int, size: int) -> int:
    """The observation at which a break lies, given that it is in or beside the bin of `size` from `row`."""
    while size > 1:
        finer = -(-size // ZOOM)
        start = max(0, row - 2 * ZOOM * size)
        bins = binned(values[start : row + 2 * ZOOM * size], finer)
        first, last = (
            max(row - size - start, 0) // finer,
            min((row + 2 * size - start) // finer, len(bins) - 1),
        )
        if np.count_nonzero(~np.isnan(bins)) <= 2 * FEWEST_VALUES:
            return row + size // 2
        found = best_break(in_noise_units(without_outliers(bins)), first, last, skip=int(finer > 1))
        row, size = start + found.row * finer, finer
    return row


def bend_test(levels: Floats, first: int, last: int) -> tuple[float, int]:
    """The z-score of a change of slope inside one of blocks `first` to `last`, and that block.

    It is the lesser of the evidence for a break and that for a difference between the two sides' slopes.
    """
    if np.count_nonzero(~np.isnan(levels)) <= 2 * FEWEST_VALUES:
        return 0.0, first
    levels = in_noise_units(without_outliers(levels))
    block, gain = best_break(levels, first, last, skip=1)
    sides = Line.through(levels[:block]), Line.through(levels[block + 1 :])
    return min(math.sqrt(max(gain, 0.0)), slope_test(*sides)), block
