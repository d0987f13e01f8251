"""The tables of the latest blocks of a series, kept up to date as blocks enter and leave."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.scale import LONGEST_LAG, Scale
from clubchapo.calibrated.tables.channels import CATEGORICAL, WANDERING, Kinds, read_filled, standardise
from clubchapo.calibrated.tables.lags import count_lags
from clubchapo.calibrated.tables.summaries import (
    COVERED,
    MOST_SHARES,
    SHARES,
    summarise_level,
    summarise_mix,
    summarise_pairs,
    take_sides,
)
from clubchapo.calibrated.tables.words import (
    BUCKETS,
    FOLDS,
    fold_words,
    spell_categories,
    spell_words,
    word_plan,
)
from clubchapo.jit import inner_kernel, kernel, zeros
from clubchapo.window import Floats

Slots = NDArray[np.int64]


class Tables:
    """A ring of blocks. Block b covers observations b · block to (b + 1) · block, in slot b % capacity.

    Attributes:
        words, lags: [channel, slot, cell].
        word_products, lag_products: [channel, slot, slot], inner products between blocks.
        summaries, noise: [channel, slot, summary]: single numbers about a block, and the variance that each
            would have if the block's observations were independent.
    """

    def __init__(self, scale: Scale, kinds: Kinds, capacity: int) -> None:
        self.scale, self.kinds, self.capacity = scale, kinds, capacity
        channels = len(kinds)
        shares = MOST_SHARES if CATEGORICAL in kinds else min(MOST_SHARES, channels // 2)
        self.words = np.zeros((channels, capacity, BUCKETS), np.int8)
        self.lags = np.zeros((channels, capacity, LONGEST_LAG), np.int8)
        self.word_products = np.zeros((channels, capacity, capacity), np.int32)
        self.lag_products = np.zeros((channels, capacity, capacity), np.int32)
        self.summaries = np.full((channels, capacity, SHARES + shares), np.nan)
        self.noise = np.zeros_like(self.summaries)
        self._sizes = (scale.block, scale.history, scale.lags)
        self._plan = word_plan(scale.history)
        self._filled = 0

    def count(self, block: int, values: Floats, start: int) -> None:
        """Counts the rows of `values` from `start` as that block, in place of the one that leaves."""
        slot = block % self.capacity
        self._filled = max(self._filled, slot + 1)
        tables = self.words, self.lags, self.summaries, self.noise
        count_block(values, start, self._sizes, self.kinds, self._plan, FOLDS, slot, *tables)
        update_products(self.words, slot, self._filled, self.word_products)
        update_products(self.lags, slot, self._filled, self.lag_products)

    def slots(self, first: int, stop: int) -> Slots:
        return np.arange(first, stop) % self.capacity


@kernel
def count_block(
    values: Floats,
    start: int,
    sizes: tuple[int, int, int],
    kinds: NDArray[np.int8],
    plan: NDArray[np.int64],
    folds: NDArray[np.int16],
    slot: int,
    words: NDArray[np.int8],
    lags: NDArray[np.int8],
    summaries: Floats,
    noise: Floats,
) -> None:
    """Counts the block that begins at row `start` into `slot`. `sizes` is (block, history, lags)."""
    size, history, lag_count = sizes
    sides = zeros((len(kinds), size))
    for channel in range(len(kinds)):
        own, own_noise = summaries[channel, slot], noise[channel, slot]
        for summary in range(len(own)):
            own[summary], own_noise[summary] = np.nan, 0.0
        for lag in range(LONGEST_LAG):
            lags[channel, slot, lag] = 0
        numeric = kinds[channel] != CATEGORICAL
        filled, own[COVERED] = read_filled(values, channel, start - history - 1, history + size + 1, numeric)
        if numeric:
            summarise_level(values, channel, start, size, own, own_noise)
            scaled = standardise(filled, size, kinds[channel] == WANDERING)
            spelt = spell_words(scaled, size, plan)
            count_lags(scaled, size, lag_count, lags[channel, slot])
            if len(kinds) > 1:
                take_sides(values, channel, start, scaled, sides[channel])
        else:
            summarise_mix(values, channel, start, size, own, own_noise)
            spelt = spell_categories(filled, size, plan)
        fold_words(spelt, size, folds, words[channel, slot])
    for channel in range(len(kinds)):
        if kinds[channel] != CATEGORICAL:
            summarise_pairs(sides, channel, summaries[channel, slot], noise[channel, slot])


@inner_kernel
def update_products(tables: NDArray[np.int8], slot: int, filled: int, gram: NDArray[np.int32]) -> None:
    """gram[channel, slot, other] = the inner product of two blocks' tables, for the first `filled` slots."""
    for channel in range(len(tables)):
        for other in range(filled):
            a, b, total = tables[channel, slot], tables[channel, other], np.int32(0)
            for k in range(len(a)):
                total = np.int32(total + np.int32(a[k]) * np.int32(b[k]))
            gram[channel, slot, other] = gram[channel, other, slot] = total
