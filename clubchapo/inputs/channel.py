"""One channel: whether it holds numbers or categories, and its cells as floats.

Text may be numbers in quotes. A fraction such as "12.5" shows that it is. Whole numbers such as "404" are
categories until a fraction comes, or until they prove to be all different.
"""

from __future__ import annotations

import math
import re
import zlib
from collections import Counter
from collections.abc import Iterable

import numpy as np
from msgspec import Struct

from clubchapo.inputs.checks import Count
from clubchapo.inputs.window import Floats

# Categories past the limit are hashed into this many pools. With a single pool, a feed with many
# categories would seem to change at the moment the limit was reached.
POOLS = 16
POOLED = "(other)"
# A text channel holds identifiers if its first values hardly ever repeat.
IDENTIFIER_TRIAL = 48
IDENTIFIER_DISTINCT = 45
NUMBERS_A_WORD = 8  # distinct numbers that outweigh a stray word such as "error"
FEWEST_WORDS = 8  # this many words, if they outnumber the numbers during the trial, show categories
# What a sensor says when it has no reading. It is missing among numbers, and does not tell a channel's kind.
NO_READING = frozenset({"unavailable", "unknown", "nan"})
# These are missing too among numbers in quotes, but may be the first of a channel's categories.
DOUBTFUL = frozenset({"", "none", "null", "nil", "n/a", "na", "undefined", "-"})
ABSENT = NO_READING | DOUBTFUL
# Leading zeros, more digits than a float holds, and "12e345" are how identifiers look.
WHOLE = re.compile(r"[-+]?(?:0|[1-9][0-9]{0,14})")
FRACTION = re.compile(r"[-+]?(?:(?:[0-9]+\.[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[0-9][eE][-+][0-9]+)")

Cell = str | float | None


class ChannelCodec(Struct, eq=False, omit_defaults=True):
    """A channel that has had a value.

    Attributes:
        codes: Each category's number, or None for a numeric channel.
        identifiers: Whether it is left out: it holds identifiers, or another channel has taken its name.
        quoted: Whether it began as text that may be numbers. Then no text is an error. One that the
            first release stored is not, and so keeps its kind for good.
        unread: How many words it has had among its numbers.
    """

    name: str
    codes: dict[str, int] | None
    present: Count = 0
    identifiers: bool = False
    quoted: bool = False
    unread: Count = 0

    def categories(self, limit: int) -> tuple[str, ...]:
        names = tuple(self.codes or ())
        return names + (POOLED,) * POOLS if len(names) >= limit else names

    def encode(self, cells: Floats | list[Cell], limit: int, revisable: bool) -> Floats:
        """If `revisable`, it stops short at the cell that shows the channel to be of the other kind."""
        if isinstance(cells, np.ndarray):
            finite = np.isfinite(cells)
            present = int(np.count_nonzero(finite))
            self.present += present
            return cells if present == len(cells) else np.where(finite, cells, np.nan)
        if self.codes is None:
            return np.array(self._numbers(cells, revisable), dtype=np.float64)
        return np.array(self._codes(cells, self.codes, limit, revisable), dtype=np.float64)

    def as_numbers(self, column: Floats) -> Floats:
        """What a column of this channel's codes is, if its categories are read as numbers."""
        numbers = np.array([*map(read_number, self.codes or ()), None], dtype=np.float64)
        return numbers[np.where(column < len(numbers), column, -1).astype(np.intp)]

    def _numbers(self, cells: list[Cell], revisable: bool) -> list[float]:
        column = []
        for cell in cells:
            number = read_number(cell)
            if number is None:
                words = self.unread + 1
                if revisable and FEWEST_WORDS <= words < IDENTIFIER_TRIAL and words > self.present:
                    break
                self.unread, number = words, math.nan
            self.present += number == number
            column.append(number)
        return column

    def _codes(self, cells: list[Cell], codes: dict[str, int], limit: int, revisable: bool) -> list[float]:
        column: list[float] = []
        revisable = revisable and self.quoted
        for cell in cells:
            if cell is None:
                column.append(math.nan)
                continue
            if self.identifiers:
                if revisable:
                    break
                self.present += 1
                column.append(math.nan)
                continue
            text = cell if type(cell) is str else _category(cell)
            code = codes.get(text)
            if code is None and len(codes) < limit:
                if revisable and is_fraction(text) and _mostly_numbers([*codes, text]):
                    break
                code = codes[text] = len(codes)
            column.append(limit + zlib.crc32(text.encode(errors="replace")) % POOLS if code is None else code)
            self.present += 1
            if self.present == IDENTIFIER_TRIAL and len(codes) >= IDENTIFIER_DISTINCT:
                self.identifiers = True
                self.quoted = revisable = revisable and _mostly_numbers(codes)
        return column


def read_number(cell: Cell) -> float | None:
    """The cell as a number, NaN if it says that there is none, or None for any other text."""
    if not isinstance(cell, str):
        return math.nan if cell is None else cell
    try:
        number = float(cell)
    except ValueError:
        if cell in ("true", "false"):  # as NumPy reads them among numbers
            return float(cell == "true")
        return math.nan if cell.strip().lower() in ABSENT else None
    return None if "_" in cell else number if math.isfinite(number) else math.nan


def is_fraction(text: str) -> bool:
    return FRACTION.fullmatch(text.strip()) is not None


def _mostly_numbers(texts: Iterable[str]) -> bool:
    valued = (text for text in map(str.strip, texts) if text.lower() not in ABSENT)
    numeric = Counter(bool(WHOLE.fullmatch(text)) or is_fraction(text) for text in valued)
    return numeric[True] >= max(1, NUMBERS_A_WORD * numeric[False])


def _category(cell: str | float) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return cell
