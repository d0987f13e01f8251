"""What the service raises when it cannot go on, and the checks that its options share."""

from __future__ import annotations

import math

from clubchapo import SettingsError


class ServiceError(RuntimeError):
    """The service failed while running. The message names the cause."""


def require_whole(name: str, value: object, low: int, high: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int) or not low <= value <= high:
        raise SettingsError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")


def require_seconds(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < math.inf:
        raise SettingsError(f"{name} must be a number of seconds above 0, not {value!r}")
