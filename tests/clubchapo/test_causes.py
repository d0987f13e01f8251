import numpy as np
import pytest

import clubchapo
from clubchapo.causes import FARTHEST, standard_scores
from tests.support.feeds import echoing, noise, paired, replay, standing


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
    (streamed,) = standing(replay(feed)[1])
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
