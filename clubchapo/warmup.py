"""Gets a method's kernels ready before the first real observation, by running small samples."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from itertools import count
from typing import Any, Literal

import numpy as np

from clubchapo.calibrated.candidates.breaks import find_breaks
from clubchapo.calibrated.candidates.screen import EVERY_CHANGE, WARM_UP, Screen
from clubchapo.calibrated.scale import SIDE, Scale
from clubchapo.calibrated.splits.evidence import LAGS, SLOPE, SUMMARIES, WORDS, Stretch
from clubchapo.calibrated.splits.position import locate
from clubchapo.calibrated.streaming.recent import RecentBlocks
from clubchapo.calibrated.tables.ring import Tables, count_all_shapes, count_shapes, count_summaries
from clubchapo.calibrated.tables.summaries import LEVEL
from clubchapo.calibrated.tables.wander import judge_kinds
from clubchapo.detector import memory
from clubchapo.detector.detector import Detector
from clubchapo.detector.state import ARRIVALS
from clubchapo.errors import SettingsError
from clubchapo.inputs.window import Window
from clubchapo.kernels.parallel import CompileWorker, Step, on_first_compile
from clubchapo.record.causes import explain
from clubchapo.results import Signal
from clubchapo.segmentation import segment
from clubchapo.settings import Settings
from clubchapo.tracker import Tracker

Purpose = Literal["segment", "tracker", "service", "all"]

MIN_SEGMENT = 60
SEGMENT_LENGTH = 6 * MIN_SEGMENT  # long enough for a change to be confirmed
HOUR = 3600.0
WINDOW = 2 * SEGMENT_LENGTH  # short enough for one to leave the window
SCALE = Scale.of(MIN_SEGMENT)
BLOCKS = 2 * SEGMENT_LENGTH // SCALE.block
STEP = np.random.default_rng(0).normal(np.repeat([0.0, 8.0], SEGMENT_LENGTH))[:, None].copy()


def compile_kernels(
    method: str = "calibrated",
    on_compile: Callable[[], object] | None = None,
    *,
    purpose: Purpose = "all",
    progress: Callable[[float], object] | None = None,
) -> None:
    """Loads the method's kernels from the disk cache, or compiles them, on two cores if there are two.

    Calling this is optional: otherwise each kernel is loaded or compiled when it is first needed.

    Args:
        method: `calibrated` or `paper`.
        on_compile: Called once, before the first compilation. Not called if all kernels were cached.
        purpose: `segment` or `tracker` for the kernels that most such calls need, `service` for all that a
            tracker can need, or `all`.
        progress: Called with the share that is done, perhaps from another thread.
    """
    if purpose not in PLANS:
        raise SettingsError(f"purpose must be one of {', '.join(PLANS)}, not {purpose!r}")
    shared, thorough = PLANS[purpose]
    if Settings(method=method).method == "paper":
        shared, thorough = (), thorough or (_segments if purpose == "segment" else _trackers,)
    steps, finished, total = deque(shared), count(1), len(shared) + len(thorough)

    def done() -> None:
        if progress:
            progress(next(finished) / total)

    helper = CompileWorker(steps, done)
    with closing(helper), on_first_compile(helper.start, on_compile):
        for step in iter(partial(_next, steps), None):
            step()
            done()
        helper.wait()
        for rehearse in thorough:
            rehearse(method)
            done()


def _next(steps: deque[Step]) -> Step | None:
    try:
        return steps.popleft()
    except IndexError:
        return None


# The steps that two processes can share. Each needs few of the others' kernels.


def _detector() -> None:
    """The series ends before the first rerun."""
    values = np.concatenate(
        (STEP[:SEGMENT_LENGTH], STEP[SEGMENT_LENGTH - MIN_SEGMENT :][: 2 * MIN_SEGMENT], STEP[:MIN_SEGMENT])
    )
    tracker = Tracker(min_segment=SEGMENT_LENGTH)
    tracker.update(values, HOUR * np.arange(len(values)))
    tracker.outlook()


def _payments() -> None:
    tracker = Tracker(profile="payments")
    tracker.update(np.exp(STEP[SEGMENT_LENGTH - MIN_SEGMENT :][: 2 * MIN_SEGMENT]))


def _screen() -> None:
    settings = Settings(min_segment=MIN_SEGMENT).resolved()
    window = Window(settings.window, settings.window)
    window.add_channel(False)
    window.append(STEP[: 2 * MIN_SEGMENT], None)
    recent = RecentBlocks(SCALE, window)
    recent.add_new_channels()
    recent.advance(Screen(), 0, WARM_UP, EVERY_CHANGE)
    recent.stretch(0, [0])


def _tables() -> None:
    tables = _stretch().tables
    count_summaries(tables, STEP, 0, 0, BLOCKS)
    judge_kinds(tables, STEP, 0, 0, BLOCKS)
    count_all_shapes(tables, STEP, 0, BLOCKS)


def _shapes() -> None:
    stretch = _stretch()
    count_shapes(stretch.tables, 0, STEP, 0, BLOCKS)
    stretch.weigh(SIDE, BLOCKS - SIDE - 1, [(0, WORDS), (0, LAGS)])


def _levels() -> None:
    _stretch().weigh(SIDE, BLOCKS - SIDE - 1, [(0, SUMMARIES)])


def _slopes() -> None:
    _stretch().weigh(SIDE, BLOCKS - SIDE - 1, [(0, SLOPE)])


def _breaks() -> None:
    find_breaks(STEP[:, 0], MIN_SEGMENT, MIN_SEGMENT, 1.0)


def _causes() -> None:
    for values in (STEP, np.hstack((STEP, STEP.cumsum(axis=0)))):
        explain(
            Signal(0, ("level", "trend")[: values.shape[1]], values, None, {}), 0, SEGMENT_LENGTH, len(STEP)
        )


def _places() -> None:
    locate(
        STEP, SEGMENT_LENGTH, SCALE.block, (MIN_SEGMENT, len(STEP) - MIN_SEGMENT), [0], np.zeros(1, np.int8)
    )


def _stretch() -> Stretch:
    tables = Tables.blank(SCALE, np.zeros(1, np.int8), BLOCKS)
    tables.summaries[:] = tables.noise[:] = 1.0
    tables.summaries[0, :, LEVEL] = STEP[:: SCALE.block, 0]
    return Stretch(tables, tables.slots(0, BLOCKS), STEP)


# The thorough rehearsals, which also load what the helper has compiled.


def _trackers(method: str) -> None:
    for sample in _samples():
        for regimes in (2, None) if method == "calibrated" else (2,):
            tracker = Tracker(regimes, MIN_SEGMENT, WINDOW, method=method)
            tracker.update(
                sample, HOUR * np.arange(len(sample["level"] if isinstance(sample, dict) else sample))
            )
            tracker.status(), tracker.outlook(), tracker.history(), tracker.mark_normal()
            Tracker.from_bytes(tracker.to_bytes()).flush()
    tracker = Tracker(min_segment=MIN_SEGMENT, method=method, min_excursion=MIN_SEGMENT)
    tracker.update(STEP)
    tracker.accept()
    tracker.update(STEP)
    if method == "calibrated":
        tracker.score({"0": 0.0})
        memory.plant(Detector(Settings().resolved()), ARRIVALS, "level", 0.0, 1.0)
    Tracker(min_segment=MIN_SEGMENT, window=WINDOW, method=method).update(np.zeros(3 * WINDOW))  # thinning


def _segments(method: str) -> None:
    for sample in _samples():
        segment(sample, regimes=2, min_segment=MIN_SEGMENT, method=method)
    rows = np.arange(SEGMENT_LENGTH)
    segment(rows, 2, method=method, times=rows // 2, counters="value")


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


# The longest steps stand at the two ends, where each process begins.
PLANS: dict[Purpose, tuple[tuple[Step, ...], tuple[Callable[[str], None], ...]]] = {
    "segment": ((_breaks, _causes, _places, _levels, _shapes, _tables), ()),
    "tracker": ((_detector, _causes, _places, _levels, _shapes, _screen), ()),
    "service": ((_detector, _payments, _causes, _places, _slopes, _levels, _shapes, _screen), (_trackers,)),
    "all": (
        (_detector, _payments, _causes, _places, _levels, _breaks, _shapes, _tables, _screen),
        (_trackers, _segments),
    ),
}
