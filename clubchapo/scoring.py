"""A score for each observation, as it stood at the time."""

from __future__ import annotations

from typing import Any

import numpy as np

from clubchapo.detector.state import HIGHEST
from clubchapo.events import Incident
from clubchapo.inputs.columns import split
from clubchapo.inputs.window import Floats
from clubchapo.settings import Settings
from clubchapo.tracking.feed import Feed


def score(x: Any, times: Any = None, **settings: Any) -> Floats:
    """How far out a series is at each observation, with no hindsight. From 1 up it is past a limit.

    The score is 0 during warm-up, and at least 1 while a `Tracker` would show the series as abnormal. It
    stops at 200.

    Args:
        x, times: As for `Tracker.update`.
        settings: Those of a `Tracker` with the default method.

    >>> x = np.random.default_rng(0).normal(size=2000)
    >>> x[1500:] += 12
    >>> scores = score(x)
    >>> bool(scores[:1500].max() < 1 < scores[1500:].min())
    True
    """
    columns, seconds = split(x, times)
    scores = np.zeros(len(next(iter(columns.values()), ())))
    feed = Feed(Settings(**settings), scores=scores)
    feed.driver.distance(None)  # refuses a method that has no limits
    feed.add_columns(columns, seconds)
    opened: dict[int, int] = {}
    spans = []
    for incident in (event for event in feed.ledger.news if isinstance(event, Incident)):
        if incident.revision == 1:
            opened[incident.id] = incident.revised_index
        if incident.end is not None and incident.id in opened:
            spans.append(slice(opened.pop(incident.id), incident.revised_index))
    for span in (*spans, *(slice(start, None) for start in opened.values())):
        np.maximum(scores[span], 1, out=scores[span])
    return scores.clip(0, HIGHEST)
