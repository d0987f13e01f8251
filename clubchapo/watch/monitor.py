"""The watch's arrays for one series: how they are made, grow and are stored."""

from __future__ import annotations

import math
import struct
from functools import cache, lru_cache
from typing import Any

import numpy as np
from msgspec import Struct

from clubchapo.inputs.checks import flat, floats, require
from clubchapo.inputs.window import Floats, Window
from clubchapo.kernels.jit import Entry
from clubchapo.settings import EVERY_CHANNEL, Resolved
from clubchapo.watch import relations, routine
from clubchapo.watch.cleaning import COUNTER, GAUGE, NAMED_COUNTER, UNDECIDED
from clubchapo.watch.clock import irregular
from clubchapo.watch.examining import examine
from clubchapo.watch.limits import FIRST_PERIOD
from clubchapo.watch.records import (
    ARRIVALS,
    CHANNEL,
    COLUMNS,
    GAPS,
    HIGH,
    JOINT,
    JUMPS,
    LAYER,
    LOW,
    NUMBERS,
    PERIODS,
    SIGNS,
    STATE,
    TEXT,
    Records,
)
from clubchapo.watch.tuning import LEVEL, PLAIN_CHARTS, STILL, TUNING, VALUE

STRICTNESS = {1: 1.6, 2: 1.25, 3: 1.0, 4: 0.85, 5: 0.72}  # by sensitivity
BANDS, SHORTEST_STRIDE = 400, 8  # the band is recorded about this often in a window
MOST_LAYERS = 3
TALLIES = struct.Struct(f"{STATE.fields['copies'][1]}x4d")  # type: ignore[index]
NO_TIMES, NO_ROWS = np.empty(0), np.empty((0, 0))
NO_RANGES, NO_MATRICES = np.empty((0, routine.SLOTS, 2)), np.empty((2, 0, 0))
COUNTS_OF_PERIODS = frozenset(range(PERIODS + 1))
EXAMINE = Entry(examine)


class Saved(Struct):
    """The bytes of a monitor's arrays."""

    state: bytearray
    channels: bytearray
    layers: bytearray
    bands: bytearray
    ranges: bytearray
    matrices: bytearray


