"""The incidents that a column of labels marks, and the alerts that caught them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from stream.backtest.replay import Alerted
from stream.files.batches import Column

SLACK = 10  # rows by which labels may be off: an alert this near counts, and marks this near are one incident
HEALTHY = {"", "false", "f", "no", "n", "normal", "ok", "good", "healthy", "none", "null", "nan", "na", "n/a"}


class LabelledIncident(NamedTuple):
    """Labelled rows from `start` to before `end`, and the first alert about them."""

    start: int
    end: int
    alerted: Alerted | None


def marks_incident(label: str) -> bool:
    """
    >>> [marks_incident(label) for label in ("0.0", "Normal", "", "1", "leak")]
    [False, False, False, True, True]
    """
    word = label.strip().casefold()
    try:
        return word not in HEALTHY and float(word.replace(",", ".")) != 0
    except ValueError:
        return True


def stretches(labels: Column) -> list[tuple[int, int]]:
    texts = labels.tolist()
    marking = {text: marks_incident(text) for text in set(texts)}
    rows = np.flatnonzero([marking[text] for text in texts])
    runs = np.split(rows, 1 + np.flatnonzero(np.diff(rows) > SLACK)) if len(rows) else []
    return [(int(run[0]), int(run[-1]) + 1) for run in runs]


def match(labelled: Iterable[tuple[int, int]], alerts: Sequence[Alerted]) -> list[LabelledIncident]:
    """An alert catches one incident at most. Any alert that catches none, a repeat too, is needless."""
    incidents, following = [], 0
    for start, end in labelled:
        while following < len(alerts) and alerts[following].sent < start - SLACK:
            following += 1
        caught = following < len(alerts) and alerts[following].sent < end + SLACK
        incidents.append(LabelledIncident(start, end, alerts[following] if caught else None))
        following += caught
    return incidents
