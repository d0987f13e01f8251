"""Naming an incident, saying that it was expected, and taking that back."""

import numpy as np
import pytest

import clubchapo
from tests.support.feeds import DAY, announced, calls, clock, echoing, noise

FAULTS = {
    "level": lambda seed: noise(seed, 700) + 20,
    "spread": lambda seed: noise(seed, 700) * 5,
    "dependence": lambda seed: echoing(seed, 700, -0.8),
    "stuck": lambda seed: np.zeros(700),
}


class Feed:
    """A tracker that is stored and opened again between any two steps."""

    def __init__(self, **settings):
        self.tracker = clubchapo.Tracker(**settings)
        self.healthy(3000)

    def give(self, values):
        tracker = self.tracker = clubchapo.Tracker.from_bytes(self.tracker.to_bytes())
        return tracker.update(values, clock(len(values), 60) + 60 * tracker.count)

    def healthy(self, count=1500):
        return self.give(noise(self.tracker.count, count))

    def fault(self, kind="level"):
        return self.give(FAULTS[kind](self.tracker.count))

    @property
    def last(self):
        return self.tracker.incidents()[-1]


def test_a_name_passes_to_those_like_it_before_and_after_and_to_no_other():
    feed = Feed()
    for kind in ("level", "stuck", "level"):
        feed.fault(kind), feed.healthy()
    first, stuck, second = feed.tracker.incidents()
    assert feed.tracker.answer(second.id, name=" blocked filter ") == []
    assert [(one.id, one.name) for one in feed.tracker.news] == [
        (first.id, "blocked filter"),
        (second.id, "blocked filter"),
    ]
    feed.healthy(20_000), feed.fault()
    opening = next(one for one in feed.tracker.news if isinstance(one, clubchapo.Incident))
    assert (opening.name, opening.like, opening.like_time) == ("blocked filter", second.id, second.time)
    assert (opening.like_seconds, feed.tracker.incidents()[1]) == (700 * 60, stuck)
    feed.tracker.answer(f"pump:{opening.id}", name="")
    assert {one.name for one in (*feed.tracker.incidents(), *feed.tracker.known())} == {None}


@pytest.mark.parametrize("kind", FAULTS)
@pytest.mark.parametrize("closed", [False, True])
def test_what_was_expected_calls_nobody_until_that_is_taken_back(kind, closed):
    feed = Feed()
    feed.fault(kind)
    if closed:
        feed.healthy()
    events = feed.tracker.answer(first := feed.last.id, expected=True)
    assert (announced(events), feed.last.expected) == ([] if closed else ["normal"], "answer")
    assert calls(feed.healthy() + feed.fault(kind) + feed.healthy(2500)) == []
    assert feed.tracker.answer(first, expected=False) == []
    assert calls(feed.fault(kind))
    assert (feed.last.known, feed.last.end, feed.last.expected) == (
        feed.tracker.incidents()[0].known,
        None,
        None,
    )


@pytest.mark.parametrize("kind", FAULTS)
def test_an_accept_that_is_taken_back_is_called_while_the_fault_lasts(kind):
    feed = Feed()
    feed.fault(kind), feed.tracker.accept(), feed.fault(kind)
    events = feed.tracker.answer(feed.last.id, expected=False)
    assert announced(events if kind in ("level", "dependence") else events + feed.fault(kind)) == ["abnormal"]
    assert announced(feed.healthy()) == ["normal"]


def test_a_mode_that_is_refused_is_called_for_good():
    feed = Feed()

    def burst(gap):
        return len(calls(feed.give(noise(gap, 8) + 25) + feed.healthy(gap)))

    gaps = [300, 700, 250, 500, 900, 350, 600, 200, 800, 400, 300, 450]
    assert [burst(gap) for gap in gaps] == [1] * 10 + [0] * 2
    baseline, mode = feed.tracker.known()
    assert (baseline.present, mode.normal, mode.reason, mode.count) == (True, True, "mode", 12)
    feed.tracker.answer(known=mode.id, expected=False)
    assert [burst(gap) for gap in gaps] == [1] * 12
    assert (feed.tracker.known()[1].normal, feed.tracker.known()[1].reason) == (False, "refused")


def test_an_answer_leaves_another_open_incident_open():
    tracker, values = clubchapo.Tracker(), noise(0, 3000, 2)
    values[1500:, 0] += 20
    values[2500:, 1] -= 20
    tracker.update(values)
    first, second = tracker.incidents()
    assert announced(tracker.answer(first.id, expected=True)) == []
    assert [(one.id, one.reason) for one in tracker.incidents()] == [(first.id, "accept"), (second.id, None)]


