"""Lag tables: a block's autocorrelations."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.scale import LONGEST_LAG
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import summing_kernel
from clubchapo.kernels.primitives import zeros

LAG_SCALE = 64  # an autocorrelation of 1, as a byte


@summing_kernel
def count_lags(scaled: Floats, size: int, lags: int, out: NDArray[np.int8]) -> None:
    """out[k − 1] = the block's autocorrelation at lag k, of values clipped to its inner range."""
    centred = zeros(size + lags, np.float32)
    mean = power = 0.0
    for t in range(size + lags):
        centred[t] = min(max(scaled[len(scaled) - size - lags + t], 0.0), 1.0)
        mean += centred[t]
    for t in range(size + lags):
        centred[t] -= mean / (size + lags)
        power += centred[t] ** 2.0
    sums = zeros(LONGEST_LAG, np.float32)
    for t in range(np.uint64(size)):
        value = centred[t + np.uint64(lags)]
        for k in range(np.uint64(lags)):
            sums[k] += value * centred[t + k]
    scale = LAG_SCALE * (size + lags) / (size * power) if power > 0 else 0.0
    for k in range(lags):
        out[lags - 1 - k] = max(-127, min(127, math.floor(sums[k] * scale + 0.5)))
