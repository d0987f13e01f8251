"""Decides which regime each new segment of a stream belongs to."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

from clubchapo.calibrated.regimes.memory import SAMPLE_BLOCKS, Memory, nearest
from clubchapo.calibrated.scale import SIDE
from clubchapo.calibrated.splits.evidence import FAMILIES, Evidence
from clubchapo.calibrated.splits.thresholds import Thresholds
from clubchapo.calibrated.streaming.recent import RecentBlocks

RAMP_BLOCKS = 1  # a segment's last block may already be on the way to the next, so it is not remembered
CALM_BLOCKS = 8  # twice this many must look normal for a fault to have faded
SOON, SELDOM = 32, 128  # blocks between looks for that, in a young fault and in one older than SELDOM


@dataclass(frozen=True)
class Boundary:
    """The start of a segment. It is kept even where it is not worth telling of.

    Attributes:
        channels: Those that changed here.
        known: How many regime numbers are in use from here on.
        unlike: The evidence that the segment differs from the remembered regimes.
        reviews: How often it has been looked at again, or None if it no longer will be.
    """

    index: int
    score: float
    channels: list[int] = field(default_factory=list)
    regime: int = 0
    known: int = 1
    unlike: float = 0.0
    reviews: int | None = None


class Regimes:
    """With two regimes only the normal one is remembered, since all that is unlike it is the other."""

    __slots__ = ("memory", "most", "normal", "recent", "thresholds")

    def __init__(self, most: int | None, thresholds: Thresholds, recent: RecentBlocks) -> None:
        self.most, self.thresholds, self.recent = most, thresholds, recent
        self.memory = Memory()
        self.normal = 0

    def identify(
        self, before: Boundary, new: Boundary, drifted: bool = False, again: bool = False
    ) -> Boundary:
        """`new` with the regime of the blocks after it: a remembered one, else the next number.

        After it `drifted`, that cannot be the regime before. Asked `again`, the last answer is given up less
        readily, and not at all if the segment was plainly new: more observations cannot undo that.
        """
        if again and new.unlike >= self.thresholds.plain:
            return new
        was = new.regime if again else None
        recent = self.recent
        first = recent.first_after(new.index)
        stop = min(recent.blocks, first + SAMPLE_BLOCKS)
        # A change can stay in its regime, as when a slow creep is undone, but only at familiar levels.
        values = recent.window.values(first * recent.scale.block, stop * recent.scale.block)
        samples = [
            sample
            for sample in self.memory.before(recent.first_after(before.index))
            if sample.regime != before.regime or (not drifted and sample.spans(values, new.channels))
        ]
        near = []
        if samples:
            comparer = recent.comparer(first, stop, before.channels + new.channels)
            near = nearest(comparer, samples, self.thresholds.keep)
        # The boundary is itself evidence against the regime before it, so less will do to rule that one out.
        thresholds = {was: self.thresholds.confirm + 1, before.regime: self.thresholds.hold}
        alike = [regime for score, regime in near if score < thresholds.get(regime, self.thresholds.unlike)]
        if alike:
            regime = was if was is not None and was in alike else alike[0]
        elif self.most == 2:
            regime = 1 - self.normal
        elif self.most is None or before.known < self.most:
            regime = before.known
        else:
            regime = min([*near, (new.score, before.regime)])[1]
        unlike = near[0][0] if near else new.score
        return replace(new, regime=regime, known=max(before.known, regime + 1), unlike=unlike)

    def worth_telling(self, before: Boundary, new: Boundary) -> bool:
        faults = self.most == 2 and new.regime != self.normal
        return before.regime != new.regime or (faults and new.score >= self.thresholds.overwhelming)

    def remember(self, segment: Boundary, stop: int) -> None:
        """Keeps a segment's last blocks before block `stop` as its regime's latest sample."""
        first = self.recent.first_after(segment.index)
        stop -= RAMP_BLOCKS * (stop - first > 2 * SIDE)
        if stop - first >= 2 and (self.most != 2 or segment.regime == self.normal):
            self.memory.remember(self.recent.sample(segment.regime, first, stop), self.normal)

    def leads_back(self, present: Boundary, gap: int, evidence: Evidence) -> bool:
        """Whether the blocks after block `gap` are normal in just the way that those before it are not."""
        if not self._away(present):
            return False
        recent, normal = self.recent, self.memory.of(self.normal)[-1]
        after = recent.comparer(gap + 1, recent.blocks, [evidence.channel]).against(normal)
        if not (max(after).score < self.thresholds.unlike and _score(after, evidence) < self.thresholds.keep):
            return False
        before = recent.comparer(recent.first_after(present.index), gap, [evidence.channel]).against(normal)
        return _score(before, evidence) > self.thresholds.hold

    def recovery(self, present: Boundary) -> Boundary | None:
        """The return to normal of a plain fault that has faded away with no sudden change."""
        recent = self.recent
        age = recent.blocks - present.index // recent.scale.block
        due = age > 4 * CALM_BLOCKS and recent.blocks % (SOON if age < SELDOM else SELDOM) == 0
        if not (due and present.unlike >= self.thresholds.plain and self._away(present)):
            return None
        first, normal = recent.blocks - 2 * CALM_BLOCKS, self.memory.of(self.normal)[0]
        tests = [(channel, family) for channel in present.channels for family in FAMILIES]
        # A stretch that straddles the return is noisy enough to pass for anything, so each half must pass.
        for start in (first, first + CALM_BLOCKS):
            if (
                max(recent.comparer(start, start + CALM_BLOCKS, ()).strictly(normal, tests)).score
                >= self.thresholds.keep
            ):
                return None
        return Boundary(
            first * recent.scale.block, present.unlike, present.channels, self.normal, present.known
        )

    def mark_normal(self, present: Boundary) -> None:
        self.normal = present.regime
        if self.most == 2:
            self.memory.samples = []

    def _away(self, present: Boundary) -> bool:
        return self.most == 2 and present.regime != self.normal and bool(self.memory.of(self.normal))


def _score(found: list[Evidence], like: Evidence) -> float:
    return next((evidence.score for evidence in found if evidence.test == like.test), math.nan)
