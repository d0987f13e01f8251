"""What the service's benchmarks share: instances on a real broker, and timing them on a backlog."""

from __future__ import annotations

import gc
import os
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import msgspec
import numpy as np

from benchmarks import service_load as loads
from benchmarks.jobs import JobError
from benchmarks.releases import LAST_RELEASE, Environment, fresh_copy
from benchmarks.service_load import PARTITIONS, Load
from clubchapo import Settings
from stream.cli.app import collect_seldom
from stream.kafka.adapter import clients
from stream.kafka.options import KafkaOptions
from tests.support.broker import Broker, NoBrokerError, new_broker
from tests.support.instance import Instance
from tests.support.pipeline import Pipeline
from tests.support.waiting import wait_until

WARM_UP = 4 * Settings().min_segment  # more than a series needs for its first event
PATIENCE = 6 * 3600
SCRAPE_SECONDS = 0.2  # between looks at an instance that is being timed, since each costs it some work
SETTLE_SECONDS = 1  # for new instances to see that no partition lags, or they would read a backlog in step
CPU = "process_cpu_seconds_total"


class Rate(NamedTuple):
    """Observations a second, by the clock and by the process's processor time."""

    clock: float
    cpu: float


@contextmanager
def own_broker() -> Iterator[Broker]:
    try:
        with new_broker() as broker:
            yield broker
    except NoBrokerError as error:
        raise JobError(str(error)) from error


@contextmanager
def last_release() -> Iterator[Environment | None]:
    """The variables under which an instance runs the last release, or None if git does not have it."""
    with fresh_copy(LAST_RELEASE) as environment:
        if environment:
            command = [sys.executable, "-c", "import clubchapo; clubchapo.compile_kernels()"]
            subprocess.run(command, env=os.environ | environment, check=True)
        yield environment


def timed(observations: int, work: Callable[[], object]) -> Rate:
    """With garbage collected as seldom as the service has it."""
    usual = gc.get_threshold()
    collect_seldom()
    try:
        clock, cpu = time.perf_counter(), time.process_time()
        work()
        return Rate(observations / (time.perf_counter() - clock), observations / (time.process_time() - cpu))
    finally:
        gc.set_threshold(*usual)


@contextmanager
def topics(broker: Broker) -> Iterator[Any]:
    with Pipeline(broker, f"bench-{uuid.uuid4().hex[:8]}", PARTITIONS, session_timeout=120) as pipeline:
        pipeline.ends()  # waits until the new partitions are led
        yield pipeline


def start(
    pipeline: Any, *flags: str, instances: int = 1, environment: Environment | None = None
) -> list[Any]:
    options = replace(pipeline.options, commit_interval=KafkaOptions.commit_interval)
    fleet = [
        pipeline.enter_context(Instance(options, *flags, environment=environment)) for _ in range(instances)
    ]
    wait_until(lambda: pipeline.members() == instances, "the group to form")
    wait_until(lambda: all(instance.ready() for instance in fleet), "readiness", PATIENCE)
    time.sleep(SETTLE_SECONDS)
    return fleet


def fill(pipeline: Any, rounds: Iterable[loads.Round]) -> None:
    for batches in rounds:
        loads.produce(pipeline.admin, pipeline.options.input_topic, batches)


def work_off(pipeline: Any, fleet: list[Any], load: Load) -> Rate:
    """The instances are held still while a backlog is written, and timed until they have examined it all."""
    cpu, before = _total(fleet, CPU), _total(fleet, "clubchapo_observations_total")
    for instance in fleet:
        instance.freeze()
    fill(pipeline, [*load.rounds, loads.closing_round(WARM_UP)])
    ends, began = pipeline.ends(), time.perf_counter()
    for instance in fleet:
        instance.wake()
    finish(pipeline, fleet, ends)
    seconds, cpu = time.perf_counter() - began, _total(fleet, CPU) - cpu
    total = before + load.observations + PARTITIONS * WARM_UP
    wait_until(lambda: _total(fleet, "clubchapo_observations_total") == total, "the count")
    return Rate(load.observations / seconds, load.observations / (cpu or np.nan))


def finish(pipeline: Any, fleet: list[Any], ends: Any) -> None:
    """Waits until the input is committed up to `ends`, and none of it waits to be examined."""

    def committed() -> bool:
        if failed := [instance for instance in fleet if instance.process.poll() is not None]:
            raise JobError(f"the service ended: {failed[0].log()[-2000:]}")
        return bool(pipeline.has_committed(ends))

    wait_until(committed, "the backlog", PATIENCE)
    while _total(fleet, "clubchapo_series_waiting"):
        time.sleep(SCRAPE_SECONDS)


def bare_loop(broker: Broker, load: Load) -> Rate:
    with topics(broker) as pipeline:
        fill(pipeline, load.rounds)
        consumer = pipeline.enter_context(closing(clients.consumer(pipeline.connection)))
        consumer.assign(list(pipeline.ends()))

        def read() -> None:
            left, parse = load.messages, msgspec.json.decode
            while left:
                for records in consumer.poll(1000).values():
                    left -= len(records)
                    for record in records:
                        parse(record.value)

        return timed(load.observations, read)


def _total(fleet: list[Any], metric: str) -> float:
    return float(sum(instance.metric(metric) for instance in fleet))
