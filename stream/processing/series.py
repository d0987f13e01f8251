"""One series: what is known of it asleep or awake, its tracker, and the observations that wait for it."""

from __future__ import annotations

import math
from array import array
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from typing import Any, TypeAlias

import numpy as np
from msgspec import Struct

from clubchapo import (
    ChangePoint,
    Incident,
    News,
    Progress,
    RegimeEvent,
    Settings,
    Severity,
    Tracker,
    progress,
)
from stream.decode.readings import LARGEST_EXACT, SOLE_CHANNEL, Cell, Readings
from stream.processing.channels import LONGEST_CATEGORY, Kinds
from stream.state.items import State

__all__ = ["NO_OUTLOOK", "SOLE_NUMBER", "Cells", "Series", "State", "blank_tracker", "cells_of", "shared"]

Cells: TypeAlias = "list[Any] | array[float]"

SOLE_NUMBER: Kinds = {SOLE_CHANNEL: "number"}
URGENCY: dict[State, int] = {"abnormal": 2, "blind": 4, "quarantined": 5, "watching": 6, "warming": 7}
CRITICAL_URGENCY, STALE_URGENCY, SILENCED_URGENCY = 0, 1, 3
NO_OUTLOOK = (2**24, -math.inf, math.inf)  # more steps than can wait, yet a number that is quick to multiply


class Series(Struct, eq=False, gc=False):
    """There may be millions, so it is small and the garbage collector does not follow it.

    Attributes:
        seen: When the latest observation arrived, by the clock.
        examined: When the latest rerun was.
        kinds: Its channels. The dict is shared with other series.
        plain: The same, or None while each new observation needs looking at first.
        awake: Its tracker, unless it sleeps, and `progress`, how far that had got when it last ran.
        waiting: Observations that are checked but not examined: each one's time, then its cells.
            A call to a tracker costs as much as dozens of observations, and waking one as hundreds.
            They are packed while all are numbers, since scattered floats slow every allocation down.
        outlook: What its tracker said of the observations after those it last examined.
        unexamined: Whether observations may have come since the latest rerun.
        critical: Whether one of its open incidents is.
        confirmed: The ids of its open change points that have been confirmed.
        fault: Why the series is quarantined, if it is.
        outdated: How its stored settings differ from the configured ones, if they do.
        wanted: Settings that it is to take when it is next examined.
        planned: The start and the end of each silence that has yet to begin, in order.
        part_of: The series that an earlier release split it off from, which now gets its messages.
        silence_lapses: When a stale series' silence ends by the clock, as no observation will end it.
    """

    name: str
    partition: int
    seen: float
    examined: float
    kinds: Kinds
    plain: Kinds | None = None
    awake: Tracker | None = None
    progress: Progress | None = None
    waiting: Cells | None = None
    outlook: tuple[int, float, float] = NO_OUTLOOK
    unexamined: bool = False
    state: State = "warming"
    critical: bool = False
    confirmed: tuple[int, ...] = ()
    fault: str | None = None
    outdated: str | None = None
    part_of: str | None = None
    stale: bool = False
    silenced_until: float | None = None
    silence_lapses: float | None = None
    wanted: Settings | None = None
    planned: tuple[tuple[float, float], ...] = ()

    @property
    def tracker(self) -> Tracker:
        if self.awake is None:
            raise LookupError(f"series {self.name!r} is asleep; settle it first")
        return self.awake

    @property
    def asleep(self) -> bool:
        return self.awake is None

    @property
    def severity(self) -> Severity | None:
        """That of its worst open incident."""
        if self.state != "abnormal":
            return None
        return "critical" if self.critical else "warning"

    @property
    def urgency(self) -> int:
        """Lower for series that a person should see sooner."""
        if self.state != "abnormal" and not self.stale:
            return URGENCY[self.state]
        if self.silenced_until is not None:
            return SILENCED_URGENCY
        if self.severity == "critical":
            return CRITICAL_URGENCY
        return STALE_URGENCY if self.stale else URGENCY[self.state]

    def set_kinds(self, kinds: Kinds) -> None:
        """Only while nothing waits, or with the same channels as before."""
        self.kinds = shared(kinds)
        special = self.fault or self.stale or self.planned or self.silenced_until is not None
        self.plain = None if special else self.kinds

    def cells(self, readings: Readings) -> list[Any]:
        """Readings that conform to the series' kinds, laid out to wait."""
        stride = len(self.kinds) + 1
        cells: list[Any] = [None] * (stride * readings.count)
        if readings.times:
            cells[::stride] = readings.times
        for position, channel in enumerate(self.kinds, 1):
            if column := readings.columns.get(channel):
                cells[position::stride] = column
        return cells

    def examine(self, cells: Cells, scores: Any = None) -> Sequence[News]:
        """Gives waiting observations to the tracker, as one table if they are all numbers."""
        tracker, kinds, stride = self.tracker, self.kinds, len(self.kinds) + 1
        numeric = type(cells) is array or set(kinds.values()) == {"number"}
        numeric = numeric and tracker.channels == tuple(kinds)
        timeless = cells[0] is None and set(cells[::stride]) == {None}
        if numeric:
            table = np.array(cells, np.float64).reshape(-1, stride)
            tracker.update(table[:, 1:], None if timeless else table[:, 0], scores=scores)
            return tracker.news
        columns: dict[str, Any] = {
            channel: cells[at::stride] if kind == "text" else np.array(cells[at::stride], np.float64)
            for at, (channel, kind) in enumerate(kinds.items(), 1)
        }
        tracker.update(columns, None if timeless else np.array(cells[::stride], np.float64), scores=scores)
        return tracker.news

    def present_state(self, events: Sequence[News]) -> State:
        """The state after the tracker's latest events. An open incident matters more than blindness."""
        regime = next((event for event in reversed(events) if isinstance(event, RegimeEvent)), None)
        label = regime.label if regime else self.tracker.status().label
        if label == "abnormal":
            return "abnormal"
        return "blind" if progress(self.tracker).blind else "warming" if label is None else "watching"

    def follow(self, events: Sequence[News]) -> list[ChangePoint]:
        """Keeps up with the tracker's events, and returns those that first confirm a change."""
        confirmations = []
        for event in events:
            if not isinstance(event, ChangePoint):
                continue
            if event.status != "confirmed":
                self.confirmed = tuple(number for number in self.confirmed if number != event.id)
            elif event.id not in self.confirmed:
                self.confirmed += (event.id,)
                confirmations.append(event)
        return confirmations


