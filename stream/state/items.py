"""The two stored items: a series' snapshot, and a page of the journal. Their fields are the format."""

from __future__ import annotations

from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Struct

from clubchapo import StateError
from stream.decode.readings import Control, Readings, Sample
from stream.decode.times import LATEST
from stream.state.records import Chunks, unseal

Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
Clock = Annotated[float, msgspec.Meta(ge=0, le=LATEST)]


class Begin(Struct, tag="begin"):
    """A series is new, or was reset."""

    series: str
    settings: dict[str, Any]
    first_id: Count


class Rerun(Struct, tag="rerun"):
    """A series was rerun by the clock."""

    series: str


class Forget(Struct, tag="forget"):
    """A series expired."""

    series: str


Entry = Sample | Readings | Control | Begin | Rerun | Forget


class Page(Struct):
    """What one commit did in one partition. The newest page also describes the journal as a whole.

    Attributes:
        oldest: Every page from this one on is stored.
        held: Quarantined series, for whose sake older pages are kept too.
        first_id: Where a new series' ids start: above those of every series that has expired.
        next_id: Above every id used in the partition.
    """

    time: Clock
    oldest: Count
    held: list[str]
    first_id: Count
    next_id: Count
    batches: list[list[Entry]]


class Snapshot(Struct):
    """A series as it was after the page numbered `page`. `fault` is why its tracker failed, if it did."""

    page: Count
    seen: Clock
    kinds: dict[str, Literal["number", "text", "unknown"]]
    tracker: bytes
    fault: str | None = None


Item = TypeVar("Item", Page, Snapshot)


def read_item(kind: type[Item], name: str, chunks: Chunks) -> Item:
    body = unseal(name, chunks)
    try:
        return msgspec.msgpack.decode(body, type=kind)
    except (ValueError, RecursionError) as error:
        raise StateError(f"it is corrupt: {error}") from None


def series_of(entry: Entry) -> str:
    return entry[0] if isinstance(entry, tuple) else entry.series
