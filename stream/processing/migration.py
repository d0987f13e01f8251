"""Replays what a release with another detector left in its journal, so that the upgrade alerts nobody.

That release had judged those observations, and had said all it had to say. Only what the present
detector holds at the end of them, and a consumer does not yet know, is published.
"""

from __future__ import annotations

from clubchapo import News, RegimeEvent, Tracker
from stream.processing.series import Series
from stream.processing.snapshots import replay
from stream.state.items import Entry

FIRST_WITH_INCIDENTS = 3  # format


def untold(tracker: Tracker) -> list[News]:
    """The incidents of a series whose release published none, so that any alert that it owed is sent.

    Of several that are open, that release may have alerted for the first alone.
    """
    incidents = tracker.incidents()
    return [
        *(one for one in incidents if one.end is not None),
        *[one for one in incidents if one.end is None][:1],
    ]


def catch_up(series: Series, entries: list[Entry]) -> list[News]:
    """The news of what was published before or is open now, and the present regime if it differs."""
    tracker = series.tracker
    label = tracker.status().label
    known = {point.id for point in tracker.changes()} | {incident.id for incident in tracker.incidents()}
    news = replay(series, entries)
    # An earlier detector took up to `min_segment` to report a change. One that it let pass stays normal.
    # That cannot be done for a series that was abnormal already, as it would accept the known fault too.
    starts = [incident.index for incident in tracker.incidents() if incident.end is None]
    if label != "abnormal" and starts and tracker.count - max(starts) > tracker.resolved.min_segment:
        tracker.accept()
        news += tracker.news
    regime = next((event for event in reversed(news) if isinstance(event, RegimeEvent)), None)
    if regime is not None and regime.label == label:
        regime = None
    wanted = known | {incident.id for incident in tracker.incidents() if incident.end is None}
    if regime is not None and regime.change_id is not None:
        wanted.add(regime.change_id)
    return [
        event for event in news if (event is regime if isinstance(event, RegimeEvent) else event.id in wanted)
    ]
