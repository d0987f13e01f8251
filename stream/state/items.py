"""The two stored items: a series' snapshot, and a page of the journal. Their fields are the format."""

from __future__ import annotations

from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Struct

from clubchapo import EARLIEST, LATEST, StateError
from stream.decode.readings import Control, Readings, Sample
from stream.state.records import unseal

Count = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
Clock = Annotated[float, msgspec.Meta(ge=0, le=LATEST)]
Time = Annotated[float, msgspec.Meta(ge=EARLIEST, le=LATEST)]
State = Literal["abnormal", "blind", "quarantined", "watching", "warming"]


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


# Only format 1 has controls in its journal. Now a control that does anything is followed by a snapshot.
Entry = Sample | Readings | Control | Begin | Rerun | Forget


class Page(Struct):
    """What one commit did in one partition. The newest page also describes the journal as a whole.

    Attributes:
        oldest: Every page from this one on is stored.
        held: Quarantined series, for whose sake older pages are kept too.
        first_id: Where a new series' ids start: above those of every series that has expired.
        next_id: Above every id used in the partition.
        examined: The observations in all pages before this one have been examined.
    """

    time: Clock
    oldest: Count
    held: list[str]
    first_id: Count
    next_id: Count
    batches: list[list[Entry]]
    examined: Count = 0


class Snapshot(Struct, omit_defaults=True):
    """A series as it was after the page numbered `page`. `fault` is why its tracker failed, if it did.

    The fields after that came with format 2. They let a restore list a series without reading its tracker.
    `incidents` came with format 3. It is MessagePack, as are `settings` and `changes`. So did `batches`,
    which says that the snapshot was taken after only so many of the page's batches. `planned` came with 4.
    """

    page: Count
    seen: Clock
    kinds: dict[str, Literal["number", "text", "unknown"]]
    tracker: bytes
    fault: str | None = None
    state: State = "warming"
    settings: bytes = b""
    changes: bytes = b""
    unexamined: bool = False
    stale: bool = False
    silenced_until: Time | None = None
    silence_lapses: float | None = None
    incidents: bytes = b""
    batches: Count = 2**62
    planned: tuple[tuple[Time, Time], ...] = ()


Item = TypeVar("Item", Page, Snapshot)


def read_item(kind: type[Item], name: str, sealed: bytes) -> Item:
    body = unseal(name, sealed)
    try:
        return msgspec.msgpack.decode(body, type=kind)
    except (ValueError, RecursionError) as error:
        raise StateError(f"it is corrupt: {error}") from None


def series_of(entry: Entry) -> str:
    return entry[0] if isinstance(entry, tuple) else entry.series
