"""Rebuilds a partition from its records, asleep: each series' snapshot, with the journal from there on."""

from __future__ import annotations

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, MutableMapping
from itertools import chain, repeat

import msgspec

from clubchapo import Settings, StateError, progress
from stream.decode.readings import Readings
from stream.processing import migration, snapshots
from stream.processing.partition import Partition
from stream.processing.series import Series, any_critical
from stream.state.items import Begin, Entry, Forget, Page, Rerun, Snapshot, read_item, series_of
from stream.state.records import ONE_CHUNK, VERSION, RecordType, format_of, gather, join, record_key

log = logging.getLogger(__name__)

NOWHERE = (0, 0)
ENTRY_BYTES = 60  # that an entry takes in memory besides its own, until it is stored


def restore(
    partition: Partition,
    records: MutableMapping[bytes, bytes],
    room: int,
    advance: Callable[[float], object],
) -> dict[str, Settings]:
    """Fills an empty partition, empties `records`, and returns the stored settings of each series.

    A series that cannot be read is quarantined, and its records stay as they are. About `room` bytes of
    the journal are in memory at a time.

    Raises:
        StateError: The journal cannot be read, so no series is known to be whole.
    """
    try:
        return _Restore(partition, records, room).run(advance)
    except StateError as error:
        raise StateError(
            f"the stored state of partition {partition.number} cannot be used: {error}"
        ) from None


