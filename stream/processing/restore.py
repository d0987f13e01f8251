"""Rebuilds a partition from its records: each series' snapshot, then the journal from there on."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable
from itertools import chain

import clubchapo
from clubchapo import Settings, StateError
from stream.decode.readings import Control, Readings, as_readings
from stream.processing.channels import conform
from stream.processing.output import Output
from stream.processing.partition import Partition
from stream.processing.series import Series
from stream.state.items import Begin, Entry, Forget, Page, Rerun, Snapshot, read_item, series_of
from stream.state.records import Chunks, gather

log = logging.getLogger(__name__)


def restore(
    number: int, records: dict[bytes, bytes], now: float, progress: Callable[[float], object]
) -> Partition:
    """A series that cannot be read is quarantined, and its records stay as they are.

    Raises:
        StateError: The journal cannot be read, so no series is known to be whole.
    """
    try:
        return _Restore(Partition(number, now), *gather(records)).run(progress)
    except StateError as error:
        raise StateError(f"the stored state of partition {number} cannot be used: {error}") from None


class _Restore:
    def __init__(self, partition: Partition, snapshots: dict[str, Chunks], pages: dict[int, Chunks]) -> None:
        self._partition, self._journal = partition, partition.journal
        self._snapshots, self._pages = snapshots, pages
        self._covered: dict[str, int] = {}  # the last page that each snapshot includes
        self._orphans: set[str] = set()  # in the journal with no beginning; fine if they expire further on
        self._expired_at: dict[str, int] = {}  # how many events had been replayed by then
        self._mentions: defaultdict[str, list[int]] = defaultdict(list)
        self._journal.chunks["series"] = {name: tuple(chunks) for name, chunks in snapshots.items()}
        self._journal.chunks["journal"] = {str(page): tuple(chunks) for page, chunks in pages.items()}

    def run(self, progress: Callable[[float], object]) -> Partition:
        if not self._pages:
            if self._snapshots:
                raise StateError("its journal is missing")
            return self._partition
        newest, steps = max(self._pages), len(self._snapshots) + len(self._pages)
        head = self._read_head(newest)
        for name in list(self._snapshots):
            self._load(name, newest)
            progress(1 - (len(self._snapshots) + len(self._pages)) / steps)
        held = set(head.held)
        for number in sorted(self._pages):
            self._replay(number, None if number >= head.oldest else held)
            progress(1 - len(self._pages) / steps)
        self._journal.page = newest + 1
        self._settle(held)
        return self._partition

    def _read_head(self, newest: int) -> Page:
        head, journal = self._read_page(newest), self._journal
        journal.oldest, journal.first_id, journal.next_id = head.oldest, head.first_id, head.next_id
        journal.spare = {page for page in self._pages if page < head.oldest}
        if len(self._pages) - len(journal.spare) != newest + 1 - head.oldest or head.oldest > newest:
            raise StateError(f"pages of its journal between {head.oldest} and {newest} are missing")
        return head

    def _read_page(self, number: int) -> Page:
        try:
            return read_item(Page, str(number), self._pages[number])
        except StateError as error:
            raise StateError(f"page {number} of its journal cannot be read: {error}") from None

    def _load(self, name: str, newest: int) -> None:
        try:
            snapshot = read_item(Snapshot, name, self._snapshots.pop(name))
            self._covered[name] = snapshot.page
            if snapshot.fault is None:
                tracker = clubchapo.Tracker.from_bytes(snapshot.tracker)
                series = Series(name, self._partition.number, tracker, snapshot.seen)
                series.resume(snapshot.kinds)
                self._partition.series[name] = series
            else:
                self._quarantine(name, snapshot.fault)
        except Exception as error:
            self._quarantine(name, f"its stored state cannot be read: {error}")
        if self._covered.get(name, 0) > newest:
            raise StateError(f"pages of its journal after {newest} are missing")

    def _replay(self, number: int, only: set[str] | None) -> None:
        page, mentioned = self._read_page(number), set()
        del self._pages[number]
        self._journal.page = number
        for entry in chain.from_iterable(page.batches):
            name = series_of(entry)
            if self._covered.get(name, -1) < number and (only is None or name in only):
                mentioned.add(name)
                try:
                    self._apply(name, entry, page.time)
                except Exception as error:
                    self._quarantine(name, f"its journal cannot be replayed: {error}")
        for name in mentioned:
            self._mentions[name].append(number)
        self._journal.entries.clear()
        self._partition.output.rerun_seconds.clear()

    def _apply(self, name: str, entry: Entry, now: float) -> None:
        partition = self._partition
        series = partition.series.get(name)
        if series is not None and series.fault:
            return
        if isinstance(entry, Forget):
            partition.series.pop(name, None)
            self._journal.unsaved.pop(name, None)
            self._journal.urgent.pop(name, None)
            self._orphans.discard(name)
            self._expired_at[name] = len(partition.output.events)
        elif isinstance(entry, Begin):
            partition.begin(name, Settings(**entry.settings), entry.first_id, now)
        elif series is None:
            self._orphans.add(name)
        elif isinstance(entry, Rerun):
            partition.rerun(series, now)
        elif isinstance(entry, Control):
            partition.mark_normal(series, now)
        elif isinstance(entry, Readings):
            partition.add(series, entry, conform(entry, series.kinds, None), now)
        elif not partition.add_sample(entry, now):
            self._apply(name, as_readings(entry), now)

    def _quarantine(self, name: str, fault: str) -> None:
        series = Series(name, self._partition.number, clubchapo.Tracker(), self._partition.loaded)
        series.quarantine(fault)
        self._partition.series[name] = series

    def _settle(self, held: set[str]) -> None:
        """Protects the records of what is quarantined, and keeps only the events that are news."""
        partition, journal = self._partition, self._journal
        for name in self._orphans:
            self._quarantine(name, "its snapshot is missing")
        for name, series in partition.series.items():
            if series.fault:
                journal.held[name] = set(self._mentions[name])
                journal.unsaved.pop(name, None)
                journal.urgent.pop(name, None)
                log.error("series %r is quarantined: %s", name, series.fault, extra={"series": name})
            elif name in held:
                journal.urgent[name] = None
        # A snapshot or an expiry follows every published event. So the rest were never published.
        news = [
            event
            for position, event in enumerate(partition.output.events)
            if event.series in journal.urgent and position >= self._expired_at.get(event.series, 0)
        ]
        partition.output = Output(news)
