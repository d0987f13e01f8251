"""Telegraf's JSON: one metric, a batch under `metrics`, or an array of metrics."""

from __future__ import annotations

from typing import Any

from msgspec import UNSET

from stream.common.labels import series_key
from stream.decode.metrics import Metric
from stream.decode.readings import Refusal, excerpt


def is_telegraf(parsed: Any) -> bool:
    first = next(iter(_items(parsed)), None)
    if type(first) is not dict or type(first.get("fields")) is not dict:
        return False
    return "name" in first and first.keys() <= {"name", "tags", "fields", "timestamp"}


def read_metrics(parsed: Any) -> list[Metric | Refusal]:
    return [_metric(item) for item in _items(parsed)]


def _items(parsed: Any) -> list[Any]:
    if type(parsed) is dict and "fields" not in parsed and type(parsed.get("metrics")) is list:
        parsed = parsed["metrics"]
    return parsed if type(parsed) is list else [parsed]


def _metric(item: Any) -> Metric | Refusal:
    if type(item) is not dict or type(fields := item.get("fields")) is not dict:
        return Refusal(
            "bad_shape",
            "a Telegraf metric is an object of name, tags, fields and timestamp; this has no fields",
        )
    name, tags = item.get("name"), item.get("tags") or {}
    if type(name) is not str or not name:
        return Refusal("bad_series", f"a Telegraf metric's name must be text, not {excerpt(name)}")
    if type(tags) is not dict or not set(map(type, tags.values())).isdisjoint((dict, list)):
        return Refusal("bad_series", f"the tags of {excerpt(name)} must be an object of plain values")
    if not fields:
        return Refusal("no_channels", f"the metric {excerpt(name)} has no field")
    pairs = ((key, "" if value is None else str(value)) for key, value in tags.items())
    return series_key(name, pairs), item.get("timestamp", UNSET), fields
