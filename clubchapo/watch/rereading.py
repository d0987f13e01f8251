"""Learns a column again from the window, when it has proved to be a counter, or no counter, or numbers."""

from __future__ import annotations

import numpy as np

from clubchapo.inputs.window import Window
from clubchapo.watch.cleaning import COUNTER, GAUGE, NAMED_COUNTER
from clubchapo.watch.monitor import Monitor, doubles
from clubchapo.watch.records import COLUMNS


def reread(monitor: Monitor, window: Window, column: int) -> None:
    """The other columns stay as they are. A fault that has just begun is seen from the next reading on."""
    number, pupil = column + COLUMNS, Monitor(monitor.settings)
    old = monitor.channels[number].copy()
    nature = old["nature"] if not old["doubt"] else GAUGE if old["nature"] == COUNTER else COUNTER
    pupil.add_channels([("", False)])
    pupil.channels["nature"][COLUMNS] = NAMED_COUNTER if nature >= COUNTER else GAUGE
    past = window.column(column)
    pupil.teach(past, window.oldest, window.stop)
    doubles(monitor.channels)[number] = doubles(pupil.channels)[COLUMNS]
    doubles(monitor.layers)[0, number] = doubles(pupil.layers)[0, COLUMNS]
    channel = monitor.channels[number]
    channel["nature"] = nature
    if old["doubt"]:
        channel["came"], channel["first"], channel["rises"] = old["came"], old["first"], old["rises"]
        channel["counted_until"] = window.stop if nature == GAUGE else 0
        window.own_readings()
    monitor.forget_routine(number)
    monitor.bands[:, column], monitor.state["fit_due"] = np.nan, 0
    if window.buffers[2] is not None:
        window.values(window.oldest, window.stop)[:, column] = past.values(window.oldest, window.stop)[:, 0]
