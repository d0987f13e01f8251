"""JSON Lines and JSON documents."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import msgspec

from clubchapo import InputError
from stream.files import home_assistant, query_results
from stream.files.blocks import BLOCK_RECORDS, Block, Report, Table, as_columns, listed, quoted
from stream.files.metrics import Placed, metric_table

REMARKS = re.compile(r"^[ \t]*(?://|```|#).*", re.MULTILINE)
OPENING = re.compile(r'\s*(?:\{\s*(?:["}]|$)|\[\s*(?:[\[\]{"]|null|NaN|true|false|-?\d[\d.eE+-]*\s*[,\]]|$))')
AFTER_NUMBERS = re.compile(r'[-+\d.eE\s]*\n\[?\{"')  # observations as bare numbers, then as objects
BETWEEN = re.compile(r"[\s,]*")
LAST_COMMA = re.compile(r",(?=\s*[}\]]$)")
DEEPEST = 16
NESTED = {dict, list}

Records = tuple[Sequence[int], list[Any]]  # JSON values, and the place of each

_lenient = json.JSONDecoder()  # unlike msgspec it takes NaN and Infinity, which Python programs write


def is_json(head: str) -> bool:
    return OPENING.match(text := REMARKS.sub("", head)) is not None or AFTER_NUMBERS.match(text) is not None


def read_json(head: str, whole: bool, texts: Iterator[str], report: Report, exports: bool) -> Table:
    """Tells JSON Lines from a document by whether the first lines stand alone.

    Args:
        exports: Whether to look for the shapes that known programs write.
    """
    firsts = [_tidied(line) for line in REMARKS.sub("", head).lstrip().split("\n", 3)[:3]]
    alone = list(map(_by_itself, firsts))
    first = alone[0]
    shape = query_results.shape_of(first) if exports else None
    if first is not None:
        document = not shape and whole and not any(firsts[1:]) and _is_document(first)
    elif not firsts[0].startswith(("[", "{")):
        document = False
    else:
        spoilt = firsts[0].startswith('{"') and not firsts[0].endswith(("[", "{"))
        document = not (spoilt and any(value is not None for value in alone))
    groups: Iterable[Records]
    if document:
        text = REMARKS.sub("", "".join([head, *texts]))
        lines, values = _values(text)
        shape = query_results.shape_of(values) if exports else None
        groups = [(lines, values)] if shape else _document(text, lines, values, report)
    else:
        groups = _lines(chain([head], texts), report)
    if shape is None:
        return Table(
            (_block(*(group if document else _spread(*group)), report) for group in groups), keyed=True
        )
    table = metric_table(_metrics(group, shape, report) for group in groups)
    return home_assistant.by_entity(table) if shape is query_results.history else table


def _metrics(group: Records, shape: query_results.Shape, report: Report) -> Iterator[Placed]:
    for place, value in zip(*group, strict=True):
        try:
            for metric in shape(value):
                if NESTED & {type(metric[0]), type(metric[1]), *map(type, metric[2].values())}:
                    raise ValueError("an object or array stands for a value")
                yield place, metric
        except InputError:
            raise
        except query_results.MISSHAPEN as error:
            report.skip(place, f"it is not in the shape that the file began with ({quoted(error)})")


def _tidied(line: str) -> str:
    return LAST_COMMA.sub("", line.rstrip(", \t"))


def _by_itself(line: str) -> Any:
    """The object or array that the line is, or None."""
    try:
        return value if type(value := json.loads(line)) in NESTED else None
    except (ValueError, RecursionError):
        return None


def _is_document(value: Any) -> bool:
    """Whether a first line is a whole table, and not one observation with more lines to come."""
    if isinstance(value, list):
        return len(value) > 1
    return any(isinstance(part, list) for part in value.values()) or _indexed_columns(value)


def _indexed_columns(value: dict[str, Any]) -> bool:
    """As pandas writes a data frame: each column an object, keyed by row."""
    columns = list(value.values())
    alike = all(isinstance(column, dict) and column.keys() == columns[0].keys() for column in columns)
    return bool(columns) and alike and len(columns[0]) > 1 and all(key[:1].isdecimal() for key in columns[0])


def _lines(texts: Iterator[str], report: Report) -> Iterator[Records]:
    number = 1
    for text in texts:
        lines = text.split("\n")[:-1]
        places: Sequence[int] = range(number, number + len(lines))
        try:
            records = list(map(msgspec.json.decode, lines))
        except (msgspec.MsgspecError, ValueError, RecursionError):
            places, records = _one_by_one(lines, number, report)
        number += len(lines)
        yield places, records


def _spread(places: Sequence[int], records: list[Any]) -> Records:
    """A line that is an array holds many observations."""
    if list not in set(map(type, records)):
        return places, records
    spread = [record if type(record) is list else [record] for record in records]
    return [place for place, batch in zip(places, spread, strict=True) for _ in batch], list(chain(*spread))


def _one_by_one(lines: list[str], first: int, report: Report) -> tuple[list[int], list[Any]]:
    places, records = [], []
    for number, line in enumerate(lines, first):
        if line.strip() and not REMARKS.match(line):
            try:
                records.append(_lenient.decode(_tidied(line)))
                places.append(number)
            except (ValueError, RecursionError) as error:
                report.skip(number, f"not JSON ({_why(error)})")
    return places, records


def _why(error: Exception) -> str:
    if isinstance(error, json.JSONDecodeError):
        return f"{error.msg.removesuffix(' at')} at column {error.colno}"
    return "nested too deeply" if isinstance(error, RecursionError) else "a number is too long"


def _document(text: str, lines: list[int], records: list[Any], report: Report) -> Iterator[Records]:
    places: Sequence[int] = lines
    if len(lines) == 1 and not re.match(r"\s*\[\s*\{", text):
        records = _table(records[0])
    if len(records) != len(lines) or len(set(lines)) < len(lines):
        report.unit, places = "record", range(1, len(records) + 1)
    for start in range(0, len(records), BLOCK_RECORDS):
        yield places[start : start + BLOCK_RECORDS], records[start : start + BLOCK_RECORDS]


def _values(text: str) -> tuple[list[int], list[Any]]:
    """The values that follow one another, or the objects of one array, each with its line."""
    array = re.match(r"\s*\[(?=\s*\{)", text)
    position, counted, line = array.end() if array else 0, 0, 1
    lines: list[int] = []
    values: list[Any] = []
    while (position := BETWEEN.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        line, counted = line + text.count("\n", counted, position), position
        if array and text[position] == "]" and not text[position + 1 :].strip():
            return lines, values
        try:
            value, position = _lenient.raw_decode(text, position)
        except (ValueError, RecursionError) as error:
            raise InputError(f"line {getattr(error, 'lineno', line)}: not JSON ({_why(error)})") from None
        lines.append(line)
        values.append(value)
    if array:
        raise InputError(f"line {line}: the JSON array is never closed; the file may be incomplete")
    return lines, values


def _table(value: Any) -> list[Any]:
    """The records of a document that is an array, an object of columns, or an object around either."""
    if not isinstance(value, dict):
        return value if isinstance(value, list) else [value]
    if _indexed_columns(value):
        keys = list(next(iter(value.values())))
        value = {"index": keys} | {name: [column[key] for key in keys] for name, column in value.items()}
    arrays = {name: part for name, part in value.items() if isinstance(part, list) and part}
    tables = {name: part for name, part in arrays.items() if type(part[0]) in NESTED}
    if len(tables) == 1:
        (rows,) = tables.values()
        names = [str(name) for name in arrays.get("columns", ())]
        return [dict(zip(names, row, strict=False)) if names and type(row) is list else row for row in rows]
    if tables or len(set(map(len, arrays.values()))) > 1:
        raise InputError(f"the JSON holds several tables, {listed(arrays)}; give one, as `jq .NAME` would")
    if arrays:
        return [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]
    inner = [part for part in value.values() if isinstance(part, dict) and _is_document(part)]
    return _table(inner[0]) if len(inner) == 1 else [value]


def _block(places: Sequence[int], records: list[Any], report: Report) -> Block:
    kinds = set(map(type, records))
    if not kinds & NESTED:
        return Block(places, {"value": records})
    if kinds == {dict}:
        columns = as_columns(records)
        if not any(NESTED & set(map(type, cells)) for cells in columns.values()):
            return Block(places, columns)
    flat = {}
    for position, record in enumerate(records):
        with suppress(RecursionError):
            flat[position] = dict(_flattened(record, "", 0))
        if position not in flat:
            report.skip(places[position], f"nested more than {DEEPEST} levels deep")
    return Block([places[position] for position in flat], as_columns(list(flat.values())))


def _flattened(value: Any, path: str, depth: int) -> Iterator[tuple[str, Any]]:
    if type(value) not in NESTED:
        yield path or "value", value
        return
    if depth == DEEPEST:
        raise RecursionError
    for key, part in value.items() if isinstance(value, dict) else enumerate(value):
        name = f"{path}.{key}" if path else key if isinstance(key, str) else f"column {key + 1}"
        yield from _flattened(part, name, depth + 1)
