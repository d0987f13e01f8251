"""Results as Markdown tables."""

from __future__ import annotations

import math
from dataclasses import dataclass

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
