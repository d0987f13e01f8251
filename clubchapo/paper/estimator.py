"""The published algorithm on a whole series."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from clubchapo.findings import Finding
from clubchapo.inputs.window import Floats
from clubchapo.paper.cells import Integers, Scale, cut_off
from clubchapo.paper.clustering import cluster
from clubchapo.paper.compare import distances
from clubchapo.paper.listing import ListEstimator

SEGMENTS_PER_PASS = 32  # compared with a centre together: enough to share the counting of its words
LIST_PASSES = 3.4  # about how often the list estimator reads each row: once a grid, then in sweeps


class _Meter:
    """Reports progress by the rows that kernels are handed, in steps of a hundredth."""

    def __init__(self, expected: float, report: Callable[[float], object] | None) -> None:
        self._expected, self._report, self._rows, self._percent = expected, report, 0, 0

    def passing(self, codes: Integers) -> Integers:
        self._rows += len(codes)
        percent = min(int(100 * self._rows / self._expected), 99)
        if self._report and percent > self._percent:
            self._percent = percent
            self._report(percent / 100)
        return codes


def segment_paper(
    values: Floats,
    categorical: Sequence[bool],
    regimes: int,
    min_segment: int,
    progress: Callable[[float], object] | None = None,
) -> list[Finding]:
    """The candidates whose two sides fall in different clusters. Regimes are numbered as they appear."""
    codes, meter = (
        Scale.of(values, categorical).encode(values),
        _Meter(len(values) * (LIST_PASSES + regimes), progress),
    )
    estimator = ListEstimator(lambda start, stop: meter.passing(codes[start:stop]), min_segment)
    found = sorted(estimator.candidates(0, len(codes)))
    segments = np.split(codes, [candidate.position for candidate in found])
    centres = cluster(partial(_distances_from, segments, cut_off(min_segment), meter), regimes)
    numbers = {centre: number for number, centre in enumerate(dict.fromkeys(centres))}
    return [
        Finding(candidate.position, numbers[after], candidate.score, confirmed=True)
        for candidate, (before, after) in zip(found, pairwise(centres), strict=True)
        if before != after
    ]


def _distances_from(segments: list[Integers], depth: int, meter: _Meter, centre: int) -> Floats:
    others = segments[:centre] + segments[centre + 1 :]
    found: list[float] = []
    for first in range(0, len(others), SEGMENTS_PER_PASS):
        batch = [segments[centre], *others[first : first + SEGMENTS_PER_PASS]]
        bounds = np.cumsum([len(part) for part in batch])
        found.extend(distances(meter.passing(np.concatenate(batch)), bounds, depth))
    return np.array([*found[:centre], 0.0, *found[centre:]])
