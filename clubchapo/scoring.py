"""A score for each observation, as it stood at the time."""

from __future__ import annotations

from typing import Any

import numpy as np

from clubchapo.inputs.columns import split
from clubchapo.inputs.window import Floats
from clubchapo.settings import Settings
from clubchapo.tracking.feed import Feed


def score(x: Any, times: Any = None, **settings: Any) -> Floats:
    """How far out a series is at each observation, with no hindsight. From 1 up it is past a limit.

    The score is 0 during warm-up, and at least 1 while a `Tracker` would show the series as abnormal. It
    stops at 200. With the payments profile it is each payment's own.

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
    feed = Feed(Settings(**settings))
    with feed.scoring(scores):
        feed.add_columns(columns, seconds)
    return scores
