"""Fetched bytes as whole batches of (value, key, timestamp), several times faster than record objects."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from kafka import KafkaConsumer, TopicPartition, errors
from kafka.consumer.fetcher import Fetcher
from kafka.record.util import decode_varint

from stream.kafka.adapter import clients
from stream.kafka.options import Connection

Message = tuple[bytes | None, bytes | None, int]

BATCHED_FORMAT = 2  # the record format since Kafka 0.11
POLL_BYTES = 32 * 2**20  # about the most memory that one poll's messages take, however well they compress
POLL_TO_FETCH = 8  # how much small messages grow in memory
LEAST_FETCH_BYTES = 2**15  # of one partition; each has its share, since it may have to wait for the others
MESSAGE_BYTES = 400  # that a message takes besides its own, by the time it is decoded


class RecordBatch(NamedTuple):
    """Consecutive committed messages, perhaps none. `offset` is the last offset that the batch covers."""

    offset: int
    offsets: Sequence[int]
    messages: list[Message]


def batch_consumer(
    connection: Connection, poll_bytes: int, partitions: int = 1, **config: Any
) -> KafkaConsumer:
    """A consumer whose `poll` gives a `RecordBatch` wherever it gave a record, about `poll_bytes` at a time.

    Its high-water marks stop at the first open transaction, as its reading does. It fetches ahead only while
    it lags: otherwise the answer would hold the next few messages, and hold up all that come after them.
    """
    fetch_bytes = poll_bytes // POLL_TO_FETCH
    consumer = clients.consumer(
        connection,
        fetch_max_bytes=fetch_bytes,
        max_partition_fetch_bytes=max(fetch_bytes // partitions, LEAST_FETCH_BYTES),
        max_poll_records=poll_bytes,
        **config,
    )
    fetcher = consumer._fetcher
    parse, append, fetch = fetcher._parse_fetched_data, fetcher._append, fetcher.fetch_records

    def parse_committed(answer: Any) -> Any:
        answer.partition_data.high_watermark = answer.partition_data.last_stable_offset
        return parse(answer)

    def append_by_size(drained: Any, part: Any, *arguments: Any) -> int:
        return int(append(drained, part, *arguments) and part.taken_bytes)

    def fetch_when_needed(most: int, update_offsets: bool, timeout_ms: float) -> Any:
        found, more = fetcher.fetched_records(most, update_offsets)
        if not found and timeout_ms:  # a wait that times out keeps the callers' frames in a reference cycle
            return fetch(most, update_offsets, timeout_ms)
        if not found or (not more and any(lag(consumer, partition) for partition in found)):
            fetcher.send_fetches()
        return found, False

    fetcher.PartitionRecords, fetcher._parse_fetched_data = _WholeBatches, parse_committed
    fetcher._append, fetcher.fetch_records = append_by_size, fetch_when_needed
    return consumer


def lag(consumer: KafkaConsumer, partition: TopicPartition) -> int | None:
    """How far a partition was from its end at the last fetch, if there has been one."""
    state = consumer._subscription.assignment.get(partition)
    if state is None or state.highwater is None or state.position is None:
        return None
    return max(int(state.highwater - state.position.offset), 0)


def merge(batches: list[RecordBatch]) -> RecordBatch:
    if len(batches) == 1:
        return batches[0]
    offsets: list[int] = []
    messages: list[Message] = []
    for batch in batches:
        offsets += batch.offsets
        messages += batch.messages
    return RecordBatch(batches[-1].offset, offsets, messages)


class _WholeBatches(Fetcher.PartitionRecords):  # type: ignore[misc]
    """Also reads the empty transaction markers that compaction leaves, on which its parent raises."""

    def take(self, room: int) -> list[RecordBatch]:
        self.taken_bytes, batches = 0, []
        for batch in self.record_iterator:
            batches.append(batch)
            if self.taken_bytes >= room:
                break
        return batches

    def _unpack_records(self, partition: Any, records: Any, *_deserializers: Any) -> Iterator[RecordBatch]:
        for stored in records:
            if not stored.validate_crc():
                raise errors.CorruptRecordError(f"a batch of {partition} failed its checksum")
            if stored.magic < BATCHED_FORMAT:
                batch = _unpack_slowly(stored)
            else:
                self.leader_epoch = stored.leader_epoch
                batch = unpack(stored) if self._visible(stored) else RecordBatch(stored.last_offset, (), [])
            if batch.offset >= self.fetch_offset:
                self.bytes_read += 1  # any progress sends the partition to the back of the fetch queue
                self.next_fetch_offset = batch.offset + 1
                self.taken_bytes += len(stored._buffer) + MESSAGE_BYTES * len(batch.messages)
                yield _starting_at(self.fetch_offset, batch)
        self.drain()

    def _visible(self, stored: Any) -> bool:
        self._consume_aborted_transactions_up_to(stored.last_offset)
        if not stored.is_control_batch:
            return not self._is_batch_aborted(stored)
        if any(marker.abort for marker in stored):
            self.aborted_producer_ids.discard(stored.producer_id)
        return False


def unpack(stored: Any) -> RecordBatch:
    """The messages of one record batch, whose checksum holds.

    A record is its length, a byte of attributes, the time and offset past the batch's first, the key and
    the value after their lengths (-1 for none), and headers. Numbers are zigzag varints, nearly always of
    one or two bytes, and those are decoded in line.
    """
    count = stored.records_count
    if count != stored.last_offset_delta + 1 or stored.timestamp_type == stored.LOG_APPEND_TIME:
        return _unpack_slowly(stored)._replace(offset=stored.last_offset)
    stored._maybe_uncompress()
    data, at, first_time = bytes(stored._buffer), stored._pos, stored.first_timestamp
    messages: list[Message] = []
    for _ in range(count):
        size = data[at]
        if size < 128:
            end = at + 1 + (size >> 1)
            at += 2
        elif (high := data[at + 1]) < 128:
            end = at + 2 + ((size - 128) >> 1) + (high << 6)
            at += 3
        else:
            size, at = decode_varint(data, at)
            end = at + size
            at += 1

        delay = data[at]
        if delay < 128 and not delay & 1:
            time = first_time + (delay >> 1)
            at += 1
        else:
            delay, at = decode_varint(data, at)
            time = first_time + delay

        while data[at] > 127:  # the offset, which follows from the position
            at += 1

        size = data[at + 1]
        if size == 1:
            key = None
            at += 2
        elif size < 128:
            start = at + 2
            at = start + (size >> 1)
            key = data[start:at]
        else:
            size, start = decode_varint(data, at + 1)
            at = start + size
            key = data[start:at]

        size = data[at]
        if size == 1:
            value = None
        elif size < 128:
            value = data[at + 1 : at + 1 + (size >> 1)]
        else:
            size, at = decode_varint(data, at)
            value = data[at : at + size]

        messages.append((value, key, time))
        at = end
    return RecordBatch(stored.last_offset, range(stored.base_offset, stored.next_offset), messages)


def _unpack_slowly(stored: Any) -> RecordBatch:
    records = list(stored)
    offsets = [record.offset for record in records]
    messages = [(r.value, r.key, -1 if r.timestamp is None else r.timestamp) for r in records]
    return RecordBatch(max(offsets, default=-1), offsets, messages)


def _starting_at(offset: int, batch: RecordBatch) -> RecordBatch:
    """Brokers send whole batches, even to a reader that starts inside one."""
    if not batch.offsets or batch.offsets[0] >= offset:
        return batch
    early = sum(each < offset for each in batch.offsets)
    return RecordBatch(batch.offset, batch.offsets[early:], batch.messages[early:])
