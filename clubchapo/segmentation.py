"""The estimator for a whole series."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from clubchapo.causes import explain
from clubchapo.engine import Finding
from clubchapo.observations import read_series
from clubchapo.remarks import silent_channels, too_short
from clubchapo.results import Segment, Segmentation, Signal
from clubchapo.settings import DEFAULT_SENSITIVITY, Resolved, Settings, default_min_segment


def segment(
    x: Any,
    regimes: int | None = None,
    min_segment: int | None = None,
    method: str = "calibrated",
    sensitivity: int = DEFAULT_SENSITIVITY,
    *,
    times: Any = None,
    progress: Callable[[float], object] | None = None,
) -> Segmentation:
    """Cuts a whole series where its behaviour changes, and labels the regimes.

    Args:
        x: Numbers or categories, in any shape that `Tracker.update` takes.
        regimes: The most regimes to tell apart, or None to find out. `paper` uses exactly this many.
        min_segment: The shortest stretch that counts as a regime. By default it follows from the length.
        method: `calibrated`, or `paper` for the algorithm as published.
        sensitivity: From 1, the fewest false alarms, to 5, the faintest changes found.
        times: When each observation was made, for the plot and to tell a daily cycle from changes.
            By default, a pandas index of times.
        progress: Called now and then with the share of the work that is done.

    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=3000)
    >>> x[1000:2000] += 8
    >>> [(part.start, part.label) for part in segment(x, regimes=2).segments]
    [(0, 'normal'), (1000, 'abnormal'), (2000, 'normal')]
    """
    signal, encoder = read_series(x, times)
    count = len(signal.values)
    min_segment = default_min_segment(count) if min_segment is None else min_segment
    settings = Settings(regimes, min_segment, method=method, sensitivity=sensitivity).resolved()
    report = progress or (lambda _: None)
    notes = encoder.notes() + silent_channels(signal, settings.min_segment)
    findings: list[Finding] = []
    if short := too_short(count, settings.min_segment):
        notes += short
    elif signal.channels:
        findings, remarks = _find(signal, settings, report)
        notes += [f"{signal.channels[column]!r} {words}" for column, words in remarks]
    segments = _segments(signal, findings, settings)
    report(1.0)
    change_points = [part.start for part in segments[1:]]
    return Segmentation(change_points, segments, settings.min_segment, notes, encoder.missing(count), signal)


def _find(
    signal: Signal, settings: Resolved, progress: Callable[[float], object]
) -> tuple[list[Finding], list[tuple[int, str]]]:
    if settings.method == "paper" and settings.regimes is not None:
        from clubchapo.paper.estimator import segment_paper

        categorical = [name in signal.categories for name in signal.channels]
        return segment_paper(signal.values, categorical, settings.regimes, settings.min_segment, progress), []
    from clubchapo.calibrated.whole import segment_calibrated

    return segment_calibrated(signal, settings, progress)


def _segments(signal: Signal, findings: list[Finding], settings: Resolved) -> list[Segment]:
    bounds = [0, *(int(finding.index) for finding in findings), len(signal.values)]
    segments = [Segment(0, bounds[1], 0, settings.label(0))]
    for position, finding in enumerate(findings):
        before, start, end = bounds[position : position + 3]
        regime, score = int(finding.regime), round(float(finding.score), 2)
        cause = explain(signal, before, start, end, finding.channels)
        segments.append(Segment(start, end, regime, settings.label(regime), score, cause))
    return segments
