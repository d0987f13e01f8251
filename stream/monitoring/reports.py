"""Log lines for committed work, few enough that a flood of bad messages cannot drown the rest."""

from __future__ import annotations

import logging
import math
import time
from collections import Counter

from clubchapo import ChangePoint, Incident, News, RegimeEvent, format_time
from stream.processing.notices import Notice, Silence, Stale
from stream.processing.output import Output, Published, Reject

log = logging.getLogger(__name__)

QUIET_SECONDS = 10.0  # between two lines about the same reason


class Reports:
    def __init__(self) -> None:
        self._last_line: dict[str, float] = {}
        self._unreported: Counter[str] = Counter()

    def report(self, output: Output) -> None:
        for published in output.events:
            _report_event(published)
        for reject in output.rejects:
            self._report_reject(reject)
        if output.expired:
            log.info("%d idle series expired", output.expired)

    def _report_reject(self, reject: Reject) -> None:
        reason, now = reject.reason, time.monotonic()
        self._unreported[reason] += 1
        if now - self._last_line.get(reason, -math.inf) >= QUIET_SECONDS:
            self._last_line[reason] = now
            count = self._unreported.pop(reason)
            log.warning(
                "rejected %s (%s): %s",
                "a message" if count == 1 else f"{count:,} messages since the last such line",
                reason,
                reject.detail,
                extra={"reason": reason, "count": count, "partition": reject.partition},
            )


def _report_event(published: Published) -> None:
    """Warm-ups and a warning's revisions are many, and show only under `debug`."""
    series, event, _ = published
    routine = isinstance(event, ChangePoint) or (isinstance(event, RegimeEvent) and event.change_id is None)
    revised = isinstance(event, Incident) and event.end is None and event.revised_index > event.detected_index
    critical = isinstance(event, Incident) and event.severity == "critical"
    level = logging.DEBUG if routine or (revised and not critical) else logging.INFO
    if log.isEnabledFor(level):
        extra = {"series": series, "event": published.to_dict()}
        log.log(level, "series %r %s", series, _in_words(event), extra=extra)


def _in_words(event: News | Notice) -> str:
    if isinstance(event, Silence):
        return "is not silenced" if event.until is None else f"is silenced until {format_time(event.until)}"
    if isinstance(event, Stale):
        return "is stale" if event.stale else "is no longer stale"
    if isinstance(event, Incident):
        end = "" if event.end is None else f" to {event.end} ({event.reason})"
        return f"incident {event.id} is {event.status}, {event.severity}, from index {event.index}{end}"
    what = f"change {event.id} is {event.status}," if isinstance(event, ChangePoint) else "is now"
    return f"{what} {event.label} from index {event.index}"
