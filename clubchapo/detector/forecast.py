"""When a channel that drifts will reach a hard limit."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from clubchapo.inputs.window import Floats

PARTS = 4
SHORTEST = 6 * PARTS  # readings
HORIZON = 50  # times the stretch that a line was fitted to, past which it says nothing


class Forecast(NamedTuple):
    limit: float
    observations: int


def forecast(values: Floats, lowest: float, highest: float) -> Forecast | None:
    """Extends the later half of a stretch, if the median of each quarter has moved on towards a limit.

    Each move must exceed its standard error, and the last must be a quarter of the largest, so that neither
    noise nor a step that has levelled off gives a forecast.

    >>> forecast(np.linspace(50, 60, 101), -math.inf, 70)
    Forecast(limit=70, observations=100)
    """
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < SHORTEST:
        return None
    parts = rows[len(rows) % PARTS :].reshape(PARTS, -1)
    levels, places = np.median(values[parts], axis=1), parts.mean(axis=1)
    limit, way = (highest, 1) if levels[-1] > levels[0] else (lowest, -1)
    moves = way * np.diff(levels)
    error = 2 * np.median(np.abs(np.diff(values[rows]))) / math.sqrt(parts.shape[1])
    if not math.isfinite(limit) or moves.min() <= error or moves[-1] < moves.max() / PARTS:
        return None
    slope = (levels[-1] - levels[-3]) / (places[-1] - places[-3])
    ahead = (limit - levels[-1]) / slope - (len(values) - 1 - places[-1])
    return Forecast(limit, max(round(ahead), 1)) if -len(values) < ahead <= HORIZON * len(values) else None
