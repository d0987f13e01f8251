"""Regime memory: short runs of raw observations that stand for each regime after it has left the window.

Raw values take less room than tables, and can be compared under whatever cells suit the comparison.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from clubchapo.calibrated.scale import SIDE, Scale
from clubchapo.calibrated.splits.evidence import SUMMARIES, Evidence, Stretch, Test
from clubchapo.calibrated.tables.channels import Kinds
from clubchapo.calibrated.tables.ring import Tables
from clubchapo.window import Floats

SAMPLE_BLOCKS = 32
MOST_SAMPLES = 16


@dataclass(frozen=True)
class Sample:
    """`blocks` blocks of one regime, ending before block `stop`. `values` begins with their history."""

    regime: int
    blocks: int
    stop: int
    values: Floats

    def spans(self, values: Floats, channels: list[int]) -> bool:
        """Whether, in each of those channels, most of `values` lie within this sample's range."""
        if max(channels) >= self.values.shape[1]:
            return False
        own, other = self.values[:, channels], values[:, channels]
        outside = (other < np.fmin.reduce(own)) | (other > np.fmax.reduce(own))
        return bool((2 * outside.sum(axis=0) <= (~np.isnan(other)).sum(axis=0)).all())


def take_sample(regime: int, values: Floats, start: int, blocks: int, stop: int, scale: Scale) -> Sample:
    """Copies blocks from row `start` with their history. What lies before row 0 is missing."""
    lacking = np.full((max(0, scale.lead - start), values.shape[1]), np.nan)
    rows = values[max(0, start - scale.lead) : start + blocks * scale.block]
    return Sample(regime, blocks, stop, np.concatenate((lacking, rows)))


class Comparer:
    """Tests one sample against earlier ones. `jumped` are the channels known to have changed in between."""

    def __init__(self, present: Sample, scale: Scale, kinds: Kinds, jumped: Collection[int]) -> None:
        self.present, self.scale, self.jumped = present, scale, jumped
        self.tables = Tables(scale, kinds, present.blocks + SAMPLE_BLOCKS)
        self._count(present.values, 0, present.blocks)

    def against(self, earlier: Sample) -> list[Evidence]:
        """Each test's evidence that the two differ, allowing for wander in the time between them.

        The present sample follows a change, so its first words are left out; if it has no others, all are.
        """
        present, washout = self.present, self.scale.washout
        worded = present.blocks - washout >= SIDE
        stretch = self._joined(earlier, washout if worded else 0)
        tests = [test for test in stretch.tests() if worded or test[1] == SUMMARIES]
        apart = max(1.0, float(present.stop - present.blocks - earlier.stop))
        return stretch.weigh(earlier.blocks, earlier.blocks, tests, apart, self.jumped)

    def strictly(self, earlier: Sample, tests: list[Test]) -> list[Evidence]:
        """Those tests' evidence that the two differ, as if one followed the other."""
        return self._joined(earlier, 0).weigh(earlier.blocks, earlier.blocks, tests)

    def _joined(self, earlier: Sample, skip: int) -> Stretch:
        scale, present, values = self.scale, self.present, earlier.values
        if lacking := len(self.tables.kinds) - values.shape[1]:
            values = np.column_stack((values, np.full((len(values), lacking), np.nan)))
        self._count(values, present.blocks, earlier.blocks)
        # The tests leave out the block that holds the change: here it is a second copy of a real one.
        slots = np.concatenate(
            (present.blocks + np.arange(earlier.blocks), [skip], np.arange(skip, present.blocks))
        )
        own = present.values[scale.lead + skip * scale.block :]
        return Stretch(self.tables, slots, np.concatenate((values[scale.lead :], own[: scale.block], own)))

    def _count(self, values: Floats, first: int, blocks: int) -> None:
        for block in range(blocks):
            self.tables.count(first + block, values, self.scale.lead + block * self.scale.block)


class Memory:
    """Each regime's first and latest sample, in the order in which the regimes were last seen."""

    def __init__(self) -> None:
        self.samples: list[Sample] = []

    def of(self, regime: int) -> list[Sample]:
        return [sample for sample in self.samples if sample.regime == regime]

    def remember(self, sample: Sample, protected: int) -> None:
        """Keeps `sample` as its regime's latest. When full, forgets the longest unseen but for one regime."""
        first = [
            other
            for other in self.of(sample.regime)[:1]
            if other.stop <= sample.stop - sample.blocks and 2 * other.blocks > sample.blocks
        ]
        self.samples = [*(other for other in self.samples if other.regime != sample.regime), *first, sample]
        while len(self.samples) > MOST_SAMPLES:
            self.samples.pop(next(n for n, other in enumerate(self.samples) if other.regime != protected))

    def before(self, block: int) -> list[Sample]:
        """The samples that end by a block, the latest first."""
        return [sample for sample in reversed(self.samples) if sample.stop <= block]


def nearest(comparer: Comparer, samples: list[Sample], alike: float) -> list[tuple[float, int]]:
    """(How much it differs, regime), the nearest first. The search ends at one that scores under `alike`."""
    found = []
    for sample in samples:
        found.append((max(comparer.against(sample)).score, sample.regime))
        if found[-1][0] < alike:
            break
    return sorted(found)
