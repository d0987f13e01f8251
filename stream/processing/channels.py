"""Checks new observations against a series' channels, so that a tracker never has to refuse them."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any, Literal

from stream.decode.options import Limits
from stream.decode.readings import Cell, Readings, Refusal, excerpt
from stream.decode.syntax import check_name, too_many_channels

ChannelType = Literal["number", "text", "unknown"]
# Each channel in the order first seen. Its first present value fixes its kind. Text goes to the
# tracker as it is, and the tracker tells numbers in quotes from categories.
Kinds = dict[str, ChannelType]

LONGEST_CATEGORY = 200  # a tracker keeps each category's text, so a longer one is cut and given a checksum
NO_READING = frozenset({"unavailable", "unknown", "nan"})  # missing among numbers, as in a tracker


def conform(
    readings: Readings,
    kinds: Kinds,
    limits: Limits | None,
    categories: Callable[[], Collection[str]] = tuple,
) -> Kinds:
    """Leaves only floats in numeric columns, and only text in the others, besides None.

    Args:
        categories: Gives the channels that the user says hold categories, whatever their first value.

    Returns:
        The series' channels once it has the readings. `kinds` itself is never changed.

    Raises:
        Refusal: A value does not fit its channel, or a limit is passed.
    """
    for channel, column in readings.columns.items():
        kind = kinds.get(channel)
        if kind == "number" and (type(column[0]) is float if len(column) == 1 else _all_floats(column)):
            continue
        if kind is None and limits is not None:
            check_name("channel", channel, limits)
            if len(kinds) >= limits.max_channels:
                raise too_many_channels(limits)
        numbers = _finite_numbers(column)
        cells = numbers or [_present(channel, cell) for cell in column]
        if kind is None or kind == "unknown":
            kind = _first_kind(cells, declared=not {channel, "*"}.isdisjoint(categories()))
            kinds = {**kinds, channel: kind}
        if kind == "text":
            readings.columns[channel] = [None if cell is None else _category(cell) for cell in cells]
        else:
            readings.columns[channel] = numbers or [None if c is None else _number(channel, c) for c in cells]
    return kinds


def _first_kind(cells: list[float | bool | str | None], declared: bool) -> ChannelType:
    """The kind that the first reading shows. The cells before it are made missing."""
    for row, cell in enumerate(cells):
        if cell is not None and (declared or str(cell).lower() not in NO_READING):
            return "number" if type(cell) is float and not declared else "text"
        cells[row] = None
    return "unknown"


def _all_floats(column: list[Cell]) -> bool:
    return set(map(type, column)) == {float}


def _finite_numbers(column: list[Any]) -> list[Any] | None:
    with suppress(OverflowError):
        if {float, int}.issuperset(map(type, column)) and all(map(math.isfinite, column)):
            return list(map(float, column))
    return None


def _present(channel: str, cell: object) -> float | bool | str | None:
    if cell is None or isinstance(cell, str | bool):
        return cell
    if isinstance(cell, int | float):
        try:
            return float(cell) if math.isfinite(cell) else None
        except OverflowError:
            return None
    raise Refusal(
        "bad_value",
        f"{excerpt(channel)} is {excerpt(cell)}, not a number or a category; "
        "choose channels with --columns, such as NAME.FIELD or NAME.0",
    )


def _number(channel: str, cell: float | bool | str) -> float | None:
    if not isinstance(cell, str):
        return float(cell)
    if cell.lower() in NO_READING:
        return None
    if "_" not in cell:
        with suppress(ValueError):
            return number if math.isfinite(number := float(cell)) else None
    raise Refusal("bad_value", f"{excerpt(channel)} holds numbers, but got the text {excerpt(cell)}")


def _category(cell: float | bool | str) -> str:
    if isinstance(cell, str):
        if len(cell) <= LONGEST_CATEGORY:
            return cell
        checksum = f"…{zlib.crc32(cell.encode(errors='replace')):08x}"
        return cell[: LONGEST_CATEGORY - len(checksum)] + checksum
    if isinstance(cell, bool):
        return str(cell).lower()
    return _category(str(int(cell))) if cell.is_integer() else repr(cell)
