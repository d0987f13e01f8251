"""Decides what each column is: the time, the series, a channel, or something to leave out."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain

import numpy as np

from clubchapo import InputError
from stream.decode.options import CONTROL_FIELD, SERIES_FIELD
from stream.files import inference
from stream.files.blocks import Block, Cells, Report, Table, check_width, listed, quoted
from stream.files.cells import Categories, as_texts, sample, spread
from stream.files.metrics import RESERVED
from stream.files.names import best_matches, check_names, named
from stream.files.numbers import Clues, Numbers, common_unit, shown_mark
from stream.files.options import FileOptions
from stream.files.times import Times, read_plain_numbers, time_kind


@dataclass(frozen=True)
class ValueColumn:
    name: str
    cells: Numbers | Categories


class Roles:
    """The roles of a table's columns. Each is fixed when the column first has a value.

    Args:
        again: Reads the file anew, for what its first rows leave open. A pipe gives nothing.

    Attributes:
        renamed: The one series of an export, if the user gives it another name.
        time: The column of times, or the columns of dates and of clock times.
        channels: By column.
    """

    def __init__(
        self, options: FileOptions, table: Table, report: Report, again: Callable[[], Iterator[Block]]
    ) -> None:
        self._options, self._table, self._report, self._again = options, table, report, again
        self.series: str | None = None
        self.renamed: str | None = None
        self.labels: str | None = None
        self.time: tuple[str, ...] = ()
        self.times: Times | None = None
        self.channels: dict[str, ValueColumn] = {}
        self._settled = {CONTROL_FIELD} if table.keyed else set()
        self._seen: dict[str, None] = {}
        self._mark = cache(self._mark_of_file)
        self._block = Block((), {})
        self._serial = False

    def admit(self, block: Block, live: bool) -> None:
        """Gives a role to the columns that have none yet, and says so."""
        first, self._block = not self._seen, block
        if first:
            keyed = self._table.keyed
            later = self._again if keyed else tuple
            check_names(self._options, list(block.columns), later, self._report if live and keyed else None)
        self._seen |= dict.fromkeys(block.columns)
        check_width(len(self._seen))
        samples = {name: sample(cells) for name, cells in block.columns.items() if name not in self._settled}
        samples = {name: texts for name, texts in samples.items() if texts}
        if not (samples or first):
            return
        self._settled.update(samples)
        labels = self._choose_labels(samples)
        left_out = {name: "--exclude" for name in samples if named(name, self._options.exclude)}
        samples = {name: texts for name, texts in samples.items() if name not in left_out}
        parts = self._choose_time(samples) + self._choose_series(samples) + labels
        if self._options.columns is None and not self._table.keyed:
            inference.refuse_misread(samples, timed=bool(self.time))
        used = self._choose_channels(samples, left_out)
        for what, kind in (("categories", Categories), ("numbers", Numbers)):
            if names := [channel.name for channel in used if isinstance(channel.cells, kind)]:
                parts.insert(0, f"{what} {listed(names)}")
        if parts:
            self._report.say(("using " if first else "now also using ") + "; ".join(parts))
        for why in dict.fromkeys(left_out.values()):
            self._report.say(f"left out {listed(name for name in left_out if left_out[name] == why)} ({why})")
        for hint in inference.advice([channel.name for channel in used], self.series is not None):
            self._report.say(hint)

    def close(self) -> None:
        for channel in self.channels.values():
            if isinstance(channel.cells, Numbers) and channel.cells.scaled and channel.cells.unit:
                self._report.say(f"{quoted(channel.name)} is read in {quoted(channel.cells.unit)}")
        unnamed = re.compile(r"column \d+")
        if empty := [
            name for name in self._seen if name not in self._settled and not unnamed.fullmatch(name)
        ]:
            self._report.say(f"left out {listed(empty)} (no values)")

    def time_cells(self, block: Block) -> Cells | None:
        if not self.time or self.time[0] not in block.columns:
            return None
        if len(self.time) == 1 or self.time[1] not in block.columns:
            return block.columns[self.time[0]]
        if self._serial:
            return np.add(*(read_plain_numbers(block.columns[name]) for name in self.time))
        days, clocks = (as_texts(block.columns[name]) for name in self.time)
        return [f"{day} {clock}" for day, clock in zip(days, clocks, strict=True)]

    def _free(self, samples: dict[str, list[str]]) -> dict[str, list[str]]:
        """The columns that the user has given no role."""
        options = self._options
        taken = [*(options.columns or ()), *filter(None, [options.series_field, options.time_field])]
        return {name: texts for name, texts in samples.items() if not named(name, taken)}

    def _choose_labels(self, samples: dict[str, list[str]]) -> list[str]:
        asked = self._options.labels
        if self.labels or asked is None or not (found := best_matches(asked, samples)):
            return []
        self.labels = found[0]
        del samples[self.labels]
        return [f"labels {quoted(self.labels)}"]

    def _choose_time(self, samples: dict[str, list[str]]) -> list[str]:
        options = self._options
        if self.time:
            return []
        if asked := options.time_field or self._table.time:
            self.time = tuple(best_matches(asked, samples))
        elif len(self._seen) > 1:
            # A column listed in --columns is still the time if it holds dates.
            dates = {name: texts for name, texts in samples.items() if time_kind(texts) == "date"}
            self.time = inference.time_columns(self._free(samples) | dates, options.time_format is not None)
        self._serial = len(self.time) > 1 and time_kind(samples[self.time[0]]) == "number"
        cells = self.time_cells(self._block)
        if cells is None:
            return []
        texts, column = sample(cells), self.time[0]
        guess = None if options.time_format else inference.time_format(column, texts)
        options = replace(options, time_format=options.time_format or guess)
        if options.time_format is None and time_kind(texts) is None:
            raise InputError(
                f"{quoted(texts[0])} in {quoted(column)} is not a known way to write a time;"
                " give its pattern with --time-format"
            )
        self.times = Times(texts, options, lambda: self._later(column))
        for name in self.time:
            del samples[name]
        how = f" (by --time-format {guess})" if guess else ""
        how += "" if self.times.dated else " (as seconds elapsed; if they are dates, use --time-format)"
        return [f"time {' and '.join(map(quoted, self.time))}{how}"]

    def _choose_series(self, samples: dict[str, list[str]]) -> list[str]:
        if self.series is not None:
            return []
        asked = self._options.series_field or self._table.series
        choices = samples if asked else self._free(samples)
        self.series = next((name for name in choices if named(name, [asked or SERIES_FIELD])), None)
        times, why = self.time_cells(self._block), ""
        guess = (
            self.series is None and len(samples) > 1 and not (asked or self._options.series or self.channels)
        )
        if guess and times is not None and (reader := self.times):
            self.series = inference.series_column(self._block, choices, times, lambda: reader.read(times, {}))
            why = " (each of its names has its own run of times)"
        if self.series is None:
            return []
        del samples[self.series]
        if (
            self._table.series
            and (wanted := self._options.series)
            and (sole := self._sole_series(wanted)) is not None
        ):
            self.renamed, why = sole, f" ({quoted(sole)}, named {quoted(wanted)} here)"
        return [f"series {quoted(self.series)}{why}"]

    def _sole_series(self, wanted: str) -> str | None:
        """The one series of an export, unless `wanted` is a name to pick: it is there, or it has labels."""
        names: set[str] = set()
        for cells in chain([self._block.columns[self.series or ""]], self._later(self.series or "")):
            if len(names := names | set(as_texts(cells))) > 1 or wanted in names:
                return None
        return None if "=" in wanted and any("=" in name for name in names) else names.pop()

    def _choose_channels(self, samples: dict[str, list[str]], left_out: dict[str, str]) -> list[ValueColumn]:
        asked = self._options.columns
        if asked is None:
            reasons = {name: self._why_no_channel(name, texts) for name, texts in samples.items()}
            if not self.channels and all(reasons.values()):  # a lone counter is what the user means
                reasons = {
                    name: why if common_unit(samples[name]) is None else None for name, why in reasons.items()
                }
            left_out |= {name: why for name, why in reasons.items() if why}
            chosen = {name: name for name in samples if name not in left_out}
        else:
            chosen = {name: wanted for wanted in asked for name in best_matches(wanted, samples)}
            left_out |= {name: "not in --columns" for name in samples if name not in chosen}
        taken = {*RESERVED, *(channel.name for channel in self.channels.values())}
        for column, name in chosen.items():
            name = name.encode(errors="replace").decode()  # JSON can spell half a surrogate pair
            while name in taken:
                name += "_"
            taken.add(name)
            self.channels[column] = ValueColumn(name, self._cells(column, samples[column]))
        if asked is None:
            self.channels = {
                column: self.channels[column] for column in self._seen if column in self.channels
            }
        return [self.channels[column] for column in chosen]

    def _why_no_channel(self, name: str, texts: list[str]) -> str | None:
        """A column that the user has given a kind is wanted, and an export's numbers are all readings."""
        declared = named(name, (*self._options.numbers, *self._options.categories))
        if declared or (
            self._table.series and common_unit(texts) is not None and not inference.is_row_number(name)
        ):
            return None
        return inference.why_no_channel(name, texts)

    def _cells(self, column: str, texts: list[str]) -> Numbers | Categories:
        options, unit = self._options, common_unit(texts)
        for name in ("*", column):
            if named(name, options.numbers):
                unit = common_unit(texts) or ""
            elif named(name, options.categories):
                unit = None
        if unit is None:
            return Categories()

        def later_rows() -> str | None:
            return next(filter(None, (shown_mark(_few_texts(cells)) for cells in self._later(column))), None)

        return Numbers(unit, self._options.decimal, Clues(self._mark, self._table.usual_mark, later_rows))

    def _mark_of_file(self) -> str | None:
        columns = (cells for name, cells in self._block.columns.items() if name in self.channels)
        return shown_mark(text for cells in columns for text in _few_texts(cells))

    def _later(self, column: str) -> Iterator[Cells]:
        return (block.columns[column] for block in self._again() if column in block.columns)


def _few_texts(cells: Cells) -> list[str]:
    return spread([cell for cell in cells if isinstance(cell, str)])
