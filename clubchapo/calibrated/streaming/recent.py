"""The latest blocks of a stream: their tables, kept in step with the window, and their observations."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from clubchapo.calibrated.candidates.screen import WARM_UP, Screen, count_only
from clubchapo.calibrated.regimes.clusters import Boundary
from clubchapo.calibrated.regimes.samples import SAMPLE_BLOCKS, Sample, take_sample
from clubchapo.calibrated.scale import LOOKBACK, Scale
from clubchapo.calibrated.splits.evidence import LAGS, SLOPE, WORDS, Evidence, Stretch, Test
from clubchapo.calibrated.splits.position import locate
from clubchapo.calibrated.splits.trends import place_break
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY, Kinds
from clubchapo.calibrated.tables.ring import Tables, count_shapes
from clubchapo.inputs.window import Floats, Window

ALLY = 0.75  # a channel with this share of the best score, at the same place, has changed too
NO_KINDS = np.zeros(0, np.int8)


class RecentBlocks:
    """The last LOOKBACK of the `blocks` blocks taken in so far.

    The tables follow from the window and `kinds` alone, so they are not stored, and are first counted
    when they are first needed: a series that never leaves warm-up has none.
    """

    __slots__ = ("_tables", "blocks", "kinds", "scale", "window")

    def __init__(self, scale: Scale, window: Window) -> None:
        self.scale, self.window = scale, window
        self.blocks = 0
        self.kinds: Kinds = NO_KINDS
        self._tables: Tables | None = None

    @property
    def tables(self) -> Tables:
        if self._tables is None:
            self._tables = Tables.blank(self.scale, self.kinds, LOOKBACK)
            count_only(self._tables, *self._rows(), max(0, self.blocks - LOOKBACK), self.blocks)
        return self._tables

    def advance(self, screen: Screen, index: int, stop: int, bar: float) -> list[Test]:
        """Takes in blocks up to `stop`, or until the screen calls for tests of the segment from `index`."""
        idle = self._tables is None and stop == self.blocks + 1 and screen.only_counts(self.blocks, bar)
        if stop < WARM_UP or not len(self.kinds) or idle:
            self.blocks, self._tables = stop, None
            return []
        first = self.first_after(index)
        self.blocks, tests = screen.run(self.tables, *self._rows(), first, self.blocks, stop, bar)
        return tests

    def add_new_channels(self) -> None:
        if added := self.window.categorical[len(self.kinds) :]:
            kinds = [CATEGORICAL if text else STEADY for text in added]
            self.kinds, self._tables = np.array([*self.kinds.tolist(), *kinds], np.int8), None

    def forget_tables(self) -> None:
        self._tables = None

    def first_after(self, index: int) -> int:
        """The first block in the lookback that lies wholly at or after an index."""
        return max(self.blocks - LOOKBACK, -(-index // self.scale.block))

    def stretch(self, first: int, channels: Iterable[int]) -> Stretch:
        """The blocks from `first` to the latest, with the shapes of those channels counted."""
        size, tables = self.scale.block, self.tables
        for channel in channels:
            count_shapes(tables, channel, *self._rows(), self.blocks)
        return Stretch(
            tables, tables.slots(first, self.blocks), self.window.values(first * size, self.blocks * size)
        )

    def sample(self, regime: int, first: int, stop: int) -> Sample:
        """The last of blocks `first` to `stop`, as many as a sample holds."""
        first, (rows, origin) = max(first, stop - SAMPLE_BLOCKS), self._rows()
        return take_sample(regime, rows, origin + first * self.scale.block, stop - first, stop, self.scale)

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
        return Boundary(origin + row, best.score, channels, reviews=0, shape=best.family in (WORDS, LAGS))

    def _rows(self) -> tuple[Floats, int]:
        """The window's buffer, and the row in it at which the series' first observation would be."""
        return self.window.readings, -self.window.first
