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
from clubchapo.detector.bound import BIND, RESUME, WORDS
from clubchapo.detector.causes import ChannelReport, cause_of, in_units
from clubchapo.detector.drivers import model_shape
from clubchapo.detector.regression import DEVIATION, GROUP
from clubchapo.detector.season import shift_clock
from clubchapo.detector.state import (
    ABSORBED,
    ALONE,
    ARRIVALS,
    CHANNEL,
    DAILY,
    DRIVEN,
    DRIVER,
    HIGHEST,
    MISSING,
    MODE,
    NEVER,
    NEW,
    OPENED,
    SERIES,
    TUNED,
    Records,
)
from clubchapo.inputs.checks import floats, require
from clubchapo.inputs.window import Floats, Window
from clubchapo.kernels.jit import Entry
from clubchapo.local_time import period_at
from clubchapo.parameters import threshold_at
from clubchapo.records import Changed, Closed, Learned, Opened, Record
from clubchapo.settings import EVERY_CHANNEL, Resolved, for_channel, is_named

PREVIEW, OUTLOOK, IS_SOUND = Entry(queries.preview), Entry(queries.outlook), Entry(queries.is_sound)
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
    models: bytearray


class Column(NamedTuple):
    """One that is `gone` has been left out, or has given its name to a later one."""

    name: str
    text: bool
    gone: bool = False


