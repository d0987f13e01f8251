"""Looks at the cluster beside the poll loop, since an idle consumer cannot tell that it is gone."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

from stream.kafka.errors import UnavailableError

LOOK_SECONDS = 2
AGAIN_SECONDS = 0.5  # after a failure
OUTAGE_SECONDS = 60  # after this the brokers may have other addresses, which only new clients would find


class Watchdog:
    """Calls `look` on a thread of its own. That returns why the session must end, if it must."""

    def __init__(self, look: Callable[[], str | None]) -> None:
        self.trouble: UnavailableError | None = None
        self._look = look
        self._verdict: Exception | None = None
        self._closed = threading.Event()
        threading.Thread(target=self._run, name="watchdog", daemon=True).start()

    def check(self) -> None:
        """Raise whatever ends the session."""
        if self._verdict:
            raise self._verdict

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        failing_since: float | None = None
        while not self._verdict and not self._closed.wait(AGAIN_SECONDS if failing_since else LOOK_SECONDS):
            try:
                if ending := self._look():
                    self._verdict = UnavailableError(ending)
                self.trouble = failing_since = None
            except UnavailableError as error:
                if failing_since is None:  # one failure may be a single broker's
                    failing_since = time.monotonic()
                elif time.monotonic() - failing_since < OUTAGE_SECONDS:
                    self.trouble = error
                else:
                    self._verdict = error
            except Exception as error:
                self._verdict = error
