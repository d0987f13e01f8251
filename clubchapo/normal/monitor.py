"""The normal cluster of one series: the arrays that the sequential test works on, and how they grow."""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from clubchapo.calibrated.scale import Scale
from clubchapo.calibrated.tables.words import word_plan
from clubchapo.jit import bound
from clubchapo.normal.channel import CHANNEL
from clubchapo.normal.charts.chart import CHART, Records
from clubchapo.normal.clock import irregular
from clubchapo.normal.layout import Layout, blank
from clubchapo.normal.sequential import examine
from clubchapo.normal.signals import regression, routine, shapes
from clubchapo.normal.state import STATE
from clubchapo.settings import Resolved
from clubchapo.window import Floats, Window

FIRSTS: dict[Any, str] = {STATE: "alarms", CHANNEL: "came", CHART: "seen"}
FIRST_STORED = {kind.itemsize: kind.fields[name][1] // 8 for kind, name in FIRSTS.items()}
TALLIES = struct.Struct(f"{STATE.fields['copies'][1]}x4d")  # type: ignore[index]
NO_TIMES = np.empty(0)
NO_ROUTINE = routine.new_table(0)
NO_MATRICES, NO_ROWS, NO_TABLES = np.empty((2, 0, 0)), np.empty((0, 0)), np.empty((0, 2, 0), np.float32)


class Monitor:
    """The routine, the regression and the tables are added by `equip`, so that a small series pays for none.

    Attributes:
        state: The clock, and what passes between the test and the engine.
        channels: The series itself, and then each column.
        charts: [normal or present, chart]. The present ones exist only during an incident.
    """

    __slots__ = (
        "_examine", "_rows", "_times", "channels", "charts", "layout", "marks", "matrices", "plan", "ranges",
        "recent", "settings", "state", "states", "tables",
    )  # fmt: skip

    def __init__(self, settings: Resolved, layout: Layout = ()) -> None:
        self.settings, self.layout = settings, layout
        states, channels, charts = blank(settings, layout)
        self.states, self.channels, self.charts = copied(states), copied(channels), copied(charts[:1])
        self.state = self.states[0]
        self.ranges, self.marks = NO_ROUTINE
        self.matrices, self.recent, self.tables = NO_MATRICES, NO_ROWS, NO_TABLES
        self.plan = word_plan(Scale.of(settings.min_segment).history)
        self._rows: Floats | None = None

    def examine(self, window: Window, start: int, stop: int) -> int:
        """Runs the sequential test.

        Returns `stop`, or the complement of the count at which it gave notice.
        """
        if self._rows is not window.rows or self._times is not window.row_times:
            self._bind(window)
        return self._examine(window.first, window.size, start, stop)

    def _bind(self, window: Window) -> None:
        """Whatever replaces one of these arrays sets `_rows` to None, so that this is done again."""
        self._rows, self._times = window.rows, window.row_times
        arrays = (
            *(window.rows, NO_TIMES if window.row_times is None else window.row_times),
            *(self.states, self.channels, self.charts, self.ranges, self.marks),
            *(self.matrices, self.recent, self.tables, self.plan),
            np.zeros(self.charts.shape[1] + self.matrices.shape[1]),
        )
        self._examine: Callable[[int, int, int, int], int] = bound(examine, arrays, integers=4)

    def tallies(self) -> tuple[float, ...]:
        """The clock's `copies`, `late`, `disorder` and `last`, more quickly than NumPy finds them by name."""
        return TALLIES.unpack_from(self.states.base)  # type: ignore[arg-type]

    def add_channels(self, added: Layout) -> None:
        self.layout, self._rows = self.layout + added, None
        states, channels, charts = blank(self.settings, self.layout)
        channels, charts, count = copied(channels), copied(charts[: len(self.charts)]), len(added)
        stored(channels)[: len(self.channels)] = stored(self.channels)
        stored(charts)[:, : self.charts.shape[1]] = stored(self.charts)
        self.state["crowd"], self.channels, self.charts = states["crowd"][0], channels, charts
        if len(self.ranges):
            self._add_routines(count, len(self.ranges))
        if len(self.recent):
            self.recent = np.pad(self.recent, ((0, 0), (0, count)), constant_values=np.nan)
            self.tables = np.pad(self.tables, ((0, count), (0, 0), (0, 0)))
        if self.matrices.size:
            wider = min(len(self.layout), regression.GROUP) - self.matrices.shape[2]
            self.matrices = np.pad(self.matrices, ((0, 0), (0, count), (0, wider)))

    def equip(self) -> None:
        """Adds the parts that the series has shown a use for."""
        columns, state, self._rows = len(self.layout), self.state, None
        rows = (columns + irregular(state)) * (0 < state["mean_gap"] <= routine.LONGEST_GAP)
        if (more := rows - len(self.ranges)) > 0:
            self._add_routines(more, 0)
            self.channels["slot_range"], state["slot"] = -np.inf, -1
        if not self.matrices.size and sum(not text for _, text in self.layout) > 1:
            self.matrices, state["regressed"] = np.zeros((2, columns, min(columns, regression.GROUP))), -1
        if columns and not len(self.recent) and self.settings.min_segment >= shapes.SHORTEST_SEGMENT:
            self.recent = np.full((self.recent_rows, columns), np.nan)
            self.tables = np.zeros((columns, 2, shapes.CELLS), np.float32)

    def _add_routines(self, count: int, at: int) -> None:
        ranges, marks = routine.new_table(count)
        self.ranges = np.concatenate((self.ranges[:at], ranges, self.ranges[at:]))
        self.marks = np.concatenate((self.marks[:at], marks, self.marks[at:]))

    @property
    def recent_rows(self) -> int:
        """A block, and the history that its words read."""
        scale = Scale.of(self.settings.min_segment)
        return scale.lead + scale.block

    def learn_present(self, learning: bool) -> None:
        """Starts the present charts afresh, or drops them."""
        if learning:
            charts = copied(blank(self.settings, self.layout)[2])
            stored(charts)[0] = stored(self.charts)[0]
        self.charts, self._rows = charts if learning else copied(self.charts[:1]), None

    def charts_of(self, channel: int) -> Records:
        first = self.channels["chart"][channel]
        return self.charts[0, first : first + self.channels["charts"][channel]]


def copied(records: Records) -> Records:
    """NumPy would copy them field by field."""
    return np.ndarray(records.shape, records.dtype, bytearray(records.tobytes()))


def stored(records: Records) -> Floats:
    """A view of the doubles in each record that do not follow from the channels and settings."""
    size = records.itemsize
    return np.ndarray((*records.shape, size // 8), np.float64, records)[..., FIRST_STORED[size] :]
