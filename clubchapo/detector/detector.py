"""The detector of one series: its arrays, the records that it gives, and what an operator can tell it."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from clubchapo.cleaning.clock import new_clock
from clubchapo.cleaning.values import COUNTER, GAUGE, NAMED_COUNTER, TEXT, UNDECIDED, new_cleaner
from clubchapo.detector import queries
from clubchapo.detector.regression import DEVIATION, GROUP
from clubchapo.detector.scan import scan
from clubchapo.detector.state import (
    ABSORBED,
    ARRIVALS,
    CHANNEL,
    DAILY,
    HIGHEST,
    MISSING,
    MODE,
    NEVER,
    NEW,
    OPENED,
    RECOVERED,
    SERIES,
    SPREAD,
    STUCK,
    Records,
)
from clubchapo.events import Cause
from clubchapo.inputs.checks import floats, require
from clubchapo.inputs.window import Floats, Window
from clubchapo.kernels.jit import Entry
from clubchapo.parameters import PARAMETERS, Parameters
from clubchapo.record.causes import rounded
from clubchapo.records import Changed, Closed, Learned, Opened, Record
from clubchapo.settings import EVERY_CHANNEL, Resolved

TUNED = np.array([tuple(PARAMETERS)], [(name, "f8") for name in Parameters._fields])
SCAN, PREVIEW = Entry(scan), Entry(queries.preview)
OUTLOOK, IS_SOUND = Entry(queries.outlook), Entry(queries.is_sound)
BANDS, SHORTEST_STRIDE = 400, 8  # the band is recorded about this often in a window
NOTHING, NO_ROWS, NO_MATRICES = np.empty(0), np.empty((0, 0)), np.empty((2, 0, 0))
TALLIES = struct.Struct(f"{SERIES.fields['copies'][1]}x4d")  # type: ignore[index]
LEARNED: dict[int, Learned] = {MODE: "mode", DAILY: "clock"}


class Saved(Struct):
    """The bytes of a detector's arrays."""

    series: bytearray
    channels: bytearray
    bands: bytearray
    matrices: bytearray
    vectors: bytearray


class Report(NamedTuple):
    """The fields of `REPORT`."""

    news: int
    regime: int
    status: int
    onset: int
    kind: int
    before: float
    after: float
    previous: float
    score: float
    critical: int
    sudden: int
    made_at: int


