"""Awkward input, through `segment` and through `Tracker`."""

import os
from dataclasses import dataclass

import numpy as np
import pytest

import clubchapo
from tests.support.feeds import echoing, levels, noise, paired, replay, standing, step, wave

SEED = int(os.environ.get("TEST_SEED", "0"))


@dataclass
class Answer:
    segments: list
    notes: str
    missing: dict

    @property
    def changes(self):
        return [segment.start for segment in self.segments[1:]]

    @property
    def regimes(self):
        return [segment.regime for segment in self.segments]

    @property
    def labels(self):
        return [segment.label for segment in self.segments]

    @property
    def kinds(self):
        return [segment.cause[0].kind for segment in self.segments[1:]]


@pytest.fixture(params=["segment", "tracker"])
def ask(request):
    def whole(values, regimes=None, **settings):
        result = clubchapo.segment(values, regimes, **settings)
        return Answer(result.segments, " ".join(result.notes), result.missing)

    def streamed(values, regimes=None, **settings):
        tracker, events = replay(values, regimes=regimes, **settings)
        assert [change.index for change in standing(events)] == [
            part.start for part in tracker.segments()[1:]
        ]
        return Answer(tracker.segments(), " ".join(tracker.status().notes), tracker.status().missing)

    return whole if request.param == "segment" else streamed


def near(indices, slack=10):
    return pytest.approx(indices, abs=slack)


@pytest.mark.parametrize(
    ("rows", "value"),
    [([700], np.nan), (np.random.default_rng(1).choice(2000, 100, replace=False), np.nan), ([300], np.inf)],
)
def test_missing_values_keep_their_index_and_are_counted(ask, rows, value):
    x = step(SEED)
    x[rows] = value
    answer = ask(x)
    assert answer.changes == near([1000], 2)
    assert answer.missing == {"value": len(rows)}


def test_a_channel_that_goes_missing_is_named_and_the_others_are_still_watched(ask):
    lost = noise(SEED + 1, 2000)
    lost[600:] = np.nan
    answer = ask({"flow": step(SEED), "pressure": lost})
    assert answer.changes == near([1000], 2)
    assert "'pressure' has gone missing" in answer.notes


def test_a_stretch_with_more_gaps_is_not_a_change(ask):
    x = wave(SEED, 4000, 23.0)
    x[2000:][np.random.default_rng(SEED).random(2000) < 0.2] = np.nan
    assert ask(x).changes == []


def test_a_channel_that_reports_now_and_then_is_watched(ask):
    rare = np.where(np.arange(2000) % 10 == 0, step(SEED), np.nan)
    assert ask({"busy": noise(SEED + 1, 2000), "rare": rare}).changes == near([1000], 15)


@pytest.mark.parametrize(("scale", "offset"), [(0.001, 0), (1e9, 0), (1, 1e9), (-1e100, 0), (1e-100, 0)])
def test_scale_and_offset_do_not_matter(ask, scale, offset):
    assert ask(step(SEED) * scale + offset).changes == ask(step(SEED)).changes == near([1000], 2)


@pytest.mark.parametrize(
    "values",
    [noise(SEED, 3000), np.full(3000, 0.1), np.arange(3000) * 0.1],
    ids=["noise", "constant", "counter"],
)
def test_an_unchanging_series_is_one_normal_segment(ask, values):
    assert ask(values, regimes=2).labels == ["normal"]


@pytest.mark.parametrize("base", [noise(SEED, 4000), np.zeros(4000)], ids=["noise", "constant"])
def test_spikes_and_short_bursts_are_not_regimes(ask, base):
    x = base.copy()
    x[[900, 1700]] = 1e6, -1e300
    x[2520:2580] += 30
    assert ask(x, min_segment=200).changes == []


def test_a_stuck_sensor_is_a_regime_between_two_of_the_same(ask):
    answer = ask(np.concatenate([noise(SEED, 1000), np.zeros(600), noise(SEED + 1, 1000)]))
    assert answer.changes == near([1000, 1600], 2)
    assert answer.regimes == [0, 1, 0]


def test_constant_through_warm_up_then_noise(ask):
    assert ask(np.concatenate([np.zeros(1000), noise(SEED, 1500)])).changes == near([1000], 2)


def test_a_step_between_two_constants(ask):
    assert ask(np.repeat([3.0, 4.0], 1010)).changes == [1010]


def test_levels_far_outside_the_first_still_differ(ask):
    answer = ask(levels(SEED, [0, 1000, 1005, 0, 1005], 800))
    assert answer.changes == near([800, 1600, 2400, 3200], 2)
    assert answer.regimes == [0, 1, 2, 0, 2]


def test_no_values_get_a_message():
    with pytest.raises(clubchapo.InputError, match="empty"):
        clubchapo.segment([])
    tracker, events = replay([])
    assert events == []
    assert "no observations" in " ".join(tracker.status().notes)


