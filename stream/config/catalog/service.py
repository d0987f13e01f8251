"""Options: what the service stores, and how it looks after its series."""

from __future__ import annotations

from stream.config.kinds import PATH, SECONDS, TEXT, WHOLE
from stream.config.option import Group, Option
from stream.embedded.options import EmbeddedOptions
from stream.processing.options import ProcessingOptions

UPKEEP = Group(
    "Upkeep",
    ProcessingOptions,
    (
        Option("interval", SECONDS, "Also rerun a series whose new data has waited this long."),
        Option("expire_after", SECONDS, "Forget a series that has been idle this long."),
        Option("changed_settings", TEXT, "keep or reset a series stored with other settings.", "HOW"),
    ),
)
DATABASE = Group(
    "With no broker",
    EmbeddedOptions,
    (
        Option("state", PATH, "The SQLite file for state and events."),
        Option("keep_events", WHOLE, "How many events stay readable from a cursor."),
    ),
)
