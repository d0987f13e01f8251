"""What a processor hands to its transport."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec

from clubchapo import ChangePoint, Incident, News, format_time
from stream.common.labels import labels_field
from stream.decode.readings import Control, Reason
from stream.processing.notices import Notice
from stream.state.items import State
from stream.state.records import Record


class Published(NamedTuple):
    """An event of a series."""

    series: str
    event: News | Notice
    partition: int = 0

    @property
    def made_at(self) -> int:
        """The index of the observation that decided it."""
        return self.event.revised_index if isinstance(self.event, Incident) else self.event.detected_index

    def to_dict(self) -> dict[str, Any]:
        return self.event.to_dict(self.series) | labels_field(self.series)

    def to_json(self) -> bytes:
        return msgspec.json.encode(self.to_dict(), enc_hook=lambda number: number.item())


class Scores(NamedTuple):
    """Those of a series' observations from the index `first` on."""

    series: str
    first: int
    times: Sequence[float | None]
    scores: list[float]

    def messages(self) -> Iterator[bytes]:
        for index, (time, score) in enumerate(zip(self.times, self.scores, strict=True), self.first):
            written = None if time is None else format_time(time)
            fields = {"series": self.series, "index": index, "time": written, "score": round(score, 4)}
            yield msgspec.json.encode(fields)


class Reject(NamedTuple):
    """The message at `position` in its batch was refused whole."""

    position: int
    partition: int
    reason: Reason
    detail: str


class Effect(NamedTuple):
    """What a control did. `before` and `after` are the series' states, or None while there was no series.

    `problem` says why an answer could not be taken.
    """

    control: Control
    before: State | None
    after: State | None
    silenced_until: float | None
    changed: bool
    problem: str | None = None
    planned: tuple[tuple[float, float], ...] = ()


class Receipt(NamedTuple):
    """What a message came to: its observations, its controls' effects, and any series refused of a batch."""

    accepted: int
    controls: tuple[Effect, ...] = ()
    rejects: tuple[Reject, ...] = ()


@dataclass
class Output:
    """The results of some work. A durable transport stores all of it or none.

    Attributes:
        observations: How many were accepted.
        expired: How many idle series were forgotten.
        confirmations: The change points among `events` that were confirmed for the first time.
        rerun_seconds: For each call to a tracker that reran it, the time that one rerun took.
        woken: How many sleeping series were woken.
        copies, late: How many observations the trackers found to be exact copies, and late.
    """

    events: list[Published] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    scores: list[Scores] = field(default_factory=list)
    observations: int = 0
    expired: int = 0
    confirmations: list[ChangePoint] = field(default_factory=list)
    rerun_seconds: list[float] = field(default_factory=list)
    woken: int = 0
    copies: int = 0
    late: int = 0

    def __bool__(self) -> bool:
        return bool(self.events or self.rejects or self.records or self.observations or self.expired)

    def extend(self, other: Output) -> None:
        self.events += other.events
        self.rejects += other.rejects
        self.records += other.records
        self.scores += other.scores
        self.observations += other.observations
        self.expired += other.expired
        self.confirmations += other.confirmations
        self.rerun_seconds += other.rerun_seconds
        self.woken += other.woken
        self.copies += other.copies
        self.late += other.late
