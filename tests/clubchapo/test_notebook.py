"""What a notebook asks for: scores, tables, plots in its own axes, and data frames as they come."""

from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib import pyplot

import clubchapo
from clubchapo import InputError, SettingsError, Tracker
from tests.support.feeds import noise

START = pd.Timestamp("2026-03-09", tz="UTC")


@pytest.fixture
def frame():
    flow = noise(0, 3000) + np.repeat([0, 9, 0], 1000)
    return pd.DataFrame(
        {"when": pd.date_range(START, periods=3000, freq="min"), "flow": flow, "heat": noise(1, 3000)}
    )


@pytest.fixture
def tracker(frame):
    made = Tracker()
    made.update(frame)
    return made


@pytest.fixture(autouse=True)
def _closed_figures():
    yield
    pyplot.close("all")


def minute(number):
    return START + timedelta(minutes=number)


def test_the_score_is_past_one_in_a_fault_and_has_no_hindsight(frame):
    scores = clubchapo.score(frame)
    assert not scores[:200].any()
    assert max(scores[:1000].max(), scores[2100:].max()) < 1 <= scores[1002:2000].min()
    assert np.median(scores[1002:2000]) > 3
    for stop in (700, 1001, 1500, 2030):
        assert clubchapo.score(frame[:stop]).tolist() == scores[:stop].tolist()


def test_the_score_is_what_a_tracker_says_after_each_observation(frame):
    tracker, said = Tracker(sensitivity=4), []
    for value in frame["flow"][:2200]:
        tracker.update(value)
        said.append(tracker.score())
    assert said[200:] == clubchapo.score(frame["flow"][:2200], sensitivity=4)[200:].tolist()


def test_a_change_of_dependence_scores_past_one_once_it_is_called():
    values = noise(2, 6000)
    for row in range(4000, 6000):
        values[row] = 0.8 * values[row - 1] + 0.6 * values[row]
    scores = clubchapo.score(values)
    assert scores[:4000].max() < 1 <= scores[5000:].min()


def test_scores_take_durations_and_nothing_and_the_papers_method_is_refused(frame):
    assert clubchapo.score(frame, min_segment="1h")[1500] > 1
    assert clubchapo.score([]).shape == (0,)
    with pytest.raises(SettingsError, match="no limits"):
        clubchapo.score(frame, method="paper")


def test_segments_have_times_a_table_and_a_label_for_each_row(frame):
    result = clubchapo.segment(frame, regimes=2)
    table = result.to_frame()
    assert table["start_time"].tolist() == [minute(0), minute(1000), minute(2000)]
    assert table["end_time"].tolist() == [minute(1000), minute(2000), minute(2999)]
    assert table.loc[1, ["start", "label", "channel", "kind"]].tolist() == [1000, "abnormal", "flow", "level"]
    assert result.labels.tolist() == np.repeat(["normal", "abnormal", "normal"], 1000).tolist()
    assert "start_time" not in clubchapo.segment(frame["flow"]).to_frame()


def test_a_tracker_has_a_table_of_its_incidents_and_times_on_its_segments(tracker):
    (row,) = tracker.to_frame().itertuples()
    assert (row.time, row.end, row.end_time, row.reason) == (minute(1000), 2000, minute(2000), "recovered")
    assert [part.end_time for part in tracker.segments()] == [
        minute(at).timestamp() for at in (1000, 2000, 2999)
    ]
    assert Tracker().to_frame().empty


@pytest.mark.parametrize(
    "given",
    [
        lambda frame: (frame.set_index("when"), None),
        lambda frame: (frame.assign(when=frame["when"].dt.tz_convert("Asia/Tokyo")), None),
        lambda frame: (frame.assign(when=frame["when"].dt.tz_localize(None)), None),
        lambda frame: (frame.assign(stored=frame["when"] + timedelta(days=1)), "when"),
        lambda frame: (frame, frame["when"]),
        lambda frame: (pl.from_pandas(frame), None),
        lambda frame: (
            pl.from_pandas(frame).with_columns(pl.col("when").dt.convert_time_zone("Asia/Tokyo")),
            None,
        ),
        lambda frame: (frame.to_dict("records"), None),
    ],
)
def test_a_column_of_datetimes_is_the_time(frame, tracker, given):
    other = Tracker()
    other.update(*given(frame))
    assert (other.channels, other.incidents()) == (("flow", "heat"), tracker.incidents())


def test_the_rows_of_such_a_frame_are_observations_with_times(frame):
    tracker = Tracker()
    for _, row in frame[:30].iterrows():
        tracker.update(row)
    assert (tracker.count, tracker.channels, tracker.last_time) == (
        30,
        ("flow", "heat"),
        minute(29).timestamp(),
    )


def test_two_columns_of_datetimes_must_be_chosen_between(frame):
    with pytest.raises(InputError, match="'when', 'stored' all hold times"):
        clubchapo.segment(frame.assign(stored=frame["when"]))


@pytest.mark.parametrize(
    "length",
    [
        "90min",
        "1h30min",
        "1.5H",
        "90T",
        "5400 seconds",
        "0 days 01:30:00",
        timedelta(minutes=90),
        pd.Timedelta("90min"),
        np.timedelta64(90, "m"),
    ],
)
def test_durations_take_the_spellings_of_pandas(length):
    assert clubchapo.Settings(min_segment=length).resolved(60).min_segment == 90


@pytest.mark.parametrize(
    "length", ["1M", "1Y", "0min", "-1h", "", "h h?", "90", timedelta(0), np.timedelta64("NaT")]
)
def test_what_is_no_length_of_time_is_refused(length):
    with pytest.raises(SettingsError, match="a duration such as"):
        clubchapo.Settings(min_segment=length)


@pytest.mark.parametrize("source", ["segment", "tracker"])
def test_a_plot_goes_into_the_axes_that_are_given(frame, tracker, source):
    plot = tracker.plot if source == "tracker" else clubchapo.segment(frame).plot
    figure, (mine, first, second) = pyplot.subplots(3)
    assert plot(ax=[first, second]) is plot(ax=mine) is figure
    assert [axes.get_title("left") for axes in figure.axes] == ["flow", "flow", "heat"]
    assert pyplot.get_fignums() == [figure.number]
    with pytest.raises(InputError, match="ax must be"):
        plot(ax=figure)


def test_a_tracker_is_drawn_from_warm_up_to_far_past_its_window():
    tracker, kinds = Tracker(min_segment=30), np.where(noise(3, 9000) > 0, "a", "b")
    with pytest.raises(InputError, match="nothing to plot"):
        tracker.plot()
    for rows in (slice(5), slice(5, None)):
        tracker.update(
            {"flow": (noise(0, 9000) + 20 * (np.arange(9000) // 100 == 40))[rows], "kind": kinds[rows]}
        )
        figure = tracker.plot("pump")
        figure.canvas.draw()
    assert figure.axes[0].get_title("left") == "pump: 2 changes"
    assert figure.axes[1].get_xlim() == (0, 8999)


def test_dir_lists_the_public_names_alone():
    assert dir(clubchapo) == sorted(clubchapo.__all__)
    assert all(getattr(clubchapo, name) for name in dir(clubchapo))
