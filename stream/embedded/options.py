"""Where the service with no broker keeps its state."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from stream.common.errors import require_whole


@dataclass(frozen=True)
class EmbeddedOptions:
    """The SQLite side of the service.

    Attributes:
        state: The database file, which is created if it is missing.
        keep_events: How many of the latest events stay readable from a cursor.
    """

    state: Path = Path("clubchapo.db")
    keep_events: int = 1_000_000

    def __post_init__(self) -> None:
        require_whole("keep_events", self.keep_events, 1, 10**12)
