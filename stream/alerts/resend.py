"""The refused alerts in `clubchapo alert`'s dead-letter topic, for sending again."""

from __future__ import annotations

import threading
from contextlib import closing

import msgspec
from kafka import TopicPartition

from clubchapo import StateError
from stream.alerts.options import AlertOptions
from stream.kafka.adapter import clients

RESENT_KEY = b"resent"  # in each partition of the state topic
SCHEMA = 1
POLL_MS = 200


class _Mark(msgspec.Struct):
    """The partition's dead letters before `offset` have been sent again."""

    schema: int
    offset: int


class Refused:
    """Reads the topic up to its present `end`."""

    def __init__(self, options: AlertOptions, stop: threading.Event) -> None:
        self._calls: list[tuple[int, int, int, bytes]] = []
        topic = TopicPartition(options.dead_letters, 0)
        with (
            closing(clients.consumer(options.connection)) as consumer,
            clients.explained(f"read topic {topic.topic}"),
        ):
            consumer.assign([topic])
            self.end: int = consumer.end_offsets([topic])[topic]
            while not stop.is_set() and consumer.position(topic) < self.end:
                for letter in consumer.poll(POLL_MS).get(topic, ()):
                    self._take(letter.offset, dict(letter.headers), letter.value)

    def since(self, mark: int, partition: int) -> list[tuple[int, bytes]]:
        """The offset of the event and the body, for each of a partition's refused alerts from `mark` on."""
        first = mark if mark <= self.end else 0  # a mark past the end is of a topic that was made again
        return [
            (origin, body)
            for offset, source, origin, body in self._calls
            if source == partition and first <= offset < self.end
        ]

    def _take(self, offset: int, headers: dict[str, bytes], body: bytes | None) -> None:
        source, origin = (headers.get(f"clubchapo.{name}") or b"" for name in ("partition", "offset"))
        if headers.get("clubchapo.reason") == b"refused" and source.isdigit() and origin.isdigit():
            self._calls.append((offset, int(source), int(origin), body or b""))


def encode_mark(offset: int) -> bytes:
    return msgspec.json.encode(_Mark(SCHEMA, offset))


def decode_mark(data: bytes | None) -> int:
    try:
        mark = _Mark(SCHEMA, 0) if data is None else msgspec.json.decode(data, type=_Mark)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise StateError(f"record 'resent' is corrupt: {error}") from error
    if mark.schema != SCHEMA:
        raise StateError(f"record 'resent' has format {mark.schema}, and this release reads {SCHEMA}")
    return mark.offset
