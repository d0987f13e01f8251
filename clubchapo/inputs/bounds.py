"""The check that every call's numbers pass. On a few, NumPy's calls would cost more than the detector."""

from __future__ import annotations

import numpy as np

from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import Entry, inner_kernel

DOUBLE = np.dtype(np.float64)


def are_within(doubles: Floats, bound: float) -> bool:
    """Whether none is NaN, or farther from zero than the bound."""
    return not COUNT_BEYOND.call(doubles.ravel(), float(bound))


@inner_kernel
def count_beyond(values: Floats, bound: float) -> int:
    """Σ not |value| ≤ bound."""
    count = 0
    for t in range(len(values)):
        count += not abs(values[t]) <= bound
    return count


COUNT_BEYOND = Entry(count_beyond)
