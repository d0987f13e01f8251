"""Peers that come and go. A new one takes the column of one that has left, or columns would pile up."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from clubchapo.inputs.columns import Columns
from clubchapo.inputs.encoder import Encoder
from clubchapo.inputs.window import Floats, Window
from clubchapo.record.archive import Archive
from clubchapo.record.incidents import IncidentLog
from clubchapo.tracking.driver import Driver


class PeerFeed(Protocol):
    """The feed of a series of peers."""

    encoder: Encoder
    window: Window
    archive: Archive
    log: IncidentLog
    driver: Driver
    waiting: bool

    def add(self, rows: Floats, births: list[int], times: Floats | None) -> None: ...


def add_members(group: PeerFeed, columns: Columns, times: Floats | None) -> None:
    """Takes the rows in parts, each of which begins where a name is new. One with no value is passed over."""
    encoder, start, count = group.encoder, 0, len(next(iter(columns.values())))
    encoder.check(columns)
    filled = {name: _filled(column) for name, column in columns.items()}
    while start < count:
        joining = [name for name in columns if filled[name][start] and name not in encoder.names]
        for name in joining:
            if not isinstance(columns[name][start], str) and (column := _vacant(group)) is not None:
                _hand_over(group, column, name)
        present = {*encoder.names, *joining}
        arrivals = (int(filled[name][start:].argmax()) for name in columns.keys() - present)
        stop = start + min(filter(None, arrivals), default=count - start)
        part = {name: column[start:stop] for name, column in columns.items() if name in present}
        part = part or {name: np.full(stop - start, np.nan) for name in (encoder.names or [*columns])[:1]}
        group.add(*encoder.encode(part), None if times is None else times[start:stop])
        start = stop


def _filled(column: NDArray[Any]) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = (column == column) & (column != np.array(None))
    return found


def _vacant(group: PeerFeed) -> int | None:
    """A numeric column that has had no value for `min_segment`, and is in no open incident."""
    window, least = group.window, group.log.ledger.settings.min_segment
    if window.stop < least or group.waiting:
        return None
    named = {name for incident in group.log.open() for name in incident.channels}
    for column in np.flatnonzero(np.isnan(window.raw(window.stop - least, window.stop)).all(axis=0)).tolist():
        channel = group.encoder.channels[column]
        if channel.present and channel.codes is None and not channel.quoted and channel.name not in named:
            return int(column)
    return None


def _hand_over(group: PeerFeed, column: int, name: str) -> None:
    group.encoder.rename(column, name)
    group.window.raw(group.window.oldest, group.window.stop)[:, column] = np.nan
    group.archive.extremes[:, :, column : column + 1] = np.nan
    group.driver.replace_channel(column)
