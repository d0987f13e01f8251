"""The standing change points of a partition's series, readable without waking any."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import msgspec

from clubchapo import ChangePoint

LINE_OVERHEAD = 300  # bytes that a series takes here besides its change points
TRIMMED = 0.9  # of the room, so that trimming is seldom

_encode = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item()).encode
_decode = msgspec.msgpack.Decoder(list[tuple[float, ChangePoint]]).decode


class Change(NamedTuple):
    """`when` is the point's time, or else when it was announced. `ended_by` ends an abnormal one."""

    series: str
    partition: int
    point: ChangePoint
    ended_by: ChangePoint | None
    when: float


class Line(NamedTuple):
    latest: float
    earliest: float
    abnormal: bool
    series: str
    partition: int
    packed: bytes

    def changes(self) -> Iterator[Change]:
        end = None
        for when, point in reversed(_decode(self.packed)):
            abnormal = point.label == "abnormal"
            yield Change(self.series, self.partition, point, end if abnormal else None, when)
            if not abnormal and point.status != "provisional":
                end = point


class Timeline:
    """Past `room` bytes, the series that changed longest ago are left out."""

    def __init__(self, partition: int, room: int) -> None:
        self._partition, self.room = partition, room
        self._lines: dict[str, Line] = {}
        self._size = 0

    def lines(self) -> list[Line]:
        return list(self._lines.values())

    def packed(self, name: str) -> bytes:
        return self._lines[name].packed if name in self._lines else b""

    def update(self, name: str, points: list[ChangePoint], now: float) -> None:
        known = {point.id: when for when, point in _decode(packed)} if (packed := self.packed(name)) else {}
        marks = [(known.get(point.id, now) if point.time is None else point.time, point) for point in points]
        self._put(name, marks, _encode(marks))

    def restore(self, name: str, packed: bytes) -> None:
        self._put(name, _decode(packed), packed)

    def forget(self, name: str) -> None:
        if (line := self._lines.pop(name, None)) is not None:
            self._size -= len(line.packed) + LINE_OVERHEAD

    def _put(self, name: str, marks: list[tuple[float, ChangePoint]], packed: bytes) -> None:
        self.forget(name)
        if marks:
            times, abnormal = (
                [when for when, _ in marks],
                any(point.label == "abnormal" for _, point in marks),
            )
            self._lines[name] = Line(max(times), min(times), abnormal, name, self._partition, packed)
            self._size += len(packed) + LINE_OVERHEAD
        if self._size > self.room:
            for line in sorted(self._lines.values()):
                if self._size > TRIMMED * self.room:
                    self.forget(line.series)


def changes(
    lines: Iterable[Line], start: float | None, end: float | None, limit: int, provisional: bool
) -> list[Change]:
    """The newest between two times. If either is given, one with no time of its own is left out."""
    low, high = -math.inf if start is None else start, math.inf if end is None else end

    def wanted(change: Change) -> bool:
        placed = change.point.time is not None or (start is None and end is None)
        return placed and low <= change.when <= high and (provisional or change.point.status != "provisional")

    return _newest([line for line in lines if line.latest >= low and line.earliest <= high], wanted, limit)


def incidents(lines: Iterable[Line], limit: int) -> list[Change]:
    def wanted(change: Change) -> bool:
        return change.point.label == "abnormal" and change.point.status != "provisional"

    return _newest([line for line in lines if line.abnormal], wanted, limit)


def _newest(lines: list[Line], wanted: Callable[[Change], bool], limit: int) -> list[Change]:
    """Only the lines that can hold one of the newest are decoded."""
    best: list[tuple[float, str, int, Change]] = []
    for line in sorted(lines, key=lambda line: line.latest, reverse=True) if limit else ():
        if len(best) == limit and line.latest <= best[0][0]:
            break
        for change in filter(wanted, line.changes()):
            push = heapq.heappush if len(best) < limit else heapq.heappushpop
            push(best, (change.when, change.series, change.point.id, change))
    return [found[-1] for found in sorted(best, key=lambda found: found[:3], reverse=True)]
