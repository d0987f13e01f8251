"""Stored items close at hand: in memory, or in a file on local disk once they are spilled."""

from __future__ import annotations

import os
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, MutableMapping
from contextlib import AbstractContextManager
from itertools import chain
from pathlib import Path
from typing import TypeVar

from crc32c import crc32c

SIZE_BITS = 40  # a place in the file is one number, its offset above its size, since a tuple is much larger
SLOT_BITS = 3  # slots come in eight sizes for each power of two, so at most an eighth is wasted

CHECK_BYTES = 4

Key = TypeVar("Key")


class DamagedSpillError(OSError):
    """What was spilled cannot be read. The stored state has it too."""


class SpillStore(MutableMapping[Key, bytes]):
    """The file has no name, so it goes with the store however the process ends. It is never the only copy.

    Args:
        lock: Held for every change, and by whoever calls `spill`.
        grown: Called after each write.

    Attributes:
        held, spilled: The bytes in memory, and in the file.
    """

    def __init__(
        self, folder: Path | None, lock: AbstractContextManager[object], grown: Callable[[], None]
    ) -> None:
        self._folder, self._lock, self._grown = folder, lock, grown
        self.held = self.spilled = 0
        self._values: dict[Key, bytes] = {}  # oldest first
        self._places: dict[Key, int] = {}
        self._free: defaultdict[int, list[int]] = defaultdict(list)
        self._file = -1
        self._end = 0

    def __getitem__(self, key: Key) -> bytes:
        with self._lock:
            if (value := self._values.get(key)) is not None:
                return value
            offset, size = divmod(self._places[key], 1 << SIZE_BITS)
            stored = os.pread(self._file, size, offset)
        if stored[:CHECK_BYTES] != _check(value := stored[CHECK_BYTES:]):
            raise DamagedSpillError("the file that sleeping series were spilled to is damaged")
        return value

    def __setitem__(self, key: Key, value: bytes) -> None:
        with self._lock:
            self.discard(key)
            self._values[key] = value
            self.held += len(value)
            self._grown()

    def __delitem__(self, key: Key) -> None:
        with self._lock:
            if (value := self._values.pop(key, None)) is not None:
                self.held -= len(value)
            else:
                offset, size = divmod(self._places.pop(key), 1 << SIZE_BITS)
                self._free[_slot(size)].append(offset)
                self.spilled -= size

    def __contains__(self, key: object) -> bool:
        return key in self._values or key in self._places

    def __iter__(self) -> Iterator[Key]:
        with self._lock:
            return iter(list(chain(self._values, self._places)))

    def __len__(self) -> int:
        return len(self._values) + len(self._places)

    def discard(self, key: Key) -> None:
        """Deletes an item if it is there, without reading it as `pop` would."""
        with self._lock:
            if key in self._values or key in self._places:
                del self[key]

    def prefetch(self, keys: Iterable[Key]) -> None:
        """Has the system begin to read those that are spilled, so that a later read need not wait."""
        if self._places and hasattr(os, "posix_fadvise"):
            with self._lock:
                for place in filter(None, map(self._places.get, keys)):
                    os.posix_fadvise(self._file, *divmod(place, 1 << SIZE_BITS), os.POSIX_FADV_WILLNEED)

    def spill(self, count: int) -> None:
        """Moves the oldest `count` bytes to the file.

        Raises:
            OSError: There is no disk, or it is full. What was not moved is still in memory.
        """
        chosen = []
        for key, value in self._values.items():
            if count <= 0:
                break
            chosen.append(key)
            count -= len(value)
        for key in chosen:
            self._places[key] = self._write(_check(self._values[key]) + self._values[key])
            size = len(self._values.pop(key))
            self.held -= size
            self.spilled += CHECK_BYTES + size

    def _write(self, value: bytes) -> int:
        if self._file < 0:
            with tempfile.TemporaryFile(prefix="clubchapo-", dir=self._folder) as file:
                self._file = os.dup(file.fileno())
            weakref.finalize(self, os.close, self._file)
        slot = _slot(len(value))
        free = self._free[slot]
        offset = free[-1] if free else self._end
        written = 0
        while written < len(value):
            written += os.pwrite(self._file, value[written:], offset + written)
        if free:
            free.pop()
        else:
            self._end += slot
        return offset << SIZE_BITS | len(value)


def _check(value: bytes) -> bytes:
    return (crc32c(value) ^ 1).to_bytes(CHECK_BYTES)  # so that zeros do not pass


def _slot(size: int) -> int:
    step = 1 << max(size.bit_length() - 1 - SLOT_BITS, 0)
    return -(-size // step) * step
