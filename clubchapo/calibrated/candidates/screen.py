"""A quick look at each new block, which says what is worth the full tests."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.splits.evidence import FAMILIES, SLOPE, SUMMARIES, WORDS, Test
from clubchapo.calibrated.splits.shapes import CAUTION, normal_score
from clubchapo.calibrated.tables.channels import CATEGORICAL, WANDERING
from clubchapo.calibrated.tables.ring import Tables
from clubchapo.calibrated.tables.summaries import LAG_ONE
from clubchapo.jit import inner_summing_kernel, kernel, zeros
from clubchapo.window import Floats

TAILS = (2, 3, 4, 6, 9, 13, 19, 27)  # how many of the newest blocks are set against the rest
FEWEST_BEFORE = 3
SUSPICIOUS = (4.0, 3.3, 3.6)  # for each family, a scan's z-score that calls for its test
# A scan at a wandering or restless channel always scores high. After a test has cleared one, the score
# must rise by this factor to call for another before the family's next regular test.
AGAIN = 1.15
# But a trigger rises by at most this factor a test, since the first test of a step comes too soon.
HASTE = 1.5
# Blocks between regular tests, which see what a scan cannot: skew and tails, and a faint change of
# shape under a strong cycle.
REGULAR = (32, 64, 64)
# Words are tested this often where their noise has so few directions that regression would matter. So is the
# slope of a channel that wanders, as every trend does.
OFTEN, FEW_DIRECTIONS = 8, 150.0


@kernel
def suspicious(family: int, channels: int) -> float:
    """The least trigger. It rises with the number of channels, as the tests' scores are discounted for it."""
    return math.sqrt(SUSPICIOUS[family] ** 2.0 + 2 * math.log(channels))


class Screen:
    """`triggers[channel, family]` is the score that calls for a test. `held` are tested at every block."""

    __slots__ = ("held", "triggers")

    def __init__(self) -> None:
        self.triggers = np.zeros((0, len(FAMILIES)))
        self.held: list[Test] = []

    def suspects(self, tables: Tables, first: int, stop: int) -> list[Test]:
        """The tests to run on blocks `first` to `stop`."""
        if len(self.triggers) != len(tables.kinds):
            self.triggers = np.tile(
                [suspicious(f, len(tables.kinds)) for f in FAMILIES], (len(tables.kinds), 1)
            )
        called = np.zeros(self.triggers.shape, np.bool_)
        grams = tables.word_products, tables.lag_products
        due = stop % OFTEN == 0
        if not (scan(tables.summaries, *grams, first, stop, self.triggers, called) or due):
            return self.held
        channels, families = np.nonzero(called)
        tests = {*self.held, *zip(channels.tolist(), families.tolist(), strict=True)}
        for channel, kind in enumerate(tables.kinds.tolist()):
            if kind != CATEGORICAL and (called[channel, SUMMARIES] or (due and kind == WANDERING)):
                tests.add((channel, SLOPE))
        return sorted(tests)


@kernel
def scan_summaries(summaries: Floats, first: int, count: int) -> float:
    """The largest z-score of a tail's mean against the blocks before it, whose steps give the noise."""
    sums, squares, counts = zeros(count + 1), zeros(count + 1), zeros(count + 1)
    best = 0.0
    for summary in range(LAG_ONE, summaries.shape[1]):
        origin = previous = np.nan
        slot = first % len(summaries)
        for k in range(count):
            value = summaries[slot, summary]
            slot = slot + 1 if slot + 1 < len(summaries) else 0
            sums[k + 1], squares[k + 1], counts[k + 1] = sums[k], squares[k], counts[k]
            if value == value:
                if origin != origin:
                    origin = previous = value
                sums[k + 1] += value - origin
                squares[k + 1] += (value - previous) ** 2.0
                counts[k + 1] += 1
                previous = value
        for tail in TAILS:
            gap = count - tail - 1
            if gap < FEWEST_BEFORE or counts[gap] < 2:
                break
            after, before = counts[count] - counts[gap + 1], counts[gap]
            if after > 0:
                step = ((sums[count] - sums[gap + 1]) / after - sums[gap] / before) ** 2.0
                noise = squares[gap] / (2 * before - 2) * (1 / before + 1 / after)
                best = max(best, step / (noise + 1e-12 * step + 1e-300))
    return math.sqrt(best)


@inner_summing_kernel
def ring_sum(row: NDArray[np.int32], start: int, length: int) -> float:
    """The sum of `length` entries from `start` on, round the end."""
    total, stop = 0.0, start + length
    for j in range(np.uint64(start), np.uint64(min(stop, len(row)))):
        total += row[j]
    for j in range(stop - len(row)):
        total += row[j]
    return total


@kernel
def scan_shapes(gram: NDArray[np.int32], first: int, count: int) -> tuple[float, float]:
    """The largest z-score of a tail's mean table, with no regression, and the directions of the noise."""
    slots, means = zeros(count, np.int64), zeros(count)
    slot = start = first % len(gram)
    total = trace = 0.0
    for k in range(count):
        slots[k], means[k] = slot, ring_sum(gram[slot], start, count) / count
        total, trace = total + means[k] / count, trace + gram[slot, slot]
        slot = slot + 1 if slot + 1 < len(gram) else 0
    noise = (trace - count * total) / (count - 1)
    if noise < 1:
        return 0.0, np.inf
    cross = 0.0
    for k in range(count - 2):
        cross += (gram[slots[k], slots[k + 2]] - means[k] - means[k + 2] + total + noise / count) ** 2.0
    directions = max(1.0, (count - 2 + CAUTION) / (cross / noise**2.0 + CAUTION))
    best = squares = shared = 0.0
    summed = 0
    for tail in TAILS:
        if tail > count - FEWEST_BEFORE:
            break
        for k in range(count - 1 - summed, count - 1 - tail, -1):
            squares += 2 * ring_sum(gram[slots[k]], slots[k], count - k) - gram[slots[k], slots[k]]
            shared += means[k]
        summed = tail
        step = (squares - 2 * tail * shared + tail * tail * total) * count / (tail * (count - tail))
        rest = max((count - 1) * noise - step, 1e-6 * step) / (count - 2)
        best = max(best, normal_score(step / rest, directions, directions * (count - 2)))
    return best, directions


@kernel
def scan(
    summaries: Floats,
    words: NDArray[np.int32],
    lags: NDArray[np.int32],
    first: int,
    stop: int,
    triggers: Floats,
    called: NDArray[np.bool_],
) -> bool:
    """Marks the tests that blocks `first` to `stop` call for, moves their triggers, and says if any is."""
    any_called = False
    for channel in range(len(summaries)):
        for family in FAMILIES:
            trigger, regular = triggers[channel, family], stop % REGULAR[family] == 0
            if family == SUMMARIES:
                score = scan_summaries(summaries[channel], first, stop - first)
            else:
                gram = words[channel] if family == WORDS else lags[channel]
                score, directions = scan_shapes(gram, first, stop - first)
                regular |= family == WORDS and stop % OFTEN == 0 and directions < FEW_DIRECTIONS
            least = suspicious(family, len(summaries))
            if regular or score > trigger:
                any_called = called[channel, family] = True
                triggers[channel, family] = max(least, min(AGAIN * score, HASTE * trigger))
            elif stop % OFTEN == 0:
                triggers[channel, family] = max(least, min(trigger, AGAIN * score))
    return any_called
