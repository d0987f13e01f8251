"""Where a partition's input goes on from.

The offset is stored twice in each transaction: with the state, which is what counts, and as the group's,
for Kafka's fencing and its lag tools. Either can be lost, so each carries what the other's loss needs.
The group's stays one behind while observations wait to be examined, so no lag means that all events are out.

Both also carry the commit's serial number. A broker that has just lost its leadership can give an old end
for the state topic, and the group's number then shows that the state was not read to its real end.
"""

from __future__ import annotations

import logging
import time
from collections.abc import MutableMapping
from typing import Any

import msgspec
from kafka import OffsetAndMetadata

from clubchapo import StateError
from stream.kafka.errors import UnavailableError
from stream.kafka.topics import Topic

KEY = b"offset"
SCHEMA = 1
DOUBT_SECONDS = 60  # well past the time that an election takes to reach every broker

log = logging.getLogger(__name__)


class _Versioned(msgspec.Struct, omit_defaults=True):
    schema: int


class Checkpoint(_Versioned):
    """The stored state is the result of every message before `offset`."""

    group: str
    topic: str
    topic_id: str
    offset: int
    serial: int = 0


class _Note(_Versioned):
    """Kept with the group's offset, so that series that start again do not reuse event ids."""

    next_id: int
    serial: int = 0


def encode(group: str, source: Topic, offset: int, serial: int = 0) -> bytes:
    return msgspec.json.encode(Checkpoint(SCHEMA, group, source.name, source.id, offset, serial))


def decode(data: bytes, group: str, source: Topic) -> Checkpoint:
    try:
        schema = msgspec.json.decode(data, type=_Versioned).schema
        checkpoint = msgspec.json.decode(data, type=Checkpoint) if schema == SCHEMA else None
    except (ValueError, RecursionError) as error:
        raise StateError(f"record 'offset' is corrupt: {error}") from error
    if checkpoint is None:
        raise StateError(
            f"record 'offset' has format {schema}, from a newer release; this one reads {SCHEMA}"
        )
    if not 0 <= checkpoint.offset < 2**63:
        raise StateError(f"record 'offset' is corrupt: {checkpoint.offset} is not an offset")
    if (checkpoint.group, checkpoint.topic) != (group, source.name):
        raise StateError(
            f"it belongs to group {checkpoint.group!r} on topic {checkpoint.topic!r}, "
            "so this one needs another --state-topic"
        )
    return checkpoint


class Checkpoints:
    """Takes the checkpoints out of a group's restored state. It outlives connections."""

    def __init__(self, group: str) -> None:
        self._group = group
        self._doubted: dict[int, float] = {}  # since when a partition's state has seemed out of date

    def take(
        self, records: MutableMapping[bytes, bytes], source: Topic, number: int, committed: Any
    ) -> Checkpoint | None:
        """A state that is behind the group's offset must be read again, until the rest is plainly lost.

        Raises:
            UnavailableError: The state is behind, and new connections may show more of it.
            StateError: The checkpoint is corrupt, newer or another group's.
        """
        stored, now = records.pop(KEY, None), time.monotonic()
        checkpoint = None if stored is None else decode(stored, self._group, source)
        behind = checkpoint is not None and is_ahead(committed, checkpoint.serial)
        if behind and now - self._doubted.setdefault(number, now) < DOUBT_SECONDS:
            raise UnavailableError(
                f"the state of topic {source.name}, partition {number}, does not show its latest commit yet"
            )
        self._doubted.pop(number, None)
        return checkpoint


def group_offset(offset: int, next_id: int, serial: int = 0) -> OffsetAndMetadata:
    return OffsetAndMetadata(offset, msgspec.json.encode(_Note(SCHEMA, next_id, serial)).decode(), -1)


def noted_id(committed: Any) -> int | None:
    """The first unused event id, if this service committed the offset."""
    return note.next_id if (note := _note(committed)) else None


def is_ahead(committed: Any, serial: int) -> bool:
    """Whether this service has committed since the commit with that serial number."""
    return (note := _note(committed)) is not None and note.serial > serial


def _note(committed: Any) -> _Note | None:
    try:
        return msgspec.json.decode(committed.metadata or "", type=_Note) if committed else None
    except ValueError:
        return None


def resume_offset(source: Topic, number: int, checkpoint: Checkpoint | None, committed: Any) -> int | None:
    """The next offset to read, or None for the beginning. Anything irregular is logged."""
    place = f"Topic {source.name}, partition {number}"
    group: int | None = committed.offset if committed else None
    if checkpoint is None:
        if noted_id(committed) is not None:
            log.warning("%s: its state is gone, so its series start again from offset %s", place, group)
        return group
    if checkpoint.topic_id and source.id and checkpoint.topic_id != source.id:
        log.warning("%s: the topic was made again; its series go on with the new messages", place)
        return group
    stored = checkpoint.offset
    if group is None:
        log.warning("%s: the group's offset is gone; going on from the state's, %d", place, stored)
    elif group < stored - (noted_id(committed) is not None):
        log.warning(
            "%s: the group's offset was moved back to %d, but the state already holds everything before %d; "
            "going on from there. To read the topic again, use a new --group",
            *(place, group, stored),
        )
    elif is_ahead(committed, checkpoint.serial):
        log.warning("%s: its latest state is lost; events from offset %d on may be repeated", place, stored)
        return stored
    elif group > stored:
        log.warning("%s: the group's offset was moved on; skipping from %d to %d", place, stored, group)
    return max(stored, group or 0)
