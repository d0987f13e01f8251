"""Short runs of raw observations that stand for each regime after it has left the window.

Raw values take less room than tables, and can be compared under whatever cells suit the comparison.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np
from msgspec import Struct

from clubchapo.calibrated.scale import SIDE, Scale
from clubchapo.calibrated.splits.evidence import FAMILIES, SUMMARIES, Stretch
from clubchapo.calibrated.splits.lines import line_test
from clubchapo.calibrated.tables.channels import CATEGORICAL, WANDERING, Kinds
from clubchapo.calibrated.tables.ring import Tables, count_shapes, count_summaries
from clubchapo.inputs.window import Floats

SAMPLE_BLOCKS = 32


class Sample(Struct, frozen=True):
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
        self.tables = Tables.blank(scale, kinds, present.blocks + SAMPLE_BLOCKS)
        count_summaries(self.tables, present.values, scale.lead, 0, present.blocks)

    def difference(self, earlier: Sample, enough: float) -> float:
        """The largest z-score of a difference, or the first that is `enough`."""
        best = 0.0
        for score in self._scores(earlier):
            if (best := max(best, score)) >= enough:
                break
        return best

    def _scores(self, earlier: Sample) -> Iterator[float]:
        """The cheapest and likeliest come first. They allow for wander in the time between the samples."""
        present, scale, tables, values = self.present, self.scale, self.tables, earlier.values
        if lacking := len(tables.kinds) - values.shape[1]:
            values = np.column_stack((values, np.full((len(values), lacking), np.nan)))
        own, other = present.values[scale.lead :], values[scale.lead :]
        for channel in self.jumped:
            if tables.kinds[channel] != CATEGORICAL:
                yield line_test(other[:, channel], own[:, channel])
        origin, stop = scale.lead - present.blocks * scale.block, present.blocks + earlier.blocks
        count_summaries(tables, values, origin, present.blocks, stop)
        np.minimum(tables.shaped, present.blocks, out=tables.shaped)  # the rest were another sample's
        # The tests leave out the block that holds the change: here it is a second copy of a real one.
        slots = np.concatenate((np.arange(present.blocks, stop), [0], np.arange(present.blocks)))
        stretch = Stretch(tables, slots, np.concatenate((other, own[: scale.block], own)))
        tests = stretch.tests(FAMILIES if present.blocks >= SIDE else (SUMMARIES,))
        apart = max(1.0, float(present.stop - present.blocks - earlier.stop))
        for channel, family in sorted(
            tests, key=lambda test: (test[1] != SUMMARIES, test[0] not in self.jumped)
        ):
            if family != SUMMARIES or tables.kinds[channel] == WANDERING:  # its lags say if it is smooth
                self._shape(channel, values, origin, stop)
            yield stretch.weigh(earlier.blocks, earlier.blocks, [(channel, family)], apart)[0].score

    def _shape(self, channel: int, values: Floats, origin: int, stop: int) -> None:
        if self.tables.shaped[channel] < self.present.blocks:
            count_shapes(self.tables, channel, self.present.values, self.scale.lead, self.present.blocks)
        count_shapes(self.tables, channel, values, origin, stop)
