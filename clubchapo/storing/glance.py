"""Runs the watch on a stored tracker's arrays, which is much quicker than restoring the tracker.

Between two scans of the reruns, only the watch can have news.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np

from clubchapo.errors import StateError
from clubchapo.inputs.channel import IDENTIFIER_TRIAL, Channel
from clubchapo.inputs.checks import Count, Finite
from clubchapo.inputs.columns import EARLIEST, LATEST
from clubchapo.storing import container
from clubchapo.storing.forms import MALFORMED, read_settings
from clubchapo.watch.monitor import Monitor, Saved


class _Needed(msgspec.Struct):
    """The fields of `container.Stored` that the watch reads."""

    settings: str
    pace: tuple[Finite | None, bool]
    counts: tuple[Count, Count, Count]
    rest: Count
    channels: list[Channel]
    values: memoryview
    times: memoryview | None
    driver: memoryview


class _Driver(msgspec.Struct):
    watch: Saved


_decode = msgspec.msgpack.Decoder(_Needed).decode
_decode_driver = msgspec.msgpack.Decoder(_Driver).decode


def is_uneventful(data: bytes, values: Mapping[str, Sequence[Any]], times: Sequence[Any]) -> bool:
    """As `Tracker.is_uneventful`."""
    version, body = container.opened(data)
    if version < container.VERSION or body[:1] != container.PLAIN:
        return False
    try:
        stored = _decode(body[1:])
        start, stop = stored.counts[0], stored.counts[0] + len(times)
        if stop >= stored.rest or (cells := _cells(stored.channels, values, len(times))) is None:
            return False
        if stored.times is None and not any(time is not None for time in times):
            seconds = None
        elif stored.times is not None and all(
            _is_number(time) and EARLIEST < time < LATEST for time in times
        ):
            seconds = np.concatenate((np.frombuffer(stored.times), times))
        else:
            return False
        rows = np.concatenate((np.frombuffer(stored.values), np.array(cells))).reshape(
            -1, len(stored.channels)
        )
        monitor = Monitor(read_settings(stored.settings).resolved(stored.pace[0]), blank=False)
        monitor.restore(_decode_driver(stored.driver).watch, len(stored.channels))
        return monitor.has_no_news(rows, seconds, start, stop)
    except MALFORMED as error:
        raise StateError(f"the stored tracker is corrupt: {error!r}") from error


def _cells(channels: list[Channel], values: Mapping[str, Sequence[Any]], count: int) -> list[float] | None:
    """The encoded rows, end to end. None if one is empty, or if the encoder could learn from them."""
    if len(values) != len(channels) or any(len(values.get(one.name, ())) != count for one in channels):
        return None
    cells: list[float] = []
    for row in zip(*(values[channel.name] for channel in channels), strict=True):
        if row.count(None) == len(row):
            return None
        for channel, cell in zip(channels, row, strict=True):
            if channel.identifiers:
                return None
            if cell is None:
                cells.append(math.nan)
            elif channel.codes is None and _is_number(cell):
                cells.append(float(cell))
            elif channel.codes and channel.present >= IDENTIFIER_TRIAL and cell in channel.codes:
                cells.append(channel.codes[cell])
            else:
                return None
    return cells


def _is_number(cell: object) -> bool:
    return type(cell) in (float, int) and -1e308 < cell < 1e308  # type: ignore[operator]
