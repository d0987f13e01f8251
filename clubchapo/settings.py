"""The estimators' settings, validated once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from itertools import pairwise
from numbers import Integral, Real
from operator import index
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from clubchapo.durations import in_seconds, seconds, written
from clubchapo.errors import SettingsError
from clubchapo.local_time import days_of

METHODS = ("calibrated", "paper")
DIRECTIONS = ("both", "up", "down")
DEFAULT_MIN_SEGMENT = 200
DEFAULT_SENSITIVITY = 3
DEFAULT_MAX_CATEGORIES = 256
SMALLEST_SEGMENT = 6  # the list estimator's grid step, a third of it, must still have two halves
LARGEST_WINDOW = 10**9
MOST_REGIMES = 64
SEGMENTS_PER_WINDOW = 24
LARGEST_SEGMENT = LARGEST_WINDOW // SEGMENTS_PER_WINDOW
MOST_BY_TIME = 10**7  # so that a burst of close times cannot turn `7d` into all the memory there is
RERUNS_PER_SEGMENT = 4
LONGEST_STEP = 4  # times the median
EVERY_CHANNEL = "*"
MOST_DRIVERS = 8
PAYMENTS_KEPT = 96
# These shape what a tracker stores, so it keeps them for life. All others can be changed as it runs.
STRUCTURAL = (
    "regimes",
    "profile",
    "min_segment",
    "window",
    "every",
    "method",
    "max_categories",
    "numbers",
    "categories",
)

Length = int | str  # observations, or a duration such as "15m"
Limits = tuple[float | None, float | None]
Rule = TypeVar("Rule")


@dataclass(frozen=True, init=False)
class Settings:
    """How a series is examined. `window` and `every` are filled in when left out.

    `min_segment`, `window`, `min_excursion` and `accept_after` count observations, or are durations such as
    `"90s"`, `"15m"`, `"2h"` or `"7d"`, which may be spelled as in pandas or be a `timedelta`.
    `min_change`, `direction` and `limits` take one value, or one for each channel
    by name, with `"*"` for the rest. The settings from `min_excursion` to `gauges` are about what is normal,
    so they apply with `regimes=2` and the default method.

    Attributes:
        regimes: The most regimes to tell apart, or None to find out. `paper` uses exactly this many.
        min_segment: The shortest stretch that counts as a regime.
        window: How much of the recent past is kept, and so how long an answer can be revised.
        every: The number of observations between reruns.
        method: `calibrated`, or `paper` for the algorithm as published.
        sensitivity: From 1, the fewest false alarms, to 5, the faintest changes found.
        max_categories: A text channel with more distinct values than this pools the further ones.
        min_excursion: How long a plain excursion must last to raise an alert. By default, a few observations.
        accept_after: A steady abnormal regime becomes normal after this long. By default, never.
        min_change: Smaller moves are not abnormal. It is in the channel's units, or a share such as `"5%"`.
        direction: `up` or `down` if only moves that way are abnormal.
        limits: The lowest and highest value, either of which may be None. Past them a channel is critical.
        drivers: Channels that explain the others, which are judged given them.
        peers: Whether the channels should behave alike.
        angles: Channels in degrees, which wrap.
        timezone: The clock that days and weeks go by. By default, UTC.
        holidays: Dates, or regions such as `"DE-BY"`. On those days a Sunday's behaviour is normal too.
        counters: Channels that are running totals, and so are watched by their rate.
        gauges: Channels that are not, though they may only rise.
        numbers: Channels that hold numbers, even whole ones in quotes.
        categories: Channels that hold categories, even if they look like numbers.
        profile: `payments` judges each observation as a payment, by the `window` before it, once there have
            been half of `min_segment`.

    >>> Settings(min_segment=100).window
    2400
    >>> Settings(min_segment="2h").resolved(step=60).window
    2880
    """

    regimes: int | None
    min_segment: Length
    window: Length
    every: int | None
    method: str
    sensitivity: int
    max_categories: int
    min_excursion: Length | None
    accept_after: Length | None
    min_change: tuple[tuple[str, float | str], ...]
    direction: tuple[tuple[str, str], ...]
    limits: tuple[tuple[str, Limits], ...]
    drivers: tuple[str, ...]
    peers: bool
    angles: tuple[str, ...]
    timezone: str | None
    holidays: tuple[str, ...]
    counters: tuple[str, ...]
    gauges: tuple[str, ...]
    numbers: tuple[str, ...]
    categories: tuple[str, ...]
    profile: str | None

    def __init__(
        self,
        regimes: int | None = 2,
        min_segment: Length | timedelta = DEFAULT_MIN_SEGMENT,
        window: Length | timedelta | None = None,
        every: int | None = None,
        method: str = "calibrated",
        sensitivity: int = DEFAULT_SENSITIVITY,
        max_categories: int = DEFAULT_MAX_CATEGORIES,
        *,
        min_excursion: Length | timedelta | None = None,
        accept_after: Length | timedelta | None = None,
        min_change: Any = None,
        direction: Any = None,
        limits: Any = None,
        drivers: str | Iterable[str] = (),
        peers: bool = False,
        angles: str | Iterable[str] = (),
        timezone: str | ZoneInfo | None = None,
        holidays: str | Iterable[str | date] = (),
        counters: str | Iterable[str] = (),
        gauges: str | Iterable[str] = (),
        numbers: str | Iterable[str] = (),
        categories: str | Iterable[str] = (),
        profile: str | None = None,
    ) -> None:
        if method not in METHODS:
            raise SettingsError(f"method must be 'calibrated' or 'paper', not {method!r}")
        if regimes is None and method == "paper":
            raise SettingsError(f"method 'paper' needs regimes, a whole number from 1 to {MOST_REGIMES}")
        if profile is not None:
            if profile != "payments" or (regimes, method) != (2, "calibrated") or drivers or peers:
                raise SettingsError(
                    f"profile must be 'payments', not {profile!r}"
                    if profile != "payments"
                    else "a profile needs two regimes and the default method, and no drivers or peers"
                )
            min_segment = SMALLEST_SEGMENT if min_segment == DEFAULT_MIN_SEGMENT else min_segment
            if window is None and isinstance(min_segment, int):
                window = max(PAYMENTS_KEPT, 2 * min_segment)
        min_segment = _length("min_segment", min_segment, SMALLEST_SEGMENT, LARGEST_SEGMENT)
        window = _window(window, min_segment)
        if every is None and isinstance(min_segment, int):
            every = max(1, min_segment // RERUNS_PER_SEGMENT)
        longest = window if isinstance(window, int) else LARGEST_WINDOW
        min_excursion = min_segment if min_excursion == "min_segment" else min_excursion
        for name, value in {
            "regimes": None if regimes is None else whole("regimes", regimes, 1, MOST_REGIMES),
            "min_segment": min_segment,
            "window": window,
            "every": None if every is None else whole("every", every, 1, longest, " (at most the window)"),
            "method": method,
            "sensitivity": whole("sensitivity", sensitivity, 1, 5),
            "max_categories": whole("max_categories", max_categories, 2, 100_000),
            "min_excursion": None if min_excursion is None else _length("min_excursion", min_excursion),
            "accept_after": None if accept_after is None else _length("accept_after", accept_after),
            "min_change": _by_channel("min_change", min_change, _amount),
            "direction": _by_channel("direction", direction, _direction),
            "limits": _by_channel("limits", {EVERY_CHANNEL: limits} if _is_pair(limits) else limits, _limits),
            "drivers": _names("drivers", drivers),
            "peers": peers,
            "angles": _names("angles", angles),
            "timezone": None if timezone is None else _timezone(timezone),
            "holidays": _holidays(holidays),
            "counters": _names("counters", counters),
            "gauges": _names("gauges", gauges),
            "numbers": _names("numbers", numbers),
            "categories": _names("categories", categories),
            "profile": profile,
        }.items():
            object.__setattr__(self, name, value)
        for one, other in (("counters", "gauges"), ("counters", "angles"), ("numbers", "categories")):
            if both := set(getattr(self, one)) & set(getattr(self, other)):
                raise SettingsError(f"{min(both)!r} cannot be in both {one} and {other}")
        if not isinstance(peers, bool):
            raise SettingsError(f"peers must be True or False, not {peers!r}")
        if self.drivers and (peers or len(self.drivers) > MOST_DRIVERS or EVERY_CHANNEL in self.drivers):
            raise SettingsError(
                f"drivers must name at most {MOST_DRIVERS} channels, and do not go with peers"
            )

    def changed(self, **settings: Any) -> Settings:
        """These settings with some others, for a tracker that goes on.

        Raises:
            SettingsError: One is wrong, or cannot be changed without a reset.
        """
        if unknown := settings.keys() - vars(self).keys():
            raise SettingsError(f"there is no setting {min(unknown)!r}")
        new = Settings(**vars(self) | settings)
        for name in STRUCTURAL:
            if getattr(new, name) != getattr(self, name):
                raise SettingsError(
                    f"{name} shapes what a tracker has stored, so it takes a new one to change it"
                )
        return new

    def stated(self) -> dict[str, Any]:
        """The arguments that make these settings again, less those that say nothing."""
        return {name: value for name, value in vars(self).items() if value or name == "regimes"}

    def changeable(self) -> dict[str, Any]:
        """Those that `changed` can change."""
        return {name: value for name, value in vars(self).items() if name not in STRUCTURAL}

    @property
    def timed(self) -> bool:
        """Whether `min_segment` or `window` is a duration, and so depends on the usual step between times."""
        return isinstance(self.min_segment, str) or isinstance(self.window, str)

    def resolved(self, step: float | None = None) -> Resolved:
        """These settings with `min_segment` and `window` in observations that come every `step` seconds.

        With no step, a duration gives way to the default.
        """
        return _resolved(self, step)

    def label(self, regime: int, normal: int = 0) -> str:
        """The name of a regime, given the number of the normal one."""
        if self.regimes == 2:
            return "normal" if regime == normal else "abnormal"
        return f"regime-{regime}"


class Resolved(Settings):
    """Settings whose `min_segment`, `window` and `every` all count observations."""

    min_segment: int
    window: int
    every: int


def whole(name: str, value: Any, low: int, high: int, why: str = "") -> int:
    """`value` as an int, or an error that names the setting and its range."""
    counts = isinstance(value, Integral) and hasattr(value, "__index__")  # a NumPy duration has none
    if isinstance(value, bool) or not counts or not low <= index(value) <= high:
        raise SettingsError(f"{name} must be a whole number from {low} to {high:,}{why}, not {value!r}")
    return index(value)


def usual_step(times: Iterable[float] | None) -> float | None:
    """The mean of the seconds between those times, in which a pause counts as a few usual steps."""
    known = sorted(time for time in (() if times is None else times) if time == time)
    gaps = [later - earlier for earlier, later in pairwise(known)]
    if not (moves := sorted(gap for gap in gaps if gap > 0)):
        return None
    return float(sum(min(gap, LONGEST_STEP * moves[len(moves) // 2]) for gap in gaps) / len(gaps))


def for_channel(rules: tuple[tuple[str, Rule], ...], channel: str, default: Rule) -> Rule:
    """What a setting that is given by channel says of one."""
    given = dict(rules)
    return given.get(channel, given.get(EVERY_CHANNEL, default))


def is_named(names: tuple[str, ...], channel: str) -> bool:
    return channel in names or EVERY_CHANNEL in names


def default_min_segment(count: int) -> int:
    """A twenty-fifth of a series, within bounds: fewer observations show little, more hide short faults."""
    return min(max(count // 25, min(48, max(count // 5, 10))), 1000)


@lru_cache(maxsize=256)
def _resolved(settings: Settings, step: float | None) -> Resolved:
    fields: dict[str, Any] = dict(vars(settings))
    if isinstance(settings.min_segment, str):
        count = round(seconds(settings.min_segment) / step) if step else DEFAULT_MIN_SEGMENT
        fields["min_segment"] = min(max(count, SMALLEST_SEGMENT), MOST_BY_TIME // 2)
    if isinstance(settings.window, str):
        count = (
            round(seconds(settings.window) / step) if step else SEGMENTS_PER_WINDOW * fields["min_segment"]
        )
        fields["window"] = min(count, MOST_BY_TIME)
    fields["window"] = max(fields["window"], 2 * fields["min_segment"])
    fields["every"] = settings.every and min(settings.every, fields["window"])
    return Resolved(**fields)


def _length(name: str, value: object, low: int = 1, high: int = LARGEST_WINDOW, why: str = "") -> Length:
    if (duration := written(value)) is not None:
        return duration
    return whole(name, value, low, high, f"{why}, or a duration such as 90s, 15m, 2h or 7d")


def _window(given: object, min_segment: Length) -> Length:
    why = " (at least twice min_segment)"
    if isinstance(min_segment, int):
        given = SEGMENTS_PER_WINDOW * min_segment if given is None else given
        return _length("window", given, 2 * min_segment, why=why)
    least = 2 * seconds(min_segment)
    given = in_seconds(SEGMENTS_PER_WINDOW * seconds(min_segment)) if given is None else given
    window = _length("window", given, 2 * SMALLEST_SEGMENT, why=why)
    if isinstance(window, str) and seconds(window) < least:
        raise SettingsError(f"window must be at least twice min_segment, {min_segment}, not {window}")
    return window


def _by_channel(name: str, given: Any, read: Callable[[Any], Rule]) -> tuple[tuple[str, Rule], ...]:
    if given is None:
        return ()
    try:
        rules = dict(given) if isinstance(given, Mapping | list | tuple) else {EVERY_CHANNEL: given}
    except (TypeError, ValueError):
        raise SettingsError(f"{name} must be one value, or one for each channel by name") from None
    return tuple(sorted((str(channel), read(rule)) for channel, rule in rules.items()))


def _amount(given: object) -> float | str:
    share = isinstance(given, str) and given.strip().endswith("%")
    try:
        known = isinstance(given, Real | str) and not isinstance(given, bool)
        size = float(str(given).strip().removesuffix("%")) if known else math.nan
    except ValueError:
        size = math.nan
    if not 0 <= size < math.inf:
        raise SettingsError(f"min_change must be a number from 0 up, or a share such as 5%, not {given!r}")
    return f"{size:g}%" if share else size


def _direction(given: object) -> str:
    if given not in DIRECTIONS:
        raise SettingsError(f"direction must be 'up', 'down' or 'both', not {given!r}")
    return str(given)


def _is_pair(given: object) -> bool:
    return isinstance(given, list | tuple) and len(given) == 2 and not isinstance(given[0], list | tuple)


def _limits(given: Any) -> Limits:
    """A pair, or text such as `10:` or `-5:90`. An infinite limit is none."""
    try:
        pair = [part.strip() or None for part in given.split(":")] if isinstance(given, str) else given
        low, high = (
            sign * math.inf if part is None else float(part) for sign, part in zip((-1, 1), pair, strict=True)
        )
    except (TypeError, ValueError):
        low = high = math.nan
    if not (low <= high and low < math.inf and high > -math.inf):
        raise SettingsError(
            f"limits must be the lowest and then the highest value, as in 10:90 or 10:, not {given!r}"
        )
    return low if math.isfinite(low) else None, high if math.isfinite(high) else None


def _timezone(given: object) -> str:
    try:
        return ZoneInfo(str(given)).key
    except (KeyError, ValueError, OSError):
        raise SettingsError(f"timezone must be a name such as Europe/Paris, not {given!r}") from None


def _holidays(given: object) -> tuple[str, ...]:
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    days = {
        f"{one:%Y-%m-%d}" if isinstance(one, date) else str(one).strip() for one in listed if one is not None
    }
    for one in days:
        try:
            days_of(one)
        except ValueError:
            raise SettingsError(
                f"holidays must be dates such as 2026-01-26, or regions such as DE or DE-BY, not {one!r}"
            ) from None
    return tuple(sorted(days))


def _names(name: str, given: object) -> tuple[str, ...]:
    if not isinstance(given, Iterable):
        raise SettingsError(f"{name} must be the names of channels, not {given!r}")
    return (given,) if isinstance(given, str) else tuple(sorted(set(map(str, given))))
