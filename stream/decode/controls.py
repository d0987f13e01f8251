"""Reads and writes controls, which are JSON whatever the format of the observations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast, get_args

import msgspec

from clubchapo import LATEST, InputError, check_answer, format_time
from stream.decode.names import pop_series
from stream.decode.options import CONTROL_FIELD, Layout, Limits
from stream.decode.readings import Command, Control, Parts, Refusal, excerpt
from stream.decode.syntax import parse
from stream.decode.times import time_or

QUOTED_FIELD = f'"{CONTROL_FIELD}"'.encode()
ARGUMENTS = {
    "silence": ("until", "for", "history", "from"),
    "answer": ("incident", "known", "name", "expected"),
    "accept": ("incidents",),
}
LONGEST_NUMBER = 18  # digits of an id


def as_control(series: str, row: dict[str, Any], columns: tuple[str, ...] | None) -> Control | None:
    """The control of a row that has no series or time left in it, or None if its `control` field is data."""
    command = row.get(CONTROL_FIELD)
    if type(command) is not str:
        return None
    others = row.keys() - {CONTROL_FIELD, *ARGUMENTS.get(command, ())}
    if columns and (CONTROL_FIELD in columns or not others.isdisjoint(columns)):
        return None
    control = new_control(series, command, row)
    if columns is None and others:
        raise Refusal("bad_control", "a control cannot hold channels too; send them apart")
    return control


def new_control(series: str, command: str, fields: Mapping[str, Any]) -> Control:
    """A control with those of the fields that are its arguments.

    Raises:
        Refusal: Naming what is wrong.
    """
    if command not in get_args(Command):
        known = ", ".join(get_args(Command))
        raise Refusal("bad_control", f"control must be one of {known}, not {excerpt(command)}")
    if command == "silence":
        return _silence(series, fields)
    if command == "accept" and (listed := fields.get("incidents")) is not None:
        if type(listed) is not list or None in listed:
            raise Refusal("bad_control", "an accept's 'incidents' must be a list of ids")
        return Control(series, "accept", incidents=tuple(_id("incidents", one, series) for one in listed))
    if command != "answer":
        return Control(series, cast(Command, command))
    incident, number, name, expected = (fields.get(field) for field in ARGUMENTS["answer"])
    try:
        check_answer(incident, name, expected, number)
    except InputError as error:
        raise Refusal("bad_control", str(error)) from None
    incident = None if incident is None else _id("incident", incident, series)
    number = None if number is None else _id("known", number)
    return Control(series, "answer", None, incident, number, name, expected)


def _silence(series: str, fields: Mapping[str, Any]) -> Control:
    until, seconds, history, since = (fields.get(field) for field in ARGUMENTS["silence"])
    start = time_or(since, None)
    if start is not None and (history or (until is not None and (time_or(until, None) or 0) <= start)):
        raise Refusal(
            "bad_control", "a silence's 'from' must be before its 'until', and does not go with 'history'"
        )
    if history not in (None, True, False) or (history and until is None):
        raise Refusal("bad_control", "a silence's 'history' must be true or false, and needs a time")
    if seconds is not None:
        if until is not None or type(seconds) not in (int, float) or not 0 < seconds <= LATEST:
            raise Refusal("bad_control", "a silence's 'for' must be seconds above 0, in place of 'until'")
        if start is not None:
            return Control(series, "silence", min(start + seconds, LATEST), start=start)
        return Control(series, "silence", seconds=seconds)
    if "until" not in fields:
        raise Refusal("bad_control", "a silence needs 'until': the time when it ends, or null to lift it")
    return Control(series, "silence", time_or(until, None), history=bool(history), start=start)


def _id(field: str, given: object, series: str | None = None) -> int:
    digits = str(given) if type(given) in (int, str) else ""
    digits = digits if series is None else digits.removeprefix(f"{series}:")
    if not (digits.isascii() and digits.isdigit() and len(digits) <= LONGEST_NUMBER):
        raise Refusal("bad_control", f"{field!r} must be one of this series' ids, not {excerpt(str(given))}")
    return int(digits)


def read_controls(raw: bytes, name: str | None, layout: Layout, limits: Limits) -> Parts | None:
    """The controls of a message that is nothing else, or None."""
    if raw[:1] not in b"{[ \t\r\n" or QUOTED_FIELD not in raw or raw.lstrip()[:1] not in b"{[":
        return None
    parsed = parse(raw, limits)
    controls: Parts = []
    for row in parsed if type(parsed) is list else [parsed]:
        if type(row) is not dict or type(row.get(CONTROL_FIELD)) is not str:
            return None
        row.pop(Layout.time_field, None)
        controls += filter(None, [as_control(pop_series(row, name, layout), row, None)])
    return controls


def control_fields(control: Control) -> dict[str, object]:
    fields: dict[str, object] = {CONTROL_FIELD: control.command}
    if control.seconds is not None:
        return fields | {"for": control.seconds}
    if control.command == "silence":
        fields |= {"history": True} if control.history else {}
        fields |= {} if control.start is None else {"from": format_time(control.start)}
        return fields | {"until": None if control.until is None else format_time(control.until)}
    given = {field: getattr(control, field) for field in ARGUMENTS.get(control.command, ())}
    return fields | {field: value for field, value in given.items() if value is not None}


def control_message(control: Control) -> tuple[bytes, bytes]:
    """The Kafka key and value that the decoder reads back as this control."""
    return control.series.encode(), msgspec.json.encode(control_fields(control))
