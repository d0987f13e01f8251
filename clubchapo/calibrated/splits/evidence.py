"""Weighs the evidence for a change within a stretch of blocks, over its channels and families of tables."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.scale import SIDE, SMALLEST_TABLE, Scale
from clubchapo.calibrated.splits.levels import level_tests, wanders
from clubchapo.calibrated.splits.shapes import best_split, centred, shape_test, straddler
from clubchapo.calibrated.splits.trends import bend_test
from clubchapo.calibrated.splits.usable import is_burst, usable_blocks, weigh_sides
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY, WANDERING
from clubchapo.calibrated.tables.lags import LAG_SCALE
from clubchapo.calibrated.tables.ranks import MOMENTS, rank_summaries
from clubchapo.calibrated.tables.ring import Slots, Tables
from clubchapo.calibrated.tables.summaries import LAG_ONE, LEVEL, PRESENT
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import kernel
from clubchapo.kernels.primitives import zeros

Test = tuple[int, int]  # a channel and a family

SUMMARIES, WORDS, LAGS = FAMILIES = (0, 1, 2)
SLOPE = 3  # a further family for streams; a whole series is searched for breaks instead

WHITE = 0.3  # observations count as uncorrelated below this mean lag-one autocorrelation
SMOOTH = 0.8  # the lag-one autocorrelation of increments
LINGERING = 2  # blocks: a word's longest spans are too few to keep a score up for longer
NEGLIGIBLE = 3.0  # a z-score below this decides nothing, so no more work is spent on it
WANDERING_SUMMARIES = 0.88  # their weight: real wander has heavier tails than the test's random walk


class Evidence(NamedTuple):
    """A z-score for a change inside `block`, which counts from the start of the stretch."""

    score: float
    block: int
    channel: int
    family: int

    @property
    def test(self) -> Test:
        return self.channel, self.family

    def is_clear(self, stop: int, scale: Scale) -> bool:
        """Whether it lies far enough inside blocks 0 to `stop`. Words go on reading a change or a spike."""
        margin = SIDE + (min(scale.history_blocks, LINGERING) if self.family in (WORDS, LAGS) else 0)
        return margin <= self.block < stop - margin


class Stretch:
    """Blocks in order of time, with the observations that they were counted from."""

    def __init__(self, tables: Tables, slots: Slots, values: Floats) -> None:
        self.tables, self.slots, self.values = tables, slots, values
        self._summaries: dict[int, tuple[Floats, Floats, bool]] = {}
        self._usables: dict[int, Slots] = {}

    def __len__(self) -> int:
        return len(self.slots)

    def part(self, start: int, stop: int) -> Stretch:
        size = self.tables.scale.block
        return Stretch(self.tables, self.slots[start:stop], self.values[start * size : stop * size])

    def tests(self, families: tuple[int, ...] = FAMILIES) -> list[Test]:
        """Every (channel, family) that the stretch can be examined by."""
        if self.tables.scale.block < SMALLEST_TABLE:
            families = tuple(family for family in families if family not in (WORDS, LAGS))
        return [
            (channel, family)
            for channel, kind in enumerate(self.tables.kinds.tolist())
            for family in families
            if kind != CATEGORICAL or family in (SUMMARIES, WORDS)
        ]

    def weigh(
        self,
        first: int,
        last: int,
        tests: Iterable[Test] | None = None,
        apart: float = 0.0,
    ) -> list[Evidence]:
        """Each test's best evidence for a change inside one of blocks `first` to `last`.

        Scores are discounted for the number of channels that had the same chance. If the two sides lie
        `apart` blocks from each other, a channel may have wandered meanwhile.
        """
        chances = 2 * math.log(len(self.tables.kinds))
        found = []
        for channel, family in self.tests() if tests is None else tests:
            if family == SUMMARIES:
                score, block = self._weigh_summaries(channel, first, last, apart)
            elif family == SLOPE:
                score, block = bend_test(self.tables.summaries[channel, self.slots, LEVEL], first, last)
            else:
                score, block = self._weigh_shapes(channel, family, first, last)
            found.append(Evidence(math.sqrt(max(score * abs(score) - chances, 0.0)), block, channel, family))
        return found

    def summaries(self, channel: int) -> tuple[Floats, Floats, bool]:
        """[summary, block], its noise, and whether the observations look uncorrelated. The level is first."""
        if channel not in self._summaries:
            self._summaries[channel] = self._summarise(channel)
        return self._summaries[channel]

    def _summarise(self, channel: int) -> tuple[Floats, Floats, bool]:
        tables = self.tables
        kind = tables.kinds[channel]
        summaries, noise, white = gather(tables.summaries[channel], tables.noise[channel], self.slots)
        if kind == CATEGORICAL or self._is_smooth(channel):
            return summaries, noise, white
        ranks, rank_noise = rank_summaries(self.values, channel, tables.scale.block, kind == STEADY)
        return np.concatenate((summaries, ranks)), np.concatenate((noise, rank_noise)), white

    def products(self, channel: int, family: int) -> tuple[Floats, Slots]:
        """The centred inner products of the blocks whose words can be used, and which blocks those are."""
        blocks = self._usable(channel)
        return centred(self._gram(channel, family), self.slots[blocks]), blocks

    def _is_smooth(self, channel: int) -> bool:
        """Whether it wanders with no noise, so that its increments show only the phase of a curve."""
        tables = self.tables
        return bool(
            tables.kinds[channel] == WANDERING
            and tables.lags[channel, :, 0][self.slots].sum() > SMOOTH * LAG_SCALE * len(self)
        )

    def _usable(self, channel: int) -> Slots:
        if channel not in self._usables:
            summaries, history = self.tables.summaries[channel], self.tables.scale.history_blocks
            self._usables[channel] = usable_blocks(summaries, self.slots, history)
        return self._usables[channel]

    def _gram(self, channel: int, family: int) -> NDArray[np.int32]:
        gram: NDArray[np.int32] = (
            self.tables.word_products if family == WORDS else self.tables.lag_products
        )[channel]
        return gram

    def _weigh_summaries(self, channel: int, first: int, last: int, apart: float) -> tuple[float, int]:
        summaries, noise, white = self.summaries(channel)
        kind = self.tables.kinds[channel]
        scores, blocks = level_tests(summaries, noise, first, last, white, apart)
        found = [
            (0.0 if score > NEGLIGIBLE and is_burst(summaries[row], block) else score, block)
            for row, (score, block) in enumerate(zip(scores.tolist(), blocks.tolist(), strict=True))
        ]
        score, block = max(found)
        if kind != STEADY:
            return score * (WANDERING_SUMMARIES if kind == WANDERING else 1.0), block
        if score > NEGLIGIBLE and (wanders(summaries[0, :block]) or wanders(summaries[0, block + 1 :])):
            del found[1 - MOMENTS :]  # a moving level drags the higher moments about in fits and starts
        return max(found)

    def _weigh_shapes(self, channel: int, family: int, first: int, last: int) -> tuple[float, int]:
        if self._is_smooth(channel):
            return 0.0, first
        if first == last:
            return self._shape_score(channel, family, first), first
        products, kept = self.products(channel, family)
        blocks: list[int] = kept.tolist()
        low, high = max(bisect_left(blocks, first), SIDE), min(bisect_right(blocks, last), len(blocks) - SIDE)
        if low > high:
            return 0.0, first
        split = best_split(products, low, high)
        likelier = straddler(products, 0, split, len(blocks))
        gap, other = (min(max(blocks[k], first), last) for k in (likelier, 2 * split - 1 - likelier))
        found = self._shape_score(channel, family, gap), gap
        if found[0] > NEGLIGIBLE and other != gap:
            return max(found, (self._shape_score(channel, family, other), other))
        return found

    def _shape_score(self, channel: int, family: int, gap: int) -> float:
        kept, split, weight = weigh_sides(
            self.tables.summaries[channel], self.slots, self._usable(channel), gap
        )
        return weight * shape_test(centred(self._gram(channel, family), kept), split) if weight else 0.0


@kernel
def gather(summaries: Floats, noise: Floats, slots: Slots) -> tuple[Floats, Floats, bool]:
    """[summary from LEVEL on, block]; its noise; and whether the mean LAG_ONE is under WHITE."""
    shape = (summaries.shape[1] - LEVEL, len(slots))
    series, floors = zeros(shape), zeros(shape)
    lag_one = count = 0.0
    for block in range(len(slots)):
        for summary in range(len(series)):
            series[summary, block] = summaries[slots[block], LEVEL + summary]
            floors[summary, block] = noise[slots[block], LEVEL + summary]
        if summaries[slots[block], PRESENT] > 0:
            lag_one, count = lag_one + summaries[slots[block], LAG_ONE], count + 1
    return series, floors, lag_one < WHITE * count
