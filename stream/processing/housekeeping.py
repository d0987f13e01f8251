"""What happens to a series without a message: reruns by the clock, staleness, expiry and changed settings."""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from time import perf_counter

from clubchapo import Settings
from stream.processing import controls
from stream.processing.options import ProcessingOptions
from stream.processing.partition import Partition
from stream.processing.series import Series, structural_difference

log = logging.getLogger(__name__)

LONGEST_PAUSE = 1.0  # seconds between sweeps, which is how late their work may be
SWEEPS_PER_PERIOD = 4
SWEEP_SHARE = 0.02  # of the time, which makes the pause longer for a partition with very many series
GRACE = 300.0  # after a restart or an outage every series seems idle, until its producer is back
OUTAGE_SECONDS = 10.0  # with no word of a partition for this long, the service was not listening


@dataclass
class _Watch:
    """`since` is when the service began to listen to a partition without a break."""

    since: float
    heard: float
    sweep_at: float = 0.0
    due: list[Series] = field(default_factory=list)


class Housekeeping:
    """`retained` is whether messages sent while the service is away wait for it, as they do in Kafka."""

    def __init__(self, options: ProcessingOptions, retained: bool) -> None:
        periods = [
            period or math.inf for period in (options.interval, options.stale_after, options.expire_after)
        ]
        self._interval, self._stale_after, self._expire_after = periods
        self._pause = min(LONGEST_PAUSE, min(periods) / SWEEPS_PER_PERIOD)
        self._idle = min(periods) == math.inf
        self._stale_grace = min(self._stale_after, GRACE) if retained else self._stale_after
        self._outage = min(self._stale_after / 2, OUTAGE_SECONDS if retained else math.inf)
        self._watches: dict[int, _Watch] = {}

    def hear(self, partition: Partition, now: float) -> _Watch:
        """Notes that the partition has given messages, or is known to have none."""
        watch = self._watches.get(partition.number)
        if watch is None:
            watch = self._watches[partition.number] = _Watch(now, now)
        elif now - watch.heard > self._outage:
            watch.since = now
        watch.heard = now
        return watch

    def forget(self, number: int) -> None:
        self._watches.pop(number, None)

    def sweep(self, partition: Partition, now: float, go_on: Callable[[], bool]) -> None:
        """Does what is due in a partition that is caught up, while `go_on`, and the rest at later calls."""
        if self._idle:
            return
        watch = self.hear(partition, now)
        rerun_by = now - self._interval
        stale_by = now - self._stale_after if now - watch.since >= self._stale_grace else -math.inf
        settled = now - partition.loaded >= min(self._expire_after, GRACE)
        expire_by = now - self._expire_after if settled else -math.inf
        if not watch.due and not now < watch.sweep_at <= now + GRACE:
            started = perf_counter()
            watch.due = [
                series
                for series in reversed(partition.series.values())
                if (series.seen <= stale_by and not series.stale)
                or series.seen <= expire_by
                or (series.examined <= rerun_by and series.unexamined)
                or series.silence_lapses is not None
            ]
            watch.sweep_at = now + max(self._pause, (perf_counter() - started) / SWEEP_SHARE)
        while watch.due and go_on():
            series = watch.due.pop()
            if series.fault or partition.series.get(series.name) is not series:
                continue
            if (
                series.seen <= expire_by
                and max([series.silenced_until or now, *(end for _, end in series.planned)]) <= now
            ):
                controls.expire(partition, series, now)
                continue
            if series.examined <= rerun_by and series.unexamined:
                partition.rerun(series, now)
            if series.seen <= stale_by and series.kinds and not (series.stale or series.part_of):
                controls.find_stale(partition, series, now)
            if series.silence_lapses is not None and series.silence_lapses <= now and stale_by > -math.inf:
                controls.lift_silence(partition, series, now)


def reconcile_settings(
    partition: Partition, stored: Mapping[str, Settings], settings_for: Callable[[str], Settings], policy: str
) -> None:
    """Gives restored series the configured settings. Those that would need a reset are kept or reset."""
    differences: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for name, settings in stored.items():
        series, wanted = partition.series[name], settings_for(name)
        if settings == wanted:
            continue
        if difference := structural_difference(settings, wanted):
            differences[difference] += 1
            examples.setdefault(difference, name)
        if difference and policy == "reset":
            controls.reset(partition, series, wanted, partition.loaded)
        else:
            with partition.changing(series):
                series.outdated = difference
            partition.configure(series, wanted, partition.loaded)
    outcome = (
        "they are reset and warm up again"
        if policy == "reset"
        else "they keep the stored settings until a reset control, or --changed-settings reset"
    )
    for difference, count in differences.items():
        log.warning(
            "%d series, such as %r, were stored with %s: %s", count, examples[difference], difference, outcome
        )
