"""What a raw value reads as: a gauge as it is, a counter as its rate, and a category as its surprise."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from clubchapo.calibrated.tables.channels import HUGE
from clubchapo.kernels.jit import inlined_kernel, inner_kernel

UNDECIDED, GAUGE, COUNTER, NAMED_COUNTER, TEXT = range(5)  # a channel's nature
FEWEST_VALUES, FEWEST_RISES = 24, 8  # with no fall, before a channel is taken for a counter
RESTART = 0.5  # a counter that falls under this share of its total has started again
GLITCH = 3  # readings under a counter's total that are passed over, in case it comes back
IDLE = 20  # a channel that rises in fewer than one reading of so many is no counter, unless it is named one
RESIDUE = 1e-15  # of a total
CELLS = 32  # among which a text channel's categories are shared out
SHARE_MEMORY = 4096.0  # readings
TURN = 360.0

Cleaner = Any  # a record of the type below

CLEANER = np.dtype(
    [
        ("nature", "i8"),
        ("doubt", "i8"),  # whether it has shown that it is a counter after all, or is none
        ("counted_until", "i8"),  # the count at which it was no longer taken for a counter
        ("came", "i8"),  # how many values it has had
        ("rises", "i8"),
        ("falls", "i8"),
        ("dips", "i8"),  # values in a row that were under `total`
        ("raw", "f8"),  # the last value
        ("total", "f8"),  # the last that was believed,
        ("total_at", "f8"),  # and when that came
        ("rise", "f8"),  # the first, or infinity once they have differed
        ("rate", "f8"),  # the last
        ("shares", "f8", CELLS),
    ]
)


def new_cleaner(nature: int) -> Cleaner:
    cleaner = np.zeros((), CLEANER)
    cleaner["nature"] = nature
    cleaner[["raw", "total", "total_at", "rise", "rate"]] = np.nan
    return cleaner


@inlined_kernel
def clean(cleaner: Cleaner, raw: float, at: float, calm: bool) -> float:
    """The reading, or NaN if the value is no evidence. `at` is its time, or else its index.

    Only a `calm` channel learns. One that proves to be of another nature is left in `doubt`.
    """
    cleaner.came += 1
    raw = min(max(raw, -HUGE), HUGE)
    if cleaner.nature == GAUGE:
        return raw
    if cleaner.nature == TEXT:
        return _surprise(cleaner, raw, calm)
    cleaner.rises += raw > cleaner.raw
    cleaner.falls += raw < cleaner.raw
    cleaner.raw = raw
    if cleaner.nature != UNDECIDED:
        reading = _rate(cleaner, raw, at)
        cleaner.doubt = cleaner.nature == COUNTER and calm and IDLE * cleaner.rises < cleaner.came
        return reading
    if cleaner.falls > GLITCH or raw < 0 > cleaner.total:
        cleaner.nature = GAUGE
    cleaner.total = raw
    shown = cleaner.rises >= max(FEWEST_RISES * (1 + IDLE * cleaner.falls), 2 * cleaner.came / IDLE)
    cleaner.doubt = shown and cleaner.came >= FEWEST_VALUES and calm
    return raw


@inlined_kernel
def wrapped(degrees: float, near: float) -> float:
    """The same angle, within half a turn of another."""
    return degrees - TURN * np.floor((degrees - near) / TURN + 0.5) if near == near else degrees


@inner_kernel
def _rate(cleaner: Cleaner, total: float, at: float) -> float:
    """A counter's rise for each unit of `at`.

    A fall is a glitch if the total soon comes back, and a restart if it is to under half. Any other is
    evidence like a rise, and shows a gauge. A total that always rises by the same amount numbers the
    observations, whatever their pace.
    """
    rise, elapsed = total - cleaner.total, at - cleaner.total_at
    cleaner.dips = cleaner.dips + 1 if rise < 0 else 0
    if elapsed == 0 or 0 < cleaner.dips < GLITCH:
        return np.nan
    restarted = 0 <= total < RESTART * cleaner.total
    cleaner.total, cleaner.total_at = total, at
    if restarted or not elapsed > 0 or rise != rise:
        return np.nan
    if rise < 0:
        cleaner.rises = 0
    if rise != cleaner.rise and not abs(rise - cleaner.rise) <= RESIDUE * total:
        cleaner.rise = rise if cleaner.rise != cleaner.rise else np.inf
        cleaner.rate = min(max(rise / elapsed, -HUGE), HUGE)
    return float(cleaner.rate)


@inner_kernel
def _surprise(cleaner: Cleaner, code: float, calm: bool) -> float:
    """−log of the share that a category has had."""
    cell, known = int(code) % CELLS, min(cleaner.came, SHARE_MEMORY)
    result = -math.log(cleaner.shares[cell] + 1 / known)
    if calm:
        for other in range(CELLS):
            cleaner.shares[other] += ((other == cell) - cleaner.shares[other]) / known
    return max(result, 0.0)
