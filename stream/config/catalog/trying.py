"""Options: the commands for trying things out."""

from __future__ import annotations

from stream.config.catalog.alerts import MIN_SEVERITY
from stream.config.catalog.http import LISTEN, TOKEN
from stream.config.kinds import PATH, SWITCH, TEXT
from stream.config.option import Group, Option
from stream.http.options import HttpOptions

DEMO = Group("Options", HttpOptions, (LISTEN, TOKEN))
FEED = Group(
    "Options",
    None,
    (
        Option("feed", SWITCH, "Only print the observations, without end, for `send -`."),
        Option("example", PATH, "Only write two weeks of a pump's readings, to try commands on.", "OUT.csv"),
    ),
)
BACKTEST = Group(
    "Options",
    None,
    (
        Option("labels", TEXT, "The column that marks real incidents. It is never an input.", "COLUMN"),
        MIN_SEVERITY,
        Option("plot", PATH, "Draw the calls into a PNG, SVG or PDF file.", "OUT.png"),
        Option("json", SWITCH, "Print the calls, the counts and the settings as JSON."),
    ),
)
