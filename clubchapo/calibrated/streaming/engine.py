"""The calibrated method on a stream."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any

from clubchapo.calibrated.candidates.screen import WARM_UP, Screen
from clubchapo.calibrated.regimes.clusters import Boundary, Clusters
from clubchapo.calibrated.regimes.samples import SAMPLE_BLOCKS
from clubchapo.calibrated.scale import SIDE, Scale
from clubchapo.calibrated.splits.evidence import FAMILIES, SLOPE, SUMMARIES, Test
from clubchapo.calibrated.splits.thresholds import Thresholds
from clubchapo.calibrated.streaming.recent import RecentBlocks
from clubchapo.calibrated.streaming.state import State, read_state, write_state
from clubchapo.calibrated.tables.wander import wander_notes
from clubchapo.engine import Finding, Verdict
from clubchapo.settings import Resolved
from clubchapo.window import Window

REVIEWS = (5, 7, 10, 16, 24, 32)  # a new segment's lengths, in blocks, at which its start is looked at again
RETRACTABLE = 2  # reviews; by later ones, a weak score more likely means a further change than a wrong one
EVERY_FAMILY = (*FAMILIES, SLOPE)


class CalibratedEngine(State):
    """Examines the present segment after each block, whatever the schedule of reruns."""

    def __init__(self, settings: Resolved, window: Window) -> None:
        self.thresholds, scale = Thresholds.at(settings.sensitivity), Scale.of(settings.min_segment)
        super().__init__(RecentBlocks(scale, window), Clusters(settings.regimes, scale, self.thresholds))
        self._told: tuple[list[Boundary], Boundary | None, Verdict] | None = None

    def rerun(self, last: bool) -> Verdict | None:
        recent, start = self.recent, self.recent.window.start
        while len(self.boundaries) > 1 and self.boundaries[1].index < start:
            self.boundaries[:2] = [replace(self.boundaries[1], reviews=None)]
        while self.advance():
            pass
        if last and len(recent.kinds):
            self._examine(None)
            if self.boundaries[-1].reviews == 0:
                self._review()
        if self.provisional and (last or self.provisional.index < start):
            self.provisional = None
        return self.verdict() if last or recent.blocks >= WARM_UP or self.warm else None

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
            tests = recent.advance(self.screen, present.index, stop)
            if recent.blocks - first in REVIEWS and present.index >= self._horizon():
                self._review()
            if tests:
                self._examine(tests)
            if self.provisional and self.provisional.index < self._horizon():
                self.provisional = None
            if before != (self.boundaries[-1], self.provisional):
                return True
        return False

    def verdict(self) -> Verdict:
        """The answer after the blocks taken in so far. It is the same object while nothing changes."""
        self.warm = True
        if self._told is None or self._told[:2] != (self.boundaries, self.provisional):
            boundaries = list(self.boundaries)
            findings = tuple(
                Finding(new.index, new.regime, new.score, new is not self.provisional, tuple(new.channels))
                for before, new in pairwise(filter(None, [*boundaries, self.provisional]))
                if before.regime != new.regime
            )
            self._told = (boundaries, self.provisional, Verdict(boundaries[0].regime, findings))
        return self._told[2]

    def mark_normal(self) -> None:
        self.boundaries[-1], self.provisional = replace(self.boundaries[-1], reviews=None), None

    def notes(self) -> list[tuple[int, str]]:
        return wander_notes(self.recent.kinds)

    def state(self) -> dict[str, Any]:
        return write_state(self)

    def restore(self, state: dict[str, Any]) -> None:
        read_state(self, state)

    def _horizon(self) -> int:
        """Where the window began when the latest block ended. What lies before it can no longer change."""
        return self.recent.blocks * self.recent.scale.block - self.recent.window.size

    def _examine(self, tests: list[Test] | None) -> None:
        """Runs those tests, or at the end of input all, and confirms, suggests or drops a change."""
        present, thresholds, scale = self.boundaries[-1], self.thresholds, self.recent.scale
        channels = {channel for channel, _ in tests} if tests else range(len(self.recent.kinds))
        if len(stretch := self.recent.stretch(first := self._first(), channels)) <= 2 * SIDE:
            return
        fresh = len(stretch) - SIDE
        evidence = stretch.weigh(SIDE, fresh - 1, tests or stretch.tests(EVERY_FAMILY))
        if tests and max(evidence).score < thresholds.suggest:  # a block too fresh to confirm can suggest
            evidence += stretch.weigh(fresh, fresh, [test for test in tests if test[1] == SUMMARIES])
        self.screen.held = sorted({found.test for found in evidence if found.score >= thresholds.hold})
        ripe = [found for found in evidence if found.is_clear(len(stretch) + SIDE * (tests is None), scale)]
        if ripe and max(ripe).score >= thresholds.confirm:
            self.score = max(ripe).score
            self.boundaries.append(self._match(present, self.recent.boundary(stretch, ripe, thresholds.hold)))
            self._remember_previous()
            self.provisional, self.screen = None, Screen()
            return
        self.score, block = max(evidence)[:2]
        if self.score < (thresholds.hold if self.provisional else thresholds.suggest):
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
        tests = [test for test in stretch.tests(EVERY_FAMILY) if test[0] in present.channels]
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
