"""The streaming estimator."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from clubchapo import snapshot
from clubchapo.calibrated.scale import Scale
from clubchapo.causes import explain
from clubchapo.checks import moment, whole
from clubchapo.columns import as_seconds, index_times, split_columns
from clubchapo.engine import Engine, Verdict
from clubchapo.errors import StateError
from clubchapo.events import Cause, ChangePoint, Event
from clubchapo.ledger import Ledger
from clubchapo.observations import Encoder
from clubchapo.remarks import silent_channels, too_short
from clubchapo.results import Segment, Signal, Status
from clubchapo.settings import (
    DEFAULT_MAX_CATEGORIES,
    DEFAULT_MIN_SEGMENT,
    DEFAULT_SENSITIVITY,
    Resolved,
    Settings,
)
from clubchapo.window import Floats, Window


class Tracker:
    """Watches one series, and revises its change points and regimes as observations arrive.

    The arguments are those of `Settings`. Events depend on the observations and settings alone, not on
    how the observations were split across calls. A tracker is not thread-safe.

    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=2000)
    >>> tracker = Tracker(min_segment=100)
    >>> [event.label for event in tracker.update(noise[:1000])]
    ['normal']
    >>> change, regime = tracker.update(noise[1000:] + 8)[-2:]
    >>> change.status, change.index, change.cause[0].kind, regime.label
    ('confirmed', 1000, 'level', 'abnormal')
    """

    def __init__(
        self,
        regimes: int | None = 2,
        min_segment: int = DEFAULT_MIN_SEGMENT,
        window: int | None = None,
        every: int | None = None,
        method: str = "calibrated",
        sensitivity: int = DEFAULT_SENSITIVITY,
        max_categories: int = DEFAULT_MAX_CATEGORIES,
    ) -> None:
        self.settings = Settings(regimes, min_segment, window, every, method, sensitivity, max_categories)
        self._begin(1)

    @classmethod
    def from_settings(cls, settings: Settings, first_id: int = 1) -> Tracker:
        """A new tracker whose change points are numbered from `first_id`."""
        tracker = cls.__new__(cls)
        tracker.settings = settings
        tracker._begin(first_id)
        return tracker

    def _begin(self, first_id: int) -> None:
        self.resolved = settings = self.settings.resolved()
        self._window = Window(settings.window, settings.every + _lookback(settings))
        self._encoder = Encoder(settings.max_categories)
        self._ledger = Ledger(settings, self._window, first_id)
        self._engine = _engine(settings, self._window)
        self._verdict: Verdict | None = None
        self._examined = self._disorder = self._reruns = 0
        self._last_time: float | None = None

    def update(self, values: Any, times: Any = None) -> list[Event]:
        """Takes one observation or many, and returns the new events.

        Args:
            values: A scalar; a list, array or pandas object of shape (n,) or (n, channels); a mapping from
                channel to value or column; or a list of mappings. None, NaN and infinities are missing.
            times: Epoch seconds, datetimes or ISO 8601 text. By default, a pandas index of times.

        Raises:
            InputError: Naming the cause. No observation of the call is accepted.
        """
        columns = split_columns(values, self._encoder.names)
        count = len(next(iter(columns.values()), ()))
        seconds = as_seconds(index_times(values) if times is None else times, count)
        rows, births = self._encoder.encode(columns)
        if seconds is not None:
            self._count_disorder(seconds)
        window, every = self._window, self.resolved.every
        events: list[Event] = []
        start = 0
        while start < count:
            stop = min(count, start + every - window.stop % every)
            while births and births[0] < stop:
                births.pop(0)
                window.add_channel(self._encoder.channels[len(window.categorical)].codes is not None)
            part = None if seconds is None else seconds[start:stop]
            window.append(rows[start:stop, : len(window.categorical)], part)
            if window.stop % every == 0:
                events += self._rerun(last=False)
            start = stop
        return events

    def rerun(self) -> list[Event]:
        """Examines the observations that have come since the last rerun, ahead of the schedule."""
        return self._rerun(last=False) if self.unexamined else []

    def flush(self) -> list[Event]:
        """Ends the input: a last run, which confirms or retracts whatever is provisional."""
        return self._rerun(last=True) if self.count else []

    def mark_normal(self) -> list[Event]:
        """Makes the present regime the normal one. Regime numbers stay; during warm-up it does nothing."""
        if self._ledger.announced is None:
            return []
        self._engine.mark_normal()
        return self._ledger.mark_normal()

    def reset(self) -> list[Event]:
        """Closes the open change points and forgets the series. Indices start again; ids do not."""
        events = self._ledger.expire(self.count)
        reruns = self._reruns
        self._begin(self.next_id)
        self._reruns = reruns
        return events

    @property
    def count(self) -> int:
        """Observations accepted."""
        return self._window.stop

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(self._encoder.names)

    @property
    def next_id(self) -> int:
        """The id that the next new change point will get."""
        return self._ledger.next_id

    @property
    def unexamined(self) -> int:
        """Observations accepted since the last rerun."""
        return self._window.stop - self._examined

    @property
    def due(self) -> int:
        """Observations until the next scheduled rerun."""
        return self.resolved.every - self._window.stop % self.resolved.every

    @property
    def reruns(self) -> int:
        return self._reruns

    def changes(self) -> list[ChangePoint]:
        """The latest revision of the last hundred final change points and of all open ones, ascending."""
        return self._ledger.finals + self._ledger.open

    def segments(self) -> list[Segment]:
        """The segments between confirmed changes, as far back as `changes` goes."""
        return self._ledger.segments()

    def recent(self, count: int | None = None) -> Signal:
        """A copy of the window, or of its last `count` observations."""
        window = self._window
        start = window.start if count is None else max(window.start, window.stop - max(count, 0))
        times = window.times(start, window.stop)
        rows = window.values(start, window.stop).copy()
        return self._encoder.signal(start, rows, None if times is None else times.copy())

    def status(self) -> Status:
        announced, confirmed = self._ledger.announced, self._ledger.confirmed()
        return Status(
            count=self.count,
            warming=announced is None,
            regime=announced.regime if announced else None,
            label=announced.label if announced else None,
            score=self._engine.score,
            last_time=self._last_time,
            last_change_index=confirmed[-1].index if confirmed else None,
            last_change_time=confirmed[-1].time if confirmed else None,
            channels=self.channels,
            missing=self._encoder.missing(self.count),
            disorder=self._disorder,
            notes=tuple(self._notes()),
        )

    def to_bytes(self) -> bytes:
        """The whole state, versioned and checksummed."""
        window = self._window
        return snapshot.pack(
            {
                "settings": vars(self.settings),
                "counts": [window.stop, self._examined, self._disorder, self._reruns],
                "clock": [window.first_time, self._last_time],
                "channels": self._encoder.state(),
                "values": window.values(window.oldest, window.stop),
                "times": window.times(window.oldest, window.stop),
                "ledger": self._ledger.state(),
                "engine": self._engine.state(),
            }
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Tracker:
        """A tracker that continues with the same events as the stored one.

        Raises:
            StateError: The bytes are corrupt or come from a newer release.
        """
        try:
            state = snapshot.unpack(data)
            tracker = cls.from_settings(Settings(**state["settings"]))
            tracker._restore(state)
        except StateError:
            raise
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
            raise StateError(f"the stored tracker is corrupt: {error!r}") from error
        return tracker

    def _restore(self, state: dict[str, Any]) -> None:
        count, self._examined, self._disorder, self._reruns = map(whole, state["counts"])
        self._window.first_time, self._last_time = map(moment, state["clock"])
        self._encoder.restore(state["channels"])
        categorical = [channel.codes is not None for channel in self._encoder.channels]
        self._window.restore(count, categorical, state["values"], state["times"])
        self._encoder.check(self._window.values(self._window.oldest, count))
        as_seconds(state["times"], count - self._window.oldest)
        self._ledger.restore(state["ledger"])
        self._engine.restore(state["engine"])

    def _rerun(self, last: bool) -> list[Event]:
        self._examined = self._window.stop
        self._reruns += 1
        verdict = self._engine.rerun(last)
        ledger = self._ledger
        events = ledger.expire(self._window.start) if ledger.open else []
        if verdict is not None and verdict is not self._verdict:
            self._verdict = verdict
            events += ledger.apply(verdict, self._explain)
        return events

    def _explain(self, start: int, index: int, stop: int, seen_in: tuple[int, ...]) -> tuple[Cause, ...]:
        # The encoder may have read past this rerun, so only what the window holds is used.
        channels = self._encoder.channels[: len(self._window.categorical)]
        limit = self.settings.max_categories
        categories = {c.name: c.categories(limit) for c in channels if c.codes is not None}
        names = tuple(channel.name for channel in channels)
        signal = Signal(start, names, self._window.values(start, stop), None, categories)
        return explain(signal, start, index, stop, seen_in)

    def _count_disorder(self, seconds: Floats) -> None:
        if len(seconds) and math.isnan(seconds.sum()):
            seconds = seconds[~np.isnan(seconds)]
        if len(seconds):
            self._disorder += int(np.count_nonzero(seconds[1:] <= seconds[:-1]))
            self._disorder += bool(self._last_time is not None and seconds[0] <= self._last_time)
            self._last_time = float(seconds[-1])

    def _notes(self) -> list[str]:
        window, channels = self._window, self._encoder.channels
        start = max(window.start, window.stop - self.resolved.min_segment)
        recent = self._encoder.signal(start, window.values(start, window.stop), None)
        return [
            *too_short(self.count, self.resolved.min_segment),
            *self._encoder.notes(),
            *silent_channels(recent, self.resolved.min_segment),
            *(f"{channels[column].name!r} {words}" for column, words in self._engine.notes()),
        ]


def _engine(settings: Resolved, window: Window) -> Engine:
    if settings.method == "paper":
        from clubchapo.paper.engine import PaperEngine

        return PaperEngine(settings, window)
    from clubchapo.calibrated.streaming.engine import CalibratedEngine

    return CalibratedEngine(settings, window)


def _lookback(settings: Resolved) -> int:
    """The observations before the window that a method may read: `calibrated` needs its whole lookback."""
    if settings.method == "paper":
        return settings.min_segment
    return max(settings.min_segment, Scale.of(settings.min_segment).lookback - settings.window)
