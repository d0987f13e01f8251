"""Finds the columns that a user names, whatever their letter case and spacing."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from clubchapo import InputError
from stream.files.blocks import Block, Report, listed, quoted
from stream.files.cells import folded
from stream.files.options import FileOptions


def named(column: str, names: Iterable[str]) -> bool:
    return folded(column) in map(folded, names)


def best_matches(wanted: str, columns: Iterable[str]) -> list[str]:
    """The column of exactly that name, or else the first whose name differs only in case or spacing."""
    alike = [column for column in columns if named(column, [wanted])]
    return [wanted] if wanted in alike else alike[:1]


def check_names(
    options: FileOptions, names: list[str], later: Callable[[], Iterable[Block]], waiting: Report | None
) -> None:
    """Refuses a name that no column has.

    Args:
        later: Gives the blocks in which further columns may come.
        waiting: Takes a note in place of the refusal, for a live source that may yet bring the column.
    """
    asked = {
        "--columns": options.columns or (),
        "--exclude": options.exclude,
        "--labels": filter(None, [options.labels]),
        "--time-field": filter(None, [options.time_field]),
        "--series-field": filter(None, [options.series_field]),
    }
    for flag, wanted in ((flag, name) for flag, many in asked.items() for name in many):
        further = (name for block in later() for name in block.columns)
        if any(named(name, [wanted]) for source in (names, further) for name in source):
            continue
        words = f"{flag}: there is no column {quoted(wanted)}; the columns are {listed(names)}"
        usable = flag != "--columns" or any(named(name, asked[flag]) for name in names)
        if waiting is None or not usable:
            raise InputError(words)
        waiting.say(f"{words}, so far")
