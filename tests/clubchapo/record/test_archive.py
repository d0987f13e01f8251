"""What a tracker gives a chart."""

import numpy as np
import pytest

import clubchapo
from tests.support.feeds import clock, noise, replay, shifted


@pytest.mark.parametrize("regimes", [2, 3])
def test_the_history_reaches_far_past_the_window_is_bounded_and_keeps_a_spike(regimes):
    values, times = shifted(0, 30_000, (26_000, 26_001, 99)), clock(30_000, 10)
    history = replay(values, times, regimes=regimes, min_segment=40, window=400)[0].history()
    assert 400 < len(history.index) <= 400 + 512
    assert 30_000 - history.index[0] == pytest.approx(20 * 400, rel=0.15)
    assert (np.diff(history.index) > 0).all()
    assert history.times.tolist() == times[history.index].tolist()
    assert history.values[-400:, 0].tolist() == values[-400:].tolist()
    assert history.index[history.values.argmax()] == pytest.approx(26_000, abs=100)


def test_the_band_follows_the_routine_and_holds_healthy_values_but_not_a_fault():
    swing = 20 * np.sin(2 * np.pi * np.arange(4000) / 288)
    feed = {"load": swing + shifted(0, 4000, (3900, 4000, 50)), "mode": ["eco", "boost"] * 2000}
    history = replay(feed, clock(4000, 300))[0].history()
    inside = (history.low <= history.values) & (history.values <= history.high)
    assert inside[2000:3900, 0].mean() > 0.97
    assert not inside[3912:, 0].any()
    assert np.corrcoef((history.high + history.low)[2000:3900, 0], swing[2000:3900])[0, 1] > 0.9
    assert np.isnan(history.low[:, 1]).all()


def test_the_readings_around_an_old_incident_are_kept_one_by_one():
    values = shifted(0, 7000, (1000, 1200, 20))
    history = replay(values, min_segment=40, window=400)[0].history()
    for end in (1000, 1200):
        near = np.abs(history.index - end) < 30
        assert history.values[near, 0].tolist() == values[end - 29 : end + 30].tolist()
    assert len(history.index) < 400 + 512 + 2 * 130


def test_an_outage_within_the_daily_range_lies_outside_the_band():
    load = 60 + 40 * np.sin(2 * np.pi * np.arange(4100) / 288) + noise(0, 4100)
    load[3800:3830] = 25
    tracker, _ = replay(load, clock(4100, 300))
    history = tracker.history()
    during = (history.index >= 3800) & (history.index < 3830)
    assert [incident.index for incident in tracker.incidents()] == [3800]
    assert (history.values[during] < history.low[during]).mean() > 0.85


def test_a_channel_that_comes_late_has_no_past():
    tracker = clubchapo.Tracker(min_segment=20)
    assert tracker.history().values.shape == (0, 0)
    tracker.update({"flow": noise(0, 1000)})
    tracker.update({"flow": noise(1, 1000), "heat": noise(2, 1000)})
    history = tracker.history()
    assert (np.isnan(history.values[:, 1]) == (history.index < 1000))[np.abs(history.index - 1000) > 50].all()
