"""Many card accounts on one instance within a stated memory: its size, speed, answers and restore."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from kafka.record.default_records import DefaultRecordBatchBuilder

from benchmarks import service_load as loads
from benchmarks.jobs import JobError
from benchmarks.options import Options
from benchmarks.report import Table, count, figure, percent, size
from benchmarks.service_load import FIRST_TIME, PARTITIONS, Load
from benchmarks.service_runs import PATIENCE, bare_loop, fill, finish, own_broker, start, topics, work_off
from tests.support.waiting import wait_until

ACCOUNTS = 100_000
PAYMENTS = 350
FLAGS = ("--profile=payments", "--max-memory=2G")
HOLDERS = 1000  # distinct histories, which the accounts take in turn; each account is tracked on its own
PAYMENTS_A_DAY = (1.5, 4)
DAY = 86_400
# Further payments an account, on average. The second backlog leaves the accounts out of step, as those of a
# fleet that has long been running are.
BACKLOGS = (1, 10, 1)
LONGEST_BACKLOG = 1_000_000
HISTORIES_A_BATCH, PAYMENTS_A_BATCH = 50, 5000  # within the broker's limit on a batch
HISTORIES_AT_A_TIME = 20_000
PATHS = (
    "/v1/series",
    "/v1/series?search=777",
    "/v1/series/acct-7",
    "/v1/incidents",
    "/v1/annotations",
    "/metrics",
)


class Cards:
    """Honest payments: each holder has a usual amount, and pays at random times at a pace of their own."""

    def __init__(self, accounts: int, seed: int) -> None:
        self.accounts, self._rng = accounts, np.random.default_rng(seed)
        self._usual = self._rng.uniform(5, 100, HOLDERS)
        self._gap = DAY / self._rng.uniform(*PAYMENTS_A_DAY, HOLDERS)
        times = FIRST_TIME + self._rng.exponential(self._gap[:, None], (HOLDERS, PAYMENTS)).cumsum(1)
        amounts = self._amounts(np.arange(HOLDERS).repeat(PAYMENTS)).reshape(HOLDERS, PAYMENTS)
        self._histories = [
            msgspec.Raw(msgspec.json.encode(list(map(_payment, *rows))))
            for rows in zip(times.tolist(), amounts.tolist(), strict=True)
        ]
        self._latest = times[np.arange(accounts) % HOLDERS, -1].tolist()

    def histories(self, accounts: range) -> Iterator[loads.Round]:
        """One message for each account."""
        messages = [(account, self._histories[account % HOLDERS]) for account in accounts]
        return _rounds(messages, HISTORIES_A_BATCH, DefaultRecordBatchBuilder.CODEC_ZSTD)

    def payments(self, total: int) -> Load:
        """One message for each payment, to accounts drawn at random."""
        accounts = self._rng.integers(self.accounts, size=total)
        gaps, amounts = (
            self._rng.exponential(self._gap[accounts % HOLDERS]),
            self._amounts(accounts % HOLDERS),
        )
        messages = []
        for account, gap, amount in zip(accounts.tolist(), gaps.tolist(), amounts.tolist(), strict=True):
            self._latest[account] += gap
            messages.append((account, _payment(self._latest[account], amount)))
        return Load(list(_rounds(messages, PAYMENTS_A_BATCH)), total, total)

    def _amounts(self, holders: Any) -> Any:
        return (self._usual[holders] * self._rng.gamma(4, 1 / 4, len(holders))).round(2)


def run(options: Options) -> Iterator[Table]:
    cards = Cards(options.sized(ACCOUNTS), options.seed)
    with own_broker() as broker, topics(broker) as pipeline:
        (instance,) = fleet = start(pipeline, *FLAGS)
        began = time.perf_counter()
        for first in range(0, cards.accounts, HISTORIES_AT_A_TIME):
            fill(pipeline, cards.histories(range(cards.accounts)[first : first + HISTORIES_AT_A_TIME]))
            finish(pipeline, fleet, pipeline.ends())
        stages = [_stage("Histories taken", instance, began, cards)]
        began, speeds = time.perf_counter(), []
        sizes = [each * cards.accounts for each in BACKLOGS]
        for each in sizes if max(sizes) <= LONGEST_BACKLOG else [min(sizes[0], LONGEST_BACKLOG)]:
            load = cards.payments(each)
            ours, bare = work_off(pipeline, fleet, load), bare_loop(broker, load)
            ratios = (percent(rate / base) for rate, base in zip(ours, bare, strict=True))
            speeds.append(
                [count(each), figure(each / cards.accounts), figure(ours.clock), figure(bare.clock), *ratios]
            )
        answers = [[f"`{path}`", figure(1000 * _seconds_to_answer(instance, path), " ms")] for path in PATHS]
        stages.append(_stage("After the payments below", instance, None, cards))
        instance.process.terminate()
        instance.process.wait(PATIENCE)
        wait_until(lambda: pipeline.members() == 0, "the group to empty")
        began = time.perf_counter()
        stages.append(_stage("Restarted, and ready", start(pipeline, *FLAGS)[0], began, cards))
    yield Table(
        f"{cards.accounts:,} card accounts of {PAYMENTS} payments",
        ["Stage", "Seconds", "Peak resident", "Awake", "Asleep in memory", "Asleep on disk"],
        stages,
        f"One `serve {' '.join(FLAGS)}` on {PARTITIONS} partitions, with the broker on the same machine. The "
        f"payments are generated, with a time and an amount; the accounts share {HOLDERS:,} histories.",
    )
    yield Table(
        "Payments to those accounts, in random order",
        ["Backlog", "An account", "A second", "Bare kafka-python loop", "Ratio", "Ratio by processor time"],
        speeds,
        "One payment a message, timed until all are committed and examined. An account is fetched once for "
        "all of its payments that wait, so a longer backlog goes faster. They are sent in this order.",
    )
    yield Table("Answers with those accounts", ["Request", "Median of five"], answers)


def _payment(time: float, amount: float) -> dict[str, float]:
    return {"time": round(time), "amount": amount}


def _rounds(messages: list[tuple[int, Any]], length: int, compression: int = 0) -> Iterator[loads.Round]:
    shares: list[list[tuple[bytes, Any]]] = [[] for _ in range(PARTITIONS)]
    for account, body in messages:
        shares[account % PARTITIONS].append((b"acct-%d" % account, body))
    for at in range(0, max(map(len, shares)), length):
        yield [
            loads.batch(part, compression) if (part := share[at : at + length]) else b"" for share in shares
        ]


def _stage(words: str, instance: Any, began: float | None, cards: Cards) -> list[str]:
    seconds, text = began and time.perf_counter() - began, instance.get("/metrics").text
    tracked, asleep = (instance.metric(f"clubchapo_series_{name}") for name in ("tracked", "asleep"))
    if tracked < cards.accounts:
        raise JobError(f"only {tracked:,.0f} of {cards.accounts:,} accounts are tracked")
    places = dict(re.findall(r'^clubchapo_asleep_bytes\{\w+="(\w+)"\} (\S+)', text, re.MULTILINE))
    stored = [size(float(places[place])) for place in ("memory", "disk")]
    return [words, figure(seconds), _peak(instance.process.pid), count(tracked - asleep), *stored]


def _peak(pid: int) -> str:
    """Only Linux tells it."""
    status = Path(f"/proc/{pid}/status")
    found = re.search(r"VmHWM:\s*(\d+) kB", status.read_text()) if status.exists() else None
    return size(1024 * int(found[1])) if found else figure(None)


def _seconds_to_answer(instance: Any, path: str) -> float:
    return float(np.median([instance.get(path).raise_for_status().elapsed.total_seconds() for _ in range(5)]))
