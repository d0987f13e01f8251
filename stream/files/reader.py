"""The one way in for files: a source as batches of observations, oldest first."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, groupby
from typing import Any, Protocol, cast, runtime_checkable

import numpy as np

from clubchapo import InputError
from stream.decode.controls import ARGUMENTS, new_control
from stream.decode.options import CONTROL_FIELD
from stream.decode.pivot import has_peers
from stream.decode.readings import DEFAULT_SERIES
from stream.files.batches import Batch, Column, join
from stream.files.blocks import AmbiguityError, Block, Faults, Report, Table, listed, quoted
from stream.files.cells import as_texts
from stream.files.clock_changes import in_order
from stream.files.formats import open_table
from stream.files.messages import pivoted
from stream.files.numbers import Numbers
from stream.files.options import FileOptions
from stream.files.roles import Roles
from stream.files.source import Source
from stream.files.times import Seconds, direction

FEWEST_STEPS = 3  # one time that goes back does not make a file newest first
MISREAD_SHARE, MANY_BAD_ROWS = 0.1, 50  # more bad rows than both show that the good ones are misread too
MOST_NAMES = 30
PAUSE = Batch(np.empty(0, np.int64), np.empty(0, object), None, {})


class Origin(Protocol):
    """Any source. Its attributes mean what a file's do."""

    name: str
    size: int | None
    position: int
    follow: bool

    @property
    def live(self) -> bool: ...


@runtime_checkable
class Server(Origin, Protocol):
    """A source that gives a table by itself."""

    end: float

    def values_at(self, moment: float) -> dict[str, float]: ...

    def table(self, report: Report) -> Table: ...


