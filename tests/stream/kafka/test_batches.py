"""The fast decoder is held to kafka-python's own."""

import struct
import weakref
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kafka import TopicPartition
from kafka.record import MemoryRecords
from kafka.record.default_records import DefaultRecordBatchBuilder
from kafka.record.util import calc_crc32c

from stream.kafka.adapter.batches import POLL_BYTES, batch_consumer, merge, unpack
from tests.support.waiting import PATIENCE, wait_until

sizes = st.sampled_from([0, 1, 55, 63, 64, 65, 8180, 8191, 8192, 20_000]) | st.integers(0, 200)
blobs = st.none() | st.builds(lambda size, byte: bytes([byte]) * size, sizes, st.integers(0, 255))
times = (
    st.integers(10**12 - 200, 10**12 + 200)
    | st.integers(10**12 - 9000, 10**12 + 9000)
    | st.integers(0, 2**62)
)
headers = st.lists(st.tuples(st.text(max_size=3), blobs), max_size=2)
records = st.lists(st.tuples(times, blobs, blobs, headers), min_size=1, max_size=6)
BASE_OFFSET, ATTRIBUTES, CHECKSUM, BROKER_TIME = 1000, 21, 17, 8


def build(records, step, codec, broker_time):
    builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 2**30)
    for position, record in enumerate(records):
        builder.append(position * step, *record)
    data = builder.build()
    struct.pack_into(">q", data, 0, BASE_OFFSET)
    data[ATTRIBUTES + 1] |= BROKER_TIME * broker_time
    struct.pack_into(">I", data, CHECKSUM, calc_crc32c(bytes(data[ATTRIBUTES:])))
    return bytes(data)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(records, st.sampled_from([1, 1, 1, 15]), st.sampled_from([1, 1, 3]), st.integers(0, 4), st.booleans())
def test_unpacking_agrees_with_kafka_python(records, repeats, step, codec, broker_time):
    data = build(records * repeats, step, codec, broker_time)
    expected = list(MemoryRecords(data).next_batch())
    batch = unpack(MemoryRecords(data).next_batch())
    assert batch.messages == [(record.value, record.key, record.timestamp) for record in expected]
    assert list(batch.offsets) == [record.offset for record in expected]
    assert batch.offset == expected[-1].offset


@pytest.mark.kafka
def test_a_consumer_that_has_caught_up_gets_all_that_came_while_it_was_busy(pipeline):
    place = TopicPartition(pipeline.options.input_topic, 0)
    pipeline.send([(None, b"1")], 0)
    with closing(batch_consumer(pipeline.connection, POLL_BYTES, fetch_max_wait_ms=10_000)) as consumer:
        consumer.assign([place])
        assert consumer.poll(1000 * PATIENCE)
        assert not consumer.poll(100)
        pipeline.send([(None, b"2")], 0)
        wait_until(lambda: consumer._fetcher._completed_fetches, "the answer to that poll's fetch")
        assert consumer.poll(0)
        for value in (b"3", b"4"):
            pipeline.send([(None, value)], 0)
        wait_until(lambda: pipeline.ends()[place] == 4, "the messages")
        assert [value for value, *_ in merge(consumer.poll(1000 * PATIENCE)[place]).messages] == [b"3", b"4"]


@pytest.mark.kafka
def test_a_poll_that_does_not_wait_keeps_nothing_of_its_callers_alive(pipeline):
    def poll_while_holding(batch):
        consumer.poll(0)
        return weakref.ref(batch)

    pipeline.send([(None, b"1")], 0)
    with closing(batch_consumer(pipeline.connection, POLL_BYTES, fetch_max_wait_ms=10_000)) as consumer:
        consumer.assign([TopicPartition(pipeline.options.input_topic, 0)])
        assert consumer.poll(1000 * PATIENCE)
        assert not consumer.poll(100)
        held = poll_while_holding({"a batch"})
        assert held() is None
