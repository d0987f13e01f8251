"""Trying a server again while it is in trouble."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TypeVar

from stream.errors import ServiceError

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 5.0
PASSING = (408, 429, 500, 502, 503, 504)  # statuses that the same request may not get again

Result = TypeVar("Result")


class PassingError(ServiceError):
    """The same request may succeed later."""


def keep_trying(attempt: Callable[[], Result], seconds: float, say: Callable[[str], object]) -> Result:
    """Repeats `attempt` for `seconds` from its first failure.

    An outage is announced once, and so is its end.
    """
    pause, deadline = FIRST_PAUSE, None
    while True:
        try:
            result = attempt()
        except PassingError as error:
            if deadline is None:
                deadline = time.monotonic() + seconds
                say(f"{error}; trying again")
            if time.monotonic() + pause > deadline:
                raise
            time.sleep(pause)
            pause = min(2 * pause, LONGEST_PAUSE)
        else:
            if deadline is not None:
                say("it answers again")
            return result
