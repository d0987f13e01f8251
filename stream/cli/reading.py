"""What the commands that read a file have in common."""

from __future__ import annotations

from collections.abc import Iterator

from stream.cli.terminal import progress, say
from stream.config.catalog.inputs import FILE
from stream.config.values import Values
from stream.files.batches import Batch
from stream.files.options import FileOptions
from stream.files.reader import Reader
from stream.files.source import Source


def open_reader(values: Values, path: str) -> Reader:
    options = FileOptions(**values.of(FILE), labels=values.get("labels"))
    return Reader(Source(path, bool(values.get("follow"))), options, say)


def with_progress(reader: Reader, what: str, wanted: bool = True) -> Iterator[Batch]:
    source = reader.source
    with progress(what, wanted and not source.follow) as advance:
        yield from reader.batches(lambda: advance(source.position / source.size if source.size else None))
