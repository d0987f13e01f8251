"""Counters, copies and late readings in a whole series."""

import numpy as np
import pytest

import clubchapo
from tests.support.feeds import levels, noise

pytestmark = pytest.mark.filterwarnings("error")


def clock(count, step=10.0):
    return 1.7e9 + step * np.arange(count)


def counter(rates, length, restarts=()):
    total = 1e6 + np.random.default_rng(0).poisson(np.repeat(rates, length)).cumsum()
    for row in restarts:
        total[row:] -= total[row - 1]
    return total


@pytest.mark.parametrize("length", [200, 3000])
def test_a_counter_is_watched_by_its_rate_through_restarts(length):
    restarts = (length // 2, length * 3 // 2)
    assert clubchapo.segment(counter([50, 50], length, restarts)).change_points == []
    result = clubchapo.segment(counter([50, 25], length, restarts), times=clock(2 * length))
    assert result.change_points == pytest.approx([length], abs=3)
    cause = result.segments[1].cause[0]
    assert (cause.kind, (cause.before, cause.after)) == ("rate", pytest.approx((5, 2.5), rel=0.1))
    assert "'value' is a counter" in result.notes[0]


def test_a_pause_in_reading_a_counter_is_no_change():
    kept = np.r_[:200, 500:700]
    assert clubchapo.segment(counter([50], 700)[kept], times=clock(700)[kept]).change_points == []


def test_a_steady_counter_on_a_fast_clock_is_one_segment():
    assert clubchapo.segment(1e9 + np.arange(5000) * 0.3, times=clock(5000, 0.1)).change_points == []


def test_a_short_rising_series_is_a_trend_and_names_overrule_the_guess():
    short, long = counter([50, 25], 100), counter([50, 25], 1000)
    assert clubchapo.segment(short).change_points == pytest.approx([100], abs=3)
    answers = [
        clubchapo.segment(values, **named).notes
        for values, named in [
            (short, {}),
            (short, {"counters": "value"}),
            (long, {}),
            (long, {"gauges": "value"}),
        ]
    ]
    assert ["counter" in " ".join(notes) for notes in answers] == [False, True, True, False]


def test_a_text_channel_cannot_be_a_counter():
    with pytest.raises(clubchapo.SettingsError, match="'value' is named in counters"):
        clubchapo.segment(["a", "b"] * 50, counters="value")


def test_copies_are_no_evidence_and_keep_their_indices():
    copies = np.repeat([1, 2, 1], [600, 1000, 2400])
    result = clubchapo.segment(
        np.repeat(levels(0, [0, 9], 2000), copies), times=np.repeat(clock(4000), copies)
    )
    assert [(part.start, part.end) for part in result.segments] == [(0, 3000), (3000, 5000)]
    assert "1,000 of 5,000" in result.notes[0]


def test_a_backlog_among_new_readings_is_no_change():
    order = np.arange(4000)
    order[2000:3000] = np.c_[order[2500:3000], order[2000:2500]].ravel()
    values = noise(0, 4000) + np.arange(4000) / 50
    assert clubchapo.segment(values[order], times=clock(4000)[order]).change_points == []


def test_one_time_far_in_the_future_does_not_hide_what_follows():
    times = clock(3000)
    times[1700] += 1e9
    assert clubchapo.segment(levels(0, [0, 0, 9], 1000), times=times).change_points == [2000]
