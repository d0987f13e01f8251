"""Runs the detector on a stored tracker's arrays, which is much quicker than restoring the tracker.

Between two scans of the reruns, only the detector can have news.
"""

from __future__ import annotations

import math
from array import array
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from clubchapo.detector.detector import Detector, Saved
from clubchapo.errors import StateError
from clubchapo.inputs.channel import IDENTIFIER_TRIAL, Channel
from clubchapo.inputs.checks import Count, Finite
from clubchapo.inputs.columns import EARLIEST, LATEST
from clubchapo.inputs.window import Floats
from clubchapo.settings import Resolved
from clubchapo.storing import container
from clubchapo.storing.forms import MALFORMED, read_settings

NUMBERS, LARGEST = frozenset((float, int)), 1e308


class _Needed(msgspec.Struct):
    """The fields of `container.Stored` that the detector reads."""

    settings: str
    pace: tuple[Finite | None, bool]
    counts: tuple[Count, Count, Count]
    rest: Count
    channels: list[Channel]
    values: memoryview
    times: memoryview | None
    driver: memoryview


class _Driver(msgspec.Struct):
    detector: Saved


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
        if stored.times is None and all(time is None for time in times):
            seconds = None
        elif stored.times is not None and _are_numbers(times, EARLIEST, LATEST):
            seconds = _joined(stored.times, times)
        else:
            return False
        detector = Detector(
            _resolved(stored.settings, stored.pace[0]), saved=_decode_driver(stored.driver).detector
        )
        detector.check(len(stored.channels))
        rows = _joined(stored.values, cells).reshape(-1, len(stored.channels))
        return detector.has_no_news(rows, seconds, start, stop)
    except MALFORMED as error:
        raise StateError(f"the stored tracker is corrupt: {error!r}") from error


@lru_cache(maxsize=256)
def _resolved(settings: str, step: float | None) -> Resolved:
    return read_settings(settings).resolved(step)


def _cells(channels: list[Channel], values: Mapping[str, Sequence[Any]], count: int) -> list[float] | None:
    """The encoded rows, end to end. None if one is empty, or if the encoder could learn from them."""
    width, gappy = len(channels), 0
    cells = [math.nan] * (count * width)
    for at, channel in enumerate(channels):
        column = values.get(channel.name, ())
        if len(column) != count or (encoded := _encoded(channel, column)) is None:
            return None
        cells[at::width] = encoded
        gappy += None in column
    empty = gappy == width and (None,) * width in zip(*values.values(), strict=False)
    return None if empty or len(values) != width else cells


def _encoded(channel: Channel, column: Sequence[Any]) -> Sequence[float] | None:
    present = [cell for cell in column if cell is not None] if None in column else column
    if channel.identifiers:
        return None
    if channel.codes is None:
        if not _are_numbers(present, -LARGEST, LARGEST):
            return None
        return column if present is column else [math.nan if cell is None else cell for cell in column]
    if present and (channel.present < IDENTIFIER_TRIAL or not channel.codes.keys() >= {*present}):
        return None
    return [channel.codes.get(cell, math.nan) for cell in column]


def _are_numbers(cells: Sequence[Any], low: float, high: float) -> bool:
    for cell in cells:  # noqa: SIM110, since a generator takes three times as long
        if type(cell) not in NUMBERS or not low < cell < high:
            return False
    return True


def _joined(stored: memoryview, more: Sequence[float]) -> Floats:
    return np.frombuffer(bytearray().join((stored, array("d", more))))