def test_an_accepted_absence_can_be_taken_back():
    tracker, values = clubchapo.Tracker(), noise(0, 2500, 2)
    values[1000:, 1] = np.nan
    tracker.update(values[:1500]), tracker.accept(), tracker.update(values[1500:2000])
    events = tracker.answer(tracker.incidents()[0].id, expected=False) + tracker.update(values[2000:])
    assert announced(events) == ["abnormal"]
    assert [(one.index, one.end, one.cause[0].kind) for one in tracker.incidents()] == [
        (1000, None, "missing")
    ]


def test_an_incident_whose_regime_was_forgotten_can_still_be_answered():
    tracker = clubchapo.Tracker()
    tracker.update(noise(0, 1000, 20))

    def fault(column):
        values = noise(tracker.count, 300, 20)
        values[50:150, column] += 40
        return calls(tracker.update(values))

    assert [len(fault(column)) for column in range(20)] == [1] * 20
    first = tracker.incidents()[0]
    assert first.known not in [regime.id for regime in tracker.known()]
    tracker.answer(first.id, "flush", expected=True)
    assert (fault(0), len(fault(1))) == ([], 1)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ({"id": 99, "name": "x"}, "no incident 99"),
        ({"id": 1}, "needs a name, or whether"),
        ({"id": 1, "name": "a\nb"}, "one line"),
        ({"id": 1, "name": "x" * 101}, "at most 100"),
        ({"id": 1, "name": 7}, "one line of text"),
        ({"id": 1, "expected": "yes"}, "true or false"),
        ({"name": "x"}, "either an incident or a known regime"),
        ({"known": 0, "expected": False}, "no known regime 0"),
    ],
)
def test_a_bad_answer_is_named_and_changes_nothing(answer, words):
    feed = Feed()
    feed.fault()
    before = feed.tracker.to_bytes()
    with pytest.raises(clubchapo.InputError, match=words):
        feed.tracker.answer(**answer)
    assert feed.tracker.to_bytes() == before


def test_the_papers_method_takes_a_name_and_an_expected_open_incident_alone():
    feed = Feed(method="paper", min_segment=300, window=3000)
    feed.fault(), feed.fault()
    feed.tracker.answer(feed.last.id, name="leak")
    assert (feed.last.name, feed.tracker.known()) == ("leak", [])
    with pytest.raises(clubchapo.InputError, match="remembers no regimes"):
        feed.tracker.answer(feed.last.id, expected=False)


@pytest.mark.parametrize("seed", range(25))
def test_after_any_answers_a_huge_fault_is_called_and_then_closed(seed):
    random, tracker = np.random.default_rng(seed), clubchapo.Tracker(min_segment=60)
    for _ in range(40):
        values = random.normal(size=(int(random.choice([5, 40, 300])), 2))
        values = values * random.choice([0, 1, 1, 1, 1, 6], 2) + random.choice([0, 0, 0, 15, -30], 2)
        values[:, 1] = np.nan if random.random() < 0.1 else values[:, 1]
        tracker.update(values, DAY * seed + 600.0 * (tracker.count + np.arange(len(values))))
        if tracker.incidents() and random.random() < 0.5:
            incident = random.choice(tracker.incidents())
            tracker.answer(incident.id, str(seed), [None, True, False][random.integers(3)])
        elif random.random() < 0.3:
            tracker.accept()
        assert all(regime.to_dict() for regime in tracker.known())
        tracker = clubchapo.Tracker.from_bytes(tracker.to_bytes())
    tracker.update(random.normal(size=(600, 2)))
    start = tracker.count
    tracker.update(random.normal(size=(100, 2)) + np.array([10_000, 0]))
    own = [one.id for one in tracker.incidents() if one.end is None and one.detected_index >= start]
    tracker.update(random.normal(size=(400, 2)))
    assert own
    assert all(one.end for one in tracker.incidents() if one.id == own[0])


def test_a_fault_of_many_channels_is_known_by_most_of_them_and_not_by_one():
    def fault(channels, later=()):
        values = random.normal(50, 1, (1200, 8))
        values[900:1100, channels] -= 15
        values[920:1100, later] -= 15
        tracker.update(values)
        return [one for one in tracker.news if isinstance(one, clubchapo.Incident)]

    random, tracker = np.random.default_rng(0), clubchapo.Tracker()
    tracker.update(random.normal(50, 1, (2000, 8)))
    tracker.answer((first := fault([0, 1, 2, 3, 4]))[0].id, name="power cut")
    assert len(first[0].channels) == 5
    assert {(one.name, one.like) for one in fault([0])} == {(None, None)}
    assert {(one.name, one.like) for one in fault([0, 1, 2, 3])} == {("power cut", first[0].id)}
    spreading = fault([4], later=[1, 2, 3])
    assert (spreading[0].name, spreading[-1].name) == (None, "power cut")
    tracker.answer(fault([7])[0].id, name="valve")
    other = fault([7], later=[4, 5, 6])
    assert (other[0].name, other[-1].name, other[-1].like) == ("valve", None, None)
    assert [one.name for one in tracker.known()[1:]] == ["power cut", None, "valve", None]
