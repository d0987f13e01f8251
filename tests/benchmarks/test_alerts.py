import numpy as np
import pytest

from benchmarks import alerts, datasets, neighbours
from benchmarks.alerts import Announced
from benchmarks.datasets import Feed, NoDataError
from benchmarks.options import Options


def marked(rows, *spans):
    mask = np.zeros(rows, bool)
    for start, stop in spans:
        mask[start:stop] = True
    return mask


def test_only_the_first_call_near_an_incident_counts():
    incident = marked(1000, (20, 60), (200, 250), (400, 405), (600, 650), (800, 850))
    feed = Feed("a", None, None, incident, start=100)
    said = Announced([30, 195, 220, 402, 500, 659, 860], marked(1000, (225, 250), (500, 600)), [50, 195, 500])
    score = alerts.score([feed], [said])
    assert (score.incidents, score.delays, score.needless) == (3, [0, 59], 3)
    assert (score.f1, score.inside, score.outside) == (0.5, 25 / 155, 100 / 745)
    assert score.critical == [True, False]


def test_deviations_are_from_earlier_values_alone(monkeypatch):
    monkeypatch.setattr(alerts, "HISTORY", 150)
    x = np.random.default_rng(0).normal(1e6, 2, size=(400, 2))
    pasts = [x[max(row - 150, 0) : row] for row in range(100, 400)]
    plain = [abs(now - past.mean(0)) / past.std(0) for now, past in zip(x[100:], pasts, strict=True)]
    assert np.allclose(alerts.deviations(x), [*[[0, 0]] * 100, *plain])


def test_a_rule_needs_a_run_in_one_channel_and_calls_once_while_it_is_held():
    flags = np.column_stack([marked(40, (2, 4), (10, 13), (15, 18), (30, 33)), marked(40, (4, 5))])
    said = alerts.held(alerts.in_a_row(flags, 3), hold=5)
    assert said.calls == [12, 32]
    assert said.abnormal.tolist() == marked(40, (12, 22), (32, 37)).tolist()


@pytest.mark.parametrize("attended", [True, False])
def test_an_operator_accepts_a_lasting_alarm_outside_incidents(attended):
    values = np.random.default_rng(0).normal(size=(2400, 1)) + 12 * marked(2400, (1500, 2400))[:, None]
    feed = Feed("a", values, 1.77e9 + np.arange(2400.0), marked(2400), start=0)
    said, _ = alerts.tracked(feed, 24, attended)
    assert 1500 <= said.calls[0] < 1700
    assert said.abnormal[-1] != attended


def test_feeds_are_read_by_set(tmp_path):
    folder = tmp_path / "deep" / "feeds" / "pumps"
    folder.mkdir(parents=True)
    with pytest.raises(NoDataError, match="has an incident"):
        datasets.feeds(Options(data=tmp_path))
    np.savez(folder / "a.npz", values=[1, 2, 3], times=[5.0, 6, 7], incident=[0, 1, 0], start=1)
    (feed,) = datasets.feeds(Options(data=folder.parent))
    assert (feed.set, feed.values.tolist(), feed.incident.tolist()) == ("pumps", [[1], [2], [3]], [0, 1, 0])


def test_a_windows_neighbour_is_the_nearest_earlier_one_that_does_not_overlap_it():
    x = np.random.default_rng(0).normal(size=300)
    windows = np.lib.stride_tricks.sliding_window_view(x, 8)
    plain = [
        np.linalg.norm(windows[max(at - 50, 0) : at - 7] - windows[at], axis=1).min()
        for at in range(8, len(windows))
    ]
    assert np.allclose(neighbours.distances(x, 8, 50), [0] * 15 + plain)


def test_the_nearest_neighbour_sees_a_wrong_shape_in_a_cycle_with_no_hindsight():
    x = np.sin(np.arange(3000) / 8)[:, None] + np.random.default_rng(0).normal(0, 0.05, (3000, 2))
    x[2500:2540, 1] = 0
    scores = neighbours.scores(x, 32)
    assert scores[1000:2500].max() < 6 < scores[2500:2540].max()
    assert np.allclose(neighbours.scores(x[:2520], 32), scores[:2520])
