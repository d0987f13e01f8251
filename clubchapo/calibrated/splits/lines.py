"""Compares two stretches of a channel by their least-squares lines."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from clubchapo.calibrated.tables.channels import HUGE, ROUNDING
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_kernel

PERSISTENT = 0.7  # residuals this autocorrelated may be wander, whose mean says nothing
PLAIN_SLOPE = 3.0  # standard errors
LARGEST_SCORE = 40.0  # for lines with no noise


@inner_kernel
def fit_line(values: Floats) -> tuple[int, float, float, float, float, float]:
    """The fields of `Line`, by least squares of the values that are present on their rows."""
    count, centre, mean, largest = 0, 0.0, 0.0, 0.0
    for t in range(len(values)):
        if values[t] == values[t]:
            value = min(max(values[t], -HUGE), HUGE)
            count, centre, mean, largest = count + 1, centre + t, mean + value, max(largest, abs(value))
    if count < 3:
        return 1, 0.0, 0.0, 1.0, math.inf, 0.0
    centre, mean = centre / count, mean / count
    spread = slope = echo = previous = 0.0
    for t in range(len(values)):
        if values[t] == values[t]:
            spread += (t - centre) ** 2.0
            slope += (t - centre) * (min(max(values[t], -HUGE), HUGE) - mean)
    slope, squares = slope / spread, count * (1e2 * ROUNDING * largest) ** 2.0 + 1e-300
    for t in range(len(values)):
        if values[t] == values[t]:
            rest = min(max(values[t], -HUGE), HUGE) - mean - slope * (t - centre)
            squares, echo, previous = squares + rest * rest, echo + rest * previous, rest
    return count, mean, slope, spread / count, squares / (count - 2), max(echo / squares, 0.0)


class Line(NamedTuple):
    """A line through `size` values. `spread` is their rows' variance, `noise` that of the residuals."""

    size: int
    mean: float
    slope: float
    spread: float
    noise: float
    autocorrelation: float

    @classmethod
    def through(cls, values: Floats) -> Line:
        return cls(*fit_line(np.ascontiguousarray(values)))

    @property
    def mean_variance(self) -> float:
        """Allowing for first-order autocorrelation."""
        return self.noise / self.size * (1 + self.autocorrelation) / (1 - self.autocorrelation)

    @property
    def slope_variance(self) -> float:
        return self.mean_variance / self.spread

    @property
    def level_variance(self) -> float:
        """That of the mean or, if the values climb or wander, of the values themselves."""
        level = self.autocorrelation < PERSISTENT and self.slope**2 < PLAIN_SLOPE**2 * self.slope_variance
        return self.mean_variance if level else self.noise + self.slope**2 * self.spread


def effect_size(a: Line, b: Line) -> float:
    """The variance that the two lines explain, each side counting alike, over the noisier side's noise."""
    explained = (a.mean - b.mean) ** 2 / 4 + (a.slope**2 * a.spread + b.slope**2 * b.spread) / 2
    return explained / max(a.noise, b.noise)


def slope_test(a: Line, b: Line) -> float:
    """The z-score of the difference in slope."""
    return min(abs(a.slope - b.slope) / math.sqrt(a.slope_variance + b.slope_variance), LARGEST_SCORE)


def line_test(one: Floats, other: Floats) -> float:
    """The z-score of the difference in slope or in level, whichever is larger."""
    a, b = Line.through(one), Line.through(other)
    level = abs(a.mean - b.mean) / math.sqrt(a.level_variance + b.level_variance)
    return max(slope_test(a, b), min(level, LARGEST_SCORE))


def spread_test(one: Floats, other: Floats) -> float:
    """The rank-sum z-score of the distances from each side's median. It needs uncorrelated values."""
    a, b = (np.sort(np.abs(side - np.median(side))) for side in (x[~np.isnan(x)] for x in (one, other)))
    pairs, wins = len(a) * len(b), float((b.searchsorted(a, "left") + b.searchsorted(a, "right")).sum()) / 2
    return abs(wins - pairs / 2) / math.sqrt(pairs * (len(a) + len(b) + 1) / 12)
