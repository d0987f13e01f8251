"""The JSON of Prometheus, InfluxDB 1, Telegraf and Home Assistant, as metrics."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from clubchapo import InputError
from stream.common.labels import prometheus_name, series_key
from stream.decode import telegraf
from stream.decode.metrics import Metric
from stream.decode.readings import Refusal
from stream.files import home_assistant
from stream.files.blocks import quoted

# Gives the metrics of one JSON value. Any error in `MISSHAPEN` says that the value is not what it should be.
Shape = Callable[[Any], Iterator[Metric]]
MISSHAPEN = (ValueError, TypeError, LookupError, AttributeError, RecursionError)


def shape_of(value: Any) -> Shape | None:
    """How to read a file that starts with this value, if a known program wrote it."""
    while type(value) is list and value:
        value = next(filter(None, value), None)
    if type(value) is not dict:
        return None
    keys = value.keys()
    if telegraf.is_telegraf(value):
        return _telegraf
    if home_assistant.is_history(keys):
        return history
    if type(inner := value.get("data")) is dict and "status" in keys:
        keys = inner.keys()
    if {"resultType", "result"} <= keys or {"status", "errorType"} <= keys:
        return prometheus
    if type(value.get("metric")) is dict and type(value.get("values")) is list:
        return prometheus
    first = next(iter(results), None) if type(results := value.get("results")) is list else None
    return _influx if type(first) is dict and first.keys() & {"statement_id", "series"} else None


def prometheus(reply: Any) -> Iterator[Metric]:
    """A range query's reply, its `data`, or the series in that, as promtool prints them."""
    if type(reply) is list:
        for part in reply:
            yield from prometheus(part)
    elif "metric" in reply:
        name = prometheus_name(reply["metric"])
        if "values" not in reply:
            raise InputError(f"{quoted(name)} is a native histogram; query histogram_quantile() of it")
        # VictoriaMetrics exports the times apart.
        apart = "timestamps" in reply
        for time, value in (
            zip(reply["timestamps"], reply["values"], strict=True) if apart else reply["values"]
        ):
            yield name, time, {"value": None if value is None else float(value)}
    elif reply.get("status") == "error":
        raise InputError(f"it is an error from Prometheus: {str(reply.get('error'))[:300]}")
    elif (data := reply.get("data", reply))["resultType"] != "matrix":
        raise InputError("it is the reply to an instant query, with one value a series; use query_range")
    else:
        yield from prometheus(data["result"] or [])


def _telegraf(value: Any) -> Iterator[Metric]:
    for metric in telegraf.read_metrics(value):
        if isinstance(metric, Refusal):
            raise metric
        yield metric


def _influx(reply: Any) -> Iterator[Metric]:
    for result in reply["results"]:
        if "error" in result:
            raise InputError(f"it is an error from InfluxDB: {str(result['error'])[:300]}")
        for series in result.get("series", ()):
            name = series_key(series.get("name", ""), series.get("tags", {}).items())
            for values in series.get("values", ()):
                row = dict(zip(series["columns"], values, strict=True))
                yield name, row.pop("time"), row


def history(states: Any) -> Iterator[Metric]:
    """In a list of one entity's states, only the first may name it."""
    entity = None
    for state in states if type(states) is list else [states]:
        if type(state) is list:
            yield from history(state)
        else:
            entity = state.get("entity_id") or entity or state["entity_id"]
            yield (
                entity,
                state.get("last_changed") or state["last_updated"],
                {home_assistant.STATE: state["state"]},
            )
