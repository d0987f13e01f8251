"""Metrics as Telegraf and InfluxDB have them: a measurement, tags, fields and a time."""

from __future__ import annotations

from stream.decode.options import Limits
from stream.decode.readings import Parts, Refusal, Sample
from stream.decode.runs import Row, Runs
from stream.decode.times import time_or

Metric = tuple[str, object, Row]  # the series, the time as written or UNSET, and the fields


def metric_parts(
    found: list[Metric | Refusal], columns: tuple[str, ...] | None, limits: Limits, sent: float | None
) -> Sample | Parts:
    """A batch mixes measurements, so a metric with none of `columns` is passed over if another has one."""
    metrics = [one for one in found if isinstance(one, tuple)]
    refusals = [one for one in found if isinstance(one, Refusal)] if len(metrics) < len(found) else []
    if metrics and columns is not None:
        chosen = ((s, t, {name: row[name] for name in columns if name in row}) for s, t, row in metrics)
        if not (metrics := [metric for metric in chosen if metric[2]]):
            raise Refusal("no_channels", f"no metric has any of the fields {', '.join(columns)}")
    if len(metrics) == 1 and not refusals:
        series, time, row = metrics[0]
        return series, time_or(time, sent), row
    runs = Runs()
    for metric in metrics:
        runs.add(*metric)
    return [*runs.parts(limits, sent, apart=True), *refusals]