@lru_cache(maxsize=256)
def structural_difference(old: Settings, new: Settings) -> str | None:
    """In words, the settings that differ and cannot be changed in a running tracker."""
    changeable = new.changeable()
    pairs = ((name, value, getattr(new, name)) for name, value in vars(old).items() if name not in changeable)
    return ", ".join(f"{name} {value} (now {now})" for name, value, now in pairs if value != now) or None


def any_critical(incidents: Iterable[Incident]) -> bool:
    return any(one.end is None and one.severity == "critical" for one in incidents)


@cache
def blank_tracker() -> Tracker:
    """Stands in for the tracker of a series that has none to show. It is only read."""
    return Tracker()


def cells_of(time: float | None, row: dict[str, Cell], kinds: Kinds) -> list[Any] | None:
    """One observation laid out to wait, if it has every channel and needs no conforming."""
    if len(row) != len(kinds):
        return None
    cells: list[Any] = [time]
    for channel, kind in kinds.items():
        cell = row.get(channel)
        if type(cell) is float or (type(cell) is int and -LARGEST_EXACT < cell < LARGEST_EXACT):
            if kind != "number":
                return None
        elif type(cell) is not str or len(cell) > LONGEST_CATEGORY or kind != "text":
            return None
        cells.append(cell)
    return cells


def shared(kinds: Kinds) -> Kinds:
    """The same dict for series with the same channels."""
    return SOLE_NUMBER if kinds == SOLE_NUMBER else _shared(tuple(kinds.items()))


@lru_cache(maxsize=1024)
def _shared(items: tuple[tuple[str, Any], ...]) -> Kinds:
    return dict(items)
