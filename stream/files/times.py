"""A column of times, as seconds since the epoch."""

from __future__ import annotations

import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from clubchapo import EARLIEST, LATEST, parse_time
from stream.decode.times import UNIT_BOUNDARY, UNITS_PER_SECOND
from stream.files.blocks import AmbiguityError, Cells, Faults, quoted
from stream.files.cells import as_text, is_absent, spread
from stream.files.dates import ANY_ORDER, Moment, read_moment
from stream.files.numbers import take_apart
from stream.files.options import EPOCH_UNITS, FileOptions

Seconds = NDArray[np.float64]

DAY = 86_400
EPOCH = datetime(1970, 1, 1)
EXCEL_EPOCH_DAYS = 25_569  # a spreadsheet's number for 1970-01-01
FIRST_EPOCH = 1e8  # 1973: a smaller number is time elapsed, not a date
LARGEST_NUMBER = 1e30  # beyond any time or row number, and safe to subtract
UNIT_LIMITS = UNIT_BOUNDARY * np.array(UNITS_PER_SECOND[:-1])
PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?Z?)?")
DAY_AND_CLOCK = re.compile(r"^([^:\n]+) (\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)$", re.MULTILINE)
OUT_OF_ORDER = 0.1  # the share of steps that may go against a column that counts as sorted


def time_kind(texts: list[str]) -> str | None:
    """What most of the texts are: `date` (with a clock time or not), `clock` or `number`."""
    texts = spread(texts)
    kind, count = Counter(map(_kind, texts)).most_common(1)[0]
    return kind if 2 * count >= len(texts) else None


def _kind(text: str) -> str | None:
    if moment := read_moment(text):
        return "date" if moment.days else "clock"
    return "number" if take_apart(text) else None


def direction(steps: Seconds) -> int:
    """1 if nearly all steps that move go up, -1 if they go down, otherwise 0."""
    up, down = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return 0 if min(up, down) > OUT_OF_ORDER * (up + down) else int(np.sign(up - down))


class Times:
    """Reads a column of times.

    Args:
        texts: Its first values.
        later: Gives the column's cells through the whole file, to settle the order of day and month.

    Attributes:
        dated: False where the times count from some start that the file does not give.
    """

    def __init__(self, texts: list[str], options: FileOptions, later: Callable[[], Iterable[Cells]]) -> None:
        self._later, self._zone, self._zoned = later, options.zone(), options.timezone is not None
        self._format = written = options.time_format or ""
        self._order = written if written.endswith("-first") else None
        self._searched: Cells | None = None
        kind = time_kind(texts)
        self._numeric = written in (*EPOCH_UNITS, "excel") or (kind == "number" and "%" not in written)
        if self._numeric and not written:
            self.dated = bool(np.nanmax(np.abs(read_plain_numbers(texts)), initial=0) >= FIRST_EPOCH)
        else:
            self.dated = kind != "clock"

    def read(self, cells: Cells, faults: Faults) -> Seconds:
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
            seconds = self._naive(cells)
        elif self._numeric:
            seconds = self._from_numbers(read_plain_numbers(cells))
            for position in np.flatnonzero(np.isnan(seconds)).tolist():  # a date among the numbers
                seconds[position] = self._second(cells, position)
        else:
            seconds = self._from_text(cells)
        unread = ~((seconds >= EARLIEST) & (seconds <= LATEST))
        for position in np.flatnonzero(unread).tolist():
            if not is_absent(as_text(cells[position])):
                faults[position] = f"{quoted(cells[position])} is not a time"
        return np.where(unread, np.nan, seconds)

    def _from_numbers(self, numbers: Seconds) -> Seconds:
        if self._format == "excel":
            return self._localised(np.round((numbers - EXCEL_EPOCH_DAYS) * DAY, 3))
        if self._format in EPOCH_UNITS:
            return numbers / EPOCH_UNITS[self._format]
        return numbers / 1000.0 ** np.searchsorted(UNIT_LIMITS, np.abs(numbers), side="right")

    def _naive(self, moments: NDArray[np.datetime64]) -> Seconds:
        return self._localised(_since_epoch(moments))

    def _localised(self, seconds: Seconds) -> Seconds:
        return np.array([self._local(second) for second in seconds.tolist()]) if self._zoned else seconds

    def _local(self, second: float) -> float:
        try:
            return parse_time(EPOCH + timedelta(seconds=second), self._zone)
        except (ValueError, OverflowError):
            return math.nan

    def _from_text(self, cells: Cells) -> Seconds:
        if "%" in self._format:
            return np.array([self._by_pattern(as_text(cell)) for cell in cells], dtype=np.float64)
        if (moments := _plain_iso(cells)) is not None:
            return _since_epoch(moments) if cells[0].endswith("Z") else self._naive(moments)
        if (moments := self._days_and_clocks(cells)) is not None:
            return self._naive(moments)
        return np.array([self._second(cells, position) for position in range(len(cells))], dtype=np.float64)

    def _days_and_clocks(self, cells: Cells) -> NDArray[np.datetime64] | None:
        """The next most usual case: any date, then a 24-hour clock. Each date is read only once."""
        with suppress(ValueError, TypeError):  # an ambiguity too, which the slow way then places
            pairs = DAY_AND_CLOCK.findall("\n".join(cells))
            moments = {day: read_moment(day) for day in dict(pairs)}
            days = {text: moment and self._day(moment, cells, 0) for text, moment in moments.items()}
            if len(pairs) == len(cells) and all(days.values()):
                starts = {text: f"{day}T" for text, day in days.items()}
                return np.array([starts[day] + clock for day, clock in pairs], dtype="M8[us]")
        return None

    def _by_pattern(self, text: str) -> float:
        try:
            return parse_time(datetime.strptime(text, self._format), self._zone)
        except (ValueError, OverflowError, re.error):
            return math.nan

    def _second(self, cells: Cells, position: int) -> float:
        text = as_text(cells[position])
        if text[4:8:3] == "--":
            with suppress(ValueError, OverflowError):
                return parse_time(text, self._zone)
        moment = read_moment(text)
        if moment is None:
            number = read_plain_numbers([text])
            return float(self._from_numbers(number)[0]) if number[0] >= FIRST_EPOCH else math.nan
        if not moment.days:
            return math.nan if self.dated else moment.seconds
        day = self._day(moment, cells, position)
        if day is None:
            return math.nan
        second = (day - EPOCH.date()).days * DAY + moment.seconds
        if moment.zone is None or isinstance(moment.zone, str):
            if moment.zone and not self._zoned:
                message = f"the zone in {quoted(text)} is not known for certain; name it with --timezone"
                raise AmbiguityError(position, message)
            return second if self._zone is UTC else self._local(second)
        return second - (moment.zone.utcoffset(None) or timedelta()).total_seconds()

    def _day(self, moment: Moment, cells: Cells, position: int) -> date | None:
        if ANY_ORDER in moment.days:
            return moment.days[ANY_ORDER]
        if self._order is None and cells is not self._searched:
            self._order, self._searched = _shown_order(chain([cells], self._later())), cells
            self._later = list  # the whole file has been searched, so it need not be again
        if self._order is None and len(set(moment.days.values())) > 1:
            raise AmbiguityError(
                position,
                f"{quoted(cells[position])} may have the day or the month first;"
                " say which with --time-format day-first or --time-format month-first",
            )
        return moment.days.get(self._order or next(iter(moment.days), ANY_ORDER))


