"""What a tracker hands its observations to: the default method's pipeline, or the published algorithm."""

from __future__ import annotations

from typing import Protocol

from msgspec import Struct

from clubchapo.events import Incident
from clubchapo.inputs.window import Floats
from clubchapo.results import Known


class Driver(Protocol):
    """It reads the ledger's window and writes what it finds there."""

    def add_channels(self) -> None:
        """The window has new columns."""

    def replace_channel(self, column: int) -> None:
        """A column has been emptied, and belongs to a new peer."""

    def configure(self) -> None:
        """The ledger has other settings."""

    def keep_scores(self, scores: Floats) -> None:
        """From now on each observation's score goes in that ring, at its index, unless the ring is empty."""

    def take(self, start: int) -> None:
        """Examines the observations from `start`, which have just been appended."""

    def rerun(self, last: bool) -> None:
        """A rerun out of turn. With `last`, no more input is expected, so nothing stays provisional."""

    def mark_normal(self) -> None: ...

    def set_learning(self, learning: bool) -> None: ...

    def accept(self) -> None: ...

    def answer(self, about: Incident | int, name: str | None, expected: bool | None) -> None:
        """As `Tracker.answer`, about an incident, or a known regime by its id."""

    def known(self) -> list[Known]: ...

    def score(self) -> float:
        """As in `Status`."""

    def distance(self, row: Floats | None) -> float:
        """As `Tracker.score`, for a row with a number for each column."""

    def outlook(self) -> tuple[int, float, float]:
        """As `Tracker.outlook`."""

    def clock(self) -> tuple[float | None, int, int, int]:
        """The last time given, and the numbers of times out of order, of copies and of late observations."""

    def trusted_time(self) -> float | None:
        """As `Tracker.trusted_time`, or None if it is the last time given."""

    def counters(self) -> list[int]:
        """The columns that are watched by their rate."""

    def expected(self, start: int, stop: int) -> Floats:
        """[row, low or high, column]: the band that held at each of those observations in the window."""

    def values(self, start: int, stop: int) -> Floats:
        """[row, column]: those observations as a chart shows them."""

    def notes(self) -> list[tuple[int, str]]:
        """Remarks about channels, as (column, words that follow the channel's name)."""

    def state(self) -> Struct:
        """All that it knows besides the window and the ledger."""

    def restore(self, state: bytes) -> None:
        """Takes that in MessagePack. Raises ValueError if it does not fit."""
