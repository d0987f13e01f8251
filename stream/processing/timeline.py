"""The change points or the incidents of a partition's series, readable without waking any."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterable
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec

from clubchapo import ChangePoint, Incident

LINE_OVERHEAD = 300  # bytes that a series takes here besides its items
TRIMMED = 0.9  # of the room, so that trimming is seldom

Item = TypeVar("Item", ChangePoint, Incident)

_encode = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item()).encode
_DECODERS: dict[type, msgspec.msgpack.Decoder[list[Any]]] = {
    ChangePoint: msgspec.msgpack.Decoder(list[tuple[float, ChangePoint]]),
    Incident: msgspec.msgpack.Decoder(list[tuple[float, Incident]]),
}


class Listed(NamedTuple, Generic[Item]):
    """`when` is the item's time, or else when it was announced."""

    series: str
    partition: int
    item: Item
    when: float


class Line(NamedTuple, Generic[Item]):
    """One series' items. They begin from `earliest` to `latest`, and reach on until `reach`."""

    latest: float
    earliest: float
    reach: float
    series: str
    partition: int
    packed: bytes
    kind: type[Item]


class Timeline(Generic[Item]):
    """Past `room` bytes, the series that changed longest ago are left out. Open incidents go last."""

    def __init__(self, kind: type[Item], partition: int, room: int) -> None:
        self._kind: type[Item] = kind
        self._partition, self.room = partition, room
        self._lines: dict[str, Line[Item]] = {}
        self._size = 0

    def lines(self) -> list[Line[Item]]:
        return list(self._lines.values())

    def packed(self, name: str) -> bytes:
        return self._lines[name].packed if name in self._lines else b""

    def of(self, name: str) -> list[Item]:
        return [item for _, item in _decode(self._kind, self.packed(name))]

    def update(self, name: str, items: list[Item], now: float) -> None:
        known = {item.id: when for when, item in _decode(self._kind, self.packed(name))}
        marks = [(known.get(item.id, now) if item.time is None else item.time, item) for item in items]
        self._put(name, marks, _encode(marks))

    def restore(self, name: str, packed: bytes) -> None:
        self._put(name, _decode(self._kind, packed), packed)

    def forget(self, name: str) -> None:
        if (line := self._lines.pop(name, None)) is not None:
            self._size -= len(line.packed) + LINE_OVERHEAD

    def _put(self, name: str, marks: list[tuple[float, Item]], packed: bytes) -> None:
        self.forget(name)
        if marks:
            times, reach = [when for when, _ in marks], max(_reach(*mark) for mark in marks)
            self._lines[name] = Line(max(times), min(times), reach, name, self._partition, packed, self._kind)
            self._size += len(packed) + LINE_OVERHEAD
        if self._size > self.room:
            for line in sorted(self._lines.values(), key=lambda line: (line.reach, line.latest, line.series)):
                if self._size > TRIMMED * self.room:
                    self.forget(line.series)


def newest(
    lines: Iterable[Line[Item]],
    start: float | None,
    end: float | None,
    limit: int,
    wanted: Callable[[Item], bool] = lambda _: True,
) -> list[Listed[Item]]:
    """The newest between two times. If either is given, one with no time of its own is left out.

    Only the lines that can hold one of the newest are decoded.
    """
    low, high = -math.inf if start is None else start, math.inf if end is None else end
    within = [line for line in lines if line.reach >= low and line.earliest <= high]
    best: list[tuple[float, str, int, Listed[Item]]] = []
    for line in sorted(within, key=lambda line: line.latest, reverse=True) if limit else ():
        if len(best) == limit and line.latest <= best[0][0]:
            break
        for when, item in _decode(line.kind, line.packed):
            placed = item.time is not None or (start is None and end is None)
            if placed and low <= _reach(when, item) and when <= high and wanted(item):
                push = heapq.heappush if len(best) < limit else heapq.heappushpop
                push(best, (when, line.series, item.id, Listed(line.series, line.partition, item, when)))
    return [found[-1] for found in sorted(best, key=lambda found: found[:3], reverse=True)]


def _reach(when: float, item: ChangePoint | Incident) -> float:
    if isinstance(item, ChangePoint):
        return when
    return math.inf if item.end is None else max(when, item.end_time or when)


def _decode(kind: type[Item], packed: bytes) -> list[tuple[float, Item]]:
    return _DECODERS[kind].decode(packed) if packed else []
