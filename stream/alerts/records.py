"""What alerting stores: each series' memory, the same in Kafka and SQLite."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import msgspec
from msgspec.structs import replace

from clubchapo import StateError
from stream.alerts.state import EMPTY, AlertState, OpenAlert, new_alert

VERSION = 4  # 3 is the same without severities


class _Change(msgspec.Struct, frozen=True):
    """A change point, as versions 1 and 2 kept it."""

    id: str | None = None
    score: float | None = None
    cause: tuple[dict[str, Any], ...] = ()


class _Versioned(msgspec.Struct):
    version: int


class _Stored(_Versioned):
    memory: AlertState


class _Call2(OpenAlert, frozen=True):
    regime: int = 0


class _Memory2(msgspec.Struct):
    changes: tuple[_Change, ...] = ()
    open: tuple[_Call2, ...] = ()
    stale: OpenAlert | None = None
    silenced: bool = False


class _Stored2(_Versioned):
    memory: _Memory2


class _Call1(msgspec.Struct):
    id: str
    change_id: str | None
    regime: int
    index: int
    time: str | None


class _Memory1(msgspec.Struct):
    changes: tuple[_Change, ...] = ()
    open: _Call1 | None = None


class _Stored1(_Versioned):
    memory: _Memory1


def pack_memory(memory: AlertState) -> bytes | None:
    """None where there is nothing to remember, so that the store holds troubled series alone."""
    return None if memory == EMPTY else msgspec.json.encode(_Stored(VERSION, memory))


def unpack_memory(series: str, data: bytes) -> AlertState:
    kinds = {1: _Stored1, 2: _Stored2, 3: _Stored, VERSION: _Stored}
    memory: AlertState | _Memory2 | _Memory1 = read_record(
        f"the stored alert state of {series!r}", data, kinds
    ).memory
    memory = _from_version_1(series, memory) if isinstance(memory, _Memory1) else memory
    return _from_version_2(memory) if isinstance(memory, _Memory2) else memory


def read_record(what: str, data: bytes, kinds: Mapping[int, type]) -> Any:
    """A record as the kind that its version calls for."""
    try:
        version = msgspec.json.decode(data, type=_Versioned).version
        if version in kinds:
            return msgspec.json.decode(data, type=kinds[version])
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise StateError(f"{what} is corrupt: {error}") from error
    raise StateError(f"{what} has version {version}, and this release reads up to {VERSION}")


def _from_version_2(old: _Memory2) -> AlertState:
    """Version 2 kept every confirmed change, and did not mark an alert that repeats another."""
    alerts: list[OpenAlert] = []
    for alert in old.open:
        first = next(
            (each.opening for each in alerts if each.opening.change_id == alert.opening.change_id), None
        )
        alerts.append(OpenAlert(replace(alert.opening, repeats=first.id if first else None), alert.sent))
    return AlertState(tuple(alerts), old.stale, old.silenced)


def _from_version_1(series: str, old: _Memory1) -> _Memory2:
    """Version 1 had one open incident at most, and did not keep the alert that opened it."""
    if (past := old.open) is None:
        return _Memory2(old.changes)
    place = {"change_id": past.change_id, "index": past.index, "time": past.time}
    opening = new_alert(past.id, "abnormal", series, **place, detected_index=past.index)
    if change := next((change for change in old.changes if change.id == past.change_id), None):
        opening = replace(opening, score=change.score, cause=change.cause)
    return _Memory2(old.changes, (_Call2(opening, regime=past.regime),))
