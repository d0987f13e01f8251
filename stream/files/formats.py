"""Tells a source's format from its content, whatever its name."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from clubchapo import InputError
from stream.files import annotated, home_assistant, parquet, workbook
from stream.files.blocks import Report, Table
from stream.files.delimited import read_delimited
from stream.files.dialect import find_dialect, has_data
from stream.files.metrics import is_line_protocol, metric_table, read_line_protocol
from stream.files.options import FileOptions
from stream.files.records import is_json, read_json
from stream.files.source import Source, peek
from stream.files.text import gather, read_text

UNREADABLE = {
    b"BZh9": "packed with bzip2; unpack it, or pipe it in with `-` as the file",
    b"\xfd7zX": "packed with xz; unpack it, or pipe it in with `-` as the file",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or pipe it in with `-` as the file",
}
RAW_NAMES = ("_value", "fields.", "tags.")


def open_table(source: Source, options: FileOptions, report: Report) -> Table:
    magic, chunks = peek(source.chunks())
    if magic.startswith((workbook.ZIP, workbook.OLD_EXCEL)):
        texts = workbook.read_workbook(source, chunks, options.sheet, report)
        return _from_text(texts, source, replace(options, delimiter=workbook.DELIMITER), report)
    if options.sheet is not None:
        raise InputError("it is not a workbook, so --sheet does not apply")
    if magic.startswith(parquet.MAGIC):
        return Table(parquet.read_parquet(source, chunks, report))
    if magic[:4] in UNREADABLE:
        raise InputError(f"this is {UNREADABLE[magic[:4]]}")
    return _from_text(read_text(magic, chunks, options.encoding, report), source, options, report)


def _from_text(texts: Iterator[str], source: Source, options: FileOptions, report: Report) -> Table:
    head, whole = gather(
        texts, source.live, lambda head: is_json(head) or has_data(head), options.header_line or 0
    )
    if not head.strip():
        raise InputError("it is empty")
    plain, exports = options.delimiter is None and options.header_line is None, not _takes_apart(options)
    if plain and is_json(head):
        return read_json(head, whole, texts, report, exports)
    texts = chain([head], texts)
    if plain and is_line_protocol(head):
        return metric_table(read_line_protocol(texts, report))
    if exports and (delimiter := annotated.delimiter_of(head)):
        if source.follow:
            raise InputError("--follow cannot read InfluxDB's CSV, whose fields come one after another")
        return metric_table([annotated.read_annotated(texts, delimiter, report)], _usual_mark(delimiter))
    dialect = find_dialect(head.split("\n")[:-1], options, report)
    if history := home_assistant.is_history(dialect.names):
        dialect = replace(dialect, fewest=home_assistant.FEWEST_CELLS)
    table = Table(read_delimited(texts, dialect, report), usual_mark=_usual_mark(dialect.delimiter))
    return home_assistant.by_entity(table) if history else table


def _takes_apart(options: FileOptions) -> bool:
    """Whether the user names an export's own columns, and so wants it read as any other table."""
    raw = any(name.startswith(RAW_NAMES) for name in options.columns or ())
    return bool(raw or options.series_field or options.time_field or options.header_line is not None)


def _usual_mark(delimiter: str) -> str:
    return "," if delimiter == ";" else "."
