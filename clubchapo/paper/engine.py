"""The published algorithm on a rolling window.

Each rerun lists candidates and clusters the segments between them, as `segment_paper` would. A centre that
leaves the window is kept as its regime's *exemplar* and goes on taking part in the clustering, so the first
centre stays the series' first segment however long ago that was.
"""

from __future__ import annotations

from collections import Counter
from itertools import pairwise

import numpy as np
from msgspec import Struct

from clubchapo.findings import Estimate, Finding
from clubchapo.inputs.checks import Count, flat, floats, require
from clubchapo.inputs.window import Floats, Window
from clubchapo.paper.cells import Integers, Scale, cut_off
from clubchapo.paper.clustering import cluster
from clubchapo.paper.listing import Candidate, ListEstimator
from clubchapo.paper.numbering import Stretch, earlier_regimes, number_clusters
from clubchapo.paper.tables import CubeTable, SegmentTables
from clubchapo.settings import Resolved


class Counts:
    """All that is worked out from the observations under one scale. None of it is stored."""

    def __init__(self, scale: Scale, window: Window, min_segment: int) -> None:
        def read(start: int, stop: int) -> Integers:
            return scale.encode(window.values(start, stop))

        self.scale, self._depth = scale, cut_off(min_segment)
        self.estimator = ListEstimator(read, min_segment)
        self.segments = SegmentTables(read, self._depth)
        self.exemplars: dict[int, CubeTable] = {}
        self._distances: dict[tuple[CubeTable, CubeTable], float] = {}

    def exemplar(self, regime: int, values: Floats) -> CubeTable:
        if regime not in self.exemplars:
            self.exemplars[regime] = CubeTable.count(self.scale.encode(values), 0, self._depth)
        return self.exemplars[regime]

    def centres(self, tables: list[CubeTable], regimes: int) -> list[int]:
        """Clusters the tables, measuring only the pairs that the last rerun did not."""
        known, self._distances = self._distances, {}

        def distances_from(centre: int) -> Floats:
            pairs = [(tables[centre], table) for table in tables]
            row = [known[pair] if pair in known else pair[0].distance(pair[1]) for pair in pairs]
            self._distances.update(zip(pairs, row, strict=True))
            return np.array(row)

        return cluster(distances_from, regimes)


class Answers(Struct):
    """The engine's stored form. An exemplar is a regime, a number of rows, and those rows."""

    score: float
    first_regime: Count
    findings: list[tuple[Count, Count, float, bool]]
    labelled: list[Stretch]
    exemplars: list[tuple[Count, Count, bytearray]]
    last_final: Count
    normal: Count