def test_a_short_series_is_one_segment_with_a_note(ask):
    answer = ask([1, 2, 3, 4, 5], min_segment=10)
    assert [(segment.start, segment.end) for segment in answer.segments] == [(0, 5)]
    assert "too short to split" in answer.notes


def test_a_step_in_150_values():
    x = levels(SEED, [0, 5], 75)
    assert clubchapo.segment(x).change_points == near([75], 1)
    assert [change.index for change in standing(replay(x, min_segment=30)[1])] == near([75], 1)


def test_two_frequencies_in_turn_are_two_regimes(ask):
    answer = ask(np.concatenate([wave(SEED + k, 1000, [20.0, 31.0][k % 2]) for k in range(5)]))
    assert answer.changes == near([1000, 2000, 3000, 4000], 25)
    assert answer.regimes == [0, 1, 0, 1, 0]
    assert answer.kinds == ["dependence"] * 4


def test_two_different_faults_are_both_abnormal(ask):
    x = levels(SEED, [0, 20, 0, 0], 1200)
    x[3600:] = echoing(SEED, 1200, 0.85)
    assert ask(x, regimes=2).labels == ["normal", "abnormal", "normal", "abnormal"]


def test_a_shift_in_payment_types_and_then_a_new_type(ask):
    random = np.random.default_rng(SEED)
    mixes = [[0.7, 0.25, 0.05, 0], [0.3, 0.25, 0.45, 0], [0.2, 0.15, 0.3, 0.35]]
    answer = ask(
        [str(t) for mix in mixes for t in random.choice(["card", "cash", "wire", "gift"], 1500, p=mix)]
    )
    assert answer.changes == near([1500, 3000], 25)
    assert answer.kinds == ["mix", "mix"]
    assert answer.segments[2].cause[0].category == "gift"


def test_a_column_of_unique_ids_is_left_out(ask):
    answer = ask({"id": [f"payment-{n}" for n in range(2000)], "amount": step(SEED)})
    assert answer.changes == near([1000], 2)
    assert "'id' is left out" in answer.notes


@pytest.mark.parametrize("distinct", [10**9, 300])
def test_ever_new_texts_do_not_grow_the_state(distinct):
    texts = [f"t{n}" for n in np.random.default_rng(SEED).integers(distinct, size=12_000)]
    tracker = clubchapo.Tracker(min_segment=40, max_categories=50)
    tracker.update(texts[:3000])
    early = len(tracker.to_bytes())
    tracker.update(texts[3000:])
    assert len(tracker.to_bytes()) < 1.05 * early


def test_a_flip_of_correlation_alone(ask):
    answer = ask(np.concatenate([paired(SEED, 1500, 0.8), paired(SEED + 1, 1500, -0.8)]))
    assert answer.changes == near([1500])
    assert answer.kinds == ["correlation"]


def test_odd_times_keep_arrival_order_and_are_counted():
    gaps = np.concatenate([np.ones(500), np.full(1500, 60.0)])
    gaps[[700, 900, 901, 1200]] = 86_400, 0, -5, -3600
    times = 1.7e9 + np.cumsum(gaps)
    tracker, events = replay(step(SEED), times)
    (change,) = standing(events)
    assert [change.index] == clubchapo.segment(step(SEED), times=times).change_points == near([1000], 2)
    assert (change.time, change.detected_time) == (times[change.index], times[change.detected_index])
    assert tracker.status().disorder == 3


def test_a_long_series_reports_progress_and_keeps_its_regimes():
    shares = []
    result = clubchapo.segment(levels(SEED, [0, 3] * 6, 5000), min_segment=100, progress=shares.append)
    assert result.change_points == near(list(range(5000, 60_000, 5000)), 5)
    assert [segment.regime for segment in result.segments] == [0, 1] * 6
    assert len(shares) > 10
    assert shares == sorted(shares)
    assert shares[-1] == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"regimes": 0}, "regimes must be a whole number from 1 to 64"),
        ({"min_segment": 1}, "min_segment must be a whole number from 6 to"),
        ({"min_segment": 2.5}, "min_segment must be a whole number"),
        ({"sensitivity": 9}, "sensitivity must be a whole number from 1 to 5"),
        ({"method": "magic"}, "method must be 'calibrated' or 'paper'"),
        ({"method": "paper", "regimes": None}, "needs regimes"),
    ],
)
def test_a_bad_setting_is_named_with_its_range(ask, settings, message):
    with pytest.raises(clubchapo.SettingsError, match=message):
        ask(step(), **settings)


def test_a_window_under_two_segments_is_refused():
    with pytest.raises(clubchapo.SettingsError, match=r"window must be .* from 400 .*twice min_segment"):
        clubchapo.Tracker(window=399)
