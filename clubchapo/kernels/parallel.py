"""A second process that compiles kernels into the disk cache, since Numba compiles one at a time."""

from __future__ import annotations

import os
import subprocess
import sys
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from threading import Thread
from typing import Any

from numba.core import event

Step = Callable[[], object]

SERVE = """
import importlib, sys
for line in sys.stdin:
    module, name = line.split()
    getattr(importlib.import_module(module), name)()
    print(flush=True)
"""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CompileWorker:
    """Takes steps from the far end of a queue, while the caller takes them from the near end.

    A step is a module's function, and is run for the kernels that it leaves on disk. So if the helper fails,
    or can write nowhere, they are merely compiled later.
    """

    def __init__(self, steps: deque[Step], done: Callable[[], object]) -> None:
        self._steps, self._done = steps, done
        self._process: subprocess.Popen[str] | None = None
        self._thread = Thread(target=self._direct, daemon=True)

    def start(self) -> None:
        if cores() > 1 and self._steps and sys.executable and not getattr(sys, "frozen", False):
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-c", SERVE],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    text=True,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                )
                self._thread.start()

    def wait(self) -> None:
        if self._process:
            self._thread.join()

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._thread.join()
            with suppress(OSError), self._process:
                pass

    def _direct(self) -> None:
        process: Any = self._process
        with suppress(IndexError, OSError):  # no step is left, or the process has ended
            while True:
                step = self._steps.pop()
                print(step.__module__, step.__name__, file=process.stdin, flush=True)
                if not process.stdout.readline():
                    return
                self._done()


def on_first_compile(*notify: Callable[[], object] | None) -> AbstractContextManager[object]:
    """Calls those functions once, when Numba first has to compile something."""
    listening: AbstractContextManager[object] = event.install_listener(
        "numba:compile", _FirstCompile(*notify)
    )
    return listening


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, *notify: Callable[[], object] | None) -> None:
        self._notify = notify

    def on_start(self, _: object) -> None:
        notify, self._notify = self._notify, ()
        for each in filter(None, notify):
            each()

    def on_end(self, _: object) -> None:
        """Only the start is of interest."""
