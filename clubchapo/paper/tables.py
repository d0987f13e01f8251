"""Cube-frequency tables that follow a segment as observations enter and leave it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from clubchapo.kernels.jit import inner_kernel, kernel
from clubchapo.paper.cells import FRACTION_BITS, Integers, Labels
from clubchapo.paper.words import GOLDEN, HALF, Keys, level_term, weight

# A cube's key is its level, its word length and a hash of its cells, in that order from the top bit down.
LENGTH_BITS = 5
HASH_BITS = 64 - 2 * LENGTH_BITS
MIXER = np.uint64(0xD6E8FEB86659FD93)  # odd, with bits that look random

Reader = Callable[[int, int], Integers]


@dataclass(frozen=True, eq=False)
class CubeTable:
    """How often each cube occurs in observations `start` to `stop`, for words and levels up to `depth`.

    `keys` ascend and no count is zero, so a stretch has the same table however it was arrived at.
    """

    start: int
    stop: int
    depth: int
    keys: Keys
    counts: Labels

    @classmethod
    def count(cls, codes: Integers, start: int, depth: int) -> CubeTable:
        """Counts `codes`, the first of which has index `start`, from scratch."""
        nothing = np.empty(0, np.uint64), np.empty(0, np.uint32)
        keys, counts = _merge(*nothing, np.sort(_word_keys(codes, len(codes), 0, depth)), 1)
        return cls(start, start + len(codes), depth, keys, counts)

    def moved(self, start: int, stop: int, read: Reader) -> CubeTable:
        """The table of an overlapping stretch. Only the words that enter or leave are read."""
        table, depth = (self.keys, self.counts), self.depth
        if stop != self.stop:
            near, far = sorted((stop, self.stop))
            first = max(self.start, near - depth + 1)
            tail = _word_keys(read(first, far), far - first, near - first, depth)
            table = _merge(*table, np.sort(tail), 1 if stop > self.stop else -1)
        if start != self.start:
            far, near = sorted((start, self.start))
            head = _word_keys(read(far, min(stop, near + depth - 1)), near - far, 0, depth)
            table = _merge(*table, np.sort(head), 1 if start < self.start else -1)
        return CubeTable(start, stop, depth, *table)

    def distance(self, other: CubeTable) -> float:
        lengths = self.stop - self.start, other.stop - other.start
        return _distance(self.keys, self.counts, other.keys, other.counts, *lengths, self.depth)


class SegmentTables:
    """A table for each segment of the window, carried over from one rerun to the next."""

    def __init__(self, read: Reader, depth: int) -> None:
        self.tables: list[CubeTable] = []
        self._read, self._depth = read, depth

    def follow(self, stretches: list[tuple[int, int]]) -> list[CubeTable]:
        known = {(table.start, table.stop): table for table in self.tables}
        self.tables = [known.get(stretch) or self._derive(*stretch) for stretch in stretches]
        return self.tables

    def _derive(self, start: int, stop: int) -> CubeTable:
        """Moves the nearest table there, unless that means reading more than a count from scratch."""

        def effort(table: CubeTable) -> int:
            return abs(table.start - start) + abs(table.stop - stop)

        nearest = min(self.tables, key=effort, default=None)
        if nearest is not None and effort(nearest) < stop - start:
            return nearest.moved(start, stop, self._read)
        return CubeTable.count(self._read(start, stop), start, self._depth)


@inner_kernel
def _mix(state: np.uint64, letter: np.uint64) -> np.uint64:
    state = (state + GOLDEN ^ letter) * MIXER
    state = (state ^ state >> HALF) * MIXER
    return state ^ state >> HALF


@kernel
def _word_keys(codes: Integers, starts_before: int, ends_after: int, depth: int) -> Keys:
    """The cube of each word codes[s : s + m] with s < `starts_before` and s + m > `ends_after`."""
    keys, count = np.empty(starts_before * depth * depth, np.uint64), 0
    cells = np.empty(len(codes), np.uint64)
    for level in range(1, depth + 1):
        for row in range(len(codes)):
            cells[row] = 0
            for channel in range(codes.shape[1]):
                cells[row] = _mix(cells[row], np.uint64(codes[row, channel] >> FRACTION_BITS - level))
        for start in range(starts_before):
            word = np.uint64(0)
            for m in range(1, min(depth, len(codes) - start) + 1):
                word = _mix(word, cells[start + m - 1])
                if start + m > ends_after:
                    kind = np.uint64(level << LENGTH_BITS | m)
                    keys[count] = kind << np.uint64(HASH_BITS) | word >> np.uint64(64 - HASH_BITS)
                    count += 1
    return keys[:count]


@kernel
def _merge(keys: Keys, counts: Labels, words: Keys, sign: int) -> tuple[Keys, Labels]:
    """A new table with each of the sorted `words` counted in (`sign` 1) or out (-1)."""
    room = len(keys) + len(words)
    new_keys, new_counts = np.empty(room, np.uint64), np.empty(room, np.uint32)
    old = word = size = 0
    while old < len(keys) or word < len(words):
        if word == len(words) or (old < len(keys) and keys[old] <= words[word]):
            key, count = keys[old], int(np.int64(counts[old]))
            old += 1
        else:
            key, count = words[word], 0
        while word < len(words) and words[word] == key:
            count, word = count + sign, word + 1
        new_keys[size], new_counts[size] = key, count
        size += count > 0
    return new_keys[:size], new_counts[:size]


@kernel
def _distance(keys: Keys, p: Labels, other_keys: Keys, q: Labels, nx: int, ny: int, depth: int) -> float:
    """The distance between stretches of nx and ny ≥ `depth` observations, from their tables."""
    overlaps = np.zeros((depth + 1) << LENGTH_BITS, np.int64)
    i = j = np.uint64(0)
    while i < len(keys) and j < len(other_keys):
        key, other = keys[i], other_keys[j]
        if key == other:
            kind = int(np.int64(key >> np.uint64(HASH_BITS)))
            m = kind % (1 << LENGTH_BITS)
            overlaps[kind] += min(p[i] * (ny - m + 1), q[j] * (nx - m + 1))
        i, j = i + np.uint64(key <= other), j + np.uint64(other <= key)
    total = 0.0
    for level in range(1, depth + 1):
        overlap = 0.0
        for m in range(1, depth + 1):
            overlap += weight(m) * (overlaps[level << LENGTH_BITS | m] / ((nx - m + 1) * (ny - m + 1)))
        total += weight(level) * level_term(overlap, nx, ny, depth)
    return total
