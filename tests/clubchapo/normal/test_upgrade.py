"""Trackers in format 1, which had no normal cluster.

Each was fed unit noise once a minute, with `min_segment=40` and `window=640`. `fault` then rose by 6 at 1,000
and stayed there for 1,400; `marked` did so for 500, and was then marked normal.
"""

from pathlib import Path

import pytest

import clubchapo
from tests.support.feeds import MONDAY, announced, calls, clock, noise


def stored(name):
    return clubchapo.Tracker.from_bytes(
        (Path(__file__).parents[1] / "fixtures" / f"{name}-1.tracker").read_bytes()
    )


def go_on(tracker, level, count):
    times = clock(count, 60) + 60 * tracker.count
    return tracker.update({"flow": level + noise(tracker.count, count)}, times)


@pytest.mark.parametrize(
    ("name", "level", "label"), [("healthy", 0, "normal"), ("fault", 6, "abnormal"), ("marked", 6, "normal")]
)
def test_the_upgrade_keeps_the_label_and_calls_nobody(name, level, label):
    tracker = stored(name)
    assert (tracker.status().label, tracker.last_time) == (label, MONDAY + 60 * (tracker.count - 1))
    events = go_on(clubchapo.Tracker.from_bytes(tracker.to_bytes()), level, 2000)
    assert events == go_on(tracker, level, 2000)
    assert (announced(events), calls(events)) == ([], [])


@pytest.mark.parametrize(("name", "level"), [("healthy", 8), ("marked", 0)])
def test_a_fault_just_after_the_upgrade_is_called_at_once(name, level):
    tracker = stored(name)
    start, next_id = tracker.count, tracker.next_id
    (call,) = calls(go_on(tracker, level, 10))
    assert (call.id, call.index) == (next_id, start)


def test_an_incident_whose_normal_has_left_the_window_ends_when_the_feed_recovers():
    tracker = stored("fault")
    assert announced(go_on(tracker, 6, 100) + go_on(tracker, 0, 40)) == ["normal"]
    assert [(change.id, change.index) for change in tracker.changes()] == [(1, 1000), (2, 2500)]