def read_plain_numbers(cells: Cells) -> Seconds:
    """Numbers with either decimal mark and no thousands marks. Anything else is NaN."""
    try:
        numbers = np.array(cells, dtype=np.float64)
    except (ValueError, TypeError, OverflowError):
        numbers = np.full(len(cells), np.nan)
        for position, text in enumerate(map(as_text, cells)):
            with suppress(ValueError):
                numbers[position] = float(text.replace(",", "."))
    return np.where(np.abs(numbers) < LARGEST_NUMBER, numbers, np.nan)


def _since_epoch(moments: NDArray[np.datetime64]) -> Seconds:
    return np.where(np.isnat(moments), np.nan, moments.astype("M8[us]").astype(np.int64) / 1e6)


def _plain_iso(cells: Cells) -> NDArray[np.datetime64] | None:
    """The usual case at NumPy's speed: ISO 8601, all alike, with no offsets."""
    if not (isinstance(cells[0], str) and PLAIN_ISO.fullmatch(cells[0])):
        return None
    with suppress(ValueError, TypeError, UserWarning), warnings.catch_warnings():
        warnings.simplefilter("error")
        joined = "\n".join(cells) + "\n"
        alike = set(map(len, cells)) == {len(cells[0])} and joined.count("-") == 2 * len(cells)
        if alike and joined.count("Z") == len(cells) * cells[0].endswith("Z"):
            moments = np.array(joined.replace("Z\n", "\n").split("\n")[:-1], dtype="M8[us]")
            return moments if len(moments) == len(cells) else None
    return None


def _shown_order(columns: Iterable[Cells]) -> str | None:
    """The order of day and month, from the first cells in which a day is past the 12th."""
    for cells in columns:
        starts = {as_text(cell)[:10] for cell in cells}
        shown: Counter[str] = Counter()
        for start in starts:
            moment = read_moment(re.split(r"[\sT,]", start)[0])
            orders = moment.days.keys() - {ANY_ORDER, "year-first"} if moment else set()
            shown.update(orders if len(orders) == 1 else ())
        if shown:
            return shown.most_common(1)[0][0]
    return None
