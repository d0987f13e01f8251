"""The estimator for a whole series."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from clubchapo.cleaning.whole import Watched, watch
from clubchapo.errors import SettingsError
from clubchapo.findings import Finding
from clubchapo.inputs.encoder import read_series
from clubchapo.inputs.input_notes import silent_channels, too_short
from clubchapo.record.causes import explain
from clubchapo.results import Segment, Signal
from clubchapo.settings import (
    DEFAULT_MIN_SEGMENT,
    DEFAULT_SENSITIVITY,
    SMALLEST_SEGMENT,
    Resolved,
    Settings,
    default_min_segment,
    usual_step,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from numpy.typing import NDArray


@dataclass(frozen=True)
class Segmentation:
    """A whole series cut into segments. `notes` says in words what was odd about the input."""

    change_points: list[int]
    segments: list[Segment]
    min_segment: int
    notes: list[str]
    missing: dict[str, int]
    signal: Signal = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return {
            "change_points": self.change_points,
            "segments": [segment.to_dict() for segment in self.segments],
            "min_segment": self.min_segment,
            "missing": self.missing,
            "notes": self.notes,
        }

    @property
    def labels(self) -> NDArray[np.str_]:
        """The label of each observation."""
        return np.repeat(
            [part.label for part in self.segments], [part.end - part.start for part in self.segments]
        )

    def to_frame(self) -> Any:
        """The segments as a pandas table."""
        from clubchapo.display.frames import SEGMENTS, to_frame

        return to_frame(self.segments, SEGMENTS, self.signal.times is not None)

    def plot(self, title: str | None = None, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Draws each channel with its regimes shaded, and returns the Matplotlib figure.

        Args:
            ax: Axes of your own to draw in, one for each channel. Those that changed most come first.
        """
        from clubchapo.display.plots import plot_segments

        return plot_segments(self.signal, self.segments, title, ax)


def segment(
    x: Any,
    regimes: int | None = None,
    min_segment: int | str | timedelta | None = None,
    method: str = "calibrated",
    sensitivity: int = DEFAULT_SENSITIVITY,
    *,
    times: Any = None,
    progress: Callable[[float], object] | None = None,
    numbers: str | Iterable[str] = (),
    categories: str | Iterable[str] = (),
    counters: str | Iterable[str] = (),
    gauges: str | Iterable[str] = (),
) -> Segmentation:
    """Cuts a whole series where its behaviour changes, and labels the regimes.

    Args:
        x: Numbers or categories, in any shape that `Tracker.update` takes.
        regimes: The most regimes to tell apart, or None to find out. `paper` uses exactly this many.
        min_segment: The shortest stretch that counts as a regime, in observations or, given times, as a
            duration such as `"2h"`. By default it follows from the length, and plain steps may be closer.
        method: `calibrated`, or `paper` for the algorithm as published.
        sensitivity: From 1, the fewest false alarms, to 5, the faintest changes found.
        times: When each observation was made, for the plot, and to tell copies, late readings and a daily
            cycle from changes. By default, the column or the pandas index that holds datetimes.
        progress: Called now and then with the share of the work that is done.
        numbers: Channels that hold numbers, even whole ones in quotes.
        categories: Channels that hold categories, even if they look like numbers.
        counters: Channels that are running totals, and so are watched by their rate.
        gauges: Channels that are not, though they may only rise.

    >>> import numpy as np
    >>> x = np.random.default_rng(0).normal(size=3000)
    >>> x[1000:2000] += 8
    >>> [(part.start, part.label) for part in segment(x, regimes=2).segments]
    [(0, 'normal'), (1000, 'abnormal'), (2000, 'normal')]
    """
    signal, encoder = read_series(x, times, numbers, categories)
    chosen: dict[str, Any] = {
        "method": method,
        "sensitivity": sensitivity,
        "counters": counters,
        "gauges": gauges,
    }
    asked = Settings(regimes, DEFAULT_MIN_SEGMENT if min_segment is None else min_segment, **chosen)
    watched, report = watch(signal, asked), progress or (lambda _: None)
    settings = _resolved(asked, watched.signal, by_length=min_segment is None)
    notes = [*encoder.notes(), *watched.notes, *silent_channels(signal, settings.min_segment)]
    findings: list[Finding] = []
    if short := too_short(len(watched.rows), settings.min_segment):
        notes += short
    elif signal.channels:
        findings, remarks = _find(watched.signal, settings, report, strict=min_segment is not None)
        notes += [f"{signal.channels[column]!r} {words}" for column, words in remarks]
    segments = [_timed(part, signal) for part in _segments(watched, len(signal.values), findings, settings)]
    report(1.0)
    change_points, shortest = [part.start for part in segments[1:]], settings.min_segment
    if min_segment is None and change_points:
        shortest = max(min(shortest, *(part.end - part.start for part in segments)), SMALLEST_SEGMENT)
    return Segmentation(change_points, segments, shortest, notes, encoder.missing(len(signal.values)), signal)


def _resolved(asked: Settings, signal: Signal, by_length: bool) -> Resolved:
    if by_length:
        least = default_min_segment(len(signal.values))
        return Resolved(**vars(asked) | {"min_segment": least, "window": None, "every": None})
    if not asked.timed:
        return asked.resolved()
    if (step := usual_step(signal.times)) is None:
        raise SettingsError("min_segment is a duration, but the series has no times: give a number of rows")
    return asked.resolved(step)


def _find(
    signal: Signal, settings: Resolved, progress: Callable[[float], object], strict: bool
) -> tuple[list[Finding], list[tuple[int, str]]]:
    if settings.method == "paper" and settings.regimes is not None:
        from clubchapo.paper.estimator import segment_paper

        categorical = [name in signal.categories for name in signal.channels]
        return segment_paper(signal.values, categorical, settings.regimes, settings.min_segment, progress), []
    from clubchapo.calibrated.whole import segment_calibrated

    return segment_calibrated(signal, settings, progress, strict)


def _timed(part: Segment, signal: Signal) -> Segment:
    if signal.times is None:
        return part
    start, end = (
        None if time != time else time
        for time in signal.times.take([part.start, part.end], mode="clip").tolist()
    )
    return replace(part, start_time=start, end_time=end)


def _segments(watched: Watched, count: int, findings: list[Finding], settings: Resolved) -> list[Segment]:
    """The segments, by their indices among all `count` observations."""
    rows = [0, *(int(finding.index) for finding in findings), len(watched.rows)]
    bounds = [0, *watched.rows[rows[1:-1]].tolist(), count]
    segments = [Segment(0, bounds[1], 0, settings.label(0))]
    for k, finding in enumerate(findings, 1):
        regime, score = int(finding.regime), round(float(finding.score), 2)
        causes = tuple(
            replace(cause, kind="rate")
            if cause.kind == "level" and cause.channel in watched.counters
            else cause
            for cause in explain(watched.signal, rows[k - 1], rows[k], rows[k + 1], finding.channels)
        )
        segments.append(Segment(bounds[k], bounds[k + 1], regime, settings.label(regime), score, causes))
    return segments
