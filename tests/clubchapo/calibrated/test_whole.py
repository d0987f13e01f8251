"""`segment` on short series, close steps, outliers and trends."""

from datetime import timedelta

import numpy as np
import pytest

import clubchapo
from tests.support.feeds import levels, noise

pytestmark = pytest.mark.filterwarnings("error")


def steps(means, lengths, seed=0):
    return noise(seed, sum(lengths)) + np.repeat(means, lengths)


def answer(values, **settings):
    result = clubchapo.segment(values, **settings)
    return result.change_points, [segment.regime for segment in result.segments]


@pytest.mark.parametrize("lengths", [(10, 10), (7, 14), (25, 8), (28, 72)])
def test_a_plain_step_in_a_short_series(lengths):
    assert answer(steps([0, 7], lengths)) == ([lengths[0]], [0, 1])


@pytest.mark.parametrize(("outer", "inner"), [(20, 8), (250, 10), (2000, 30)])
def test_plain_steps_close_together_and_their_regimes(outer, inner):
    result = clubchapo.segment(steps([0, 9, 0, 9, 20], [outer, inner, inner, inner, outer]))
    assert result.change_points == [outer + k * inner for k in range(4)]
    assert [segment.regime for segment in result.segments] == [0, 1, 0, 1, 2]
    assert result.min_segment == inner


def test_a_min_segment_that_was_asked_for_holds():
    assert answer(steps([0, 9, 0], [250, 10, 250]), min_segment=48) == ([], [0])


@pytest.mark.parametrize("length", [30, 150, 2000])
def test_steps_among_outliers_and_gaps(length):
    values = levels(0, [0, 5, 0], length)
    values[3::17] += 40 * np.sign(noise(1, len(values[3::17])))
    values[[20, 21, 22]] = -60
    values[8::23] = np.nan
    assert answer(values) == (pytest.approx([length, 2 * length], abs=2), [0, 1, 0])


@pytest.mark.parametrize("length", [20, 200, 20_000])
@pytest.mark.parametrize("rises", [(0, 40), (40, -40), (100, 200), (0, 40, 0)])
@pytest.mark.parametrize("blur", [1, 0])
def test_a_trend_whose_slope_changes(length, rises, blur):
    values = blur * noise(0, length * len(rises)) + np.repeat(rises, length).cumsum() / length
    changes, regimes = answer(values, gauges="value")
    assert changes == pytest.approx(length * np.arange(1, len(rises)), abs=max(2, length / 20))
    assert regimes == list(range(len(rises)))


def test_a_step_under_a_strong_season():
    season = 6 * np.sin(np.arange(192) * np.pi / 6)
    assert answer(steps([0, 4], [125, 67]) + season)[0] == pytest.approx([125], abs=2)


@pytest.mark.parametrize(
    ("min_segment", "start", "stop", "shift"),
    [(24, 2712, 2748, -9), (24, 3456, 3516, 7), (24, 1000, 1100, -7), (None, 2712, 2748, -9)],
)
def test_an_excursion_within_the_range_of_a_slow_cycle_is_found_and_called_a_level(
    min_segment, start, stop, shift
):
    rows = np.arange(4032)
    feed = {name: noise(seed, 4032) / 2 - 6 * np.cos(rows * np.pi / 144) for seed, name in enumerate("ab")}
    feed["a"][start:stop] += shift
    _, during, after = clubchapo.segment(feed, min_segment=min_segment).segments
    assert [during.start, after.start] == pytest.approx([start, stop], abs=1)
    for (cause,), move in ((during.cause, shift), (after.cause, -shift)):
        assert (cause.channel, cause.kind) == ("a", "level")
        assert cause.after - cause.before == pytest.approx(move, rel=0.3)


def test_a_long_series_leaves_out_a_faint_change_of_shape_unless_min_segment_asks_for_it():
    shocks = noise(0, 24_005)
    values = shocks[5:] + np.repeat([0, 0.2, 1], 8000) * shocks[:-5]
    assert answer(values)[0] == pytest.approx([16_000], abs=100)
    assert answer(values, min_segment=960)[0] == pytest.approx([8000, 16_000], abs=1000)


def test_a_long_series_keeps_its_many_changes_of_spread():
    values = noise(0, 24_000) * np.repeat([1, 1.7] * 4, 3000)
    assert answer(values)[0] == pytest.approx(3000 * np.arange(1, 8), abs=100)


def test_a_change_of_spread_in_a_short_series():
    assert answer(noise(0, 80) * np.repeat([1, 6], 40))[0] == pytest.approx([40], abs=3)


def test_a_step_that_two_channels_share_is_one_change():
    feed = {"quiet": noise(2, 60), "a": steps([0, 6], [30, 30]), "b": steps([0, -6], [31, 29], 1)}
    assert answer(feed)[0] == pytest.approx([30], abs=1)


@pytest.mark.parametrize(("length", "runs"), [(30, 200), (100, 100), (1000, 20)])
def test_noise_a_steady_trend_and_a_walk_are_seldom_split(length, runs):
    def share(shape):
        return np.mean([bool(answer(shape(noise(seed, length)))[0]) for seed in range(runs)])

    assert share(lambda x: x) <= 0.02
    assert share(lambda x: x + np.linspace(0, 10, length)) <= 0.02
    assert share(np.cumsum) < 0.1


@pytest.mark.parametrize(
    "values",
    [
        np.arange(50) * 0.1,
        1e9 + np.arange(3000) * 0.1,
        np.sin(np.arange(9000) / 150),
        np.tile([8.0, 8, 8, 7, 7, 7, 7, 6, 6, 5, 5, 5, 5], 40),
        np.r_[np.zeros(30), 9, np.zeros(30)],
        np.r_[np.full(95, np.nan), 1, 2, 3, 4, 5],
    ],
    ids=["line", "offset line", "smooth cycle", "sawtooth", "spike", "nearly empty"],
)
def test_a_tidy_series_with_no_change_is_one_segment(values):
    assert answer(values) == ([], [0])


@pytest.mark.parametrize("duration", ["2h", timedelta(hours=2)])
def test_min_segment_is_a_duration_by_the_usual_step(duration):
    times = 1.7e9 + 60.0 * np.arange(2000) + 86_400 * (np.arange(2000) > 300)
    result = clubchapo.segment(levels(0, [0, 9], 1000), min_segment=duration, times=times)
    assert (result.min_segment, result.change_points) == (120, [1000])


def test_a_duration_needs_times():
    with pytest.raises(clubchapo.SettingsError, match=r"min_segment is a duration.*no times"):
        clubchapo.segment(noise(0, 500), min_segment="2h")
