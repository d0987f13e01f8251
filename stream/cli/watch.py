"""`clubchapo watch`."""

from __future__ import annotations

import heapq
import sys
from collections.abc import Iterable
from dataclasses import replace
from operator import itemgetter

import numpy as np

from clubchapo import InputError
from stream.cli.reading import open_reader, with_progress
from stream.cli.terminal import console, load_kernels, say, until_stopped, write_lines
from stream.cli.words import event_line
from stream.config.catalog.inputs import LIMITS
from stream.config.catalog.service import HOUSEKEEPING
from stream.config.values import Values
from stream.decode.options import Limits
from stream.decode.readings import Refusal
from stream.files.batches import Batch, Column
from stream.files.messages import as_part
from stream.files.reader import Reader
from stream.processing.options import ProcessingOptions
from stream.processing.output import Published
from stream.processing.processor import Processor


def run(values: Values, path: str | None) -> None:
    settings_for, methods = values.settings()
    options = ProcessingOptions(limits=Limits(**values.of(LIMITS)), **values.of(HOUSEKEEPING))
    reader = open_reader(values, path)
    readable = sys.stdout.isatty() and not values.get("json")
    watcher = _Watcher(reader, Processor(settings_for, options), readable)
    with until_stopped(endless=reader.source.follow):
        for batch in with_progress(reader, "Watching", not (sys.stdout.isatty() or reader.source.live)):
            if methods and len(batch):  # not sooner: a mistake in the file should not wait for a compile
                load_kernels(methods, "tracker")
                methods = set()
            watcher.take(batch)
        watcher.finish()


class _Watcher:
    def __init__(self, reader: Reader, processor: Processor, readable: bool) -> None:
        self._reader, self._processor = reader, processor
        self._console = console() if readable else None
        self._refused = 0

    def take(self, batch: Batch) -> None:
        """Each series takes its rows at once, for speed; the events are then put back in order."""
        numbered = replace(batch, places=np.arange(len(batch)))
        runs = [self._accept(name, part, batch.places) for name, part in numbered.by_series()]
        self._print(event for _, event in heapq.merge(*runs, key=itemgetter(0)))
        self._processor.tick()
        self._print(self._processor.take().events)
        self._reader.report.flush()

    def finish(self) -> None:
        self._processor.flush()
        self._print(self._processor.take().events)
        everything = self._processor.all_series()
        for series in everything:
            self._processor.settle(series)
            status, prefix = series.tracker.status(), f"{series.name}: " if len(everything) > 1 else ""
            for note in status.notes:
                say(prefix + note)
        if any(series.tracker.count < 2 * series.tracker.resolved.min_segment for series in everything):
            say("a smaller --min-segment needs fewer observations")
        if self._refused:
            raise InputError(f"{self._refused:,} row(s) were refused")

    def _accept(self, name: str, part: Batch, lines: Column) -> list[tuple[int, Published]]:
        """The events, each with the position in the batch of the row that decided it."""
        try:
            count = self._processor.accept([as_part(name, part)])
        except Refusal as refusal:
            self._refused += len(part)
            more = f", nor can {len(part) - 1:,} more of its series" if len(part) > 1 else ""
            self._reader.report.skip(int(lines[part.places[0]]), f"it cannot be taken{more}: {refusal}")
            return []
        self._processor.finish()
        events, series = self._processor.take().events, self._processor.find(name)
        if not (events and count and series):
            return [(0, event) for event in events]
        self._processor.settle(series)
        first = series.tracker.count - count
        return [(part.places[max(e.made_at - first, 0)], e) for e in events]

    def _print(self, events: Iterable[Published]) -> None:
        if self._console is None:
            write_lines(event.to_json() for event in events)
            return
        for event in events:
            self._console.print(event_line(event.to_dict(), self._reader.dated), soft_wrap=True)
