"""The service's Prometheus metrics. Counters move once a commit, and series are read once a scrape."""

from __future__ import annotations

from collections import Counter as Tally
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, version

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    Info,
    ProcessCollector,
    disable_created_metrics,
)

from clubchapo import ChangePoint, Incident, RegimeEvent
from stream.decode.readings import REASONS
from stream.monitoring.fleet import PREFIX, BySeries, Fleet
from stream.monitoring.reports import Reports
from stream.processing.notices import Silence, Stale
from stream.processing.output import Output
from stream.processing.processor import Processor

TYPES = {
    ChangePoint: "change_point",
    Incident: "incident",
    RegimeEvent: "regime",
    Silence: "silence",
    Stale: "stale",
}
STATUSES = {ChangePoint: ("provisional", "confirmed", "final", "retracted"), Incident: ("open", "closed")}
RERUN_BUCKETS = (1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 0.01, 0.025, 0.1, 1)
COMMIT_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
DELAY_BUCKETS = (10, 25, 50, 100, 150, 200, 300, 500, 1000, 2500, 10_000)
DELAY_SECONDS_BUCKETS = (1, 10, 30, 60, 300, 900, 3600, 6 * 3600, 86_400, 7 * 86_400)


class Metrics:
    """Counts committed work only, so a transaction that is tried again is not counted twice."""

    def __init__(self, processor: Processor, max_labelled_series: int) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        self._reports = Reports()
        self._observations = self._counter("observations", "Observations accepted.")
        self._copies = self._counter("observations_copied", "Observations that were exact copies.")
        self._late = self._counter("observations_late", "Observations that came late.")
        self._woken = self._counter("series_woken", "Times that a sleeping series was woken.")
        self._rejects = self._counter("rejects", "Messages refused.", "reason")
        self._events = self._counter("events", "Events published.", "type", "status")
        self._expired = self._counter("series_expired", "Idle series forgotten.")
        self._written = self._counter("state_written_bytes", "Bytes of state records stored.")
        self.commit_failures = self._counter("commit_failures", "Commits that failed.")
        self._rerun = self._histogram("rerun_duration_seconds", "Time to rerun a series.", RERUN_BUCKETS)
        self._commit = self._histogram("commit_duration_seconds", "Time to store a commit.", COMMIT_BUCKETS)
        self._delay = self._histogram(
            "detection_delay_observations", "Observations from a change to its confirmation.", DELAY_BUCKETS
        )
        self._delay_seconds = self._histogram(
            "detection_delay_seconds",
            "Time from a change to its confirmation, by the observations' own times.",
            DELAY_SECONDS_BUCKETS,
        )
        self._restored = Gauge(
            f"{PREFIX}restore_progress_ratio", "How much of the state is restored.", registry=registry
        )
        self._fleet = Fleet(processor, max_labelled_series)
        registry.register(self._fleet)
        self.by_series = CollectorRegistry()
        self.by_series.register(BySeries(processor, max_labelled_series))
        ProcessCollector(registry=registry)
        Info(f"{PREFIX}build", "The running release.", registry=registry).info({"version": _version()})
        for reason in REASONS:
            self._rejects.labels(reason)
        for kind, name in TYPES.items():
            for standing in STATUSES.get(kind, ["confirmed"]):
                self._events.labels(name, standing)

    def committed(self, output: Output, seconds: float | None) -> None:
        """Counts and logs what a commit stored. `seconds` is None if the work left nothing to store."""
        if seconds is not None:
            self._commit.observe(seconds)
        self._observations.inc(output.observations)
        self._copies.inc(output.copies)
        self._late.inc(output.late)
        self._woken.inc(output.woken)
        self._expired.inc(output.expired)
        self._written.inc(sum(len(record.value or b"") for record in output.records))
        for reason, count in Tally(reject.reason for reject in output.rejects).items():
            self._rejects.labels(reason).inc(count)
        for duration in output.rerun_seconds:
            self._rerun.observe(duration)
        for _, event, _ in output.events:
            standing = event.status if isinstance(event, ChangePoint | Incident) else "confirmed"
            self._events.labels(TYPES[type(event)], standing).inc()
        for change in output.confirmations:
            self._delay.observe(change.detected_index - change.index)
            if change.time is not None and change.detected_time is not None:
                self._delay_seconds.observe(max(0.0, change.detected_time - change.time))
        self._reports.report(output)

    def set_lag(self, lag: Mapping[int, int]) -> None:
        """Sets the messages waiting in each assigned partition; other partitions disappear."""
        self._fleet.lag = dict(lag)

    def set_restore_progress(self, fraction: float) -> None:
        self._restored.set(fraction)

    def _counter(self, name: str, words: str, *labels: str) -> Counter:
        return Counter(PREFIX + name, words, labels, registry=self.registry)

    def _histogram(self, name: str, words: str, buckets: tuple[float, ...]) -> Histogram:
        return Histogram(PREFIX + name, words, buckets=buckets, registry=self.registry)


def _version() -> str:
    try:
        return version("clubchapo")
    except PackageNotFoundError:
        return "unknown"
