"""Excel and OpenDocument workbooks, through python-calamine. A sheet is read as if saved as CSV."""

from __future__ import annotations

import csv
import io
import re
import zipfile
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from clubchapo import InputError
from stream.files.blocks import BLOCK_RECORDS, Report, check_width, listed, quoted
from stream.files.cells import folded
from stream.files.source import CHUNK_BYTES, Source

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
DELIMITER = "\t"
# A sheet is held in memory as a full rectangle, at 32 bytes a cell, however few of them are filled.
MOST_CELLS = 50_000_000
MOST_UNPACKED_BYTES = 2**30
FILLED_CELL = re.compile(rb'[<:]c r="([A-Z]{1,3})(\d{1,10})"[^>/]*>(?!</)')


def read_workbook(
    source: Source, chunks: Iterator[bytes], sheet: str | None, report: Report
) -> Iterator[str]:
    """The sheet's rows as lines, so that a line's number is its row's."""
    from python_calamine import CalamineWorkbook

    if source.follow:
        raise InputError("--follow cannot read a workbook, which is whole only once it is saved")
    content = b"".join(chunks)
    report.unit = "row"
    try:
        if content.startswith(ZIP):
            _check_size(content)
        with CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
            chosen = _choose(book, sheet, report)
            top, rows = (chosen.start or (0, 0))[0], chosen.to_python()
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # a panic in calamine is not an Exception
        raise InputError(
            f"this is an archive, or a workbook that is damaged or has a password ({error});"
            " unpack it, or save the sheet as CSV"
        ) from None
    check_width(len(rows[0]) if rows else 0)
    yield "\n" * top
    for start in range(0, len(rows), BLOCK_RECORDS):
        out = io.StringIO()
        writer = csv.writer(out, delimiter=DELIMITER, lineterminator="\n")
        writer.writerows(map(_text, row) for row in rows[start : start + BLOCK_RECORDS])
        source.position = (source.size or 0) * start // len(rows)
        yield out.getvalue()


def _choose(book: Any, wanted: str | None, report: Report) -> Any:
    """The sheet of that name, or else the visible one with the most rows: the first may be a cover."""
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if wanted is not None:
        name = next((sheet.name for sheet in sheets if folded(sheet.name) == folded(wanted)), None)
        if name is None:
            raise InputError(f"it has no sheet {quoted(wanted)}, only {listed(s.name for s in sheets)}")
        return book.get_sheet_by_name(name)
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if not names:
        raise InputError("it has no visible sheet; name one with --sheet")
    chosen = max(map(book.get_sheet_by_name, names), key=lambda sheet: sheet.height)
    if others := [name for name in names if name != chosen.name]:
        report.say(f"using sheet {quoted(chosen.name)}; for {listed(others)} use --sheet")
    return chosen


def _check_size(content: bytes) -> None:
    """Calamine ends the whole process if a stray cell in a far corner asks for more memory than there is."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(
                f"it unpacks to more than {MOST_UNPACKED_BYTES >> 30} GiB; save the sheet as CSV"
            )
        for name in archive.namelist():
            if re.search(r"worksheets/[^/]*\.xml$", name):
                with archive.open(name) as part:
                    column, row = _corner(iter(lambda: part.read(CHUNK_BYTES), b""))
                width = sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(column)))
                if width * row > MOST_CELLS:
                    raise InputError(
                        f"a sheet reaches to {column.decode()}{row}, past the limit of {MOST_CELLS:,} cells;"
                        " clear any stray cells, or save the sheet as CSV"
                    )


def _corner(chunks: Iterator[bytes]) -> tuple[bytes, int]:
    column, row, tail = b"", 0, b""
    for chunk in chunks:
        if cells := FILLED_CELL.findall(tail + chunk):
            columns, rows = map(set, zip(*cells, strict=True))
            column = max(column, *columns, key=lambda letters: (len(letters), letters))
            row = max(row, *map(int, rows))
        tail = chunk[-100:]
    return column, row


def _text(cell: Any) -> Any:
    if isinstance(cell, str):
        return " ".join(cell.split())
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() else cell
    return cell.total_seconds() if isinstance(cell, timedelta) else cell
