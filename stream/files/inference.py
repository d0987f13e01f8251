"""What a column's name and first values suggest about it."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from clubchapo import InputError
from stream.files.blocks import Block, Cells, listed, quoted
from stream.files.cells import as_texts, folded
from stream.files.numbers import common_unit
from stream.files.times import FIRST_EPOCH, Seconds, direction, read_plain_numbers, time_kind

TIME_NAME = re.compile(r"(time|time ?stamp|date ?time|date|ts|epoch|unix|zeit|datum)( \w{1,7})?")
TIME_WORD = re.compile(r"time|date|epoch|unix|\b(t|ts|at|when|created|index|column 1)\b")
ELAPSED_NAME = re.compile(r"t|elapsed( \w+)?|sec(ond)?s|year")
COUNTER_NAME = re.compile(r"|column 1|unnamed 0|index( level 0)?|idx|row|no|nr|seq(uence)?|offset")
IDENTIFIER_NAME = re.compile(r"(.* )?(id|uuid|guid)")
SOURCE_NAME = re.compile(r"(sensor|device|host|machine|account|station|metric|tag|symbol|entity)( id| name)?")
LABEL_NAME = re.compile(r"(is )?(anomaly|incident|change ?point|fraud|label|ground truth)")
FEW_ROWS = 20  # from fewer rows than this, no pattern is believed
RECENT_EPOCH = 5e8, 4.2e9  # 1985 to 2103: under a vague name, only such numbers are taken for times
EXCEL_DAYS = 25_569, 60_000  # a spreadsheet's numbers for 1970 to 2064
UNIQUE = 0.95  # words that repeat less than this identify rows; they do not describe them
UNIQUE_ROWS = 48
SHARED_TIMES = 0.7  # with several series, there are at most this many distinct times a row
ROWS_A_SERIES = 5
YEARLESS = re.compile(r"(?:\w{2,9},? +)?(?:\w{1,9}\.?[ /.-]+\w{1,9}\.?),? +\d\d?:\d\d\b.*")


def words(name: str) -> str:
    """`eventTime`, `EVENT_TIME` and `Event time` all as `event time`."""
    return " ".join(re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def time_columns(samples: dict[str, list[str]], described: bool) -> tuple[str, ...]:
    """The likeliest column of times, or one of dates and one of clock times.

    Args:
        described: Whether the user gave a format, so that a column's name is enough.
    """
    if apart := _days_and_fractions(samples):
        return apart
    kinds = {name: time_kind(texts) for name, texts in samples.items()}
    ranked = sorted(samples, key=lambda name: (name != "time", not TIME_NAME.fullmatch(words(name))))
    clocks = [name for name in ranked if kinds[name] == "clock"]
    for name in ranked:
        if kinds[name] == "date":
            return (name, clocks[0]) if clocks and ":" not in samples[name][0] else (name,)
        if kinds[name] == "number" and _counts_time(words(name), samples[name]):
            return (name,)
        if described and kinds[name] != "clock" and TIME_WORD.search(words(name)):
            return (name,)
    return tuple(name for name in clocks if TIME_WORD.search(words(name)))[:1]


def _counts_time(name: str, texts: list[str]) -> bool:
    numbers = read_plain_numbers(texts)
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers):
        return False
    steps, middle = np.diff(numbers), float(np.median(numbers))
    ordered = direction(steps) != 0
    if TIME_NAME.fullmatch(name):
        # In a file of several series, elapsed time starts again and again, but mostly it goes one way.
        return middle >= FIRST_EPOCH or ordered or not steps.any()
    if TIME_WORD.search(name) and any(RECENT_EPOCH[0] < middle / 1000**k < RECENT_EPOCH[1] for k in range(4)):
        return ordered or len(numbers) < FEW_ROWS or not steps.any()
    return ordered and len(numbers) >= FEW_ROWS and ELAPSED_NAME.fullmatch(name) is not None


def time_format(name: str, texts: list[str]) -> str | None:
    """The format of small numbers under a name that says they are dates."""
    numbers, name = read_plain_numbers(texts), words(name)
    if name in ("year", "date") and all(re.fullmatch(r"[12]\d{3}", text) for text in texts):
        return "%Y"
    serial = np.mean((numbers > EXCEL_DAYS[0]) & (numbers < EXCEL_DAYS[1])) > 0.5
    if re.fullmatch("time|zeit|ts|time utc|utc time|local time", name):
        # Seconds elapsed, or of the day, pass through these numbers too, but seldom start and stay there.
        return (
            "excel"
            if serial and np.nanmin(numbers) > EXCEL_DAYS[0] and np.nanmax(numbers) < EXCEL_DAYS[1]
            else None
        )
    return "excel" if serial and re.search("date|datum|stamp", name) else None


def _days_and_fractions(samples: dict[str, list[str]]) -> tuple[str, ...]:
    """The columns of a spreadsheet's whole day numbers and of its times of day, if they are apart."""
    columns = {
        name: read_plain_numbers(texts) for name, texts in samples.items() if TIME_NAME.fullmatch(words(name))
    }
    whole = [
        n
        for n, numbers in columns.items()
        if not (numbers % 1).any() and time_format(n, samples[n]) == "excel"
    ]
    parts = [name for name, numbers in columns.items() if ((numbers >= 0) & (numbers < 1)).all()]
    return (whole[0], parts[0]) if whole and parts else ()


