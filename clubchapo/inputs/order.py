"""Copies and late readings in a whole array. `normal.clock` tells them one observation at a time."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from clubchapo.inputs.window import Floats

COARSE = 0.2  # where so many different observations share a time, equal ones are not copies
MOST_LATE = 0.6  # with more than this share behind, the times are not an order at all


def no_evidence(values: Floats, times: Floats | None) -> NDArray[np.bool_]:
    """Which rows are exact copies of the one before, or are older than an earlier one."""
    mask = np.zeros(len(values), bool)
    if times is None or len(values) < 2:
        return mask
    tied = times[1:] == times[:-1]
    same = ((values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))).all(axis=1)
    mask[1:] = tied & same & (np.mean(tied & ~same) <= COARSE)
    late = times < np.fmax.accumulate(times)
    return mask | late if late.mean() <= MOST_LATE else mask
