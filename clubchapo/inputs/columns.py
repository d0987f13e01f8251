"""Finds the named columns and the times in whatever shape a caller passes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clubchapo.errors import InputError
from clubchapo.inputs.bounds import DOUBLE, are_within
from clubchapo.inputs.window import Floats
from clubchapo.times import EARLIEST, LATEST, parse_time

Columns = dict[str, NDArray[Any]]

SOLE_CHANNEL = "value"
NUMBERS = frozenset((float, int, np.float64))
MICROSECONDS = np.dtype("M8[us]")
EPOCH, SECOND = np.zeros(1, MICROSECONDS), np.array([10**6], "m8[us]")


def split(values: Any, times: Any, known: Sequence[str] = ()) -> tuple[Columns, Floats | None]:
    """The channels, and their times in epoch seconds. A column of datetimes is never a channel.

    With no `times`, they are in the one such column, or else in a pandas index. `times` may name a column.
    """
    columns = _columns(values, known)
    dated = {name: columns.pop(name) for name, column in list(columns.items()) if _is_dated(column)}
    if isinstance(times, str) and (times in dated or times in columns):
        times = dated[times] if times in dated else columns.pop(times)
    elif times is None and len(dated) > 1:
        raise InputError(f"the columns {', '.join(map(repr, dated))} all hold times; name one in `times`")
    elif times is None:
        times = next(iter(dated.values())) if dated else index_times(values)
    if dated and not columns:
        raise InputError("values must be numbers or categories; times go in `times`, or in a further column")
    return columns, as_seconds(times, len(next(iter(columns.values()), ())))


def as_table(values: Any, known: list[str]) -> Floats | None:
    """The rows of what holds only numbers, for just the known channels in their order; otherwise None."""
    kind = type(values)
    if kind is dict:
        fits = [*values] == known and NUMBERS.issuperset(map(type, values.values()))
        values = np.array([[*values.values()]]) if fits else None
    elif kind is list and len(values) <= len(known):
        values = _as_array(values)
    elif kind.__name__ == "DataFrame" and hasattr(values, "index") and [*values.columns] == known:
        values = values.to_numpy()
    if type(values) is not np.ndarray or values.dtype.kind not in "fi":
        return None
    if values.ndim == 1:
        values = values[None] if len(values) == len(known) else values[:, None]
    return values.astype(DOUBLE, copy=False) if values.ndim == 2 and values.shape[1] == len(known) else None


def _is_dated(column: NDArray[Any]) -> bool:
    if column.dtype != object:
        return column.dtype.kind == "M"
    return isinstance(next((cell for cell in column if cell is not None), None), date | np.datetime64)


def _columns(values: Any, known: Sequence[str] = ()) -> Columns:
    """One array for each channel, all of one length: floats, or objects where not all are numbers.

    Unnamed columns take the `known` names by position. A flat list is one observation if it has a
    value for each of several known channels, and otherwise a run of observations of one channel.
    """
    if isinstance(values, Mapping):
        return _named(values.items())
    if hasattr(values, "columns"):
        return _named(
            values.items() if hasattr(values, "items") else ((c, values[c]) for c in values.columns)
        )
    if hasattr(values, "to_numpy") and hasattr(values, "index"):
        return _from_series(values, known)
    if isinstance(values, Iterable) and not isinstance(values, Sequence) and not hasattr(values, "__array__"):
        values = list(values)
    if isinstance(values, list | tuple) and values and isinstance(values[0], Mapping):
        return _from_records(values)
    return _unnamed(_as_array(values), known)


def index_times(values: Any) -> Any:
    """A pandas object's index, if that holds times."""
    index = getattr(values, "index", None)
    return index if _is_datetimes(index) else None


def _is_datetimes(values: Any) -> bool:
    return getattr(getattr(values, "dtype", None), "kind", "") == "M"