def series_column(
    block: Block, samples: dict[str, list[str]], times: Cells, seconds: Callable[[], Seconds]
) -> str | None:
    """The column that explains why times repeat, or why they start again.

    Within each of its names, no time comes twice.
    """
    moments = as_texts(times)
    shared = len(set(moments)) <= SHARED_TIMES * len(moments)
    for name, texts in samples.items():
        if common_unit(texts) is None or _names_sources(name) or IDENTIFIER_NAME.fullmatch(words(name)):
            names = as_texts(block.columns[name])
            distinct = len(set(zip(names, moments, strict=True)))
            apart = distinct >= UNIQUE * len(names) and len(set(names)) * ROWS_A_SERIES <= len(names)
            if apart and (shared or _in_turn(names, seconds)):
                return name
    return None


def _in_turn(names: list[str], seconds: Callable[[], Seconds]) -> bool:
    """Whether each name's rows are together and in order, and time starts again between them."""
    turns = np.array(names[1:]) != np.array(names[:-1])
    if not 0 < np.count_nonzero(turns) == len(set(names)) - 1:
        return False
    steps = np.diff(seconds())
    way = direction(steps[~turns])
    return way != 0 and direction(steps[turns]) == -way


def _names_sources(name: str) -> bool:
    return SOURCE_NAME.fullmatch(words(name)) is not None


def advice(channels: list[str], has_series: bool) -> list[str]:
    """What to try where channels have names that suggest another role."""
    sources = [] if has_series else [name for name in channels if _names_sources(name)]
    hints = [
        f"if {quoted(name)} tells separate series apart, name it with --series-field" for name in sources
    ]
    if labels := [name for name in channels if LABEL_NAME.fullmatch(words(name))]:
        hints.append(
            f"labels give the answer away: consider leaving out {listed(labels)} with --exclude,"
            " or with backtest's --labels"
        )
    return hints


def is_row_number(name: str) -> bool:
    return COUNTER_NAME.fullmatch(words(name)) is not None


def why_no_channel(name: str, texts: list[str]) -> str | None:
    """Why a column says nothing about behaviour, or None if it may."""
    kind = time_kind(texts)
    if kind in ("date", "clock"):
        return "more times"
    if IDENTIFIER_NAME.fullmatch(words(name)):
        return "identifiers; if they tell series apart, use --series-field"
    if common_unit(texts) is None:
        if TIME_NAME.fullmatch(words(name)) and re.search(r"\d\d", texts[0]):
            return "times written in an unknown way; give their pattern with --time-format"
        unique = len(texts) >= UNIQUE_ROWS and len(set(texts)) >= UNIQUE * len(texts)
        return "its values hardly repeat, like identifiers" if unique else None
    steps = np.diff(read_plain_numbers(texts))
    counts = (len(texts) >= FEW_ROWS or is_row_number(name)) and len(steps) > 1
    if counts and ((steps == 1).all() or (steps == -1).all()):
        return "row numbers"
    rising = len(texts) >= FEW_ROWS and (steps > 0).all()
    return "row numbers" if rising and is_row_number(name) else None


def refuse_misread(samples: dict[str, list[str]], timed: bool) -> None:
    """Raises if a column that would be taken for categories or identifiers shows the table to be misread."""
    for name, texts in samples.items():
        if not timed and 2 * sum(bool(YEARLESS.fullmatch(text)) for text in texts) > len(texts):
            raise InputError(
                f"the times in {quoted(name)}, such as {quoted(texts[0])}, have no year;"
                " add it to them, or leave the column out with --exclude"
            )
        if len(labels := set(texts)) > 1 and all(label.endswith((":", "=")) for label in labels):
            raise InputError(
                f"its lines are different readings ({listed(sorted(labels))}), not the rows of one table;"
                f" if each is a series, say so with --series-field {quoted(name)}"
            )
