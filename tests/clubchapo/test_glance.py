"""`Tracker.is_uneventful` may say False needlessly, but never True wrongly."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clubchapo import StateError, Tracker
from tests.support.feeds import echoing, levels, noise

START = 1.7e9


def card(seed, count=1500):
    """Payments at random times with faint and plain changes, gaps, copies and a category that comes late."""
    random = np.random.default_rng(seed)
    amount = levels(seed, [0, 6, 0, 1, 0], count // 5)
    amount[-250:] = echoing(seed, 250, 0.9)
    kinds = random.choice(["chip", "web"], count).tolist()
    kinds[700:720] = ["abroad"] * 20
    times = START + random.exponential(3600, count).cumsum()
    for row in random.integers(1, count, 4):
        amount[row], kinds[row], times[row] = amount[row - 1], kinds[row - 1], times[row - 1]
    amounts = [None if random.random() < 0.01 else value for value in amount.tolist()]
    return {"amount": amounts, "kind": kinds}, times.tolist()


def part(columns, start, stop):
    return {name: cells[start:stop] for name, cells in columns.items()}


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([2, None]), st.sampled_from([20, 60]), st.booleans())
def test_it_passes_most_observations_and_none_that_has_news(seed, regimes, min_segment, timed):
    columns, times = card(seed)
    times = times if timed else [None] * len(times)
    tracker, passed, since = Tracker(regimes, min_segment), 0, 0
    stored = tracker.to_bytes()
    for row in range(len(times)):
        sure = Tracker.is_uneventful(stored, part(columns, since, row + 1), times[since : row + 1])
        copies = tracker.copies
        tracker.update(part(columns, row, row + 1), times[row : row + 1] if timed else None)
        if sure:
            assert (list(tracker.news), tracker.copies) == ([], copies)
            passed += 1
        else:
            stored, since = tracker.to_bytes(), row + 1
    assert tracker.changes()
    assert passed > 0.5 * len(times)


@pytest.mark.parametrize(
    ("values", "times"),
    [
        ({"flow": [0.1], "heat": [1.0]}, [START + 1000]),
        ({"heat": [1.0]}, [START + 1000]),
        ({"flow": ["error"]}, [START + 1000]),
        ({"flow": [None]}, [START + 1000]),
        ({"flow": [float("nan")]}, [START + 1000]),
        ({"flow": [True]}, [START + 1000]),
        ({"flow": [10**400]}, [START + 1000]),
        ({"flow": [0.1, 0.2]}, [START + 1000]),
        ({"flow": [0.1]}, [None]),
        ({"flow": [0.1]}, [START]),
        ({"flow": [50.0] * 3}, [START + 1000, START + 1001, START + 1002]),
    ],
)
def test_anything_out_of_the_ordinary_needs_the_tracker(values, times):
    tracker = Tracker()
    tracker.update({"flow": noise(0, 1000)}, START + np.arange(1000))
    assert Tracker.is_uneventful(tracker.to_bytes(), {"flow": [0.1]}, [START + 1000])
    assert not Tracker.is_uneventful(tracker.to_bytes(), values, times)


@pytest.mark.parametrize(
    ("amounts", "kinds", "sure"),
    [
        ([0.1, 0], ["chip", "web"], True),
        ([0.1, None], [None, "web"], True),
        ([0.1, None], ["chip", None], False),
        ([0.1, 0.2], ["chip", "abroad"], False),
    ],
)
def test_a_gap_passes_but_not_an_empty_row_or_a_new_category(amounts, kinds, sure):
    tracker, known = Tracker(), np.random.default_rng(1).choice(["chip", "web"], 1000).tolist()
    tracker.update({"amount": noise(0, 1000), "kind": known})
    assert Tracker.is_uneventful(tracker.to_bytes(), {"amount": amounts, "kind": kinds}, [None] * 2) == sure


def test_a_healthy_series_is_needed_at_every_second_block_alone():
    tracker, needed = Tracker(min_segment=20), []
    tracker.update({"x": noise(0, 350)})
    for value in noise(1, 80).tolist():
        sure = Tracker.is_uneventful(tracker.to_bytes(), {"x": [value]}, [None])
        tracker.update({"x": value})
        needed += [] if sure else [tracker.count]
    assert needed == list(range(360, 431, 10))


def test_damaged_bytes_are_refused():
    with pytest.raises(StateError, match="checksum"):
        Tracker.is_uneventful(Tracker().to_bytes()[:-1], {"flow": [0.1]}, [None])
