"""What an instance can be asked about its own series. None of it changes anything, or is passed on."""

from __future__ import annotations

from typing import Any

from msgspec import Struct

PATH = "/v1/instance"
SIGNATURE = "Clubchapo-Signature"
RECIPIENT = "Clubchapo-Recipient"


class Listing(Struct, tag=True):
    search: str
    offset: int
    limit: int
    only: str | None = None


class Detail(Struct, tag=True):
    name: str
    points: int = 0


class History(Struct, tag=True):
    """`start` and `end` are indices, and `times` are the first and last in epoch seconds."""

    name: str
    points: int
    start: int
    end: int | None
    channels: list[str]
    times: tuple[float | None, float | None] = (None, None)


class Incidents(Struct, tag=True):
    limit: int


class Troubles(Struct, tag=True):
    most_open: int
    most_recent: int


class Matches(Struct, tag=True):
    pattern: str
    limit: int


class Annotations(Struct, tag=True):
    name: str | None
    start: float | None
    end: float | None
    provisional: bool


class Events(Struct, tag=True):
    """`after` is None for the present moment."""

    after: int | None
    limit: int
    name: str | None


Question = Listing | Detail | History | Incidents | Troubles | Matches | Annotations | Events


class Answer(Struct):
    """An instance's reply.

    Attributes:
        content: None if the question names a series that the instance does not have.
        held: The partitions whose series it has.
        running: The partitions that it is reading, so that their series are up to date.
        unready: What keeps it from reading the others, if anything.
    """

    content: Any
    held: frozenset[int]
    running: frozenset[int]
    unready: str | None
