"""Checks on the values of a stored state. Each returns its value or raises ValueError."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clubchapo.inputs.columns import EARLIEST, LATEST


def require(holds: bool, what: str) -> None:
    if not holds:
        raise ValueError(f"{what} do not fit")


def whole(value: Any, low: int = 0, high: int = 2**62) -> int:
    if type(value) is not int or not low <= value <= high:
        raise ValueError(f"{value!r:.40} is not a whole number from {low} to {high}")
    return value


def number(value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{value!r:.40} is not a finite number")
    return float(value)


def moment(value: Any) -> float | None:
    """None, or a time that an event can carry."""
    require(value is None or EARLIEST <= number(value) <= LATEST, "the times")
    return None if value is None else float(value)


def text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{value!r:.40} is not text")
    return value


def array(value: Any, *shape: int | range) -> NDArray[np.float64]:
    """An array of doubles whose every dimension has that length, or one in that range."""
    if not isinstance(value, np.ndarray) or value.dtype != np.float64 or value.ndim != len(shape):
        raise ValueError(f"an array of {len(shape)} dimensions is missing")
    allowed = [range(size, size + 1) if isinstance(size, int) else size for size in shape]
    require(
        all(size in sizes for size, sizes in zip(value.shape, allowed, strict=True)), "an array's dimensions"
    )
    return value
