import tomllib
from types import SimpleNamespace

import numpy as np

from stream.backtest.labels import Incident, match, stretches
from stream.backtest.replay import Call
from stream.backtest.settings import as_toml
from stream.backtest.trial import Run, Trial, tally


def call(at, cleared=1000):
    return Call(at - 3, at, cleared, cleared, "recovered", ())


def run(calls, labelled=()):
    return Run(range(1000), SimpleNamespace(sensitivity=3), calls, match(labelled, calls), None, 0)


def test_scattered_marks_are_one_incident():
    labels = np.full(100, "0", object)
    labels[[20, 23, 33, 44, 99]] = "fraud"
    assert stretches(labels) == [(20, 34), (44, 45), (99, 100)]
    assert stretches(labels[:20]) == []


def test_a_call_catches_one_incident_and_a_repeat_is_needless():
    calls = [call(at) for at in (50, 95, 120, 215, 410)]
    assert match([(100, 150), (200, 210), (222, 230), (300, 400)], calls) == [
        Incident(100, 150, calls[1]),
        Incident(200, 210, calls[3]),
        Incident(222, 230, None),
        Incident(300, 400, None),
    ]


def test_time_under_two_open_calls_counts_once():
    assert tally([run([call(100, 300), call(200, 300), call(900)]), run([])]).abnormal == 0.15


def test_another_sensitivity_is_advised_only_if_it_is_worse_at_nothing():
    def advised(*levels):
        runs = [[run([call(at) for at in calls], [(100, 200), (500, 600)])] for calls in levels]
        return Trial(runs[2], dict(enumerate(runs, 1)), None).better()

    assert advised([110], [110], [110, 300], [110, 300, 400, 510], [110, 300, 400, 510]) == 2
    assert advised([], [], [110, 300], [110, 300], [110, 300, 400, 510]) is None


def test_any_names_come_back_from_the_settings():
    names = ['load{job="a\\b"}', "a.b", "温度", "", "\x1b]0;\x7f\n\u2028", *(f"c{n}" for n in range(40))]
    table = {"columns": names, "min_change": dict.fromkeys(names, 1e-7)}
    text = as_toml(table | {"columns": tuple(names)}, {names[0]: table})
    assert tomllib.loads(text) == table | {"overrides": {names[0]: table}}
    assert text.replace("\n", "").isprintable()
