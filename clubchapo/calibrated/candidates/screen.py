"""A quick look at each new block, which says what is worth the full tests."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.scale import BLOCKS_PER_SEGMENT, LOOKBACK, SIDE, SMALLEST_TABLE
from clubchapo.calibrated.splits.evidence import FAMILIES, SLOPE, SUMMARIES, WORDS, Test
from clubchapo.calibrated.splits.shapes import CAUTION, normal_score
from clubchapo.calibrated.tables.channels import CATEGORICAL, WANDERING
from clubchapo.calibrated.tables.ring import Tables, count_shapes, count_summaries
from clubchapo.calibrated.tables.summaries import LAG_ONE
from clubchapo.calibrated.tables.wander import judge_kinds
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import Entry, inner_kernel, kernel, lane_kernel
from clubchapo.kernels.primitives import zeros

WARM_UP = 2 * BLOCKS_PER_SEGMENT  # blocks before the first look
WANDER_CHECKS = 8  # blocks between checks of which channels wander
TAILS = (2, 3, 4, 6, 9, 13, 19, 27)  # how many of the newest blocks are set against the rest
FEWEST_BEFORE = 3
SUSPICIOUS = (4.0, 3.3, 3.6)  # for each family, a scan's z-score that calls for its test
# A scan at a wandering or nonstationary channel always scores high. After a test has cleared one, the score
# must rise by this factor to call for another before the family's next regular test.
AGAIN = 1.15
# But a trigger rises by at most this factor a test, since the first test of a step comes too soon.
MOST_RISE = 1.5
# Blocks between regular tests, which see what a scan cannot: skew and tails, and a faint change of
# shape under a strong cycle.
REGULAR = (32, 64, 64)
# Words are tested this often where their noise has so few directions that regression would matter. So is the
# slope of a channel that wanders, as every trend does.
OFTEN, FEW_DIRECTIONS = 8, 150.0
# Shapes are scanned once in this many observations or more, but at least once in OFTEN blocks. Fewer
# observations hardly move their scores, and a series that is woken in between need not count its words.
SHAPE_OBSERVATIONS = 24
# The words of more channels than this outgrow a processor's cache. Their shapes are scanned once in a
# min_segment, so that one reading of a channel's words from memory serves several blocks.
CACHED_CHANNELS = 8
EVERY_CHANGE = -1.0
# A feed that has set a bar is non-stationary, so most tests of it would be wasted. It gets no regular ones.
# A trigger keeps this share of its height from one check to the next.
PATIENT = 0.98
# A change of shape that passes a bar this high is so gross that the summaries or the detector show it too.
GROSS = 15.0
# The rows of `take_block`'s running state.
ORIGIN, PREVIOUS, SUM, COUNT, SQUARES = range(5)
NO_TRIGGERS = np.zeros((0, len(FAMILIES)))


@inner_kernel
def suspicious(family: int, channels: int) -> float:
    """The least trigger. It rises with the number of channels, as the tests' scores are discounted for it."""
    return math.sqrt(SUSPICIOUS[family] ** 2.0 + 2 * math.log(channels))


class Screen:
    """`triggers[channel, family]` is the score that calls for a test. `held` are tested at every block."""

    __slots__ = ("held", "triggers")

    def __init__(self) -> None:
        self.triggers = NO_TRIGGERS
        self.held: list[Test] = []

    def fit(self, channels: int) -> None:
        if more := channels - len(self.triggers):
            self.triggers = np.vstack((self.triggers, np.zeros((more, len(FAMILIES)))))

    def is_spared(self, test: Test) -> bool:
        return test[0] < len(self.triggers) and test[1] != SLOPE and bool(self.triggers[test] == np.inf)

    def restart(self) -> None:
        """A new segment begins. A test that has been given up, by an infinite trigger, stays so."""
        self.held, self.triggers = [], np.where(self.triggers < np.inf, 0.0, np.inf)

    def only_counts(self, block: int, bar: float) -> bool:
        """Whether `run` would neither test nor judge kinds at a block, so that it can be put off."""
        return bar >= 0 and block % 2 == 0 and not self.held and block % WANDER_CHECKS > 0

    def run(
        self,
        tables: Tables,
        values: Floats,
        origin: int,
        first: int,
        blocks: int,
        stop: int,
        bar: float = EVERY_CHANGE,
    ) -> tuple[int, list[Test]]:
        """Takes in blocks from `blocks` to `stop`, or until one calls for tests of the segment from `first`.

        Returns the number of blocks that have then been taken in, and those tests. `bar` is the score that
        a change must reach to be notable, or EVERY_CHANGE.
        """
        self.fit(len(tables.kinds))
        stop = blocks + 1 if self.held else stop
        called = np.empty(len(self.triggers) * (SLOPE + 1), np.int64)
        blocks, count = SCREEN_BLOCKS.call(
            tables, values, origin, first, blocks, stop, float(bar), self.triggers, called
        )
        tests = [divmod(code, SLOPE + 1) for code in called[:count].tolist()] if count else []
        return blocks, sorted({*self.held, *tests}) if self.held else tests


