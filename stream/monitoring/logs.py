"""Logs for a terminal, or as JSON Lines."""

from __future__ import annotations

import json
import logging
import sys
import time

from clubchapo import SettingsError, format_time
from stream.common.masking import masked, printable

LEVELS = ("debug", "info", "warning", "error")
# Whatever else a record holds came from `extra`.
STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "asctime", "color_message"}


def configure_logs(log_format: str = "text", log_level: str = "info") -> None:
    """Sends the service's logs, and its libraries' warnings, to standard error."""
    if log_format not in ("text", "json"):
        raise SettingsError(f"log_format must be 'text' or 'json', not {log_format!r}")
    if log_level.lower() not in LEVELS:
        raise SettingsError(f"log_level must be one of {', '.join(LEVELS)}, not {log_level!r}")
    level = logging.getLevelNamesMapping()[log_level.upper()]
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter() if log_format == "json" else TextFormatter())
    # Libraries stay at warnings even under `debug`: their debug lines can hold credentials.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.getLogger("stream").setLevel(level)
    logging.captureWarnings(True)


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        lines = [f"{moment} {record.levelname:<7} {record.getMessage()}"]
        if record.exc_info:
            lines += [f"  {line}" for line in self.formatException(record.exc_info).split("\n")]
        return masked("\n".join(map(printable, lines)))


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": format_time(round(record.created, 3)),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        entry |= {name: value for name, value in vars(record).items() if name not in STANDARD_FIELDS}
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(_masked(entry), default=lambda value: masked(str(value)))


def _masked(value: object) -> object:
    if isinstance(value, dict):
        return {masked(str(key)): _masked(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_masked, value))
    hidden = masked(str(value)) if isinstance(value, str | int | float) else None
    return value if hidden in (None, str(value)) else hidden
