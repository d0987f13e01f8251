"""A stream with any number of regimes but two."""

from pathlib import Path

import msgspec
import numpy as np
import pytest

import clubchapo
from clubchapo.calibrated.streaming.engine import CalibratedEngine
from clubchapo.calibrated.streaming.state import Decisions
from clubchapo.inputs.checks import encode
from clubchapo.inputs.window import Window
from clubchapo.settings import Settings
from tests.support.feeds import announced, levels, noise, replay, standing

STORED = Path(__file__).parent.parent / "fixtures" / "auto-1.tracker"


@pytest.mark.parametrize("slopes", [(0, 0.02), (0.02, 0), (0.05, -0.05), (1, 1.5), (0, 0.02, 0, -0.02)])
def test_a_change_of_slope_starts_a_new_regime(slopes):
    values = noise(0, 2000 * len(slopes)) + np.repeat(slopes, 2000).cumsum()
    changes = standing(replay(values, regimes=None)[1])
    assert [change.index for change in changes] == pytest.approx(2000 * np.arange(1, len(slopes)), abs=100)
    assert [change.regime for change in changes] == list(range(1, len(slopes)))


@pytest.mark.parametrize(
    "values",
    [noise(0, 20_000) + np.arange(20_000) / 50, noise(0, 20_000).cumsum(), np.sin(np.arange(20_000) / 500)],
    ids=["trend", "walk", "smooth cycle"],
)
def test_a_steady_trend_a_walk_and_a_slow_cycle_are_one_regime(values):
    assert announced(replay(values, regimes=None)[1]) == ["regime-0"]


def test_a_stored_tracker_goes_on_with_the_same_events():
    values = noise(0, 3000) + np.repeat([0, 0.05, 0], 1000).cumsum()
    kept = stored = clubchapo.Tracker(regimes=None, min_segment=100)
    for part in np.split(values, 50):
        stored = clubchapo.Tracker.from_bytes(stored.to_bytes())
        assert stored.update(part) == kept.update(part)
    assert len(kept.segments()) == 3


def verdicts(values, min_segment, chunk, stored):
    """(block, verdict) at each change of mind of an engine that is given `chunk` rows at a time."""
    settings = Settings(regimes=None, min_segment=min_segment).resolved()
    window, told = Window(settings.window, chunk), []
    window.add_channel(*[False] * values.shape[1])
    engine = CalibratedEngine(settings, window)
    for start in range(0, len(values), chunk):
        window.append(values[start : start + chunk], None)
        while engine.advance():
            told.append((engine.recent.blocks, engine.verdict()))
        if stored:
            state, engine = engine.state(), CalibratedEngine(settings, window)
            engine.restore(msgspec.msgpack.decode(encode(state), type=Decisions))
    return told


@pytest.mark.parametrize("min_segment", [20, 60])
@pytest.mark.parametrize(("chunk", "stored"), [(37, True), (700, False), (5000, False)])
def test_catching_up_gives_the_same_verdicts_at_the_same_blocks(min_segment, chunk, stored):
    walks = np.repeat([0, 1, 0, 1], 900)
    values = np.column_stack(
        [levels(0, [0, 4, 0, -4, 9, 0], 600), noise(1, 3600) + (noise(2, 3600) * walks).cumsum()]
    )
    expected = verdicts(values, min_segment, 5, False)
    assert len(expected) > 5
    assert verdicts(values, min_segment, chunk, stored) == expected


def test_a_tracker_stored_in_format_1_keeps_its_regimes():
    """It has seen levels 0, 9 and −9 for 300 observations each."""
    tracker = clubchapo.Tracker.from_bytes(STORED.read_bytes())
    assert [segment.regime for segment in tracker.segments()] == [0, 1, 2]
    assert announced(tracker.update(levels(1, [-9, 9, 0, 20], 200))) == ["regime-1", "regime-0", "regime-3"]
