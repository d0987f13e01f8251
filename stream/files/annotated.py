"""InfluxDB's annotated CSV: a table for each field of a series, and a new header wherever columns change."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

from clubchapo import InputError
from stream.common.labels import series_key
from stream.decode.readings import Refusal
from stream.decode.times import read_time
from stream.files.blocks import Report
from stream.files.cells import as_text
from stream.files.metrics import Placed
from stream.files.numbers import is_number
from stream.files.rows import Row, split_rows

HEADER = re.compile(
    r"^\W{0,9}result\W{0,9}?([,;\t])\W{0,9}table\W{0,9}?\1.*\b_(?:time|stop)\b|^(?=.*\b_time\b)(?=.*\b_field\b).*?([,;\t])",
    re.MULTILINE,
)
HEAD_CHARACTERS = 20_000
TIMES = ("_time", "_stop", "_start")  # an aggregate may have only the bounds of its window
OWN = frozenset({"", "result", "table", "_measurement", "_field", "_value", *TIMES})

Points = dict[tuple[str, int], tuple[int, dict[str, str]]]  # by time and its repeat: the line and the fields


def delimiter_of(head: str) -> str | None:
    """The delimiter, if this is InfluxDB's CSV, with its annotations or without."""
    found = HEADER.search(head[:HEAD_CHARACTERS])
    return found and (found[1] or found[2])


def read_annotated(texts: Iterator[str], delimiter: str, report: Report) -> Iterator[Placed]:
    """The fields of a series at one time become one observation, so the whole file is read first."""
    series: dict[tuple[str, str, tuple[tuple[str, str], ...]], Points] = defaultdict(dict)
    repeats: dict[object, int] = defaultdict(int)
    for line, row, tags in _records(_rows(texts, delimiter), report):
        key = row.get("result", ""), row.get("_measurement", ""), tuple(sorted((t, row[t]) for t in tags))
        time = next((row[name] for name in TIMES if name in row), "")
        fields = {name: cell for name, cell in row.items() if name not in OWN and name not in tags}
        if "_value" in row:
            fields = {row.get("_field") or "value": row["_value"], **fields}
        points, repeat = series[key], 0
        if (time, 0) in points and not points[time, 0][1].keys().isdisjoint(fields):
            repeats[key, time, *fields] += 1
            repeat = repeats[key, time, *fields]
        points.setdefault((time, repeat), (line, {}))[1].update(fields)
    several = len({result for result, _, _ in series}) > 1
    for (result, measurement, pairs), points in series.items():
        name, order = series_key(measurement, [*pairs, ("result", result * several)]), list(points)
        with suppress(Refusal):
            order = sorted(order, key=lambda point: read_time(point[0]))
        yield from ((points[point][0], (name, point[0], points[point][1])) for point in order)


def _rows(texts: Iterator[str], delimiter: str) -> Iterator[Row]:
    number, waiting = 1, list[str]()
    for text in chain(texts, [None]):
        lines = waiting + (text or "").split("\n")[:-1]
        rows, waiting = split_rows(lines, number, delimiter, final=text is None)
        number += len(lines) - len(waiting)
        yield from (row for row in rows if not row.blank)


def _records(rows: Iterator[Row], report: Report) -> Iterator[tuple[int, dict[str, str], list[str]]]:
    """Each row by its header's names, with the names that are tags."""
    header: list[str] = []
    notes: dict[str, list[str]] = {}
    coming: dict[str, list[str]] = {}
    tags: list[str] | None = None
    for line, cells in rows:
        cells = list(map(as_text, cells))
        if cells[0].startswith("#"):
            coming[cells[0]] = ["", *cells[1:]]
        elif "#datatype" in coming or any(name in cells for name in TIMES) or cells[1:2] == ["error"]:
            header, notes, coming, tags = cells, coming, {}, None
        elif header and (len(cells) < len(header) or any(cells[len(header) :])):
            report.skip(line, f"{len(cells)} cell(s) where the table has {len(header)}")
        elif header:
            row = dict(zip(header, notes.get("#default", ()), strict=False))
            row |= {name: cell or row.get(name, "") for name, cell in zip(header, cells, strict=False)}
            if "error" in row and row.keys().isdisjoint(TIMES):
                raise InputError(f"line {line}: it ends in an error from InfluxDB: {row['error'][:300]}")
            tags = _tags(header, notes, row) if tags is None else tags
            yield line, row, tags


def _tags(header: list[str], notes: dict[str, list[str]], first: dict[str, str]) -> list[str]:
    """Beside `_value`, any text is a tag. In a pivoted table, a column of text may be a field."""
    grouped = dict(zip(header, notes.get("#group", ()), strict=False))
    kinds = dict(zip(header, notes.get("#datatype", ()), strict=False))

    def is_tag(name: str) -> bool:
        if grouped.get(name, "").lower() == "true":
            return True
        if "_value" in header:
            return kinds.get(name, "string") == "string"
        text = first[name].lower() not in ("", "true", "false") and not is_number(first[name])
        return not grouped and text

    return [name for name in header if name not in OWN and is_tag(name)]
