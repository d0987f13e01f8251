"""Reads and writes controls, which are JSON whatever the format of the observations."""

from __future__ import annotations

from typing import Any, cast, get_args

import msgspec

from clubchapo import format_time
from stream.decode.names import series_name
from stream.decode.options import CONTROL_FIELD, UNTIL_FIELD, Layout, Limits
from stream.decode.readings import Command, Control, Part, Refusal, excerpt
from stream.decode.syntax import parse
from stream.decode.times import time_or

QUOTED_FIELD = f'"{CONTROL_FIELD}"'.encode()


def as_control(series: str, row: dict[str, Any], columns: tuple[str, ...] | None) -> Control | None:
    """The control of a row that has no series or time left in it, or None if its `control` field is data."""
    command = row.get(CONTROL_FIELD)
    timed = command == "silence"
    beside = [column for column in columns or () if column in row and not (timed and column == UNTIL_FIELD)]
    if type(command) is not str or beside:
        return None
    if command not in get_args(Command):
        known = ", ".join(get_args(Command))
        raise Refusal("bad_control", f"control must be one of {known}, not {excerpt(command)}")
    if timed and UNTIL_FIELD not in row:
        raise Refusal("bad_control", "a silence needs 'until': the time when it ends, or null to lift it")
    if columns is None and len(row) > 1 + timed:
        raise Refusal("bad_control", "a control cannot hold channels too; send them apart")
    return Control(series, cast(Command, command), time_or(row[UNTIL_FIELD], None) if timed else None)


def read_controls(raw: bytes, name: str | None, limits: Limits) -> list[Part] | None:
    """The controls of a message that is nothing else, or None."""
    if raw[:1] not in b"{[ \t\r\n" or QUOTED_FIELD not in raw or raw.lstrip()[:1] not in b"{[":
        return None
    parsed = parse(raw, limits)
    controls: list[Part] = []
    for row in parsed if type(parsed) is list else [parsed]:
        if type(row) is not dict or type(row.get(CONTROL_FIELD)) is not str:
            return None
        row.pop(Layout.time_field, None)
        given = row.pop(Layout.series_field, None)
        controls += filter(None, [as_control(name or series_name(given), row, None)])
    return controls


def control_fields(control: Control) -> dict[str, str | None]:
    fields: dict[str, str | None] = {CONTROL_FIELD: control.command}
    if control.command == "silence":
        fields[UNTIL_FIELD] = None if control.until is None else format_time(control.until)
    return fields


def control_message(control: Control) -> tuple[bytes, bytes]:
    """The Kafka key and value that the decoder reads back as this control."""
    return control.series.encode(), msgspec.json.encode(control_fields(control))
