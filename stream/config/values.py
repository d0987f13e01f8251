"""The values of one command's options. A flag beats a variable, and a variable beats the TOML file."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from clubchapo import Settings, SettingsError
from stream.config.catalog.commands import COMMANDS
from stream.config.catalog.detection import DETECTION
from stream.config.option import PREFIX, Option, OptionGroup
from stream.config.toml import OVERRIDES, Config, read_config, read_value
from stream.decode.pivot import has_peers

CONFIG_VARIABLE = f"{PREFIX}CONFIG"
LIKELY_TYPO = 0.85  # how like a real variable's name an unknown one must be to earn a warning


class Values:
    """Only what was given is held: defaults belong to the stages' options objects.

    Args:
        flags: The text of each flag by option name, `config` among them. None where it was not given.
    """

    def __init__(self, command: str, flags: Mapping[str, object], environment: Mapping[str, str]) -> None:
        path = flags.get("config") or environment.get(CONFIG_VARIABLE)
        config = read_config(Path(str(path)), command) if path else Config()
        self._command, self._flags, self._environment = command, flags, environment
        self.overrides = config.overrides
        self._options = {option.name: option for group in COMMANDS[command] for option in group.options}
        self._flagged = {name for name, raw in flags.items() if raw is not None}
        self._given: dict[str, Any] = {}
        for name, option in self._options.items():
            if name in self._flagged:
                self._given[name] = read_value(option, flags[name], option.flag)
            elif option.secret and (secret := environment.get(option.secret, "").strip()):
                self._given[name] = secret
            elif environment.get(option.variable):
                self._given[name] = read_value(option, environment[option.variable], option.variable)
            elif name in config.values:
                self._given[name] = config.values[name]

    def again(self) -> Values:
        """With the configuration file as it is now."""
        return Values(self._command, self._flags, self._environment)

    def other_changes(self, earlier: Values) -> list[str]:
        """The options that differ, besides the series' settings."""
        others = self._options.keys() - {option.name for option in DETECTION.options}
        return sorted(name for name in others if self.get(name) != earlier.get(name))

    def get(self, name: str) -> Any:
        return self._given.get(name)

    def require(self, *names: str) -> None:
        if missing := [self._options[name].flag for name in names if name not in self._given]:
            raise SettingsError(f"{self._command} needs {' and '.join(missing)}")

    def flags(self, *groups: OptionGroup) -> list[str]:
        """The groups' flags that are on the command line."""
        return [option.flag for group in groups for option in group.options if option.name in self._flagged]

    def of(self, group: OptionGroup, series: str | None = None) -> dict[str, Any]:
        """The keyword arguments for the group's target; with `series`, after that series' overrides."""
        pattern = None if series is None else self._pattern(series)
        given = self._given | ({} if pattern is None else self.overrides[pattern])
        return {
            option.argument: _reveal(option, given[option.name])
            for option in group.options
            if option.name in given
        }

    def settings(self) -> tuple[Callable[[str], Settings], set[str]]:
        """The settings of each series by name, and the methods among them. All are checked now.

        A series that `--pivot` has made has peers, unless something is said about that.
        """
        general, settings = self.of(DETECTION), dict[tuple[str | None, bool], Settings]()
        for pattern, override in [(None, {}), *self.overrides.items()]:
            try:
                given = general | override
                settings[pattern, False] = Settings(**given)
                settings[pattern, True] = Settings(
                    **{"peers": True} | given | {"drivers": (), "profile": None}
                )
            except SettingsError as error:
                raise SettingsError(f'[{OVERRIDES}."{pattern}"] {error}' if pattern else error) from None
        methods = {each.method for each in settings.values()}
        return lambda series: settings[self._pattern(series), has_peers(series)], methods

    def _pattern(self, series: str) -> str | None:
        return next((pattern for pattern in self.overrides if fnmatchcase(series, pattern)), None)


def misspelt_variables(environment: Mapping[str, str]) -> dict[str, str]:
    """Unknown variables that are nearly real ones. Others pass: Kubernetes sets some with this prefix."""
    options = [option for groups in COMMANDS.values() for group in groups for option in group.options]
    known = {CONFIG_VARIABLE, *(o.variable for o in options), *(o.secret for o in options if o.secret)}
    names = [name.removeprefix(PREFIX) for name in known]
    return {
        variable: PREFIX + close[0]
        for variable in environment
        if variable.startswith(PREFIX) and variable not in known
        if (close := get_close_matches(variable.removeprefix(PREFIX), names, 1, LIKELY_TYPO))
    }


def _reveal(option: Option, value: object) -> object:
    """A secret's file is read only when it is needed."""
    if not (option.secret and isinstance(value, Path)):
        return value
    try:
        return value.read_text(encoding="utf-8-sig").strip()
    except OSError as error:
        raise SettingsError(f"{option.flag} {value}: {error.strerror}") from None
    except UnicodeError:
        raise SettingsError(f"{option.flag} {value}: the file is not UTF-8 text") from None
