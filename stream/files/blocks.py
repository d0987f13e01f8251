"""What every format is read into, and how oddities reach the user."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

from numpy.typing import NDArray

from clubchapo import InputError

SAMPLE_ROWS = 1000  # what a column holds is judged from this many rows
MOST_REPORTS = 20  # more bad rows than this are a pattern, and a count says the rest
LONGEST_QUOTE = 60
BLOCK_RECORDS = 20_000
MOST_COLUMNS = 5000  # judging what a column holds takes some milliseconds

Cells = Sequence[Any] | NDArray[Any]
Faults = dict[int, str]
"""Why cells could not be read, by their position in a block."""


@dataclass(frozen=True)
class Block:
    """Consecutive rows as columns of unparsed cells. `places` are their line or record numbers."""

    places: Sequence[int]
    columns: dict[str, Cells]


@dataclass(frozen=True)
class Table:
    """A source's rows.

    Attributes:
        keyed: Whether each row names its own fields, as in JSON, so that new columns may come later.
        usual_mark: The decimal mark that goes with the delimiter.
        series: The column that names each row's series, where the format says which.
        time: The column of times, where the format says which.
    """

    blocks: Iterator[Block]
    keyed: bool = False
    usual_mark: str = "."
    series: str | None = None
    time: str | None = None


class Report:
    """Passes on notes and bad rows, in the order of the file.

    Attributes:
        unit: What a place counts: lines, or the records of a format that has no lines.
        bad_rows: How many rows were skipped, or lost a value.
        skipped: How many of them were skipped.
    """

    def __init__(self, say: Callable[[str], object], strict: bool = False, endless: bool = False) -> None:
        self.say = say
        self.unit = "line"
        self.bad_rows = self.skipped = 0
        self._strict, self._endless = strict, endless
        self._pending: dict[int, tuple[str, bool]] = {}

    def skip(self, place: int, why: str) -> None:
        self._pending[place] = why, True

    def spoil(self, place: int, why: str) -> None:
        """A cell is unreadable. Its row stays, so that later rows keep their indices."""
        self._pending.setdefault(place, (why, False))

    def flush(self) -> None:
        pending, self._pending = self._pending, {}
        for place, (why, skipped) in sorted(pending.items()):
            if self._strict:
                raise InputError(f"{self.unit} {place}: {why}")
            self.bad_rows += 1
            self.skipped += skipped
            if self._endless or self.bad_rows <= MOST_REPORTS:
                self.say(f"{self.unit} {place}: {why}; {'row skipped' if skipped else 'taken as missing'}")

    def close(self) -> None:
        self.flush()
        if self.bad_rows > MOST_REPORTS:
            self.say(f"{self.bad_rows:,} bad rows in all, {self.skipped:,} of them skipped")


class AmbiguityError(InputError):
    """The cell at `position` can be read in two ways. The message names the flag that settles it."""

    def __init__(self, position: int, message: str) -> None:
        super().__init__(message)
        self.position = position


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"it has {columns:,} columns, and the limit is {MOST_COLUMNS:,};"
            " each observation must be a row, and each channel a column"
        )


def as_columns(records: Sequence[dict[str, Any]]) -> dict[str, Cells]:
    """In the order of the fullest record, since the first may leave out what is missing."""
    fullest = max(records, key=len) if records else {}
    names = dict.fromkeys(chain(fullest, *records))
    check_width(len(names))
    return {name: [record.get(name) for record in records] for name in names}


def quoted(cell: object) -> str:
    """A user's text for a message: in quotes, with control characters escaped, and not too long."""
    text = str(cell)
    return repr(text if len(text) <= LONGEST_QUOTE else text[:LONGEST_QUOTE] + "…")


def listed(names: Iterable[str], most: int = 30) -> str:
    words = [quoted(name) for name in names]
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")
