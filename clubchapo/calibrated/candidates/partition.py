"""The list estimator for a stretch that may hold many changes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from clubchapo.calibrated.algebra import products
from clubchapo.calibrated.scale import BLOCKS_PER_SEGMENT, SIDE
from clubchapo.calibrated.splits.evidence import SUMMARIES, Evidence, Stretch, Test
from clubchapo.calibrated.splits.shapes import straddler, whitened
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import kernel
from clubchapo.kernels.primitives import zeros

Span = tuple[int, int, int, int]  # a start, the first and last block that may hold a change, and a stop


@kernel
def best_partitions(gram: Floats, shortest: int) -> NDArray[np.int64]:
    """starts[k, j]: where the last of k segments begins, in the best partition of the first j blocks.

    Best is the largest Σ over segments of |Σ blocks|² / length, which is the scatter between them.
    """
    count = len(gram)
    sums, gains = zeros((count + 1, count + 1)), zeros((count + 1, count + 1))
    for i in range(count):
        for j in range(count):
            sums[i + 1, j + 1] = gram[i, j] + sums[i, j + 1] + sums[i + 1, j] - sums[i, j]
    for j in range(count + 1):
        for i in range(j):
            gains[j, i] = (sums[j, j] - 2 * sums[j, i] + sums[i, i]) / (j - i)
    most = count // shortest
    best, starts = zeros((most + 1, count + 1)), zeros((most + 1, count + 1), np.int64)
    for j in range(count + 1):
        best[1, j] = gains[j, 0]
    for k in range(2, most + 1):
        for j in range(k * shortest, count + 1):
            value, start = -np.inf, (k - 1) * shortest
            for i in range((k - 1) * shortest, j - shortest + 1):
                if best[k - 1, i] + gains[j, i] > value:
                    value, start = best[k - 1, i] + gains[j, i], i
            best[k, j], starts[k, j] = value, start
    return starts


@kernel
def partition_gaps(gram: Floats, starts: NDArray[np.int64]) -> NDArray[np.int64]:
    """gaps[k, : k]: the blocks that hold the changes of the best partition with k changes."""
    gaps = zeros((len(starts) - 1, len(starts) - 1), np.int64)
    for changes in range(1, len(gaps)):
        stop = len(gram)
        for k in range(changes, 0, -1):
            split = starts[k + 1, stop]
            gaps[changes, k - 1] = straddler(gram, starts[k, split], split, stop)
            stop = split
    return gaps


def find_changes(stretch: Stretch, needed: dict[int, float]) -> list[Evidence]:
    """The changes whose evidence reaches the score `needed` of its family, ascending."""
    proposed = [
        change for test in stretch.tests() for change in _Search(stretch, test, needed[test[1]]).changes()
    ]
    kept: list[Evidence] = []
    for change in sorted(proposed, reverse=True):
        if all(abs(change.block - other.block) > SIDE for other in kept):
            kept.append(change)
    kept.sort(key=lambda change: change.block)
    return _prune(stretch, kept, needed) if len({change.test for change in kept}) > 1 else kept


def _prune(stretch: Stretch, changes: list[Evidence], needed: dict[int, float]) -> list[Evidence]:
    """Drops, weakest first, the changes that are no longer plain between the other families' changes."""
    for change in sorted(changes):
        at = changes.index(change)
        start = changes[at - 1].block + 1 if at else 0
        stop = changes[at + 1].block if at + 1 < len(changes) else len(stretch)
        gap = change.block - start
        if stretch.part(start, stop).weigh(gap, gap, [change.test])[0].score < needed[change.family] - 1:
            changes = changes[:at] + changes[at + 1 :]
    return changes


class _Search:
    """One family of one channel: the finest partition whose changes all pass, then splits of its parts."""

    def __init__(self, stretch: Stretch, test: Test, threshold: float) -> None:
        self.stretch, self.test, self.threshold = stretch, test, threshold
        self._tested: dict[Span, Evidence] = {}

    def changes(self) -> list[Evidence]:
        found = self._partition()
        bounds = [-1, *(change.block for change in found), len(self.stretch)]
        pending = [(bounds[k] + 1, bounds[k + 1]) for k in range(len(bounds) - 1)]
        while pending:
            start, stop = pending.pop()
            if stop - start > 2 * SIDE:
                change = self._weigh(start, start + SIDE, stop - 1 - SIDE, stop)
                if change.score >= self.threshold:
                    found.append(change)
                    pending += [(start, change.block), (change.block + 1, stop)]
        return found

    def _partition(self) -> list[Evidence]:
        gram, blocks = self._gram()
        if len(blocks) < 2 * BLOCKS_PER_SEGMENT:
            return []
        table = partition_gaps(gram, best_partitions(gram, BLOCKS_PER_SEGMENT))
        failed: set[Span] = set()
        for changes, row in reversed(list(enumerate(blocks[table].tolist()))[1:]):
            gaps = [-1, *row[:changes], len(self.stretch)]
            spans = [(a + 1, gap, gap, b) for a, gap, b in zip(gaps, gaps[1:], gaps[2:], strict=False)]
            if not failed.isdisjoint(spans):
                continue
            spans.sort(key=lambda span: span[3] - span[0])
            weak = next((span for span in spans if self._weigh(*span).score < self.threshold), None)
            if weak is None:
                return sorted((self._tested[span] for span in spans), key=lambda change: change.block)
            failed.add(weak)
        return []

    def _gram(self) -> tuple[Floats, NDArray[np.int64]]:
        channel, family = self.test
        if family != SUMMARIES:
            gram, blocks = self.stretch.products(channel, family)
            return (whitened(gram, BLOCKS_PER_SEGMENT) if len(blocks) > 1 else gram), blocks
        summaries, noise, _ = self.stretch.summaries(channel)
        # Ranks stand in for the level, whose largest step would hide the rest.
        summaries, noise = summaries[1:], noise[1:]
        (blocks,) = np.nonzero(~np.isnan(summaries).all(axis=0))
        table = np.zeros((len(summaries), len(blocks)))
        for row, summary, floor in zip(table, summaries[:, blocks], noise[:, blocks], strict=True):
            known = ~np.isnan(summary)
            if (count := len(present := summary[known])) > 1:
                steps = present[1:] - present[:-1]
                unit = max(steps @ steps / (2 * count - 2), floor.sum() / len(floor), 1e-12) ** 0.5
                row[known] = (present - present.sum() / count) / unit
        return products(table, table), blocks

    def _weigh(self, start: int, first: int, last: int, stop: int) -> Evidence:
        key = (start, first, last, stop)
        if key not in self._tested:
            (found,) = self.stretch.part(start, stop).weigh(first - start, last - start, [self.test])
            self._tested[key] = found._replace(block=start + found.block)
        return self._tested[key]
