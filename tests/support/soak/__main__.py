"""Inflict many faults on the service and its brokers, then compare its output with an undisturbed run's."""

import argparse
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tests.support.broker import Cluster, NoBrokerError
from tests.support.broker.cluster import DEFAULTS, QUICK
from tests.support.pipeline import Pipeline
from tests.support.soak.outages import Outages
from tests.support.soak.trial import Trial

MOST_INSTANCES = 3
REST_SECONDS = 6  # at most, between faults of brokers, so that those of instances also strike a sound cluster
OF_INSTANCES = {"kill": 8, "kill_while_starting": 2, "freeze": 4, "join": 3, "leave": 3}
OF_BROKERS = {"kill_broker": 1, "freeze_broker": 1}


class Schedule:
    """Faults of instances follow one another, and so do those of brokers. The two kinds overlap."""

    def __init__(self, faults, only):
        self.tally = Counter()
        self._left, self._only = faults, only
        self._lock = threading.Lock()
        self._began = time.monotonic()

    def inflict(self, victim, weights, longest_rest=0):
        weights = {fault: weight for fault, weight in weights.items() if fault in (self._only or weights)}
        try:
            while weights and (fault := self._next(victim, weights)):
                getattr(victim, fault)()
                time.sleep(victim.random.uniform(0, longest_rest))
        except BaseException:
            self._left = 0
            raise

    def _next(self, victim, weights):
        fault = victim.random.choices(list(weights), list(weights.values()))[0]
        if fault == "join" and len(victim.instances) >= MOST_INSTANCES:
            fault = "leave"
        with self._lock:
            if self._left <= 0:
                return None
            self._left -= 1
            self.tally[fault] += 1
            print(f"{time.monotonic() - self._began:6.0f} s  fault {self.tally.total()}: {fault}", flush=True)
        return fault


def soak(cluster, arguments):
    began, schedule = time.monotonic(), Schedule(arguments.faults, arguments.only)
    session_timeout = 10 if arguments.default_timeouts else 3
    with (
        Pipeline(cluster, "soak", 4, session_timeout, commit_interval=0.1) as pipeline,
        Trial(pipeline, arguments.seed, series=12, scattered=not arguments.keyed) as trial,
    ):
        outages = Outages(pipeline, cluster, arguments.seed)
        try:
            trial.join()
            trial.join()
            with ThreadPoolExecutor(1) as pool:
                beside = pool.submit(schedule.inflict, outages, OF_BROKERS, REST_SECONDS)
                schedule.inflict(trial, OF_INSTANCES)
                beside.result()
            events = sum(map(len, trial.verify().values()))
        except Exception:
            keep_logs([*trial.spawned, *cluster.nodes])
            raise
        outputs = (pipeline.options.output_topic, pipeline.options.dead_letters)
        written = sum(len(pipeline.read(topic, "read_uncommitted")) for topic in outputs)
    observations = trial.observations()
    print(", ".join(f"{count} {fault}" for fault, count in schedule.tally.most_common()))
    for fault, pauses in outages.pauses.items():
        if pauses:
            given_up, resumed = (_spread(each) for each in zip(*pauses, strict=True))
            print(f"{fault}: the cluster gave it up in {given_up}, and work had resumed {resumed} later")
    print(
        f"{arguments.faults} faults in {time.monotonic() - began:.0f} s. {observations:,} observations gave "
        f"{events:,} events and {len(trial.unreadable):,} dead letters, equal to an undisturbed run's. "
        f"{written - events - len(trial.unreadable):,} more were written in transactions that were aborted."
    )


def _spread(seconds):
    return f"{statistics.median(seconds):.1f} s (at most {max(seconds):.1f})"


def keep_logs(processes):
    folder = Path(tempfile.mkdtemp(prefix="clubchapo-soak-"))
    for number, process in enumerate(processes):
        (folder / f"{number:03}-{type(process).__name__.lower()}.log").write_text(process.log())
    print(f"The logs are in {folder}", file=sys.stderr)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.support.soak", description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--keyed", action="store_true", help="keep each series on one partition")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=[*OF_INSTANCES, *OF_BROKERS], help="kinds of fault")
    parser.add_argument("--default-timeouts", action="store_true", help="Kafka's and serve's, not short ones")
    arguments = parser.parse_args()
    try:
        with Cluster(DEFAULTS if arguments.default_timeouts else QUICK) as cluster:
            soak(cluster, arguments)
    except NoBrokerError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
