"""Options: what the service stores, and how it looks after its series."""

from __future__ import annotations

import re

from stream.config.kinds import PATH, SECONDS, TEXT, WHOLE, OptionType
from stream.config.option import Option, OptionGroup
from stream.embedded.options import EmbeddedOptions
from stream.processing.options import ProcessingOptions


def _size(raw: object) -> int:
    """Each unit is 1,024 of the one before, as for Docker and Java."""
    found = re.fullmatch(r"(\d{1,19}(?:\.\d+)?) ?(?:([kmgt])i?)?b?", str(raw).strip().lower())
    if found is None:
        raise ValueError
    return int(float(found[1]) * 1024 ** " kmgt".index(found[2] or " "))


SIZE = OptionType("SIZE", "a size such as 700M or 2G", _size)

HOUSEKEEPING = OptionGroup(
    "Housekeeping",
    ProcessingOptions,
    (
        Option("interval", SECONDS, "Also rerun a series whose new data has waited this long."),
        Option("expire_after", SECONDS, "Forget a series that has been idle this long."),
        Option(
            "changed_settings",
            TEXT,
            "keep or reset a series stored with another min_segment, window or the like.",
            "HOW",
        ),
    ),
)
SERVING = OptionGroup(
    "Stopped and sleeping series",
    ProcessingOptions,
    (
        Option("stale_after", SECONDS, "Publish a stale event for a series that has sent nothing this long."),
        Option(
            "max_memory", SIZE, "Stay within this by putting idle series to sleep.", default="the container's"
        ),
        Option("max_awake", WHOLE, "Keep at most this many series awake, whatever the memory."),
        Option(
            "spill_dir",
            PATH,
            "Where sleeping series go when memory is short.",
            "FOLDER",
            default="beside --state, or the temporary folder",
        ),
    ),
)
DATABASE = OptionGroup(
    "With no broker",
    EmbeddedOptions,
    (
        Option("state", PATH, "The SQLite file for state and events."),
        Option("keep_events", WHOLE, "How many events stay readable from a cursor."),
    ),
)
