"""Single cells: tidied, and told apart as missing or present."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from stream.files.blocks import SAMPLE_ROWS, Cells

ABSENT = frozenset({"", "n/a", "nan", "null", "<na>", "\\n", "#n/a", "#div/0!", "#value!", "#ref!", "#num!"})
# Among numbers and times these mean "missing" too. Among words they may be real categories.
ABSENT_VALUES = ABSENT | {"na", "n.a.", "none", "nil", "nat", "missing", "-", "--", "–", "—", "?", "."}
ABSENT_VALUES |= {"unavailable", "unknown", "undefined"}
INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\0\u200b\u200e\u200f\ud800-\udfff]")
VOTERS = 100
MOST_SPELLINGS = 10_000  # bounds the memory that a column of ever new words takes


def as_text(cell: object) -> str:
    """A cell with no padding or invisible marks, and with accents stored one way."""
    if isinstance(cell, str):
        if not (cell.isascii() and cell.isprintable()):
            cell = unicodedata.normalize("NFC", INVISIBLE.sub("", cell)).replace("\xa0", " ")
        return cell.strip()
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def folded(text: str) -> str:
    """What two spellings of one word have in common, whatever their case, width and spacing."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def is_absent(text: str) -> bool:
    return text.lower() in ABSENT_VALUES


def sample(cells: Cells, most: int = SAMPLE_ROWS) -> list[str]:
    """The first cells that hold a value."""
    texts = []
    for cell in cells:
        if not is_absent(text := as_text(cell)):
            texts.append(text)
            if len(texts) == most:
                break
    return texts


def spread(texts: list[str]) -> list[str]:
    """A few of the texts, from all through them: enough for a majority to show."""
    return texts[:: len(texts) // VOTERS + 1]


def as_texts(cells: Cells) -> list[str]:
    """Quicker than `as_text` on each, where cells repeat."""
    cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
    texts = {cell: as_text(cell) for cell in set(cells)}
    return [texts[cell] for cell in cells]


class Categories:
    """Reads a column of words. Spellings that differ only in case or spacing are one category."""

    def __init__(self) -> None:
        self._spellings = {"true": "true", "false": "false"}

    def read(self, cells: Cells) -> NDArray[np.object_]:
        texts = as_texts(cells)
        names = {text: self._name(text) for text, _ in Counter(texts).most_common()}
        return np.array([names[text] for text in texts], dtype=object)

    def _name(self, text: str) -> str | None:
        key = folded(text)
        if key in ABSENT:
            return None
        key = key.removesuffix(".")
        if len(self._spellings) < MOST_SPELLINGS:
            return self._spellings.setdefault(key, text)
        return self._spellings.get(key, text)
