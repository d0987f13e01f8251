"""The stored form of a monitor, and how one is built from a tracker in format 1.

Of each kind of record, the doubles from its first learned field on are stored, so their order is the format.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from clubchapo.checks import array, moment, require, whole
from clubchapo.ledger import Ledger
from clubchapo.normal.channel import MOST_MODES
from clubchapo.normal.charts.chart import SLOWEST, Records
from clubchapo.normal.incidents.agenda import Agenda, Call
from clubchapo.normal.incidents.teaching import replay, teach
from clubchapo.normal.monitor import Monitor, stored
from clubchapo.normal.signals import regression, routine, shapes


def state_of(monitor: Monitor) -> dict[str, Any]:
    used = np.flatnonzero(monitor.charts["seen"])
    parts: dict[str, Records] = {
        "ranges": monitor.ranges,
        "marks": monitor.marks,
        "matrices": monitor.matrices,
        "recent": monitor.recent,
        "tables": monitor.tables,
    }
    return {
        "state": stored(monitor.states),
        "channels": stored(monitor.channels),
        "present": len(monitor.charts) > 1,
        "used": used.tolist(),
        "charts": stored(monitor.charts.reshape(-1))[used],
        **{name: part for name, part in parts.items() if part.size},
    }


def restore(monitor: Monitor, state: dict[str, Any]) -> Monitor:
    """Kernels check no bounds, so everything that they will index by is checked here."""
    columns = len(monitor.layout)
    if state["present"]:
        monitor.learn_present(True)
    used = [whole(chart, 0, monitor.charts.size - 1) for chart in state["used"]]
    for name, records, rows in (
        ("state", monitor.states, [0]),
        ("channels", monitor.channels, range(columns + 1)),
        ("charts", monitor.charts.reshape(-1), used),
    ):
        doubles = stored(records)
        doubles[rows] = array(state[name], len(rows), doubles.shape[1])
    if "ranges" in state:
        monitor.ranges = array(state["ranges"], range(columns, columns + 2), routine.SLOTS, 2)
        monitor.marks = state["marks"].astype(np.int8).reshape(monitor.ranges.shape[:2])
    if "matrices" in state:
        monitor.matrices = array(state["matrices"], 2, columns, min(columns, regression.GROUP))
    if "recent" in state:
        monitor.recent = array(state["recent"], monitor.recent_rows, columns)
        monitor.tables = state["tables"].astype(np.float32).reshape(columns, 2, shapes.CELLS)
    progress, charts = monitor.state, monitor.charts
    require(
        -1 <= progress["slot"] < routine.SLOTS and 0 <= progress["counted"] < progress["block"], "the counts"
    )
    for values, low, high in (
        (charts["side"], 0, 1),
        (charts["depth"], 0, SLOWEST),
        (monitor.channels["modes"], 1, MOST_MODES),
    ):
        require(low <= values.min() and values.max() <= high, "the charts")
    return monitor


def upgrade(monitor: Monitor, agenda: Agenda, ledger: Ledger, state: dict[str, Any]) -> None:
    """Learns what the stored tracker held to be normal: its samples, and the normal segments of its window.

    Its open incident and its last `min_segment` are watched, in silence. The label then stands as it was: an
    incident ends when its charts say so, and a departure that had not yet been called is called if it goes
    on.
    """
    window, settings = ledger.window, ledger.settings
    segments = [(part.start, part.end, part.regime == ledger.normal) for part in ledger.segments()] or [
        (0, window.stop, True)
    ]
    abnormal = not segments[-1][2]
    watch_from = max(window.start, segments[-1][0], 0 if abnormal else window.stop - settings.min_segment)
    watch_from = window.stop if ledger.announced is None else watch_from
    times = window.times(window.start, window.stop)
    if times is not None:  # the clock must be known before the monitor is equipped
        replay(monitor, np.full((len(times), len(monitor.layout)), np.nan), times)
    monitor.equip()
    block = int(monitor.state["block"])
    for sample in state["engine"]["samples"]:
        values = array(sample["values"], range(2**31), range(1, len(monitor.layout) + 1))
        if sample["regime"] == ledger.normal and whole(sample["stop"]) * block - len(values) < window.start:
            lacking = np.full((len(values), len(monitor.layout) - values.shape[1]), np.nan)
            text = values[:, monitor.channels["text"][1 : values.shape[1] + 1]]
            require(not ((text < 0) | (text > 2**31)).any(), "the samples")
            replay(monitor, np.column_stack((values, lacking)), None)
    for start, stop, normal in segments:
        if normal and min(stop, watch_from) > window.start:
            teach(monitor, window, start, min(stop, watch_from))
    monitor.channels["came"] = monitor.channels["asked"] = (
        0  # a channel that has already stopped calls nobody
    )
    replay(
        monitor, window.values(watch_from, window.stop), window.times(watch_from, window.stop), teaching=False
    )
    monitor.channels["came"] = monitor.channels["asked"] = 0
    last = moment(state["clock"][1])
    monitor.state["disorder"], monitor.state["last"] = (
        whole(state["counts"][2]),
        np.nan if last is None else last,
    )
    if abnormal:
        monitor.learn_present(True)
        agenda.clear = (window.stop + settings.min_segment, window.stop)
    elif len(sounding := np.flatnonzero(monitor.charts["alarm"][0])):
        first = int(sounding[monitor.charts["alarm"][0, sounding].argmax()])
        index = max(watch_from + 1, window.stop - int(monitor.charts["alarm"][0, first]) - 2)
        agenda.call = Call(index, first, window.stop + 1, np.inf)
