"""Trying a server again while it is in trouble."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TypeVar

from stream.common.errors import ServiceError

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 5.0
LIMITED_SECONDS = 600.0
TRANSIENT = (408, 429, 500, 502, 503, 504)  # statuses that the same request may not get again

Result = TypeVar("Result")


class TransientError(ServiceError):
    """The same request may succeed later. `wait` is how many seconds the server has asked for.

    A server that has only `limited` the rate of requests is well, and is waited for longer.
    """

    def __init__(self, words: str, wait: float = 0.0, limited: bool = False) -> None:
        super().__init__(words)
        self.wait, self.limited = wait, limited


def retrying(attempt: Callable[[], Result], seconds: float, say: Callable[[str], object]) -> Result:
    """Repeats `attempt` for `seconds` from its first failure.

    An outage is announced once, and so is its end.
    """
    pause, deadline = FIRST_PAUSE, None
    while True:
        try:
            result = attempt()
        except TransientError as error:
            if deadline is None:
                deadline = time.monotonic() + max(seconds, LIMITED_SECONDS if error.limited else 0)
                say(f"{error}; trying again")
            if time.monotonic() + pause > deadline:
                raise
            time.sleep(max(pause, error.wait))
            pause = min(2 * pause, LONGEST_PAUSE)
        else:
            if deadline is not None:
                say("it answers again")
            return result
