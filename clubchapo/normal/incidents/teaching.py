"""Makes past observations normal, by putting them through the monitor again with every alarm off."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from clubchapo.normal.channel import JUMP, SERIES, VALUE
from clubchapo.normal.charts.chart import restart
from clubchapo.normal.clock import CLOCK
from clubchapo.normal.incidents.reading import evidence
from clubchapo.normal.monitor import Monitor
from clubchapo.normal.signals.modes import MIDDLE, add_mode
from clubchapo.window import Floats, Window

TALLIES = ["copies", "late", "disorder"]
GRACE = 288  # further observations of an accepted regime that are taken as they come
GRACE_BLOCKS = 12  # and blocks, which are learned later
YOUNG_AGAIN = 1500  # values that all before an acceptance then count for
LATEST_LEVEL = 288  # observations that an accepted level is judged from
STEADY = 0.15  # of its distance from normal, a level may move and still be steady

RECURRENCES = 4  # like incidents at regular intervals are a routine
ALIKE_LEVELS, ALIKE_LENGTHS, ALIKE_INTERVALS = 1.5, 2.5, 1.7  # the largest ratios among them


class Incident(NamedTuple):
    """One that ended by itself, with the channel that led it and how far that moved."""

    start: int
    stop: int
    channel: int
    shift: float


def replay(monitor: Monitor, values: Floats, times: Floats | None, teaching: bool = True) -> None:
    """Runs rows through the monitor in silence, as if nothing had come before them."""
    state, channels = monitor.state, monitor.channels
    tallies, asked = [state[name] for name in TALLIES], (state["due_index"], state["due_time"])
    state["teaching"], state["due_index"], state["due_time"] = teaching, np.inf, np.inf
    if teaching:
        state["latest"] = state["trusted"] = np.nan
        channels[["total", "total_time", "previous", "baseline"]] = np.nan
        channels["absent"] = 0
    rows, start = Window.of(values, times), 0
    while (start := monitor.examine(rows, start, len(values))) < 0:
        start = ~start
    for name, tally in zip(TALLIES, tallies, strict=True):
        state[name] = tally
    state["teaching"], state["notice"], (state["due_index"], state["due_time"]) = False, 0, asked


def teach(monitor: Monitor, window: Window, start: int, stop: int) -> None:
    start = max(start, window.start)
    replay(monitor, window.values(start, stop), window.times(start, stop))


def teach_alone(monitor: Monitor, window: Window, channel: int) -> None:
    """Teaches a new channel its past in the window, and leaves the others as they are."""
    pupil = Monitor(monitor.settings, monitor.layout)
    teach(pupil, window, window.start, window.stop)
    monitor.channels[channel], monitor.charts_of(channel)[:] = (
        pupil.channels[channel],
        pupil.charts_of(channel),
    )


def afresh(old: Monitor, window: Window, start: int) -> Monitor:
    """A monitor for which only the observations from `start` are normal."""
    monitor = Monitor(old.settings, old.layout)
    for name in CLOCK.names or ():
        monitor.state[name] = old.state[name]
    monitor.channels["nature"] = old.channels["nature"]
    monitor.equip()
    teach(monitor, window, start, window.stop)
    return monitor


def shifts(monitor: Monitor, window: Window, start: int, stop: int, channels: list[int]) -> dict[int, float]:
    """How far each of those channels was from its normal level, late in that stretch.

    NaN if it had no value.
    """
    first = max(window.start, (start + stop) // 2, stop - LATEST_LEVEL)
    rows = evidence(monitor, window, max(window.start, first - 1), stop)[-max(1, stop - first) :]
    result = dict.fromkeys(channels, np.nan)
    for number in channels:
        channel = monitor.channels[number]
        if not channel["text"] and len(values := rows[:, number][~np.isnan(rows[:, number])]):
            level, jump = monitor.charts_of(number)[[VALUE, JUMP]]
            normal = (
                channel["baseline"] + jump["mean"] if jump["alarm"] and not level["alarm"] else level["mean"]
            )
            result[number] = np.median(values) - channel["offset"] - normal
    return result


def accept(
    monitor: Monitor, window: Window, start: int, moved: dict[int, float], first: int | None = None
) -> None:
    """Makes the regime that began at `start` normal too, learning from `first` on.

    Args:
        moved: The channels that were in alarm, and their shifts.
    """
    charts, channels = monitor.charts[0], monitor.channels
    for number, shift in moved.items():
        own = monitor.charts_of(number)
        if number != SERIES and shift == shift:
            add_mode(channels[number], shift, own[VALUE], own[JUMP])
    first = max(start if first is None else first, window.start)
    for chart in charts:
        if chart["channel"] in moved or chart["alarm"]:
            count = GRACE + window.stop - first
            chart["grace"] = chart["seen"] + (
                count / monitor.state["block"] + GRACE_BLOCKS if chart["blocked"] else count
            )
            chart["learned"] = min(chart["learned"], YOUNG_AGAIN)
            chart["anchors"], chart["anchor_due"] = np.inf, 0
            chart["clip"] = np.inf if chart["blocked"] else chart["clip"]
        restart(chart)
    channels["came"][channels["dead"] > 0] = 0
    channels["dead"] = channels["alarms"] = monitor.state["alarms"] = 0
    monitor.learn_present(False)
    teach(monitor, window, first, window.stop)


def steady(monitor: Monitor, window: Window, start: int) -> bool:
    """Whether the channels in alarm have kept their levels since `start`."""
    rows = evidence(monitor, window, max(start, window.start), window.stop)
    for number in np.flatnonzero((monitor.channels["alarms"] > 0) & ~monitor.channels["text"]).tolist():
        values, level = rows[:, number][~np.isnan(rows[:, number])], monitor.charts_of(number)[VALUE]
        if third := len(values) // 3:
            middle, last = np.median(values[third:-third]), np.median(values[-third:])
            usual = level["limit"][:, MIDDLE].sum() / 2
            noise = 4 * np.median(np.abs(np.diff(values))) / third**0.5
            away = abs(last - monitor.channels["offset"][number] - level["mean"])
            if abs(last - middle) > max(min(usual, away) / 2, noise, STEADY * away / 2):
                return False
    return True


def is_routine(incidents: list[Incident]) -> bool:
    """Whether these are enough incidents, alike and regular enough, to be what the feed does."""
    if len(incidents) < RECURRENCES or len({(one.channel, one.shift > 0) for one in incidents}) > 1:
        return False
    measures = (
        ([abs(one.shift) for one in incidents], ALIKE_LEVELS),
        ([one.stop - one.start for one in incidents], ALIKE_LENGTHS),
        ([later.start - one.start for one, later in pairwise(incidents)], ALIKE_INTERVALS),
    )
    return all(max(sizes) <= ratio * min(sizes) for sizes, ratio in measures)