class Detector:
    """Its `channels` are the arrivals, and then each column.

    Attributes:
        bands: [index // stride, in a ring; column; low or high], the band that held then.
            With drivers it is kept for each observation, with the value.
        models: That of each column, given the drivers.
        scores: A ring that gets the score at each index.
    """

    __slots__ = (
        "_address", "_arguments", "_bound", "_room", "bands", "channels", "matrices", "models", "scores",
        "series", "settings", "states", "stride", "vectors",
    )  # fmt: skip

    def __init__(self, settings: Resolved, saved: Saved | None = None) -> None:
        """Raises ValueError if what was `saved` does not fit."""
        self.settings, self.scores, self._room = settings, NOTHING, np.empty(WORDS)
        nothing = bytearray()
        saved = saved or Saved(
            bytearray(_new_series(settings)), bytearray(new_channel(GAUGE)), *[nothing] * 4
        )
        self.states, self.channels = (
            np.frombuffer(saved.series, SERIES, 1),
            np.frombuffer(saved.channels, CHANNEL),
        )
        self.series, columns = self.states[0], len(self.channels) - 1
        drivers = int(self.series["drivers"])
        self.bands = floats(saved.bands, *self._band_shape(drivers))
        self.matrices, self.vectors, self.models = NO_MATRICES, NO_ROWS, NO_MATRICES
        if saved.matrices:
            self.matrices = floats(saved.matrices, 2, columns, min(columns, GROUP))
        if saved.matrices or self.series["peers"]:
            self.vectors = floats(saved.vectors, DEVIATION + 1, columns)
        if drivers:
            self.models = floats(saved.models, columns, *model_shape(drivers))
        self._bound: object = None

    def saved(self) -> Saved:
        arrays: tuple[Any, ...] = (
            self.states,
            self.channels,
            self.bands,
            self.matrices,
            self.vectors,
            self.models,
        )
        return Saved(*(bytearray(array.data) if array.size else bytearray() for array in arrays))

    def check(self, columns: int) -> None:
        """Kernels check no bounds, so what they index by in a stored detector is checked here."""
        sound = len(self.channels) == columns + 1 and IS_SOUND.call(self.states, self.channels)
        require(sound, "the detector's counts")

    def add_channels(self, columns: list[Column]) -> list[int]:
        """Takes all the columns, of which the last are new. Returns what `assign` does."""
        known = len(self.channels) - 1
        new = [new_channel(_nature(self.settings, column)) for column in columns[known:]]
        self.channels = np.frombuffer(bytearray().join([self.channels.tobytes(), *new]), CHANNEL)
        self.series["crowd"] = math.log(max(len(columns), 1))
        self.bands, self.models = (
            _widened(self.bands, 1, len(new), np.nan),
            _widened(self.models, 0, len(new), 0),
        )
        outdated = self.assign(columns)
        self.forget_relations()
        return [number for number in outdated if number <= known] if known else []

    def configure(self, settings: Resolved, columns: list[Column]) -> list[int]:
        """Goes on under other settings. Returns what `assign` does."""
        before, series, self.settings = self.settings, self.series, settings
        self.states[["threshold", "outliers"]] = np.frombuffer(_new_series(settings), SERIES)[
            ["threshold", "outliers"]
        ]
        offset, series["until"] = series["offset"], -math.inf
        self.follow_calendar()
        shift_clock(self.channels, series["offset"] - offset)
        outdated = set(self.assign(columns))
        for number, column in enumerate(columns, 1):
            cleaner, nature = self.channels["cleaner"][number], _nature(self.settings, column)
            if nature != _nature(before, column):
                if (nature == NAMED_COUNTER) != (cleaner["nature"] in (COUNTER, NAMED_COUNTER)):
                    outdated.add(number)
                cleaner["nature"] = nature
        if before.peers != settings.peers:
            self.forget_relations()
        return sorted(outdated)

    def assign(self, columns: list[Column]) -> list[int]:
        """Gives the channels their roles and limits. Returns those whose readings mean something else now."""
        settings, channels = self.settings, self.channels
        roles, angles = channels["role"].copy(), channels["angle"].copy()
        driving = [settings.peers, *(name in settings.drivers and not gone for name, _, gone in columns)]
        channels["role"] = np.where(driving, DRIVER, DRIVEN if any(driving) else ALONE)
        channels["role"][ARRIVALS] = DRIVER if settings.peers else ALONE
        for channel, (name, text, _) in zip(channels[1:], columns, strict=True):
            lowest, highest = (None, None) if text else for_channel(settings.limits, name, (None, None))
            channel["lowest"] = -math.inf if lowest is None else lowest
            channel["highest"] = math.inf if highest is None else highest
            channel["angle"] = not text and is_named(settings.angles, name)
            channel["role"] = ALONE if text and channel["role"] == DRIVEN else channel["role"]
        changed = angles != channels["angle"]
        if driving != (roles == DRIVER).tolist():
            changed |= (roles != ALONE) | (channels["role"] != ALONE)
            self.bands = np.full(self._band_shape(sum(driving)), np.nan)
            self.models = np.zeros((len(columns), *model_shape(sum(driving))) if any(driving) else (2, 0, 0))
        self.states[["drivers", "peers"]], self._bound = (sum(driving), settings.peers), None
        numbers: list[int] = np.flatnonzero(changed).tolist()
        return numbers

    def forget(self, columns: list[Column], column: int) -> None:
        """Makes a column's channel anew, for a peer that has taken it over."""
        made = self.channels["made"][column + 1]
        self.channels[column + 1] = np.frombuffer(
            new_channel(_nature(self.settings, columns[column])), CHANNEL
        )[0]
        self.channels["made"][column + 1], self.bands[:, column], self.models[column] = made, np.nan, 0.0
        self.assign(columns)

    def forget_relations(self, for_now: bool = False) -> None:
        """Begins the regression again, or `for_now` does without it. Peers have their median instead."""
        columns, peers = len(self.channels) - 1, self.series["peers"]
        regressed = columns > 1 and not (for_now or peers)
        self.matrices = np.zeros((2, columns, min(columns, GROUP))) if regressed else NO_MATRICES
        self.vectors = np.zeros((DEVIATION + 1, columns)) if regressed or peers else NO_ROWS
        if not for_now:
            self.series["samples"] = self.series["fit_due"] = 0
        self._bound = None

    def keep_scores(self, scores: Floats) -> None:
        self.scores, self._bound = scores, None

    def follow_calendar(self) -> None:
        series = self.series
        if (time := series["trusted"]) < series["since"] or time >= series["until"]:
            period = period_at(self.settings.timezone, self.settings.holidays, float(time))
            self.states[list(period._fields)] = tuple(period)

    def scan(self, window: Window, start: int, stop: int) -> int:
        """Returns `stop`, or the complement of the count at which there was news."""
        if self._bound is not window.buffers:
            self._bind(window.buffers, window.first, window.size)
        count: int = RESUME.call(self._address, start, stop)
        return count

    def replay(self, window: Window, start: int, stop: int, teaching: bool) -> None:
        """Scans through any news, which stays in the reports. With `teaching`, all is taken for normal."""
        warm_up, self.series["warm_up"] = (
            self.series["warm_up"],
            NEVER // 4 if teaching else self.series["warm_up"],
        )
        while (start := self.scan(window, start, stop)) < 0:
            start, self.series["boundary"] = ~start, False
            self.follow_calendar()
        self.series["warm_up"] = warm_up

    def records(self, names: list[str]) -> Iterator[Record]:
        """Takes the channels' news. The farthest out comes first, so that it opens the incident."""
        reports = self.channels["report"]
        news = reports["news"]
        found = [(number, ChannelReport(*reports[number].item())) for number in news.nonzero()[0].tolist()]
        news[:] = 0
        for number, told in sorted(found, key=lambda item: -item[1].score):
            learned = LEARNED.get(told.status)
            if not told.regime:
                yield Closed(number, told.onset, "settled" if told.news == ABSORBED else "recovered", learned)
                continue
            said = (
                (cause_of(self.channels[number], names[number], told, number == ARRIVALS),),
                min(told.score, HIGHEST),
                bool(told.critical),
            )
            if told.news == OPENED:
                previous = (
                    in_units(self.channels[number], told.previous)
                    if told.regime > MISSING
                    else said[0][0].before
                )
                yield Opened(number, told.regime, told.onset, *said, previous, learned, bool(told.sudden))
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
        """[row; low, high and perhaps the value; column], for those observations in the window."""
        held = self.bands.take(
            np.arange(start // self.stride, stop // self.stride + 1) % len(self.bands), axis=0
        )
        return held.transpose(0, 2, 1).repeat(self.stride, axis=0)[start % self.stride :][: stop - start]

    def _band_shape(self, drivers: int) -> tuple[int, int, int]:
        self.stride = 1 if drivers else max(SHORTEST_STRIDE, self.settings.window // BANDS)
        return self.settings.window // self.stride + 2, len(self.channels) - 1, 3 if drivers else 2

    def _bind(self, buffers: tuple[Floats, Floats | None, Floats | None], origin: int, reach: int) -> None:
        """Whatever replaces one of these arrays sets `_bound` to None, so that this is done again."""
        rows, times, readings = self._bound = buffers
        self._arguments = (
            *(TUNED, rows, NOTHING if times is None else times, NO_ROWS if readings is None else readings),
            *(self.states, self.channels, self.matrices, self.vectors, self.models, self.bands, self.scores),
            *(origin, reach, self.stride),
        )
        self._address: int = BIND.call(self._arguments, self._room)


def _nature(settings: Resolved, column: Column) -> int:
    if column.text:
        return TEXT
    for named in (column.name, EVERY_CHANNEL):
        if named in (*settings.counters, *settings.gauges, *settings.angles):
            return NAMED_COUNTER if named in settings.counters else GAUGE
    return UNDECIDED


def _widened(array: Floats, axis: int, more: int, fill: float) -> Floats:
    shape = (*array.shape[:axis], more, *array.shape[axis + 1 :])
    return np.concatenate((array, np.full(shape, fill, float)), axis)


@lru_cache(maxsize=256)
def _new_series(settings: Resolved) -> bytes:
    series: Records = new_clock(SERIES)
    series[["warm_up", "late_limit"]] = settings.min_segment, settings.window // 2
    series[["due_count", "due_elapsed"]] = math.inf
    series[["since", "until"]] = -math.inf, -math.inf if settings.timezone or settings.holidays else math.inf
    series["threshold"] = threshold_at(settings.sensitivity)
    series["outliers"] = (
        settings.min_excursion - 0.5 if settings.min_excursion in (1, 2) else TUNED["outliers"][0]
    )
    return series.tobytes()


@cache
def new_channel(nature: int) -> bytes:
    channel = np.zeros((), CHANNEL)
    channel["cleaner"], channel["made"], channel["known"] = new_cleaner(nature), MISSING, 1
    channel[["lowest", "highest", "scale"]] = -math.inf, math.inf, 1.0
    channel[["reading", "value", "residual"]] = channel["seasons"][["low", "high"]] = np.nan
    regimes = channel["regimes"][: MISSING + 1]
    regimes["id"], regimes["status"], regimes["large"][1:] = range(MISSING + 1), NEW, True
    return channel.tobytes()
