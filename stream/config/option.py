"""One option, and a group of them that fills one stage's options object."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace

from stream.config.kinds import PATH, OptionType

PREFIX = "CLUBCHAPO_"


@dataclass(frozen=True)
class Option:
    """`name` is the TOML key, and gives the flag and the variable.

    Attributes:
        field: The argument that it fills, where that differs from `name`.
        secret: Where the option names a file that holds a secret, the variable that may hold it instead.
            No flag takes a secret, since other users of the machine can read flags.
        default: The default in words, where it is worked out and not fixed.
        repeats: Its flag may be given several times, and its kind is then given a list.
    """

    name: str
    kind: OptionType
    help: str
    metavar: str | None = None
    field: str | None = None
    secret: str | None = None
    default: str | None = None
    repeats: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def variable(self) -> str:
        return PREFIX + self.name.upper()

    @property
    def argument(self) -> str:
        return self.field or self.name


def secret(name: str, what: str, field: str | None = None) -> Option:
    variable = PREFIX + name.upper()
    return Option(f"{name}_file", PATH, f"Holds {what}; or set {variable}.", None, field or name, variable)


@dataclass(frozen=True)
class OptionGroup:
    """Options listed together under `title`. Their defaults and their checks belong to `target`."""

    title: str
    target: Callable[..., object] | None
    options: tuple[Option, ...]

    def default(self, option: Option) -> object:
        if option.default:
            return option.default
        parameter = inspect.signature(self.target).parameters.get(option.argument) if self.target else None
        return None if parameter is None or parameter.default is parameter.empty else parameter.default

    def without(self, *names: str) -> OptionGroup:
        return replace(self, options=tuple(option for option in self.options if option.name not in names))
