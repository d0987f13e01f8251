"""Reads an observation's time."""

from __future__ import annotations

from collections.abc import Container
from functools import lru_cache
from typing import Any

from msgspec import UNSET

from clubchapo import EARLIEST, LATEST, parse_time
from stream.decode.readings import Refusal, excerpt

LATEST_MILLISECOND = int(1e3 * LATEST)
# This many seconds is the year 5138 and this many milliseconds is 1973, so the size tells the unit.
UNIT_BOUNDARY = 1e11
UNITS_PER_SECOND = (1, 10**3, 10**6, 10**9)  # whole, so that nanoseconds are rounded only once
COMPACT_DATE_LENGTH = len("20260309")
RECENT = 946_684_800, 4_102_444_800  # the years 2000 to 2099
# Fields that stand in for `time`, the likeliest first, in lower case and with no marks between the words.
# Under the sure names, unless nested, any time will do. Elsewhere a small number may be a duration.
SURE_NAMES = ("timestamp", "ts")
LIKELY_NAMES = (
    "time",
    *("eventtime", "eventtimestamp", "eventts", "datetime", "timestampms", "timestampns", "timestamputc"),
    *("timems", "timeutc", "tsms", "tsns", "epoch", "epochms", "unixtime", "unixtimestamp", "measuredat"),
    *("observedat", "recordedat", "occurredat", "lastupdated", "lastchanged", "updatedat", "createdat"),
    *("date", "dt", "t"),
)
TIME_RANKS = {name: rank for rank, name in enumerate(SURE_NAMES + LIKELY_NAMES)}
LONGEST_TIME_PATH = 100


def read_time(value: object) -> float:
    """Epoch seconds from ISO 8601 text, or from epoch seconds, milli-, micro- or nanoseconds.

    >>> read_time("2026-03-09T10:14:33Z") == read_time(1773051273) == read_time(1773051273000)
    True
    """
    try:
        if type(value) is str:
            seconds = _from_text(value)
        elif type(value) is float or type(value) is int:
            seconds = _from_number(value)
        else:
            raise ValueError
    except ValueError:
        raise Refusal(
            "bad_time", f"the time must be ISO 8601, epoch seconds or milliseconds, not {excerpt(value)}"
        ) from None
    if not EARLIEST <= seconds <= LATEST:
        raise Refusal("bad_time", f"the time {excerpt(value)} is outside the years 1 to 9999")
    return seconds


def sent_time(timestamp: float | None) -> float | None:
    """A transport's timestamp in seconds. Kafka gives -1 for none."""
    return timestamp / 1e3 if timestamp is not None and 0 <= timestamp <= LATEST_MILLISECOND else None


def time_or(value: object, sent: float | None) -> float | None:
    """An observation's time: `sent` if it has no time field, and none if that field is null."""
    return sent if value is UNSET else None if value is None else read_time(value)


def time_rank(path: str) -> int | None:
    """How likely a field is to hold the time, from 0 down, or None if its name does not suggest it."""
    return _rank(path) if len(path) <= LONGEST_TIME_PATH else None


@lru_cache(maxsize=4096)
def _rank(path: str) -> int | None:
    return TIME_RANKS.get("".join(filter(str.isalnum, path.rpartition(".")[2].lower())))


def pop_times(row: dict[str, Any], channels: Container[str]) -> object:
    """Removes the fields that stand in for `time`, unless among `channels`, and returns the likeliest.

    >>> row = {"@timestamp": "2026-03-09T10:14:33Z", "t": 21.5}
    >>> pop_times(row, ()), row
    ('2026-03-09T10:14:33Z', {'t': 21.5})
    """
    ranks = [(rank, path) for path in row if (rank := time_rank(path)) is not None and path not in channels]
    if not ranks:
        return UNSET
    sure = {path: rank < len(SURE_NAMES) and "." not in path for rank, path in sorted(ranks)}
    times = [row.pop(path) for path in sure if _is_time(row[path], sure[path])]
    return times[0] if times else UNSET


def _is_time(value: object, sure: bool) -> bool:
    if value is None:
        return sure
    try:
        return RECENT[0] <= read_time(value) < RECENT[1] or sure or (type(value) is str and value[4:5] == "-")
    except Refusal:
        return False


def read_times(values: list[object], sent: float | None) -> list[float | None]:
    """`time_or` of each value."""
    numeric = set(map(type, values)) <= {float, int}
    if numeric and (seconds := rescaled(values)):
        return list(map(float, seconds))  # type: ignore[arg-type]
    return [time_or(value, sent) for value in values]


def rescaled(values: list[Any]) -> list[float | None] | None:
    """Numbers that are all in one unit since the epoch, as seconds; None for any other values."""
    try:
        ordered, least = sorted(values), 0.0  # times are nearly in order, so this is quicker than min and max
        for per_second in UNITS_PER_SECOND:
            if least <= ordered[0] and ordered[-1] < UNIT_BOUNDARY * per_second:
                return values if per_second == 1 else [number / per_second for number in values]
            least = UNIT_BOUNDARY * per_second
    except TypeError:
        pass
    return None


def _from_number(number: float) -> float:
    for per_second in UNITS_PER_SECOND:
        if abs(number) < UNIT_BOUNDARY * per_second:
            return number / per_second
    raise ValueError


def _from_text(text: str) -> float:
    if text[4:5] != "-" and len(text) != COMPACT_DATE_LENGTH and text.replace(".", "", 1).isdecimal():
        return _from_number(float(text))
    return parse_time(text)
