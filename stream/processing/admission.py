"""Accepts a message's parts whole, or refuses them before anything has changed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from clubchapo import EARLIEST, LATEST, Settings
from stream.decode.options import Limits
from stream.decode.readings import Cell, Control, Part, Parts, Readings, Refusal, excerpt
from stream.decode.syntax import check_gaps, check_name
from stream.processing import controls
from stream.processing.channels import Kinds, conform
from stream.processing.memory import Memory
from stream.processing.output import Effect
from stream.processing.partition import Partition


class Admission:
    """`tracked` gives the number of series in all of the instance's partitions."""

    def __init__(
        self,
        settings_for: Callable[[str], Settings],
        limits: Limits,
        memory: Memory,
        tracked: Callable[[], int],
    ) -> None:
        self._settings_for, self._limits, self._memory, self._tracked = settings_for, limits, memory, tracked

    def admit(self, partition: Partition, parts: Sequence[Part], now: float) -> list[Effect]:
        effects = []
        for part, kinds in zip(parts, self._check(partition, parts), strict=True):
            name = part.series
            if isinstance(part, Readings):
                series = partition.series.get(name) or partition.begin(name, self._settings_for(name), now)
                controls.deliver(partition, series, part, kinds, now)
            else:
                effects.append(controls.obey(partition, part, self._settings_for(name), now))
        return effects

    def admit_each(
        self, partition: Partition, parts: Parts, now: float
    ) -> tuple[list[Effect], list[Refusal]]:
        """Refuses only the series that are at fault, unless all are.

        An agent's batch holds whatever metrics were due, and it would send one that is refused for ever.
        """
        series: dict[str, list[Part]] = {}
        effects, refusals = list[Effect](), list[Refusal]()
        for part in parts:
            if isinstance(part, Refusal):
                refusals.append(part)
            else:
                series.setdefault(part.series, []).append(part)
        unread = len(refusals)
        for own in series.values():
            try:
                effects += self.admit(partition, own, now)
            except Refusal as refusal:
                refusals.append(refusal)
        if refusals and len(refusals) == unread + len(series):
            raise refusals[0]
        return effects, refusals

    def _check(self, partition: Partition, parts: Sequence[Part]) -> list[Kinds]:
        """The channels that each part's series has after it."""
        after: list[Kinds] = []
        latest: dict[str, Kinds] = {}
        new = gaps = 0
        for part in parts:
            name = part.series
            series = partition.series.get(name)
            kinds = latest.get(name)
            if series is None and kinds is None and _undoes(part):
                after.append({})
                continue
            if isinstance(part, Control) and part.command == "reset":
                kinds = {}
            elif kinds is None and series is not None:
                if series.fault:
                    raise Refusal(
                        "quarantined",
                        f"series {excerpt(name)} is quarantined until a reset control: {series.fault}",
                    )
                kinds = series.kinds
            elif kinds is None:
                new += 1
                self._check_new(part, new)
                kinds = {}
            if isinstance(part, Readings):
                kinds = conform(part, kinds, self._limits, partial(self._categories, name))
                if absent := len(kinds) - len(part.columns):
                    check_gaps(gaps := gaps + absent * part.count)
            latest[name] = kinds
            after.append(kinds)
        return after

    def _categories(self, series: str) -> tuple[str, ...]:
        return self._settings_for(series).categories

    def _check_new(self, part: Part, new: int) -> None:
        check_name("series", part.series, self._limits)
        if isinstance(part, Control) and part.command != "silence":
            raise Refusal("unknown_series", f"there is no series {excerpt(part.series)} for {part.command}")
        if self._tracked() + new > self._limits.max_series:
            raise Refusal(
                "too_many_series",
                f"series {excerpt(part.series)} would be one more than --max-series, "
                f"{self._limits.max_series:,}; --expire-after forgets idle ones",
            )
        if self._memory.full:
            detail = f"there is no room for the new series {excerpt(part.series)}: {self._memory.shortage()}"
            raise Refusal("too_many_series", detail)


def _undoes(part: Part) -> bool:
    """Whether a part is a control that needs no series, since with none there is nothing to do."""
    return isinstance(part, Control) and (
        part.command == "reset" or (part.command == "silence" and not part.silences)
    )


def vetted(given: Sequence[Part | Refusal]) -> Parts:
    """Copies of parts that did not come from the decoder, held to what it guarantees."""
    parts = [part for part in given if not isinstance(part, Refusal)]
    for part in parts:
        if not part.series or part.series.encode(errors="replace").decode() != part.series:
            raise Refusal("bad_series", f"{excerpt(part.series)} cannot be the name of a series")
        if isinstance(part, Control) and part.until is not None and not EARLIEST <= part.until <= LATEST:
            raise Refusal("bad_time", "a silence's end is outside the years 1 to 9999")
    copies = [part if isinstance(part, Control) else _copy(part) for part in parts if _has_content(part)]
    return [*copies, *(part for part in given if isinstance(part, Refusal))]


def _has_content(part: Part) -> bool:
    return isinstance(part, Control) or any(map(len, part.columns.values()))


def _copy(readings: Readings) -> Readings:
    columns = {channel: _listed(column) for channel, column in readings.columns.items()}
    times: list[float | None] | None = None
    if readings.times is not None:
        seconds = np.array(readings.times, np.float64)
        if ((seconds < EARLIEST) | (seconds > LATEST)).any():
            raise Refusal("bad_time", "a time is outside the years 1 to 9999")
        times = seconds.tolist()
        if np.isnan(seconds).any():
            times = [None if time != time else time for time in times]
    if len({*map(len, columns.values()), readings.count if times is None else len(times)}) > 1:
        raise Refusal("bad_shape", "the columns and times differ in length")
    return Readings(readings.series, columns, times)


def _listed(column: Any) -> list[Cell]:
    return list(column.tolist() if isinstance(column, np.ndarray) else column)
