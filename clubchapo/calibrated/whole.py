"""The calibrated method for a whole series."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from clubchapo.calibrated.candidates.cycles import days_alike
from clubchapo.calibrated.candidates.partition import find_changes
from clubchapo.calibrated.regimes.memory import SAMPLE_BLOCKS, Comparer, Memory, nearest, take_sample
from clubchapo.calibrated.scale import Scale
from clubchapo.calibrated.splits.evidence import Evidence, Stretch
from clubchapo.calibrated.splits.position import locate
from clubchapo.calibrated.splits.thresholds import Thresholds
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY, Kinds
from clubchapo.calibrated.tables.ring import Tables
from clubchapo.calibrated.tables.wander import judge_kinds, wander_notes
from clubchapo.engine import Finding
from clubchapo.results import Signal
from clubchapo.settings import Resolved
from clubchapo.window import Floats

SPAN = 128  # blocks examined at once; the work grows with the cube of it
SETTLED = 96  # changes later in a span than this are looked for again in the next
ROUTINE_DAYS = 2  # a change that also happens on this many nearby days is part of the daily cycle


def segment_calibrated(
    signal: Signal, settings: Resolved, progress: Callable[[float], object]
) -> tuple[list[Finding], list[tuple[int, str]]]:
    """The changes, and remarks about channels."""
    values, scale, thresholds = (
        signal.values,
        Scale.of(settings.min_segment),
        Thresholds.at(settings.sensitivity),
    )
    kinds = np.array(
        [CATEGORICAL if name in signal.categories else STEADY for name in signal.channels], np.int8
    )
    changes, kinds = _scan(values, kinds, scale, thresholds, progress)
    changes = [
        change
        for change in changes
        if days_alike(values, signal.times, change.block * scale.block, scale.block, [change.channel])
        < ROUTINE_DAYS
    ]
    indices = _place(values, changes, kinds, scale)
    regimes = _cluster(
        values, [0, *indices, len(values)], changes, kinds, scale, thresholds, settings.regimes
    )
    findings = [
        Finding(index, after, change.score, True, (change.channel,))
        for index, change, (before, after) in zip(indices, changes, pairwise(regimes), strict=True)
        if before != after or (settings.regimes == 2 and change.score >= thresholds.overwhelming)
    ]
    return findings, wander_notes(kinds)


def _scan(
    values: Floats, kinds: Kinds, scale: Scale, thresholds: Thresholds, progress: Callable[[float], object]
) -> tuple[list[Evidence], Kinds]:
    """The blocks that hold changes, found in overlapping spans, and how each channel was mostly read."""
    total, size = len(values) // scale.block, scale.block
    tables = Tables(scale, kinds, min(total, SPAN))
    changes: list[Evidence] = []
    readings = []
    start = counted = 0
    while True:
        stop = min(total, start + SPAN)
        slots = tables.slots(start, stop)
        for block in range(counted, stop):
            tables.count(block, values, block * size)
        counted = stop
        if ((kinds := judge_kinds(tables, slots)) != tables.kinds).any():
            tables.kinds = kinds
            for block in range(start, stop):
                tables.count(block, values, block * size)
        readings.append(kinds)
        found = find_changes(
            Stretch(tables, slots, values[start * size : stop * size]), thresholds.whole(total)
        )
        settled = [
            c
            for c in found
            if (stop == total or c.block < SETTLED) and (not start or c.clear_of(-1, 2 * SPAN, scale))
        ]
        changes += [change._replace(block=start + change.block) for change in settled]
        if stop == total:
            return changes, np.sort(readings, axis=0)[len(readings) // 2]
        start = max(start + SPAN // 2, changes[-1].block + 1 if changes else 0)
        progress(start / total)


def _place(values: Floats, changes: list[Evidence], kinds: Kinds, scale: Scale) -> list[int]:
    """Each change's exact index, at least `min_segment` from the others and the ends where there is room."""
    indices, size = [0], scale.block
    stops = [*(change.block * size for change in changes[1:]), len(values)]
    for change, stop in zip(changes, stops, strict=False):
        start = indices[-1]
        bounds = (scale.min_segment, min(stop, len(values) - scale.min_segment) - start)
        gap = max(change.block * size - start, 1)
        indices.append(start + locate(values[start:stop], gap, size, bounds, [change.channel], kinds))
    return indices[1:]


def _cluster(
    values: Floats,
    bounds: list[int],
    changes: list[Evidence],
    kinds: Kinds,
    scale: Scale,
    thresholds: Thresholds,
    most: int | None,
) -> list[int]:
    """Each segment's regime, numbered by first appearance."""
    memory, regimes, size = Memory(), [0], scale.block
    distances: list[tuple[float, int, int]] = []
    for number, (before, start, stop) in enumerate(zip(bounds, bounds[1:], bounds[2:], strict=False)):
        samples, edge, near = memory.before(start // size), start // size, []
        if samples and (blocks := min(SAMPLE_BLOCKS, (stop - start) // size)) >= 2:
            jumped = [change.channel for change in changes[max(0, number - 1) : number + 1]]
            comparer = Comparer(
                take_sample(0, values, start, blocks, edge + blocks, scale), scale, kinds, jumped
            )
            near = nearest(
                comparer, [sample for sample in samples if sample.regime != regimes[-1]], thresholds.keep
            )
        if (most != 2 or regimes[-1] == 0) and (blocks := min(SAMPLE_BLOCKS, (start - before) // size)) >= 2:
            memory.remember(take_sample(regimes[-1], values, start - blocks * size, blocks, edge, scale), 0)
        if near and near[0][0] < thresholds.unlike:
            regimes.append(near[0][1])
        else:
            new = max(regimes) + 1
            distances += [(distance, regime, new) for distance, regime in near] + [(np.inf, regimes[-1], new)]
            regimes.append(new)
    if most == 2:
        return [min(regime, 1) for regime in regimes]
    return regimes if most is None else _merged(regimes, distances, most)


def _merged(regimes: list[int], distances: list[tuple[float, int, int]], most: int) -> list[int]:
    """Joins the closest regimes until at most `most` are left."""
    groups = np.arange(max(regimes) + 1)
    left = len(groups)
    for _, one, other in sorted(distances):
        if left > most and groups[one] != groups[other]:
            low, high = sorted(groups[[one, other]])
            groups[groups == high] = low
            left -= 1
    numbers: list[int] = np.unique(groups, return_inverse=True)[1][regimes].tolist()
    return numbers
