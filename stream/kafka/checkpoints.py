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
from typing import Annotated, Any, Protocol

import msgspec
from kafka import OffsetAndMetadata

from clubchapo import StateError
from stream.kafka.errors import UnavailableError
from stream.kafka.topics import Topic

KEY = b"offset"
SCHEMA, NOTE_SCHEMA = 2, 1
DOUBT_SECONDS = 60  # well past the time that an election takes to reach every broker

Offset = Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)]

log = logging.getLogger(__name__)


class _Versioned(msgspec.Struct, omit_defaults=True):
    schema: int


class Cursor(msgspec.Struct, frozen=True, omit_defaults=True):
    """A place in the repartition topic. `taken` has each sender's last envelope, and how much of that."""

    topic_id: str = ""
    offset: Offset = 0
    taken: dict[int, tuple[Offset, Offset]] = {}


class Checkpoint(_Versioned):
    """The stored state is the result of every message before `offset`, and before `inbox`.

    `service` is the default group of whoever wrote it. Both that and `inbox` came with format 2.
    """

    group: str
    topic: str
    topic_id: str
    offset: Offset
    serial: int = 0
    service: str = ""
    inbox: Cursor = Cursor()


class RoutingProgress(msgspec.Struct, frozen=True, omit_defaults=True):
    """What the other partitions need to know of one.

    Attributes:
        routed: The offset before which all its messages have been read, and forwarded if need be.
        stamp: The highest timestamp among those.
        received: The offset before which all of its inbox has been examined.
        scattered: When it last met a message that was not keyed by its series, in epoch seconds.
    """

    routed: int = 0
    stamp: int = 0
    received: int = 0
    scattered: int = 0


class _Note(_Versioned):
    """Kept with the group's offset, so that series that start again do not reuse event ids."""

    next_id: int
    serial: int = 0
    progress: RoutingProgress | None = None


class Owner(Protocol):
    """The options of `serve` or of `alert`."""

    @property
    def group(self) -> str: ...

    @property
    def service(self) -> str: ...


def encode(owner: Owner, source: Topic, offset: int, serial: int, inbox: Cursor = Cursor()) -> bytes:  # noqa: B008
    checkpoint = Checkpoint(SCHEMA, owner.group, source.name, source.id, offset, serial, owner.service, inbox)
    return msgspec.json.encode(checkpoint)


def read(data: bytes) -> Checkpoint:
    try:
        schema = msgspec.json.decode(data, type=_Versioned).schema
        if 1 <= schema <= SCHEMA:
            return msgspec.json.decode(data, type=Checkpoint)
    except (ValueError, RecursionError) as error:
        raise StateError(f"record 'offset' is corrupt: {error}") from error
    raise StateError(f"record 'offset' has format {schema}, from a newer release; this one reads {SCHEMA}")


def decode(data: bytes, group: str, source: Topic) -> Checkpoint:
    checkpoint = read(data)
    if (checkpoint.group, checkpoint.topic) != (group, source.name):
        raise StateError(
            f"it belongs to group {checkpoint.group!r} on topic {checkpoint.topic!r}, "
            "so this one needs another --state-topic"
        )
    return checkpoint


class Checkpoints:
    """Takes the checkpoints out of a group's restored state. It outlives connections."""

    def __init__(self) -> None:
        self._doubted: dict[int, float] = {}  # since when a partition's state has seemed out of date

    def take(
        self, records: MutableMapping[bytes, bytes], group: str, source: Topic, number: int, committed: Any
    ) -> Checkpoint | None:
        """A state that is behind the group's offset must be read again, until the rest is plainly lost.

        Raises:
            UnavailableError: The state is behind, and new connections may show more of it.
            StateError: The checkpoint is corrupt, newer or another group's.
        """
        stored, now = records.pop(KEY, None), time.monotonic()
        checkpoint = None if stored is None else decode(stored, group, source)
        behind = checkpoint is not None and is_ahead(committed, checkpoint.serial)
        if behind and now - self._doubted.setdefault(number, now) < DOUBT_SECONDS:
            raise UnavailableError(
                f"the state of topic {source.name}, partition {number}, does not show its latest commit yet"
            )
        self._doubted.pop(number, None)
        return checkpoint


def group_offset(
    offset: int, next_id: int, serial: int = 0, progress: RoutingProgress | None = None
) -> OffsetAndMetadata:
    note = _Note(NOTE_SCHEMA, next_id, serial, progress)
    return OffsetAndMetadata(offset, msgspec.json.encode(note).decode(), -1)


def noted_progress(committed: Any) -> RoutingProgress:
    note = _note(committed)
    return note.progress if note and note.progress else RoutingProgress(committed.offset if committed else 0)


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
