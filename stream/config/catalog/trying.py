"""Options: the commands for trying things out."""

from __future__ import annotations

from stream.config.catalog.http import LISTEN, TOKEN
from stream.config.kinds import SWITCH
from stream.config.option import Group, Option
from stream.http.options import HttpOptions

DEMO = Group("Options", HttpOptions, (LISTEN, TOKEN))
FEED = Group(
    "Options", None, (Option("feed", SWITCH, "Only print the observations, without end, for `send -`."),)
)