def as_seconds(times: Any, count: int) -> Floats | None:
    """`times` as seconds since the epoch, NaN where absent. A time with no zone is taken as UTC."""
    if times is None:
        return None
    try:
        seconds = _seconds(
            np.array(times, MICROSECONDS if _is_datetimes(times) else None, copy=None, ndmin=1)
        )
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"times must be epoch seconds, datetimes or ISO 8601 text: {error}") from None
    if seconds.shape != (count,):
        raise InputError(f"got {seconds.size} times for {count} observations")
    if not are_within(seconds, -EARLIEST) and len(wild := seconds[(seconds < EARLIEST) | (seconds > LATEST)]):
        raise InputError(f"time {wild[0]:g} is outside the years 1 to 9999; times are epoch seconds")
    return seconds


def _seconds(times: NDArray[Any]) -> Floats:
    if times.dtype.kind in "fiu":
        return times.astype(np.float64, copy=False)
    if times.dtype.kind == "M":
        return (times.astype(MICROSECONDS, copy=False) - EPOCH) / SECOND  # type: ignore[no-any-return]
    return np.array([_second(time) for time in times.tolist()], dtype=np.float64)


def _second(time: Any) -> float:
    if time is None or time != time:
        return np.nan
    if isinstance(time, np.datetime64):
        time = time.astype("M8[us]").item()
    if isinstance(time, str | datetime):
        return parse_time(time)
    if isinstance(time, date):
        return datetime(time.year, time.month, time.day, tzinfo=UTC).timestamp()
    return float(time)


def _as_array(values: Any) -> NDArray[Any]:
    if _is_datetimes(values):  # with a zone, pandas would give objects
        return np.asarray(values, MICROSECONDS)
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.array(None), values.data.astype(object))
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError("observations differ in their number of channels") from None
    listed = isinstance(values, list | tuple)
    if array.dtype.kind in "fiu":
        return array.astype(np.float64, copy=False)
    if array.dtype.kind == "M":
        return array
    if array.dtype.kind in "mc":
        raise InputError(f"values must be numbers or categories, not {array.dtype}")
    return np.asarray(values, dtype=object) if listed else array.astype(object, copy=False)


def _from_series(series: Any, known: Sequence[str]) -> Columns:
    if len(known) > 1 and {str(name) for name in series.index} <= set(known):
        return _named(series.items())  # a row of a data frame
    labelled = len(series) and not isinstance(series.name, str)  # a column has a name, and a row a label
    if labelled and all(isinstance(name, str) for name in series.index):
        return _named(series.items())  # a data frame's first row
    if not known and isinstance(series.name, str):
        return _named([(series.name, series)])
    return _unnamed(_as_array(series), known)


def _from_records(records: Sequence[Any]) -> Columns:
    if not all(isinstance(record, Mapping) for record in records):
        raise InputError("observations mix mappings with other values")
    names = dict.fromkeys(name for record in records for name in record)
    return _named((name, [record.get(name) for record in records]) for name in names)


def _named(items: Iterable[tuple[Any, Any]]) -> Columns:
    columns: Columns = {}
    for name, column in items:
        if str(name) in columns:
            raise InputError(f"two channels are both named {str(name)!r}")
        try:
            columns[str(name)] = array = np.atleast_1d(_as_array(column))
        except InputError as error:
            raise InputError(f"channel {str(name)!r}: {error}") from None
        if array.ndim > 1:
            raise InputError(
                f"channel {str(name)!r} must be one value or one column, not of shape {array.shape}"
            )
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(column)}" for name, column in columns.items())
        raise InputError(f"channels differ in length: {lengths}")
    return columns


def _unnamed(array: NDArray[Any], known: Sequence[str]) -> Columns:
    if array.ndim > 2:
        raise InputError(f"values must have shape (n,) or (n, channels), not {array.shape}")
    if array.size == 0:
        return {}
    if array.ndim < 2:
        array = array.reshape((1, -1) if array.size == len(known) else (-1, 1))
    width = array.shape[1]
    if known and width != len(known):
        raise InputError(f"the series has {len(known)} channel(s), but these observations have {width}")
    names = known or ([SOLE_CHANNEL] if width == 1 else [str(column) for column in range(width)])
    return {name: array[:, column] for column, name in enumerate(names)}
