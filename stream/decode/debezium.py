"""Debezium's change events: each row that is inserted or updated is an observation."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from msgspec import UNSET

from stream.decode.options import Layout, Limits
from stream.decode.readings import Refusal
from stream.decode.syntax import parse
from stream.decode.times import UNIT_BOUNDARY

WRITES = ("c", "r", "u")  # create, read in a snapshot, and update
WHOLE = ("$numberLong", "$numberInt")
WRAPPER = "payload"  # around the event, where Kafka Connect's JSON carries its schema


def change_in(item: Any) -> dict[str, Any] | None:
    """The change event that a message is, if it is one."""
    if type(item) is not dict:
        return None
    event = item[WRAPPER] if WRAPPER in item and "schema" in item else item
    fits = type(event) is dict and "op" in event and "after" in event and type(event.get("source")) is dict
    return event if fits else None


def made_at(event: dict[str, Any]) -> object:
    """When the database made the change, as a time field would give it."""
    made = event["source"].get("ts_ms")
    return made / 1e3 if type(made) is int and 0 <= made < 1e3 * UNIT_BOUNDARY else UNSET


def observations(event: dict[str, Any], layout: Layout, limits: Limits) -> list[dict[str, Any]]:
    """The row as it is now. A deletion has none. Paths may name its columns, or start from the message."""
    if event["op"] not in WRITES:
        return []
    if type(row := event["after"]) is str:  # a MongoDB document
        row = _plain(parse(row.encode(errors="replace"), limits), limits.max_nesting)
    if type(row) is not dict:
        why = "for MongoDB, set the connector's capture.mode to change_streams_update_full"
        raise Refusal("bad_shape", f"the change event has no row under 'after'; {why}")
    event = event | {"after": row}
    event = {name: part for name, part in event.items() if name != "before"}
    for path in (layout.series_path, layout.time_field, *(layout.columns or ())):
        if path.startswith((f"{WRAPPER}.", "after.")):
            return [{WRAPPER: event} if path.startswith(WRAPPER) else event]
    return [row]


def _plain(value: Any, depth: int) -> Any:
    """MongoDB's Extended JSON as plain JSON: {"$numberLong": "7"} is 7, and a date is its milliseconds."""
    if type(value) is not dict or not depth:
        return value
    if len(value) == 1 and (kind := next(iter(value))).startswith("$"):
        inner = _plain(value[kind], depth - 1)
        with suppress(ValueError, TypeError):
            return inner if not kind.startswith("$number") else int(inner) if kind in WHOLE else float(inner)
    return {name: _plain(part, depth - 1) for name, part in value.items()}
