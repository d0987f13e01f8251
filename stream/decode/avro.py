"""Avro in Confluent's framing: a zero byte, the schema's id in four bytes, and then the data."""

from __future__ import annotations

import io
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time
from decimal import Decimal
from typing import Any

from clubchapo import SettingsError
from stream.decode.options import Layout, Limits
from stream.decode.readings import Refusal, excerpt
from stream.decode.registry import Registry
from stream.decode.syntax import other_format
from stream.decode.times import SURE_NAMES, TIME_RANKS, time_rank

try:
    import fastavro
except ImportError:
    raise SettingsError("--format avro needs an extra: pip install 'clubchapo[avro]'") from None

HEADER_BYTES = 5
WRAPPER = "_clubchapo"
VARIABLE_DECIMAL = {"scale", "value"}  # the fields of Debezium's record for a number of any scale
MOST_FIELDS = 100_000  # named types that use one another can multiply without bound
PLAIN = {str, int, bool, type(None)}

Path = tuple[str, ...]


@dataclass(frozen=True)
class Schema:
    """A schema, and the fields of its records that are no channels.

    Attributes:
        parsed: A record with the schema as its one field, which can then refer to others whatever it is.
        bare: The same with no logical type but decimals, for data that does not fit one.
        dropped: Times, dates and bytes that the user has not named.
        time: The one of them that stands in for the time field.
        changes: Whether its records are Debezium's change events.
    """

    parsed: Any
    bare: Any
    dropped: tuple[Path, ...]
    time: Path | None
    changes: bool


class AvroReader:
    """Reads frames as the values that JSON would have given."""

    def __init__(self, layout: Layout, limits: Limits) -> None:
        self._layout, self._limits = layout, limits
        self._registry = Registry(layout, self._build)

    def value(self, frame: bytes) -> Any:
        schema, item = self._read(frame)
        if schema.dropped:
            for record in item if type(item) is list else [item]:
                dropped = {path: _pop(record, path) for path in schema.dropped}
                row = record.get("after") if schema.changes and type(record) is dict else record
                if schema.time and type(row) is dict:
                    record[Layout.time_field] = row[Layout.time_field] = dropped[schema.time]
        return _plain(item)

    def key(self, frame: bytes | None) -> str | None:
        """The name in a key that is Avro too, or None for any other key."""
        # No id is as high as 2**24, and none is 0, as it seems to be in a small number's eight bytes.
        if not (frame and frame.startswith(b"\0\0") and any(frame[2:5])):
            return None
        try:
            item = _plain(self._read(frame)[1])
        except Refusal:
            return None
        if type(item) is dict and len(item) > 1:
            return ",".join(f"{name}={value}" for name, value in item.items())
        item = next(iter(item.values()), None) if type(item) is dict else item
        return None if item is None else str(item)

    def _read(self, frame: bytes) -> tuple[Schema, Any]:
        if frame[0]:
            look = "; it looks like JSON" if frame.lstrip()[:1] in (b"{", b"[") else other_format(frame)
            raise Refusal(
                "not_avro", f"the first byte is {frame[0]:#04x}, not an Avro frame's magic byte 0{look}"
            )
        identity = int.from_bytes(frame[1:HEADER_BYTES], signed=True)
        if len(frame) < HEADER_BYTES or identity < 0:
            raise Refusal("not_avro", "the Avro frame is cut short or damaged: it has no schema's id")
        schema, data = self._registry.get(identity), io.BytesIO(frame)
        try:
            try:
                item = _decoded(data, schema.parsed)
            except (
                ValueError,
                OverflowError,
            ):  # a bad uuid or time, which may be in a field that nobody reads
                item = _decoded(data, schema.bare)
        except Exception as error:  # fastavro lets through whatever the damage leads to
            why = "it is cut short" if isinstance(error, EOFError) else excerpt(error)
            raise Refusal("bad_avro", f"the Avro data does not fit schema {identity}: {why}") from None
        if left := len(frame) - data.tell():
            raise Refusal(
                "bad_avro", f"the Avro data does not fit schema {identity}: {left:,} byte(s) are left over"
            )
        return schema, item

    def _build(self, texts: list[str]) -> Schema:
        named: dict[str, Any] = {}
        try:
            parsed, bare = _parse(texts, named, logical=True), _parse(texts, {}, logical=False)
        except Exception as error:
            raise Refusal("bad_avro", f"the registry's schema is not valid Avro: {excerpt(error)}") from None
        layout, leaves = self._layout, _Walk(named, self._limits).leaves(parsed["fields"][0]["type"])
        changes = {"op", "after", "source"} <= {path[0] for path, _ in leaves if path}
        row = ("after",) * changes  # where an observation's own fields are
        wanted = {layout.series_path, layout.time_field, *(layout.columns or ())}
        wanted |= {".".join((*row, path)) for path in wanted}
        free = {path: leaf for path, leaf in leaves if path and ".".join(path) not in wanted}
        dropped = tuple(path for path, leaf in free.items() if _is_moment(leaf) or _is_opaque(leaf))
        timed = layout.time_field != Layout.time_field or (*row, Layout.time_field) in dict(leaves)
        own = {path: leaf for path, leaf in free.items() if path[: len(row)] == row}
        times = [path for path, leaf in own.items() if _is_moment(leaf) or _rank(path) < len(SURE_NAMES)]
        best = None if timed else min(times, key=_rank, default=None)
        return Schema(parsed, bare, dropped, best if best in dropped else None, changes)