class Reader:
    """Reads a source once. What it finds and what it passes over goes to `say`, in words.

    Raises:
        InputError: The source cannot be read, is ambiguous, or has no observation.
    """

    def __init__(self, source: Origin, options: FileOptions, say: Callable[[str], object]) -> None:
        self.source = source
        self.report = Report(say, options.strict, endless=source.live)
        self.options = options
        self._roles: Roles | None = None
        self._rows = 0
        self._others: dict[str, None] = {}

    @property
    def dated(self) -> bool:
        """Whether the times are dates, and not seconds from some unknown start."""
        return bool(self._roles and self._roles.times and self._roles.times.dated)

    @property
    def long(self) -> bool:
        """Whether a column names each row's series."""
        return bool(self._roles and self._roles.series)

    def batches(self, advance: Callable[[], object] = lambda: None) -> Iterator[Batch]:
        """An empty batch says that a live source has paused. `advance` is called as the reading goes on."""
        empty, batches = True, self._oldest_first(self._in_file_order(advance))
        batches = in_order(batches, self.options.zone()) if self.options.timezone else batches
        for batch in batches if self.options.pivot is None else self._pivoted(batches, self.options.pivot):
            empty = empty and not len(batch)
            yield batch
        if empty and self._others:
            raise InputError(
                f"it has no series {quoted(self.options.series)}, only {listed(self._others)};"
                " to rename them, leave out the series column with --exclude"
            )
        if empty:
            raise InputError("it has no observations")

    def _pivoted(self, batches: Iterator[Batch], label: str) -> Iterator[Batch]:
        """A whole file is pivoted at once, since it may list one member after another."""
        if self.options.labels is not None:
            raise InputError("--labels marks rows, and --pivot makes new ones; use one or the other")
        if isinstance(self.source, Source) and not self.source.live:
            runs = groupby(filter(len, batches), lambda batch: batch.control is None)
            batches = chain.from_iterable([join([*run])] if plain else run for plain, run in runs)
        found = False
        for batch in batches:
            for part in pivoted(batch, label, bool(self._roles and self._roles.series == label)):
                found = found or any(map(has_peers, set(part.names())))
                yield part
        if not found:
            raise InputError(f"--pivot names {quoted(label)}, but it has no such label or column")

    def _in_file_order(self, advance: Callable[[], object]) -> Iterator[Batch]:
        source, report = self.source, self.report
        table = (
            source.table(report)
            if isinstance(source, Server)
            else open_table(cast(Source, source), self.options, report)
        )
        self._roles = roles = Roles(self.options, table, self.report, self._again)
        for block in table.blocks:
            batches = []
            if block.places:
                block, controls = _without_arguments(block) if table.keyed else (block, {})
                try:
                    roles.admit(block, self.source.live)
                    batches = list(self._convert(block, roles, controls))
                except AmbiguityError as error:
                    raise InputError(f"{self.report.unit} {block.places[error.position]}: {error}") from None
            self.report.flush()
            if not source.live and report.skipped > max(MISREAD_SHARE * self._rows, MANY_BAD_ROWS):
                total = report.skipped + self._rows
                raise InputError(
                    f"{report.skipped:,} of its first {total:,} rows do not fit the rest,"
                    " so it is not one table, or is not being read as it was meant"
                )
            batches = [batch for batch in batches if len(batch) and (batch.values or batch.control)]
            yield from batches or [PAUSE] * self.source.live
            advance()
        roles.close()
        self.report.close()
        if self._rows and not roles.channels:
            raise InputError("it has no column of values to examine; choose some with --columns")
        if self.report.skipped > self._rows:
            raise InputError("most of its rows could not be read")

    def _again(self) -> Iterator[Block]:
        if isinstance(self.source, Source) and self.source.size is not None:
            yield from open_table(Source(self.source.path), self.options, Report(lambda _: None)).blocks

    def _convert(self, block: Block, roles: Roles, controls: dict[int, dict[str, Any]]) -> Iterator[Batch]:
        keep = np.ones(len(block.places), dtype=bool)
        series = self._series(block, roles, keep)
        values = self._values(block, roles, keep)
        times = self._times(block, roles, keep)
        batch = Batch(np.array(block.places, dtype=np.int64), series, times, values)
        if self.options.labels is not None:
            cells = block.columns.get(roles.labels or "", [None] * len(keep))
            batch = replace(batch, labels=np.array(as_texts(cells), dtype=object))
        start = 0
        for row in filter(keep.__getitem__, controls):
            yield batch[start:row][keep[start:row]]
            try:
                one = batch[row : row + 1]
                control = new_control(one.names()[0], block.columns[CONTROL_FIELD][row], controls[row])
                yield replace(one, times=None, values={}, control=control)
            except ValueError as error:
                self.report.skip(block.places[row], str(error))
            start = row + 1
        yield batch if start == 0 and keep.all() else batch[start:][keep[start:]]

    def _series(self, block: Block, roles: Roles, keep: Column) -> str | Column:
        chosen = self.options.series
        if roles.series is None or roles.series not in block.columns:
            return chosen or DEFAULT_SERIES
        names = np.array(as_texts(block.columns[roles.series]), dtype=object)
        names[names == ""] = chosen or DEFAULT_SERIES
        if chosen is None:
            return names
        if roles.renamed:
            names[names == roles.renamed] = chosen
        keep &= names == chosen
        if len(self._others) < MOST_NAMES:
            self._others |= dict.fromkeys(names.tolist())
        return chosen

    def _values(self, block: Block, roles: Roles, keep: Column) -> dict[str, Column]:
        values = {}
        for column, channel in roles.channels.items():
            cells = block.columns.get(column, [None] * len(keep))
            faults: Faults = {}
            parser = channel.cells
            values[channel.name] = (
                parser.read(cells, faults) if isinstance(parser, Numbers) else parser.read(cells)
            )
            for row, why in faults.items():
                if keep[row]:
                    self.report.spoil(block.places[row], f"in {quoted(column)}, {why}")
        return values

    def _times(self, block: Block, roles: Roles, keep: Column) -> Seconds | None:
        cells, faults = roles.time_cells(block), Faults()
        times = None if cells is None or roles.times is None else roles.times.read(cells, faults)
        self._rows += len(keep) - len(faults)
        for row, why in faults.items():
            if keep[row]:
                self.report.skip(block.places[row], why)
                keep[row] = False
        return times

    def _oldest_first(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """Holds rows back only while the order is in doubt, or when they have to be turned round."""
        order = self.options.order
        held: list[Batch] = []
        if order == "auto":
            steps = np.empty(0)
            for batch in filter(len, batches):
                held.append(batch)
                steps = np.concatenate([steps, _steps(batch)])
                if len(steps) >= FEWEST_STEPS or batch.times is None or self.source.live:
                    break
            order = "look" if len(steps) >= FEWEST_STEPS and direction(steps) < 0 else "keep"
        if order == "keep":
            yield from chain(held, batches)
            return
        if self.source.follow:
            raise InputError("--follow cannot turn round a file whose newest row is first; use --order keep")
        held += filter(len, batches)
        if order == "look" and direction(np.concatenate([_steps(batch) for batch in held])) >= 0:
            yield from held
            return
        self.report.say("the newest row is first, so the rows are read from the last up")
        while held:
            yield held.pop()[::-1]


def _without_arguments(block: Block) -> tuple[Block, dict[int, dict[str, Any]]]:
    """Takes each control's arguments out of its row, so that they are not read as channels."""
    columns, commands = dict(block.columns), block.columns.get(CONTROL_FIELD, ())
    controls = {
        row: dict.fromkeys(ARGUMENTS.get(command, ()))
        for row, command in enumerate(commands)
        if type(command) is str
    }
    for name in {name for arguments in controls.values() for name in arguments} & columns.keys():
        cells = columns[name] = list(columns[name])
        for row in (row for row, arguments in controls.items() if name in arguments):
            controls[row][name], cells[row] = cells[row], None
        if all(cell is None for cell in cells):
            del columns[name]
    return Block(block.places, columns), controls


def _steps(batch: Batch) -> Seconds:
    """How time moves from row to row within each series, where it does."""
    if batch.times is None:
        return np.empty(0)
    parts = [batch.times[rows] for rows in batch.rows_by_series().values()]
    steps = np.concatenate([np.diff(part[np.isfinite(part)]) for part in parts])
    # With very many series, each may have just one row in a batch. Then the file's own order tells.
    steps = steps if len(steps) else np.diff(batch.times[np.isfinite(batch.times)])
    moving: Seconds = steps[steps != 0]
    return moving
