"""Where /v1/events reads from."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from stream.processing.output import Published

RECENT_EVENTS = 10_000  # a few megabytes; the output topic has the rest


class EventSource(Protocol):
    """Committed events under ascending cursors, readable from any thread."""

    def after(self, cursor: int, limit: int = 1000, series: str | None = None) -> list[tuple[int, bytes]]:
        """The next events, each as its cursor and its JSON."""

    def latest(self) -> int:
        """The cursor after which there is no event yet."""

    def earliest(self) -> int:
        """The lowest cursor after which every event is still kept."""


class RecentEvents:
    """The latest events of this process. A cursor is a time in microseconds, so it means the same after a
    restart and on another instance."""

    def __init__(self, capacity: int = RECENT_EVENTS) -> None:
        self._events: deque[tuple[int, str, bytes]] = deque(maxlen=capacity)
        self._earliest = self._latest = _microseconds()
        self._lock = threading.Lock()

    def extend(self, events: Iterable[Published]) -> None:
        with self._lock:
            for event in events:
                self._latest = max(self._latest + 1, _microseconds())
                if len(self._events) == self._events.maxlen:
                    self._earliest = self._events[0][0]
                self._events.append((self._latest, event.series, event.to_json()))

    def after(self, cursor: int, limit: int = 1000, series: str | None = None) -> list[tuple[int, bytes]]:
        with self._lock:
            later = ((at, body) for at, name, body in self._events if at > cursor and series in (None, name))
            return list(islice(later, limit))

    def latest(self) -> int:
        with self._lock:
            self._latest = max(self._latest, _microseconds())
            return self._latest

    def earliest(self) -> int:
        with self._lock:
            return self._earliest


def _microseconds() -> int:
    return time.time_ns() // 1000
