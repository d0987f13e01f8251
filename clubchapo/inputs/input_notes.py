"""Says in words what is odd about a series' input."""

from __future__ import annotations

import numpy as np

from clubchapo.results import Signal
from clubchapo.settings import EVERY_CHANNEL, Settings

LABEL_SETTINGS = (
    "min_excursion",
    "accept_after",
    "min_change",
    "direction",
    "counters",
    "limits",
    "drivers",
    "peers",
    "angles",
    "holidays",
)
DURATIONS = ("min_segment", "window", "min_excursion", "accept_after")


def too_short(count: int, min_segment: int) -> list[str]:
    """A note if the series cannot hold two segments."""
    if count == 0:
        return ["there are no observations"]
    short = f"{count} observations are too short to split into two segments of {min_segment}"
    return [short] if count < 2 * min_segment else []


def silent_channels(signal: Signal, min_segment: int) -> list[str]:
    """A note for each channel that has had no value for the last `min_segment` observations."""
    if len(signal.values) < min_segment:
        return []
    silent = [np.isnan(column).all() for column in signal.values[-min_segment:].T]
    return [
        f"{name!r} has gone missing: no value in the last {min_segment} observations"
        for name, gone in zip(signal.channels, silent, strict=True)
        if gone
    ]


def unused_settings(settings: Settings, channels: tuple[str, ...], timed: bool) -> list[str]:
    """A note for each setting that has no effect on this series."""
    given = {name: value for name in LABEL_SETTINGS if (value := getattr(settings, name))}
    if settings.regimes != 2 or settings.method == "paper":
        notes = [f"{name} has no effect: it needs regimes=2 and the calibrated method" for name in given]
    elif settings.profile and (unused := given.keys() & {"counters", "angles", "holidays"}):
        notes = [f"{name} has no effect with the payments profile" for name in sorted(unused)]
    else:
        named = {
            name: value for name, value in given.items() if isinstance(value, tuple) and name != "holidays"
        }
        notes = [
            f"{name} names {channel!r}, which this series does not have"
            for name, rules in named.items()
            for channel in (rule if isinstance(rule, str) else rule[0] for rule in rules)
            if channel not in (*channels, EVERY_CHANNEL)
        ]
    if settings.holidays and not timed:
        notes.append("holidays has no effect, since the observations have no times")
    return notes + [
        f"{name} is {value}, but the observations have no times: the default is used"
        for name in DURATIONS
        if not timed and isinstance(value := getattr(settings, name), str)
    ]
