"""Trackers in formats 1 to 3, which had other detectors.

Each was fed unit noise once a minute, with `min_segment=40` and `window=640`. `fault` then rose by 6 at 1,000
and stayed there for 1,400; `marked` did so for 500, and was then marked normal. `again` had one such fault,
and has been in another for 2,000. `accepted` rose by 20, was accepted, and has been back for 900.
`known` has a fall of 15 that was named, a mode of bursts of 30, and an accepted rise of 60 that goes on.
"""

from pathlib import Path

import pytest

import clubchapo
from clubchapo import progress
from tests.support.feeds import MONDAY, announced, calls, clock, noise

FIXTURES = Path(__file__).parent / "fixtures"


def opened(name, version):
    return clubchapo.Tracker.from_bytes((FIXTURES / f"{name}-{version}.tracker").read_bytes())


@pytest.fixture(params=[1, 2, 3])
def stored(request):
    return lambda name: opened(name, request.param)


def go_on(tracker, level, count):
    times = clock(count, 60) + 60 * tracker.count
    return tracker.update({"flow": level + noise(tracker.count, count)}, times)


@pytest.mark.parametrize(
    ("name", "level", "label"),
    [("healthy", 0, "normal"), ("fault", 6, "abnormal"), ("again", 6, "abnormal"), ("marked", 6, "normal")],
)
def test_the_upgrade_keeps_the_label_and_calls_nobody(stored, name, level, label):
    tracker = stored(name)
    assert (tracker.status().label, tracker.last_time) == (label, MONDAY + 60 * (tracker.count - 1))
    events = go_on(clubchapo.Tracker.from_bytes(tracker.to_bytes()), level, 2000)
    assert events == go_on(tracker, level, 2000)
    assert (announced(events), calls(events)) == ([], [])


@pytest.mark.parametrize(("name", "level"), [("healthy", 8), ("marked", 0)])
def test_a_fault_just_after_the_upgrade_is_called_at_once(stored, name, level):
    tracker = stored(name)
    start, next_id = tracker.count, progress(tracker).next_id
    (call,) = calls(go_on(tracker, level, 10))
    assert (call.id, call.index) == (next_id, pytest.approx(start, abs=2))


def test_an_incident_whose_normal_has_left_the_window_ends_when_the_feed_recovers(stored):
    tracker = stored("fault")
    assert announced(go_on(tracker, 6, 100) + go_on(tracker, 0, 40)) == ["normal"]
    assert [(change.id, change.index) for change in tracker.changes()] == [(1, 1000), (2, 2500)]
    assert [(one.id, one.index, one.end) for one in tracker.incidents()] == [(1, 1000, 2500)]


def test_names_modes_and_answers_go_on():
    tracker = opened("known", 3)
    listed = [(one.id, one.reason, one.name) for one in tracker.known()]
    assert listed == [(0, "baseline", None), (1, None, "leak"), (2, "mode", None), (3, "accept", None)]
    assert (
        calls(
            go_on(tracker, 60, 300) + go_on(tracker, 0, 300) + go_on(tracker, 30, 10) + go_on(tracker, 0, 300)
        )
        == []
    )
    go_on(tracker, -15, 20)
    assert (tracker.incidents()[-1].name, tracker.incidents()[-1].like) == ("leak", 1)


def test_an_accept_from_before_the_upgrade_can_be_taken_back():
    tracker = opened("known", 3)
    go_on(tracker, 60, 5)
    assert announced(tracker.answer(19, expected=False)) == ["abnormal"]


@pytest.mark.parametrize("version", [2, 3])
def test_an_accepted_level_stays_normal_and_one_between_does_not(version):
    tracker = opened("accepted", version)
    assert calls(go_on(tracker, 20, 500) + go_on(tracker, 0, 500)) == []
    assert [call.index for call in calls(go_on(tracker, 10, 100))] == pytest.approx([3700], abs=5)
