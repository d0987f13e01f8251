"""Detectors as their user on call meets them, by what they announced at the time, and how that is scored."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.datasets import Feed
from benchmarks.signals import Floats
from clubchapo import Incident, RegimeEvent, Tracker

Flags = NDArray[np.bool_]

SLACK = 10  # observations by which a labelled stretch is widened, since labels are not exact
LASTING = 10  # a shorter stretch need not be caught, and one alert in it is not needless
PATIENCE = 288  # abnormal observations outside any incident, after which an operator accepts them
HISTORY, LEAST_HISTORY = 2016, 100  # the sigma rule's: a week of five-minute readings, and its warm-up


class Announced(NamedTuple):
    """The observations at which someone was alerted, and whether each observation was shown as abnormal.

    `critical` has those at which an incident opened as critical, or became so.
    """

    calls: list[int]
    abnormal: Flags
    critical: Sequence[int] = ()


@dataclass(frozen=True)
class Score:
    """One set of feeds, pooled. `inside` and `outside` are the shares of time shown abnormal.

    `critical` says of each critical alert whether it fell in a labelled stretch.
    """

    incidents: int
    delays: list[int]
    needless: int
    inside: float
    outside: float
    critical: list[bool]

    @property
    def f1(self) -> float:
        return 2 * len(self.delays) / max(self.incidents + len(self.delays) + self.needless, 1)

    @property
    def delay(self) -> float:
        return float(np.median(self.delays)) if self.delays else np.inf


def score(feeds: Iterable[Feed], announced: Iterable[Announced]) -> Score:
    """An incident is caught by the first call while it lasts. Any other call, a repeat too, is needless."""
    incidents, needless, delays, labelled, shown = 0, 0, list[int](), [], []
    hits: list[bool] = []
    for feed, (calls, abnormal, critical) in zip(feeds, announced, strict=True):
        near = (feed.incident[max(at - SLACK, 0) : at + SLACK + 1] for at in critical if at >= feed.start)
        hits += [bool(rows.any()) for rows in near]
        spare = {call for call in calls if call >= feed.start}
        bounds = np.flatnonzero(np.diff(feed.incident, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in bounds.tolist():
            catch = min((call for call in spare if start - SLACK <= call < stop + SLACK), default=None)
            spare.discard(catch)
            if stop - start >= LASTING and stop > feed.start:
                incidents += 1
                delays += [] if catch is None else [max(catch - start, 0)]
        needless += len(spare)
        labelled.append(feed.incident[feed.start :])
        shown.append(abnormal[feed.start :])
    truth, said = np.concatenate(labelled), np.concatenate(shown)
    inside, outside = (float(said[rows].sum() / max(rows.sum(), 1)) for rows in (truth, ~truth))
    return Score(incidents, delays, needless, inside, outside, hits)


def tracked(feed: Feed, batch: int, attended: bool, **settings: object) -> tuple[Announced, float]:
    """A `Tracker`'s alerts, and its CPU seconds. Only an `attended` one has an operator."""
    tracker, rows = Tracker(**settings), len(feed.values)
    alerts, known, abnormal, accepted, seconds = set[int](), set[int](), np.zeros(rows, bool), 0, 0.0
    critical: dict[int, int] = {}
    for start in range(0, rows, batch):
        stop, began = min(start + batch, rows), time.process_time()
        events = tracker.update(feed.values[start:stop], feed.times[start:stop])
        seconds += time.process_time() - began
        for news in tracker.news:
            if isinstance(news, Incident) and news.severity == "critical":
                critical.setdefault(news.id, news.revised_index)
        waited = slice(stop - PATIENCE, stop)
        if attended and waited.start >= accepted and (abnormal[waited] & ~feed.incident[waited]).all():
            events, accepted = events + tracker.accept(), stop
        for event in events:
            at, bad = min(event.detected_index, stop - 1), event.label == "abnormal"
            if isinstance(event, RegimeEvent):
                alerts |= {at} if bad and not abnormal[at] else set()
                abnormal[at:] = bad
            elif event.status == "confirmed" and event.id not in known:
                known.add(event.id)
                alerts |= {at} if bad and abnormal[at] else set()  # a new incident during an open one
    return Announced(sorted(alerts), abnormal, sorted(critical.values())), seconds


def filled(values: Floats) -> Floats:
    """Each gap holds the value before it, or at the start, the first. The peers cannot take gaps."""
    present = np.isfinite(values)
    latest = np.maximum.accumulate(np.where(present, np.arange(len(values))[:, None], present.argmax(axis=0)))
    return np.nan_to_num(np.take_along_axis(values, latest, axis=0), posinf=0.0, neginf=0.0)


def deviations(values: Floats) -> Floats:
    """How far each value is from the mean of the HISTORY before it, in their standard deviations."""
    centred, rows = values - values[0], np.arange(len(values))
    oldest = np.maximum(rows - HISTORY, 0)
    sums = np.cumsum(np.pad([centred, centred**2], ((0, 0), (1, 0), (0, 0))), axis=1)
    mean, square = (sums[:, rows] - sums[:, oldest]) / np.maximum(rows - oldest, 1)[:, None]
    rounding = 1e-6 * np.maximum.accumulate(np.abs(centred)) + 1e-300  # what is left of a constant's spread
    far: Floats = np.abs(centred - mean) / np.maximum(np.sqrt(np.maximum(square - mean**2, 0)), rounding)
    far[:LEAST_HISTORY] = 0
    return far


def in_a_row(flags: Flags, count: int) -> Flags:
    """The rows at which some channel has been flagged `count` times running."""
    ran: Flags = (_recent(flags, count) == count).any(axis=1)
    return ran


def held(flags: Flags, hold: int) -> Announced:
    """An alarm that stands until `hold` rows have passed since a flag, and calls when it goes up."""
    abnormal = _recent(flags, hold) > 0
    return Announced(np.flatnonzero(np.diff(abnormal, prepend=False) & abnormal).tolist(), abnormal)


def _recent(flags: Flags, count: int) -> NDArray[np.int64]:
    """How many of the last `count` rows are flagged."""
    totals = np.cumsum(flags, axis=0)
    totals[count:] -= totals[:-count].copy()
    return totals
