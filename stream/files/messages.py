"""A file's batches as the service takes them: decoded for `watch`, and as messages for `send`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace as replace_batch
from itertools import groupby
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import replace

from stream.decode.controls import control_fields
from stream.decode.line_protocol import write_line
from stream.decode.options import SERIES_FIELD, Layout
from stream.decode.pivot import pivot
from stream.decode.readings import DEFAULT_SERIES, Control, Part, Parts, Readings, Refusal
from stream.decode.runs import Row
from stream.decode.times import UNIT_BOUNDARY
from stream.files.batches import Batch, Column, join, present

MESSAGE_BYTES = 900_000  # under the megabyte that a broker takes by default
WRITTEN_FORMATS = ("json", "telegraf", "influx")


def as_part(name: str, batch: Batch) -> Part:
    """A batch of one series."""
    if batch.control is not None:
        return replace(batch.control, series=name)
    columns = {channel: _cells(column) for channel, column in batch.values.items()}
    return Readings(name, columns, None if batch.times is None else _cells(batch.times))


def as_batches(parts: Parts, place: int) -> Iterator[Batch]:
    """Undoes `as_part`. All rows get one `place`."""
    for kind, run in groupby(parts, type):
        batches = [_as_batch(part, place) for part in run if not isinstance(part, Refusal)]
        yield from [join(batches)] if kind is Readings else batches


def _as_batch(part: Part, place: int) -> Batch:
    if isinstance(part, Control):
        return Batch(np.array([place]), part.series, None, {}, part)
    times = np.array(part.times, float) if part.times and {*part.times} != {None} else None
    values = {name: np.fromiter(cells, object) for name, cells in part.columns.items()}
    return Batch(np.full(part.count, place), part.series, times, values)


def pivoted(batch: Batch, label: str, by_series: bool) -> Iterator[Batch]:
    """With `by_series`, the column that names the series is the label."""
    if batch.control is not None or not len(batch):
        yield batch
        return
    if by_series:
        batch = replace_batch(
            batch, series=DEFAULT_SERIES, values={**batch.values, label: np.array(batch.names(), object)}
        )
    for part in pivot([as_part(*item) for item in batch.by_series()], label):
        for one in as_batches([part], int(batch.places[-1])):
            yield replace_batch(
                one, series=one.names()[0], values={name: _typed(cells) for name, cells in one.values.items()}
            )


def _typed(cells: Column) -> Column:
    return cells.astype(float) if {*map(type, cells)} <= {float, type(None)} else cells


def as_messages(
    batch: Batch, size: int = 1, format: str = "json", named: bool = False
) -> Iterator[tuple[str, bytes]]:
    """Each message with its series.

    Args:
        size: The most observations in a message.
        named: Whether JSON must name its series, since there will be no key.
    """
    if batch.control is not None:
        name = batch.names()[0]
        yield name, as_message(replace(batch.control, series=name), named)
        return
    items = {name: _items(name, part, format, named) for name, part in batch.by_series()}
    if size == 1:  # in the file's order
        yield from ((name, next(items[name])) for name in batch.names())
        return
    for name, written in items.items():
        some = list(written)
        for start in range(0, len(some), size):
            yield from ((name, message) for message in _joined(some[start : start + size], format))


def as_message(control: Control, named: bool) -> bytes:
    series = {SERIES_FIELD: control.series} if named else {}
    return msgspec.json.encode(series | control_fields(control))


def _cells(column: Column) -> list[Any]:
    found = present(column)
    cells: list[Any] = (column if found.all() else np.where(found, column, np.array(None))).tolist()
    return cells


def _items(name: str, batch: Batch, format: str, named: bool) -> Iterator[bytes]:
    """A time of null says that there is none, so that the service does not take Kafka's timestamp."""
    series = {SERIES_FIELD: name} if named else {}
    for time, row in _rows(batch):
        if format == "influx":
            yield write_line(name, time, row).encode()
            continue
        if time is not None and time >= UNIT_BOUNDARY:
            time *= 1000  # so many seconds would be read as milliseconds
        if format == "telegraf":
            yield msgspec.json.encode({"name": name, "tags": {}, "fields": row, "timestamp": time})
        else:
            yield msgspec.json.encode({**series, Layout.time_field: time, **row})


def _rows(batch: Batch) -> Iterator[tuple[float | None, Row]]:
    """The first row has every channel, which gives the service their order. Others omit what is missing."""
    times = [None] * len(batch) if batch.times is None else _cells(batch.times)
    names = list(batch.values)
    for number, (time, *cells) in enumerate(zip(times, *map(_cells, batch.values.values()), strict=True)):
        row = {name: cell for name, cell in zip(names, cells, strict=True) if cell is not None or not number}
        yield time, row or {names[0]: None}


def _joined(items: list[bytes], format: str) -> Iterator[bytes]:
    message, half = b"\n".join(items) if format == "influx" else b"[%b]" % b",".join(items), len(items) // 2
    if len(message) <= MESSAGE_BYTES or not half:
        yield message
    else:
        yield from _joined(items[:half], format)
        yield from _joined(items[half:], format)
