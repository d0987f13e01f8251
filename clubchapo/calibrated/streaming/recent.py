"""The latest blocks of a stream: their tables, kept in step with the window, and their observations."""

from __future__ import annotations

import numpy as np

from clubchapo.calibrated.regimes.clusters import Boundary
from clubchapo.calibrated.regimes.samples import SAMPLE_BLOCKS, Sample, take_sample
from clubchapo.calibrated.scale import LOOKBACK, Scale
from clubchapo.calibrated.splits.evidence import SLOPE, Evidence, Stretch
from clubchapo.calibrated.splits.position import locate
from clubchapo.calibrated.splits.trends import place_break
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY, Kinds
from clubchapo.calibrated.tables.ring import Tables
from clubchapo.calibrated.tables.wander import judge_kinds
from clubchapo.window import Window

ALLY = 0.75  # a channel with this share of the best score, at the same place, has changed too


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

    def add_new_channels(self) -> None:
        if added := self.window.categorical[len(self.kinds) :]:
            kinds = [CATEGORICAL if text else STEADY for text in added]
            self.kinds, self._tables = np.array([*self.kinds.tolist(), *kinds], np.int8), None

    def judge_wander(self, first: int) -> None:
        """Decides, by the blocks from `first`, which channels are read through their increments."""
        kinds = judge_kinds(self.tables, self.tables.slots(first, self.blocks))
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

    def boundary(
        self, stretch: Stretch, evidence: list[Evidence], hold: float, near: int | None = None
    ) -> Boundary:
        """Where the best evidence in a stretch points. A revision stays `near`, to keep its identity.

        A bend that scores `hold` is trusted for the place, since other tests only see it once it has climbed.
        """
        size, best = self.scale.block, max(evidence)
        allies = (e for e in evidence if e.score >= ALLY * best.score and abs(e.block - best.block) <= 1)
        channels = sorted({e.channel for e in allies})
        origin = (self.blocks - len(stretch)) * size
        low, high = 2 * size, len(stretch.values) - 2 * size
        if near is not None:
            leeway = self.scale.min_segment - 1
            low, high = max(low, near - origin - leeway), min(high, near - origin + leeway)
        if bends := [found for found in evidence if found.family == SLOPE and found.score >= hold]:
            _, block, channel, _ = max(bends)
            row = min(max(place_break(stretch.values[:, channel], block * size, size), low), high)
        else:
            row = locate(stretch.values, best.block * size, size, (low, high), channels, self.kinds)
        return Boundary(origin + row, best.score, channels, reviews=0)

    def _count(self, tables: Tables, block: int) -> None:
        oldest = self.window.oldest
        tables.count(block, self.window.values(oldest, self.window.stop), block * self.scale.block - oldest)
