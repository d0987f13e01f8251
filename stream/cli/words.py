"""Events, counts and times as a person reads them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rich.text import Text

from clubchapo import Cause
from stream.common.masking import printable
from stream.common.wording import NOW_NORMAL, causes_in_words, ending_in_words, likeness_in_words

LABEL_STYLES = {"normal": "green", "abnormal": "bold red"}
STATUS_STYLES = {"provisional": "yellow", "confirmed": "bold", "retracted": "magenta"}
SEVERITY_STYLES = {"warning": "yellow", "critical": "bold red"}
REGIME_REASONS = {"accept": " (accepted)", "settled": " (settled by itself)"}
UNITS = (("s", 1), ("min", 60), ("h", 3600), ("days", 86_400))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def duration_in_words(seconds: float) -> str:
    """In the largest unit of which it has two.

    >>> [duration_in_words(seconds) for seconds in (0.025, 90, 600, 9000, 1_209_300)]
    ['0.025 s', '90 s', '10 min', '2.5 h', '14 days']
    """
    unit, size = next((unit for unit in reversed(UNITS) if seconds >= 2 * unit[1]), UNITS[0])
    return f"{seconds / size:,.0f} {unit}" if seconds >= 10 * size else f"{seconds / size:.2g} {unit}"


def label_text(label: str) -> Text:
    return Text(label, LABEL_STYLES.get(label, "cyan"))


def severity_text(severity: str) -> Text:
    return Text.assemble((severity, SEVERITY_STYLES[severity]))


def short_time(time: str) -> str:
    return time.replace("T", " ").removesuffix("Z")


def event_line(event: Mapping[str, Any], dated: bool = True, width: int = 0) -> Text:
    """One of the contract's events. `width` is the room for the series' name."""
    time = event.get("revised_time") or event.get("time") or event.get("detected_time")
    when = short_time(time) + "  " if dated and time else ""
    line = Text.assemble((when, "dim"), (printable(event["series"]).ljust(width), "bold"), "  ")
    if event["type"] == "regime":
        why = REGIME_REASONS.get(event.get("reason", ""), "")
        return line + Text.assemble("is ", label_text(event["label"]), f" since {event['index']:,}{why}")
    if event["type"] == "silence":
        until = event.get("until")
        return line + (f"is silenced until {short_time(until)}" if until else "is no longer silenced")
    if event["type"] == "stale":
        quiet = Text(f"has sent nothing since {short_time(event['last_seen'])}", "yellow")
        return line + (quiet if event["stale"] else "is sending again")
    indent = "\n" + " " * (len(when) + 4)
    if event["type"] == "incident":
        return line + _incident(event, indent, timed=time is not None)
    status = event["status"]
    line.append(f"change {event['id'].rpartition(':')[2]} ")
    line.append(status, STATUS_STYLES.get(status))
    line.append(f" at {event['index']:,}")
    if status in ("provisional", "confirmed"):
        line += Text.assemble(" to ", label_text(event["label"]))
    if status == "confirmed":
        for words in causes_in_words((Cause(**cause) for cause in event["cause"]), timed=time is not None):
            line.append(indent + words)
        line.append(f"{indent}seen {event['detected_index'] - event['index']:,} observations later", "dim")
    if status == "final":
        line.stylize("dim")
    return line


def _incident(event: Mapping[str, Any], indent: str, timed: bool) -> Text:
    """An opening gives no causes, since its change point has just given them."""
    text = Text(f"incident {event['id'].rpartition(':')[2]} ")
    like = likeness_in_words(*map(event.get, ("like", "like_time", "like_seconds", "name")))
    more = indent + like if like else ""
    if event["status"] == "closed":
        why = f" at {event['end']:,}: {ending_in_words(event['reason'])}"
        more += indent + NOW_NORMAL[event["expected"]] if event.get("expected") in NOW_NORMAL else ""
        return text + Text.assemble(("closed", "green"), why, more)
    severity = severity_text(event["severity"])
    if event["revised_index"] == event["detected_index"]:
        return text + Text.assemble(("opened", "bold"), f" at {event['index']:,}: ", severity, more)
    causes = causes_in_words((Cause(**cause) for cause in event["cause"]), timed)
    return text + f"is still open, since {event['index']:,}: " + severity + indent.join(["", *causes]) + more
