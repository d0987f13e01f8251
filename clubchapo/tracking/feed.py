"""The parts of one tracked series, and the way of new rows through them."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from math import isfinite
from sys import float_info
from typing import Any

import numpy as np

from clubchapo.calibrated.scale import Scale
from clubchapo.detector.state import HIGHEST
from clubchapo.events import Incident
from clubchapo.inputs.bounds import are_within
from clubchapo.inputs.columns import Columns, as_seconds, as_table, index_times, split
from clubchapo.inputs.encoder import Encoder
from clubchapo.inputs.window import Floats, Window
from clubchapo.payments.driver import PaymentsDriver
from clubchapo.record.archive import Archive
from clubchapo.record.incidents import IncidentLog
from clubchapo.record.ledger import Ledger
from clubchapo.results import History
from clubchapo.settings import Resolved, Settings, for_channel, usual_step
from clubchapo.times import EARLIEST, LATEST
from clubchapo.tracking.driver import Driver
from clubchapo.tracking.members import add_members
from clubchapo.tracking.pipeline import Pipeline

PRELUDE, SHORTEST_PRELUDE = 24, 3  # observations whose times turn a duration into a count
FLOATS = (float, np.float64)
NO_LIMIT = 2**62
NO_SCORES = np.empty(0)


class Feed:
    """Where a setting is a duration, the first PRELUDE observations wait until they have shown their pace.

    `pace` is a stored `step` and `waiting`.
    Unless it is `blank`, the driver must be restored.

    Attributes:
        step: The usual seconds between observations, as the prelude showed it.
        waiting: Whether the prelude is still on.
        examined: The count at the last rerun out of turn, and `other_reruns`, how many of those there have
            been.
    """

    __slots__ = (
        "_column", "_numeric", "_quick_until", "_scores", "_sole", "archive", "driver", "encoder", "examined",
        "ledger", "log", "other_reruns", "settings", "step", "waiting", "window",
    )  # fmt: skip

    def __init__(
        self,
        settings: Settings,
        first_id: int = 1,
        pace: tuple[float | None, bool] | None = None,
        blank: bool = True,
    ) -> None:
        self.settings, self._scores = settings, NO_SCORES
        self.encoder = Encoder(settings.max_categories, [], [], settings.numbers, settings.categories)
        self.examined = self.other_reruns = 0
        self._numeric: bool | None = None  # whether all channels are, once that has been looked at
        self._build(*pace or (None, settings.timed), first_id, blank)

    def _build(self, step: float | None, waiting: bool, first_id: int, blank: bool = True) -> None:
        self.step, self.waiting, self._quick_until = step, waiting, 0
        resolved = self.settings.resolved(step)
        self.window = Window(max(resolved.window, PRELUDE * waiting), _slack(resolved))
        self.ledger = Ledger(resolved, self.window, first_id)
        self.log = IncidentLog(self.ledger)
        self.archive = Archive(resolved.window)
        if resolved.profile:
            self.driver: Driver = PaymentsDriver(self.log, self.encoder)
        elif resolved.method == "paper":
            from clubchapo.paper.driver import PaperDriver

            self.driver = PaperDriver(self.log, self.encoder)
        else:
            self.driver = Pipeline(self.log, self.encoder, blank)
        if len(self._scores):
            self.driver.keep_scores(self._scores)

    @contextmanager
    def scoring(self, scores: Floats) -> Iterator[None]:
        """Fills `scores` with those of as many observations, which are added meanwhile.

        They are at least 1 while an incident is open, but a payment's is its own.
        """
        first, opened = self.window.stop, {incident.id: 0 for incident in self.log.open()}
        self.driver.keep_scores(ring := np.zeros(len(scores)))
        self._scores = ring
        try:
            yield
        finally:
            self._scores = NO_SCORES
            self.driver.keep_scores(NO_SCORES)
        scores[:] = np.minimum(ring.take(range(first, first + len(ring)), mode="wrap"), HIGHEST)
        if not self.settings.profile:
            spans = []
            for incident in (event for event in self.ledger.news if isinstance(event, Incident)):
                at = max(incident.revised_index - first, 0)
                if incident.end is None:
                    opened.setdefault(incident.id, at)
                elif incident.id in opened:
                    spans.append(slice(opened.pop(incident.id), at))
            for span in (*spans, *(slice(start, None) for start in opened.values())):
                np.maximum(scores[span], 1, out=scores[span])

    def add(self, rows: Floats, births: list[int], times: Floats | None) -> None:
        """`births` are the rows at which the next channels have their first values."""
        start = self._quick_until = 0
        while start < len(rows):
            window = self.window
            if births and births[0] <= start:
                born, known = bisect_right(births, start), len(window.categorical)
                window.add_channel(
                    *(c.codes is not None for c in self.encoder.channels[known : known + born])
                )
                self.driver.add_channels()
                births = births[born:]
            room = self._until_paced(rows[start:]) if self.waiting else self._until_archived()
            stop = min(len(rows), start + min(room, window.room), births[0] if births else NO_LIMIT)
            first = window.stop
            window.append(
                rows[start:stop, : len(window.categorical)], None if times is None else times[start:stop]
            )
            if not self.waiting:
                self.driver.take(first)
            if stop - start == room:
                self._end_prelude() if self.waiting else self._put_away()
            start = stop

    def add_any(self, values: Any, times: Any) -> None:
        """Takes what `Tracker.update` does. Finite numbers for the known channels need no encoding."""
        channels, names = self.encoder.channels, self.encoder.names
        if self._numeric is None:
            self._numeric = [c.codes is None and c.name for c in channels] == names != []
        rows = (
            as_table(values, names) if self._numeric and not (type(times) is str and times in names) else None
        )
        if rows is None or not are_within(rows, float_info.max):
            self.add_columns(*split(values, times, names))
            return
        seconds = as_seconds(index_times(values) if times is None else times, len(rows))
        for channel in channels:
            channel.present += len(rows)
        self.add(rows, [], seconds)

    def add_columns(self, columns: Columns, times: Floats | None) -> None:
        self._numeric = None
        if self.settings.peers and self.settings.method != "paper" and columns.keys() - {*self.encoder.names}:
            add_members(self, columns, times)
        else:
            self.add(*self.encoder.encode(columns), times)

    def configure(self, settings: Settings) -> None:
        self.settings, self.ledger.settings = settings, settings.resolved(self.step)
        self.driver.configure()

    def add_one(self, value: float, time: Any) -> bool:
        """The quick way to `add` a float to a sole numeric channel.

        False, having done nothing, if it will not do.
        """
        window = self.window
        start = window.stop
        if (start >= self._quick_until and start >= self._plan_quick()) or not isfinite(value):
            return False
        at, times = start - window.first, window.buffers[1]
        if times is not None and type(time) in FLOATS and EARLIEST < time < LATEST:
            times[at] = time
        elif times is not None or time is not None:
            return False
        self._column[at], window.stop = value, start + 1
        self._sole.present += 1
        self.driver.take(start)
        return True

    def _plan_quick(self) -> int:
        """The count up to which `add_one` has nothing to do but write in the window, and examine."""
        window, channels = self.window, self.encoder.channels
        if len(self.encoder.names) == 1 == len(channels) and channels[0].codes is None and not self.waiting:
            rows, self._sole = window.buffers[0], channels[0]
            self._column: Any = rows[:, 0].data  # a memoryview is quicker to write to than an array
            self._quick_until = min(window.stop + self._until_archived() - 1, window.first + len(rows))
        return self._quick_until

    def rerun(self, last: bool) -> None:
        if self.waiting and not last:
            return
        if self.waiting:
            self._end_prelude()
        self.examined, self.other_reruns = self.window.stop, self.other_reruns + 1
        self.driver.rerun(last)

    def counters(self) -> tuple[str, ...]:
        return tuple(self.encoder.channels[column].name for column in self.driver.counters())

    def history(self, count: int | None) -> History:
        window = self.window
        start = window.start if count is None else max(window.start, window.stop - max(count, 0))
        index, old_times, old, old_band = self.archive.rows(
            start if count is None else 0, len(window.categorical)
        )
        values = np.concatenate((old, self.driver.values(start, window.stop)))
        times = window.times(start, window.stop)
        times = None if times is None else np.concatenate((old_times, times))
        signal = self.encoder.signal(0, values, times)
        band = np.concatenate((old_band, self.driver.expected(start, window.stop)))
        low, high = (self.encoder.signal(0, band[:, side], None).values for side in range(2))
        index = np.concatenate((index, np.arange(start, window.stop)))
        return History(
            signal.channels,
            signal.categories,
            self.counters(),
            index.astype(np.int64),
            times,
            signal.values,
            low,
            high,
        )

    def _until_paced(self, rows: Floats) -> int:
        """Observations until the prelude ends. A value past a hard limit cuts it short."""
        window, room = self.window, PRELUDE - self.window.stop
        seen = [window.raw(0, window.stop), rows[:room]]
        for column, channel in enumerate(self.encoder.channels[: len(window.categorical)]):
            low, high = for_channel(self.settings.limits, channel.name, (None, None))
            values = np.concatenate([part[:, column] for part in seen])
            past = (values < (-np.inf if low is None else low)) | (
                values > (np.inf if high is None else high)
            )
            if past.any():
                room = min(room, max(max(int(past.argmax()) + 1, SHORTEST_PRELUDE) - window.stop, 1))
        return room

    def _until_archived(self) -> int:
        """Observations until the oldest part of the window is about to leave it. An account keeps none."""
        if self.settings.profile:
            return NO_LIMIT
        over = self.window.stop - self.window.size
        return -over if over < 0 else self.archive.part - over % self.archive.part

    def _put_away(self) -> None:
        start, stop = self.window.start, self.window.start + self.archive.part
        values, times = self.driver.values(start, stop), self.window.times(start, stop)
        self.archive.add(start, values, self.driver.expected(start, stop), times, [*self.log.latest.values()])

    def _end_prelude(self) -> None:
        window = self.window
        rows, times = window.raw(0, window.stop), window.times(0, window.stop)
        self._build(usual_step(times), False, self.ledger.next_id)
        self.add(rows, np.isfinite(rows).argmax(axis=0).tolist(), times)


@lru_cache(maxsize=256)
def _slack(settings: Resolved) -> int:
    """The observations before the window that a method may read."""
    if settings.profile:
        return 0
    lookback = 0 if settings.method == "paper" else Scale.of(settings.min_segment).lookback - settings.window
    return settings.every + max(settings.min_segment, lookback)
