"""Input for the service's benchmark, encoded beforehand so that sending it costs next to nothing."""

from __future__ import annotations

import uuid
from collections.abc import Iterable
from typing import Any, NamedTuple

import msgspec
import numpy as np
from kafka import KafkaAdminClient
from kafka.protocol.producer import ProduceRequest
from kafka.record.memory_records import MemoryRecordsBuilder

from benchmarks.signals import Floats

SERIES = 1000
PARTITIONS = 4
FIRST_TIME = 1_773_000_000
FAULTY_EVERY = 10  # one series in this many has a step in level
STAGGER = 500  # series start up to this many observations apart, so their warm-ups and reruns do not coincide
KEYS = [f"sensor-{number}".encode() for number in range(SERIES)]

Round = list[bytes]  # one record batch for each partition


class Load(NamedTuple):
    rounds: list[Round]
    messages: int
    observations: int


def sensor_values(seed: int, length: int) -> Floats:
    rng = np.random.default_rng(seed)
    values = rng.normal(20, 1, (SERIES, length))
    for row in values[::FAULTY_EVERY]:
        row[rng.integers(length // 2, length * 7 // 8) :] += 3
    return values.round(3)


def first_round(series: int) -> int:
    return series * 7919 % STAGGER


def single_messages(values: Floats) -> Load:
    """Round r holds observation r − first_round(s) of each series s that has started."""
    rows, starts = values.tolist(), [first_round(series) for series in range(SERIES)]
    rounds = [
        _round(
            (series, {"time": FIRST_TIME + at, "value": rows[series][at - start]})
            for series, start in enumerate(starts)
            if start <= at
        )
        for at in range(values.shape[1])
    ]
    count = values.size - sum(starts)
    return Load(rounds, count, count)


def array_messages(values: Floats, size: int, timed: bool) -> Load:
    """Each message holds `size` observations: objects with a time and a value, or else bare numbers."""
    rounds = []
    for at in range(0, values.shape[1], size):
        bodies = values[:, at : at + size].tolist()
        if timed:
            bodies = [[{"time": t, "value": v} for t, v in enumerate(row, FIRST_TIME + at)] for row in bodies]
        half = SERIES // 2  # a whole round would pass the broker's limit on a batch
        rounds += [_round(enumerate(bodies[:half])), _round(enumerate(bodies[half:], half))]
    return Load(rounds, len(rounds) // 2 * SERIES, values.size)


def closing_round(length: int) -> Round:
    """A new series on each partition that warms up at once. Its event makes the service commit."""
    names = (f"last-{uuid.uuid4().hex}".encode() for _ in range(PARTITIONS))
    return [batch([(name, [0, 1] * (length // 2))]) for name in names]


def produce(admin: KafkaAdminClient, topic: str, batches: Round) -> None:
    """Append a round to a topic on a single broker."""
    data = ProduceRequest.TopicProduceData
    partitions = [data.PartitionProduceData(index=n, records=each) for n, each in enumerate(batches) if each]
    request = ProduceRequest(
        transactional_id=None,
        acks=-1,
        timeout_ms=30_000,
        topic_data=[data(name=topic, partition_data=partitions)],
        max_version=9,
    )

    async def exchange() -> Any:
        return await admin._manager.send(request)

    (answer,) = admin._manager.run(exchange).responses
    if codes := [each.error_code for each in answer.partition_responses if each.error_code]:
        raise RuntimeError(f"the broker refused the benchmark's input with error {codes[0]}")


def _round(bodies: Iterable[tuple[int, Any]]) -> Round:
    shares: list[list[tuple[bytes, Any]]] = [[] for _ in range(PARTITIONS)]
    for series, body in bodies:
        shares[series % PARTITIONS].append((KEYS[series], body))
    return [batch(share) if share else b"" for share in shares]


def batch(messages: list[tuple[bytes, Any]], compression: int = 0) -> bytes:
    builder = MemoryRecordsBuilder(magic=2, compression_type=compression, batch_size=2**30)
    for key, body in messages:
        builder.append(None, key, msgspec.json.encode(body))
    builder.close()
    return bytes(builder.buffer())
