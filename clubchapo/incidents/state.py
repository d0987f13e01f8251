"""The incident manager's state, and the controls that it takes besides the records."""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal

from msgspec import Struct

from clubchapo.events import Cause, Ending, Severity
from clubchapo.records import LIMIT, SEGMENTATION, Learned, Opened

Phase = Literal["pending", "open", "accepted", "closed"]
Verdict = Literal["accept", "answer", "refused"]
Filing = Literal["new", "like", "answered"]
Tag = tuple[int, int]  # a source, and its own id for one of its regimes
Moment = tuple[int, float | None]  # a count of observations, and the seconds that their clock had then run


def is_hard(tags: tuple[Tag, ...]) -> bool:
    return any(id == LIMIT and source != SEGMENTATION for source, id in tags)


class Now(Struct, frozen=True):
    """The manager's clock. Only `count` is needed unless `min_excursion` or `accept_after` is set.

    Attributes:
        elapsed: The seconds that the observations' clock has run, or None if they have no times.
        gap: The usual seconds between two.
        recovering: The sources that look normal again, but have not yet done so for long.
    """

    count: int
    elapsed: float | None = None
    gap: float = 0.0
    recovering: Collection[int] = ()

    def at(self, count: int) -> Moment:
        return count, None if self.elapsed is None else self.elapsed - (self.count - 1 - count) * self.gap


class Contribution(Struct, frozen=True, array_like=True):
    """One source's part in an episode, which it `joined` from that level.

    One that joined late, for being faint, keeps the record that it came with, in case it proves critical.
    """

    cause: tuple[Cause, ...]
    score: float
    joined: float
    late: Opened | None = None


class Episode(Struct, frozen=True, array_like=True):
    """Excursions that belong together.

    Phase       Means                                            Can become
    pending     It is too brief or too small for the settings.   open, accepted, closed
    open        It is an incident.                               pending, accepted, closed
    accepted    It goes on, but its regime is normal.            pending, open, closed
    closed      It has no member left.

    Attributes:
        key: A number that no other has had, and `known`, the id of its known regime.
        onset: Its first observation, and `moved`, the last at which a member changed.
        grew: The count at which the detector last added to it.
        members: The sources that are still out.
        tags: All the regimes that it has shown, and `channels`, all the channels.
        cause: What is wrong now, or was last, and `peak`, the highest score so far.
        end: The latest end of a member that has left, and `reason`, why the last one left.
        learned: Why a regime of it is normal at other times, if the detector has learned that.
        filing: Whether its known regime was made for it, is like it, or has been answered and so stays.
    """

    key: int
    phase: Phase
    known: int
    onset: Moment
    moved: Moment
    grew: int
    members: dict[int, Contribution] = {}
    tags: tuple[Tag, ...] = ()
    channels: tuple[str, ...] = ()
    cause: tuple[Cause, ...] = ()
    severity: Severity = "warning"
    peak: float = 0.0
    end: int = 0
    reason: Ending = "recovered"
    learned: Learned | None = None
    filing: Filing = "answered"

    @property
    def hard(self) -> bool:
        """Whether it is about hard limits. Such an episode is about nothing else, and is never accepted."""
        return is_hard(self.tags)


class KnownRegime(Struct, frozen=True, array_like=True):
    """The sources' regimes that incidents of one kind have shown, and what an operator has said of them."""

    id: int
    tags: tuple[Tag, ...] = ()
    name: str | None = None
    verdict: Verdict | None = None

    @property
    def normal(self) -> bool:
        return self.verdict in ("accept", "answer")


class State(Struct, frozen=True, array_like=True):
    """`episodes` are oldest first, and `regimes`, which go by their ids, the longest unseen first.

    `keys` and `ids` are the last that were given out, and `recovered` is where a channel last came back.
    """

    episodes: tuple[Episode, ...] = ()
    regimes: dict[int, KnownRegime] = {}
    keys: int = 0
    ids: int = 0
    recovered: int = 0


class Accept(Struct, frozen=True):
    """Whatever is open is normal too."""


class Answer(Struct, frozen=True):
    """About a known regime, which gains `tags`, and is made anew if it has been forgotten."""

    known: int
    name: str | None
    expected: bool | None
    tags: tuple[Tag, ...] = ()


class Tick(Struct, frozen=True):
    """Time has passed."""


class Reconsider(Struct, frozen=True):
    """The settings have changed."""


Control = Accept | Answer | Tick | Reconsider
