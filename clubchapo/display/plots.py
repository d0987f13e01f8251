"""Draws a segmented series, or a tracker's history."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import matplotlib as mpl
import numpy as np
from matplotlib import dates, pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Patch
from numpy.typing import NDArray

from clubchapo.durations import DAY
from clubchapo.errors import InputError
from clubchapo.inputs.window import Floats
from clubchapo.results import History, Segment, Signal

MOST_PANELS = 10  # more would be too flat to read
COLUMNS_OF_INK = 2000  # about the picture's width in pixels: a longer series is drawn as its extremes
SHARE_BINS, FEWEST_A_BIN = 80, 25
MOST_CATEGORIES = 6
MOST_KEYS = 8
MOST_RULES = 200  # more lines at change points than this would hide the signal
LONGEST_NAME = 60
GAP_SHARE, GAP_STEPS = 0.02, 5  # a pause this much of the whole, and this many usual steps, breaks the line
ROUND_STEPS = 1, 2, 5, 10
MARGINS = 0.008, 0.012, 0.98, 0.976  # left, bottom, width and height, as shares of the figure
DRAWABLE_DAYS = -600_000, 2_500_000  # leaves Matplotlib room for ticks within the years 1 to 9999

INK, MUTED, RULE = "#22303f", "#5d6879", "#d5dae1"
NORMAL, ABNORMAL, BAND = "#2e9e6b", "#e0453a", "#6b8fc7"
REGIME_COLOURS = ("#3b7dd8", "#f08c1a", "#9256d9", "#14a3a3", "#d94f9b", "#a3a31a", "#8a5a3c", "#6b7a90")
CATEGORY_COLOURS = ("#35618f", "#8fb8de", "#f2c14e", "#8c6bb1", "#7fc8a9", "#e58f65", "#c4c9d0")
STYLE: Any = {
    "text.parse_math": False,  # a name with dollar signs is not a formula
    "text.usetex": False,
    "font.size": 9,
    "axes.edgecolor": RULE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}

Given = Axes | Sequence[Axes] | None


class _ShownOnce(Figure):
    def _repr_mimebundle_(self, **_: object) -> dict[str, Any]:
        """A notebook draws a cell's value and then every open figure, which would be this one twice."""
        if "inline" in mpl.get_backend():
            pyplot.close(self)
        return {}


def plot_segments(
    signal: Signal, segments: Sequence[Segment], title: str | None = None, ax: Given = None
) -> Figure:
    index, no_band = signal.start + np.arange(len(signal.values)), np.empty((0, len(signal.channels)))
    past = History(
        signal.channels, signal.categories, (), index, signal.times, signal.values, no_band, no_band
    )
    return plot_history(past, segments, title, ax)


def plot_history(past: History, segments: Sequence[Segment], title: str | None, ax: Given) -> Figure:
    """A panel for each channel, under a strip of the regimes. In a script, `pyplot.show()` opens it."""
    shown, (x, timed) = _channels_to_show(past, segments), _positions(past)
    segments = [part for part in segments if part.end > past.index[0]]
    starts = np.searchsorted(past.index, [part.start for part in segments]).clip(max=len(x) - 1).tolist()
    with mpl.rc_context(STYLE):
        strip, panels = _new_axes(len(shown)) if ax is None else (None, _own_axes(ax))
        for panel, column in zip(panels, shown, strict=False):
            _draw_channel(panel, x, past, column, starts)
        _shade(strip, panels, x[[*starts, -1]], segments)
        for panel in panels[-1:] if strip else panels:
            _label_axis(panel, x, timed)
        if strip:
            _caption(strip, segments, title, len(past.channels) - len(shown))
        elif title:
            panels[0].set_title(_plain(title))
    return cast(Figure, panels[0].get_figure())


def _new_axes(channels: int) -> tuple[Axes | None, list[Axes]]:
    heights = [0.16, *[2.6 if channels == 1 else 1.15] * max(channels, 1)]
    size, layout = (12, 1.0 + sum(heights)), ConstrainedLayoutEngine(rect=MARGINS)
    figure = pyplot.figure(figsize=size, dpi=130, layout=layout, FigureClass=_ShownOnce)
    strip, *panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    return strip, panels


