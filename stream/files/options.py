"""What a user can say about a file where looking at it does not settle the matter."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

from clubchapo import SettingsError
from stream.common.errors import require_whole

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
EPOCH_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
TIME_FORMATS = ("day-first", "month-first", "year-first", *EPOCH_UNITS, "excel")
ORDERS = ("auto", "keep", "reverse")


@dataclass(frozen=True)
class FileOptions:
    """Everything left as None is found from the file.

    Attributes:
        columns: The channels to use.
        exclude: Columns to leave out.
        series: The name of the file's one series, or the series to pick from a file of several.
        time_field: The column of times.
        series_field: The column that names each row's series.
        time_format: One of `TIME_FORMATS`, or a `strptime` pattern.
        timezone: The zone of times that name none.
        decimal: The decimal mark, a point or a comma.
        header_line: The line that holds the column names, or 0 for none.
        order: `auto` turns round a file whose newest row is first; `keep` and `reverse` do not look.
        strict: Whether a bad row ends the reading.
        labels: The column that marks real incidents. It is read as text, and is never a channel.
        sheet: The sheet of a workbook.
        numbers: Columns that hold numbers, or `*` for all.
        categories: Columns that hold categories, or `*` for all.
        pivot: A label or a column whose values become the channels of one series.
    """

    columns: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    series: str | None = None
    time_field: str | None = None
    series_field: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_line: int | None = None
    order: str = "auto"
    strict: bool = False
    labels: str | None = None
    sheet: str | None = None
    numbers: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    pivot: str | None = None

    def __post_init__(self) -> None:
        if self.columns is not None and not self.columns:
            raise SettingsError("columns must name at least one column")
        if self.series is not None and not (self.series and self.series.isprintable()):
            raise SettingsError(f"series must be a printable name, not {self.series!r}")
        if self.time_format not in (None, *TIME_FORMATS) and "%" not in (self.time_format or ""):
            raise SettingsError(
                f"time_format must be {', '.join(TIME_FORMATS)} or a pattern such as '%d/%m/%Y %H:%M',"
                f" not {self.time_format!r}"
            )
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise SettingsError(f"delimiter must be one character, 'tab' or 'space', not {self.delimiter!r}")
        if self.decimal not in (None, ".", ","):
            raise SettingsError(f"decimal must be '.' or ',', not {self.decimal!r}")
        if self.order not in ORDERS:
            raise SettingsError(f"order must be auto, keep or reverse, not {self.order!r}")
        if self.header_line is not None:
            require_whole("header_line", self.header_line, 0, 100_000)
        _check_encoding(self.encoding)
        self.zone()

    @property
    def separator(self) -> str | None:
        return None if self.delimiter is None else DELIMITER_NAMES.get(self.delimiter, self.delimiter)

    def zone(self) -> tzinfo:
        try:
            return UTC if self.timezone is None else ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise SettingsError(
                f"timezone must be a name such as Europe/Paris, not {self.timezone!r}"
            ) from None


def _check_encoding(encoding: str | None) -> None:
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise SettingsError(f"encoding must be a name such as utf-8 or cp1252, not {encoding!r}") from None
