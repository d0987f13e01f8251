"""Gets a method's kernels ready before the first real observation."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba.core import event

from clubchapo.segmentation import segment
from clubchapo.tracker import Tracker

MIN_SEGMENT = 60
SEGMENT_LENGTH = 6 * MIN_SEGMENT  # long enough for a change to be confirmed
HOUR = 3600.0
WINDOW = 2 * SEGMENT_LENGTH  # short enough for one to leave the window


def compile_kernels(method: str = "calibrated", on_compile: Callable[[], object] | None = None) -> None:
    """Loads the method's kernels from the disk cache, or compiles them, by running it on small samples.

    Calling this is optional: otherwise each kernel is loaded or compiled when it is first needed.

    Args:
        method: `calibrated` or `paper`.
        on_compile: Called once, before the first compilation. Not called if all kernels were cached.
    """
    with event.install_listener("numba:compile", _FirstCompile(on_compile)):
        for sample in _samples():
            for regimes in (2, None) if method == "calibrated" else (2,):
                tracker = Tracker(regimes, MIN_SEGMENT, WINDOW, method=method)
                tracker.update(
                    sample, HOUR * np.arange(len(sample["level"] if isinstance(sample, dict) else sample))
                )
                tracker.status(), tracker.outlook(), tracker.history(), tracker.mark_normal()
                Tracker.from_bytes(tracker.to_bytes()).flush()
            segment(sample, regimes=2, min_segment=MIN_SEGMENT, method=method)
        segment(
            np.arange(SEGMENT_LENGTH),
            2,
            method=method,
            times=np.arange(SEGMENT_LENGTH) // 2,
            counters="value",
        )
        tracker = Tracker(min_segment=MIN_SEGMENT, method=method, min_excursion=MIN_SEGMENT)
        tracker.update(next(_samples())[: 2 * SEGMENT_LENGTH])
        tracker.accept()
        Tracker(min_segment=MIN_SEGMENT, window=WINDOW, method=method).update(
            np.zeros(3 * WINDOW)
        )  # thinning


class _FirstCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, notify: Callable[[], object] | None) -> None:
        self._notify = notify

    def on_start(self, _: object) -> None:
        notify, self._notify = self._notify, None
        if notify is not None:
            notify()

    def on_end(self, _: object) -> None:
        """Only the start is of interest."""


def _samples() -> Iterator[Any]:
    """A fault and a recovery of each kind that has kernels of its own."""
    faulty = np.repeat([False, True, False, False], SEGMENT_LENGTH)
    noise, other = np.random.default_rng(0).normal(size=(2, len(faulty)))
    other[SEGMENT_LENGTH // 2] = np.nan
    yield noise + 8 * faulty  # level
    yield np.sin(np.arange(len(faulty)) / (2 + faulty)) + noise / 8  # frequency
    yield np.cumsum(noise) + 100 * faulty  # a jump in a channel that wanders
    yield np.column_stack([noise, np.where(faulty, -noise, noise) + other / 8])  # correlation, with a gap
    yield {"level": other + 8 * faulty, "kind": np.where(noise > 2 * faulty, "a", "b")}  # mix