def _own_axes(ax: Any) -> list[Axes]:
    panels = list(np.ravel(ax))
    if not panels or not all(isinstance(panel, Axes) for panel in panels):
        raise InputError("ax must be Matplotlib axes, or a list of them")
    return panels


def _draw_channel(panel: Axes, x: Floats, past: History, column: int, starts: list[int]) -> None:
    name, values = past.channels[column], past.values[:, column]
    panel.set_title(
        _plain(name) + ", its rate" * (name in past.counters), loc="left", fontsize=9, color=INK, pad=3
    )
    if name in past.categories:  # a thinned past has only the extremes of their codes
        whole = past.index[-1] - past.index == np.arange(len(x))[::-1]
        _draw_shares(panel, x, np.where(whole, values, np.nan), past.categories[name], starts or [0])
        return
    _draw_line(panel, x, values)
    if len(past.low):
        limits = panel.get_ylim()  # a young series' band is far wider than its signal
        panel.fill_between(x, past.low[:, column], past.high[:, column], color=BAND, alpha=0.25, linewidth=0)
        panel.set_ylim(limits)


def _plain(name: str) -> str:
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= LONGEST_NAME else name[:LONGEST_NAME] + "…"


def _channels_to_show(signal: History, segments: Sequence[Segment]) -> list[int]:
    """Those that changed come first: leading causes before lesser ones, and strong changes first."""
    causes = [(rank, -part.score, cause) for part in segments for rank, cause in enumerate(part.cause)]
    causes.sort(key=lambda item: item[:2])
    names = [name for _, _, cause in causes for name in (cause.channel, cause.other)]
    columns = {name: column for column, name in enumerate(signal.channels)}
    ordered = dict.fromkeys(columns[name] for name in (*names, *signal.channels) if name in columns)
    return list(ordered)[:MOST_PANELS]


def _positions(signal: History) -> tuple[Floats, bool]:
    """Matplotlib's day numbers if the times are in order, and otherwise indices."""
    indices = signal.index.astype(np.float64)
    if signal.times is not None and (known := np.isfinite(signal.times)).any():
        seconds = signal.times if known.all() else np.interp(indices, indices[known], signal.times[known])
        days = seconds / DAY + dates.date2num(np.datetime64("1970-01-01"))  # type: ignore[no-untyped-call]
        if DRAWABLE_DAYS[0] < days[0] < days[-1] < DRAWABLE_DAYS[1] and (np.diff(days) >= 0).all():
            return days, True
    return indices, False


def _draw_line(panel: Axes, x: Floats, values: Floats) -> None:
    thinned = len(x) > 2 * COLUMNS_OF_INK
    if thinned:
        x, values = _extremes(x, values)
    steps = np.diff(x)
    if len(steps):
        gaps = 1 + np.flatnonzero(steps > max(GAP_SHARE * (x[-1] - x[0]), GAP_STEPS * np.median(steps)))
        x, values = np.insert(x, gaps, x[gaps]), np.insert(values, gaps, np.nan)
    panel.plot(x, values, color=INK, linewidth=0.45 if len(x) > COLUMNS_OF_INK / 2 else 0.9)
    absent = np.isnan(np.pad(values, 1, constant_values=np.nan))
    alone = ~absent[1:-1] & absent[:-2] & absent[2:]  # a line cannot show a point with no neighbour
    panel.plot(x[alone], values[alone], ".", color=INK, markersize=2)
    panel.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=ROUND_STEPS))
    panel.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.12g}"))


