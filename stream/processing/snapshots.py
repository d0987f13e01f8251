"""A series' stored form: its sealed snapshot, and any entries of the journal that continue it."""

from __future__ import annotations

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
from stream.state.spill_store import SpillStore

_decode_entries = msgspec.msgpack.Decoder(list[Entry]).decode
_split_entries = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode


class StoredSeries(msgspec.Struct, gc=False):
    """It has no snapshot if its entries start with the series' beginning."""

    snapshot: Snapshot | None
    entries: list[Entry]

    def stand_in(self, name: str) -> Series:
        """A series that has the tracker and the channels from before the entries."""
        if self.snapshot is not None:
            return Series(name, 0, 0, 0, self.snapshot.kinds, awake=Tracker.from_bytes(self.snapshot.tracker))
        if not self.entries or not isinstance(begin := self.entries[0], Begin):
            raise StateError("its snapshot is missing")
        tracker = Tracker.from_settings(Settings(**begin.settings), begin.first_id)
        return Series(name, 0, 0, 0, {}, awake=tracker)


class SnapshotStore:
    """The entries have a store of their own, so that a restore adds to them without reading snapshots."""

    def __init__(self, snapshots: SpillStore[str], entries: SpillStore[str]) -> None:
        self._snapshots, self._entries = snapshots, entries

    def __contains__(self, name: str) -> bool:
        return name in self._snapshots

    def put(self, name: str, sealed: bytes) -> None:
        """`sealed` is empty for a series that has no snapshot."""
        self._entries.discard(name)
        self._snapshots[name] = sealed

    def discard(self, name: str) -> None:
        if name in self._snapshots:
            del self._snapshots[name]
            self._entries.discard(name)

    def extend(self, name: str, packed: list[bytes]) -> None:
        """Adds entries that are already in MessagePack."""
        earlier = _split_entries(self._entries[name]) if name in self._entries else []
        self._entries[name] = msgspec.msgpack.encode([*earlier, *map(msgspec.Raw, packed)])

    def whole_snapshot(self, name: str) -> bytes | None:
        """The sealed snapshot, if there is one and nothing continues it."""
        return None if name in self._entries else self._snapshots.get(name)

    def prefetch(self, names: list[str]) -> None:
        self._snapshots.prefetch(names)
        self._entries.prefetch(names)

    def read(self, name: str) -> StoredSeries:
        sealed = self._snapshots[name]
        entries = _decode_entries(self._entries[name]) if name in self._entries else []
        return StoredSeries(read_item(Snapshot, name, sealed) if sealed else None, entries)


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
    item.planned = series.planned
    return seal(series.name, msgspec.msgpack.encode(item))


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
    return msgspec.msgpack.encode(settings.stated())