@inner_kernel
def screen_blocks(
    tables: Tables,
    values: Floats,
    origin: int,
    first: int,
    blocks: int,
    stop: int,
    bar: float,
    triggers: Floats,
    called: NDArray[np.int64],
) -> tuple[int, int]:
    """`Screen.run`, but it counts the tests, and puts each in `called` as channel · (SLOPE + 1) + family.

    With a bar the detector finds whatever is urgent, so scans and regular tests come half as often.
    """
    count, size, sparing = 0, tables.scale.block, 1 + (bar >= 0)
    stride = sparing if len(triggers) <= CACHED_CHANNELS else BLOCKS_PER_SEGMENT
    while stride * size < SHAPE_OBSERVATIONS and stride < OFTEN:
        stride *= 2
    while blocks < stop and not count:
        if blocks % WANDER_CHECKS == 0:
            judge_kinds(tables, values, origin, max(first, blocks - tables.capacity), blocks)
        count_summaries(tables, values, origin, blocks, blocks + 1)
        blocks += 1
        start = max(first, blocks - tables.capacity)
        if blocks % sparing:
            continue
        shapes = size >= SMALLEST_TABLE * sparing and blocks % stride == 0 and bar < GROSS
        for channel in range(len(triggers) if blocks >= WARM_UP and blocks - start > 2 * SIDE else 0):
            if shapes:
                count_shapes(tables, channel, values, origin, blocks)
            families = scan(tables, channel, start, blocks, shapes, bar, triggers[channel])
            for family in range(SLOPE + 1):
                called[count] = channel * (SLOPE + 1) + family
                count += families >> family & 1
    return blocks, count


SCREEN_BLOCKS = Entry(screen_blocks)


def count_only(tables: Tables, values: Floats, origin: int, first: int, stop: int) -> None:
    """`count_summaries`, as a screen of no channel and no segment, so that it is not compiled twice."""
    SCREEN_BLOCKS.call(tables, values, origin, stop, first, stop, 0.0, NO_TRIGGERS, np.empty(0, np.int64))


@inner_kernel
def scan(
    tables: Tables, channel: int, first: int, stop: int, shapes: bool, bar: float, triggers: Floats
) -> int:
    """Σ 2^family over the tests of a channel that blocks `first` to `stop` call for. Moves its triggers."""
    kind, sparing = tables.kinds[channel], 1 + (bar >= 0)
    often = stop % (OFTEN * sparing) == 0
    called = 1 << SLOPE if often and kind == WANDERING and bar == EVERY_CHANGE else 0
    for family in range(len(FAMILIES) if shapes else 1):
        least = suspicious(family, len(tables.kinds))
        trigger, regular = (
            max(least, bar, triggers[family]),
            stop % min(REGULAR[family] * sparing, LOOKBACK) == 0,
        )
        if trigger == np.inf:
            continue
        if family == SUMMARIES:
            score = scan_summaries(tables.summaries[channel], first, stop - first)
            called |= 1 << SLOPE if score > trigger and kind != CATEGORICAL and bar == EVERY_CHANGE else 0
        else:
            gram = tables.word_products[channel] if family == WORDS else tables.lag_products[channel]
            score, directions = scan_shapes(gram, first, stop - first)
            regular = regular or (family == WORDS and often and directions < FEW_DIRECTIONS)
            regular = regular and directions < np.inf  # tables that never differ need no test
        if (regular and bar <= 0) or score > trigger:
            called |= 1 << family
            triggers[family] = min(AGAIN * score, MOST_RISE * trigger)
        elif often:
            triggers[family] = min(max(AGAIN * score, PATIENT * trigger * (bar > 0)), trigger)
    return called


