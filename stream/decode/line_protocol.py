"""InfluxDB's line protocol: `measurement,tag=value field=1.5,count=8i 1773051273000000000`."""

from __future__ import annotations

import math
import re
from functools import lru_cache

from msgspec import UNSET

from stream.common.labels import series_key
from stream.decode.metrics import Metric
from stream.decode.names import KEY_ERRORS
from stream.decode.readings import Cell, Refusal, excerpt
from stream.decode.syntax import other_format

# A backslash escapes a comma, an equals sign or a space. Before anything else it stands for itself.
NAME = r"(?:[^,= \n\\]++|\\[,= ]?+)++"
VALUE = r"(?:[^, \n\\]++|\\[,= ]?+)++"  # InfluxDB lets an equals sign pass in a measurement or a tag's value
CELL = r'"(?:[^"\\]++|\\.)*+"|[^",\s]++'
NUMBER = r"[-+]?+(?:[0-9]++(?=[iu])|(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?+[0-9]++)?+(?![iu]))"
KEY = rf"({VALUE})((?:,{NAME}={VALUE})*+) ++"
FIELDS = rf"((?:{NAME}=(?:{CELL}),)*+{NAME}=(?:{CELL}))"
END = r"(?: ++(-?[0-9]{1,19}))?[ \t\r]*+(?:\n|\Z)"
BETWEEN = r"(?:\s++|#[^\n]*+)*+"
LINE = re.compile(KEY + FIELDS + END + BETWEEN, re.DOTALL)
TAG = re.compile(rf",({NAME})=({VALUE})")
FIELD = re.compile(rf"({NAME})=(?:({NUMBER})[iu]?+(?:,|\Z)|({CELL}),?)", re.DOTALL)
SKIP = re.compile(BETWEEN)
FAULTS = {  # by the first part of a line that does not match
    re.compile(KEY): "a line starts with a measurement, any tags as ,key=value and then a space",
    re.compile(rf"{KEY}{FIELDS}(?!,)", re.DOTALL): (
        "the fields must be key=value, with commas between and any text in double quotes"
    ),
    LINE: "after the fields there may only be a space and the time, as a whole number",
}
ESCAPED_IN_NAME, ESCAPED_IN_TEXT = re.compile(r"\\([,= ])"), re.compile(r'\\(["\\])')
WORDS: dict[str, Cell] = {
    **dict.fromkeys(("t", "T", "true", "True", "TRUE"), True),
    **dict.fromkeys(("f", "F", "false", "False", "FALSE"), False),
    **dict.fromkeys(("NaN", "nan", "Inf", "+Inf", "-Inf", "inf", "-inf")),  # not allowed, but written
}
ESCAPES = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ ", "\n": r"\ "})
LONGEST_CACHED = 1000


def read_message(raw: bytes) -> list[Metric | Refusal]:
    """Each line's metric, or why it has none."""
    try:
        text = raw.decode().removeprefix("\ufeff")
    except UnicodeError:
        if look := other_format(raw):
            raise Refusal("not_line_protocol", f"the message is not UTF-8 text{look}") from None
        text = raw.decode("utf-8-sig", KEY_ERRORS)
    metrics: list[Metric | Refusal]
    metrics, position, number, counted = [], _skip(text, 0), 1, 0
    while position < len(text):
        try:
            metric, position = read_line(text, position)
            metrics.append(metric)
        except ValueError as error:
            number, counted = number + text.count("\n", counted, position), position
            position = end if (end := text.find("\n", position)) > 0 else len(text)
            why = "it looks like JSON" if text[counted] in "{[" else error
            metrics.append(
                Refusal("not_line_protocol", f"line {number}, {excerpt(text[counted:position])}: {why}")
            )
            position = _skip(text, position)
    if not metrics:
        raise Refusal("empty", "the message is empty")
    return metrics


def read_line(text: str, start: int = 0) -> tuple[Metric, int]:
    r"""The metric that begins at `start`, and where the next may. Raises ValueError, saying what is wrong.

    >>> read_line(r'disk,path=C:\ D used=1.5,mode="a \"b\"" 1773051273')[0]
    ('disk,path=C: D', 1773051273, {'used': 1.5, 'mode': 'a "b"'})
    """
    if (line := LINE.match(text, start)) is None:
        raise ValueError(next(fault for part, fault in FAULTS.items() if not part.match(text, start)))
    measurement, tags, written, time = line.groups()
    fields: dict[str, Cell] = {}
    for name, number, other in FIELD.findall(written):
        fields[name] = _word(other) if other else value if math.isfinite(value := float(number)) else None
    if "\\" in written:
        fields = {_unescaped(name): cell for name, cell in fields.items()}
    name_series = _series if len(measurement) + len(tags) <= LONGEST_CACHED else _series.__wrapped__
    return (name_series(measurement, tags), int(time) if time else UNSET, fields), line.end()


def write_line(series: str, time: float | None, fields: dict[str, Cell]) -> str:
    """A line that is read back as this observation. The protocol has no word for a missing value but NaN."""
    written = ",".join(f"{_escaped(name)}={_written(cell)}" for name, cell in fields.items())
    return f"{_escaped(series)} {written}" + ("" if time is None else f" {round(time * 1e6) * 1000}")


def _escaped(name: str) -> str:
    return name.rstrip("\\").translate(ESCAPES)


def _written(cell: Cell) -> str:
    if isinstance(cell, str):
        return '"' + cell.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return "NaN" if cell is None else repr(cell)


def _skip(text: str, position: int) -> int:
    return SKIP.match(text, position).end()  # type: ignore[union-attr]


@lru_cache(maxsize=4096)
def _series(measurement: str, tags: str) -> str:
    pairs = ((_unescaped(key), _unescaped(value)) for key, value in TAG.findall(tags))
    return series_key(_unescaped(measurement), pairs)


def _unescaped(name: str) -> str:
    return ESCAPED_IN_NAME.sub(r"\1", name) if "\\" in name else name


def _word(written: str) -> Cell:
    if written[0] == '"':
        return ESCAPED_IN_TEXT.sub(r"\1", written[1:-1])
    if written in WORDS:
        return WORDS[written]
    raise ValueError(f"{excerpt(written)} is not a number, true, false or text in double quotes")
