"""What holds for any tracker: the events' rules, chunking, and the shapes of input."""

import copy
import pickle
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import clubchapo
from clubchapo import progress
from tests.support.feeds import announced, changes_of, echoing, levels, noise, replay, standing, step


def eventful(seed):
    """Records with faint and plain changes, gaps, a category, and a channel that comes late."""
    random = np.random.default_rng(seed)
    flow = levels(seed, [0, 5, 0, 0.9, 0, -7], 300)
    flow[900:1200] += echoing(seed + 1, 300, 0.9)
    flow[random.integers(len(flow), size=20)] = np.nan
    modes = random.choice(["eco", "boost"], len(flow))
    return [
        {"flow": value, "mode": str(mode), **({"heat": random.normal()} if row > 700 else {})}
        for row, (value, mode) in enumerate(zip(flow, modes, strict=True))
    ]


SETTINGS = st.fixed_dictionaries(
    {
        "regimes": st.sampled_from([2, 3, None]),
        "min_segment": st.sampled_from([10, 47, 60]),
        "window": st.sampled_from([120, 500, None]),
        "every": st.sampled_from([7, 110, None]),
        "sensitivity": st.sampled_from([3, 5]),
    }
)


@settings(max_examples=12)
@given(st.integers(0, 1000), SETTINGS, st.lists(st.integers(0, 1800), min_size=1, max_size=8))
def test_neither_chunking_nor_saving_changes_the_events(seed, options, cuts):
    records = eventful(seed)
    times = 1.7e9 + np.arange(len(records))
    whole, expected = replay(records, times, **options)
    tracker, events, bounds = clubchapo.Tracker(**options), [], [0, *sorted(cuts), len(records)]
    for start, stop in pairwise(bounds):
        events += tracker.update(records[start:stop], times[start:stop])
        tracker = clubchapo.Tracker.from_bytes(tracker.to_bytes())
    assert events + tracker.flush() == expected
    assert tracker.to_bytes() == whole.to_bytes()


@settings(max_examples=25)
@given(st.integers(0, 1000), SETTINGS)
def test_events_follow_the_rules(seed, options):
    tracker, events = replay(eventful(seed), **options)
    latest = {}
    for change in changes_of(events):
        previous = latest.get(change.id)
        assert change.revision == (previous.revision + 1 if previous else 1)
        assert change.index <= change.detected_index
        assert change.cause
        if previous:
            assert previous.status in ("provisional", "confirmed")
            assert (previous.status, change.status) != ("confirmed", "provisional")
            facts = [
                (c.status, c.index, c.from_regime, c.regime, c.label, c.cause) for c in (previous, change)
            ]
            assert facts[0] != facts[1]
        latest[change.id] = change
    assert "provisional" not in {change.status for change in latest.values()}
    kept = standing(events)
    assert len(kept) >= 2
    assert [change.from_regime for change in kept] == [0, *(change.regime for change in kept[:-1])]
    assert announced(events)[-1] == kept[-1].label == tracker.status().label
    assert tracker.changes() == kept


def test_one_observation_at_a_time_gives_the_same_events():
    x = step()
    tracker = clubchapo.Tracker()
    events = [event for value in x for event in tracker.update(value)]
    assert events + tracker.flush() == replay(x)[1]


def test_a_change_becomes_final_when_it_leaves_the_window():
    _, events = replay(levels(0, [0, 5, 5, 5], 600), min_segment=50)
    last = changes_of(events)[-1]
    assert last.status == "final"
    assert 1200 <= last.detected_index - last.index <= 1200 + 12


def test_a_faint_change_is_provisional_first_and_flush_retracts_what_is_unproven():
    firsts = []
    for seed in range(6):
        x = levels(seed, [0, 0.6], 3000)
        first = changes_of(replay(x)[1])[0]
        firsts.append(first.status)
        if first.status == "provisional":
            statuses = [c.status for c in changes_of(replay(x[: first.detected_index + 1])[1])]
            assert statuses in (["provisional", "retracted"], ["provisional", "confirmed"])
    assert "provisional" in firsts


