"""Debezium's change events: each row that is inserted or updated is an observation."""

from __future__ import annotations

from typing import Any

from stream.decode.options import Layout

WRITES = ("c", "r", "u")  # create, read in a snapshot, and update
WRAPPER = "payload"  # around the event, where Kafka Connect's JSON carries its schema


def change_in(item: Any) -> dict[str, Any] | None:
    """The change event that a message is, if it is one."""
    if type(item) is not dict:
        return None
    event = item[WRAPPER] if WRAPPER in item and "schema" in item else item
    fits = type(event) is dict and "op" in event and "after" in event and type(event.get("source")) is dict
    return event if fits else None


def observations(event: dict[str, Any], layout: Layout) -> list[dict[str, Any]]:
    """The row as it is now. A deletion has none. Paths may name its columns, or start from the message."""
    if event["op"] not in WRITES or type(row := event["after"]) is not dict:
        return []
    event = {name: part for name, part in event.items() if name != "before"}
    for path in (layout.series_field, layout.time_field, *(layout.columns or ())):
        if path.startswith((f"{WRAPPER}.", "after.")):
            return [{WRAPPER: event} if path.startswith(WRAPPER) else event]
    return [row]


def is_row_key(key: bytes | None) -> bool:
    """Whether a key is a record, in Avro or in JSON, as that of the tombstone after a deletion is."""
    return key is not None and key.startswith((b"\0\0", b'{"'))
