"""Options: how series are examined."""

from __future__ import annotations

from clubchapo import Settings
from stream.config.kinds import BY_CHANNEL, DAYS, EXCURSION, LENGTH, NAMES, REGIMES, SWITCH, TEXT, WHOLE
from stream.config.option import Option, OptionGroup

METHOD = Option("method", TEXT, "calibrated, or paper for the algorithm as published.", "NAME")
SENSITIVITY = Option("sensitivity", WHOLE, "From 1, the fewest false alarms, to 5, the faintest changes.")
COUNTERS = Option(
    "counters", NAMES, "Running totals, to watch by their rate.", default="those that only rise"
)
GAUGES = Option("gauges", NAMES, "Channels that are not counters, though they may only rise; * for all.")
NUMBERS = Option("numbers", NAMES, "Channels that hold numbers, even whole ones in quotes.")
CATEGORIES = Option("categories", NAMES, "Channels that hold categories, even if they look like numbers.")
TIMEZONE = Option(
    "timezone",
    TEXT,
    "The clock of days and weeks, and of a file's times that name no zone.",
    "ZONE",
    default="UTC",
)
SHORTEST = "The shortest stretch that counts as a regime, in observations or time."
MOST_REGIMES = "The most regimes to tell apart. With 2 they are labelled normal and abnormal."
DETECTION = OptionGroup(
    "Detection",
    Settings,
    (
        Option("profile", TEXT, "payments, for accounts: one extreme payment can alert.", "NAME"),
        Option("min_segment", LENGTH, SHORTEST),
        Option("regimes", REGIMES, MOST_REGIMES),
        SENSITIVITY,
        METHOD,
        Option("window", LENGTH, "How much is kept, and open to revision.", default="24 segments"),
        Option("every", WHOLE, "Observations between reruns.", default="a quarter of a segment"),
        Option("max_categories", WHOLE, "Categories told apart in one channel; further ones are pooled."),
        Option("min_excursion", EXCURSION, "How long a plain excursion must last to alert.", default="3"),
        Option("accept_after", LENGTH, "A steady abnormal regime becomes normal after this long."),
        Option(
            "min_change", BY_CHANNEL, "Smaller moves are not abnormal: 0.5, 5% or flow=0.5,temp=5%.", "SIZE"
        ),
        Option("direction", BY_CHANNEL, "The moves that are abnormal: up, down, both, or flow=down.", "WAY"),
        Option("limits", BY_CHANNEL, "Past these a channel is critical: flow=10:90,temp=:80.", "LOW:HIGH"),
        Option("drivers", NAMES, "Channels that explain the others, which are judged given them."),
        Option("peers", SWITCH, "The channels should behave alike, so one that does not is abnormal."),
        Option("angles", NAMES, "Channels in degrees, which wrap."),
        TIMEZONE,
        Option("holidays", DAYS, "Days that may be like a Sunday: dates, or a region such as DE-BY."),
        COUNTERS,
        GAUGES,
        NUMBERS,
        CATEGORIES,
    ),
)
WHOLE_SERIES = OptionGroup(
    "Detection",
    Settings,
    (
        Option("min_segment", LENGTH, SHORTEST, default="from the length"),
        Option("regimes", REGIMES, MOST_REGIMES, default="auto"),
        SENSITIVITY,
        METHOD,
        COUNTERS,
        GAUGES,
        NUMBERS,
        CATEGORIES,
    ),
)
