"""Where a message keeps its fields, and how much of everything is accepted."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from clubchapo import SettingsError
from stream.common.errors import require_whole
from stream.common.http_client import check_url

SERIES_FIELD, CONTROL_FIELD = "series", "control"
FORMATS = ("json", "telegraf", "influx", "avro")
METRIC_FORMATS = ("telegraf", "influx")


@dataclass(frozen=True)
class Layout:
    """The format of a message, and the fields of an observation. A dotted path reaches into nested JSON.

    Attributes:
        series_field: Names the series. Without it the key does, or else the field `series`.
        time_field: Holds the observation's time.
        columns: The channels to watch, or None for every other field.
        pivot: A label whose values become the channels of one series.
        format: One of `FORMATS`.
        schema_registry: The URL of the registry that holds the schemas of Avro messages.
        schema_registry_auth: Its user name and password, with a colon between.
        schema_registry_ca: The certificates to trust for it, in place of the usual ones.
    """

    series_field: str | None = None
    time_field: str = "time"
    columns: tuple[str, ...] | None = None
    format: str = "json"
    schema_registry: str | None = field(default=None, repr=False)
    schema_registry_auth: str | None = field(default=None, repr=False)
    schema_registry_ca: Path | None = None
    pivot: str | None = None

    def __post_init__(self) -> None:
        self._check_format()
        if self.columns is not None and not self.columns:
            raise SettingsError("columns must name at least one field")
        fields = [self.series_path, self.time_field, *(self.columns or ())]
        if not all(fields):
            raise SettingsError("series_field, time_field and columns cannot be empty names")
        for name in fields:
            if fields.count(name) > 1:
                raise SettingsError(f"{name!r} is named twice among series_field, time_field and columns")

    @property
    def series_path(self) -> str:
        return SERIES_FIELD if self.series_field is None else self.series_field

    def _check_format(self) -> None:
        if self.format not in FORMATS:
            raise SettingsError(f"format must be one of {', '.join(FORMATS)}, not {self.format!r}")
        renamed = (self.series_field, self.time_field) != (Layout.series_field, Layout.time_field)
        if self.format in METRIC_FORMATS and renamed:
            raise SettingsError(
                f"--format {self.format} takes no --series-field or --time-field:"
                " a metric has its own time, and its measurement and tags name the series"
            )
        if (self.format == "avro") != (self.schema_registry is not None):
            raise SettingsError("--format avro and --schema-registry go together")
        if self.schema_registry is not None:
            check_url("--schema-registry", self.schema_registry, "http://registry:8081")
        if self.schema_registry_auth is not None and ":" not in self.schema_registry_auth:
            raise SettingsError("the schema registry's credentials must be USER:PASSWORD")


@dataclass(frozen=True)
class Limits:
    """Past any of these a message is refused whole.

    Attributes:
        max_message_bytes: The size of a message or a request's body.
        max_nesting: Levels of objects and arrays in an observation, itself included.
        max_channels: Channels that one series has ever had.
        max_name_length: Characters in the name of a series or a channel.
        max_series: Series that one instance tracks at a time.
    """

    max_message_bytes: int = 16 * 2**20
    max_nesting: int = 16
    max_channels: int = 256
    max_name_length: int = 4096
    max_series: int = 10_000_000

    def __post_init__(self) -> None:
        require_whole("max_message_bytes", self.max_message_bytes, 1, 2**30)
        require_whole("max_nesting", self.max_nesting, 1, 200)  # well inside Python's recursion limit
        require_whole("max_channels", self.max_channels, 1, 100_000)
        require_whole("max_name_length", self.max_name_length, 16, 10_000)  # a name is in a record's key
        require_whole("max_series", self.max_series, 1, 10**9)
