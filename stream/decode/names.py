"""Reads the name of a series."""

from __future__ import annotations

from typing import Any

from stream.decode.options import SERIES_FIELD, Layout
from stream.decode.readings import DEFAULT_SERIES, Refusal, excerpt

KEY_ERRORS = "backslashreplace"  # bytes of a key that are not UTF-8 are spelled out


def series_name(field: object) -> str:
    if type(field) is str and field:
        return field
    if field is None:
        return DEFAULT_SERIES
    if type(field) is int:
        return str(field)
    raise Refusal("bad_series", f"the series must be a name or a whole number, not {excerpt(field)}")


def pop_series(row: dict[str, Any], key: str | None, layout: Layout) -> str:
    """An observation's series: the field that the layout names, else the key, else the field `series`."""
    if layout.series_field is not None and (given := row.pop(layout.series_field, None)) is not None:
        return series_name(given)
    given = None if SERIES_FIELD in (layout.columns or ()) else row.pop(SERIES_FIELD, None)
    return key or series_name(given)
