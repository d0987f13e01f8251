"""The incident manager alone, on records that are made by hand."""

import copy

import pytest
from msgspec.structs import replace

from clubchapo import Cause, Settings
from clubchapo.incidents.manager import step
from clubchapo.incidents.state import Accept, Answer, Now, State, Tick
from clubchapo.records import SEGMENTATION, Changed, Closed, Opened


def level(channel, after):
    return (Cause(str(channel), "level", 0.0, after),)


def jump(channel, onset, after=10.0, regime=3, score=5.0, previous=0.0):
    return Opened(channel, regime, onset, level(channel, after), score, previous=previous, sudden=True)


def run(*timeline, **settings):
    """Each item is a count and a record. Returns the state, and each revision's key and phase."""
    state, told = State(), []
    for count, given in timeline:
        before = copy.deepcopy(state)
        after, revised = step(state, given, Now(count), Settings(**settings).resolved())
        assert state == before
        state, told = after, told + [(episode.key, episode.phase) for episode in revised]
    return state, told


def test_a_fault_that_spreads_is_one_incident_until_its_last_channel_is_back():
    state, told = run(
        (1003, jump(1, 1000)),
        (1050, jump(2, 1047)),
        (1200, Closed(1, 1170, "recovered")),
        (1300, Closed(2, 1270, "recovered")),
    )
    assert told == [(1, "open")] * 3 + [(1, "closed")]
    assert (state.episodes, state.regimes[1].tags) == ((), ((1, 3), (2, 3)))


@pytest.mark.parametrize(
    ("second", "incidents"),
    [
        ((1403, jump(2, 1400)), 2),
        ((1053, jump(2, 1050, score=50.0)), 2),
        ((1403, jump(2, 1400, score=1.2)), 1),
        ((5003, jump(2, 5000, score=1.2)), 2),
        ((1403, jump(1, 1400, after=4.0, regime=4, previous=10.0)), 1),
        ((1403, jump(1, 1400, after=30.0, regime=4, previous=10.0)), 2),
    ],
    ids=["later", "far worse", "faint", "faint and much later", "part of the way back", "farther"],
)
def test_what_stands_alone(second, incidents):
    assert len(run((1003, jump(1, 1000)), second)[0].episodes) == incidents


def test_a_faint_excursion_that_proves_critical_becomes_its_own_incident():
    state, _ = run(
        (1003, jump(1, 1000)), (1403, jump(2, 1400, score=1.2)), (1412, Changed(2, level(2, 9), 4, True))
    )
    assert [(one.onset[0], one.severity, list(one.members)) for one in state.episodes] == [
        (1000, "warning", [1]),
        (1400, "critical", [2]),
    ]


def test_severity_rises_and_does_not_fall():
    state, _ = run(
        (1003, jump(1, 1000)), (1012, Changed(1, level(1, 9), 5, True)), (1100, Changed(1, level(1, 3), 2))
    )
    assert (state.episodes[0].severity, state.episodes[0].cause) == ("critical", level(1, 3))


def test_taking_an_accept_back_restores_the_episode():
    kept, _ = run((1003, jump(1, 1000)))
    undone, told = run((1003, jump(1, 1000)), (1100, Accept()), (1200, Answer(1, None, False)))
    assert told == [(1, "open"), (1, "accepted"), (1, "open")]
    assert undone.episodes == (replace(kept.episodes[0], filing="answered"),)


def test_an_episode_is_pending_until_it_has_lasted():
    _, told = run((1003, jump(1, 1000)), (1049, Tick()), (1050, Tick()), min_excursion=50)
    assert told == [(1, "pending"), (1, "open")]


@pytest.mark.parametrize(("reason", "phase"), [("settled", "open"), ("recovered", "closed")])
def test_the_segmentation_holds_a_shift_that_settles_but_not_one_that_comes_back(reason, phase):
    shift = Opened(SEGMENTATION, 1, 1010, level(1, 2), 1.5)
    _, told = run((1030, jump(1, 1000, 2.0, score=1.2)), (1200, shift), (1500, Closed(1, 1499, reason)))
    assert told[-1] == (1, phase)


@pytest.mark.parametrize(("also", "regimes"), [(SEGMENTATION, 1), (2, 2)])
def test_a_fault_is_like_one_that_had_most_of_its_channels(also, regimes):
    """The segmentation is no channel, so it need not see the fault again."""
    state, _ = run(
        (1003, jump(1, 1000)),
        (1004, jump(also, 1000)),
        (1200, Closed(also, 1170, "recovered")),
        (1200, Closed(1, 1170, "recovered")),
        (3003, jump(1, 3000)),
    )
    assert (len(state.regimes[1].tags), len(state.regimes)) == (2, regimes)
