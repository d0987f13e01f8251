"""A channel's level, adjusted for the trend models: averaged in bins, with no season and no outliers."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from clubchapo.calibrated.tables.channels import HUGE, ROUNDING, select
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import kernel
from clubchapo.kernels.primitives import zeros

LONGEST_OUTLIER = 4  # values in a row
OUTLYING = 4.0  # standard deviations from the running median
NEARBY = 10  # differences on each side give the local noise
NOISIEST = 16.0  # times the usual noise: a neighbourhood that seems noisier still is a cluster of outliers
# Of the absolute differences between independent standard normal values:
MEDIAN_DIFFERENCE, UPPER_QUARTILE_DIFFERENCE = 0.954, 1.627
LONGEST_SEASON = 60  # covers months, weeks and hours; longer cycles are left to the smooth models
FEWEST_CYCLES = 5
SEASON_CYCLES = 7  # a season is the median of this many, so that it can grow with the level
SEASONAL_STRENGTH = 0.5  # the share of the detrended variance that a season must explain


def binned(values: Floats, size: int) -> Floats:
    """The means of the values present in whole bins, less their outliers. An empty bin is NaN."""
    if size == 1:
        return values.clip(-HUGE, HUGE)
    return bin_means(np.ascontiguousarray(values), size)


@kernel
def bin_means(values: Floats, size: int) -> Floats:
    """Each bin's mean, leaving out what is missing and, from four values up, its least and greatest."""
    means = zeros(len(values) // size)
    for k in range(len(means)):
        low, high, count, total = np.inf, -np.inf, 0, 0.0
        for t in range(k * size, (k + 1) * size):
            if values[t] == values[t]:
                value = min(max(values[t], -HUGE), HUGE)
                count += 1
                if count > 2:  # whichever of the three is the middle one joins the sum
                    total += min(max(value, low), high)
                low, high = min(low, value), max(high, value)
        means[k] = total / (count - 2) if count > 3 else (total + low + high) / max(count, 2)
    return means


@kernel
def running_median(values: Floats, half: int) -> Floats:
    """The median of the 2 · half + 1 values round each, or of the first or last so many."""
    width = min(2 * half + 1, len(values))
    medians, ordered = zeros(len(values)), zeros(width)
    for t in range(len(values)):
        at = min(t, width - 1)
        if (
            t >= width
        ):  # the value that enters takes the place of the one that leaves, and is moved into order
            while at > 0 and ordered[at] != values[t - width]:
                at -= 1
            while at < width - 1 and ordered[at + 1] < values[t]:
                ordered[at], at = ordered[at + 1], at + 1
        while at > 0 and ordered[at - 1] > values[t]:
            ordered[at], at = ordered[at - 1], at - 1
        ordered[at] = values[t]
        if t >= width - 1:
            for k in range(t - half if t >= width else 0, t - half + 1 if t + 1 < len(values) else t + 1):
                medians[k] = ordered[width // 2]
    return medians


@kernel
def present_values(values: Floats) -> Floats:
    """The values that are not NaN."""
    present, count = zeros(len(values)), 0
    for value in values:
        present[count] = value
        count += value == value
    return present[:count]


@kernel
def without_outliers(values: Floats) -> Floats:
    """Hampel's filter: NaN in place of values far from the running median, which steps and ramps are not."""
    present, kept = present_values(values), zeros(len(values))
    count = len(present)
    if count <= 2 * LONGEST_OUTLIER:
        return values
    differences = zeros(count)
    for k in range(count):
        differences[k] = abs(present[k] - present[abs(k - 1)])
    nearby, medians = running_median(differences, NEARBY), running_median(present, LONGEST_OUTLIER)
    usual = select(differences, 0, count, count * 3 // 4) / UPPER_QUARTILE_DIFFERENCE
    k = outliers = 0
    for t in range(len(values)):
        kept[t] = values[t]
        if values[t] == values[t]:
            noise = min(max(nearby[k] / MEDIAN_DIFFERENCE, usual), NOISIEST * usual)
            if abs(values[t] - medians[k]) > OUTLYING * noise:
                kept[t], outliers = np.nan, outliers + 1
            k += 1
    return kept if 2 * outliers < count else values  # a majority are not outliers


def filled(values: Floats) -> Floats:
    """Gaps bridged by lines. At least one value must be present."""
    (rows,) = np.nonzero(~np.isnan(values))
    bridged: Floats = np.interp(np.arange(len(values)), rows, values[rows])
    return bridged


@kernel
def detrended(values: Floats, period: int) -> Floats:
    """[cycle, phase]: each value less the centred mean of one period, in the whole cycles that have one."""
    half, cycles = period // 2, (len(values) - period) // period
    rest, total = zeros((cycles, period)), 0.0
    for t in range(period):
        total += values[t]
    for t in range(cycles * period):
        step = values[t + period] - values[t]
        rest[t // period, t % period] = values[t + half] - (total + (1 - period % 2) * step / 2) / period
        total += step
    return rest


def without_season(values: Floats) -> Floats:
    """Classical decomposition, with the period that BIC picks, if that season is strong."""
    count, complete = len(values), filled(values)
    complete -= complete[0]
    best, period = 0.0, 0
    for trial in range(2, min(count // FEWEST_CYCLES, LONGEST_SEASON) + 1):
        rest = detrended(complete, trial)
        total, means = float(np.vdot(rest, rest)), rest.sum(axis=0) / len(rest)
        left = (1 - len(rest) * float(means @ means) / (total + 1e-300)) * len(rest) / (len(rest) - 1)
        criterion = count * math.log(max(left, 1e-9)) + trial * math.log(count)
        if left < 1 - SEASONAL_STRENGTH and criterion < best and _is_centred(means):
            best, period = criterion, trial
    if not period:
        return values
    rest = detrended(complete, period)
    cycles = min(SEASON_CYCLES, len(rest))
    seasons = np.median(sliding_window_view(rest, cycles, axis=0), axis=2)
    seasons -= seasons.mean(axis=1, keepdims=True)
    cycle, phase = np.divmod(np.arange(count) - period // 2, period)
    adjusted: Floats = values - seasons[(cycle - cycles // 2).clip(0, len(seasons) - 1), phase]
    return adjusted


def _is_centred(season: Floats) -> bool:
    """A curved trend leaves the same remainder at every phase, which is no season."""
    return bool(season.mean() ** 2 < season.var())


@kernel
def in_noise_units(values: Floats) -> Floats:
    """Less the first value, over the standard deviation that the differences show, steps aside.

    At least two values must be present.
    """
    present, scaled = present_values(values), zeros(len(values))
    count, low, high, squares = len(present) - 1, present[0], present[0], 0.0
    gaps = zeros(count)
    for k in range(count):
        gaps[k], low, high = present[k + 1] - present[k], min(low, present[k + 1]), max(high, present[k + 1])
    middle = select(gaps, 0, count, count // 2)
    for k in range(count):
        gaps[k] = abs(gaps[k] - middle)
    largest = 2 * select(gaps, 0, count, count * 9 // 10)
    for gap in gaps:
        squares += min(gap, largest) ** 2.0
    least = 1e-6 * (high - low) + 1e2 * ROUNDING * abs(present[0])  # for a series with no noise
    unit = max(math.sqrt(squares / (2 * count)), least)
    for t in range(len(values)):
        scaled[t] = (values[t] - present[0]) / (unit if unit > 0 else 1.0)
    return scaled
