"""What alerting stores: each series' memory, the same in Kafka and SQLite."""

from __future__ import annotations

import msgspec
from msgspec.structs import replace

from clubchapo import StateError
from stream.alerts.events import Event
from stream.alerts.memory import EMPTY, Incident, Memory, new_alert

VERSION = 2


class _Versioned(msgspec.Struct):
    version: int


class _Stored(_Versioned):
    memory: Memory


class _Incident1(msgspec.Struct):
    id: str
    change_id: str | None
    regime: int
    index: int
    time: str | None
    withdrawn: bool = False


class _Memory1(msgspec.Struct):
    changes: tuple[Event, ...] = ()
    open: _Incident1 | None = None
    recovered: tuple[_Incident1, ...] = ()


class _Stored1(_Versioned):
    memory: _Memory1


def pack_memory(memory: Memory) -> bytes | None:
    """None where there is nothing to remember, so that the store holds troubled series alone."""
    return None if memory == EMPTY else msgspec.json.encode(_Stored(VERSION, memory))


def unpack_memory(series: str, data: bytes) -> Memory:
    what = f"the stored alert state of {series!r}"
    try:
        version = msgspec.json.decode(data, type=_Versioned).version
        if version == VERSION:
            return msgspec.json.decode(data, type=_Stored).memory
        if version == 1:
            return _from_version_1(series, msgspec.json.decode(data, type=_Stored1).memory)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise StateError(f"{what} is corrupt: {error}") from error
    raise StateError(f"{what} has version {version}, and this release reads up to {VERSION}")


def _from_version_1(series: str, old: _Memory1) -> Memory:
    """Version 1 had one open incident at most, and did not keep the call that opened it."""
    memory = Memory(old.changes)

    def incident(past: _Incident1) -> Incident:
        place = {"change_id": past.change_id, "index": past.index, "time": past.time}
        opening = new_alert(past.id, "abnormal", series, **place, detected_index=past.index)
        if change := memory.change(past.change_id):
            opening = replace(opening, score=change.score, cause=change.cause)
        return Incident(opening, past.regime, withdrawn=past.withdrawn)

    opened = (incident(old.open),) if old.open else ()
    return replace(memory, open=opened, recovered=tuple(map(incident, old.recovered)))
