"""The latest blocks of a stream: their tables, kept in step with the window, and their observations."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from clubchapo.calibrated.regimes.memory import SAMPLE_BLOCKS, Comparer, Sample, take_sample
from clubchapo.calibrated.scale import LOOKBACK, Scale
from clubchapo.calibrated.splits.evidence import Stretch
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY, Kinds
from clubchapo.calibrated.tables.ring import Tables
from clubchapo.window import Window


class RecentBlocks:
    """The last LOOKBACK of the `blocks` blocks taken in so far.

    The tables follow from the window and `kinds` alone, so they are not stored, and are first counted
    when they are first needed: a series that never leaves warm-up has none.
    """

    __slots__ = ("_tables", "blocks", "kinds", "scale", "window")

    def __init__(self, scale: Scale, window: Window) -> None:
        self.scale, self.window = scale, window
        self.blocks = 0
        self.kinds: Kinds = np.zeros(0, np.int8)
        self._tables: Tables | None = None

    @property
    def tables(self) -> Tables:
        if self._tables is None:
            self._tables = Tables(self.scale, self.kinds, LOOKBACK)
            for block in range(max(0, self.blocks - LOOKBACK), self.blocks):
                self._count(self._tables, block)
        return self._tables

    def advance(self) -> bool:
        """Takes in the next block, if the window has all of it."""
        if (self.blocks + 1) * self.scale.block > self.window.stop:
            return False
        if self._tables is not None:
            self._count(self._tables, self.blocks)
        self.blocks += 1
        return True

    def read_as(self, kinds: Kinds) -> None:
        """Sets how each channel is read; those that `kinds` does not reach are new."""
        added = [CATEGORICAL if text else STEADY for text in self.window.categorical[len(kinds) :]]
        kinds = np.array([*kinds.tolist(), *added], np.int8)
        if kinds.tolist() != self.kinds.tolist():
            self.kinds, self._tables = kinds, None

    def first_after(self, index: int) -> int:
        """The first block in the lookback that lies wholly at or after an index."""
        return max(self.blocks - LOOKBACK, -(-index // self.scale.block))

    def stretch(self, first: int) -> Stretch:
        """The blocks from `first` to the latest."""
        size, tables = self.scale.block, self.tables
        return Stretch(
            tables, tables.slots(first, self.blocks), self.window.values(first * size, self.blocks * size)
        )

    def sample(self, regime: int, first: int, stop: int) -> Sample:
        """The last of blocks `first` to `stop`, as many as a sample holds."""
        first, window = max(first, stop - SAMPLE_BLOCKS), self.window
        start = first * self.scale.block - window.oldest
        return take_sample(
            regime, window.values(window.oldest, window.stop), start, stop - first, stop, self.scale
        )

    def comparer(self, first: int, stop: int, jumped: Collection[int]) -> Comparer:
        return Comparer(self.sample(0, first, stop), self.scale, self.kinds, jumped)

    def _count(self, tables: Tables, block: int) -> None:
        oldest = self.window.oldest
        tables.count(block, self.window.values(oldest, self.window.stop), block * self.scale.block - oldest)
