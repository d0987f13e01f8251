"""Turns columns of numbers and categories into rows of floats, with NaN for what is missing."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clubchapo.errors import InputError
from clubchapo.inputs.channel import DOUBTFUL, NO_READING, Cell, ChannelCodec, is_fraction, read_number
from clubchapo.inputs.checks import require
from clubchapo.inputs.columns import Columns, split
from clubchapo.inputs.window import Floats
from clubchapo.results import Signal
from clubchapo.settings import DEFAULT_MAX_CATEGORIES, EVERY_CHANNEL

MOST_KINDS = 4  # how often one name may get a column, so that mixed words and numbers cannot add them forever

Cells = Floats | list[Cell]


@dataclass
class Encoder:
    """The channels of one series.

    Attributes:
        names: Every name seen, in order, also of channels that have had no value yet.
        channels: Those that have had one, in order of their first value. Their position is their column.
            One that proves to be of the other kind is left out, and a new one takes its name.
        numbers: The names that the user says hold numbers.
        categories: Those that the user says hold categories.
    """

    max_categories: int = DEFAULT_MAX_CATEGORIES
    names: list[str] = field(default_factory=list)
    channels: list[ChannelCodec] = field(default_factory=list)
    numbers: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()

    def encode(self, columns: Columns) -> tuple[Floats, list[int]]:
        """The rows, and the row at which each new channel has its first value. Changes nothing on error."""
        known = {channel.name: channel for channel in self.channels}
        read = {name: self._read(name, column, known.get(name)) for name, column in columns.items()}
        if not read.keys() <= known.keys():
            self.names = list(dict.fromkeys([*self.names, *read]))
        runs: dict[ChannelCodec, tuple[int, Floats]] = {}
        born: list[ChannelCodec] = []
        for name, (channel, start, cells) in read.items():
            if channel is not None:
                born += self._run(channel, start, cells, runs)[name in known :]
        born.sort(key=lambda channel: runs[channel][0])
        self.channels += born
        rows = np.full((len(next(iter(columns.values()), ())), len(self.channels)), np.nan)
        for position, channel in enumerate(self.channels):
            if run := runs.get(channel):
                rows[run[0] : run[0] + len(run[1]), position] = run[1]
        return rows, [runs[channel][0] for channel in born]

    def check(self, columns: Columns) -> None:
        """Raises the error that `encode` would."""
        known = {channel.name: channel for channel in self.channels}
        for name, column in columns.items():
            self._read(name, column, known.get(name))

    def rename(self, column: int, name: str) -> None:
        """Gives a numeric column to a new channel."""
        self.names = [*(other for other in self.names if other != self.channels[column].name), name]
        self.channels[column] = ChannelCodec(name, None)

    def shown(self) -> list[int]:
        """The columns that are not left out, in the order of their names."""
        kept = {c.name: position for position, c in enumerate(self.channels) if not c.identifiers}
        return [kept[name] for name in self.names if name in kept]

    def signal(self, start: int, rows: Floats, times: Floats | None) -> Signal:
        """The `shown` columns of `rows` with their names. Numbers first taken for categories are put back."""
        kept = self.shown()
        channels = [self.channels[position] for position in kept]
        categories = {c.name: c.categories(self.max_categories) for c in channels if c.codes is not None}
        values = rows if kept == list(range(rows.shape[1])) else np.ascontiguousarray(rows[:, kept])
        numeric = {c.name: column for column, c in enumerate(channels) if c.codes is None}
        for position, old in enumerate(self.channels):
            if old.identifiers and old.codes is not None and old.name in numeric:
                column = values[:, numeric[old.name]]
                np.copyto(column, old.as_numbers(rows[:, position]), where=np.isnan(column))
        return Signal(start, tuple(channel.name for channel in channels), values, times, categories)

    def missing(self, count: int) -> dict[str, int]:
        missing = dict.fromkeys(self.names, count)
        for channel in self.channels:
            missing[channel.name] -= channel.present
        return missing

    def notes(self) -> list[str]:
        latest = {channel.name: channel for channel in self.channels}
        notes = [f"{name!r} has had no value" for name in self.names if name not in latest]
        for name, channel in latest.items():
            if channel.identifiers:
                notes.append(f"{name!r} is left out: its values hardly repeat, like identifiers")
            elif channel.unread:
                notes.append(
                    f"{name!r} holds numbers: {channel.unread:,} other value(s) are taken as missing;"
                    " if it holds categories, name it in the setting `categories`"
                )
            elif len(channel.codes or ()) >= self.max_categories:
                notes.append(
                    f"{name!r} has reached {self.max_categories} categories: further ones are pooled"
                )
        return notes

    def restore(self, names: list[str], channels: list[ChannelCodec], *rows: Floats | None) -> None:
        """Raises ValueError unless `encode` could have made those channels, and those rows of theirs."""
        self.names, self.channels = names, channels
        latest = {channel.name: channel for channel in channels}
        require(latest.keys() <= {*names}, "the names")
        for column, channel in enumerate(channels):
            require(channel.identifiers or latest[channel.name] is channel, "the names")
            for codes in (
                () if channel.codes is None else (part[:, column] for part in rows if part is not None)
            ):
                known = len(channel.categories(self.max_categories))
                numbered = [*(channel.codes or {}).values()] == [*range(len(channel.codes or ()))]
                require(numbered and not ((codes < 0) | (codes >= known)).any(), "the categories' codes")

    def _run(
        self, channel: ChannelCodec, start: int, cells: Cells, runs: dict[ChannelCodec, tuple[int, Floats]]
    ) -> list[ChannelCodec]:
        """Encodes the cells from row `start` on, and returns the channels that held them in turn."""
        holders, name = [channel], channel.name
        while True:
            revisable = channel.quoted and isinstance(cells, list) and self._declared(name) is None
            if revisable:
                earlier = (c for c in self.channels if c.name == name and c is not holders[0])
                revisable = len(holders) + sum(1 for _ in earlier) < MOST_KINDS
            values = channel.encode(cells, self.max_categories, revisable)
            runs[channel] = start, values
            if len(values) == len(cells):
                return holders
            start, cells = start + len(values), cells[len(values) :]
            channel.identifiers = True
            channel = ChannelCodec(name, {} if channel.codes is None else None, quoted=True)
            holders.append(channel)

    def _declared(self, name: str) -> bool | None:
        """Whether the user says that the channel holds numbers, or None if nothing is said."""
        for key in (name, EVERY_CHANNEL):
            if key in self.numbers or key in self.categories:
                return key in self.numbers
        return None

    def _read(
        self, name: str, column: NDArray[Any], channel: ChannelCodec | None
    ) -> tuple[ChannelCodec | None, int, Cells]:
        """The channel, new if none was given; the row at which it starts; and its cells from there."""
        if column.dtype != object and channel is not None and channel.codes is None:
            return channel, 0, column
        if column.dtype != object and channel is None and self._declared(name) is not False:
            finite = np.isfinite(column)
            start = int(finite.argmax()) if finite.any() else None
            return (None, 0, []) if start is None else (self._new(name, 0.0), start, column[start:])
        cells, start = [cell if type(cell) is str else _cell(name, cell) for cell in column.tolist()], 0
        if channel is None:
            blank = () if self._declared(name) is False else NO_READING
            valued = (
                row for row, cell in enumerate(cells) if cell is not None and str(cell).lower() not in blank
            )
            if (start := next(valued, None)) is None:
                return None, 0, []
            channel, cells = self._new(name, cells[start]), cells[start:]
        if channel.codes is None and not channel.quoted:
            return channel, start, np.array([_number(name, cell) for cell in cells], dtype=np.float64)
        return channel, start, cells

    def _new(self, name: str, first: Cell) -> ChannelCodec:
        numeric = self._declared(name)
        if numeric is not None:
            return ChannelCodec(name, None if numeric else {}, quoted=numeric)
        if isinstance(first, str):
            return ChannelCodec(name, None if is_fraction(first) else {}, quoted=True)
        return ChannelCodec(name, None)


def read_series(
    x: Any, times: Any = None, numbers: str | Iterable[str] = (), categories: str | Iterable[str] = ()
) -> tuple[Signal, Encoder]:
    """A whole series as floats, with the encoder that knows what was missing or left out."""
    encoder = Encoder(numbers=_names(numbers), categories=_names(categories))
    columns, seconds = split(x, times)
    rows, _ = encoder.encode(columns)
    if not len(rows):
        raise InputError("the series is empty")
    return encoder.signal(0, rows, seconds), encoder


def as_signal(x: Any) -> Signal:
    return read_series(x)[0]


def _names(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given)


def _cell(name: str, cell: Any) -> Cell:
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(cell, bool | np.bool_):
        return str(bool(cell)).lower()
    if isinstance(cell, Real | Decimal):
        try:
            return float(cell) if math.isfinite(cell) else None
        except OverflowError:
            return None
    if isinstance(cell, str):
        return str(cell)
    raise InputError(
        f"channel {name!r} has a value of type {type(cell).__name__}, not a number or a category"
    )


def _number(name: str, cell: Cell) -> float:
    number = read_number(cell)
    if number is None or (isinstance(cell, str) and cell.strip().lower() in DOUBTFUL):
        raise InputError(f"channel {name!r} holds numbers, but got the text {str(cell)[:40]!r}")
    return number
