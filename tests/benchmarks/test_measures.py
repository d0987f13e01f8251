from itertools import pairwise

import numpy as np
import pytest

from benchmarks import signals
from benchmarks.datasets import Feed
from benchmarks.detectors import Alarm, track
from benchmarks.measures import covering, detection, paper_error, per_million
from benchmarks.report import Table, figure
from benchmarks.signals import Series
from benchmarks.suites.nab import standard_score

SERIES = Series(np.zeros(100), [40, 70])


def test_covering_worked_by_hand():
    assert covering(SERIES, [70, 40]) == 1
    assert covering(SERIES, []) == pytest.approx(0.4**2 + 0.3**2 + 0.3**2)
    assert covering(SERIES, [50, 50, 100]) == pytest.approx(0.4 * 40 / 50 + 0.3 * 20 / 60 + 0.3 * 30 / 50)


def test_the_papers_error_worked_by_hand():
    assert paper_error(SERIES, [75, 38]) == pytest.approx(0.07)
    assert paper_error(SERIES, [40]) == 1


def test_an_alarm_that_is_far_early_or_retracted_finds_nothing():
    alarms = [Alarm(20, 45), Alarm(38, 39), Alarm(40, 50, retracted=True), Alarm(73, 90)]
    assert detection([SERIES], [alarms], reach=5) == (0.5, 20, 3)
    assert per_million([SERIES], [alarms]) == 40_000


def test_the_trackers_confirmations_become_alarms():
    values = signals.white(np.random.default_rng(0), 6000) + np.repeat([0, 9, 0], 2000)
    found, delay, _ = detection([Series(values, [2000, 4000])], [track(values)], reach=50)
    assert found == 1
    assert 0 < delay < 2000


def test_the_autoregressive_feed_differs_from_noise_in_dependence_alone():
    values = signals.autoregressive(np.random.default_rng(0), 100_000, 0.8)
    assert values.std() == pytest.approx(1, abs=0.03)
    assert np.corrcoef(values[2:], values[:-2])[0, 1] == pytest.approx(0.64, abs=0.02)


def test_the_papers_segments_are_a_tenth_or_more():
    values, changes = signals.paper_experiment(np.random.default_rng(0), 5003, 0.5)
    assert (len(values), len(changes)) == (5003, 5)
    assert min(b - a for a, b in pairwise([0, *changes, 5003])) >= 500


def test_tables_are_markdown_with_three_digits():
    cells = [figure(value) for value in (1_234_567, 0.012345, 99.96, 0, None)]
    assert cells == ["1,230,000", "0.0123", "100", "0", "–"]
    assert (
        str(Table("T", ["a", "b"], [["1", "2"]], "How."))
        == "### T\n\n| a | b |\n| --- | --- |\n| 1 | 2 |\n\nHow."
    )


def test_nabs_standard_score():
    feed = Feed("cloud", np.zeros((1000, 1)), np.arange(1000), np.arange(1000) // 100 == 5, 150)
    assert [standard_score([feed], [found]) for found in ([], [100], [500, 550])] == [0, 0, 100]
    assert standard_score([feed], [[599]]) == pytest.approx(51.3, abs=0.1)
    assert standard_score([feed], [[300, 500, 999]]) == pytest.approx(89)
    assert -1 < standard_score([feed], [[605]]) < 0
