"""Reading a topic outside any group: up to its present end, or for good."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from contextlib import suppress
from typing import Any

from kafka import TopicPartition, errors
from kafka.protocol.consumer import IsolationLevel

from stream.kafka.adapter import clients
from stream.kafka.adapter.batches import POLL_BYTES, RecordBatch, batch_consumer, merge
from stream.kafka.errors import UnavailableError
from stream.kafka.options import Connection

FETCH_WAIT_MS = 10  # other requests queue behind a fetch that has nothing to return
POLL_MS = 50
LOOKUPS = 40  # POLL_MS apart: long enough for an election
FOLLOW_WAIT_MS = 100

log = logging.getLogger(__name__)


class TopicReader:
    """Reads committed messages outside any group, and always from the offsets that it is given."""

    def __init__(self, connection: Connection, topic: str, poll_bytes: int = POLL_BYTES) -> None:
        self._topic = topic
        self._consumer = batch_consumer(connection, poll_bytes, fetch_max_wait_ms=FETCH_WAIT_MS)

    def bounds(self, partitions: Iterable[int]) -> dict[int, range]:
        """Each partition's offsets. They include open transactions, so a read waits for their outcome."""
        wanted = [TopicPartition(self._topic, number) for number in partitions]
        with clients.explained(f"find the end of topic {self._topic}"):
            for _ in range(LOOKUPS):
                # KeyError: no leader is known for one of them, and the client has asked for news.
                with suppress(KeyError):
                    firsts, ends = self._consumer.beginning_offsets(wanted), self._ends(wanted)
                    return {each.partition: range(firsts[each], ends[each]) for each in wanted}
                time.sleep(POLL_MS / 1000)
        raise UnavailableError(f"a partition of topic {self._topic} has no leader")

    def read(self, spans: Mapping[int, range], timeout: float = math.inf) -> Iterator[dict[int, RecordBatch]]:
        """What each poll brings, often nothing, until every partition has been read to its span's end.

        `timeout` is how many seconds may pass with no progress.
        """
        ends = {TopicPartition(self._topic, number): span.stop for number, span in spans.items() if span}
        if ends:
            self._consumer.assign(list(ends))
        for partition in ends:
            self._consumer.seek(partition, spans[partition.partition].start)
            self._consumer.resume(partition)
        moved = time.monotonic()
        while ends:
            if time.monotonic() - moved > timeout:
                raise UnavailableError(f"could not read topic {self._topic} for {timeout:g} s")
            with clients.explained(f"read topic {self._topic}"):
                fetched = {
                    partition: merge(found) for partition, found in self._consumer.poll(POLL_MS).items()
                }
            for partition, batch in fetched.items():
                moved = time.monotonic()
                if batch.offset + 1 >= ends[partition]:
                    self._consumer.pause(partition)
                    del ends[partition]
            yield {partition.partition: batch for partition, batch in fetched.items()}

    def close(self) -> None:
        clients.discard(self._consumer)

    def _ends(self, partitions: list[TopicPartition]) -> Any:
        fetcher = self._consumer._fetcher
        fetcher._isolation_level = IsolationLevel.READ_UNCOMMITTED
        try:
            return self._consumer.end_offsets(partitions)
        finally:
            fetcher._isolation_level = IsolationLevel.READ_COMMITTED


class Follower:
    """Reads some partitions' committed messages as they come, and never waits for any."""

    def __init__(self, connection: Connection, topic: str, poll_bytes: int) -> None:
        self._topic, self._partitions = topic, list[TopicPartition]()
        self._consumer = batch_consumer(
            connection, poll_bytes, auto_offset_reset="none", fetch_max_wait_ms=FOLLOW_WAIT_MS
        )

    def start(self, number: int, offset: int) -> None:
        self._partitions.append(TopicPartition(self._topic, number))
        self._consumer.assign(self._partitions)
        self._consumer.seek(self._partitions[-1], offset)

    def clear(self) -> None:
        self._partitions = []
        self._consumer.unsubscribe()

    def poll(self) -> dict[int, RecordBatch]:
        with clients.explained(f"read topic {self._topic}"):
            try:
                fetched = self._consumer.poll(0) if self._partitions else {}
            except errors.OffsetOutOfRangeError as error:
                fetched = {}
                for partition, offset in error.args[0].items():
                    restart(self._consumer, partition, offset)
                    fetched[partition] = [RecordBatch(self._consumer.position(partition) - 1, (), [])]
        return {partition.partition: merge(found) for partition, found in fetched.items()}

    def close(self) -> None:
        clients.discard(self._consumer)


def restart(consumer: Any, partition: TopicPartition, offset: int) -> int:
    """Goes on from an offset that is not in the log. Returns how many messages were deleted unread."""
    first = consumer.beginning_offsets([partition])[partition]
    if first > offset:
        resume, cause = first, f"offsets {offset} to {first - 1} were deleted before they were read"
    else:
        resume, cause = (
            min(offset, consumer.end_offsets([partition])[partition]),
            f"the log ends before offset {offset}",
        )
    log.warning("Topic %s, partition %d: %s; going on from %d", *partition, cause, resume)
    consumer.seek(partition, resume)
    return int(max(first - offset, 0))


def apply(batch: RecordBatch, table: MutableMapping[bytes, bytes]) -> None:
    """Keep the last value of each key, as compaction will."""
    for value, key, _ in batch.messages:
        if value is None:
            table.pop(key or b"", None)
        else:
            table[key or b""] = value