@lane_kernel
def take_block(summaries: Floats, slot: int, state: Floats) -> None:
    """Adds a block's summaries that are present to their running sums, counts and squared steps."""
    for k in range(np.uint64(state.shape[1])):
        value, fresh = summaries[np.uint64(slot), np.uint64(LAG_ONE) + k], state[COUNT, k] == 0
        origin, previous = state[ORIGIN, k], state[PREVIOUS, k]
        origin, previous, known = value if fresh else origin, value if fresh else previous, value == value
        state[SUM, k] += value - origin if known else 0.0
        state[SQUARES, k] += (value - previous) ** 2.0 if known else 0.0
        state[COUNT, k] += 1.0 if known else 0.0
        state[ORIGIN, k], state[PREVIOUS, k] = origin, value if known else previous


@kernel
def scan_summaries(summaries: Floats, first: int, count: int) -> float:
    """The largest z-score of a tail's mean against the blocks before it, whose steps give the noise."""
    width = summaries.shape[1] - LAG_ONE
    state, marks = zeros((SQUARES + 1, width)), zeros((len(TAILS), 2, SQUARES + 1, width))
    taken, slot = 0, first % len(summaries)
    for mark in range(2 * len(TAILS), -1, -1):  # before and after the block that precedes each tail; the end
        tail, after = (mark - 1) // 2, mark % 2
        while taken < (count - TAILS[tail] - 1 + after if mark else count):
            take_block(summaries, slot, state)
            taken, slot = taken + 1, slot + 1 if slot + 1 < len(summaries) else 0
        for row in range(SUM, SQUARES + 1 if mark else 0):
            for k in range(width):
                marks[tail, after, row, k] = state[row, k]
    best = 0.0
    for tail in range(len(TAILS)):
        for k in range(width if count - TAILS[tail] > FEWEST_BEFORE else 0):
            before, later = marks[tail, 0, COUNT, k], state[COUNT, k] - marks[tail, 1, COUNT, k]
            step = (state[SUM, k] - marks[tail, 1, SUM, k]) * before - marks[tail, 0, SUM, k] * later
            step = step * step * (2 * before - 2)
            noise = marks[tail, 0, SQUARES, k] * (before + later) * before * later + 1e-12 * step + 1e-300
            if step > best * noise and later > 0:
                best = step / noise
    return math.sqrt(best)


@lane_kernel
def add_row(gram: NDArray[np.int32], slot: int, sums: NDArray[np.int64]) -> None:
    """sums += gram[slot]."""
    for other in range(np.uint64(len(sums))):
        sums[other] += gram[np.uint64(slot), other]


@kernel
def scan_shapes(gram: NDArray[np.int32], first: int, count: int) -> tuple[float, float]:
    """The largest z-score of a tail's mean table, with no regression, and the directions of the noise."""
    slots, sums, squares = zeros(count, np.uint64), zeros(len(gram), np.int64), zeros(count + 1)
    slot, trace = (first + count - 1) % len(gram), 0.0
    for k in range(count):  # newest first: squares[k] is the squared length of the sum of k tables
        squares[k + 1] = squares[k] + 2 * sums[slot] + gram[slot, slot]
        add_row(gram, slot, sums)
        slots[k], trace, slot = slot, trace + gram[slot, slot], slot - 1 if slot else len(gram) - 1
    total, share = squares[count] / count**2.0, 1 / count
    noise = (trace - count * total) / (count - 1)
    if noise < 1:
        return 0.0, np.inf
    cross = 0.0
    for k in range(count - 2):
        a, b = slots[k], slots[k + 2]
        cross += (gram[a, b] - (sums[a] + sums[b] - noise) * share + total) ** 2.0
    directions = max(1.0, (count - 2 + CAUTION) / (cross / noise**2.0 + CAUTION))
    largest = shared = 0.0
    summed = 0
    for tail in TAILS:
        if tail > count - FEWEST_BEFORE:
            break
        for k in range(summed, tail):
            shared += sums[slots[k]] * share
        step = (squares[tail] - 2 * tail * shared + tail * tail * total) * count / (tail * (count - tail))
        largest, summed = max(largest, step), tail
    rest = max((count - 1) * noise - largest, 1e-6 * largest) / (count - 2)
    return max(0.0, normal_score(largest / rest, directions, directions * (count - 2))), directions
