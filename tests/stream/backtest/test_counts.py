import tomllib
from types import SimpleNamespace

import numpy as np

from clubchapo import Tracker
from stream.backtest.folding import Folding
from stream.backtest.labels import LabelledIncident, match, stretches
from stream.backtest.replay import Alerted, Step, replay
from stream.backtest.settings import as_toml
from stream.backtest.trial import Run, Trial, tally
from tests.support.announcer import Announcer


def alerted(at, cleared=1000):
    return Alerted(at - 3, at, cleared, cleared, "recovered", ())


def run(alerts, labelled=()):
    return Run(range(1000), SimpleNamespace(sensitivity=3), alerts, match(labelled, alerts), None, 0)


def test_scattered_marks_are_one_incident():
    labels = np.full(100, "0", object)
    labels[[20, 23, 33, 44, 99]] = "fraud"
    assert stretches(labels) == [(20, 34), (44, 45), (99, 100)]
    assert stretches(labels[:20]) == []


def test_a_call_catches_one_incident_and_a_repeat_is_needless():
    alerts = [alerted(at) for at in (50, 95, 120, 215, 410)]
    assert match([(100, 150), (200, 210), (222, 230), (300, 400)], alerts) == [
        LabelledIncident(100, 150, alerts[1]),
        LabelledIncident(200, 210, alerts[3]),
        LabelledIncident(222, 230, None),
        LabelledIncident(300, 400, None),
    ]


def test_time_under_two_open_calls_counts_once():
    assert tally([run([alerted(100, 300), alerted(200, 300), alerted(900)]), run([])]).abnormal == 0.15


def advised(*levels):
    """Each level is a list of alerts, and the third level is the chosen one."""
    runs = [[run(alerts, [(100, 200), (500, 600)])] for alerts in levels]
    return Trial(runs[2], dict(enumerate(runs, 1)), None).better()


def test_the_nearest_sensitivity_with_clearly_better_calls_is_advised():
    first, second, needless = alerted(110, 200), alerted(510, 600), alerted(300, 310)
    assert advised([first], [first], [first, needless], [first, needless], [first, needless]) == 2
    assert advised([], [], [first], [first, second], [first, needless, second]) == 4
    assert advised([], [first], [first, second], [first, second], [first, needless, second]) is None


def test_a_sensitivity_that_catches_more_by_staying_abnormal_is_not_advised():
    first, stuck = alerted(110, 200), [alerted(110, 1000), alerted(510, 1000)]
    assert advised([], [], [first], stuck, stuck) is None
    assert advised([], [first], stuck, stuck, stuck) == 2
    assert tally([run(stuck, [(100, 200), (500, 600)])]).healthy_abnormal == 700 / 800


def test_any_names_come_back_from_the_settings():
    names = ['load{job="a\\b"}', "a.b", "温度", "", "\x1b]0;\x7f\n\u2028", *(f"c{n}" for n in range(40))]
    table = {"columns": names, "min_change": dict.fromkeys(names, 1e-7)}
    text = as_toml(table | {"columns": tuple(names)}, {names[0]: table})
    assert tomllib.loads(text) == table | {"overrides": {names[0]: table}}
    assert text.replace("\n", "").isprintable()


def test_an_incident_that_rises_is_accepted_and_reopens_is_counted_once(monkeypatch):
    pump = Announcer()
    story = pump.fail() + pump.escalate() + pump.accept() + pump.reopen()
    events = [SimpleNamespace(event=None, to_json=lambda message=message: message) for message in story]
    monkeypatch.setattr("stream.backtest.replay.play", lambda *_: [Step(events, Tracker(), 0)])
    (found,) = replay(range(5000), None, None).alerts
    assert (found.start, found.sent, found.critical, found.end, found.outcome) == (
        800,
        1000,
        1050,
        5000,
        "open",
    )


def test_long_pauses_take_little_of_an_axis_and_an_even_feed_is_left_alone():
    even = np.arange(1000.0)
    assert np.array_equal(Folding([even]).place(even), even)
    shifts = even + 50_000 * (even // 250)
    folding = Folding([shifts, shifts + 0.5])
    assert np.ptp(folding.place(shifts)) < 1100
    assert np.array_equal(folding.resumptions, shifts[250::250])
    assert set(folding.resumptions) < set(folding.ticks())
