"""A feed's local clock and its holidays."""

from __future__ import annotations

import math
from collections.abc import Container
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from clubchapo.durations import DAY

QUARTER_HOUR = 900  # clocks change, and local days begin, only at these
LOOKAHEAD = 32 * DAY
YEARS = -62_000_000_000, 253_000_000_000  # the epoch seconds that have a date in every zone


class Period(NamedTuple):
    """From `since` to before `until`, the local clock is `offset` seconds ahead of UTC."""

    offset: float
    holiday: bool
    since: float
    until: float


UTC_FOR_EVER = Period(0.0, False, -math.inf, math.inf)


def period_at(timezone: str | None, holidays: tuple[str, ...], time: float) -> Period:
    """The local clock at a time, and how long it is sure to stay so.

    >>> period_at("Europe/Berlin", ("DE-BY",), 1_767_700_000)  # Epiphany
    Period(offset=3600.0, holiday=True, since=1767699900, until=1767740400)
    """
    if not (timezone or holidays):
        return UTC_FOR_EVER
    if not YEARS[0] < time < YEARS[1]:
        return Period(0.0, False, time, time)
    return _period(timezone or "UTC", holidays, int(time // QUARTER_HOUR) * QUARTER_HOUR)


@lru_cache(maxsize=256)
def days_of(holidays: str) -> Container[date]:
    """One date such as 2026-01-26, or a region's such as DE-BY. Raises ValueError if it is neither."""
    if holidays[:1].isdigit():
        return {date.fromisoformat(holidays)}
    from holidays import country_holidays

    country, _, part = holidays.partition("-")
    try:
        return country_holidays(country, subdiv=part or None)
    except (NotImplementedError, TypeError) as error:
        raise ValueError(error) from None


@lru_cache(maxsize=256)
def _period(timezone: str, holidays: tuple[str, ...], since: int) -> Period:
    def state(time: int) -> tuple[float, bool]:
        local = datetime.fromtimestamp(time, ZoneInfo(timezone))
        offset = local.utcoffset()
        return offset.total_seconds() if offset else 0.0, any(local.date() in days_of(h) for h in holidays)

    now, last = state(since), since
    for step in (DAY // 2, QUARTER_HOUR):
        while last < since + LOOKAHEAD and state(last + step) == now:
            last += step
    return Period(*now, since, last + QUARTER_HOUR)