def _extremes(x: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The least and greatest value in each column of ink, so that no spike is lost."""
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], COLUMNS_OF_INK, endpoint=False)))
    extremes = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    return np.repeat(x[starts], 2), np.column_stack(extremes).ravel()


def _draw_shares(panel: Axes, x: Floats, codes: Floats, names: Sequence[str], starts: list[int]) -> None:
    """The mix of categories, in bins that never straddle a change."""
    size = max(len(x) // SHARE_BINS, FEWEST_A_BIN)
    spans = zip(starts, [*starts[1:], len(x)], strict=True)
    bins = [np.linspace(a, b, max((b - a) // size, 1), endpoint=False) for a, b in spans if a < b]
    edges: NDArray[np.int64] = np.concatenate(bins).astype(np.int64)
    known = ~np.isnan(codes)
    totals = np.bincount(codes[known].astype(np.int64))
    commonest = [int(code) for code in np.argsort(-totals, kind="stable")[:MOST_CATEGORIES] if totals[code]]
    counts = [np.add.reduceat(codes == code, edges, dtype=np.int64) for code in commonest]
    labels = [_plain(names[code]) for code in commonest]
    present = np.add.reduceat(known, edges, dtype=np.int64)
    if np.count_nonzero(totals) > len(commonest):
        counts, labels = [*counts, present - sum(counts)], [*labels, "all others"]
    if counts:
        shares = np.pad(np.array(counts) / np.maximum(present, 1), ((0, 0), (0, 1)), mode="edge")
        layers = panel.stackplot(x[[*edges, -1]], shares, step="post", colors=CATEGORY_COLOURS, linewidth=0)
        _legend(panel, list(layers), [label[: LONGEST_NAME // 3] for label in labels])
    panel.set(ylim=(0, 1), yticks=(0, 0.5, 1), yticklabels=("0%", "50%", "100%"))


def _colour(segment: Segment) -> str:
    named = {"normal": NORMAL, "abnormal": ABNORMAL}
    return named.get(segment.label, REGIME_COLOURS[segment.regime % len(REGIME_COLOURS)])


def _shade(strip: Axes | None, panels: list[Axes], edges: Floats, segments: Sequence[Segment]) -> None:
    spans = list(zip(edges[:-1], np.diff(edges), strict=True))
    colours = [_colour(segment) for segment in segments]
    for axes in filter(None, (strip, *panels)):
        across = axes.get_xaxis_transform()
        limits = axes.get_ylim()
        alpha = 1 if axes is strip else 0.13
        axes.broken_barh(spans, (0, 1), transform=across, facecolors=colours, alpha=alpha, zorder=0)
        if len(segments) <= MOST_RULES:
            colour = "white" if axes is strip else INK
            axes.vlines(edges[1:-1], 0, 1, transform=across, colors=colour, linewidth=0.8, linestyles="--")
        axes.set_ylim(limits)
    if strip:
        strip.set(yticks=[], frame_on=False)
        strip.tick_params(bottom=False)


def _label_axis(panel: Axes, x: Floats, timed: bool) -> None:
    panel.set_xlim(x[0], x[-1] if x[-1] > x[0] else x[0] + 1)
    panel.set_xlabel("Time (UTC)" if timed else "Observation", color=MUTED)
    if timed:
        locator = dates.AutoDateLocator(tz="UTC")  # type: ignore[no-untyped-call]
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz="UTC"))  # type: ignore[no-untyped-call]
    else:
        panel.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=ROUND_STEPS))
        panel.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))


def _caption(strip: Axes, segments: Sequence[Segment], title: str | None, hidden: int) -> None:
    changes = max(len(segments) - 1, 0)
    words = f"{changes:,} change{'s' * (changes > 1)}" if changes else "no change"
    words = f"{_plain(title)}: {words}" if title else words.capitalize()
    words += f" ({hidden:,} more channel{'s' * (hidden > 1)} not shown)" * (hidden > 0)
    strip.set_title(words, loc="left", fontsize=11, fontweight="bold", color=INK)
    keys = list({segment.label: _colour(segment) for segment in segments}.items())[:MOST_KEYS]
    if keys:
        _legend(strip, [Patch(color=colour) for _, colour in keys], [label for label, _ in keys])


def _legend(axes: Axes, handles: list[Any], labels: list[str]) -> None:
    """In one row above the axes, on the right."""
    legend = axes.legend(
        handles,
        [" "] * len(labels),  # Matplotlib would drop a label that starts with an underscore
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=len(labels),
        frameon=False,
        borderaxespad=0,
        borderpad=0.2,
        handlelength=1,
        handletextpad=0.4,
        columnspacing=1.2,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
