"""What `segment` examines: a series in order of time, without its copies, and with counters as rates.

What is a copy, what is late and what is a counter is decided by the kernels that a tracker uses.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clubchapo.cleaning.clock import CLOCK, COPY, LATE, new_clock, tick
from clubchapo.cleaning.values import (
    COUNTER,
    FEWEST_RISES,
    GAUGE,
    NAMED_COUNTER,
    UNDECIDED,
    clean,
    new_cleaner,
)
from clubchapo.errors import SettingsError
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import kernel
from clubchapo.kernels.primitives import zeros
from clubchapo.results import Signal
from clubchapo.settings import Settings

# A series this short that only rises, on an even clock, is as likely a population as a counter. The
# trend models see a change in its rate either way, so it is left as it is.
LONGEST_TREND = 1024
UNEVEN = 2.0  # times the median step
RATE_DIGITS = 5  # further ones hold the rounding errors of large totals and times


@dataclass(frozen=True)
class Watched:
    """`rows` are the indices in the input that are not copies. The `counters` hold rates."""

    signal: Signal
    rows: NDArray[np.int64]
    counters: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def watch(signal: Signal, settings: Settings) -> Watched:
    """`paper` takes a series as it comes."""
    for name in settings.counters:
        if name in signal.categories:
            raise SettingsError(f"{name!r} is named in counters, but it holds categories")
    count, values, times = len(signal.values), signal.values, signal.times
    if settings.method == "paper":
        return Watched(signal, np.arange(count))
    rows, notes = np.arange(count), []
    if times is not None and (times <= np.fmax.accumulate(np.append(-np.inf, times[:-1]))).any():
        order = _in_order(times) if LATE in _arrivals(values, times) else rows
        copies = _arrivals(values[order], times[order]) == COPY
        if (order != rows).any():
            notes.append("late readings are examined in order of time")
        if copies.any():
            notes.append(f"exact copies are no evidence: {copies.sum():,} of {count:,} observations")
        order = order[~copies]
        values, times, rows = values[order], times[order], np.sort(order)
    counters: list[str] = []
    for column, name in enumerate(signal.channels):
        if name in (*signal.categories, *settings.gauges):
            continue
        if name in settings.counters or _is_total(values[:, column], times):
            values = values if counters else values.copy()
            values[:, column] = _rounded(_read(values[:, column], times, NAMED_COUNTER)[0])
            counters.append(name)
            notes.append(f"{name!r} is a counter, so it is watched by its rate")
    return Watched(replace(signal, values=values, times=times), rows, tuple(counters), tuple(notes))


def _arrivals(values: Floats, times: Floats) -> Floats:
    reach = Settings().resolved().window
    return arrivals(new_clock(CLOCK), np.ascontiguousarray(values), np.ascontiguousarray(times), reach)


@kernel
def arrivals(clocks: NDArray[Any], values: Floats, times: Floats, reach: int) -> Floats:
    """What kind of observation each row is, by its time."""
    kinds = zeros(len(times))
    for row in range(len(times)):
        if times[row] == times[row]:
            kinds[row] = tick(clocks[0], values, times, max(0, row - reach), row, len(times) / 2)
    return kinds


def _read(values: Floats, times: Floats | None, nature: int) -> tuple[Floats, int]:
    """A channel's readings, and its nature in the end."""
    cleaners = new_cleaner(nature).reshape(1)
    places = np.arange(len(values), dtype=np.float64) if times is None else np.ascontiguousarray(times)
    return readings(cleaners, np.ascontiguousarray(values), places), int(cleaners["nature"][0])


@kernel
def readings(cleaners: NDArray[Any], values: Floats, places: Floats) -> Floats:
    cleaner, found = cleaners[0], zeros(len(values))
    for row in range(len(values)):
        found[row] = clean(cleaner, values[row], places[row], True) if values[row] == values[row] else np.nan
        if cleaner.doubt:
            cleaner.nature, cleaner.doubt = GAUGE if cleaner.nature == COUNTER else COUNTER, False
    return found


def _in_order(times: Floats) -> NDArray[np.int64]:
    """The rows by time, up to the latest. Times that never catch up again are of a clock that was wrong."""
    stop = len(times) - int(np.nanargmax(times[::-1]))
    known = np.where(np.isnan(times), np.fmax.accumulate(np.nan_to_num(times, nan=-np.inf)), times)
    return np.concatenate((np.argsort(known[:stop], kind="stable"), np.arange(stop, len(times))))


def _is_total(values: Floats, times: Floats | None) -> bool:
    present = values[~np.isnan(values)]
    if FEWEST_RISES * np.count_nonzero(present[1:] < present[:-1]) >= len(present):  # which spares the kernel
        return False
    if _read(values, times, UNDECIDED)[1] != COUNTER:
        return False
    steps = np.diff([] if times is None else times[~np.isnan(times)])
    uneven = len(steps) > 0 and steps.max() > UNEVEN * np.median(steps)
    return bool(len(values) > LONGEST_TREND or (present[1:] < present[:-1]).any() or uneven)


def _rounded(values: Floats) -> Floats:
    usual = float(np.median(moving)) if len(moving := values[values > 0]) else 1.0
    with np.errstate(over="ignore"):
        return np.round(values / usual, RATE_DIGITS) * usual
