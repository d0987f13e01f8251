"""Clubchapo and its peers behind one signature: values in, alarms out.

Each imports its library when called, because no environment has them all.
"""

# mypy: disable-error-code="import-not-found"

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from benchmarks.signals import Floats

if TYPE_CHECKING:
    from clubchapo import Event, Tracker

BATCH = 500
CLASS_WINDOW = 10_000  # ClaSS's default
RUPTURES_PENALTY = 4  # times log n. It has no default; this beat 1, 2, 8 and 16 on TSSB's shorter series


class Alarm(NamedTuple):
    """A change placed at `position`, first reported at index `raised`, or with None at the very end."""

    position: int
    raised: int | None = None
    retracted: bool = False


def segment(values: Floats, **settings: Any) -> list[Alarm]:
    import clubchapo

    return [Alarm(position) for position in clubchapo.segment(values, **settings).change_points]


def feed(tracker: Tracker, values: Floats, batch: int | None = BATCH) -> Iterator[Event]:
    """In arrays of `batch` observations, or with None in Python floats."""
    parts = (values[at : at + batch] for at in range(0, len(values), batch)) if batch else values.tolist()
    for part in parts:
        yield from tracker.update(part)


def track(values: Floats, batch: int | None = BATCH, **settings: Any) -> list[Alarm]:
    """Every change that was ever confirmed, at its last position."""
    from clubchapo import ChangePoint, Tracker

    tracker, alarms = Tracker(**settings), dict[int, Alarm]()
    for event in (*feed(tracker, values, batch), *tracker.flush()):
        if isinstance(event, ChangePoint) and (event.id in alarms or event.status in ("confirmed", "final")):
            raised = alarms[event.id].raised if event.id in alarms else event.detected_index
            alarms[event.id] = Alarm(event.index, raised, event.status == "retracted")
    return list(alarms.values())


def track_unknown(values: Floats, **settings: Any) -> list[Alarm]:
    """For a series of which only the length is known."""
    return track(values, regimes=None, min_segment=max(48, len(values) // 25), **settings)


def pychest(values: Floats, regimes: int, share: float) -> list[Alarm]:
    import PyChest

    return [Alarm(int(position)) for position in PyChest.find_changepoints(values.tolist(), share, regimes)]


def clasp(values: Floats) -> list[Alarm]:
    from claspy.segmentation import BinaryClaSPSegmentation

    return [Alarm(int(position)) for position in BinaryClaSPSegmentation(n_jobs=1).fit_predict(values)]


def class_stream(values: Floats, window: int = CLASS_WINDOW) -> list[Alarm]:
    from claspy.streaming.segmentation import StreamingClaSPSegmentation

    window = min(window, len(values))
    detector, alarms = StreamingClaSPSegmentation(window, window, log_cps=True), list[Alarm]()
    for index, value in enumerate(values):
        detector.update(value)
        if index >= window - 1:  # its warm-up is over
            alarms += [Alarm(int(position), index) for position in detector.change_points[len(alarms) :]]
    return alarms


def ruptures_kernel(values: Floats) -> list[Alarm]:
    """PELT with a Gaussian kernel on standardised values."""
    import ruptures

    scaled = (values - values.mean()) / (values.std() or 1)
    penalty = RUPTURES_PENALTY * math.log(len(values))
    search = ruptures.KernelCPD("rbf", min_size=20, params={"gamma": 0.5}).fit(scaled)
    return [Alarm(int(position)) for position in search.predict(pen=penalty)[:-1]]


def adwin(values: Floats) -> list[Alarm]:
    """ADWIN gives no position, so a change is placed where it was reported."""
    from river.drift import ADWIN

    detector, alarms = ADWIN(), []
    for index, value in enumerate(values.tolist()):
        detector.update(value)
        if detector.drift_detected:
            alarms.append(Alarm(index, index))
    return alarms
