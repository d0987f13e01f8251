from collections import Counter

import numpy as np
import pytest

from clubchapo import StateError, Tracker, segment
from clubchapo.inputs.window import Window
from clubchapo.paper.engine import PaperEngine
from clubchapo.paper.numbering import number_clusters
from clubchapo.paper.tables import CubeTable
from clubchapo.settings import Settings
from tests.support.stored import fields_of, sealed

SEGMENT, WINDOW = 60, 600


def levels(means, lengths):
    return np.repeat(means, lengths) + np.random.default_rng(0).normal(size=sum(lengths))


def tracker(**settings):
    return Tracker(**{"min_segment": SEGMENT, "window": WINDOW, "method": "paper", **settings})


def regimes(watched):
    return [(part.start, part.regime) for part in watched.segments()]


def near(*parts):
    return [(pytest.approx(start, abs=SEGMENT / 4), regime) for start, regime in parts]


@pytest.mark.parametrize("every", [15, 100])
def test_tables_kept_as_observations_come_and_go_equal_a_recount(every, monkeypatch):
    moves, move = [], CubeTable.moved
    monkeypatch.setattr(CubeTable, "moved", lambda *arguments: moves.append(1) or move(*arguments))
    rng, window = np.random.default_rng(0), Window(WINDOW, every + SEGMENT)
    values = np.column_stack([rng.integers(0, 40, 2100) / 7, rng.choice([0, 1, np.nan], 2100)])
    values[900:1100, 0] += 9
    window.add_channel(False)
    window.add_channel(True)
    engine = PaperEngine(Settings(2, SEGMENT, WINDOW, every, "paper"), window)
    for start in range(0, len(values), every):
        window.append(values[start : start + every], None)
        engine.rerun(last=False)
        for table in engine.counts.segments.tables:
            recount = CubeTable.count(
                engine.counts.scale.encode(values[table.start : table.stop]), 0, table.depth
            )
            assert np.array_equal(table.keys, recount.keys)
            assert np.array_equal(table.counts, recount.counts)
    assert len(moves) > len(values) / every / 2


@pytest.mark.parametrize("count", [2, 3])
def test_a_series_within_the_window_gets_the_answer_of_segment(count):
    x, watched = levels([0, 2, 0], [500, 400, 333]), tracker(regimes=count, window=2000)
    watched.update(x)
    watched.flush()
    assert [part.start for part in watched.segments()[1:]] == segment(
        x, count, SEGMENT, "paper"
    ).change_points


def test_labels_outlast_the_window():
    watched = tracker()
    watched.update(levels([0, 9, 0, 9], [300, 3 * WINDOW, 3 * WINDOW, 300]))
    assert regimes(watched) == near((0, 0), (300, 1), (2100, 0), (3900, 1))
    assert [change.status for change in watched.changes()] == ["final", "final", "confirmed"]


def test_a_returning_regime_gets_its_number_back():
    watched = tracker(regimes=3)
    watched.update(levels([0, 9, 20, 0, 20, 9], [150, 150, 900, 900, 900, 900]))
    first, second = (regime for _, regime in regimes(watched)[1:3])
    assert {first, second} == {1, 2}
    assert regimes(watched) == near(
        (0, 0), (150, first), (300, second), (1200, 0), (2100, second), (3000, first)
    )


def test_numbers_follow_the_observations_and_not_the_order_of_the_centres():
    pasts = [Counter({0: 90}), Counter({2: 70}), Counter({1: 60, 2: 20}), Counter()]
    assert number_clusters([0, 1, 2, 3], pasts, {0: 0}) == {0: 0, 1: 2, 2: 1, 3: 3}


def test_a_change_is_provisional_until_its_segment_has_ended():
    watched, x = tracker(), levels([0, 9, 0], [200, 900, 400])
    watched.update(x[:1100])
    statuses = [
        event.status for event in watched.update(x[1100:]) if event.to_dict()["type"] == "change_point"
    ]
    assert (statuses[0], statuses[-1]) == ("provisional", "confirmed")


def test_flush_confirms_what_is_provisional():
    watched = tracker()
    watched.update(levels([0, 9], [300, 90]))
    assert [change.status for change in watched.changes()] == ["provisional"]
    watched.flush()
    assert regimes(watched) == near((0, 0), (300, 1))


@pytest.mark.parametrize(
    ("window", "every"), [(2 * SEGMENT, 9), (2 * SEGMENT, 2 * SEGMENT), (WINDOW, WINDOW)]
)
def test_a_short_window_or_a_sparse_schedule_still_confirms(window, every):
    watched = tracker(window=window, every=every)
    watched.update(np.repeat([0.0, 1.0], [650, 600]))
    assert regimes(watched) == [(0, 0), (pytest.approx(650, abs=2 * SEGMENT), 1)]


def test_after_mark_normal_the_present_regime_is_the_one_compared_with():
    watched, x = tracker(), levels([0, 9, -40], [200, 1500, 400])
    watched.update(x[:1600])
    watched.mark_normal()
    watched.update(x[1600:])
    assert [part.label for part in watched.segments()] == ["abnormal", "normal", "abnormal"]


def test_a_constant_is_normal_until_it_moves():
    watched = tracker()
    watched.update(np.r_[np.zeros(2000), np.random.default_rng(0).normal(size=300) * 1e300])
    assert regimes(watched) == near((0, 0), (2000, 1))


def test_a_spike_blinds_it_only_while_in_the_window():
    watched, x = tracker(), levels([0, 9], [2000, 400])
    x[30] = 1e12
    watched.update(x)
    assert regimes(watched)[-1:] == near((2000, 1))


def test_chunking_and_saving_change_no_event():
    x = levels([0, 3, 0, 7], [400, 800, 500, 400])
    rows = [{"a": value, "b": "xy"[k % 2] if k > 1000 else None} for k, value in enumerate(x)]
    expected, watched, events = tracker(regimes=3).update(rows), tracker(regimes=3), []
    for start in range(0, len(rows), 83):
        events += watched.update(rows[start : start + 83])
        watched = Tracker.from_bytes(watched.to_bytes())
    assert len(expected) > 5
    assert events == expected


def test_the_stored_state_stays_bounded():
    watched = tracker(regimes=3, every=SEGMENT)
    watched.update(levels([0], [5000]))
    exemplars = fields_of(watched)["driver"]["engine"]["exemplars"]
    assert 0 < sum(rows for _, rows, _ in exemplars) <= 3 * 4 * SEGMENT


@pytest.mark.parametrize(
    "damage", [{"exemplars": [[0, 2, bytes(16)]]}, {"labelled": [[0, 5000, 0]]}, {"last_final": 10**6}]
)
def test_a_state_that_does_not_fit_is_refused(damage):
    watched = tracker()
    watched.update(levels([0], [900]))
    state = fields_of(watched)
    state["driver"]["engine"].update(damage)
    with pytest.raises(StateError, match="not fit"):
        Tracker.from_bytes(sealed(state))
