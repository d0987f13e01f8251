"""Incidents as the tracker keeps them."""

import numpy as np
import pytest

import clubchapo
from tests.support.feeds import announced, calls, clock, echoing, noise, replay, shifted


def two_faults():
    values = noise(0, 5000, 2)
    values[1000:4000, 0] += 9
    values[2500:2600, 1] -= 12
    return {"flow": values[:, 0], "heat": values[:, 1]}


def test_incidents_in_different_channels_open_and_close_on_their_own():
    tracker, events = replay(two_faults())
    assert [(one.index, one.end, one.channels, one.reason) for one in tracker.incidents()] == [
        (1000, 4000, ("flow",), "recovered"),
        (2500, 2600, ("heat",), "recovered"),
    ]
    assert [one.id for one in tracker.incidents()] == [call.id for call in calls(events)]
    assert announced(events) == ["normal", "abnormal", "normal"]


def test_news_has_each_incident_before_the_label_that_follows_from_it():
    tracker = clubchapo.Tracker()
    events = tracker.update(shifted(0, 1500, (1000, 1100, 9)))
    assert [one for one in tracker.news if not isinstance(one, clubchapo.Incident)] == events
    told = [one.to_dict() for one in tracker.news if not isinstance(one, clubchapo.ChangePoint)]
    assert [one.get("status") or one["label"] for one in told] == [
        "normal",
        "open",
        "abnormal",
        "open",
        "closed",
        "normal",
    ]


def test_the_cause_says_what_is_wrong_now():
    values = noise(0, 3000, 2)
    values[1000:1040, 0] -= 300
    values[1000:, 1] += 9
    tracker = clubchapo.Tracker()
    tracker.update({"flow": values[:, 0], "heat": values[:, 1]})
    (incident,) = tracker.incidents()
    assert (incident.end, set(incident.channels)) == (None, {"flow", "heat"})
    assert [(cause.channel, cause.after) for cause in incident.cause] == [("heat", pytest.approx(9, abs=1))]


def test_a_fault_that_returns_is_like_the_last_of_its_kind():
    tracker, _ = replay(shifted(0, 9000, (2000, 2100, 12), (4000, 4100, -12), (7000, 7100, 12)))
    first, other, again = tracker.incidents()
    assert (first.like, other.like, again.like) == (None, None, first.id)


@pytest.mark.parametrize("control", ["accept", "mark_normal", "reset"])
def test_a_control_closes_an_incident_and_is_its_reason(control):
    tracker = clubchapo.Tracker()
    tracker.update(shifted(0, 1500, (1000, 1500, 9)))
    getattr(tracker, control)()
    (closed,) = [one for one in tracker.news if isinstance(one, clubchapo.Incident)]
    assert (closed.index, closed.reason, closed.cause[0].kind) == (1000, control, "level")


def test_the_reruns_call_a_change_of_dependence_that_no_chart_of_the_watch_shows():
    tracker, _ = replay(
        np.concatenate([echoing(0, 3000, 0.0), echoing(1, 1500, -0.6), echoing(2, 1500, 0.0)])
    )
    (incident,) = tracker.incidents()
    assert (incident.index, incident.end) == pytest.approx((3000, 4500), abs=60)
    assert incident.cause[0].kind == "dependence"


def test_a_past_band_is_the_one_that_held_then():
    values, tracker = shifted(0, 4000, (2000, 4000, 30)), clubchapo.Tracker()
    tracker.update(values[:2500])
    tracker.accept()
    tracker.update(values[2500:])
    history = tracker.history()
    low, high = history.low[:, 0], history.high[:, 0]
    assert (high[(history.index > 1000) & (history.index < 2490)] < 10).all()
    assert (low[history.index > 2600] > 15).all()


@pytest.mark.parametrize("size", [1, 7, 500])
def test_incidents_and_bytes_do_not_depend_on_how_the_calls_are_split(size):
    feed, times = two_faults(), clock(5000, 300)
    whole, split = clubchapo.Tracker(), clubchapo.Tracker()
    whole.update(feed, times)
    news = []
    for start in range(0, 5000, size):
        split.update(
            {name: column[start : start + size] for name, column in feed.items()}, times[start:][:size]
        )
        news += split.news
    assert (news, split.to_bytes()) == (list(whole.news), whole.to_bytes())
