"""What the commands that read a file, or Prometheus in place of one, have in common."""

from __future__ import annotations

from collections.abc import Iterator

from clubchapo import SettingsError
from stream.cli.terminal import progress, say
from stream.config.catalog.inputs import FILE, PROMETHEUS
from stream.config.values import Values
from stream.files.batches import Batch
from stream.files.history import last_time
from stream.files.options import FileOptions
from stream.files.reader import Reader
from stream.files.source import Source
from stream.sources.options import PrometheusOptions

FOR_ANY_SOURCE = ("--series", "--numbers", "--categories", "--strict")


def open_reader(values: Values, path: str | None) -> Reader:
    """With no path, it reads Prometheus."""
    given, follow = values.of(FILE), bool(values.get("follow"))
    if path is not None:
        if flags := values.flags(PROMETHEUS):
            raise SettingsError(f"{flags[0]} is for Prometheus in place of a FILE; give one or the other")
        return Reader(Source(path, follow), FileOptions(**given, labels=values.get("labels")), say)
    if values.get("prometheus") is None:
        raise SettingsError("give a FILE, - for standard input, or --prometheus URL with --query")
    values.require("query")
    flags = [flag for flag in values.flags(FILE) if flag not in FOR_ANY_SOURCE]
    if flags or values.get("labels"):
        raise SettingsError(f"{flags[0] if flags else '--labels'} is for files, not for --prometheus")
    from stream.sources.prometheus import Prometheus

    general = {name: value for name, value in given.items() if f"--{name}" in FOR_ANY_SOURCE}
    source = Prometheus(PrometheusOptions(**values.of(PROMETHEUS)), follow)
    return Reader(source, FileOptions(**general, order="keep"), say)


def last_time_of(reader: Reader) -> float | None:
    """The last time that the source has at present, or None for a pipe, which cannot be read ahead."""
    source = reader.source
    if not isinstance(source, Source):
        return source.end
    if source.size is None:
        return None
    ahead = Reader(Source(source.path), reader.options, lambda _: None)
    return last_time(with_progress(ahead, "Finding the last time"))


def with_progress(reader: Reader, what: str, wanted: bool = True) -> Iterator[Batch]:
    source = reader.source
    with progress(what, wanted and not source.follow) as advance:
        yield from reader.batches(lambda: advance(source.position / source.size if source.size else None))