class _Restore:
    def __init__(self, partition: Partition, records: MutableMapping[bytes, bytes], room: int) -> None:
        self._partition, self._journal = partition, partition.journal
        self._records, self._room = records, room
        self._snapshots, self._pages = gather(records)
        self._settings: dict[str, Settings] = {}
        self._covered: dict[str, tuple[int, int]] = {}  # the page and batch before which each snapshot ends
        self._entries: defaultdict[str, list[bytes]] = defaultdict(list)  # not yet stored
        self._size = 0
        self._first_pages: dict[str, int] = {}  # the first page that each series needs, in order
        self._unexamined: dict[str, None] = {}
        # The series with anything in an earlier format, and how many of their entries that release judged.
        self._old: Counter[str] = Counter()
        self._before_incidents: set[str] = set()
        self._faults: dict[str, str] = {}

    def run(self, advance: Callable[[float], object]) -> dict[str, Settings]:
        if not self._pages:
            if self._snapshots:
                raise StateError("its journal is missing")
            return {}
        newest, steps = max(self._pages), len(self._snapshots) + len(self._pages)
        last = self._read_page(newest)
        head = last[0]
        self._follow(head, newest)
        for done, (name, chunks) in enumerate(self._snapshots.items()):
            self._load(name, chunks, newest)
            advance(done / steps)
        for done, number in enumerate(sorted(self._pages), len(self._snapshots)):
            self._sort(number, *(last if number == newest else self._read_page(number)), head)
            advance(done / steps)
        self._store_entries()
        self._journal.page = newest + 1
        for name in [*self._old, *(name for name in head.held if name not in self._old)]:
            self._try(name)
            advance((steps - 1) / steps)
        self._settle(head)
        return self._settings

    def _follow(self, head: Page, newest: int) -> None:
        journal = self._journal
        journal.oldest, journal.first_id, journal.next_id = head.oldest, head.first_id, head.next_id
        journal.examined = head.examined
        journal.spare = {page for page in self._pages if page < head.oldest}
        if len(self._pages) - len(journal.spare) != newest + 1 - head.oldest or head.oldest > newest:
            raise StateError(f"pages of its journal between {head.oldest} and {newest} are missing")

    def _take(self, kind: RecordType, name: str, chunks: tuple[int, ...]) -> bytes:
        if chunks != ONE_CHUNK:
            self._journal.chunks[kind, name] = chunks
        return join({chunk: self._records.pop(record_key(kind, chunk, name)) for chunk in chunks})

    def _read_page(self, number: int) -> tuple[Page, int]:
        try:
            sealed = self._take("journal", str(number), self._pages[number])
            return read_item(Page, str(number), sealed), format_of(sealed)
        except StateError as error:
            raise StateError(f"page {number} of its journal cannot be read: {error}") from None

    def _load(self, name: str, chunks: tuple[int, ...], newest: int) -> None:
        series = self._enter(name, self._partition.loaded)
        try:
            sealed = self._take("series", name, chunks)
            item = read_item(Snapshot, name, sealed)
            self._covered[name] = item.page, item.batches
            series.seen, series.state, series.unexamined = item.seen, item.state, item.unexamined
            series.stale, series.silenced_until = item.stale, item.silenced_until
            series.silence_lapses, series.planned = item.silence_lapses, item.planned
            series.set_kinds(item.kinds)
            if item.fault is not None:
                self._faults[name] = item.fault
            elif format_of(sealed) < VERSION:
                self._old[name] = 0
                self._before_incidents.update(
                    [name] if format_of(sealed) < migration.FIRST_WITH_INCIDENTS else ()
                )
            else:
                self._settings[name] = snapshots.unpacked(item.settings)
            if item.changes:
                self._partition.changes.restore(name, item.changes)
            if item.incidents:
                self._partition.incidents.restore(name, item.incidents)
        except (ValueError, TypeError, RecursionError, StateError) as error:
            self._faults[name] = f"its stored state cannot be read: {error}"
        else:
            self._partition.snapshots.put(name, sealed)
        if self._covered.get(name, NOWHERE)[0] > newest:
            raise StateError(f"pages of its journal after {newest} are missing")

    def _enter(self, name: str, seen: float) -> Series:
        partition = self._partition
        partition.series[name] = series = Series(name, partition.number, seen, partition.loaded, {})
        return series

    def _sort(self, number: int, page: Page, version: int, head: Page) -> None:
        """Hands each entry of a page to its series."""
        only = None if number >= head.oldest else set(head.held)
        covered, everyone, encode = self._covered.get, self._partition.series, msgspec.msgpack.encode
        placed = (zip(repeat((number, at)), batch) for at, batch in enumerate(page.batches))
        for position, entry in chain.from_iterable(placed):
            name = series_of(entry)
            if covered(name, NOWHERE) > position or (only is not None and name not in only):
                continue
            series = everyone.get(name)
            if series is None or type(entry) is not tuple:
                series = self._apply(name, entry, page.time)
                if series is None:
                    continue
            if type(entry) is not Rerun:
                series.seen = page.time
            name, series.unexamined = series.name, True
            self._entries[name].append(packed := encode(entry))
            self._size += len(packed) + ENTRY_BYTES
            self._first_pages.setdefault(name, number)
            if version > 1 and number >= head.examined:
                self._unexamined[name] = None
            elif version < VERSION:
                self._old[name] += 1
        if self._size > self._room:
            self._store_entries()

    def _apply(self, name: str, entry: Entry, now: float) -> Series | None:
        """What an entry changes besides the tracker. A series with no beginning may yet expire."""
        series = self._partition.series.get(name)
        if isinstance(entry, Begin | Forget) and not (name in self._faults and name in self._snapshots):
            for table in (self._entries, self._first_pages, self._unexamined, self._old, self._settings):
                table.pop(name, None)
            self._faults.pop(name, None)
            self._partition.snapshots.discard(name)
            self._partition.series.pop(name, None)
            if isinstance(entry, Forget):
                return None
            series = self._enter(name, now)
            self._partition.snapshots.put(name, b"")
            try:
                self._settings[name] = snapshots.unpacked(msgspec.msgpack.encode(entry.settings))
            except (ValueError, TypeError) as error:
                self._faults[name] = f"its stored settings cannot be used: {error}"
        elif series is None:
            series = self._enter(name, now)
            self._faults[name] = "its snapshot is missing"
        elif (
            isinstance(entry, Readings)
            and (kinds := snapshots.widened(series.kinds, entry)) is not series.kinds
        ):
            series.set_kinds(kinds)
        return series

    def _store_entries(self) -> None:
        while self._entries:
            name, entries = self._entries.popitem()
            if name not in self._faults:
                self._partition.snapshots.extend(name, entries)
        self._size = 0

    def _try(self, name: str) -> None:
        """Reads a series whole, as its snapshot is from an earlier release or could not be read before."""
        partition = self._partition
        if name in self._faults or (series := partition.series.get(name)) is None:
            return
        old = self._old[name]
        try:
            stored = partition.snapshots.read(name)
            stand_in, entries = stored.stand_in(name), stored.entries
            tracker, first_id = stand_in.tracker, progress(stand_in.tracker).next_id
            series.confirmed = tuple(point.id for point in tracker.changes() if point.status == "confirmed")
            untold = migration.untold(tracker) if name in self._before_incidents else []
            events = (
                untold
                + migration.catch_up(stand_in, entries[:old])
                + snapshots.replay(stand_in, entries[old:])
            )
            series.awake = tracker
            series.state = series.present_state([])
            partition.relist(series)
            sealed = partition.sealed(series)
        except (MemoryError, OSError):
            raise
        except Exception as error:
            self._faults[name] = f"its stored state cannot be read: {error}"
            return
        self._settings[name] = tracker.settings
        self._first_pages.setdefault(name, self._journal.page)
        self._unexamined.pop(name, None)
        self._journal.next_id = max(self._journal.next_id, progress(tracker).next_id)
        if events or progress(tracker).next_id > first_id:  # what was passed over must not be judged anew
            partition.emit(series, events)
        series.awake = None
        partition.snapshots.put(name, sealed)

    def _settle(self, head: Page) -> None:
        """Protects the records of what is quarantined, and queues the series that may have news."""
        partition, journal = self._partition, self._journal
        for series in partition.series.values():
            series.critical = series.state == "abnormal" and any_critical(partition.incidents.of(series.name))
            partition.index.add(series)
        for name, fault in self._faults.items():
            partition.quarantine(partition.series[name], fault)
            first = self._first_pages.pop(name, journal.page)
            journal.hold(name, {page for page in self._pages if page >= first})
            self._settings.pop(name, None)
        partition.urgent.update(dict.fromkeys(name for name in head.held if name in self._settings))
        journal.unsaved.update((name, max(page, head.oldest)) for name, page in self._first_pages.items())
        for name in self._unexamined.keys() - self._faults.keys():
            partition.backlog.join(partition.series[name], head.examined)
