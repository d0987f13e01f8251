"""An alert as a person reads it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from clubchapo import Cause
from stream.alerts.state import Alert, Summary
from stream.common.masking import masked, printable
from stream.common.wording import NOW_NORMAL, causes_in_words, likeness_in_words

CAUSES_TOLD, SHARED_TOLD = 3, 5
LONGEST_IN_A_LIST = 80
LONGEST_PHRASE = 200  # a name, a cause or a likeness
ZERO_WIDTH_SPACE = "\u200b"
LOOKALIKES = str.maketrans("<>", "\u2039\u203a")
# The places within an address, a mention, a Markdown link or a card's {{DATE()}} where a break disarms it.
MARKUP = re.compile(r"(?<=:)(?=//)|(?<=www)(?=\.)|(?<=[@#])(?=[^\W\d])|(?<=\])(?=\()|(?<=\{)(?=\{)", re.I)

CLOSE_ALL = ("accept", "mark_normal", "reset", "expired")  # the reasons that end all of a series' incidents
ENDINGS = {
    "change": "is back to normal",
    "settled": "has settled at a new normal",
    "accept": "is normal again: its new behaviour was accepted",
    "mark_normal": "is normal again: its present regime was marked as the normal one",
    "reset": "was reset, so its incident is closed",
    "expired": "has expired, so its incident is closed",
    "resumed": "is sending again",
    "superseded": "has newer incidents, so an old one is closed",
    "retracted": "is normal: the alert was mistaken",
}
ENDINGS_OF_ONE = ENDINGS | {  # while another incident is open
    "change": "has recovered from one of its incidents",
    "settled": "has had one of its incidents settle as a new normal",
    "accept": "has had one of its incidents accepted as normal",
    "mark_normal": "has had one of its incidents marked as normal",
    "retracted": "has had one of its alerts withdrawn",
}
UNUSUAL: dict[str | None, str] = {
    "mode": "That is one of its modes, but this time it has lasted longer or gone farther than usual.",
    "clock": "That is one of its modes, but not at this time of day, or not for so long.",
}
STORM_ENDINGS = {
    "change": "recovered",
    "resumed": "resumed",
    "settled": "settled at a new normal",
    "accept": "accepted as normal",
    "mark_normal": "marked as normal",
    "retracted": "withdrawn",
}
SETTLED = "The shift has lasted but is modest, so it became normal by itself. The series has not gone back."


class Words(NamedTuple):
    """`headline` says what happened to which series, and `details` when and why."""

    headline: str
    details: str

    def __str__(self) -> str:
        return f"{self.headline}. {self.details}"


def in_words(alert: Alert) -> Words:
    if alert.storm:
        return _of_storm(alert.storm)
    name = clipped(printable(alert.series))
    if alert.status == "stale":
        since = f" since {_moment(alert.last_seen, alert.index)}" if alert.last_seen else ""
        return Words(f"{name} has stopped sending", f"Nothing has arrived{since}. Check its source.")
    if alert.status != "abnormal":
        return _closing(name, alert)
    if alert.reason == "escalated":
        what = "has become critical"
    elif alert.reason == "silence_ended":
        what = "is still abnormal, and its silence has ended"
    else:
        what = "has changed again while abnormal" if alert.during else "is abnormal"
    began = _moment(alert.time, alert.index)
    details = [
        f"Since {began}, {_causes(alert) or 'it is unlike its normal self'}.",
        clipped(likeness_in_words(alert.like, alert.like_time, alert.like_seconds, alert.name)),
        UNUSUAL.get(alert.expected, ""),
    ]
    return Words(f"{name} {what}", " ".join(filter(None, details)))


def _closing(name: str, alert: Alert) -> Words:
    reason = "retracted" if alert.status == "retracted" else alert.reason or "change"
    what = (ENDINGS_OF_ONE if alert.still_abnormal else ENDINGS).get(reason, "has had an incident closed")
    moment, causes = _moment(alert.time, alert.index), _causes(alert)
    if reason == "retracted":
        details = [f"With more data, the change at {moment} does not stand."]
    elif reason == "change":
        details = [f"Since {moment}."]
    else:
        details = [f"As of {_moment(alert.detected_time, alert.detected_index)}."]
    if reason == "settled":
        details.append(SETTLED)
    if causes and (alert.still_abnormal or reason == "settled"):
        details.append(f"The incident was about {causes}.")
    if alert.expected in NOW_NORMAL:
        details.append(NOW_NORMAL[alert.expected])
    if alert.still_abnormal and reason not in CLOSE_ALL:
        details.append("It is still abnormal.")
    return Words(f"{name} {what}", " ".join(details))


def _of_storm(storm: Summary) -> Words:
    """What must not be missed comes first, since a receiver may cut the rest."""
    first, total = storm.first, f"{storm.series:,} series"
    stopped = first.status == "stale"
    what = "stopped sending" if stopped else "went abnormal"
    if storm.open == storm.series:
        headline = f"{total} {what} together"
    elif storm.open:
        verb = "has" if storm.open == 1 else "have"
        headline = f"{storm.open:,} of the {total} that {what} together {verb} not recovered"
    else:
        headline = f"The storm of {total} that {what} together is over"
    details = []
    if storm.critical and not stopped:
        details.append(f"{storm.critical:,} of them {'is' if storm.critical == 1 else 'are'} critical.")
    details += [f"{_told(alert)} is unlike the others." for alert in storm.odd if storm.open]
    if storm.endings:
        ended = (
            f"{count:,} {STORM_ENDINGS.get(why, printable(why))}" for why, count in storm.endings.items()
        )
        details.append(f"Of its {'alerts' if stopped else 'incidents'}, {', '.join(ended)}.")
    if storm.still_abnormal and not storm.open:
        details.append(f"{storm.still_abnormal:,} of the series had another incident that was still open.")
    shared = _listed(storm.shared[:SHARED_TOLD])
    details.append(f"They share {shared}." if shared else "They share no label, prefix or channel.")
    details.append(f"The first was {_told(first)}, at {_moment(first.last_seen or first.time, first.index)}.")
    more = (storm.open or storm.series) - len(storm.named)
    names = _listed([*storm.named, *[f"{more:,} more"] * (more > 0)])
    details.append(f"Not recovered: {names}." if 0 < storm.open < storm.series else f"They are {names}.")
    return Words(headline, " ".join(details))


def _listed(items: Sequence[str]) -> str:
    *others, last = [clipped(printable(item), LONGEST_IN_A_LIST) for item in items] or [""]
    return f"{', '.join(others)} and {last}" if others else last


def _told(alert: Alert) -> str:
    causes = _causes(alert, 1)
    return clipped(printable(alert.series)) + (f" ({causes})" if causes else "")


def inert(text: str) -> str:
    """`text` with no link or mention in it, whichever chat tool it is passed on to. It looks the same.

    >>> inert("<!here> @all [a](http://b)").replace(ZERO_WIDTH_SPACE, "~")[7:]
    ' @~all [a]~(http:~//b)'
    """
    return MARKUP.sub(ZERO_WIDTH_SPACE, text.translate(LOOKALIKES))


def clipped(text: str, longest: int = LONGEST_PHRASE) -> str:
    """Every name and phrase of a user's passes through this, which also hides card numbers."""
    text = masked(text)
    return text if len(text) <= longest else text[: longest - 1] + "…"


def _causes(alert: Alert, most: int = CAUSES_TOLD) -> str:
    phrases = []
    for fields in alert.cause[:most]:
        with suppress(TypeError, ValueError, OverflowError):  # an unreadable cause must not stop the alert
            phrases += causes_in_words([Cause(**fields)], timed=alert.time is not None)
    return "; ".join(map(clipped, phrases))


def _moment(time: str | None, index: int) -> str:
    """Events' times are RFC 3339 in UTC."""
    return f"observation {index:,}" if time is None else printable(time[:19].replace("T", " ")) + " UTC"
