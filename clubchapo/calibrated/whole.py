"""The calibrated method for a whole series."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from clubchapo.calibrated.candidates.breaks import find_breaks
from clubchapo.calibrated.candidates.cycles import ROUTINE_DAYS, days_alike
from clubchapo.calibrated.candidates.spans import search_spans
from clubchapo.calibrated.regimes.clusters import Boundary, Clusters
from clubchapo.calibrated.regimes.samples import SAMPLE_BLOCKS, take_sample
from clubchapo.calibrated.scale import Scale
from clubchapo.calibrated.splits.evidence import LAGS, SUMMARIES, WORDS, Evidence
from clubchapo.calibrated.splits.position import locate
from clubchapo.calibrated.splits.thresholds import Thresholds
from clubchapo.calibrated.tables.channels import CATEGORICAL, STEADY, Kinds
from clubchapo.calibrated.tables.wander import wander_notes
from clubchapo.findings import Finding
from clubchapo.inputs.window import Floats
from clubchapo.results import Signal
from clubchapo.settings import Resolved

SHORT_SHARE = 8  # a `min_segment` that nobody asked for gives way to flat segments this many times shorter


def segment_calibrated(
    signal: Signal, settings: Resolved, progress: Callable[[float], object], strict: bool
) -> tuple[list[Finding], list[tuple[int, str]]]:
    """The changes, and remarks about channels.

    If `strict`, `min_segment` was asked for: no segment is shorter, and every significant change counts.
    """
    values, scale = signal.values, Scale.of(settings.min_segment)
    thresholds = Thresholds.at(settings.sensitivity)
    kinds = np.array(
        [CATEGORICAL if name in signal.categories else STEADY for name in signal.channels], np.int8
    )
    shortest = scale.min_segment // (1 if strict else SHORT_SHARE)

    breaks = _breaks(values, kinds, scale.min_segment, shortest, thresholds)
    blocks = len(values) // scale.block
    shapes = thresholds.whole(blocks) if strict else thresholds.large(blocks, scale.block)
    needed = {SUMMARIES: thresholds.whole(blocks), WORDS: shapes, LAGS: shapes}
    changes, kinds = _between(values, breaks, kinds, scale, needed, progress)
    boundaries = [
        boundary
        for boundary in sorted(breaks + changes, key=lambda boundary: boundary.index)
        if days_alike(values, signal.times, boundary.index, scale.block, boundary.channels) < ROUTINE_DAYS
    ]
    boundaries = _clustered(values, [Boundary(0, 0.0), *boundaries], kinds, settings, thresholds)

    findings = [
        Finding(new.index, new.regime, new.score, True, tuple(new.channels))
        for before, new in pairwise(boundaries)
        if before.regime != new.regime or (settings.regimes == 2 and new.score >= thresholds.overwhelming)
    ]
    return findings, wander_notes(kinds)


def _breaks(
    values: Floats, kinds: Kinds, min_segment: int, shortest: int, thresholds: Thresholds
) -> list[Boundary]:
    """Every channel's breaks in level or slope. Of two channels' that are close together, the stronger."""
    strictness = thresholds.strictness * (1 + math.log(len(kinds)) / 4)
    found = [
        Boundary(row, math.sqrt(max(gain, 0.0)), [channel])
        for channel in np.flatnonzero(kinds != CATEGORICAL).tolist()
        for row, gain in find_breaks(values[:, channel], min_segment, shortest, strictness)
    ]
    kept: list[Boundary] = []
    for new in sorted(found, key=lambda boundary: -boundary.score):
        if all(
            other.channels == new.channels or abs(other.index - new.index) >= min_segment for other in kept
        ):
            kept.append(new)
    return kept


def _between(
    values: Floats,
    breaks: list[Boundary],
    kinds: Kinds,
    scale: Scale,
    needed: dict[int, float],
    progress: Callable[[float], object],
) -> tuple[list[Boundary], Kinds]:
    """The changes that the tables show between the breaks, and how the longest stretch was read."""
    longest = 0, kinds
    changes: list[Boundary] = []
    for start, stop in pairwise([0, *sorted(boundary.index for boundary in breaks), len(values)]):
        if stop - start < 2 * scale.min_segment:
            continue

        def report(row: int, start: int = start) -> None:
            progress((start + row) / len(values))

        found, read = search_spans(values[start:stop], kinds, scale, needed, report)
        rows = _placed(values[start:stop], found, read, scale)
        changes += [Boundary(start + row, e.score, [e.channel]) for row, e in zip(rows, found, strict=True)]
        longest = max(longest, (stop - start, read), key=lambda pair: pair[0])
    return changes, longest[1]


def _placed(values: Floats, changes: list[Evidence], kinds: Kinds, scale: Scale) -> list[int]:
    """Each change's exact row, at least `min_segment` from the others and the ends where there is room."""
    rows, size = [0], scale.block
    stops = [*(change.block * size for change in changes[1:]), len(values)]
    for change, stop in zip(changes, stops, strict=False):
        start = rows[-1]
        bounds = (scale.min_segment, min(stop, len(values) - scale.min_segment) - start)
        gap = max(change.block * size - start, 1)
        rows.append(start + locate(values[start:stop], gap, size, bounds, [change.channel], kinds))
    return rows[1:]


def _clustered(
    values: Floats, boundaries: list[Boundary], kinds: Kinds, settings: Resolved, thresholds: Thresholds
) -> list[Boundary]:
    """The boundaries with their regimes. Short segments are compared in smaller blocks."""
    stops = [*(boundary.index for boundary in boundaries[1:]), len(values)]
    lengths = [stop - boundary.index for boundary, stop in zip(boundaries, stops, strict=True)]
    scale = Scale.of(min(settings.min_segment, 2 * min(lengths)))
    clusters, size, matched = Clusters(settings.regimes, scale, thresholds), scale.block, boundaries[:1]
    for new, (past, length) in zip(boundaries[1:], pairwise(lengths), strict=True):
        before, edge = matched[-1], new.index // size
        blocks = min(SAMPLE_BLOCKS, length // size)
        matched.append(
            clusters.match(
                before, new, take_sample(0, values, new.index, blocks, edge + blocks, scale), kinds
            )
        )
        if (blocks := min(SAMPLE_BLOCKS, past // size)) >= 2:
            clusters.remember(
                take_sample(before.regime, values, new.index - blocks * size, blocks, edge, scale)
            )
    return matched