class Monitor:
    """The routine and the relations are added by `equip`, so that a small series pays for neither.

    Attributes:
        channels: The arrivals, and then each column.
        layers: [depth, channel]. Each channel has its normal limits, and one more set for each departure that
            has lasted, so that it is still watched for worse.
        bands: [index // stride, in a ring; column; side], the band that held then.
        scores: Gets the score at each index that it has room for.
    """

    __slots__ = (
        "_arguments", "_bound", "bands", "channels", "layers", "matrices", "ranges", "scores", "settings",
        "state", "states",
    )  # fmt: skip

    def __init__(self, settings: Resolved, scores: Floats = NO_TIMES, blank: bool = True) -> None:
        """One that is not `blank` must be restored."""
        self.settings, self.scores, self.ranges, self.matrices = settings, scores, NO_RANGES, NO_MATRICES
        self._bound: object = None
        if blank:
            self.states, self.channels, self.layers = map(_copied, (_new_state(settings), *_new_channel()))
            self.state, self.bands = (
                self.states[0],
                np.empty((settings.window // _stride(settings) + 2, 0, 2)),
            )

    def examine(self, window: Window, start: int, stop: int) -> int:
        """Returns `stop`, or the complement of the count at which there was news."""
        if self._bound is not window.buffers:
            self._bind(window.buffers, window.first, window.size)
        # Joining two tuples builds the arguments with no list in between.
        count: int = EXAMINE.call(*self._arguments + (start, stop))  # noqa: RUF005
        if count < 0 and self.state["ignored"]:
            window.own_readings()
            window.values(~count - 1, ~count)[:] = np.nan
        return count

    def has_no_news(self, rows: Floats, times: Floats | None, start: int, stop: int) -> bool:
        """`examine` with no window, on rows that end at index `stop`."""
        require(stop - start <= len(rows) == len(rows if times is None else times), "the rows")
        self._bind((rows, times, None), stop - len(rows), self.settings.window)
        return bool(EXAMINE.call(*self._arguments, start, stop) >= 0)

    def teach(self, window: Window, start: int, stop: int) -> None:
        """Takes those observations for normal, and any channel for what it is thought to be."""
        state = self.state
        kept = state["warm_up"], state["due_index"], state["due_elapsed"]
        state["warm_up"] = state["due_index"] = state["due_elapsed"] = np.inf
        while (start := self.examine(window, start, stop)) < 0:
            start = ~start
        state["warm_up"], state["due_index"], state["due_elapsed"] = kept

    def band(self, start: int, stop: int) -> Floats:
        """[row, low or high, column]: the band that held at each of those observations in the window."""
        stride = int(self.state["stride"])
        held = self.bands.take(np.arange(start // stride, stop // stride + 1) % len(self.bands), axis=0)
        band: Floats = np.multiply(held.transpose(0, 2, 1), SIGNS, order="C").repeat(stride, axis=0)
        return band[start % stride :][: stop - start]

    def score_of(self, row: Floats) -> float:
        """The score but for the last reading's own, with that of a further row by its gauges' limits."""
        home, gauges = self.layers[0], self.channels["nature"][COLUMNS:] < COUNTER
        away = np.where(gauges & (self.channels["kind"][COLUMNS:] == NUMBERS), row, np.nan)
        away = away - home["centre"][COLUMNS:, VALUE]
        gains = home["gain"][COLUMNS:, :, VALUE]
        own = np.nan_to_num(np.fmax(-away * gains[:, LOW], away * gains[:, HIGH]))
        scores = home["scores"][ARRIVALS:]
        usual = max(own.max(initial=0), scores[:, LEVEL:PLAIN_CHARTS].max()) / self.state["strictness"]
        return float(max(usual, scores[:, PLAIN_CHARTS:].max()))

    def notes(self) -> list[tuple[int, str]]:
        notes = [(column, "is a counter, so its rate is watched") for column in self.counters()]
        return notes + [
            (column, f"was taken for a counter until observation {until:,.0f}, and is now watched as a gauge")
            for column, until in enumerate(self.channels["counted_until"][COLUMNS:].tolist())
            if until
        ]

    def _bind(self, buffers: tuple[Floats, Floats | None, Floats | None], origin: int, reach: int) -> None:
        """Whatever replaces one of these arrays sets `_bound` to None, so that this is done again."""
        rows, times, readings = self._bound = buffers
        self._arguments = (
            *(TUNING, rows, NO_TIMES if times is None else times, NO_ROWS if readings is None else readings),
            *(self.states, self.channels, self.layers, self.ranges, self.matrices, self.bands, self.scores),
            *(np.zeros(len(self.channels) - COLUMNS), origin, reach),
        )

    def tallies(self) -> tuple[float, ...]:
        """The clock's `copies`, `late`, `disorder` and `last`, more quickly than NumPy finds them by name."""
        return TALLIES.unpack_from(self.states.tobytes())

    def counters(self) -> list[int]:
        """The columns that are watched by their rate."""
        columns: list[int] = (self.channels["nature"][COLUMNS:] >= COUNTER).nonzero()[0].tolist()
        return columns

    def add_channels(self, added: list[tuple[str, bool]]) -> None:
        """Each is a name, and whether it holds text."""
        count, (channel, layer) = len(added), map(doubles, _new_channel())
        self.channels = _records(np.vstack((doubles(self.channels), channel[-1:].repeat(count, 0))), CHANNEL)
        more = np.tile(layer[:, :1], (len(self.layers), count, 1))
        self.layers = _records(np.hstack((doubles(self.layers), more)), LAYER)
        self.channels["kind"][-count:] = [TEXT if text else NUMBERS for _, text in added]
        self.channels["nature"][-count:] = [GAUGE if text else self._nature(name) for name, text in added]
        self.bands = np.hstack((self.bands, np.full((len(self.bands), count, 2), np.nan)))
        self.state["crowd"], self._bound = math.log(len(self.channels) - COLUMNS), None
        if len(self.ranges):
            self.ranges = np.vstack((self.ranges, np.full((count, routine.SLOTS, 2), -np.inf)))
        if self.matrices.size:
            wider = min(len(self.channels) - COLUMNS, relations.GROUP) - self.matrices.shape[2]
            self.matrices = np.pad(self.matrices, ((0, 0), (0, count), (0, wider)))

    def equip(self) -> None:
        """Adds the parts that the series has shown a use for."""
        columns, state = len(self.channels) - COLUMNS, self.state
        rows = columns + irregular(state) if 0 < state["mean_gap"] <= routine.LONGEST_GAP else 0
        if (more := rows - len(self.ranges)) > 0:
            self.ranges = np.vstack((np.full((more, routine.SLOTS, 2), -np.inf), self.ranges))
            self.channels["slot_range"], self._bound = -np.inf, None
        if columns > 1 and not self.matrices.size and np.count_nonzero(self.channels["kind"] == NUMBERS) > 1:
            self.matrices, self._bound = np.zeros((2, columns, min(columns, relations.GROUP))), None

    def deepen(self, depth: int) -> None:
        """Makes room for layers down to that depth, and no more than some channel needs."""
        count = max(depth, int(self.channels["depth"].max())) + 1
        if count != len(self.layers):
            kept = doubles(self.layers)[:count]
            more = np.zeros((count - len(kept), *kept.shape[1:]))
            self.layers, self._bound = _records(np.vstack((kept, more)), LAYER), None

    def forget_routine(self, number: int) -> None:
        if (row := number - len(self.channels) + len(self.ranges)) >= 0:
            self.ranges[row], self.channels["band"][number] = -np.inf, np.nan

    def saved(self) -> Saved:
        arrays = self.states, self.channels, self.layers, self.bands, self.ranges, self.matrices
        return Saved(*map(flat, arrays))

    def restore(self, saved: Saved, columns: int) -> None:
        """Takes the arrays as they are. Kernels check no bounds, so what they index by is checked here."""
        count, stride = columns + COLUMNS, _stride(self.settings)
        self.states, self.channels = np.frombuffer(saved.state, STATE), np.frombuffer(saved.channels, CHANNEL)
        self.state, self.layers = self.states[0], np.frombuffer(saved.layers, LAYER).reshape(-1, count)
        self.bands, self._bound = floats(saved.bands, self.settings.window // stride + 2, columns, 2), None
        if saved.ranges:
            self.ranges = floats(saved.ranges, -1, routine.SLOTS, 2)
        if saved.matrices:
            self.matrices = floats(saved.matrices, 2, columns, min(columns, relations.GROUP))
        sized = len(self.channels) == count > len(self.ranges) and 0 < len(self.layers) <= MOST_LAYERS
        depths, periods = _field(saved.channels, CHANNEL, "depth"), _field(saved.layers, LAYER, "periods")
        fits = {*depths} <= {*range(len(self.layers))} and {*periods} <= COUNTS_OF_PERIODS
        require(sized and fits and self.state["stride"] == stride, "the watch's counts")

    def _nature(self, name: str) -> int:
        for named in (name, EVERY_CHANNEL):
            if named in self.settings.counters or named in self.settings.gauges:
                return NAMED_COUNTER if named in self.settings.counters else GAUGE
        return UNDECIDED


def doubles(records: Records) -> Floats:
    """A view of records as rows of numbers, which NumPy copies whole and not field by field."""
    return np.ndarray((*records.shape, records.itemsize // 8), np.float64, records)


def _records(rows: Floats, kind: np.dtype[Any]) -> Records:
    return np.ndarray(rows.shape[:-1], kind, np.ascontiguousarray(rows))


def _field(records: bytearray, kind: Any, name: str) -> Any:
    """One number of each record, more quickly than NumPy finds them by name."""
    return memoryview(records).cast("d")[kind.fields[name][1] // 8 :: kind.itemsize // 8].tolist()


def _stride(settings: Resolved) -> int:
    return max(SHORTEST_STRIDE, settings.window // BANDS)


def _copied(records: Records) -> Records:
    return _records(doubles(records).copy(), records.dtype)


@lru_cache(maxsize=256)
def _new_state(settings: Resolved) -> Records:
    state = np.zeros(1, STATE)
    state[["latest", "trusted", "last"]] = np.nan
    state[["due_index", "due_elapsed"]] = 1, np.inf  # by when the judge has a plan
    state[["warm_up", "patience"]] = settings.min_segment, settings.window // 2
    state["stride"] = _stride(settings)
    state["strictness"] = STRICTNESS[settings.sensitivity]
    brief = {1: 0.9, 2: 1.8}.get(settings.min_excursion if isinstance(settings.min_excursion, int) else 3)
    state["outliers"] = brief or TUNING["outliers"]
    return state


@cache
def _new_channel() -> tuple[Records, Records]:
    """A channel that has had no value, and its layer. They are shared, so copy them."""
    channel, layer = np.zeros(COLUMNS, CHANNEL), np.zeros((1, COLUMNS), LAYER)
    for name in ("total", "total_at", "raw", "rise", "reading", "band", "inputs", "code"):
        channel[name] = np.nan
    channel["inputs"][:, STILL], channel["kind"][[JOINT, ARRIVALS]] = 0, (JUMPS, GAPS)
    channel["pending"] = channel["slot_range"] = -np.inf
    layer["extremes"] = layer["period"] = layer["accepted"] = -np.inf
    layer["edges"] = layer["centre"] = layer["signals"] = np.nan
    layer["length"] = FIRST_PERIOD
    return channel, layer
