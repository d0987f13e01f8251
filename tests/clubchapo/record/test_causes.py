import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import clubchapo
from clubchapo.events import Cause
from clubchapo.record.causes import FARTHEST, explain, standard_scores
from clubchapo.results import Signal
from tests.support.feeds import echoing, noise, paired, replay


def kinds_of(seed, shares):
    return np.random.default_rng(seed).choice(["card", "cash", "wire"], 1200, p=shares)


PLANTED = {
    "level": lambda seed: ({"x": noise(seed, 1200) + 10}, {"x": noise(seed + 1, 1200) + 12}, 10, 12),
    "spread": lambda seed: ({"x": noise(seed, 1200)}, {"x": noise(seed + 1, 1200) * 3}, 1, 3),
    "dependence": lambda seed: ({"x": noise(seed, 1200)}, {"x": echoing(seed + 1, 1200, 0.8)}, 0, 0.8),
    "correlation": lambda seed: (
        dict(zip("xy", paired(seed, 1200, 0.8).T, strict=True)),
        dict(zip("xy", paired(seed + 1, 1200, -0.6).T, strict=True)),
        0.8,
        -0.6,
    ),
    "mix": lambda seed: (
        {"x": kinds_of(seed, [0.7, 0.25, 0.05])},
        {"x": kinds_of(seed + 1, [0.35, 0.2, 0.45])},
        0.05,
        0.45,
    ),
}


@pytest.mark.parametrize("seed", [0, 10, 20, 30])
@pytest.mark.parametrize("kind", PLANTED)
def test_a_planted_change_is_described(kind, seed):
    before, after, *values = PLANTED[kind](seed)
    feed = {"bystander": noise(seed + 2, 2400)} | {
        name: np.concatenate([before[name], after[name]]) for name in before
    }
    streamed = replay(feed)[0].incidents()[-1]
    _, whole = clubchapo.segment(feed).segments
    for causes in (streamed.cause, whole.cause):
        assert (causes[0].channel, causes[0].kind) == ("x", kind)
        assert [causes[0].before, causes[0].after] == pytest.approx(values, abs=0.2, rel=0.15)
        assert "bystander" not in [cause.channel for cause in causes]


def test_every_channel_that_changed_is_listed():
    feed = {
        name: noise(seed, 2000) + np.repeat([0, shift], 1000)
        for seed, (name, shift) in enumerate([("a", 4), ("b", 0), ("c", 6)])
    }
    assert {cause.channel for cause in clubchapo.segment(feed).segments[1].cause} == {"a", "c"}


@pytest.mark.parametrize("values", [np.tan(noise(0, 201)), 1.0 * (np.arange(200) % 50 == 1)])
def test_scores_are_the_clipped_values_standardised(values):
    values = np.where(np.arange(len(values)) % 9, values, np.nan)
    count, median = np.isfinite(values).sum(), np.nanmedian(values)
    gaps = np.sort(np.abs(values - median))[:count]
    reach = FARTHEST * (gaps[count * 9 // 10] or gaps[-1])
    clipped = values.clip(median - reach, median + reach)
    mean, deviation = np.nanmean(clipped), np.nanstd(clipped)
    *figures, scores = standard_scores(values)
    assert figures == pytest.approx([count, median, mean, deviation])
    assert scores == pytest.approx(np.nan_to_num((clipped - mean) / deviation))


def causes_at(index, *columns, seen_in=()):
    values = np.column_stack(columns)
    return explain(Signal(0, tuple("xy"[: len(columns)]), values, None, {}), 0, index, len(values), seen_in)


def test_a_short_part_of_a_cycle_is_not_a_fall_in_spread():
    cycle = 6 * np.sin(np.arange(1036) * np.pi / 144) + noise(0, 1036) / 2
    other = noise(1, 1036) + 1.5 * (np.arange(1036) >= 1000)
    causes = causes_at(1000, cycle, other)
    assert causes[0].channel == "y"
    assert "spread" not in [cause.kind for cause in causes]


def test_a_cycle_that_shrinks_is_a_fall_in_spread():
    cycle = np.repeat([9, 2], 1000) * np.sin(np.arange(2000) * np.pi / 50) + noise(0, 2000) / 2
    assert causes_at(1000, cycle)[0].kind == "spread"


def test_a_channel_that_stops_is_the_cause_if_it_was_seen_to_be_or_there_is_no_other():
    stopping = np.where(np.arange(200) < 100, noise(0, 200), np.nan)
    stepping = noise(1, 200) + np.repeat([0, 3], 100)
    assert causes_at(100, stopping) == (Cause("x", "missing", 1, 0),)
    assert causes_at(100, stopping, stepping, seen_in=(0,))[0] == Cause("x", "missing", 1, 0)
    assert [cause.channel for cause in causes_at(100, stopping, stepping)] == ["y"]


def test_a_change_seen_in_an_empty_channel_falls_back_on_the_others():
    (cause,) = causes_at(100, np.full(200, np.nan), np.arange(200.0), seen_in=(0,))
    assert (cause.channel, cause.kind) == ("y", "level")


def test_one_value_after_a_change_is_told_as_a_level():
    assert causes_at(3, np.array([1.0, 2, 3, 9])) == (Cause("x", "level", 2, 9),)


@pytest.mark.filterwarnings("error")
@given(
    arrays(float, (2, 60), elements=st.floats(allow_infinity=False) | st.just(np.nan)),
    st.integers(1, 59),
    st.sampled_from([(), (0,), (1,)]),
)
def test_any_values_at_all_give_a_cause_in_finite_numbers(columns, index, seen_in):
    causes = causes_at(index, *columns, seen_in=seen_in)
    assert bool(causes) == np.isfinite(columns).any()
    assert np.isfinite([(cause.before, cause.after) for cause in causes]).all()
