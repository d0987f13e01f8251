"""Makes users' text safe for a log or a person: it hides card numbers, and spells out control characters."""

from __future__ import annotations

import re

SHOWN = 4
# Twelve digits or more in a row, or in the groups that cards are printed in, unless they are decimals.
CARD = re.compile(r"(?<!\d)(?:(?<!\d\.)\d{12,}|\d{4}(?:([ _.+-]|%20)\d{4,6})(?:\1\d{3,6}){1,3})(?!\d)")


def masked(text: str) -> str:
    """Any number that may be a card's keeps only its last four digits.

    >>> masked("card-4111111111111111 and 3782 822463 10005 paid 0.1234567890123 on 2026-03-09")
    'card-****1111 and ****0005 paid 0.1234567890123 on 2026-03-09'
    """
    return CARD.sub(lambda found: "****" + re.sub(r"%20|\D", "", found[0])[-SHOWN:], text)


def printable(text: str) -> str:
    r"""`text` with control characters spelled out, so that it cannot steer a terminal or forge a line.

    >>> print(printable("pump\n\x1b[2J"))
    pump\n\x1b[2J
    """
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
