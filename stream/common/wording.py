"""The causes of a change, the end of an incident and what it is like, as a person reads them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

from clubchapo import Cause
from stream.common.masking import printable

FEWEST_DIGITS, MOST_DIGITS = 3, 15
PAYMENTS_TOLD = 6
DECIMALS = {"mix": 0, "missing": 0, "correlation": 2, "dependence": 2}
PERIODS = (("a second", 1), ("a minute", 60), ("an hour", 3600), ("a day", 86_400))
ENDINGS = {
    None: "still open",
    "settled": "a modest shift that lasted, and became normal by itself",
    "accept": "accepted as normal",
    "mark_normal": "marked as the normal regime",
    "reset": "closed by a reset",
    "expired": "closed when the series expired",
    "retracted": "retracted as mistaken",
    "superseded": "replaced by a newer incident",
}
NOW_NORMAL = {
    "answer": "It was expected, so those like it alert nobody.",
    "mode": "It keeps coming and going by itself, so it has been learned as a mode, and is now normal.",
    "clock": "It comes at the same time of day, so it has been learned as a mode, and is now normal then.",
}
LENGTHS = (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1))


def likeness_in_words(like: str | None, time: str | None, seconds: float | None, name: str | None) -> str:
    """From an incident's `like`, `like_time`, `like_seconds` and `name`.

    >>> likeness_in_words("pump:3", "2026-03-03T10:00:00Z", 18_000, "blocked filter")
    "Like the incident of 3 March, named 'blocked filter', which lasted 5 hours."
    >>> likeness_in_words("pump:3", None, None, None), likeness_in_words(None, None, None, "leak")
    ('Like incident 3.', "Named 'leak'.")
    """
    if like is None:
        return f"Named '{printable(name)}'." if name else ""
    parts = [f"Like incident {printable(like.rpartition(':')[2])}"]
    with suppress(ValueError):
        day = datetime.fromisoformat(time or "")
        parts = [f"Like the incident of {day.day} {day:%B}"]
    parts += [f"named '{printable(name)}'"] if name else []
    if seconds is not None and 1 <= seconds < math.inf:
        parts.append(f"which lasted {_length(seconds)}")
    return ", ".join(parts) + "."


def ending_in_words(reason: str | None) -> str:
    """
    >>> [ending_in_words(reason) for reason in ("recovered", "accept", None)]
    ['recovered', 'accepted as normal', 'still open']
    """
    return ENDINGS.get(reason) or printable(str(reason))


def causes_in_words(causes: Iterable[Cause], timed: bool = True) -> list[str]:
    """`timed` says whether the observations have times, which gives a rate its unit.

    >>> causes_in_words([Cause("flow", "level", 32.1, 30.6), Cause("arrivals", "rate", 0.001, 0.01)])
    ['flow: level fell from 32.1 to 30.6', 'arrivals: rate rose from 3.6 to 36 an hour']
    """
    return [
        printable(_cause_in_words(cause, timed) + _forecast_in_words(cause) + _payments_in_words(cause))
        for cause in causes
    ]


def _cause_in_words(cause: Cause, timed: bool) -> str:
    kind: str = cause.kind
    before, after = cause.before, cause.after
    if kind == "missing" and after == 0:
        return f"{cause.channel}: readings stopped"
    scale, sign, unit = 1.0, "", ""
    if kind == "stuck":
        was, stuck = _told_apart(before, after)
        return f"{cause.channel}: stuck at {stuck}" + (f", from about {was}" if was != stuck else "")
    if kind == "limit" or (cause.given and kind != "spread"):
        usual, now = _told_apart(before, after)
        if kind == "limit":
            side = "above" if after > before else "below"
            return f"{cause.channel} is {now}, {side} its limit of {before:,.12g}"
        given = cause.given if cause.given == "its peers" else f"this {cause.given}"
        return f"{cause.channel} is {now}, where about {usual} is usual for {given}"
    if cause.payments and kind == "level":
        return f"{cause.channel} is {after:,.12g}, where about {_told_apart(before, after)[0]} is usual"
    if cause.payments and not before:
        return f"{cause.channel}: {cause.category} is new" if cause.category else f"{cause.channel} is new"
    if cause.turn is not None:
        return f"{cause.channel}: turned by {cause.turn:+.3g}°, from {before:.3g}° to {after:.3g}°"
    if kind in ("mix", "missing"):
        what = f"share of {cause.category}" if kind == "mix" else "share of readings present"
        scale, sign = 100, "%"
    elif kind in ("correlation", "dependence"):
        what = f"correlation with {cause.other}" if cause.other else f"autocorrelation at lag {cause.lag}"
    elif kind == "rate":
        period, scale = _period(before, after) if timed else ("an observation", 1)
        what, unit = kind, f" {period}"
    else:
        what = kind
    first, last = (number + sign for number in _told_apart(before * scale, after * scale, DECIMALS.get(kind)))
    if first == last:
        return f"{cause.channel}: {what} changed, and is about {last}{unit}"
    return f"{cause.channel}: {what} {'rose' if after > before else 'fell'} from {first} to {last}{unit}"


def _forecast_in_words(cause: Cause) -> str:
    if cause.limit is None or (count := cause.observations_to_limit) is None:
        return ""
    span = (
        _length(cause.seconds_to_limit) if (cause.seconds_to_limit or 0) >= 1 else f"{count:,} observations"
    )
    return f", and at this pace reaches its limit of {cause.limit:,.12g} in about {span}"


def _payments_in_words(cause: Cause) -> str:
    """The latest few, each by its values."""
    told = [
        " ".join(
            value if isinstance(value, str) else f"{value:,.12g}" for value in payment["values"].values()
        )
        for payment in (cause.payments or ())[-PAYMENTS_TOLD:]
    ]
    return f" (payment{'s' if len(told) > 1 else ''}: {'; '.join(told)})" if told else ""


def _length(seconds: float | None) -> str:
    unit, size = next((each for each in LENGTHS if (seconds or 0) >= 2 * each[1]), LENGTHS[-1])
    count = round((seconds or 0) / size)
    return f"{count:,} {unit}{'' if count == 1 else 's'}"


def _period(*rates: float) -> tuple[str, int]:
    """The shortest period in which the slower of the rates, unless it is nil, comes to one."""
    slower = min((abs(rate) for rate in rates if rate), default=1.0)
    return next((period for period in PERIODS if slower * period[1] >= 1), PERIODS[-1])


def _told_apart(before: float, after: float, decimals: int | None = None) -> tuple[str, str]:
    """Both numbers, with enough digits to show their difference. With `decimals`, so many if they will do.

    >>> _told_apart(1e9, 1e9 + 5), _told_apart(32.1234, 30.6), _told_apart(40.2, 40.4, decimals=0)
    (('1,000,000,000', '1,000,000,005'), ('32.1', '30.6'), ('40.2', '40.4'))
    """
    if decimals is not None:
        first, last = (f"{number:z.{decimals}f}" for number in (before, after))
        if first != last:
            return first, last
    for digits in range(FEWEST_DIGITS, MOST_DIGITS + 1):
        rounded = [float(f"{number:.{digits}g}") for number in (before, after)]
        if abs((rounded[1] - rounded[0]) - (after - before)) <= abs(after - before) / 10:
            break
    return f"{rounded[0]:z,.{MOST_DIGITS}g}", f"{rounded[1]:z,.{MOST_DIGITS}g}"
