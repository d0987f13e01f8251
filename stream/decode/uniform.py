"""Quick ways to read many observations that are all alike, a column at a time.

Each gives None for any other input, and otherwise just what the decoder's general path would.
"""

from __future__ import annotations

from typing import Any

import msgspec

from stream.decode.names import pop_series, series_name
from stream.decode.options import CONTROL_FIELD, SERIES_FIELD, Layout
from stream.decode.readings import DEFAULT_SERIES, SOLE_CHANNEL, Messages, Readings, Sample
from stream.decode.times import LATEST_MILLISECOND, read_times, rescaled, sent_time, time_or, time_rank


class PlainReader:
    """Reads numbers, and objects whose one channel is a number named `value`, without building dicts."""

    def __init__(self, layout: Layout) -> None:
        self._named = layout.series_field is not None
        fields: Any = [
            (SOLE_CHANNEL, float),
            ("series", str | None, None),
            ("time", float | str | None, msgspec.UNSET),
        ]
        names = {"series": layout.series_path, "time": layout.time_field}
        item: Any = msgspec.defstruct("Item", fields, rename=names, forbid_unknown_fields=True, gc=False)
        self._one = msgspec.json.Decoder(float | item).decode
        self._objects = msgspec.json.Decoder(list[item]).decode
        self._numbers = msgspec.json.Decoder(list[float]).decode

    @staticmethod
    def suits(layout: Layout) -> bool:
        return layout.columns in (None, (SOLE_CHANNEL,)) and all(
            field.isidentifier() and field not in (SOLE_CHANNEL, CONTROL_FIELD)
            for field in (layout.series_path, layout.time_field)
        )

    def array(self, raw: bytes, name: str | None, sent: float | None) -> Readings | None:
        """One message that holds many observations."""
        try:
            items: list[Any] = self._objects(raw) if raw.find(b"{") > 0 else self._numbers(raw)
        except (ValueError, RecursionError):
            return None
        if not items:
            return None
        if type(items[0]) is float:
            return Readings(name or DEFAULT_SERIES, {SOLE_CHANNEL: items}, [sent] * len(items))
        if name is None or self._named:
            if len({item.series for item in items}) > 1:
                return None
            name = name if name and items[0].series is None else series_name(items[0].series)
        times = [item.time for item in items]
        seconds = rescaled(times) or read_times(times, sent)
        return Readings(name, {SOLE_CHANNEL: [item.value for item in items]}, seconds)

    def batch(self, messages: Messages, max_bytes: int) -> list[Sample] | None:
        """Many messages that hold one observation each."""
        try:
            values, keys, timestamps = zip(*messages, strict=True)
            if max(map(len, values)) > max_bytes:
                return None
            items = list(map(self._one, values))
            if set(map(type, items)) == {float}:
                return (
                    list(zip(map(bytes.decode, keys), _sent(timestamps), items, strict=True))
                    if all(keys)
                    else None
                )
            names = (
                list(map(bytes.decode, keys))
                if any(keys) and not self._named
                else [item.series for item in items]
            )
            times = [item.time for item in items]
            seconds = rescaled(times) or list(map(time_or, times, _sent(timestamps)))
            return (
                list(zip(names, seconds, [item.value for item in items], strict=True)) if all(names) else None
            )
        except (ValueError, TypeError, AttributeError, RecursionError):
            return None  # some message is unlike the others, or bad


def _sent(timestamps: tuple[Any, ...]) -> list[float | None]:
    if all(timestamps) and min(timestamps) > 0 and max(timestamps) <= LATEST_MILLISECOND:
        return [timestamp / 1e3 for timestamp in timestamps]
    return list(map(sent_time, timestamps))


def read_table(rows: list[Any], layout: Layout, name: str | None, sent: float | None) -> Readings | None:
    """Flat objects of one series, all with the same fields, a column at a time."""
    if rows and {float, int}.issuperset(map(type, rows)) and len(layout.columns or "_") == 1:
        return Readings(
            name or DEFAULT_SERIES, {(layout.columns or [SOLE_CHANNEL])[0]: rows}, [sent] * len(rows)
        )
    if (
        set(map(type, rows)) != {dict}
        or len(set(map(len, rows))) > 1
        or CONTROL_FIELD in rows[0]
        or "op" in rows[0]
    ):
        return None
    if layout.time_field not in rows[0] and any(time_rank(field) is not None for field in rows[0]):
        return None
    try:
        columns = {field: [row[field] for row in rows] for field in rows[0]}
    except KeyError:
        return None
    if any(dict in set(map(type, column)) for column in columns.values()):
        return None
    fields = {field: columns.pop(field) for field in {layout.series_path, SERIES_FIELD} & columns.keys()}
    naming = [column for field, column in fields.items() if name is None or field == layout.series_field]
    if len(fields) > 1 or any(
        len(set(map(type, names))) > 1 or names.count(names[0]) < len(names) for names in naming
    ):
        return None
    times = columns.pop(layout.time_field, None)
    if layout.columns is not None:
        columns = {column: columns[column] for column in layout.columns if column in columns}
    if not columns or SERIES_FIELD in (layout.columns or ()):
        return None
    name = pop_series({field: names[0] for field, names in fields.items()}, name, layout)
    return Readings(name, columns, [sent] * len(rows) if times is None else read_times(times, sent))
