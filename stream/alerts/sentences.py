"""An alert as a person reads it."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import NamedTuple

from clubchapo import Cause
from stream.alerts.memory import Alert
from stream.causes import causes_in_words
from stream.monitoring.logs import printable

CAUSES_TOLD = 3
LONGEST_PHRASE = 200  # a name or a cause; a whole sentence then fits PagerDuty's 1,024 characters
ZERO_WIDTH_SPACE = "\u200b"
LOOKALIKES = str.maketrans("<>", "\u2039\u203a")
# The places within an address, a mention, a Markdown link or a card's {{DATE()}} where a break disarms it.
MARKUP = re.compile(r"(?<=:)(?=//)|(?<=www)(?=\.)|(?<=[@#])(?=[^\W\d])|(?<=\])(?=\()|(?<=\{)(?=\{)", re.I)

ENDINGS = {
    "change": "is back to normal",
    "accept": "is normal again: its new behaviour was accepted",
    "mark_normal": "is normal again: its present regime was marked as the normal one",
    "reset": "was reset or has expired, so its incident is closed",
    "resumed": "is sending again",
    "superseded": "has newer incidents, so an old one is closed",
}


class Words(NamedTuple):
    """`headline` says what happened to which series, and `details` when and why."""

    headline: str
    details: str

    def __str__(self) -> str:
        return f"{self.headline}. {self.details}"


def in_words(alert: Alert) -> Words:
    name, began = clipped(printable(alert.series)), _moment(alert.time, alert.index)
    now = _moment(alert.detected_time, alert.detected_index)
    if alert.status == "stale":
        since = f" since {_moment(alert.last_seen, alert.index)}" if alert.last_seen else ""
        return Words(f"{name} has stopped sending", f"Nothing has arrived{since}. Check its source.")
    if alert.status == "retracted":
        details = f"With more data, the change at {began} does not stand."
        return Words(f"{name} is normal: the alert was mistaken", details)
    if alert.status == "recovered":
        details = f"Since {began}." if alert.reason == "change" else f"As of {now}."
        still = " It is still abnormal." if alert.still_abnormal else ""
        return Words(f"{name} {ENDINGS[alert.reason or 'change']}", details + still)
    if alert.reason == "silence_ended":
        what = "is still abnormal, and its silence has ended"
    else:
        what = "has changed again while abnormal" if alert.during else "is abnormal"
    return Words(f"{name} {what}", f"Since {began}, {_causes(alert) or 'it is unlike its normal self'}.")


def inert(text: str) -> str:
    """`text` with no link or mention in it, whichever chat tool it is passed on to. It looks the same.

    >>> inert("<!here> @all [a](http://b)").replace(ZERO_WIDTH_SPACE, "~")[7:]
    ' @~all [a]~(http:~//b)'
    """
    return MARKUP.sub(ZERO_WIDTH_SPACE, text.translate(LOOKALIKES))


def clipped(text: str, longest: int = LONGEST_PHRASE) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"


def _causes(alert: Alert) -> str:
    phrases = []
    for fields in alert.cause[:CAUSES_TOLD]:
        with suppress(TypeError, ValueError, OverflowError):  # an unreadable cause must not stop the call
            phrases += causes_in_words([Cause(**fields)], timed=alert.time is not None)
    return "; ".join(map(clipped, phrases))


def _moment(time: str | None, index: int) -> str:
    """Events' times are RFC 3339 in UTC."""
    return f"observation {index:,}" if time is None else printable(time[:19].replace("T", " ")) + " UTC"
