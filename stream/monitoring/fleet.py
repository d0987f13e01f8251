"""The metrics that are read from the series at each scrape. The work does not grow with their number."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from urllib.parse import quote

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from stream.processing.processor import Processor
from stream.processing.series import Series
from stream.processing.series_index import Census
from stream.processing.views import status

PREFIX = "clubchapo_"
# Series are restored asleep. With this few, a scrape wakes them, so that a restart leaves no gap in a graph.
FEW_SERIES = 100

COUNTS = {
    "tracked": "Series that this instance tracks.",
    "warming": "Series with no regime yet.",
    "abnormal": "Series in an abnormal regime.",
    "critical": "Abnormal series with a critical incident open.",
    "blind": "Series whose observations have no channel that can be watched.",
    "stale": "Series that have stopped sending.",
    "silenced": "Series whose alerts are held back.",
    "abnormal_silenced": "Series that are both abnormal and silenced.",
    "critical_silenced": "Series that are both critical and silenced.",
    "asleep": "Series kept in their stored form.",
    "waiting": "Series with observations that have not been examined yet.",
    "quarantined": "Series stopped by unusable state.",
    "split": "Parts of series that an earlier release split off.",
    "outdated": "Series that keep settings other than the configured ones.",
}
PER_SERIES = {
    "is_abnormal": "1 while the series' present regime is labelled abnormal.",
    "is_critical": "1 while one of the series' open incidents is critical.",
    "is_blind": "1 while none of the series' channels can be watched.",
    "is_stale": "1 while the series has stopped sending.",
    "is_silenced": "1 while the series' alerts are held back.",
    "silenced_until_timestamp_seconds": "When the series' silence ends, by its observations' times.",
    "planned_silence_timestamp_seconds": "When the series' next planned silence begins.",
    "last_observation_timestamp_seconds": "When the series' latest observation arrived.",
    "regime": "The number of the series' present regime; absent during warm-up.",
    "score": "How far out the series is now. From 6 up it is past a limit.",
    "last_change_timestamp_seconds": "The time of the series' latest confirmed change.",
}
PER_CHANNEL = {
    "value": "The channel's latest reading, or its rate if it is a counter.",
    "expected_low": "The lower edge of the band that the channel's level is held to.",
    "expected_high": "The upper edge of that band.",
    "limit_low": "The channel's lower hard limit.",
    "limit_high": "Its upper hard limit.",
    "seconds_to_limit": "How long the channel will take to reach the hard limit that it drifts towards.",
}
CHANNELS_A_SERIES = 50  # on average, so that the cap bounds the metrics however wide the series are
RECENT = 200  # observations in which a channel that is seldom sent is looked for

Band = tuple[tuple[str, str], tuple[float, ...]]  # the labels, and a number for each of PER_CHANNEL


class Fleet(Collector):
    """The totals. `cap` is how many series get metrics of their own."""

    def __init__(self, processor: Processor, cap: int) -> None:
        self._processor, self._cap = processor, cap
        self.lag: dict[int, int] = {}

    def collect(self) -> Iterator[GaugeMetricFamily]:
        census = self._processor.census()
        yield from self._totals(census)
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
            (
                "config_last_reload_successful",
                "0 if the configuration had a mistake at the last SIGHUP.",
                not processor.options.reloads.failed,
            ),
            ("memory_limit_bytes", "The memory that the process stays within.", processor.memory.limit),
            (
                "last_observation_timestamp_seconds",
                "The latest arrival; 0 before any.",
                processor.last_arrival,
            ),
        ]:
            yield GaugeMetricFamily(PREFIX + name, words, value)


class BySeries(Collector):
    """The metrics that show series' names and values. `cap` is how many get them, the most urgent first."""

    def __init__(self, processor: Processor, cap: int) -> None:
        self._processor, self._cap = processor, cap

    def collect(self) -> Iterator[GaugeMetricFamily]:
        wake = self._processor.census().tracked <= FEW_SERIES
        chosen, rows, bands = self._processor.select(limit=self._cap).series, {}, list[Band]()
        for series in chosen:
            with self._processor.lock:
                rows[series.name] = self._row(series, wake)
                if not (series.asleep or series.fault):
                    bands += islice(_bands(series), CHANNELS_A_SERIES * self._cap - len(bands))
        for metric, words in PER_SERIES.items():
            values = {name: value for name, row in rows.items() if (value := row.get(metric)) is not None}
            yield _labelled(f"series_{metric}", words, "series", values)
        yield _info("series", rows)
        yield _info("channel", dict.fromkeys(channel for (_, channel), _ in bands))
        for at, (metric, words) in enumerate(PER_CHANNEL.items()):
            family = GaugeMetricFamily(f"{PREFIX}channel_{metric}", words, labels=["series", "channel"])
            for labels, numbers in bands:
                if math.isfinite(numbers[at]):
                    family.add_metric(labels, numbers[at])
            yield family

    def _row(self, series: Series, wake: bool) -> dict[str, float | None]:
        row: dict[str, float | None] = {}
        if wake or not series.asleep:
            present = status(self._processor, series)
            row = {"regime": present.regime, "score": present.score}
            row["last_change_timestamp_seconds"] = present.last_change_time
        return row | {
            "is_abnormal": series.state == "abnormal",
            "is_critical": series.severity == "critical",
            "is_blind": series.state == "blind",
            "is_stale": series.stale,
            "is_silenced": series.silenced_until is not None,
            "silenced_until_timestamp_seconds": series.silenced_until,
            "planned_silence_timestamp_seconds": series.planned[0][0] if series.planned else None,
            "last_observation_timestamp_seconds": series.seen,
        }


def _bands(series: Series) -> Iterator[Band]:
    """Each numeric channel's latest reading, if it has one, and its band now."""
    tracker = series.tracker
    past, limits = tracker.history(RECENT), dict(tracker.settings.limits)
    causes = [cause for incident in tracker.incidents() if incident.end is None for cause in incident.cause]
    forecasts = {cause.channel: cause.seconds_to_limit for cause in causes}
    for at, channel in enumerate(past.channels if len(past.index) else ()):
        if channel not in past.categories:
            value = next((value for value in past.values[::-1, at] if value == value), math.nan)
            told = *limits.get(channel, limits.get("*", (None, None))), forecasts.get(channel)
            numbers = (
                value,
                past.low[-1, at],
                past.high[-1, at],
                *(math.nan if one is None else one for one in told),
            )
            yield (series.name, channel), numbers


def _info(label: str, names: Iterable[str]) -> GaugeMetricFamily:
    """Grafana cannot escape every name for PromQL, but it can percent-encode any."""
    words = f"Each {label} name, with its percent-encoded form as the key to select it by."
    family = GaugeMetricFamily(f"{PREFIX}{label}_info", words, labels=[label, "key"])
    for name in names:
        family.add_metric([name, quote(name, safe="")], 1)
    return family


def _labelled(name: str, words: str, label: str, values: Mapping[str, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(PREFIX + name, words, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
