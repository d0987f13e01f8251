"""Matches each segment to a regime, in order of time. A whole series and a stream share it."""

from __future__ import annotations

import math

from msgspec import Struct
from msgspec.structs import replace

from clubchapo.calibrated.regimes.samples import Comparer, Sample
from clubchapo.calibrated.scale import Scale
from clubchapo.calibrated.splits.thresholds import Thresholds
from clubchapo.calibrated.tables.channels import Kinds
from clubchapo.inputs.checks import Count, Finite

MOST_SAMPLES = 16


class Boundary(Struct, frozen=True, omit_defaults=True):
    """The start of a segment. It is kept even where the regime stays the same.

    Attributes:
        channels: Those that changed here.
        known: How many regime numbers are in use from here on.
        unlike: The evidence that the segment differs from the remembered regimes. Once it is plain, it is
            only a lower bound.
        reviews: How often a stream has looked at it again, or None if it no longer will.
        shape: Whether a stream found it by words or lags.
    """

    index: Count
    score: Finite
    channels: list[Count] = []
    regime: Count = 0
    known: Count = 1
    unlike: Finite = 0.0
    reviews: Count | None = None
    shape: bool = False


class Clusters:
    """At most `most` regimes. `samples` has each one's first and latest, the longest unseen first.

    With two regimes only the first is remembered, since all that is unlike it is the other.
    """

    __slots__ = ("most", "samples", "scale", "thresholds")

    def __init__(self, most: int | None, scale: Scale, thresholds: Thresholds) -> None:
        self.most, self.scale, self.thresholds = most, scale, thresholds
        self.samples: list[Sample] = []

    def match(self, before: Boundary, new: Boundary, sample: Sample, kinds: Kinds) -> Boundary:
        """`new` with the regime of the `sample` after it.

        That is the nearest remembered one that it does not differ from, else the next number, else, with
        no number left, the nearest of all. The change itself says how far it is from the regime before.
        """
        near = self._nearest(before, new, sample, kinds)
        if near and near[0][0] < self.thresholds.unlike:
            regime = near[0][1]
        elif self.most == 2:
            regime = 1
        elif self.most is None or before.known < self.most:
            regime = before.known
        else:
            regime = min([*near, (new.score, before.regime)])[1]
        unlike = near[0][0] if near else new.score
        return replace(new, regime=regime, known=max(before.known, regime + 1), unlike=unlike)

    def remember(self, sample: Sample) -> None:
        """Keeps `sample` as its regime's latest. When full, forgets the longest unseen but for regime 0."""
        if self.most == 2 and sample.regime:
            return
        first = [
            other
            for other in [other for other in self.samples if other.regime == sample.regime][:1]
            if other.stop <= sample.stop - sample.blocks and 2 * other.blocks > sample.blocks
        ]
        self.samples = [*(other for other in self.samples if other.regime != sample.regime), *first, sample]
        while len(self.samples) > MOST_SAMPLES:
            self.samples.pop(next(n for n, other in enumerate(self.samples) if other.regime))

    def _nearest(
        self, before: Boundary, new: Boundary, sample: Sample, kinds: Kinds
    ) -> list[tuple[float, int]]:
        """(How much it differs, regime), the nearest first. The search ends at one that is plainly alike."""
        others = [other for other in reversed(self.samples) if other.regime != before.regime]
        found: list[tuple[float, int]] = []
        if others and sample.blocks >= 2:
            comparer = Comparer(sample, self.scale, kinds, {*before.channels, *new.channels})
            nearest_wins = self.most is not None and 2 != self.most <= before.known
            enough = math.inf if nearest_wins else self.thresholds.plain
            for other in others:
                found.append((comparer.difference(other, enough), other.regime))
                if found[-1][0] < self.thresholds.keep:
                    break
        return sorted(found)
