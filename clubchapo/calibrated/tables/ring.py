"""The tables of the latest blocks of a series, kept up to date as blocks enter and leave."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.scale import LONGEST_LAG, Scale
from clubchapo.calibrated.tables.channels import CATEGORICAL, WANDERING, Kinds, read_filled, standardise
from clubchapo.calibrated.tables.lags import count_lags
from clubchapo.calibrated.tables.summaries import (
    COVERED,
    MOST_SHARES,
    SHARES,
    share_present,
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
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inner_kernel, kernel
from clubchapo.kernels.primitives import byte_dot

Slots = NDArray[np.int64]


class Tables(NamedTuple):
    """A ring of blocks, with block b in slot b % capacity.

    Kernels read block b from row `origin` + b · block of the values that they are given. Summaries are cheap,
    and are counted as each block enters. Shapes, which are words and lags, cost several times as much, so
    each channel's are brought up to date only when they are needed.

    Attributes:
        summaries, noise: [channel, slot, summary]: single numbers about a block, and the variance that each
            would have if the block's observations were independent.
        sides: [channel, slot, observation], as `take_sides` gives them.
        words, lags: [channel, slot, cell].
        word_products, lag_products: [channel, slot, slot], inner products between blocks.
        flat: [channel, slot]: whether the block's values are all equal, so that it has no shape.
        shaped: For each channel, the first block whose shapes have not been counted.
    """

    scale: Scale
    capacity: int
    kinds: Kinds
    plan: NDArray[np.int64]
    summaries: Floats
    noise: Floats
    sides: NDArray[np.int8]
    words: NDArray[np.int8]
    lags: NDArray[np.int8]
    word_products: NDArray[np.int32]
    lag_products: NDArray[np.int32]
    flat: NDArray[np.bool_]
    shaped: NDArray[np.int64]

    @classmethod
    def blank(cls, scale: Scale, kinds: Kinds, capacity: int) -> Tables:
        """Tables that hold no block yet. They share `kinds` with the caller, and may change them."""
        ring = len(kinds), capacity
        width = SHARES + (MOST_SHARES if CATEGORICAL in kinds.tolist() else min(MOST_SHARES, len(kinds) // 2))
        return cls(
            scale,
            capacity,
            kinds,
            word_plan(scale.history),
            summaries=np.empty((*ring, width)),
            noise=np.empty((*ring, width)),
            sides=np.empty((*ring, scale.block if len(kinds) > 1 else 0), np.int8),
            words=np.empty((*ring, BUCKETS), np.int8),
            lags=np.empty((*ring, LONGEST_LAG), np.int8),
            word_products=np.empty((*ring, capacity), np.int32),
            lag_products=np.empty((*ring, capacity), np.int32),
            flat=np.empty(ring, np.bool_),
            shaped=np.zeros(len(kinds), np.int64),
        )

    def slots(self, first: int, stop: int) -> Slots:
        return np.arange(first, stop) % self.capacity


@inner_kernel
def count_summaries(tables: Tables, values: Floats, origin: int, first: int, stop: int) -> None:
    """Counts every channel's summaries of blocks `first` to `stop`, in place of the blocks that leave."""
    size, kinds, lead = tables.scale.block, tables.kinds, tables.scale.history + 1
    summaries, noise, sides = tables.summaries, tables.noise, tables.sides
    for block in range(first, stop):
        start, slot = origin + block * size, block % tables.capacity
        for channel in range(len(kinds)):
            own, own_noise = summaries[channel, slot], noise[channel, slot]
            for summary in range(len(own)):
                own[summary], own_noise[summary] = np.nan, 0.0
            own[COVERED] = share_present(values, channel, start - lead, start + size)
            if kinds[channel] == CATEGORICAL:
                summarise_mix(values, channel, start, size, own, own_noise)
            else:
                summarise_level(values, channel, start, size, own, own_noise)
            if len(kinds) > 1:
                take_sides(values, channel, start, kinds[channel], sides[channel, slot])
        summarise_pairs(sides, kinds, slot, -1, summaries, noise)


@inner_kernel
def reread(tables: Tables, channel: int, kind: int, values: Floats, origin: int, stop: int) -> None:
    """Reads a numeric channel as another `kind` in the blocks before `stop`. Its shapes fall out of date."""
    tables.kinds[channel], tables.shaped[channel] = kind, 0
    for block in range(max(0, stop - tables.capacity), stop if len(tables.kinds) > 1 else 0):
        start, slot = origin + block * tables.scale.block, block % tables.capacity
        take_sides(values, channel, start, tables.kinds[channel], tables.sides[channel, slot])
        summarise_pairs(tables.sides, tables.kinds, slot, channel, tables.summaries, tables.noise)


@kernel
def count_shapes(tables: Tables, channel: int, values: Floats, origin: int, stop: int) -> None:
    """Brings a channel's words, lags and their inner products up to block `stop`."""
    size, history, kind = tables.scale.block, tables.scale.history, tables.kinds[channel]
    words, lags, flat = tables.words[channel], tables.lags[channel], tables.flat[channel]
    word_products, lag_products = tables.word_products[channel], tables.lag_products[channel]
    oldest = max(0, stop - tables.capacity)
    for block in range(max(oldest, tables.shaped[channel]), stop):
        start, slot, before = origin + block * size - history - 1, block % len(flat), (block - 1) % len(flat)
        series = read_filled(values, channel, start, history + size + 1, kind != CATEGORICAL)[0]
        if kind != CATEGORICAL:
            series = standardise(series, size, kind == WANDERING)
        flat[slot] = kind != CATEGORICAL and is_zero(series)
        if flat[slot] and block > oldest and flat[before]:
            repeat_block(words, before, slot, word_products)
            repeat_block(lags, before, slot, lag_products)
            continue
        for lag in range(LONGEST_LAG):
            lags[slot, lag] = 0
        if kind == CATEGORICAL:
            spelt = spell_categories(series, size, tables.plan)
        else:
            spelt = spell_words(series, size, tables.plan)
            count_lags(series, size, tables.scale.lags, lags[slot])
        fold_words(spelt, size, FOLDS, words[slot])
        update_products(words, slot, block + 1 - oldest, word_products)
        update_products(lags, slot, block + 1 - oldest, lag_products)
    tables.shaped[channel] = stop


@inner_kernel
def count_all_shapes(tables: Tables, values: Floats, origin: int, stop: int) -> None:
    """`count_shapes` for every channel."""
    for channel in range(len(tables.kinds)):
        if tables.shaped[channel] < stop:
            count_shapes(tables, channel, values, origin, stop)


@inner_kernel
def is_zero(values: Floats) -> bool:
    """Whether every value is 0."""
    others = 0
    for t in range(len(values)):
        others += values[t] != 0
    return others == 0


@inner_kernel
def repeat_block(cells: NDArray[np.int8], source: int, slot: int, gram: NDArray[np.int32]) -> None:
    """Gives `slot` the table of `source`, and so its inner products."""
    for cell in range(cells.shape[1]):
        cells[slot, cell] = cells[source, cell]
    for other in range(len(gram)):
        gram[slot, other] = gram[other, slot] = gram[source, other]
    gram[slot, slot] = gram[source, source]


@inner_kernel
def update_products(cells: NDArray[np.int8], slot: int, count: int, gram: NDArray[np.int32]) -> None:
    """gram[slot, other] = Σ cells[slot] · cells[other], for the `count` slots up to `slot`, round the end."""
    for other in range(slot, slot - count, -1):
        gram[slot, other] = gram[other, slot] = byte_dot(cells[slot], cells[other])
