"""`clubchapo serve` on a real broker: throughput beside its two ceilings, a second instance, and latency."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any

import msgspec
import numpy as np

from benchmarks import service_load as loads
from benchmarks.options import Options
from benchmarks.releases import LAST_VERSION, Environment
from benchmarks.report import Table, count, figure
from benchmarks.service_load import PARTITIONS, SERIES, Load
from benchmarks.service_runs import (
    Rate,
    bare_loop,
    fill,
    finish,
    last_release,
    own_broker,
    start,
    timed,
    topics,
    work_off,
)
from benchmarks.signals import Floats
from clubchapo import Tracker
from stream.kafka.adapter import clients
from tests.support.broker import Broker

SINGLE_LENGTH = 2500  # observations a series, one to a message
ARRAY_LENGTH = 6000  # more than a default window
ARRAY_SIZE = 100
REHEARSED_ROUNDS = 1000  # a broker is slow at its first few hundred small transactions


def run(options: Options) -> Iterator[Table]:
    with last_release() as release, own_broker() as broker:
        yield from _measure(broker, options, release)


def _measure(broker: Broker, options: Options, release: Environment | None) -> Iterator[Table]:
    values = loads.sensor_values(options.seed, max(options.sized(SINGLE_LENGTH), loads.STAGGER + 100))
    singles = loads.single_messages(values)
    one = _serve(broker, singles)
    rows = [_row("1 observation a message", one, "bare kafka-python loop", bare_loop(broker, singles))]
    released = _serve(broker, singles, environment=release) if release else None
    if released:
        rows.append(_row("The same", one, f"release {LAST_VERSION}", released))
    rows.append(_row("The same, two instances", _serve(broker, singles, 2), "one instance", one))
    values = loads.sensor_values(options.seed, ARRAY_SIZE * options.sized(ARRAY_LENGTH // ARRAY_SIZE))
    alone = _trackers_alone(values)
    for words, with_times in (("objects with times", True), ("bare numbers", False)):
        arrays = _serve(broker, loads.array_messages(values, ARRAY_SIZE, with_times))
        rows.append(_row(f"{ARRAY_SIZE} a message, {words}", arrays, "`Tracker` alone", alone))
    yield Table(
        "The service on Kafka",
        ["Input", "Observations a second", "Beside", "Its rate", "Ratio", "Ratio by processor time"],
        rows,
        f"{SERIES:,} one-channel series on {PARTITIONS} partitions, default settings, transactions on, "
        f"the broker on the same machine; one series in {loads.FAULTY_EVERY} changes. Timed on a backlog of "
        f"{singles.messages:,} messages, or {values.size:,} observations in arrays, until all of it is "
        "committed and examined. The "
        "bare loop polls the same messages and parses each with msgspec; the service unpacks record batches "
        f"with its own, faster code. `Tracker` alone gets the same values as NumPy arrays of {ARRAY_SIZE}.",
    )
    yield _latency(broker, singles, min(one.clock, released.clock if released else math.inf) / 2, release)


def _latency(broker: Broker, load: Load, rate: float, release: Environment | None) -> Table:
    versions = {"This code": None, **({f"Release {LAST_VERSION}": release} if release else {})}
    _latencies(broker, load._replace(rounds=load.rounds[:REHEARSED_ROUNDS]), rate)
    delays: dict[str, list[float]] = {name: [] for name in versions}
    for name in (*versions, *reversed(versions)):
        delays[name] += _latencies(broker, load, rate, versions[name])
    quantiles = {name: 1000 * np.quantile(each or np.nan, [0.5, 0.99]) for name, each in delays.items()}
    last = list(quantiles.values())[-1][1]
    return Table(
        "From a deciding observation to its event",
        ["Service", "Events", "p50", "p99", "Ratio of the p99s"],
        [
            [name, count(len(delays[name])), figure(p50, " ms"), figure(p99, " ms"), figure(p99 / last, "×")]
            for name, (p50, p99) in quantiles.items()
        ],
        f"At {figure(rate)} single messages a second, half of what the slower of them can take. From sending "
        "the observation that decides an event until a `read_committed` consumer has it. After a rehearsal "
        "for the broker, each is run twice, the second time in the opposite order.",
    )


def _row(words: str, rate: Rate, other: str, base: Rate) -> list[str]:
    ratios = [f"{ours / theirs:.0%}" for ours, theirs in zip(rate, base, strict=True)]
    return [words, figure(rate.clock), other, figure(base.clock), *ratios]


def _serve(broker: Broker, load: Load, instances: int = 1, environment: Environment | None = None) -> Rate:
    with topics(broker) as pipeline:
        return work_off(pipeline, start(pipeline, instances=instances, environment=environment), load)


def _trackers_alone(values: Floats) -> Rate:
    times = loads.FIRST_TIME + np.arange(values.shape[1], dtype=np.float64)
    Tracker().update(values[0], times)

    def track() -> None:
        trackers = [Tracker() for _ in values]
        for at in range(0, len(times), ARRAY_SIZE):
            for tracker, row in zip(trackers, values[:, at : at + ARRAY_SIZE], strict=True):
                tracker.update(row, times[at : at + ARRAY_SIZE])

    return timed(values.size, track)


def _latencies(
    broker: Broker, load: Load, rate: float, environment: Environment | None = None
) -> list[float]:
    sent: list[float] = []
    done = threading.Event()
    with topics(broker) as pipeline, ThreadPoolExecutor(1) as pool:
        fleet = start(pipeline, environment=environment)
        consumer = pipeline.enter_context(closing(clients.consumer(pipeline.connection)))
        consumer.assign(list(pipeline.ends(pipeline.options.output_topic)))
        consumer.poll(200)
        listening = pool.submit(_listen, consumer, done)
        try:
            began = time.perf_counter()
            for number, batches in enumerate(load.rounds):
                time.sleep(max(began + number * SERIES / rate - time.perf_counter(), 0))
                sent.append(time.perf_counter())
                fill(pipeline, [batches])
            finish(pipeline, fleet, pipeline.ends())
        finally:
            done.set()
        heard = listening.result()
    return [moment - sent[_deciding_round(event)] for moment, event in heard]


def _listen(consumer: Any, done: threading.Event) -> list[tuple[float, bytes]]:
    heard: list[tuple[float, bytes]] = []
    while (fetched := consumer.poll(1000)) or not done.is_set():
        now = time.perf_counter()
        heard += [(now, record.value) for records in fetched.values() for record in records]
    return heard


def _deciding_round(data: bytes) -> int:
    event = msgspec.json.decode(data)
    index = event.get(
        "revised_index", event["detected_index"]
    )  # an incident keeps its first `detected_index`
    return int(index) + loads.first_round(loads.KEYS.index(event["series"].encode()))
