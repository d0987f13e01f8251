"""Finds how a table is written from its first lines: the delimiter, the header and where the data starts."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from clubchapo import InputError
from stream.files.blocks import SAMPLE_ROWS, Report, check_width, quoted
from stream.files.cells import as_text, folded, is_absent
from stream.files.dates import read_moment
from stream.files.numbers import is_number, take_apart
from stream.files.options import FileOptions
from stream.files.rows import ONE_COLUMN, Row, split_rows
from stream.files.times import read_plain_numbers

DELIMITERS = "\t;|,"  # on a tie the first wins: a comma is the likeliest to be part of a value
EXCEL_HINT = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
UNIT = re.compile(
    r"[\[(].*[\])]|[-–%$€£¥°1]|°[CF]|deg ?[CF]?|UTC|sec|min|bar|psi|rpm|ppm|pcs|EUR|USD|GBP|[yY]{4}.*"
    r"|(?:[kMmµc]?(?:m|g|s|V|A|W|Wh|Hz|Pa|B)|hPa|[lLhK]|m[23²³])(?:/\w{1,3})?"
)
SPOILT = re.compile(r"\d[.,]\d|^\W*(?:err|error|fail|failed|invalid|overflow)\W*$", re.IGNORECASE)
ANNOTATIONS = ("#group", "#datatype", "#default")  # InfluxDB's rows above a header
KIND_ROWS = 100  # enough to tell what each column holds


@dataclass(frozen=True)
class Dialect:
    """How a table is written.

    Attributes:
        header: The header's cells as written, so that a repeat of it can be passed over.
        first_line: Where the data starts.
        fewest: How many cells a row must have. Fewer than the names where rows leave off empty last cells.
    """

    delimiter: str
    names: list[str]
    header: list[str]
    first_line: int
    fewest: int


def find_dialect(lines: list[str], options: FileOptions, report: Report) -> Dialect:
    skipped = max((options.header_line or 1) - 1, 0)
    hint = EXCEL_HINT.fullmatch(lines[0].strip(" "))
    skipped = max(skipped, bool(hint))
    lines = lines[skipped : skipped + SAMPLE_ROWS]
    _refuse_wide(lines, options.separator)
    delimiter = options.separator or (hint[1] if hint else _delimiter(lines, options))
    rows = _rows(lines, skipped + 1, delimiter)
    if not rows:
        raise InputError("it has no rows" + (f" from line {skipped + 1} on" if skipped else ""))
    width = _usual_width(rows)
    if options.header_line is None:
        header, first_line = _find_header(rows, width, report)
    else:
        header, first_line = (rows[0], rows[0].line + 1) if options.header_line else (None, 1)
    cells = header.cells if header else []
    names = [as_text(cell) for cell in cells]
    if header and header.remark:
        names = names[1:] if names[0] == "#" and len(names) > width else [names[0].lstrip("#/ "), *names[1:]]
    if len(names) == width - 1 > 0 and all(row.cells[-1].strip() for row in rows[1:]):
        names.insert(0, "")  # R writes no name above its row names
    return Dialect(delimiter, _distinct(names, width), cells, first_line, min(width, len(names) or width))


def has_data(head: str) -> bool:
    """Whether the first lines of a slow source reach past any title and header."""
    lines = head.split("\n")[:-1]
    words = re.split(r"[\t;|, ]", lines[-1]) if lines else []
    return any(is_number(word.strip('"')) for word in words) or len(lines) > KIND_ROWS // 10


def _refuse_wide(lines: list[str], separator: str | None) -> None:
    """By the middle line's length, before any time goes into the cells."""
    filled = sorted(filter(None, lines), key=len)
    middle = filled[len(filled) // 2 :][:1]
    for delimiter in separator or DELIMITERS + " ":
        for row in _rows(middle, 1, delimiter):
            check_width(len(row.cells))


def _rows(lines: list[str], first: int, delimiter: str) -> list[Row]:
    rows = split_rows(lines, first, delimiter, final=True)[0]
    return [row for row in rows if not (row.blank or row.cells[0] in ANNOTATIONS)]


def _usual_width(rows: list[Row]) -> int:
    """Judged by the later rows, which are past any title. On a tie the wider wins."""
    counts = Counter(len(row.cells) for row in _body(rows))
    return max(counts, key=lambda width: (counts[width], width))


def _body(rows: list[Row]) -> list[Row]:
    rows = [row for row in rows if not row.remark] or rows
    return rows[len(rows) // 2 :][-KIND_ROWS:]


def _delimiter(lines: list[str], options: FileOptions) -> str:
    agreeing = {}
    for delimiter in DELIMITERS:
        rows = _rows(lines, 1, delimiter) if any(delimiter in line for line in lines) else []
        if rows and (width := _usual_width(rows)) > 1:
            agreeing[delimiter] = sum(len(row.cells) == width for row in rows)
    if agreeing:
        best = max(agreeing, key=agreeing.__getitem__)
        doubtful = best == "," and not (options.header_line and "," in lines[0])
        return ONE_COLUMN if doubtful and _commas_are_in_numbers(lines, options.decimal) else best
    body = _body(_rows(lines, 1, ONE_COLUMN))
    texts = [as_text(row.cells[0]) for row in body]
    spaced = [text for text in texts if _kind(text) == "text" and any(map(_is_value, text.split()[1:]))]
    return " " if 2 * len(spaced) > len(texts) or _spaced_wholes(texts) else ONE_COLUMN


def _spaced_wholes(texts: list[str]) -> bool:
    """Whether lines such as `1 234` are two columns, as is shown by lines such as `1 23`."""
    return any(re.fullmatch(r"\d+ \d\d?", text) for text in texts)


def _commas_are_in_numbers(lines: list[str], decimal: str | None) -> bool:
    """Whether lines such as `12,5` hold one number and not two."""
    texts = [text for text in map(as_text, lines) if text]
    numbers = [text for text in texts if take_apart(text) and ", " not in text]
    words = [text for text in texts[: texts.index(numbers[0])] if not is_absent(text)] if numbers else []
    strays = sum("," in text for text in texts[len(words) :]) - sum("," in text for text in numbers)
    if not numbers or strays > len(numbers) // KIND_ROWS or (words and "," in words[-1]):
        return False
    if words or decimal == "," or any("," not in text or re.search(r",0\d|^-0,", text) for text in numbers):
        return True
    if (np.diff(read_plain_numbers([text.partition(",")[0] for text in numbers])) > 0).all():
        return False  # a row number or a time, then a value
    raise InputError(
        f"line {list(map(as_text, lines)).index(numbers[0]) + 1}: {quoted(numbers[0])} may be one number or"
        " two columns; say which with --decimal , or --delimiter ,"
    )


def _kind(text: str) -> str:
    return (
        "absent"
        if is_absent(text)
        else "number"
        if is_number(text)
        else "time"
        if read_moment(text)
        else "text"
    )


def _is_value(text: str) -> bool:
    return _kind(text) in ("number", "time")


def _find_header(rows: list[Row], width: int, report: Report) -> tuple[Row | None, int]:
    """The header, if there is one, and the line at which the data starts."""
    body = [row for row in _body(rows) if len(row.cells) == width]
    kinds = [_column_kind([as_text(row.cells[column]) for row in body]) for column in range(width)]
    if _is_numbered_header(rows):
        return rows[0], rows[1].line
    start = next((at for at, row in enumerate(rows) if _is_data(row, kinds)), None)
    if start is None:
        start = _start_among_words(rows, width)
    above = [row for row in rows[:start] if len(row.cells) >= width - 1 and _could_name(row, kinds)]
    units = above.pop() if len(above) > 1 and _is_units(above[-1]) else None
    header = max(reversed(above), key=lambda row: _merit(row, width), default=None)
    if header and 2 * _filled(header) < width:
        header = None
    last = units or header
    first_line = last.line + 1 if last else rows[min(start, len(rows) - 1)].line
    if unread := [str(row.line) for row in rows if row.line < first_line and row is not header]:
        span = f"line {unread[0]}" if len(unread) == 1 else f"{len(unread)} lines"
        report.say(f"passed over {span} above the data (if that is wrong, use --header-line)")
    return header, first_line


def _column_kind(texts: list[str]) -> str:
    kinds = Counter(kind for kind in map(_kind, texts) if kind != "absent")
    return max(("number", "time", "text"), key=kinds.__getitem__) if kinds else "text"


def _compare(row: Row, kinds: list[str]) -> list[tuple[str, str]]:
    """The kind that is expected and the kind that is there, for filled cells under numbers and times."""
    pairs = zip(kinds, map(as_text, row.cells), strict=False)
    return [(kind, _kind(text)) for kind, text in pairs if kind != "text" and text]


def _is_data(row: Row, kinds: list[str]) -> bool:
    pairs = _compare(row, kinds)
    if row.remark or len(row.cells) < len(kinds) or ("time", "text") in pairs or _is_units(row):
        return False
    return 2 * sum(found in (expected, "absent") for expected, found in pairs) > len(pairs)


def _could_name(row: Row, kinds: list[str]) -> bool:
    named = any(letter.isalnum() for cell in row.cells for letter in cell)
    return (named or not row.remark) and ("time", "time") not in _compare(row, kinds)


def _merit(row: Row, width: int) -> tuple[int, bool, bool]:
    """The header is the fullest row, and not a spoilt first row of data."""
    spoilt = all(map(SPOILT.search, row.cells)) or any(is_number(as_text(cell)) for cell in row.cells)
    return min(_filled(row), width), _filled(row) <= width, not spoilt


def _is_units(row: Row) -> bool:
    texts = [text for text in map(as_text, row.cells) if text]
    units = [text for text in texts if UNIT.fullmatch(text) and text != "1"]
    return 2 * len(units) > len(texts) and not any(is_number(text) and text != "1" for text in texts)


def _is_numbered_header(rows: list[Row]) -> bool:
    """Whether the first row is 0, 1, 2 above rows of fractions, as pandas names unnamed columns."""
    names = rows[0].cells[1:] if rows[0].cells[0] == "" else rows[0].cells
    numbered = len(rows[0].cells) > 1 and names == [str(number) for number in range(len(names))]
    return numbered and len(rows) > 1 and (rows[0].cells[0] == "" or all("." in c for c in rows[1].cells))


def _start_among_words(rows: list[Row], width: int) -> int:
    """With no numbers to go by, the first full row is the header unless its words come again below."""
    at = next((at for at, row in enumerate(rows) if _filled(row) >= width and not row.remark), 0)
    below = {folded(row.cells[0]) for row in rows[at + 1 :]}
    return at if folded(rows[at].cells[0]) in below else at + 1


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _distinct(names: list[str], width: int) -> list[str]:
    if width == 1 and not any(names):
        return ["value"]
    distinct: dict[str, None] = {}
    for number, name in enumerate(names + [""] * (width - len(names)), 1):
        name = " ".join(name.split()) or f"column {number}"
        distinct[f"{name} (column {number})" if name in distinct else name] = None
    return list(distinct)
