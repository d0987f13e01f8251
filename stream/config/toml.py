"""The configuration file: keys for every command, a table for each command, and overrides by series."""

from __future__ import annotations

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from clubchapo import SettingsError
from stream.config.catalog.commands import COMMANDS
from stream.config.catalog.detection import DETECTION
from stream.config.kinds import PATH
from stream.config.option import Option, OptionGroup

OVERRIDES = "overrides"


@dataclass(frozen=True)
class Config:
    """What a file says to one command. `overrides` are settings by series pattern, in the file's order."""

    values: dict[str, Any] = field(default_factory=dict)
    overrides: dict[str, dict[str, Any]] = field(default_factory=dict)


def read_config(path: Path, command: str) -> Config:
    """The whole file is checked, so a mistake shows whichever command meets it first."""
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        overrides = {
            pattern: _read_table(table, [DETECTION], f'[{OVERRIDES}."{pattern}"] ', path)
            for pattern, table in _as_table(document.pop(OVERRIDES, {}), f"[{OVERRIDES}] ").items()
        }
        own = {
            name: _read_table(document.pop(name, {}), COMMANDS[name], f"[{name}] ", path) for name in COMMANDS
        }
        shared = _read_table(document, [group for groups in COMMANDS.values() for group in groups], "", path)
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}") from None
    except UnicodeError:
        raise SettingsError(f"{path}: a TOML file must be saved as UTF-8") from None
    except (tomllib.TOMLDecodeError, SettingsError) as error:
        raise SettingsError(f"{path}: {error}") from None
    return Config(shared | own[command], overrides)


def read_value(option: Option, raw: object, origin: str) -> Any:
    try:
        return option.kind.read(raw)
    except (ValueError, KeyError):
        raise SettingsError(f"{origin} must be {option.kind.expected}, not {raw!r}") from None


def _as_table(table: object, where: str) -> Mapping[str, object]:
    if not isinstance(table, dict):
        raise SettingsError(f"{where}must be a table")
    return table


def _read_table(table: object, groups: Iterable[OptionGroup], where: str, path: Path) -> dict[str, Any]:
    options = {option.name: option for group in groups for option in group.options}
    values = {}
    for key, raw in _as_table(table, where).items():
        name = key.replace("-", "_")
        if name not in options:
            raise SettingsError(f"{where}unknown key {key!r}{_hint(name, raw, options)}")
        if name == "series" and isinstance(raw, dict):
            raise SettingsError(f'settings by series go in tables such as [{OVERRIDES}."pump-*"]')
        value = read_value(options[name], raw, f"{where}{key}")
        values[name] = path.parent / value if options[name].kind is PATH else value
    return values


def _hint(name: str, raw: object, options: Mapping[str, Option]) -> str:
    if holder := options.get(f"{name}_file"):
        return f"; a secret comes from {holder.secret}, or from the file that {holder.name} names"
    close = get_close_matches(name, [*COMMANDS, OVERRIDES] if isinstance(raw, dict) else options, 1)
    return f"; did you mean {close[0]!r}?" if close else ""
