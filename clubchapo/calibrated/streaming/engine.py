"""The calibrated method on a stream."""

from __future__ import annotations

import math
from itertools import pairwise

from msgspec.structs import replace

from clubchapo.calibrated.candidates.screen import EVERY_CHANGE, Screen
from clubchapo.calibrated.regimes.clusters import MOST_SAMPLES, Boundary, Clusters
from clubchapo.calibrated.regimes.samples import SAMPLE_BLOCKS, Comparer
from clubchapo.calibrated.scale import LOOKBACK, SIDE, SMALLEST_TABLE, Scale
from clubchapo.calibrated.splits.evidence import FAMILIES, SLOPE, SUMMARIES, Evidence, Stretch, Test
from clubchapo.calibrated.splits.thresholds import Thresholds
from clubchapo.calibrated.streaming.recent import RecentBlocks
from clubchapo.calibrated.streaming.state import EngineState
from clubchapo.calibrated.tables.channels import WANDERING
from clubchapo.calibrated.tables.wander import wander_notes
from clubchapo.findings import Estimate, Finding
from clubchapo.inputs.window import Window
from clubchapo.settings import DEFAULT_SENSITIVITY, Resolved

REVIEWS = (5, 7, 10, 16, 24, 32)  # a new segment's lengths, in blocks, at which its start is looked at again
RETRACTABLE = 2  # reviews; by later ones, a weak score more likely means a further change than a wrong one
RECALLS = 4 * LOOKBACK  # blocks between two comparisons of an abnormal segment with the normal regimes
PROMPT = 14  # blocks
FADING = 2000.0  # blocks, over which the bar for a notable change falls by a factor of e