class Detector:
    """Its `channels` are the arrivals, and then each column.

    Attributes:
        bands: [index // stride, in a ring; column; low or high], the band that held then.
        scores: Gets the score at each index that it has room for.
    """

    __slots__ = (
        "_arguments", "_bound", "bands", "channels", "matrices", "scores", "series", "settings", "states",
        "stride", "vectors",
    )  # fmt: skip

    def __init__(self, settings: Resolved, scores: Floats = NOTHING, saved: Saved | None = None) -> None:
        """Raises ValueError if what was `saved` does not fit."""
        self.settings, self.scores = settings, scores
        self.stride = max(SHORTEST_STRIDE, settings.window // BANDS)
        nothing = bytearray()
        saved = saved or Saved(
            bytearray(_new_series(settings)), bytearray(_new_channel(GAUGE)), *[nothing] * 3
        )
        self.states, self.channels = (
            np.frombuffer(saved.series, SERIES, 1),
            np.frombuffer(saved.channels, CHANNEL),
        )
        self.series, columns = self.states[0], len(self.channels) - 1
        self.bands = floats(saved.bands, settings.window // self.stride + 2, columns, 2)
        self.matrices, self.vectors = NO_MATRICES, NO_ROWS
        if saved.matrices:
            self.matrices = floats(saved.matrices, 2, columns, min(columns, GROUP))
            self.vectors = floats(saved.vectors, DEVIATION + 1, columns)
        self._bound: object = None

    def saved(self) -> Saved:
        arrays: tuple[Any, ...] = self.states, self.channels, self.bands, self.matrices, self.vectors
        return Saved(*(bytearray(array.data) if array.size else bytearray() for array in arrays))

    def check(self, columns: int) -> None:
        """Kernels check no bounds, so what they index by in a stored detector is checked here."""
        require(len(self.channels) == columns + 1 and IS_SOUND.call(self.channels), "the detector's counts")

    def add_channels(self, added: list[tuple[str, bool]]) -> None:
        """Each is a name, and whether it holds text."""
        new = [_new_channel(TEXT if text else self._nature(name)) for name, text in added]
        self.channels = np.frombuffer(bytearray().join([self.channels.tobytes(), *new]), CHANNEL)
        self.bands = np.hstack((self.bands, np.full((len(self.bands), len(new), 2), np.nan)))
        self.series["crowd"] = math.log(max(len(self.channels) - 1, 1))
        self.forget_relations()

    def forget_relations(self, for_now: bool = False) -> None:
        """Begins the regression again, or `for_now` does without it."""
        self.matrices, self.vectors = NO_MATRICES, NO_ROWS
        if (columns := len(self.channels) - 1) > 1 and not for_now:
            self.matrices, self.vectors = (
                np.zeros((2, columns, min(columns, GROUP))),
                np.zeros((DEVIATION + 1, columns)),
            )
            self.series["samples"] = self.series["fit_due"] = 0
        self._bound = None

    def scan(self, window: Window, start: int, stop: int) -> int:
        """Returns `stop`, or the complement of the count at which there was news."""
        if self._bound is not window.buffers:
            self._bind(window.buffers, window.first, window.size)
        # Joining two tuples builds the arguments with no list in between.
        count: int = SCAN.call(*self._arguments + (start, stop))  # noqa: RUF005
        return count

    def has_no_news(self, rows: Floats, times: Floats | None, start: int, stop: int) -> bool:
        """`scan` with no window, on rows that end at index `stop`."""
        require(stop - start <= len(rows) == len(rows if times is None else times), "the rows")
        self._bind((rows, times, None), stop - len(rows), self.settings.window)
        return bool(SCAN.call(*self._arguments, start, stop) >= 0)

    def replay(self, window: Window, start: int, stop: int, teaching: bool) -> None:
        """Scans through any news, which stays in the reports. With `teaching`, all is taken for normal."""
        warm_up, self.series["warm_up"] = (
            self.series["warm_up"],
            NEVER // 4 if teaching else self.series["warm_up"],
        )
        while (start := self.scan(window, start, stop)) < 0:
            start, self.series["boundary"] = ~start, False
        self.series["warm_up"] = warm_up

    def records(self, names: list[str]) -> Iterator[Record]:
        """Takes the channels' news. The farthest out comes first, so that it opens the incident."""
        reports = self.channels["report"]
        news = reports["news"]
        found = [(number, Report(*reports[number].item())) for number in news.nonzero()[0].tolist()]
        news[:] = 0
        for number, told in sorted(found, key=lambda item: -item[1].score):
            learned = LEARNED.get(told.status)
            if not told.regime:
                yield Closed(number, told.onset, "settled" if told.news == ABSORBED else "recovered", learned)
                continue
            said = (_cause(number, names[number], told),), min(told.score, HIGHEST), bool(told.critical)
            if told.news == OPENED:
                yield Opened(
                    number, told.regime, told.onset, *said, told.previous, learned, bool(told.sudden)
                )
            else:
                yield Changed(number, *said)

    def recovering(self) -> list[int]:
        """The channels that look normal again, though that has not been reported yet."""
        channels, stay = self.channels, self.channels["stay"]
        now = channels["reading"]
        nearer = (channels["regime"] > MISSING) & (
            abs(now - channels["before"]) < abs(now - stay["last_out"])
        )
        numbers: list[int] = np.flatnonzero((stay["back"] > 0) | (channels["regime"] == 0) | nearer).tolist()
        return numbers

    def preview(self, row: Floats) -> float:
        return float(PREVIEW.call(TUNED, self.states, self.channels, row))

    def outlook(self) -> tuple[float, float, float]:
        found: tuple[float, float, float] = OUTLOOK.call(TUNED, self.channels)
        return found

    def tallies(self) -> tuple[float, ...]:
        """The clock's `copies`, `late`, `disorder` and `last`, more quickly than NumPy finds them by name."""
        return TALLIES.unpack_from(self.states.tobytes())

    def counters(self) -> list[int]:
        """The columns that are watched by their rate."""
        natures = self.channels["cleaner"]["nature"][1:].tolist()
        return [column for column, nature in enumerate(natures) if nature in (COUNTER, NAMED_COUNTER)]

    def notes(self) -> list[tuple[int, str]]:
        return [(column, "is a counter, so its rate is watched") for column in self.counters()] + [
            (column, f"was taken for a counter until observation {until:,}, and is now watched as a gauge")
            for column, until in enumerate(self.channels["cleaner"]["counted_until"][1:].tolist())
            if until
        ]

    def band(self, start: int, stop: int) -> Floats:
        """[row, low or high, column]: the band that held at each of those observations in the window."""
        held = self.bands.take(
            np.arange(start // self.stride, stop // self.stride + 1) % len(self.bands), axis=0
        )
        return held.transpose(0, 2, 1).repeat(self.stride, axis=0)[start % self.stride :][: stop - start]

    def relearn(self, window: Window, number: int, start: int) -> None:
        """Forgets a channel, and takes its readings in the window from `start` on for normal.

        One that is in doubt becomes a counter, or ceases to be one, and its readings are made anew.
        """
        old, pupil = self.channels[number].copy(), Detector(self.settings)
        nature, doubt = int(old["cleaner"]["nature"]), old["cleaner"]["doubt"]
        nature = nature if not doubt else GAUGE if nature == COUNTER else COUNTER
        pupil.add_channels([("", nature == TEXT)])
        pupil.channels["cleaner"]["nature"][1] = {COUNTER: NAMED_COUNTER, UNDECIDED: GAUGE}.get(
            nature, nature
        )
        pupil.series["crowd"] = self.series["crowd"]
        past = window.column(max(number - 1, 0))
        pupil.replay(past, max(start, window.oldest), window.stop, teaching=True)
        self.channels[number] = pupil.channels[min(number, 1)]
        channel = self.channels[number]
        channel["made"], channel["cleaner"]["nature"] = old["made"], nature
        if old["report"]["regime"]:
            channel["report"]["news"], channel["report"]["index"] = RECOVERED, window.stop - 1
        if doubt:
            channel["cleaner"]["came"], channel["cleaner"]["rises"] = (
                old["cleaner"]["came"],
                old["cleaner"]["rises"],
            )
            channel["cleaner"]["counted_until"] = window.stop if nature == GAUGE else 0
            window.own_readings()
            self.bands[:, number - 1] = np.nan
        if start <= window.oldest and number != ARRIVALS and window.buffers[2] is not None:
            window.values(window.oldest, window.stop)[:, number - 1] = past.values(
                window.oldest, window.stop
            )[:, 0]
        self.forget_relations()

    def _bind(self, buffers: tuple[Floats, Floats | None, Floats | None], origin: int, reach: int) -> None:
        """Whatever replaces one of these arrays sets `_bound` to None, so that this is done again."""
        rows, times, readings = self._bound = buffers
        self._arguments = (
            *(TUNED, rows, NOTHING if times is None else times, NO_ROWS if readings is None else readings),
            *(self.states, self.channels, self.matrices, self.vectors, self.bands, self.scores),
            *(origin, reach, self.stride),
        )

    def _nature(self, name: str) -> int:
        for named in (name, EVERY_CHANNEL):
            if named in self.settings.counters or named in self.settings.gauges:
                return NAMED_COUNTER if named in self.settings.counters else GAUGE
        return UNDECIDED


def _cause(number: int, name: str, told: Report) -> Cause:
    if told.regime == MISSING:
        return Cause(name, "missing", 1.0, 0.0)
    if number == ARRIVALS and told.kind != SPREAD:  # its readings are the logarithms of gaps
        return Cause(name, "rate", *(float(f"{math.exp(-gap):.4g}") for gap in (told.before, told.after)))  # type: ignore[arg-type]
    figures = rounded(told.before), rounded(told.after)
    return Cause(
        name, "stuck" if told.regime == STUCK else "spread" if told.kind == SPREAD else "level", *figures
    )


@lru_cache(maxsize=256)
def _new_series(settings: Resolved) -> bytes:
    series: Records = new_clock(SERIES)
    series[["warm_up", "patience"]] = settings.min_segment, settings.window // 2
    series[["due_count", "due_elapsed"]] = math.inf
    series["bar"] = TUNED["bar"][0] ** ((5 - settings.sensitivity) / 2)
    series["outliers"] = (
        settings.min_excursion - 0.5 if settings.min_excursion in (1, 2) else TUNED["outliers"][0]
    )
    return series.tobytes()


@cache
def _new_channel(nature: int) -> bytes:
    channel = np.zeros((), CHANNEL)
    channel["cleaner"], channel["made"], channel["known"] = new_cleaner(nature), MISSING, 1
    channel[["reading", "residual"]] = channel["seasons"][["low", "high"]] = np.nan
    regimes = channel["regimes"][: MISSING + 1]
    regimes["id"], regimes["status"], regimes["large"] = range(MISSING + 1), NEW, (False, True, True)
    return channel.tobytes()
