"""What a tracker hands its observations to: the sequential test of `normal`, or an engine on a schedule."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from clubchapo.causes import columns_named, explain
from clubchapo.checks import moment, whole
from clubchapo.engine import Engine, Verdict
from clubchapo.events import Cause, Event
from clubchapo.ledger import Ledger
from clubchapo.observations import Encoder
from clubchapo.window import Floats


class Driver(Protocol):
    """Built as `Driver(ledger, encoder)`, it reads the ledger's window and writes what it finds there."""

    def add_channels(self) -> None:
        """The window has new columns."""

    def take(self, start: int) -> list[Event]:
        """Examines the observations from `start`, which have just been appended."""

    def rerun(self, last: bool) -> list[Event]:
        """A rerun out of turn. With `last`, no more input is expected, so nothing stays provisional."""

    def mark_normal(self) -> list[Event]: ...

    def accept(self) -> list[Event]: ...

    def score(self) -> float:
        """The strongest evidence for a new change."""

    def outlook(self) -> tuple[int, float, float]:
        """As `Tracker.outlook`."""

    def clock(self) -> tuple[float | None, int, int, int]:
        """The last time given, and the numbers of times out of order, of copies and of late observations."""

    def counters(self) -> list[int]:
        """The columns that are watched by their rate."""

    def watched(self, start: int, stop: int) -> Floats:
        """Those observations as they are watched, so with a counter as its rate."""

    def expected(self, times: Floats | None, count: int) -> tuple[Floats, Floats]:
        """The lower and upper edge of the band that is normal for each column, at that many times."""

    def notes(self) -> list[tuple[int, str]]:
        """Remarks about channels, as (column, words that follow the channel's name)."""

    def state(self) -> dict[str, Any]:
        """All that `restore` needs besides the window and the ledger."""

    def restore(self, state: dict[str, Any]) -> None:
        """Raises ValueError if it does not fit."""

    def upgrade(self, state: dict[str, Any]) -> None:
        """As `restore`, from a whole tracker in format 1."""


class Scheduled:
    """Reruns an engine after each `every` observations."""

    def __init__(self, ledger: Ledger, encoder: Encoder) -> None:
        self._ledger, self._encoder, self._window = ledger, encoder, ledger.window
        self._engine = _engine(ledger)
        self._verdict: Verdict | None = None
        self._disorder = 0
        self._last_time: float | None = None

    def add_channels(self) -> None:
        """The engines look at the window."""

    def take(self, start: int) -> list[Event]:
        window, every, stop = self._window, self._ledger.settings.every, self._window.stop
        if (times := window.times(start, stop)) is not None and len(times := times[~np.isnan(times)]):
            self._disorder += int(np.count_nonzero(times[1:] <= times[:-1]))
            self._disorder += bool(self._last_time is not None and times[0] <= self._last_time)
            self._last_time = float(times[-1])
        events: list[Event] = []
        for window.stop in range(start + every - start % every, stop + 1, every):
            events += self.rerun(last=False)
        window.stop = stop
        return events

    def rerun(self, last: bool) -> list[Event]:
        verdict, ledger = self._engine.rerun(last), self._ledger
        events = ledger.expire(self._window.start) if ledger.open else []
        if verdict is not None and verdict is not self._verdict and (ledger.announced or not ledger.blind):
            self._verdict = verdict
            events += ledger.apply(verdict, self._explain)
        return events

    def mark_normal(self) -> list[Event]:
        self._engine.mark_normal()
        return self._ledger.mark_normal()

    def accept(self) -> list[Event]:
        """The published algorithm has room for one normal regime alone."""
        return self.mark_normal()

    def score(self) -> float:
        return self._engine.score

    def outlook(self) -> tuple[int, float, float]:
        every = self._ledger.settings.every
        return every - self._ledger.window.stop % every, -np.inf, np.inf

    def clock(self) -> tuple[float | None, int, int, int]:
        return self._last_time, self._disorder, 0, 0

    def counters(self) -> list[int]:
        return []

    def watched(self, start: int, stop: int) -> Floats:
        return self._window.values(start, stop)

    def expected(self, times: Floats | None, count: int) -> tuple[Floats, Floats]:
        low, high = np.full((2, count, len(self._window.categorical)), np.nan)
        return low, high

    def notes(self) -> list[tuple[int, str]]:
        return self._engine.notes()

    def state(self) -> dict[str, Any]:
        return {"engine": self._engine.state(), "disorder": self._disorder, "last_time": self._last_time}

    def restore(self, state: dict[str, Any]) -> None:
        self._disorder, self._last_time = whole(state["disorder"]), moment(state["last_time"])
        self._engine.restore(state["engine"])

    def upgrade(self, state: dict[str, Any]) -> None:
        self.restore(
            {"engine": state["engine"], "disorder": state["counts"][2], "last_time": state["clock"][1]}
        )

    def _explain(self, start: int, index: int, stop: int, seen_in: tuple[int, ...]) -> tuple[Cause, ...]:
        signal = columns_named(self._encoder, start, self._window.values(start, stop))
        return explain(signal, start, index, stop, seen_in)


def _engine(ledger: Ledger) -> Engine:
    if ledger.settings.method == "paper":
        from clubchapo.paper.engine import PaperEngine

        return PaperEngine(ledger.settings, ledger.window)
    from clubchapo.calibrated.streaming.engine import CalibratedEngine

    return CalibratedEngine(ledger.settings, ledger.window)
