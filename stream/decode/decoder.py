"""Turns a message into observations and controls."""

from __future__ import annotations

from copy import copy
from typing import Any

from msgspec import UNSET

from stream.decode import debezium, line_protocol, telegraf
from stream.decode.controls import as_control, read_controls
from stream.decode.metrics import metric_parts
from stream.decode.names import KEY_ERRORS, series_name
from stream.decode.options import CONTROL_FIELD, Layout, Limits
from stream.decode.readings import (
    LARGEST_EXACT,
    SOLE_CHANNEL,
    Batch,
    Part,
    Refusal,
    Sample,
    as_readings,
)
from stream.decode.runs import Row, Runs
from stream.decode.syntax import flatten, parse, parse_strictly
from stream.decode.times import LATEST_MILLISECOND, UNIT_BOUNDARY, pop_times, sent_time, time_or
from stream.decode.uniform import PlainReader, read_table

OPEN_BRACKET = ord("[")
NUMBERS = (int, float)
# As whole numbers, which the usual time compares with most quickly.
SECONDS_END, MILLISECONDS_END = int(UNIT_BOUNDARY), int(1e3 * UNIT_BOUNDARY)


class Decoder:
    """Reads the contract's messages under one layout. No message affects how another is read."""

    def __init__(self, layout: Layout, limits: Limits) -> None:
        self._layout, self._limits = layout, limits
        self._max_bytes = limits.max_message_bytes
        self._columns = layout.columns
        self._branches = None if layout.columns is None else _branches(layout)
        self._series_field, self._time_field = layout.series_field, layout.time_field
        self._guesses_time = layout.time_field == Layout.time_field
        self._json = layout.format == "json"
        self._plain = PlainReader(layout) if self._json and PlainReader.suits(layout) else None
        self._avro = None
        if layout.format == "avro":
            from stream.decode.avro import AvroReader

            self._avro = AvroReader(layout, limits)

    def decode(self, value: bytes | None, key: bytes | None, timestamp: int | None) -> Sample | list[Part]:
        """One sample, or the message's parts in order for each series.

        Raises:
            Refusal: The message cannot be read.
            RegistryUnavailableError: It cannot be read yet.
        """
        if not value:
            if value is None and debezium.is_row_key(key):
                return []
            raise Refusal("empty", "the message is empty")
        if len(value) > self._max_bytes:
            raise too_large(self._limits)
        name = key.decode("utf-8", KEY_ERRORS) if key else None
        sent = sent_time(timestamp)
        if not self._json:
            return self._other_format(value, key, name, sent)
        if value[0] == OPEN_BRACKET:
            return self._array(value, name, sent)
        try:
            item = parse_strictly(value)
        except (ValueError, RecursionError):
            item = None
        if type(item) is dict and ("op" in item or "schema" in item) and (event := debezium.change_in(item)):
            return self._change(event, name, sent)
        return self._sample(item, name, sent) or self._parts(parse(value, self._limits), name, sent)

    def decode_alike(self, messages: Batch) -> list[Sample] | None:
        """What `decode` gives for each message, much sooner, if all are plain samples; otherwise None."""
        return None if self._plain is None else self._plain.batch(messages, self._max_bytes)

    def decode_body(self, body: bytes, key: bytes | None) -> list[Part]:
        """The parts of a request's body, which is one JSON value or JSON Lines."""
        try:
            return as_parts(self.decode(body, key, None))
        except Refusal as refusal:
            if refusal.reason != "not_json" or not _starts_with_a_value(body, self._limits):
                raise
        parts: list[Part] = []
        for number, line in enumerate(body.split(b"\n"), 1):
            try:
                parts += as_parts(self.decode(line, key, None)) if line.strip() else []
            except Refusal as refusal:
                raise Refusal(refusal.reason, f"line {number}: {refusal}") from None
        return parts

    def _other_format(
        self, value: bytes, key: bytes | None, name: str | None, sent: float | None
    ) -> Sample | list[Part]:
        """Controls are JSON whatever the format of the observations."""
        if controls := read_controls(value, name, self._limits):
            return controls
        if self._avro is not None:
            item, name = self._avro.value(value), self._avro.key(key) or name
            if event := debezium.change_in(item):
                return self._change(event, name, sent)
            return self._sample(copy(item), name, sent) or self._parts(item, name, sent)
        if self._layout.format == "influx":
            metrics = line_protocol.read_message(value)
        else:
            metrics = telegraf.read_metrics(parse(value, self._limits))
        return metric_parts(metrics, self._columns, self._limits, sent)

    def _change(self, event: dict[str, Any], name: str | None, sent: float | None) -> list[Part]:
        """The key is the row's own, so a series field that has been named comes before it."""
        named = self._series_field != Layout.series_field
        made = event["source"].get("ts_ms")
        time = made / 1e3 if type(made) is int and 0 <= made <= LATEST_MILLISECOND else sent
        return self._parts(debezium.observations(event, self._layout), None if named else name, time)

    def _sample(self, item: Any, name: str | None, sent: float | None) -> Sample | None:
        """A single flat observation, read with as few calls as can be; None for anything else."""
        if item is None or type(item) is list:
            return None
        row = item if type(item) is dict and not self._branches else self._row(item)
        if CONTROL_FIELD in row:
            return None
        given, time = row.pop(self._series_field, None), row.pop(self._time_field, UNSET)
        if time is UNSET and self._guesses_time:
            time = pop_times(row, self._columns or ())
        if self._columns is not None or not row:
            row = self._channels(row)
        content: Any = row.get(SOLE_CHANNEL) if len(row) == 1 else None
        if type(content) is int and abs(content) < LARGEST_EXACT:
            content = float(content)
        if type(content) is not float:
            content = row
            if self._columns is None and dict in map(type, row.values()):
                return None
        if type(time) in NUMBERS and 0 <= time < MILLISECONDS_END:
            time = time / 1e3 if time >= SECONDS_END else float(time)
        else:
            time = time_or(time, sent)
        return name or series_name(given), time, content

    def _array(self, value: bytes, name: str | None, sent: float | None) -> list[Part]:
        if self._plain is None or (readings := self._plain.array(value, name, sent)) is None:
            items = parse(value, self._limits)
            readings = None if self._branches else read_table(items, self._layout, name, sent)
            if readings is None:
                return self._parts(items, name, sent)
        return [readings]

    def _parts(self, parsed: Any, name: str | None, sent: float | None) -> list[Part]:
        runs = Runs()
        for item in parsed if type(parsed) is list else (parsed,):
            row = self._row(item)
            given, time = row.pop(self._series_field, None), row.pop(self._time_field, UNSET)
            if time is UNSET and self._guesses_time:
                time = pop_times(row, self._columns or ())
            series = name or series_name(given)
            if CONTROL_FIELD in row and (control := as_control(series, row, self._columns)):
                runs.add_control(control)
            else:
                runs.add(series, time, self._channels(row))
        return runs.parts(self._limits, sent)

    def _row(self, item: Any) -> Row:
        if type(item) is dict:
            return flatten(item, self._layout, self._limits, self._branches) if self._nested(item) else item
        if type(item) is list:
            raise Refusal("bad_shape", "an observation must be a value or an object, not an array")
        if self._columns is not None and len(self._columns) == 1:
            return {self._columns[0]: item}
        return {SOLE_CHANNEL: item}

    def _nested(self, row: Row) -> bool:
        return dict in map(type, row.values()) if self._branches is None else bool(self._branches)

    def _channels(self, row: Row) -> Row:
        if self._columns is not None:
            row = {column: row[column] for column in self._columns if column in row}
        if not row:
            wanted = "no channel" if self._columns is None else f"none of {', '.join(self._columns)}"
            raise Refusal("no_channels", f"an observation has {wanted}")
        return row


def as_parts(decoded: Sample | list[Part]) -> list[Part]:
    if isinstance(decoded, tuple):
        return [as_readings(decoded)]
    return decoded


def too_large(limits: Limits) -> Refusal:
    return Refusal(
        "too_large", f"the message is larger than --max-message-bytes, {limits.max_message_bytes:,}"
    )


def _starts_with_a_value(body: bytes, limits: Limits) -> bool:
    """Whether the first line is JSON by itself, which that of one indented value is not."""
    try:
        parse(body.lstrip().partition(b"\n")[0], limits)
    except Refusal:
        return False
    return True


def _branches(layout: Layout) -> set[str]:
    """Every path that leads to a field of the layout."""
    paths = [layout.series_field, layout.time_field, *(layout.columns or ())]
    return {path[:at] for path in paths for at, letter in enumerate(path) if letter == "."}
