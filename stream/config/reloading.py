"""Reads the series' settings again on SIGHUP."""

from __future__ import annotations

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from clubchapo import Settings, SettingsError
from stream.config.values import Values
from stream.processing.options import Reloads

log = logging.getLogger(__name__)


class LiveSettings:
    """Gives a series' settings by its name, as the configuration last stated them without a mistake."""

    def __init__(self, values: Values) -> None:
        self._values, self._lock, self.reloads = values, threading.Lock(), Reloads()
        self._settings_for: Callable[[str], Settings]
        self._settings_for, self.methods = values.settings()

    def __call__(self, series: str) -> Settings:
        return self._settings_for(series)

    def reload(self) -> None:
        with self._lock:
            try:
                values = self._values.again()
                self._settings_for, _ = values.settings()
            except SettingsError as error:
                self.reloads.failed = True
                log.error("The settings stay as they were, since the configuration has a mistake: %s", error)
                return
            self.reloads.failed, self.reloads.count = False, self.reloads.count + 1
            log.info("The settings have been read again")
            if others := values.other_changes(self._values):
                log.warning("It takes a restart to change %s", ", ".join(others))

    @contextmanager
    def on_hangup(self) -> Iterator[None]:
        if not hasattr(signal, "SIGHUP"):  # Windows
            yield
            return
        before = signal.signal(signal.SIGHUP, lambda *_: threading.Thread(target=self.reload).start())
        try:
            yield
        finally:
            signal.signal(signal.SIGHUP, before)
