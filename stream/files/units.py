"""Units that scale with the value, as dashboards write them: 300 ms, then 1.8 s."""

from __future__ import annotations

import re
from collections import Counter
from functools import lru_cache

SECONDS = {"ns": 1e-9, "μs": 1e-6, "us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "second": 1}
SECONDS |= {"m": 60, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
SECONDS |= {"d": 86_400, "day": 86_400, "week": 604_800, "year": 31_536_000}
PREFIXES = {"n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2, "k": 1e3, "K": 1e3}
PREFIXES |= {"M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15, "ki": 2**10}
PREFIXES |= {f"{letter}i": 2 ** (10 * power) for power, letter in enumerate("KMGTP", 1)}
# What takes a prefix. Any of them may be per something, as in MB/s.
PREFIXED = re.compile(
    r"(?:[AbBFgHJlLmNVWΩ]|Hz|Pa|bar|bit|Ah|Wh|VA|[vV][aA][rR]|eV|Sv|[bBp]ps|p|ops|req)(?:/\w+)?"
)
MULTIPLES = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "B": 1e9, "Bil": 1e9, "T": 1e12, "Tri": 1e12}
# A count or a sum of money in short: `K`, `$M`, `K req/s`.
IN_SHORT = re.compile(rf"(?P<money>[A-Z]*[$€£¥₹₩₽]|)(?P<multiple>{'|'.join(MULTIPLES)})(?: (?P<what>.+))?")


@lru_cache(maxsize=1024)
def meanings(unit: str) -> dict[str, float]:
    """Each plain unit that this one may be a multiple of, with the factor, the likeliest first.

    >>> meanings("KiB/s")
    {'B/s': 1024, 'KiB/s': 1}
    """
    found: dict[str, float] = {}
    word = unit.removesuffix("s") if len(unit) > len("ms") else unit
    if word in SECONDS:
        found["s"] = SECONDS[word]
    if short := IN_SHORT.fullmatch(unit):
        found[short["money"] + (short["what"] or "")] = MULTIPLES[short["multiple"]]
    for prefix, factor in PREFIXES.items():
        if unit.startswith(prefix) and PREFIXED.fullmatch(unit, len(prefix)):
            found[unit[len(prefix) :]] = factor
    return found | {unit: 1}


def factor(unit: str, into: str) -> float | None:
    """What turns a number in `unit` into one in `into`, or None if they measure different things."""
    if unit == into:
        return 1
    given, wanted = meanings(unit), meanings(into)
    base = next((base for base in wanted if base in given), None)
    return None if base is None or _bytes_or_billions(unit, into) else given[base] / wanted[base]


def usual_unit(units: Counter[str]) -> tuple[str, int]:
    """The unit to read a column in, and how many of the numbers can be turned into it."""
    common = [unit for unit, _ in units.most_common(10)]
    reach = {into: sum(n for unit, n in units.items() if factor(unit, into) is not None) for into in common}
    best = max(common, key=reach.__getitem__)
    if (short := IN_SHORT.fullmatch(best)) and reach[best] > units[best] and best != "B":
        return short["money"] + (short["what"] or ""), reach[best]  # 950 and 1.2 K are read as 950 and 1200
    return best, reach[best]


def _bytes_or_billions(*units: str) -> bool:
    """Beside a bare number, B is far more often bytes."""
    return {*units} == {"", "B"}
