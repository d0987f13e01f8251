"""Word tables: how often each local shape occurs in a block.

A word is eight comparisons between lagged, box-smoothed values. Comparisons need no cell edges, so the
tables see shape and dependence at any level and scale, and never go out of range.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.scale import SHORTEST_SPAN
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import kernel, lane_kernel
from clubchapo.kernels.primitives import zeros

TABLES = 32
BITS = 8
BUCKETS = 2048  # the 8,192 cells are folded into this many signed sums; half as many lose subtle shapes
WIDTHS = 5  # boxes of 1, 2, 4, 8 and 16 values, none wider than a quarter of its word's span
TIE = 1e-4  # of the block's range: sums closer than this are equal but for rounding
LANES = 16  # loops are padded to this many values, so that they run wholly in vector registers
SEED = 0  # any seed does as well; it is fixed so that every instance counts the same words

# A bit is a − b > c − d (with c = d for a plain comparison), or |a − b| > |c − d|.
PLAIN, SIGNED, ABSOLUTE = 0, 1, 2
KINDS = (PLAIN, ABSOLUTE, PLAIN, ABSOLUTE, SIGNED, PLAIN, ABSOLUTE, PLAIN)


@cache
def word_plan(longest: int) -> NDArray[np.int64]:
    """plan[table, bit] = (log2 of the box width, the lags at which boxes a, b, c and d begin)."""
    random = np.random.RandomState(SEED)  # the generator whose stream NumPy keeps frozen
    plan = np.zeros((TABLES, BITS, 5), np.int64)
    for table, span in enumerate(np.rint(np.geomspace(SHORTEST_SPAN, longest, TABLES)).astype(int)):
        for bit in range(BITS):
            power = random.randint(min(WIDTHS, max(1, int(span) // 4).bit_length()))
            lags = np.arange(2**power - 1, span)
            pairs = [*random.choice(lags, 2, replace=False), *random.choice(lags, 2, replace=False)]
            plan[table, bit] = (power, *pairs)
    return plan


def _folds() -> NDArray[np.int16]:
    """For each cell, twice its bucket, plus one where it is subtracted."""
    random = np.random.RandomState(SEED)
    cells = TABLES << BITS
    return (random.permutation(cells) % BUCKETS * 2 + random.randint(2, size=cells)).astype(np.int16)


FOLDS = _folds()


@kernel
def box_sums(scaled: Floats, stride: int) -> NDArray[np.float32]:
    """sums[p · stride + t] = Σ scaled[t : t + 2^p]."""
    sums = zeros(WIDTHS * stride, np.float32)
    for t in range(len(scaled)):
        sums[t] = scaled[t]
    for power in range(1, WIDTHS):
        half = 1 << (power - 1)
        at, first = np.uint64(power * stride), np.uint64((power - 1) * stride)
        second = first + np.uint64(half)
        for t in range(np.uint64(stride - half)):
            sums[at + t] = sums[first + t] + sums[second + t]
    return sums


@lane_kernel
def spell_tables(
    sums: NDArray[np.float32], history: int, plan: NDArray[np.int64], words: NDArray[np.int32]
) -> None:
    """words[table, t] = the bits of KINDS, each from the four `box_sums` that the plan puts before t."""
    stride = history + words.shape[1]
    for table in range(np.uint64(TABLES)):
        for t in range(np.uint64(words.shape[1])):
            word = np.int32(0)
            for bit in range(np.uint64(BITS)):
                at, kind = np.uint64(plan[table, bit, 0] * stride + history) + t, KINDS[bit]
                one = sums[at - np.uint64(plan[table, bit, 1])] - sums[at - np.uint64(plan[table, bit, 2])]
                two = sums[at - np.uint64(plan[table, bit, 3])] - sums[at - np.uint64(plan[table, bit, 4])]
                gap = one if kind == PLAIN else one - two if kind == SIGNED else abs(one) - abs(two)
                word = np.int32(2 * word + (gap > np.float32(TIE)))
            words[table, t] = word


@kernel
def spell_words(scaled: Floats, size: int, plan: NDArray[np.int64]) -> NDArray[np.int32]:
    """words[table, t]: the word that ends at each of the last `size` values."""
    padded, history = -(-size // LANES) * LANES, len(scaled) - size
    words = zeros((TABLES, padded), np.int32)
    spell_tables(box_sums(scaled, history + padded), history, plan, words)
    return words


@kernel
def spell_categories(codes: Floats, size: int, plan: NDArray[np.int64]) -> NDArray[np.int32]:
    """words[table, t]: a hash of the category at t and one from 1 to BITS steps before."""
    history = len(codes) - size
    words = zeros((TABLES, size), np.int32)
    for table in range(TABLES):
        lag = 1 + table % min(history, BITS)
        for t in range(size):
            words[table, t] = (int(codes[history + t]) * 17 + int(codes[history + t - lag])) % (1 << BITS)
    return words


@kernel
def fold_words(words: NDArray[np.int32], size: int, folds: NDArray[np.int16], out: NDArray[np.int8]) -> None:
    """out[bucket] = Σ ±64 · √(a word's share of the block), over the cells folded into that bucket."""
    rises, root = zeros(size, np.int16), 0
    for count in range(size):
        rises[count] = math.floor(64 * math.sqrt((count + 1) / size) + 0.5) - root
        root += rises[count]
    counts, halves = zeros(1 << BITS, np.uint32), zeros(2 * BUCKETS, np.int16)
    for table in range(TABLES):
        for t in range(size):
            word = np.uint8(words[table, t])
            count = counts[word]
            counts[word] = count + 1
            halves[np.uint16(folds[(table << BITS) + word])] += rises[count]
        for cell in range(1 << BITS):
            counts[cell] = 0
    for bucket in range(BUCKETS):
        total = np.int16(halves[2 * bucket] - halves[2 * bucket + 1])
        out[bucket] = 127 if total > 127 else -127 if total < -127 else total
