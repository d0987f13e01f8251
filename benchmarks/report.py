"""Results as Markdown tables."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

NOT_RUN = "–"


@dataclass(frozen=True)
class Table:
    """`note` says how the figures were measured."""

    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""

    def __str__(self) -> str:
        lines = [f"| {' | '.join(row)} |" for row in (self.header, ["---"] * len(self.header), *self.rows)]
        return "\n\n".join(part for part in (f"### {self.title}", "\n".join(lines), self.note) if part)


def median_of(runs: Sequence[Table]) -> Table:
    """One table from several runs of it. Each cell is the one whose first number is the median."""
    rows = [
        [sorted(cells, key=_first_number)[len(runs) // 2] for cells in zip(*same, strict=True)]
        for same in zip(*(run.rows for run in runs), strict=True)
    ]
    return replace(runs[0], rows=rows)


def _first_number(cell: str) -> float:
    found = re.search(r"(\d[\d,]*\.?\d*)(?: ([KMG])iB)?", cell)
    if found is None:
        return math.inf
    return float(float(found[1].replace(",", "")) * 1024 ** " KMG".index(found[2] or " "))


def figure(value: float | None, unit: str = "") -> str:
    """Three significant digits, with commas between thousands. None is a measure that was not taken."""
    if value is None or not math.isfinite(value):
        return NOT_RUN
    rounded = float(f"{value:.3g}")
    decimals = 2 - math.floor(math.log10(abs(rounded))) if rounded else 0
    return f"{rounded:,.{max(decimals, 0)}f}{unit}"


def percent(share: float) -> str:
    return f"{share:.1%}"


def count(value: float | None) -> str:
    return NOT_RUN if value is None or not math.isfinite(value) else f"{value:,.0f}"


def size(in_bytes: float) -> str:
    power = min(max(int(math.log(max(in_bytes, 1), 1024)), 1), 3)
    return figure(in_bytes / 1024**power, f" {'KMG'[power - 1]}iB")
