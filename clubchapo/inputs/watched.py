"""What `segment` examines: a series in order of time, without its copies, and with counters as rates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from clubchapo.errors import SettingsError
from clubchapo.inputs.counters import is_counter, rates
from clubchapo.inputs.order import no_evidence
from clubchapo.inputs.window import Floats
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
    if times is not None and no_evidence(values, times).any():
        order = _in_order(times)
        copies = no_evidence(values[order], times[order]) & (np.diff(times[order], prepend=np.nan) == 0)
        if (order != rows).any():
            notes.append("late readings are examined in order of time")
        if copies.any():
            notes.append(f"exact copies are no evidence: {copies.sum():,} of {count:,} observations")
        order = order[~copies]
        values, times, rows = values[order], times[order], np.sort(order)
    counters = {
        name: column
        for column, name in enumerate(signal.channels)
        if name not in (*signal.categories, *settings.gauges)
        and (name in settings.counters or _is_total(values[:, column], times))
    }
    if counters:
        values = values.copy()
    for name, column in counters.items():
        values[:, column] = _rounded(rates(values[:, column], times))
        notes.append(f"{name!r} is a counter, so it is watched by its rate")
    return Watched(replace(signal, values=values, times=times), rows, tuple(counters), tuple(notes))


def _in_order(times: Floats) -> NDArray[np.int64]:
    """The rows by time, up to the latest. Times that never catch up again are of a clock that was wrong."""
    stop = len(times) - int(np.nanargmax(times[::-1]))
    known = np.where(np.isnan(times), np.fmax.accumulate(np.nan_to_num(times, nan=-np.inf)), times)
    return np.concatenate((np.argsort(known[:stop], kind="stable"), np.arange(stop, len(times))))


def _is_total(values: Floats, times: Floats | None) -> bool:
    if not is_counter(values):
        return False
    present = values[~np.isnan(values)]
    steps = np.diff([] if times is None else times[~np.isnan(times)])
    uneven = len(steps) > 0 and steps.max() > UNEVEN * np.median(steps)
    return bool(len(values) > LONGEST_TREND or (present[1:] < present[:-1]).any() or uneven)


def _rounded(values: Floats) -> Floats:
    usual = float(np.median(moving)) if len(moving := values[values > 0]) else 1.0
    with np.errstate(over="ignore"):
        return np.round(values / usual, RATE_DIGITS) * usual
