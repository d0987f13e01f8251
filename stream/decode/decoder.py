"""Turns a message into observations and controls."""

from __future__ import annotations

import io
from typing import Any

from msgspec import UNSET

from stream.decode import debezium, line_protocol, telegraf
from stream.decode.controls import as_control, read_controls
from stream.decode.metrics import metric_parts
from stream.decode.names import KEY_ERRORS, pop_series
from stream.decode.options import CONTROL_FIELD, Layout, Limits
from stream.decode.pivot import pivot
from stream.decode.readings import (
    LARGEST_EXACT,
    SOLE_CHANNEL,
    Messages,
    Parts,
    Refusal,
    Sample,
    as_readings,
)
from stream.decode.runs import Row, Runs
from stream.decode.syntax import flatten, parse, parse_strictly
from stream.decode.times import UNIT_BOUNDARY, pop_times, sent_time, time_or
from stream.decode.uniform import PlainReader, read_table

OPEN_BRACKET = ord("[")
LINES_BYTES = 2**18  # of JSON Lines, which are read together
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
        self._time_field = layout.time_field
        self._guesses_time = layout.time_field == Layout.time_field
        self._json = layout.format == "json"
        self._plain = (
            PlainReader(layout) if self._json and PlainReader.suits(layout) and not layout.pivot else None
        )
        self._avro = None
        if layout.format == "avro":
            from stream.decode.avro import AvroReader

            self._avro = AvroReader(layout, limits)

    def decode(self, value: bytes | None, key: bytes | None, timestamp: float | None) -> Sample | Parts:
        """One sample, or the message's parts in order for each series.

        Raises:
            Refusal: The message cannot be read.
            RegistryUnavailableError: It cannot be read yet.
        """
        decoded = self._decode(value, key, timestamp)
        return decoded if self._layout.pivot is None else pivot(as_parts(decoded), self._layout.pivot)

    def _decode(self, value: bytes | None, key: bytes | None, timestamp: float | None) -> Sample | Parts:
        if value is None:  # a tombstone
            return []
        if not value:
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
        if type(item) is dict and ("op" in item or "schema" in item) and debezium.change_in(item):
            return self._parts(item, name, sent)
        return self._sample(item, name, sent) or self._parts(parse(value, self._limits), name, sent)

    def decode_alike(self, messages: Messages) -> list[Sample] | None:
        """What `decode` gives for each message, much sooner, if all are plain samples; otherwise None."""
        return None if self._plain is None else self._plain.batch(messages, self._max_bytes)

    def decode_body(self, body: bytes, key: bytes | None) -> Parts:
        """The parts of a request's body, which is one message or JSON Lines."""
        try:
            return as_parts(self.decode(body, key, None))
        except Refusal as refusal:
            if refusal.reason != "not_json" or not _starts_with_a_value(body, self._limits):
                raise
        name, parts, lines = key.decode("utf-8", KEY_ERRORS) if key else None, Parts(), io.BytesIO(body)
        first = 1
        while some := lines.readlines(LINES_BYTES):
            try:
                parts += self._lines(some, name)
            except Refusal:
                for number, line in enumerate(some, first):
                    try:
                        parts += self._lines([line], name)
                    except Refusal as refusal:
                        raise Refusal(refusal.reason, f"line {number}: {refusal}") from None
            first += len(some)
        return parts if self._layout.pivot is None else pivot(parts, self._layout.pivot)

    def _lines(self, lines: list[bytes], name: str | None) -> Parts:
        if not self._json:
            return [
                part
                for line in lines
                if line.strip()
                for part in as_parts(self.decode(line, (name or "").encode(), None))
            ]
        try:
            items = list(map(parse_strictly, lines))
        except (ValueError, RecursionError):
            items = [parse(line, self._limits) for line in lines if line.strip()]
        if list in map(type, items):
            items = [item for line in items for item in (line if type(line) is list else [line])]
        return self._items(items, name, None)

    def _other_format(
        self, value: bytes, key: bytes | None, name: str | None, sent: float | None
    ) -> Sample | Parts:
        """Controls are JSON whatever the format of the observations."""
        if controls := read_controls(value, name, self._layout, self._limits):
            return controls
        if self._avro is not None:
            item, name = self._avro.value(value), self._avro.key(key) or name
            if debezium.change_in(item):
                return self._parts(item, name, sent)
            return self._sample(item.copy() if type(item) is dict else item, name, sent) or self._parts(
                item, name, sent
            )
        if self._layout.format == "influx":
            metrics = line_protocol.read_message(value)
        else:
            metrics = telegraf.read_metrics(parse(value, self._limits))
        return metric_parts(metrics, self._columns, self._limits, sent)

    def _sample(self, item: Any, name: str | None, sent: float | None) -> Sample | None:
        """A single flat observation, read with as few calls as can be; None for anything else."""
        if item is None or type(item) is list:
            return None
        row = item if type(item) is dict and not self._branches else self._row(item)
        if CONTROL_FIELD in row:
            return None
        series, time = pop_series(row, name, self._layout), row.pop(self._time_field, UNSET)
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
        return series, time, content

    def _array(self, value: bytes, name: str | None, sent: float | None) -> Parts:
        readings = self._plain.array(value, name, sent) if self._plain else None
        return [readings] if readings else self._items(parse(value, self._limits), name, sent)

    def _items(self, items: list[Any], name: str | None, sent: float | None) -> Parts:
        readings = None if self._branches else read_table(items, self._layout, name, sent)
        return [readings] if readings else self._parts(items, name, sent)

    def _parts(self, parsed: Any, name: str | None, sent: float | None) -> Parts:
        runs = Runs()
        for item in parsed if type(parsed) is list else (parsed,):
            event = debezium.change_in(item)
            for observation in (
                [item] if event is None else debezium.observations(event, self._layout, self._limits)
            ):
                row = self._row(observation)
                series, time = pop_series(row, name, self._layout), row.pop(self._time_field, UNSET)
                if time is UNSET and self._guesses_time:
                    time = pop_times(row, self._columns or ())
                if CONTROL_FIELD in row and (control := as_control(series, row, self._columns)):
                    runs.add_control(control)
                else:
                    runs.add(
                        series,
                        debezium.made_at(event) if event and time is UNSET else time,
                        self._channels(row),
                    )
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


def as_parts(decoded: Sample | Parts) -> Parts:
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
    paths = [layout.series_path, layout.time_field, *(layout.columns or ())]
    return {path[:at] for path in paths for at, letter in enumerate(path) if letter == "."}
