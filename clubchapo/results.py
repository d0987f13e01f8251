"""The parts of what `segment` returns, and what a tracker reports about itself."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from clubchapo.events import Cause, Why, identifier
from clubchapo.times import format_time

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True)
class Segment:
    """Observations from `start` to before `end`. `score` and `cause` describe the change at `start`.

    The times are in epoch seconds: those of the observations `start` and `end`, or of the very last one.
    """

    start: int
    end: int
    regime: int
    label: str
    score: float = 0.0
    cause: tuple[Cause, ...] = ()
    start_time: float | None = None
    end_time: float | None = None

    def to_dict(self) -> dict[str, Any]:
        place = {"start": self.start, "end": self.end, "regime": self.regime, "label": self.label}
        times = {"start_time": self.start_time, "end_time": self.end_time}
        place |= {name: format_time(time) for name, time in times.items() if time is not None}
        return {**place, "score": self.score, "cause": [cause.to_dict() for cause in self.cause]}


@dataclass(frozen=True)
class Known:
    """A regime that a tracker remembers. That with `id` 0 is the baseline, from which the others depart.

    Attributes:
        reason: Why it is `normal`: it is the `baseline`, someone said so by `accept` or an `answer`, or it
            was learned as a `mode` or by the `clock`. One that was `refused` is never learned.
        present: Whether the series is in it now.
        count: How often it has come.
        length, seconds: How long it usually lasts, if it has ever ended by itself.
        allowed: The observations after which a mode is alerted all the same.
        incident: The id of its latest incident.
        visits: The first index and the end of each of its latest stretches.
        sketch: Some readings of its plainest channel, from just before such a stretch to just after.
    """

    id: int
    name: str | None
    normal: bool
    reason: Why | Literal["baseline", "refused"] | None
    present: bool
    count: int
    length: int | None
    seconds: float | None
    allowed: int | None
    incident: int | None
    cause: tuple[Cause, ...]
    visits: tuple[tuple[int, int], ...]
    sketch: tuple[float, ...]

    def to_dict(self, series: str | None = None) -> dict[str, Any]:
        """As JSON values; with `series`, as the service gives it."""
        return vars(self) | {
            "incident": None if self.incident is None else identifier(series, self.incident),
            "cause": [cause.to_dict() for cause in self.cause],
            "visits": [list(visit) for visit in self.visits],
            "sketch": [value if math.isfinite(value) else None for value in self.sketch],
        }


BASELINE = Known(0, None, True, "baseline", True, 1, None, None, None, None, (), (), ())


@dataclass(frozen=True)
class Signal:
    """Consecutive observations from index `start`.

    `values` has a column for each of `channels`, with NaN where a value is missing. A text channel's
    values are positions in its list in `categories`. `times` are seconds since the epoch.
    """

    start: int
    channels: tuple[str, ...]
    values: NDArray[np.float64]
    times: NDArray[np.float64] | None
    categories: dict[str, tuple[str, ...]]


@dataclass(frozen=True)
class History:
    """A series as it is watched: a thinned past, and then every observation in the window.

    Attributes:
        index: Each row's index in the series.
        values: A column for each of `channels`, as in `Signal`. One of `counters` is given as its rate.
        low, high: The limits that each channel's level was held to at the time. NaN where there is none.
    """

    channels: tuple[str, ...]
    categories: dict[str, tuple[str, ...]]
    counters: tuple[str, ...]
    index: NDArray[np.int64]
    times: NDArray[np.float64] | None
    values: NDArray[np.float64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]


class Progress(NamedTuple):
    """`unexamined` observations have come since the last of the `reruns`.

    `next_id` is for a new change point, and the rest are as in `Status`.
    """

    reruns: int
    unexamined: int
    copies: int
    late: int
    blind: bool
    next_id: int


@dataclass(frozen=True)
class Status:
    """A tracker at a glance. `regime` and `label` are None during warm-up.

    Attributes:
        count: Observations accepted.
        score: How far out it is now, where 6 is at a limit and an abnormal series has no less. With other
            than two regimes or the default method, the latest rerun's strongest evidence for a new change.
        missing: For each channel, how many values were absent, NaN or infinite.
        disorder: Observations whose time was not after the one before.
        notes: What an operator should know about the channels, in words.
        blind: Whether observations arrive, but none has a value that can be watched. It is then never normal.
        copies: Observations with the time and values of an earlier one.
        late: Others that were older than the latest. Neither kind is evidence of change.
        counters: The channels that are watched by their rate.
    """

    count: int
    warming: bool
    regime: int | None
    label: str | None
    score: float
    last_time: float | None
    last_change_index: int | None
    last_change_time: float | None
    channels: tuple[str, ...]
    missing: dict[str, int]
    disorder: int
    notes: tuple[str, ...]
    blind: bool = False
    copies: int = 0
    late: int = 0
    counters: tuple[str, ...] = ()
