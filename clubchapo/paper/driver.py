"""Reruns the published algorithm after each `every` observations. It takes a series as it comes."""

from __future__ import annotations

from functools import partial

import msgspec
import numpy as np

from clubchapo.errors import InputError, SettingsError
from clubchapo.events import Incident
from clubchapo.findings import Estimate
from clubchapo.inputs.checks import Count, Time
from clubchapo.inputs.encoder import Encoder
from clubchapo.inputs.window import Floats
from clubchapo.paper.engine import Answers, PaperEngine
from clubchapo.record.causes import explained
from clubchapo.record.incidents import IncidentLog
from clubchapo.results import Known


class Stored(msgspec.Struct):
    engine: Answers
    disorder: Count
    last_time: Time | None


class PaperDriver:
    """See `clubchapo.tracking.driver.Driver`."""

    def __init__(self, log: IncidentLog, encoder: Encoder) -> None:
        self._log, ledger = log, log.ledger
        self._ledger, self._encoder, self._window = ledger, encoder, ledger.window
        self._engine = PaperEngine(ledger.settings, ledger.window)
        self._verdict: Estimate | None = None
        self._disorder = 0
        self._last_time: float | None = None

    def add_channels(self) -> None:
        """The engine looks at the window."""

    def replace_channel(self, column: int) -> None:
        """It has no peers."""

    def configure(self) -> None:
        """None of the settings that can change apply to it."""

    def keep_scores(self, scores: Floats) -> None:
        if len(scores):
            self.distance(None)

    def take(self, start: int) -> None:
        window, every, stop = self._window, self._ledger.settings.every, self._window.stop
        if (times := window.times(start, stop)) is not None and len(times := times[~np.isnan(times)]):
            self._disorder += int(np.count_nonzero(times[1:] <= times[:-1]))
            self._disorder += bool(self._last_time is not None and times[0] <= self._last_time)
            self._last_time = float(times[-1])
        for window.stop in range(start + every - start % every, stop + 1, every):
            self.rerun(last=False)
        window.stop = stop

    def rerun(self, last: bool) -> None:
        verdict, ledger = self._engine.rerun(last), self._ledger
        ledger.expire(self._window.start)
        if verdict is not None and verdict is not self._verdict and (ledger.announced or not ledger.blind):
            self._verdict = verdict
            ledger.apply(verdict, partial(explained, self._encoder, self._window))
            self._log.mirror()
            ledger.announce()

    def mark_normal(self) -> None:
        self._engine.mark_normal()
        for incident in self._log.open():
            self._log.end(incident.id, self._window.stop - 1, "mark_normal")
        self._ledger.mark_normal()
        self._ledger.announce()

    def set_learning(self, learning: bool) -> None:
        """It learns no habits."""

    def accept(self) -> None:
        """It has room for one normal regime alone."""
        self.mark_normal()

    def answer(self, about: Incident | int, name: str | None, expected: bool | None) -> None:
        """It remembers no regimes, so a name stays with its incident."""
        assert isinstance(about, Incident)
        if expected is not None and (about.end is not None or not expected):
            raise InputError("method 'paper' remembers no regimes, so only an open incident can be expected")
        if name is not None:
            self._log.revise(about.id, name=name or None)
        if expected:
            self.accept()

    def known(self) -> list[Known]:
        return []

    def score(self) -> float:
        return self._engine.score

    def distance(self, row: Floats | None) -> float:
        raise SettingsError("method 'paper' has no limits, so it gives no score for each observation")

    def outlook(self) -> tuple[int, float, float]:
        every = self._ledger.settings.every
        return every - self._window.stop % every, -np.inf, np.inf

    def clock(self) -> tuple[float | None, int, int, int]:
        return self._last_time, self._disorder, 0, 0

    def trusted_time(self) -> float | None:
        return None

    def counters(self) -> list[int]:
        return []

    def expected(self, start: int, stop: int) -> Floats:
        return np.full((stop - start, 2, len(self._window.categorical)), np.nan)

    def values(self, start: int, stop: int) -> Floats:
        return self._window.values(start, stop)

    def notes(self) -> list[tuple[int, str]]:
        return []

    def state(self) -> Stored:
        return Stored(self._engine.state(), self._disorder, self._last_time)

    def restore(self, state: bytes) -> None:
        stored = msgspec.msgpack.decode(state, type=Stored)
        self._disorder, self._last_time = stored.disorder, stored.last_time
        self._engine.restore(stored.engine)