class CalibratedEngine(EngineState):
    """Examines the present segment after each block, whatever the schedule of reruns.

    With `notable`, a change from a normal regime leads to another only if it scores that many times any
    change that did not. The others only show it to be non-stationary, and cost neither matching nor reviews.
    Among several channels that wander one is always changing, so their bar is high from the start. The
    thresholds are then no higher than usual, and the caller applies a lower sensitivity to what is found.
    """

    def __init__(self, settings: Resolved, window: Window, notable: float | None = None) -> None:
        self.thresholds, scale = _thresholds(settings.sensitivity, notable), Scale.of(settings.min_segment)
        most, self.notable = settings.regimes if notable is None else None, notable
        super().__init__(RecentBlocks(scale, window), Clusters(most, scale, self.thresholds))

    def set_sensitivity(self, sensitivity: int) -> None:
        self.thresholds = self.clusters.thresholds = _thresholds(sensitivity, self.notable)

    @property
    def due(self) -> int:
        """The count at which the next block is whole."""
        return (self.recent.blocks + 1) * self.recent.scale.block

    @property
    def is_deciding(self) -> bool:
        """Whether the next block may well change the verdict."""
        return bool(self.screen.held or self.boundaries[-1].reviews is not None)

    @property
    def wanders(self) -> bool:
        """Whether the level of some channel does."""
        return WANDERING in self.recent.kinds.tolist()

    def trim(self) -> None:
        """Drops what has left the window."""
        start = self.recent.window.start
        while len(self.boundaries) > 1 and self.boundaries[1].index < start:
            self.boundaries[:2] = [replace(self.boundaries[1], reviews=None)]
        if self.provisional and self.provisional.index < start:
            self.provisional = None

    def finish(self) -> None:
        """No more input is expected, so every change is confirmed or dropped."""
        self.recent.add_new_channels()
        self._examine(None)
        if self.boundaries[-1].reviews == 0:
            self._review()
        self.provisional = None

    def advance(self) -> bool:
        """Takes in the window's whole blocks, but stops and returns True after one that changes the verdict.

        The answers do not depend on how many blocks each call finds, as long as the window still holds
        the `lookback` of the first of them.
        """
        recent, size = self.recent, self.recent.scale.block
        recent.add_new_channels()
        while recent.blocks < (stop := recent.window.stop // size):
            before = present, _ = self.boundaries[-1], self.provisional
            first = -(-present.index // size)
            if present.reviews is not None:
                stop = min([stop, *(first + age for age in REVIEWS if first + age > recent.blocks)])
            held = self.notable and present.regime not in self.normal
            stop = min(stop, (recent.blocks // RECALLS + 1) * RECALLS) if held else stop
            bar = EVERY_CHANGE if self.notable is None else 0.0 if held else self.bar
            tests = recent.advance(self.screen, present.index, stop, bar)
            if tests and self.notable and not self.bar and len(recent.kinds) > 1 and self.wanders:
                self.raise_bar(self.thresholds.confirm * math.log(1 + len(recent.kinds)) / self.notable)
            if recent.blocks - first in REVIEWS and present.index >= self._horizon():
                self._review()
            if tests:
                self._examine(tests)
            if held and recent.blocks % RECALLS == 0 and self._first() == recent.blocks - LOOKBACK:
                self._recall(recent.blocks - SAMPLE_BLOCKS)
            if self.provisional and self.provisional.index < self._horizon():
                self.provisional = None
            if before != (self.boundaries[-1], self.provisional):
                return True
        return False

    def verdict(self) -> Estimate:
        """The answer after the blocks taken in so far."""
        findings = tuple(
            Finding(new.index, new.regime, new.score, new is not self.provisional, tuple(new.channels))
            for before, new in pairwise(filter(None, [*self.boundaries, self.provisional]))
            if before.regime != new.regime
        )
        return Estimate(self.boundaries[0].regime, findings)

    def cut(self, index: int) -> None:
        """Begins a segment of the same regime, so that no test reads across that index."""
        self.trim()
        present = self.boundaries[-1] = replace(self.boundaries[-1], reviews=None)
        if index > present.index:
            self.boundaries.append(replace(present, index=index, score=0.0))
        self.provisional, self.screen.held = None, []

    def settle(self, left: int) -> None:
        """Takes the present regime and the one that was `left` for it to be normal too.

        The levels of the channels that changed have now moved and been healthy, so their tests are given up.
        """
        present = self.boundaries[-1]
        self.normal[1:] = [*dict.fromkeys([*self.normal[1:], left, present.regime])][-MOST_SAMPLES:]
        self.raise_bar(present.score)
        self.screen.fit(len(self.recent.kinds))
        self.screen.triggers[present.channels, SUMMARIES] = math.inf

    def raise_bar(self, score: float) -> None:
        """Notes a change that was no fault. The bar that earlier ones have set fades."""
        self.bar = max(self._bar(), (self.notable or 0.0) * score)
        self.bar_set = self.recent.blocks

    def mark_normal(self) -> None:
        self.boundaries[-1], self.provisional = replace(self.boundaries[-1], reviews=None), None
        if self.notable:  # the present regime gets a number of its own, which no change may have given it
            present = self.boundaries[-1]
            self.boundaries[-1] = replace(present, regime=present.known, known=present.known + 1)
            self.normal, self.clusters.samples = [present.known], []

    def forget_tables(self) -> None:
        """The window's readings have been made anew."""
        self.recent.forget_tables()
        self.clusters.samples = [] if self.notable else self.clusters.samples
        self.provisional, self.screen = None, Screen()

    def notes(self) -> list[tuple[int, str]]:
        return wander_notes(self.recent.kinds)

    def _bar(self) -> float:
        return self.bar * math.exp((self.bar_set - self.recent.blocks) / FADING)

    def _is_nonstationary(self, score: float) -> bool:
        least = max(self._bar(), self.thresholds.hold)
        return self.notable is not None and self.boundaries[-1].regime in self.normal and score < least

    def _families(self) -> tuple[int, ...]:
        """Slopes are left to the detector, and small blocks' shapes are too rough to alert anyone."""
        if self.notable is None:
            return (*FAMILIES, SLOPE)
        return FAMILIES if self.recent.scale.block >= 2 * SMALLEST_TABLE else (SUMMARIES,)

    def _horizon(self) -> int:
        """Where the window began when the latest block ended. What lies before it can no longer change."""
        return self.recent.blocks * self.recent.scale.block - self.recent.window.size

    def _examine(self, tests: list[Test] | None) -> None:
        """Runs those tests, or at the end of input all, and confirms, suggests or drops a change."""
        present, thresholds, scale = self.boundaries[-1], self.thresholds, self.recent.scale
        kinds = self.recent.kinds.tolist()
        shaped = (
            channel for channel, family in tests or () if family != SUMMARIES or kinds[channel] == WANDERING
        )
        channels = {*shaped} if tests else range(len(kinds))
        if len(stretch := self.recent.stretch(first := self._first(), channels)) <= 2 * SIDE:
            return
        fresh = len(stretch) - SIDE
        evidence = stretch.weigh(SIDE, fresh - 1, tests or stretch.tests(self._families()))
        if self.notable and present.regime in self.normal:
            evidence = [found for found in evidence if not self.screen.is_spared(found.test)]
            if not evidence:
                self.screen.held, self.provisional = [], None
                return
        elif tests and max(evidence).score < thresholds.suggest:  # a block too fresh to confirm can suggest
            evidence += stretch.weigh(fresh, fresh, [test for test in tests if test[1] == SUMMARIES])
        self.screen.held = sorted({found.test for found in evidence if found.score >= thresholds.hold})
        ripe = [found for found in evidence if found.is_clear(len(stretch) + SIDE * (tests is None), scale)]
        if ripe and max(ripe).score >= thresholds.confirm:
            self.score = max(ripe).score
            if self._is_nonstationary(size := _size(stretch, max(ripe))):
                self.cut((first + max(ripe).block + 1) * scale.block)
                self.raise_bar(size)
                return
            self.boundaries.append(self._match(present, self.recent.boundary(stretch, ripe, thresholds.hold)))
            self._remember_previous()
            self.provisional = None
            self.screen.restart()
            return
        self.score, block = max(evidence)[:2]
        if self.score < (
            thresholds.hold if self.provisional else thresholds.suggest
        ) or self._is_nonstationary(_size(stretch, max(evidence))):
            self.provisional = None
        elif self.provisional is None or abs(self.provisional.index // scale.block - first - block) >= SIDE:
            self.provisional = self._match(present, self.recent.boundary(stretch, evidence, thresholds.hold))

    def _review(self) -> None:
        """Tests the last confirmed change on the observations since, and moves, relabels or retracts it."""
        if (reviews := self.boundaries[-1].reviews) is None or self.provisional:
            return  # a further change would blur this one
        (before, present), recent, thresholds = self.boundaries[-2:], self.recent, self.thresholds
        first = recent.first_after(before.index)
        stretch, gap = recent.stretch(first, present.channels), present.index // recent.scale.block - first
        low, high = max(SIDE, gap - SIDE), min(len(stretch) - 1 - SIDE, gap + SIDE)
        if low > high or len(stretch) - gap > REVIEWS[-1] + SIDE:
            return
        tests = [test for test in stretch.tests(self._families()) if test[0] in present.channels]
        score = max(evidence := stretch.weigh(low, high, tests)).score
        if score < thresholds.keep and reviews < RETRACTABLE and present.score < thresholds.plain:
            self.boundaries[-2:] = [replace(before, reviews=None)]
            return
        found = (
            recent.boundary(stretch, evidence, thresholds.hold, present.index)
            if score >= thresholds.suggest
            else present
        )
        best = max(score, present.score)
        moved = replace(present, index=found.index, channels=found.channels, score=best, reviews=reviews + 1)
        # More observations cannot undo a plain difference from every remembered regime.
        self.boundaries[-1] = moved if moved.unlike >= thresholds.plain else self._match(before, moved)
        self._remember_previous()

    def _recall(self, first: int) -> None:
        """Ends an abnormal segment if its blocks from `first` are like a normal regime, with no change found.

        The samples are taken to be adjacent, or any difference would in time pass for wander.
        """
        recent, keep = self.recent, self.thresholds.keep
        if recent.blocks - first < 2:
            return
        latest = recent.sample(0, first, recent.blocks)
        comparer = Comparer(latest, recent.scale, recent.kinds, self.boundaries[-1].channels)
        for sample in self.clusters.samples:
            if sample.regime in self.normal and comparer.difference(replace(sample, stop=first), keep) < keep:
                self.cut(first * recent.scale.block)
                self.boundaries[-1] = replace(self.boundaries[-1], regime=sample.regime)
                return

    def _first(self) -> int:
        """The present segment's first block in the lookback."""
        return self.recent.first_after(self.boundaries[-1].index)

    def _match(self, before: Boundary, new: Boundary) -> Boundary:
        first = self.recent.first_after(new.index)
        sample = self.recent.sample(0, first, min(self.recent.blocks, first + SAMPLE_BLOCKS))
        return self.clusters.match(before, new, sample, self.recent.kinds)

    def _remember_previous(self) -> None:
        before, present = self.boundaries[-2:]
        first, stop = self.recent.first_after(before.index), present.index // self.recent.scale.block
        if stop - first >= 2:
            self.clusters.remember(self.recent.sample(before.regime, first, stop))


def _thresholds(sensitivity: int, notable: float | None) -> Thresholds:
    return Thresholds.at(max(sensitivity, 1 if notable is None else DEFAULT_SENSITIVITY))


def _size(stretch: Stretch, found: Evidence) -> float:
    """What evidence would have scored PROMPT blocks after the change, so that time makes nothing large."""
    return found.score * math.sqrt(min(1.0, PROMPT / (len(stretch) - found.block)))
