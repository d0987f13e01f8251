"""`scan` with its arrays given beforehand. Taking them from Python costs more than an observation does."""

from __future__ import annotations

from typing import Any

import numpy as np

from clubchapo.detector.scan import scan
from clubchapo.detector.state import CHANNEL, SERIES, TUNED
from clubchapo.kernels.jit import Entry, inner_kernel, kernel_type
from clubchapo.kernels.primitives import load, store

_ROW, _TABLE, _CUBE = np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0))
_STATES, _CHANNELS = np.empty(0, SERIES), np.empty(0, CHANNEL)
ARGUMENTS = kernel_type(
    (TUNED, _TABLE, _ROW, _TABLE, _STATES, _CHANNELS, _CUBE, _TABLE, _CUBE, _CUBE, _ROW, 0, 0, 0)
)
WORDS = 11 * len(ARGUMENTS)  # Numba describes an array in five, and two for each dimension


@inner_kernel
def bind(arguments: Any, room: Any) -> int:
    """Copies all of `scan`'s arguments but the last two into `room`, and returns its address.

    That is good for as long as the caller keeps `room` and those arrays.
    """
    return int(store(arguments, room))


@inner_kernel
def resume(address: int, start: int, stop: int) -> int:
    return scan(*load(address, ARGUMENTS) + (start, stop))  # noqa: RUF005


BIND, RESUME = Entry(bind), Entry(resume)
