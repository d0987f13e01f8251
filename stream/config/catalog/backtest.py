"""Options: the commands for trying things out."""

from __future__ import annotations

from stream.config.catalog.alerts import MIN_SEVERITY
from stream.config.catalog.http import LISTEN, TOKEN
from stream.config.kinds import PATH, SWITCH, TEXT
from stream.config.option import Option, OptionGroup
from stream.http.options import HttpOptions

DEMO = OptionGroup("Options", HttpOptions, (LISTEN, TOKEN))
FEED = OptionGroup(
    "Options",
    None,
    (
        Option("feed", SWITCH, "Only print the observations, without end, for `send -`."),
        Option("example", PATH, "Only write two weeks of a pump's readings, to try commands on.", "OUT.csv"),
    ),
)
BACKTEST = OptionGroup(
    "Options",
    None,
    (
        Option("labels", TEXT, "The column that marks real incidents. It is never an input.", "COLUMN"),
        MIN_SEVERITY,
        Option("plot", PATH, "Draw the alerts into a PNG, SVG or PDF file.", "OUT.png"),
        Option("json", SWITCH, "Print the alerts, the counts and the settings as JSON."),
    ),
)
