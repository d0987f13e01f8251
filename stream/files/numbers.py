"""Numbers as people write them: either decimal mark, thousands marks, currencies and units."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.files.blocks import AmbiguityError, Cells, Faults, quoted
from stream.files.cells import as_text, is_absent, sample, spread
from stream.files.units import factor, usual_unit

WRITTEN = re.compile(
    r"(?P<sign>[-+(]?) ?(?P<currency>(?:[A-Z]{0,2}[$€£¥₹₩₽])?) ?(?P<late_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]{0,400}\d)?\.?)(?P<exponent>(?:[eE][-+]?\d+)?)"
    r" ?(?P<unit>(?:(?:[KMBT] (?=[a-z]))?"
    r"(?:[^\W\d_]|[%‰°$€£¥₹₩₽])[^\s\d,;|)]{0,7}(?:[23](?:/[a-z]{1,3})?)?)?)(?P<end>[-)]?)"
)
FORMS = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d\d)*(?:[,' ]\d{3})+)(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d*)?"),
}
THOUSANDS = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
SIGNS = str.maketrans("−–’", "--'")
SPECIAL = re.compile(r"[-+]?(?:inf|infinity|nan|∞)", re.IGNORECASE)
FEW_CODES = 12  # with no more distinct values than this, "4G" or "2xx" is a category, not a quantity


class Written(NamedTuple):
    """A number taken apart. `marks` are the decimal marks by which its digits make sense."""

    sign: str
    digits: str
    exponent: str
    unit: str
    marks: str


def take_apart(text: str) -> Written | None:
    match = WRITTEN.fullmatch(
        text if text.isascii() else unicodedata.normalize("NFKC", text).translate(SIGNS)
    )
    if match is None or (match["sign"] == "(") != (match["end"] == ")"):
        return None
    marks = "".join(mark for mark, form in FORMS.items() if form.fullmatch(match["digits"]))
    sign = "-" if match["sign"] == "-" or match["late_sign"] or match["end"] else ""  # as accounts write it
    unit = match["currency"] + match["unit"]
    return Written(sign, match["digits"], match["exponent"], unit, marks) if marks else None


def is_number(text: str) -> bool:
    return take_apart(text) is not None or SPECIAL.fullmatch(text) is not None


def common_unit(texts: list[str]) -> str | None:
    """The unit of a column of numbers, which is usually empty; or None if most of it is not numbers."""
    distinct, texts = len(set(texts)), spread(texts)
    numbers = [number for number in map(take_apart, texts) if number]
    units = Counter(number.unit for number in numbers)
    units[""] += sum(SPECIAL.fullmatch(text) is not None for text in texts)
    unit, count = usual_unit(units)
    whole = all(number.digits.isdecimal() for number in numbers)
    codes = unit.isalpha() and whole and " " not in texts[0] and distinct <= FEW_CODES
    return unit if 2 * count >= len(texts) and not codes else None


def shown_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of most of the numbers that make sense by one mark only."""
    marks = Counter(number.marks for number in map(take_apart, texts) if number and len(number.marks) == 1)
    return marks.most_common(1)[0][0] if marks else None


class Clues(NamedTuple):
    """What tells the decimal mark when a column's first numbers do not. `usual` goes by the delimiter."""

    other_columns: Callable[[], str | None]
    usual: str
    later_rows: Callable[[], str | None]


class Numbers:
    """Reads a column of numbers.

    Args:
        unit: What the numbers are read in. A unit that is no multiple of it makes the cell unreadable.
        mark: The decimal mark, or None to find it when a cell first has a point or a comma.

    Attributes:
        scaled: Whether any number has come in another unit.
    """

    def __init__(self, unit: str, mark: str | None, clues: Clues) -> None:
        self.unit, self._mark, self._clues = unit, mark, clues
        self.scaled = False
        self._bare = factor("", unit) or 1

    def read(self, cells: Cells, faults: Faults) -> NDArray[np.float64]:
        if isinstance(cells, np.ndarray):
            return cells.astype(np.float64, copy=False)
        if self._mark is None:
            self._settle(cells)
        with suppress(ValueError, TypeError, OverflowError):
            if self._mark != ",":
                return np.array(cells, dtype=np.float64) * self._bare
            joined = "\n".join(cells)
            if "." not in joined and joined.count("\n") == len(cells) - 1:
                return np.array(joined.replace(",", ".").split("\n"), dtype=np.float64) * self._bare
        values = [self._value(cell) for cell in cells]
        for position, value in enumerate(values):
            if value is None:
                unit = f" in {quoted(self.unit)}" if self.unit else ""
                faults[position] = f"{quoted(cells[position])} is not a number{unit}"
        return np.array(values, dtype=np.float64)

    def _value(self, cell: object) -> float | None:
        if isinstance(cell, int | float) or (self._mark != "," and isinstance(cell, str)):
            try:
                return float(cell) * self._bare
            except (ValueError, OverflowError):
                pass
        text = as_text(cell)
        if is_absent(text) or SPECIAL.fullmatch(text):
            return math.nan
        number, mark = take_apart(text), self._mark or "."
        if number is None or mark not in number.marks:
            return None
        value = float(number.sign + number.digits.translate(THOUSANDS[mark]) + number.exponent)
        scale = factor(number.unit, self.unit) if number.unit else self._bare
        if scale is None or scale == 1:
            return scale and value
        self.scaled = True
        return float(f"{value * scale:.15g}")  # 1.1 s is 1100 ms, not 1100.0000000000002

    def _settle(self, cells: Cells) -> None:
        marked = [cell for cell in cells if type(cell) is str and ("." in cell or "," in cell)]
        texts = [text for text in spread(sample(marked)) if take_apart(text)]
        if not texts:
            return
        clues = self._clues
        self._mark = (
            shown_mark(texts) or clues.other_columns() or self._usual(cells, texts) or clues.later_rows()
        )
        if self._mark is None:
            raise AmbiguityError(
                next(position for position, cell in enumerate(cells) if as_text(cell) == texts[0]),
                f"the mark in {quoted(texts[0])} may be for decimals or for thousands;"
                " give the decimal mark with --decimal , or --decimal .",
            )

    def _usual(self, cells: Cells, texts: list[str]) -> str | None:
        """Every number with a mark is like 1,234. Plain whole numbers among them suggest thousands."""
        mark = "," if any("," in text for text in texts) else "."
        if mark == self._clues.usual == ".":
            return mark
        wholes = any(re.fullmatch(r"-?[1-9]\d{0,2}", text) for text in sample(cells))
        return mark if not wholes and mark in (".", self._clues.usual) else None
