"""How far each input partition has been read, by whichever instance. The group's offsets carry that."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from kafka import KafkaAdminClient

from stream.kafka import checkpoints
from stream.kafka.adapter.clients import explained
from stream.kafka.checkpoints import RoutingProgress
from stream.kafka.errors import BrokerError
from stream.kafka.layout import Topics, end_offsets, group_offsets

IDLE_SECONDS, BUSY_SECONDS = 2.0, 0.05  # between two surveys
STALL_SECONDS = 60  # for which a partition that is behind and does not move is waited for


class Watermark(NamedTuple):
    """A partition has routed its messages up to this `stamp`, and all that it had at the time `caught_up`."""

    stamp: float = 0
    caught_up: float = -math.inf


STALLED = Watermark(math.inf, math.inf)


@dataclass(frozen=True)
class Survey:
    """The group as it was at a `time`. Its watermarks hold for whoever has read up to the `ends`.

    Attributes:
        ends: Those of the repartition topic, and `received`, how much of it has been examined.
        scattered: When, by the clock, any instance last met a message that was not keyed by its series.
    """

    time: float
    watermarks: dict[int, Watermark]
    ends: dict[int, int]
    received: dict[int, int]
    scattered: float


def horizon(watermarks: Iterable[Watermark], waiting: list[tuple[float, int]], grace: float) -> float:
    """The stamp before which nothing is still to come, given the (arrival, stamp) of some messages.

    A partition that has routed all it had a while after a message arrived has nothing from before that one.
    """
    return min(
        (
            max([mark.stamp, *(stamp + 1 for arrived, stamp in waiting if arrived + grace < mark.caught_up)])
            for mark in watermarks
        ),
        default=math.inf,
    )


@dataclass
class _Source:
    """`goal` is a time and the partition's end then, which it has yet to reach."""

    watermark: Watermark
    goal: tuple[float, int]
    routed: int
    moved: float

    def follow(self, now: float, end: int, progress: RoutingProgress) -> Watermark:
        caught_up = self.watermark.caught_up
        if progress.routed >= self.goal[1]:
            caught_up, self.goal = now if progress.routed >= end else self.goal[0], (now, end)
        if progress.routed >= end or progress.routed != self.routed:
            self.routed, self.moved = progress.routed, now
        self.watermark = Watermark(max(self.watermark.stamp, progress.stamp), caught_up)
        return STALLED if now - self.moved > STALL_SECONDS else self.watermark


class Surveyor:
    """Keeps `latest` up to date from a thread of its own. Whoever uses `layout` may replace it."""

    def __init__(self, admin: KafkaAdminClient, group: str, layout: Topics) -> None:
        self._admin, self._group, self.layout = admin, group, layout
        self._sources: dict[int, _Source] = {}
        self._wanted, self._closed = threading.Event(), threading.Event()
        self.latest: Survey | None = None
        threading.Thread(target=self._run, name="surveyor", daemon=True).start()

    def hurry(self) -> None:
        self._wanted.set()

    def close(self) -> None:
        self._closed.set()
        self._wanted.set()

    def _run(self) -> None:
        while not self._closed.is_set():
            self._wanted.clear()
            with suppress(BrokerError):  # the session hears of an outage by itself
                self.latest = self._survey(self.layout)
            self._closed.wait(BUSY_SECONDS)
            self._wanted.wait(IDLE_SECONDS)

    def _survey(self, layout: Topics) -> Survey:
        """The order of the three questions matters: each answer must cover the one before."""
        now = time.monotonic()
        with explained(f"follow group {self._group}"):
            inputs = end_offsets(self._admin, layout.input, committed=True)
            offsets = group_offsets(self._admin, self._group, layout.input)
            ends = end_offsets(self._admin, layout.repartition) if layout.repartition else {}
        progress = {number: checkpoints.noted_progress(offsets.get(number)) for number in inputs}
        watermarks = {}
        for number, end in inputs.items():
            source = self._sources.setdefault(number, _Source(Watermark(), (now, end), -1, now))
            watermarks[number] = source.follow(now, end, progress[number])
        received = {number: each.received for number, each in progress.items()}
        return Survey(now, watermarks, ends, received, max(each.scattered for each in progress.values()))
