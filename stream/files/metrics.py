"""Exports in which every reading names its series, as tables of `series`, `time` and the fields."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice

from msgspec import UNSET

from stream.decode.line_protocol import read_line
from stream.decode.metrics import Metric
from stream.decode.options import CONTROL_FIELD, SERIES_FIELD, Layout
from stream.files.blocks import BLOCK_RECORDS, Block, Report, Table, as_columns

SERIES, TIME = SERIES_FIELD, Layout.time_field
RESERVED = (SERIES, TIME, CONTROL_FIELD)  # no channel of a message has these names
VOTING_LINES = 10

Placed = tuple[int, Metric]


def metric_table(groups: Iterable[Iterable[Placed]], usual_mark: str = ".") -> Table:
    """Each group gives at least one block, so that an empty group passes on a live source's pause."""
    return Table(_blocks(groups), keyed=True, usual_mark=usual_mark, series=SERIES, time=TIME)


def _blocks(groups: Iterable[Iterable[Placed]]) -> Iterator[Block]:
    for metrics in map(iter, groups):
        while len(some := list(islice(metrics, BLOCK_RECORDS))) == BLOCK_RECORDS:
            yield _block(some)
        yield _block(some)


def _block(placed: list[Placed]) -> Block:
    if not placed:
        return Block((), {})
    places, metrics = zip(*placed, strict=True)
    names, times, rows = zip(*metrics, strict=True)
    fields = {name + "_" * (name in RESERVED): cells for name, cells in as_columns(rows).items()}
    return Block(places, {SERIES: names, TIME: [None if t is UNSET else t for t in times], **fields})


def is_line_protocol(head: str) -> bool:
    lines = list(islice((line for line in head.split("\n", 100)[:100] if _is_content(line)), VOTING_LINES))
    return 2 * len(list(_lines(lines, 1, Report(lambda _: None)))) > len(lines)


def read_line_protocol(texts: Iterator[str], report: Report) -> Iterator[Iterator[Placed]]:
    number = 1
    for text in texts:
        lines = text.split("\n")[:-1]
        yield _lines(lines, number, report)
        number += len(lines)


def _is_content(line: str) -> bool:
    return line.lstrip()[:1] not in ("", "#")


def _lines(lines: list[str], first: int, report: Report) -> Iterator[Placed]:
    for number, line in enumerate(lines, first):
        if _is_content(line):
            try:
                yield number, read_line(line.lstrip())[0]
            except ValueError as error:
                report.skip(number, f"not line protocol ({error})")
