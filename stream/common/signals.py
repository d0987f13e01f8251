"""Turns SIGINT and SIGTERM into a request to stop."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOPPING = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An event that the first signal sets. A second one ends the process at once. Main thread only."""
    stop = threading.Event()

    def request_stop(*_: object) -> None:
        for number in STOPPING:
            signal.signal(number, signal.SIG_DFL)
        # The interrupted code may hold the event's lock, so another thread sets it.
        threading.Thread(target=stop.set).start()

    before = [signal.signal(number, request_stop) for number in STOPPING]
    try:
        yield stop
    finally:
        for number, handler in zip(STOPPING, before, strict=True):
            signal.signal(number, handler)
