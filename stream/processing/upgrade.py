"""Replays what a release with another detector left in its journal, so that the upgrade calls nobody.

That release had judged those observations, and had said all it had to say. Only what the present
detector holds at the end of them, and a consumer does not yet know, is published.
"""

from __future__ import annotations

from clubchapo import ChangePoint, Event, RegimeEvent
from stream.processing.series import Series
from stream.processing.sleeping import replay
from stream.state.items import Entry


def catch_up(series: Series, entries: list[Entry]) -> list[Event]:
    """The news: revisions of change points that were published, and the present regime if it differs."""
    tracker = series.tracker
    before, published = tracker.status(), {point.id for point in tracker.changes()}
    events = replay(series, entries)
    after = tracker.status()
    # The earlier detector took about `min_segment` to call a change. One that it let pass stays normal.
    passed = after.count - (after.last_change_index or 0) > tracker.resolved.min_segment
    if after.label == "abnormal" != before.label and passed:
        events += tracker.accept()
    regimes = [event for event in events if isinstance(event, RegimeEvent)][-1:]
    regimes = [regime for regime in regimes if regime.label != before.label]
    wanted = published | {regime.change_id for regime in regimes}
    points = {event.id: event for event in events if isinstance(event, ChangePoint) and event.id in wanted}
    return [*points.values(), *regimes]
