"""Maps observations to [0, 1] and cuts that into cells.

A value's *code* is a fixed-point number, so its cell of width 2^-l is the code less all but l of its
fraction bits. Whatever is not a number in [0, 1] gets a whole number: its own cell at every level.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import kernel

Integers = NDArray[np.int64]
Labels = NDArray[np.uint32]  # unsigned, which spares each look-up a test for a negative index

FRACTION_BITS = 30  # more than the cut-off for the longest segment that the settings allow
ONE = 1 << FRACTION_BITS
MISSING, BELOW, ABOVE, FIRST_CATEGORY = 1, 2, 3, 4


def cut_off(length: int) -> int:
    """The longest word and the finest level with which a stretch of this length is compared: ⌊log2⌋."""
    return max(1, length.bit_length() - 1)


@dataclass(frozen=True)
class Scale:
    """For each channel, the values that map to 0 and 1, or None if it holds categories."""

    ranges: tuple[tuple[float, float] | None, ...]

    @classmethod
    def of(cls, values: Floats, categorical: Sequence[bool]) -> Scale:
        return cls(tuple(None if text else _range(values[:, c]) for c, text in enumerate(categorical)))

    def encode(self, values: Floats) -> Integers:
        """The codes of `values`, shaped (n, channels) like them."""
        codes = np.empty(values.shape, np.int64)
        for channel, extremes in enumerate(self.ranges):
            column = values[:, channel]
            units = column + FIRST_CATEGORY if extremes is None else _units(column, *extremes)
            codes[:, channel] = np.where(np.isnan(column), MISSING, units) * ONE
        return codes


def _range(column: Floats) -> tuple[float, float]:
    low, high = float(np.fmin.reduce(column)), float(np.fmax.reduce(column))
    return (low, high) if low <= high else (0.0, 0.0)


def _units(column: Floats, low: float, high: float) -> Floats:
    """(x − low) / (high − low), with `high` itself in the last cell below 1."""
    shrink = 1.0 if np.isfinite(high - low) else 0.5
    span = high * shrink - low * shrink
    units: Floats = (np.clip(column, low, high) * shrink - low * shrink) / (span or 1.0)
    np.minimum(units, 1 - 1 / ONE, out=units)
    units[column < low] = BELOW
    units[column > high] = ABOVE
    return units


@kernel
def refine(cells: Labels, codes: Integers, level: int) -> bool:
    """Turns the cells of the level before into those of `level`. Returns False if they are the same.

    Two rows get the same cell, numbered from 0, exactly if all their channels agree to `level` fraction bits.
    Level 1 starts from zeros, and always counts as new.
    """
    changed, lowest = level == 1, FRACTION_BITS - level
    for channel in range(codes.shape[1]):
        varying = 0
        for row in range(len(cells)):
            varying |= codes[row, channel] ^ codes[0, channel]
        for bit in range(lowest, 63 if level == 1 else lowest + 1):
            if varying >> bit & 1:
                changed |= _halve(cells, codes, channel, bit)
    return changed


@kernel
def _halve(cells: Labels, codes: Integers, channel: int, bit: int) -> bool:
    """Cuts each cell by one bit of one channel. Returns whether any had rows in both halves."""
    highest = 0
    for row in range(len(cells)):
        highest = max(highest, cells[row])
    halves = np.zeros(2 * (highest + 1), np.uint32)
    for row in range(len(cells)):
        cells[row] = 2 * cells[row] + (codes[row, channel] >> bit & 1)
        halves[cells[row]] = 1
    count = 0
    for half in range(len(halves)):
        halves[half], count = count, count + halves[half]
    for row in range(len(cells)):
        cells[row] = halves[cells[row]]
    return count > highest + 1
