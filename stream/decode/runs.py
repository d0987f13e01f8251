"""Gathers a message's observations into columns, series by series."""

from __future__ import annotations

from itertools import chain
from typing import Any

from stream.decode.options import Limits
from stream.decode.readings import Control, Parts, Readings, Refusal, as_readings
from stream.decode.syntax import check_gaps, too_many_channels
from stream.decode.times import read_times, time_or

Row = dict[str, Any]
Run = tuple[str, list[Row], list[object]]  # a series, and its rows and their unread times


class Runs:
    """A control ends its series' run, so that it keeps its place among the observations."""

    def __init__(self) -> None:
        self._parts: list[Control | Run] = []
        self._open: dict[str, Run] = {}

    def add(self, series: str, time: object, row: Row) -> None:
        if (run := self._open.get(series)) is None:
            run = self._open[series] = (series, [], [])
            self._parts.append(run)
        run[1].append(row)
        run[2].append(time)

    def add_control(self, control: Control) -> None:
        self._parts.append(control)
        self._open.pop(control.series, None)

    def parts(self, limits: Limits, sent: float | None, apart: bool = False) -> Parts:
        """With `apart`, a series that cannot be read gives a refusal in its place, and spares the others."""
        check_gaps(sum(_gaps(part[1]) for part in self._parts if isinstance(part, tuple)))
        parts = Parts()
        for part in self._parts:
            try:
                parts.append(part if isinstance(part, Control) else _readings(part, limits, sent))
            except Refusal as refusal:
                if not apart:
                    raise
                parts.append(refusal)
        return parts


def _readings(run: Run, limits: Limits, sent: float | None) -> Readings:
    series, rows, times = run
    if len(rows) == 1:
        return as_readings((series, time_or(times[0], sent), rows[0]))
    channels = dict.fromkeys(chain.from_iterable(rows))
    if len(channels) > limits.max_channels:
        raise too_many_channels(limits)
    columns = {channel: [row.get(channel) for row in rows] for channel in channels}
    return Readings(series, columns, read_times(times, sent))


def _gaps(rows: list[Row]) -> int:
    return len(rows) * len(set().union(*rows)) - sum(map(len, rows))
