"""The calibrated method on a stream."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from clubchapo.calibrated.candidates.cycles import days_alike
from clubchapo.calibrated.candidates.drift import ANCHOR_BLOCKS, RECENT_BLOCKS, drifted, set_limits
from clubchapo.calibrated.candidates.screen import Screen
from clubchapo.calibrated.scale import BLOCKS_PER_SEGMENT, LOOKBACK, SIDE, Scale
from clubchapo.calibrated.splits.evidence import SUMMARIES, Evidence, Stretch, Test
from clubchapo.calibrated.splits.position import locate
from clubchapo.calibrated.splits.thresholds import Thresholds
from clubchapo.calibrated.streaming import saving
from clubchapo.calibrated.streaming.recent import RecentBlocks
from clubchapo.calibrated.streaming.regimes import Boundary, Regimes
from clubchapo.calibrated.tables.wander import judge_kinds, wander_notes
from clubchapo.engine import Finding, Verdict
from clubchapo.settings import Resolved
from clubchapo.window import Floats, Window

WARM_UP = 2 * BLOCKS_PER_SEGMENT
ROUTINE = 8  # blocks between checks for wander and drift
REVIEWS = (5, 7, 10, 16, 24, 32)  # a new segment's lengths, in blocks, at which its start is looked at again
RETRACTABLE = 4  # reviews; by later ones, a weak score more likely means a further change than a wrong one
STALE = (
    LOOKBACK // 4
)  # the oldest blocks were examined while more of what came before them was in the lookback
ALLY = 0.75  # a channel with this share of the best score, at the same place, has changed too


class CalibratedEngine:
    """Examines the present segment after each block, whatever the schedule of reruns.

    Attributes:
        boundaries: The start of the last segment that began before the window, and of all later ones.
        limits: What the present segment may drift within, once it is long enough to tell.
        routine_until: The block of the last move that was part of the daily cycle. Nothing before it is
            raised later, when the day that excused it has left the window.
    """

    def __init__(self, settings: Resolved, window: Window) -> None:
        self.window, self.thresholds = window, Thresholds.at(settings.sensitivity)
        self.recent = RecentBlocks(Scale.of(settings.min_segment), window)
        self.regimes = Regimes(settings.regimes, self.thresholds, self.recent)
        self.screen = Screen()
        self.boundaries = [Boundary(0, 0.0)]
        self.provisional: Boundary | None = None
        self.limits: Floats | None = None
        self.score, self.warm, self.routine_until = 0.0, False, 0
        self._told: tuple[list[Boundary], Boundary | None, Verdict] | None = None

    def rerun(self, last: bool) -> Verdict | None:
        recent, start = self.recent, self.window.start
        while len(self.boundaries) > 1 and self.boundaries[1].index < start:
            self.boundaries[:2] = [replace(self.boundaries[1], reviews=None)]
        if len(self.window.categorical) != len(recent.kinds):
            recent.read_as(recent.kinds)
        while recent.advance():
            if recent.blocks >= WARM_UP and len(recent.kinds):
                self._step()
        if last and len(recent.kinds):
            self._examine(None, last=True)
            if self.boundaries[-1].reviews == 0:
                self._review()
        if self.provisional and (last or self.provisional.index < start):
            self.provisional = None
        return self._verdict() if last or recent.blocks >= WARM_UP or self.warm else None

    def mark_normal(self) -> None:
        self.boundaries[-1] = replace(self.boundaries[-1], reviews=None)
        self.regimes.mark_normal(self.boundaries[-1])
        self.limits = self.provisional = None

    def notes(self) -> list[tuple[int, str]]:
        return wander_notes(self.recent.kinds)

    def state(self) -> dict[str, Any]:
        return saving.state_of(self)

    def restore(self, state: dict[str, Any]) -> None:
        saving.restore(self, state)

    def _verdict(self) -> Verdict:
        self.warm = True
        if self._told is None or self._told[:2] != (self.boundaries, self.provisional):
            boundaries = list(self.boundaries)
            findings = tuple(
                Finding(new.index, new.regime, new.score, new is not self.provisional, tuple(new.channels))
                for before, new in pairwise(filter(None, [*boundaries, self.provisional]))
                if self.regimes.worth_telling(before, new)
            )
            self._told = (boundaries, self.provisional, Verdict(boundaries[0].regime, findings))
        return self._told[2]

    def _step(self) -> None:
        recent = self.recent
        if recent.blocks - recent.first_after(self.boundaries[-1].index) in REVIEWS:
            self._review()
        first = recent.first_after(self.boundaries[-1].index)
        if recent.blocks - first > 2 * SIDE and (
            tests := self.screen.suspects(recent.tables, first, recent.blocks)
        ):
            self._examine(tests)
        if recent.blocks % ROUTINE == 0:
            self._watch_slow_moves()

    def _examine(self, tests: list[Test] | None, last: bool = False) -> None:
        """Looks for a change in the present segment, and confirms it, suggests it or lets it go."""
        present, thresholds, scale = self.boundaries[-1], self.thresholds, self.recent.scale
        first = self.recent.first_after(present.index)
        if self.recent.blocks - first <= 2 * SIDE:
            return
        stretch = self.recent.stretch(first)
        earliest = STALE if len(stretch) == LOOKBACK else SIDE
        evidence = stretch.weigh(earliest, len(stretch) - 1 - SIDE, tests)
        if (
            tests and max(evidence).score < thresholds.suggest
        ):  # a block too soon to confirm, but not to suggest
            fresh = len(stretch) - SIDE
            evidence += stretch.weigh(fresh, fresh, [test for test in tests if test[1] == SUMMARIES])
        evidence = [self._unless_routine(found, first) for found in evidence]
        self.screen.held = sorted({found.test for found in evidence if found.score >= thresholds.hold})
        ripe = [found for found in evidence if found.clear_of(-1, len(stretch) + last * SIDE, scale)]
        best = max(ripe if ripe and max(ripe).score >= thresholds.confirm else evidence)
        self.score, gap = best.score, first + best.block
        if best in ripe and (
            best.score >= thresholds.confirm
            or (best.score >= thresholds.hold and self.regimes.leads_back(present, gap, best))
        ):
            self._begin(self.regimes.identify(present, self._found(stretch, ripe)))
            self.regimes.remember(present, self.boundaries[-1].index // scale.block)
        elif best.score < (thresholds.hold if self.provisional else thresholds.suggest):
            self.provisional = None
        elif self.provisional is None or abs(self.provisional.index // self.recent.scale.block - gap) >= SIDE:
            self.provisional = self.regimes.identify(present, self._found(stretch, evidence))

    def _review(self) -> None:
        """Tests the last confirmed change on the observations since, and moves, relabels or retracts it."""
        if (reviews := self.boundaries[-1].reviews) is None or self.provisional:
            return  # a further change would blur this one
        before, present = self.boundaries[-2:]
        scale, first = self.recent.scale, self.recent.first_after(before.index)
        stretch, gap = self.recent.stretch(first), present.index // scale.block - first
        low, high = max(SIDE, gap - SIDE), min(len(stretch) - 1 - SIDE, gap + SIDE)
        if low > high or len(stretch) - gap > REVIEWS[-1] + SIDE:
            return
        evidence = stretch.weigh(low, high, [test for test in stretch.tests() if test[0] in present.channels])
        score = max(evidence).score
        if score < self.thresholds.keep and reviews < RETRACTABLE and present.score < self.thresholds.plain:
            self.boundaries[-2:] = [replace(before, reviews=None)]
            return
        found = (
            self._found(stretch, evidence, near=present.index)
            if score >= self.thresholds.suggest
            else present
        )
        best = max(score, present.score)
        moved = replace(present, index=found.index, channels=found.channels, score=best, reviews=reviews + 1)
        self.boundaries[-1] = self.regimes.identify(before, moved, again=True)
        self.regimes.remember(before, moved.index // scale.block)

    def _found(self, stretch: Stretch, evidence: list[Evidence], near: int | None = None) -> Boundary:
        """The boundary that the best evidence points to. A revision stays `near`, to keep its identity."""
        size, best = self.recent.scale.block, max(evidence)
        allies = (e for e in evidence if e.score >= ALLY * best.score and abs(e.block - best.block) <= 1)
        channels = sorted({e.channel for e in allies})
        origin = (self.recent.blocks - len(stretch)) * size
        low, high = 2 * size, len(stretch.values) - 2 * size
        if near is not None:
            leeway = self.recent.scale.min_segment - 1
            low, high = max(low, near - origin - leeway), min(high, near - origin + leeway)
        row = locate(stretch.values, best.block * size, size, (low, high), channels, self.recent.kinds)
        return Boundary(origin + row, best.score, channels, reviews=0)

    def _unless_routine(self, found: Evidence, first: int) -> Evidence:
        routine = found.score >= self.thresholds.hold and self._is_routine(
            first + found.block, [found.channel]
        )
        return found._replace(score=0.0) if routine else found

    def _is_routine(self, block: int, channels: list[int]) -> bool:
        """Whether the same happened on an earlier day. The way back to normal is never held up by that."""
        if self.boundaries[-1].regime != self.regimes.normal:
            return False
        if self.routine_until and block <= self.routine_until:
            return True
        window, size = self.window, self.recent.scale.block
        held, row = (window.oldest, self.recent.blocks * size), block * size - window.oldest
        if alike := days_alike(window.values(*held), window.times(*held), row, size, channels) > 0:
            self.routine_until = block + 1
        return alike

    def _begin(self, boundary: Boundary) -> None:
        self.boundaries.append(boundary)
        self.provisional = self.limits = None
        self.screen = Screen()

    def _watch_slow_moves(self) -> None:
        """What no sudden change shows: which channels wander, a creeping fault, a fault that has faded."""
        recent, present = self.recent, self.boundaries[-1]
        first = recent.first_after(present.index)
        slots = recent.tables.slots(first, recent.blocks)
        recent.read_as(judge_kinds(recent.tables, slots))
        if not self.provisional and (recovery := self.regimes.recovery(present)):
            self._begin(recovery)
        elif self.limits is None:
            if len(slots) >= ANCHOR_BLOCKS + SIDE and not self.provisional:
                self.limits = set_limits(recent.tables, slots[-ANCHOR_BLOCKS - SIDE : -SIDE])
                self.regimes.remember(present, recent.blocks - SIDE)
        elif channels := drifted(self.limits, recent.tables, slots[-RECENT_BLOCKS:]):
            score, block = self.thresholds.plain, recent.blocks - RECENT_BLOCKS
            if any(self._is_routine(start, channels) for start in range(block - ROUTINE, block + 1)):
                self.limits = np.full_like(self.limits, np.nan)
                return
            drift = self.regimes.identify(
                present, Boundary(block * recent.scale.block, score, channels), drifted=True
            )
            self._begin(replace(drift, unlike=score))
