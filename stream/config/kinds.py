"""The kinds of value that an option takes. Each reads text from a flag or variable, or a value from TOML."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from clubchapo import Severity, parse_duration

TRUTHS = {
    "1": True,
    "true": True,
    "yes": True,
    "on": True,
    "0": False,
    "false": False,
    "no": False,
    "off": False,
}


@dataclass(frozen=True)
class OptionType:
    """`read` raises ValueError or KeyError for a value that is not `expected`."""

    metavar: str
    expected: str
    read: Callable[[object], object]


def _text(raw: object) -> str:
    if not isinstance(raw, str):
        raise ValueError
    return raw


def _whole(raw: object) -> int:
    return int(str(raw))


def _seconds(raw: object) -> float:
    return float(str(raw)) if (duration := parse_duration(raw)) is None else duration


def _names(raw: object) -> tuple[str, ...]:
    if isinstance(raw, list):
        return tuple(map(_text, raw))
    names = next(csv.reader([_text(raw).replace("\n", " ").replace("\r", " ")], skipinitialspace=True))
    return tuple(name.strip() for name in names if name.strip())


def _length(raw: object) -> int | str:
    """`Settings` checks a duration."""
    return raw if isinstance(raw, str) and re.fullmatch(r"[\d.]+ ?[A-Za-z].*", raw) else _whole(raw)


def _by_channel(raw: object) -> object:
    """One value, a TOML table, or pairs such as flow=0.5,temp=5%, where a bare value is for the rest."""
    if not isinstance(raw, str):
        return raw
    pairs = (item.rpartition("=") for item in _names(raw))
    return {channel.strip() or "*": value.strip() for channel, _, value in pairs}


def _severity(raw: object) -> object:
    if raw not in get_args(Severity):
        raise ValueError
    return raw


def _path(raw: object) -> Path:
    if not raw or "\0" in _text(raw):
        raise ValueError
    return Path(_text(raw))


TEXT = OptionType("TEXT", "text", _text)
WHOLE = OptionType("N", "a whole number", _whole)
SECONDS = OptionType("TIME", "a number of seconds, or a time such as 5m, 2h or 7d", _seconds)
LENGTH = OptionType("N|TIME", "a whole number, or a time such as 90s, 15m, 2h or 7d", _length)
EXCURSION = OptionType("N|TIME", LENGTH.expected, lambda raw: raw if raw == "min_segment" else _length(raw))
BY_CHANNEL = OptionType("VALUE", "a value, or pairs such as flow=5,temp=2", _by_channel)
SWITCH = OptionType("", "true or false", lambda raw: TRUTHS[str(raw).lower()])
NAMES = OptionType("A,B", "names with commas between, or a TOML list of them", _names)
DAYS = OptionType(
    "A,B", NAMES.expected, lambda raw: _names([*map(str, raw)] if isinstance(raw, list) else str(raw))
)
ADDRESSES = OptionType("HOST:PORT", "HOST:PORT, or several", lambda raw: ",".join(_names(raw)))
SEVERITY = OptionType("LEVEL", "warning or critical", _severity)
PATH = OptionType("FILE", "a path", _path)
REGIMES = OptionType(
    "N|auto", "a whole number or auto", lambda raw: None if str(raw).lower() == "auto" else _whole(raw)
)