class PaperEngine:
    """Its `score` is the latest rerun's strongest evidence for a new change."""

    def __init__(self, settings: Resolved, window: Window) -> None:
        self.settings, self.window, self.score = settings, window, 0.0
        self.counts = Counts(Scale(()), window, settings.min_segment)
        self._verdict = Estimate(0, ())
        self._labelled: list[Stretch] = []  # the last rerun's segments
        self._exemplars: dict[int, Floats] = {}
        self._last_final = self._normal = 0

    def rerun(self, last: bool) -> Estimate | None:
        window, min_segment = self.window, self.settings.min_segment
        if window.stop < 2 * min_segment or not window.categorical:
            return None
        first_regime = self._verdict.first_regime
        for finding in self._verdict.findings:
            if finding.confirmed and finding.index < window.start:
                self._last_final, first_regime = finding.index, finding.regime
        # Looking a segment further back lets a change stay a candidate until it leaves the window.
        start = max(self._last_final, window.start - min_segment)
        self._rescale(window.values(start, window.stop))
        found = sorted(self.counts.estimator.candidates(start, window.stop))
        stretches = list(pairwise([start, *(candidate.position for candidate in found), window.stop]))
        regimes = [first_regime, *self._regimes(stretches)[1:]]  # the first one's can no longer be revised
        findings = tuple(
            Finding(candidate.position, after, candidate.score, last or self._is_firm(candidate, found))
            for candidate, (before, after) in zip(found, pairwise(regimes), strict=True)
            if before != after
        )
        self.score = found[-1].score if found else 0.0
        self._labelled = [Stretch(*bounds, regime) for bounds, regime in zip(stretches, regimes, strict=True)]
        if (verdict := Estimate(first_regime, findings)) != self._verdict:
            self._verdict = verdict
        return self._verdict

    def mark_normal(self) -> None:
        """Makes the present regime's latest segment the first centre."""
        confirmed = [finding.regime for finding in self._verdict.findings if finding.confirmed]
        self._normal = confirmed[-1] if confirmed else self._verdict.first_regime
        self._remember(*next(part for part in reversed(self._labelled) if part.regime == self._normal))

    def state(self) -> Answers:
        return Answers(
            self.score,
            self._verdict.first_regime,
            [(found.index, found.regime, found.score, found.confirmed) for found in self._verdict.findings],
            self._labelled,
            [(regime, len(rows), flat(rows)) for regime, rows in sorted(self._exemplars.items())],
            self._last_final,
            self._normal,
        )

    def restore(self, stored: Answers) -> None:
        self.score, self._last_final, self._normal = stored.score, stored.last_final, stored.normal
        self._verdict = Estimate(stored.first_regime, tuple(Finding(*fields) for fields in stored.findings))
        self._labelled, window = stored.labelled, self.window
        for regime, count, values in stored.exemplars:
            rows = self._exemplars[regime] = floats(values, count, -1)
            fits = count >= self.settings.min_segment and rows.shape[1] <= len(window.categorical)
            require(fits, "the exemplars")
        inside = all(window.oldest <= start < stop <= window.stop for start, stop, _ in self._labelled)
        require(inside and self._last_final <= window.start, "the segments")

    def _rescale(self, values: Floats) -> None:
        """Fits [0, 1] to the window and the exemplars, and drops what was counted under another scale.

        Only an exemplar's median counts, or a spike in it would squeeze all else into one cell for good.
        """
        for regime, rows in self._exemplars.items():
            if newer := values.shape[1] - rows.shape[1]:  # channels that it is too old to have
                self._exemplars[regime] = np.pad(rows, ((0, 0), (0, newer)), constant_values=np.nan)
        spanned = np.vstack([values, *map(_medians, self._exemplars.values())])
        if (scale := Scale.of(spanned, self.window.categorical)) != self.counts.scale:
            self.counts = Counts(scale, self.window, self.settings.min_segment)

    def _regimes(self, stretches: list[tuple[int, int]]) -> list[int]:
        """Clusters the exemplars, the normal one first, with the window's segments. Returns the segments'."""
        counts, settings = self.counts, self.settings
        kept = sorted(self._exemplars, key=lambda regime: (regime != self._normal, regime))
        tables = [counts.exemplar(regime, self._exemplars[regime]) for regime in kept]
        centres = counts.centres(tables + counts.segments.follow(stretches), settings.regimes or 1)
        pasts = [Counter({regime: len(self._exemplars[regime])}) for regime in kept]
        pasts += [earlier_regimes(*stretch, self._labelled) for stretch in stretches]
        numbers = number_clusters(centres, pasts, dict(enumerate(kept or [self._normal])))
        for regime, centre in zip(kept, centres, strict=False):
            if (
                numbers[centre] != regime
            ):  # it proved to be like another regime, and must not claim its number
                del self._exemplars[regime]
        next_start = self.window.stop + settings.every - settings.window - settings.min_segment
        for position, (start, stop) in enumerate(stretches, len(kept)):
            if position in numbers and start < next_start:
                self._remember(start, stop, numbers[position])
        return [numbers[centre] for centre in centres[len(kept) :]]

    def _remember(self, start: int, stop: int, regime: int) -> None:
        self._exemplars[regime] = self.window.values(start, stop).copy()
        self.counts.exemplars.pop(regime, None)

    def _is_firm(self, candidate: Candidate, found: list[Candidate]) -> bool:
        """Whether a change is confirmed: two reruns in a row found it, and its new segment has ended.

        Until a later candidate ends that segment, it may hold the start of a change too recent to be listed.
        Neither condition is waited for where the schedule or the window leaves no chance to meet it.
        """
        settings, position = self.settings, candidate.position
        before = [f for f in self._verdict.findings if abs(f.index - position) < settings.min_segment]
        if any(finding.confirmed and finding.index >= self.window.start for finding in before):
            return True
        leaving = position < self.window.stop + settings.every - settings.window
        unseen = not self._labelled or position > self._labelled[-1].stop - settings.min_segment
        if before:
            return leaving or candidate != found[-1]
        return leaving and unseen


def _medians(rows: Floats) -> Floats:
    """Each channel's middle value, or NaN if it has none."""
    present = np.count_nonzero(~np.isnan(rows), axis=0)
    return np.take_along_axis(np.sort(rows, axis=0), present[np.newaxis] // 2, axis=0)
