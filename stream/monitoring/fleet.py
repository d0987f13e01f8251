"""The metrics that are read from the series at each scrape. The work does not grow with their number."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from stream.processing.processor import Processor
from stream.processing.roster import Census
from stream.processing.series import Series
from stream.processing.views import status

PREFIX = "clubchapo_"
# Series are restored asleep. With this few, a scrape wakes them, so that a restart leaves no gap in a graph.
FEW_SERIES = 100

COUNTS = {
    "tracked": "Series that this instance tracks.",
    "warming": "Series with no regime yet.",
    "abnormal": "Series in an abnormal regime.",
    "blind": "Series whose observations have no channel that can be watched.",
    "stale": "Series that have stopped sending.",
    "silenced": "Series whose calls are held back.",
    "abnormal_silenced": "Series that are both abnormal and silenced.",
    "asleep": "Series kept in their stored form.",
    "waiting": "Series with observations that have not been examined yet.",
    "quarantined": "Series stopped by unusable state.",
    "split": "Parts of series that arrive on more than one partition.",
    "outdated": "Series that keep settings other than the configured ones.",
}
PER_SERIES = {
    "is_abnormal": "1 while the series' present regime is labelled abnormal.",
    "is_blind": "1 while none of the series' channels can be watched.",
    "is_stale": "1 while the series has stopped sending.",
    "is_silenced": "1 while the series' calls are held back.",
    "silenced_until_timestamp_seconds": "When the series' silence ends, by its observations' times.",
    "last_observation_timestamp_seconds": "When the series' latest observation arrived.",
    "regime": "The number of the series' present regime; absent during warm-up.",
    "score": "The latest evidence for a new change.",
    "last_change_timestamp_seconds": "The time of the series' latest confirmed change.",
}


class Fleet(Collector):
    """`cap` is how many series get metrics of their own, the most urgent first."""

    def __init__(self, processor: Processor, cap: int) -> None:
        self._processor, self._cap = processor, cap
        self.lag: dict[int, int] = {}

    def collect(self) -> Iterator[GaugeMetricFamily]:
        census = self._processor.census()
        yield from self._totals(census)
        yield from self._per_series(wake=census.tracked <= FEW_SERIES)
        memory = self._processor.memory
        places = {"memory": memory.held, "disk": memory.spilled}
        yield _labelled("asleep_bytes", "The size of the sleeping series.", "place", places)
        lag = {str(partition): count for partition, count in sorted(self.lag.items())}
        yield _labelled("consumer_lag_messages", "Messages waiting in an input partition.", "partition", lag)

    def _totals(self, census: Census) -> Iterator[GaugeMetricFamily]:
        processor = self._processor
        for name, words, value in [
            *((f"series_{name}", words, getattr(census, name)) for name, words in COUNTS.items()),
            ("series_unlabelled", "Series past the cap on labels.", max(0, census.tracked - self._cap)),
            ("memory_limit_bytes", "The memory that the process stays within.", processor.memory.limit),
            (
                "last_observation_timestamp_seconds",
                "The latest arrival; 0 before any.",
                processor.last_arrival,
            ),
        ]:
            yield GaugeMetricFamily(PREFIX + name, words, value)

    def _per_series(self, wake: bool) -> Iterator[GaugeMetricFamily]:
        rows = {one.name: self._row(one, wake) for one in self._processor.select(limit=self._cap).series}
        for metric, words in PER_SERIES.items():
            values = {name: value for name, row in rows.items() if (value := row.get(metric)) is not None}
            yield _labelled(f"series_{metric}", words, "series", values)

    def _row(self, series: Series, wake: bool) -> dict[str, float | None]:
        row: dict[str, float | None] = {}
        with self._processor.lock:
            if wake or not series.asleep:
                present = status(self._processor, series)
                row = {"regime": present.regime, "score": present.score}
                row["last_change_timestamp_seconds"] = present.last_change_time
            return row | {
                "is_abnormal": series.state == "abnormal",
                "is_blind": series.state == "blind",
                "is_stale": series.stale,
                "is_silenced": series.silenced_until is not None,
                "silenced_until_timestamp_seconds": series.silenced_until,
                "last_observation_timestamp_seconds": series.seen,
            }


def _labelled(name: str, words: str, label: str, values: Mapping[str, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(PREFIX + name, words, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