def test_rerun_examines_ahead_of_a_slow_schedule():
    tracker = clubchapo.Tracker(regimes=3, min_segment=100, every=2400)
    assert tracker.update(step()) == []
    assert progress(tracker).unexamined == 2000
    assert announced(tracker.rerun()) == ["regime-1"]
    assert (progress(tracker).unexamined, tracker.rerun()) == (0, [])


def test_events_as_json():
    _, events = replay({"flow": step()}, 1773051273 + np.arange(2000))
    change, regime = standing(events)[0].to_dict("pump-7"), events[-1].to_dict("pump-7")
    assert list(change) == [
        *["schema", "type", "series", "id", "revision", "status", "index", "time", "detected_index"],
        *["detected_time", "from_regime", "regime", "label", "score", "cause"],
    ]
    assert (change["id"], change["time"]) == ("pump-7:1", "2026-03-09T10:31:13Z")
    assert (regime["type"], regime["change_id"], regime["index"]) == ("regime", "pump-7:1", 1000)
    assert not {"series", "time", "detected_time"} & set(standing(replay(step())[1])[0].to_dict())


@pytest.mark.parametrize(
    "shape",
    [
        list,
        tuple,
        iter,
        pd.Series,
        pd.DataFrame,
        lambda x: x[:, None],
        lambda x: x.astype("f4"),
        np.ma.masked_invalid,
    ],
)
def test_shapes_of_input(shape):
    assert clubchapo.segment(shape(step())).change_points == [1000]
    assert [change.index for change in standing(replay(shape(step()))[1])] == [1000]


def test_pandas_gives_names_categories_and_times():
    index = pd.date_range("2026-03-09 11:00", periods=2000, freq="s", tz="Europe/Paris")
    frame = pd.DataFrame({"flow": step(), "mode": pd.Categorical(["eco", None] * 1000)}, index=index)
    tracker, events = replay(frame)
    (change,) = standing(events)
    assert (change.cause[0].channel, change.to_dict()["time"]) == ("flow", "2026-03-09T10:16:40Z")
    assert tracker.status().missing == {"flow": 0, "mode": 1000}
    tracker.update(frame.iloc[0], datetime(2026, 3, 10, tzinfo=UTC))
    assert (tracker.count, tracker.status().last_time) == (2001, 1773100800)


def test_a_flat_list_is_one_observation_of_known_channels():
    tracker = clubchapo.Tracker()
    tracker.update(noise(0, 5, 3))
    tracker.update([1.0, 2.0, 3.0])
    assert tracker.count == 6
    assert tracker.recent(1).values.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("values", "times", "message"),
    [
        (
            {"flow": [1.0, "high"], "mode": ["new", "eco"]},
            None,
            "'flow' holds numbers, but got the text 'high'",
        ),
        ({"flow": [1.0, 2.0], "mode": ["eco"]}, None, "differ in length"),
        ({"flow": [{"deep": 1}]}, None, "of type dict"),
        (np.zeros((2, 3)), None, "has 2 channel"),
        (np.zeros((2, 2, 2)), None, r"shape \(n,\) or \(n, channels\)"),
        ([[1.0, 2.0], [1.0]], None, "differ in their number of channels"),
        ({"flow": 1.0}, [1, 2], "2 times for 1 observations"),
        ({"flow": 1.0}, 1773051273000, "times are epoch seconds"),
        ({"flow": 1.0}, "yesterday", "times must be"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(values, times, message):
    tracker = clubchapo.Tracker()
    tracker.update({"flow": 1.0, "mode": "eco"})
    before = tracker.to_bytes()
    with pytest.raises(clubchapo.InputError, match=message):
        tracker.update(values, times)
    assert tracker.to_bytes() == before


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda tracker: pickle.loads(pickle.dumps(tracker))])
def test_a_copy_goes_on_by_itself_with_the_same_events(duplicate):
    values = np.random.default_rng(0).normal(size=1500) + 9 * (np.arange(1500) >= 1000)
    tracker = clubchapo.Tracker(min_segment=100)
    tracker.update(values[:900])
    twin = duplicate(tracker)
    assert twin.update(values[900:]) == tracker.update(values[900:]) != []
