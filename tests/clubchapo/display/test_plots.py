import io

import numpy as np
import pytest
from matplotlib import dates, pyplot

import clubchapo
from clubchapo import Cause, Segment, Signal
from clubchapo.display.plots import MOST_PANELS, plot_segments

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def headless():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def drawn(columns, times=None, categories=None, cause=(), title=None):
    values = np.column_stack([*columns.values()]).astype(float)
    count = len(values)
    segments = [Segment(0, count // 2, 0, "normal"), Segment(count // 2, count, 1, "abnormal", 9.0, cause)]
    figure = plot_segments(Signal(0, tuple(columns), values, times, categories or {}), segments, title)
    figure.savefig(io.BytesIO(), dpi=30)
    return figure.axes


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_a_result_is_drawn_on_a_figure_that_pyplot_will_show():
    result = clubchapo.segment(np.random.default_rng(0).normal(size=1000) + np.repeat([0, 9], 500), regimes=2)
    figure = result.plot("pump")
    strip, panel = figure.axes
    assert pyplot.gcf() is figure
    assert (strip.get_title("left"), legend(strip)) == ("pump: 1 change", ["normal", "abnormal"])
    assert [rule[0][0] for rule in panel.collections[-1].get_segments()] == result.change_points


def test_a_long_series_is_thinned_and_keeps_its_spikes():
    values = np.zeros(1_000_000)
    values[123_457], values[765_431], values[500:90_000] = 7, -3, np.nan
    heights = drawn({"v": values})[1].lines[0].get_ydata()
    assert (len(heights) < 5000, np.nanmax(heights), np.nanmin(heights)) == (True, 7, -3)


def test_a_pause_in_time_breaks_the_line():
    times = 1.77e9 + np.arange(100.0) + 86_400 * (np.arange(100) >= 70)
    panel = drawn({"v": np.arange(100)}, times)[1]
    assert np.flatnonzero(np.isnan(panel.lines[0].get_ydata())).tolist() == [70]
    assert panel.get_xlabel() == "Time (UTC)"


@pytest.mark.parametrize("times", [[5, 9, 7, 8], [5] * 4, [np.nan] * 4, [-6.2e10, 0, 1, 2.5e11]])
def test_times_that_cannot_be_an_axis_give_way_to_indices(times):
    assert drawn({"v": range(4)}, np.array(times, float))[1].get_xlabel() == "Observation"


@pytest.mark.parametrize(("step", "round_to"), [(17, 300), (180, 3600), (7000, 86_400)])
def test_time_ticks_are_round_whenever_the_series_starts(step, round_to):
    panel = drawn({"v": np.arange(200)}, 1_773_051_273 + step * np.arange(200.0))[1]
    seconds = [tick.timestamp() for tick in dates.num2date(panel.get_xticks())]
    assert len(seconds) > 2
    assert {round(second) % round_to for second in seconds} == {0}


def test_among_many_channels_the_one_that_changed_is_first():
    strip, *panels = drawn({f"c{n}": range(50) for n in range(40)}, cause=(Cause("c33", "level", 0, 1),))
    assert len(panels) == MOST_PANELS
    assert [panel.get_title("left") for panel in panels[:3]] == ["c33", "c0", "c1"]
    assert "30 more channels" in strip.get_title("left")


def test_categories_are_drawn_as_shares_with_the_rare_ones_pooled():
    codes = np.r_[np.zeros(100), np.arange(100) % 9, np.nan]
    panel = drawn({"type": codes}, categories={"type": tuple("_bcdefghi")})[1]
    assert legend(panel) == [*"_bcdef", "all others"]


def test_names_are_not_read_as_formulas():
    name = r"$\nosuch{$"
    assert drawn({name: [0, 0]}, categories={name: (name,)}, title=name)[1].get_title("left") == name


@pytest.mark.parametrize("x", [[1.0], [np.nan] * 5, [f"id{n}" for n in range(100)], [1e300, -1e300]])
def test_a_series_with_little_to_draw_still_has_a_figure(x):
    figure = clubchapo.segment(x).plot()
    figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].get_title("left") == "No change"
