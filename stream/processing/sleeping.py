"""A sleeping series' stored form: its sealed snapshot, then any entries of the journal that continue it.

4 bytes   length of the snapshot, which is 0 if the entries start with the series' beginning
4 bytes   number of entries
bytes     the snapshot
bytes     the entries, in MessagePack
"""

from __future__ import annotations

import struct
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import msgspec

from clubchapo import News, Settings, StateError, Tracker
from stream.decode.readings import Control, Readings, as_readings
from stream.processing.channels import Kinds
from stream.processing.series import Series
from stream.state.items import Begin, Entry, Forget, Rerun, Snapshot, read_item
from stream.state.records import seal

HEAD = struct.Struct(">II")
MOST_REPLAYED = 128  # cells, past which a new snapshot is cheaper than examining them again and again
ARRAY = b"\xdd"  # MessagePack's mark for an array whose length follows, in four bytes

_decode_entries = msgspec.msgpack.Decoder(list[Entry]).decode


def snapshot(series: Series, position: tuple[int, int], changes: bytes, incidents: bytes) -> bytes:
    """The sealed snapshot of a series that is awake, less any observations that wait."""
    item = Snapshot(
        position[0], series.seen, series.kinds, b"", series.fault, incidents=incidents, batches=position[1]
    )
    if not series.fault:
        tracker = series.tracker
        item.tracker, item.settings = tracker.to_bytes(), _packed(tracker.settings)
        item.state, item.changes, item.unexamined = series.state, changes, series.unexamined
    item.stale, item.silenced_until, item.silence_lapses = (
        series.stale,
        series.silenced_until,
        series.silence_lapses,
    )
    return seal(series.name, msgspec.msgpack.encode(item))


def stored(sealed: bytes) -> bytes:
    return HEAD.pack(len(sealed), 0) + sealed


def continued(form: bytes, entries: list[bytes]) -> bytes:
    size, count = HEAD.unpack_from(form)
    return b"".join([HEAD.pack(size, count + len(entries)), memoryview(form)[HEAD.size :], *entries])


def slept_through(form: bytes, series: Series, cells: list[Any]) -> bytes | None:
    """The form continued by observations, if they are few and sure to cause no event. Otherwise None."""
    size, count = HEAD.unpack_from(form)
    if not size or count + len(cells) > MOST_REPLAYED:
        return None
    earlier: list[Any] = []
    for entry in _entries(form):
        if not isinstance(entry, Readings | tuple):
            return None
        earlier += series.cells(entry if isinstance(entry, Readings) else as_readings(entry))
    if len(cells := earlier + cells) > MOST_REPLAYED:
        return None
    stride, sealed = len(series.kinds) + 1, form[HEAD.size : HEAD.size + size]
    columns = {channel: cells[at::stride] for at, channel in enumerate(series.kinds, 1)}
    if not Tracker.is_uneventful(read_item(Snapshot, series.name, sealed).tracker, columns, cells[::stride]):
        return None
    entry = Readings(series.name, columns, cells[::stride])
    return b"".join((HEAD.pack(size, 1), sealed, msgspec.msgpack.encode(entry)))


def whole_snapshot(form: bytes) -> bytes | None:
    """The sealed snapshot, if nothing continues it."""
    return None if HEAD.unpack_from(form)[1] else form[HEAD.size :]


def read(name: str, form: bytes) -> tuple[Series, list[Entry]]:
    """A stand-in for the series, which has the snapshot's tracker and channels; and the entries."""
    size, entries = HEAD.unpack_from(form)[0], _entries(form)
    if size:
        item = read_item(Snapshot, name, form[HEAD.size : HEAD.size + size])
        return Series(name, 0, 0, 0, item.kinds, awake=Tracker.from_bytes(item.tracker)), entries
    if not entries or not isinstance(begin := entries[0], Begin):
        raise StateError("its snapshot is missing")
    tracker = Tracker.from_settings(Settings(**begin.settings), begin.first_id)
    return Series(name, 0, 0, 0, {}, awake=tracker), entries


def _entries(form: bytes) -> list[Entry]:
    size, count = HEAD.unpack_from(form)
    return _decode_entries(ARRAY + count.to_bytes(4) + form[HEAD.size + size :]) if count else []


def replay(series: Series, entries: Iterable[Entry]) -> list[News]:
    events: list[News] = []
    cells: list[Any] = []

    def examine() -> None:
        if cells:
            events.extend(series.examine(cells))
            cells.clear()

    for entry in entries:
        if isinstance(entry, Rerun | Control):
            examine()
            (Tracker.rerun if isinstance(entry, Rerun) else Tracker.mark_normal)(series.tracker)
            events += series.tracker.news
        elif not isinstance(entry, Begin | Forget):
            readings = entry if isinstance(entry, Readings) else as_readings(entry)
            if (kinds := widened(series.kinds, readings)) is not series.kinds:
                examine()
                series.kinds = kinds
            cells += series.cells(readings)
    examine()
    return events


def widened(kinds: Kinds, readings: Readings) -> Kinds:
    """A series' channels after readings from the journal. Their cells show how they were understood."""
    for channel, column in readings.columns.items():
        if kinds.get(channel, "unknown") == "unknown":
            first = next((cell for cell in column if cell is not None), None)
            if first is not None:
                kinds = {**kinds, channel: "text" if isinstance(first, str) else "number"}
            elif channel not in kinds:
                kinds = {**kinds, channel: "unknown"}
    return kinds


@lru_cache(maxsize=256)
def unpacked(settings: bytes) -> Settings:
    return Settings(**msgspec.msgpack.decode(settings))


@lru_cache(maxsize=256)
def _packed(settings: Settings) -> bytes:
    return msgspec.msgpack.encode(vars(settings))
