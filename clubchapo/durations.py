"""Durations, as pandas and Prometheus write them."""

from __future__ import annotations

import math
import re
from datetime import timedelta
from typing import Any, cast

DAY = 86_400
UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": DAY}
SPELLINGS = {  # by their seconds. A month has no one length.
    0.001: "ms L milli millis millisecond milliseconds",
    1: "s S sec second seconds",
    60: "m T min Min minute minutes",
    3600: "h H hr hour hours",
    DAY: "d D day days",
    7 * DAY: "w W week weeks",
    365 * DAY: "y",
}
SPELLED = {word: size for size, words in SPELLINGS.items() for word in words.split()}
TERM = re.compile(r" *(\d{1,12}(?:\.\d{1,9})?)? *([A-Za-z]+)| *(\d{1,6}):(\d\d):(\d\d(?:\.\d{1,9})?)")


def parse_duration(given: object) -> float | None:
    """The seconds in a duration's text or a `timedelta`, or None if it is neither.

    >>> [parse_duration(text) for text in ("15 m", "15min", "1h30m", "D", "0 days 00:00:30", "1M")]
    [900.0, 900.0, 5400.0, 86400.0, 30.0, None]
    """
    if getattr(getattr(given, "dtype", None), "kind", "") == "m":  # NumPy's
        given = cast(Any, given).astype("m8[us]").item()
    if isinstance(given, timedelta):
        return given.total_seconds()
    if not isinstance(given, str) or not given.strip() or TERM.sub("", given).strip():
        return None
    total = sum(
        float(count or 1) * SPELLED.get(unit, math.nan)
        if unit
        else 3600 * int(hours) + 60 * int(minutes) + float(rest)
        for count, unit, hours, minutes, rest in TERM.findall(given)
    )
    return None if math.isnan(total) else total


def written(given: object) -> str | None:
    """A positive duration as settings keep it, in one of the units s, m, h and d."""
    if (total := parse_duration(given)) is None or total < 1e-6:
        return None
    plain = re.fullmatch(r" *([\d.]+) *([smhd]) *", str(given))
    return plain[1] + plain[2] if plain else in_seconds(total)


def seconds(duration: str) -> float:
    """The length of a duration that is `written`."""
    return float(duration[:-1]) * UNIT_SECONDS[duration[-1]]


def in_seconds(count: float) -> str:
    return f"{count:.6f}".rstrip("0").rstrip(".") + "s"
