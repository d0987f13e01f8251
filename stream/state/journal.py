"""Decides what each commit writes and deletes.

A commit adds one page to the journal, with the new observations of all the partition's series, and the
snapshots that have been taken since the last. The page's size is a budget for snapshots of the series that
have gone longest without one. A page is deleted once every series in it has a later snapshot. So commits
write in proportion to their new data, and the journal never outgrows the snapshots by much.

A series that emits an event gets a snapshot at once. Replaying the journal then never has to arrive at
an event that was already published, which another release or processor might not do exactly.
"""

from __future__ import annotations

from collections import OrderedDict
from typing import Any

import msgspec

from stream.state.items import Entry, Page
from stream.state.records import CHUNK_BYTES, ONE_CHUNK, Record, RecordType, cut, record_key, seal

# What things cost besides their bytes, in bytes. The first bounds the number of tiny pages, and the second
# the entries that a restore must sort. The third keeps tiny series from being written over and over.
PAGE_OVERHEAD = 256
ENTRY_OVERHEAD = 16
SNAPSHOT_OVERHEAD = 1024
# Taking a snapshot of any size costs about as much time as writing this many bytes more. The budget is
# charged for that too, as far as the journal then grows by no more than SLACK.
SNAPSHOT_WORK, SLACK = 32 * 2**10, 8 * 2**20

Records = dict[bytes, bytes | None]


class Journal:
    """The stored side of one partition.

    Attributes:
        entries: What has happened since the last `pack`.
        page: The number that the next page gets.
        examined: The `examined` of the newest page.
        unsaved: Series that are ahead of their snapshots, with the first page they need, oldest first.
        ready: The snapshots for the next commit, and `owed`, their bytes.
        held: For each quarantined series, the pages kept for it.
        spare: Pages before `oldest` that may no longer be held.
        chunks: The chunk numbers of each stored item that is not just one chunk.
    """

    def __init__(self, partition: int) -> None:
        self.partition = partition
        self.entries: list[Entry] = []
        self.page = self.oldest = self.examined = 0
        self.first_id = self.next_id = 1
        self.unsaved: OrderedDict[str, int] = OrderedDict()
        self.ready: dict[str, bytes] = {}
        self.owed = 0
        self.held: dict[str, set[int]] = {}
        self.spare: set[int] = set()
        self.chunks: dict[tuple[RecordType, str], tuple[int, ...]] = {}
        self.chunk_bytes = CHUNK_BYTES
        self._forgotten: list[str] = []
        self._packed: list[bytes] = []
        self._budget = 0

    def pack(self) -> None:
        """Encodes the entries so far, so that the garbage collector need not follow them until a commit."""
        if self.entries:
            self._packed.append(msgspec.msgpack.encode(self.entries))
            self._budget += len(self._packed[-1]) + ENTRY_OVERHEAD * len(self.entries)
            self.entries.clear()

    def position(self) -> tuple[int, int]:
        """The page being written, and how many of its batches hold what has happened so far."""
        self.pack()
        return self.page, len(self._packed)

    def overdue(self) -> str | None:
        """The series that has gone longest without a snapshot, if the budget allows it one."""
        self.pack()
        if not self.unsaved:
            self._budget = min(self._budget, 0)
        return next(iter(self.unsaved)) if self._budget > 0 else None

    def keep(self, name: str, sealed: bytes, budgeted: bool) -> None:
        """Takes a snapshot that holds all of a series' entries so far."""
        self.owed += len(sealed) - len(self.ready.get(name, b""))
        self.ready[name] = sealed
        self.unsaved.pop(name, None)
        work = min(SNAPSHOT_WORK, SLACK // (len(self.unsaved) + 1))
        self._budget -= budgeted * (len(sealed) + SNAPSHOT_OVERHEAD + work)

    def forget(self, name: str) -> None:
        self.unsaved.pop(name, None)
        self.ready.pop(name, None)
        self._forgotten.append(name)

    def hold(self, name: str, pages: set[int]) -> None:
        """Leaves a quarantined series' snapshot as it is, and keeps the pages that continue it."""
        self.held[name] = pages
        self.unsaved.pop(name, None)
        self.ready.pop(name, None)

    def release(self, name: str) -> None:
        """Gives up a quarantined series' stored state, on an operator's word."""
        self.spare |= {page for page in self.held.pop(name, ()) if page < self.oldest}

    def commit(self, now: float, examined: int) -> list[Record]:
        """The records that bring the stored state up to date.

        Args:
            examined: The first page that may hold observations not yet examined.
        """
        self.pack()
        if not (self._packed or self.ready or self.examined < self.page < examined):
            return []
        records: Records = {}
        for name in self._forgotten:
            self._write(records, "series", name, b"")
        for name, sealed in self.ready.items():
            self._write(records, "series", name, sealed)
        self._budget += PAGE_OVERHEAD
        self._trim(records)
        self.examined = examined
        batches: Any = [msgspec.Raw(batch) for batch in self._packed]
        page = Page(now, self.oldest, list(self.held), self.first_id, self.next_id, batches, self.examined)
        self._write(records, "journal", str(self.page), seal(str(self.page), msgspec.msgpack.encode(page)))
        self.page += 1
        self.discard()
        return [Record(self.partition, key, value) for key, value in records.items()]

    def discard(self) -> None:
        """Drops what has happened since the last commit, unwritten."""
        self.entries.clear()
        self._packed.clear()
        self.ready.clear()
        self.owed = 0
        self._forgotten.clear()

    def _trim(self, records: Records) -> None:
        oldest = next(iter(self.unsaved.values()), self.page)
        for page in [*sorted(self.spare), *range(self.oldest, oldest)]:
            if not any(page in pages for pages in self.held.values()):
                self._write(records, "journal", str(page), b"")
        self.oldest = oldest
        self.spare.clear()

    def _write(self, records: Records, kind: RecordType, name: str, sealed: bytes) -> None:
        """Replaces an item, or deletes it if `sealed` is empty."""
        chunks = cut(sealed, self.chunk_bytes) if sealed else []
        for chunk in self.chunks.pop((kind, name), ONE_CHUNK):
            records[record_key(kind, chunk, name)] = None
        for chunk, value in enumerate(chunks):
            records[record_key(kind, chunk, name)] = value
        if len(chunks) > 1:
            self.chunks[kind, name] = tuple(range(len(chunks)))
