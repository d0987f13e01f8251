"""Short runs of raw observations that stand for each regime after it has left the window.

Raw values take less room than tables, and can be compared under whatever cells suit the comparison.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from clubchapo.calibrated.scale import SIDE, Scale
from clubchapo.calibrated.splits.evidence import FAMILIES, SUMMARIES, Stretch
from clubchapo.calibrated.splits.lines import line_test
from clubchapo.calibrated.tables.channels import CATEGORICAL, Kinds
from clubchapo.calibrated.tables.ring import Tables
from clubchapo.window import Floats

SAMPLE_BLOCKS = 32


@dataclass(frozen=True)
class Sample:
    """`blocks` blocks of one regime, ending before block `stop`. `values` begins with their history."""

    regime: int
    blocks: int
    stop: int
    values: Floats


def take_sample(regime: int, values: Floats, start: int, blocks: int, stop: int, scale: Scale) -> Sample:
    """Copies blocks from row `start` with their history. What lies before row 0 is missing."""
    lacking = np.full((max(0, scale.lead - start), values.shape[1]), np.nan)
    rows = values[max(0, start - scale.lead) : start + blocks * scale.block]
    return Sample(regime, blocks, stop, np.concatenate((lacking, rows)))


class Comparer:
    """Tests one sample against earlier ones. `jumped` are the channels known to have changed in between,
    which must be back on their old lines.
    """

    def __init__(self, present: Sample, scale: Scale, kinds: Kinds, jumped: Collection[int]) -> None:
        self.present, self.scale, self.jumped = present, scale, jumped
        self.tables = Tables(scale, kinds, present.blocks + SAMPLE_BLOCKS)
        self._count(present.values, 0, present.blocks)

    def difference(self, earlier: Sample) -> float:
        """The largest z-score of a difference, allowing for wander in the time between the two."""
        present, scale, stretch = self.present, self.scale, self._joined(earlier)
        tests = stretch.tests(FAMILIES if present.blocks >= SIDE else (SUMMARIES,))
        apart = max(1.0, float(present.stop - present.blocks - earlier.stop))
        score = max(stretch.weigh(earlier.blocks, earlier.blocks, tests, apart)).score
        for channel in self.jumped:
            if self.tables.kinds[channel] != CATEGORICAL and channel < earlier.values.shape[1]:
                sides = (sample.values[scale.lead :, channel] for sample in (earlier, present))
                score = max(score, line_test(*sides))
        return score

    def _joined(self, earlier: Sample) -> Stretch:
        scale, present, values = self.scale, self.present, earlier.values
        if lacking := len(self.tables.kinds) - values.shape[1]:
            values = np.column_stack((values, np.full((len(values), lacking), np.nan)))
        self._count(values, present.blocks, earlier.blocks)
        # The tests leave out the block that holds the change: here it is a second copy of a real one.
        slots = np.concatenate((present.blocks + np.arange(earlier.blocks), [0], np.arange(present.blocks)))
        own = present.values[scale.lead :]
        return Stretch(self.tables, slots, np.concatenate((values[scale.lead :], own[: scale.block], own)))

    def _count(self, values: Floats, first: int, blocks: int) -> None:
        for block in range(blocks):
            self.tables.count(first + block, values, self.scale.lead + block * self.scale.block)