def _parse(texts: list[str], named: dict[str, Any], logical: bool) -> Any:
    """Reading takes no defaults, so they are left out: Java's writers allow some that do not fit."""

    def trimmed(node: dict[str, Any]) -> dict[str, Any]:
        unused = (
            {"default"} if logical or node.get("logicalType") == "decimal" else {"default", "logicalType"}
        )
        return {name: part for name, part in node.items() if name not in unused}

    *references, schema = (json.loads(text, object_hook=trimmed) for text in texts)
    for reference in references:
        fastavro.parse_schema(reference, named)
    wrapper = {"type": "record", "name": WRAPPER, "fields": [{"name": WRAPPER, "type": schema}]}
    return fastavro.parse_schema(wrapper, named)


def _decoded(data: io.BytesIO, schema: Any) -> Any:
    data.seek(HEADER_BYTES)
    record: Any = fastavro.schemaless_reader(data, schema, None)
    return record[WRAPPER]


class _Walk:
    """Visits a schema's plain types. It refuses those with which a few bytes could exhaust the reader."""

    def __init__(self, named: dict[str, Any], limits: Limits) -> None:
        self._named, self._limits, self._visits = named, limits, 0

    def leaves(self, schema: Any) -> list[tuple[Path, dict[str, Any]]]:
        """Each type but null, with the fields that lead to it."""
        return list(self._visit(schema, (), 0))

    def _visit(self, schema: Any, path: Path, depth: int) -> Iterator[tuple[Path, dict[str, Any]]]:
        self._visits += 1
        if depth > self._limits.max_nesting or self._visits > MOST_FIELDS:
            raise Refusal(
                "too_deep",
                f"the Avro schema is recursive, or deeper than --max-nesting, {self._limits.max_nesting}",
            )
        if isinstance(schema, list):
            for branch in schema:
                yield from self._visit(branch, path, depth)
            return
        schema = self._named.get(schema, {"type": schema}) if isinstance(schema, str) else schema
        if schema["type"] == "record" and schema["name"].endswith("VariableScaleDecimal"):
            yield path, {"type": "double"}
        elif schema["type"] in ("record", "error"):
            for field in schema["fields"]:
                yield from self._visit(field["type"], (*path, field["name"]), depth + 1)
        elif schema["type"] in ("array", "map"):
            inner = list(self._visit(schema.get("items", schema.get("values")), path, depth + 1))
            if not inner:
                raise Refusal("bad_avro", "the Avro schema has an array or map of nothing")
            yield from inner
        elif schema["type"] != "null" and schema.get("size") != 0:
            yield path, schema


def _rank(path: Path) -> int:
    rank = time_rank(path[-1])
    return len(TIME_RANKS) if rank is None else rank


def _is_moment(leaf: dict[str, Any]) -> bool:
    """A timestamp by Avro's word or by Kafka Connect's."""
    return "timestamp" in f"{leaf.get('logicalType')}{leaf.get('connect.name')}".lower()


def _is_opaque(leaf: dict[str, Any]) -> bool:
    logical = str(leaf.get("logicalType"))
    return logical.startswith(("date", "time-")) or (
        leaf["type"] in ("bytes", "fixed") and logical != "decimal"
    )


def _pop(record: Any, path: Path) -> Any:
    for name in path[:-1]:
        record = record.get(name) if type(record) is dict else None
    return record.pop(path[-1], None) if type(record) is dict else None


def _plain(value: Any) -> Any:
    """The value in JSON's types. A record is changed in place."""
    if type(value) in PLAIN:
        return value
    if isinstance(value, dict):
        if (
            "scale" in value
            and value.keys() == VARIABLE_DECIMAL
            and type(value["value"]) is bytes
            and type(value["scale"]) is int
        ):
            return _variable_decimal(value["value"], value["scale"])
        for name, part in value.items():
            if type(part) not in PLAIN and not (type(part) is float and math.isfinite(part)):
                value[name] = _plain(part)
        return value
    if isinstance(value, list):
        return [_plain(part) for part in value]
    if isinstance(value, float | Decimal):
        return number if math.isfinite(number := float(value)) else None
    if isinstance(value, date | time):
        return value.isoformat()
    return value.hex() if isinstance(value, bytes) else str(value)


def _variable_decimal(digits: bytes, scale: int) -> float | None:
    try:
        number = float(f"{int.from_bytes(digits, signed=True)}e{-scale}")
    except ValueError:  # thousands of digits
        return None
    return number if math.isfinite(number) else None
