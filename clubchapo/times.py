"""Times as seconds since the epoch, from and to ISO 8601."""

from __future__ import annotations

from datetime import UTC, datetime, timedelta, tzinfo

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
EARLIEST, LATEST = -62_135_596_800.0, 253_402_300_799.0  # the years 1 and 9999


def parse_time(given: str | datetime, zone: tzinfo = UTC) -> float:
    """`zone` is for a time that names none. Raises ValueError for text that is not ISO 8601.

    >>> parse_time("2026-03-09t10:14:33.25z")
    1773051273.25
    """
    moment = datetime.fromisoformat(given.upper()) if isinstance(given, str) else given
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


def format_time(seconds: float) -> str:
    """Seconds since the epoch as RFC 3339 in UTC, with a fraction only where there is one.

    >>> format_time(1773051273.25)
    '2026-03-09T10:14:33.250Z'
    """
    moment = EPOCH + timedelta(seconds=seconds)
    digits = (
        "microseconds" if moment.microsecond % 1000 else "milliseconds" if moment.microsecond else "seconds"
    )
    return moment.isoformat(timespec=digits).replace("+00:00", "Z")
