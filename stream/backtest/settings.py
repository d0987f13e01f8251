"""The settings that were tried, as a file for `--config`."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

from stream.config.toml import OVERRIDES

WIDTH = 80
BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def as_toml(general: Mapping[str, Any], overrides: Mapping[str, Mapping[str, Any]]) -> str:
    """
    >>> print(as_toml({"min_segment": "2h", "min_change": {"*": "5%"}}, {"card-*": {"gauges": ("a",)}}))
    min_segment = "2h"
    min_change = { "*" = "5%" }
    <BLANKLINE>
    [overrides."card-*"]
    gauges = ["a"]
    """
    lines = list(_assignments(general))
    for pattern, table in overrides.items():
        lines += ["", f"[{OVERRIDES}.{_text(pattern)}]", *_assignments(table)]
    return "\n".join(lines)


def _assignments(table: Mapping[str, Any]) -> Iterator[str]:
    for name, value in table.items():
        line = f"{name} = {_value(value)}"
        if len(line) > WIDTH and isinstance(value, tuple):
            yield from (f"{name} = [", *_filled([f"{_value(item)}," for item in value]), "]")
        else:
            yield line


def _filled(items: list[str]) -> list[str]:
    lines: list[str] = []
    for item in items:
        if not lines or len(lines[-1]) + len(item) >= WIDTH:
            lines.append(" ")
        lines[-1] += f" {item}"
    return lines


def _value(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{k if BARE_KEY.fullmatch(k) else _text(k)} = {_value(v)}" for k, v in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if value is None:  # only `regimes` can be
        return _text("auto")
    return _text(value) if isinstance(value, str) else repr(value)


def _text(text: str) -> str:
    """Whatever a terminal would act on is spelled out, too."""
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return (
        '"' + "".join(letter if letter.isprintable() else f"\\U{ord(letter):08X}" for letter in escaped) + '"'
    )
