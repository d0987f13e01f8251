"""Draws a trial: the alerts at each sensitivity, above the channels that caused them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from itertools import product
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from stream.backtest.folding import Folding
from stream.backtest.replay import Alerted
from stream.backtest.traces import Floats, Trace, traces
from stream.backtest.trial import Run, Trial, tally
from stream.common.masking import printable
from stream.decode.options import Limits

FEWEST_PANELS, MOST_PANELS, MOST_CATEGORIES, LONGEST_NAME = 3, 6, 8, 110
INCHES, DOTS_AN_INCH = 12, 130
PAUSE = 0.02  # a line breaks where this share of the whole width has no observation
MOST_FOLDS = 60  # that are marked; more would hide the readings
DAY = 86_400
LARGEST = 1e150  # Matplotlib's arithmetic overflows on values near the limit of a float
DRAWABLE = -5e10, 2e11  # epoch seconds that leave Matplotlib room for ticks within the years 1 to 9999
INK, GREY, BAND, PURPLE = "#22303f", "#5d6879", "#8fb8e6", "#7a4fc9"
# A severity's mark, its bar in a lane, and its shading in a panel.
COLOURS = {"warning": ("#d98a00", "#f6d79b", "#fdf1d8"), "critical": ("#e0453a", "#f4b9b4", "#fbe3e1")}
TICKS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]  # for steps of years, months, and so on
SPANS = ["", "%Y", "%Y", "%Y", "%d %b %Y", "%d %b %Y %H:%M"]  # what such ticks have in common
GAPS = {0.001: "1 ms", 1: "1 s", 60: "1 min", 3600: "1 h", DAY: "1 day"}
SHOWN_AS = {"values": "", "rate": ", as a rate", "gaps": ", as the time since the observation before"}
STYLE: Any = {
    "text.parse_math": False,  # names are not formulas
    "text.usetex": False,
    "font.size": 9,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    "axes.titlepad": 3,
    "axes.edgecolor": "#d5dae1",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.labelcolor": GREY,
    "xtick.color": GREY,
    "ytick.color": GREY,
}


def draw(trial: Trial, limits: Limits, title: str, dated: bool) -> Figure:
    runs, shown = trial.chosen, _most_called(trial.chosen)
    dated = dated and all(_has_dates(run) for run in runs)
    places = {run.recording.name: _places(run, dated) for run in runs}
    folding = Folding(list(places.values())) if dated else None
    if folding:
        places = {name: folding.place(times) for name, times in places.items()}
    heights = [1.5, *[2.8 if len(shown) == 1 else 1.35] * len(shown)]
    with mpl.rc_context(STYLE):
        figure = Figure((INCHES, 0.9 + sum(heights)), DOTS_AN_INCH)
        figure.set_layout_engine("constrained", w_pad=0.12, h_pad=0.06)
        lanes, *panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        _draw_lanes(lanes, trial, places)
        numbers = {number for number, _ in shown}
        found = {n: traces(runs[n], limits, [name for of, name in shown if of == n]) for n in numbers}
        for panel, (number, channel) in zip(panels, shown, strict=True):
            run, trace = runs[number], found[number].get(channel)
            name = f"{run.recording.name}: " * (len(runs) > 1) + channel
            panel.set_title(_short(name + (SHOWN_AS[trace.kind] if trace else "")), color=INK)
            _draw_panel(panel, run, trace, places[run.recording.name])
        _label_axis(panels, np.concatenate(list(places.values())), folding)
        hidden = sum((n, name) not in shown for n, run in enumerate(runs) for name in run.status.channels)
        figure.suptitle(_short(title), x=0.01, ha="left", fontsize=11, fontweight="bold", color=INK)
        _legend(figure, trial.labelled, hidden)
    return figure


def _most_called(runs: list[Run]) -> list[tuple[int, str]]:
    """Channels, each with its run's number. Those that led an alert's cause come first."""
    weights = {(number, name): 0.0 for number, run in enumerate(runs) for name in run.status.channels}
    for number, run in enumerate(runs):
        for alerted in run.alerts:
            for rank, cause in enumerate(alerted.cause):
                weights[number, cause.channel] = weights.get((number, cause.channel), 0) + 0.1**rank
    ranked = sorted(weights, key=lambda key: (-weights[key], not runs[key[0]].incidents))
    if len(ranked) <= MOST_PANELS:
        return ranked
    return ranked[: np.clip(np.count_nonzero(list(weights.values())), FEWEST_PANELS, MOST_PANELS)]


def _has_dates(run: Run) -> bool:
    times = run.recording.rows.times
    known = np.empty(0) if times is None else times[np.isfinite(times)]
    return len(known) > 0 and DRAWABLE[0] < known.min() < known.max() < DRAWABLE[1]


def _places(run: Run, dated: bool) -> Floats:
    """Where each row is drawn, and then the recording's end."""
    rows, times = np.arange(len(run.recording) + 1.0), run.recording.rows.times
    if not dated or times is None:
        return rows
    known = np.flatnonzero(np.isfinite(times))
    epoch = dates.date2num(np.datetime64("1970-01-01"))  # type: ignore[no-untyped-call]
    days: Floats = epoch + np.interp(rows, known, times[known]) / DAY
    return days


def _bars(
    axes: Axes, x: Floats, spans: Iterable[tuple[int, int]], low: float, high: float, **style: Any
) -> None:
    """Each has an edge, so that the shortest still shows."""
    if bars := [(x[start], x[stop] - x[start]) for start, stop in spans]:
        axes.broken_barh(bars, (low, high - low), linewidth=0.6, **style)


def _alerted(alerts: list[Alerted], severity: str) -> list[tuple[int, int]]:
    """From each alert of a severity to its all-clear. A critical one is drawn over the warning before it."""
    if severity == "critical":
        return [(alerted.critical, alerted.cleared) for alerted in alerts if alerted.critical is not None]
    return [(alerted.sent, alerted.cleared) for alerted in alerts if alerted.sent != alerted.critical]


def _draw_lanes(axes: Axes, trial: Trial, places: dict[str, Floats]) -> None:
    names = {}
    for level, runs in trial.levels.items():
        names[level] = f"sensitivity {level}  ({tally(runs).alerts:,})"
        for (severity, (mark, bar, _)), run in product(COLOURS.items(), runs):
            if spans := _alerted(run.alerts, severity):
                x = places[run.recording.name]
                _bars(axes, x, spans, level - 0.28, level + 0.28, color=bar)
                axes.vlines(x[[start for start, _ in spans]], level - 0.36, level + 0.36, mark, lw=1.3)
    if trial.labelled:
        names[0] = f"labels  ({tally(trial.chosen).incidents:,})"
        for run in trial.chosen:
            _bars(axes, places[run.recording.name], (i[:2] for i in run.incidents), -0.28, 0.28, color=PURPLE)
    axes.set_yticks(list(names), list(names.values()))
    axes.set_ylim(max(names) + 0.6, min(names) - 0.6)
    axes.set_axisbelow(True)
    axes.grid(axis="y", color="#e8ebef")
    axes.tick_params(length=0)
    axes.set_frame_on(False)
    for level, label in zip(names, axes.get_yticklabels(), strict=True):
        if level == trial.sensitivity:
            label.set(fontweight="bold", color=INK)


def _draw_panel(panel: Axes, run: Run, trace: Trace | None, x: Floats) -> None:
    if trace is not None and trace.categories:
        _draw_categories(panel, x[trace.rows], trace)
    elif trace is not None and len(trace.rows):
        _draw_numbers(panel, x[trace.rows], trace)
    limits, across = panel.get_ylim(), panel.get_xaxis_transform()
    for severity, (mark, _, shade) in COLOURS.items():
        spans = _alerted(run.alerts, severity)
        _bars(panel, x, spans, 0, 1, color=shade, zorder=-1, transform=across)
        sent = x[[start for start, _ in spans]]
        panel.plot(sent, np.full(len(sent), 0.97), "v", color=mark, markersize=5, zorder=4, transform=across)
    _bars(
        panel,
        x,
        (incident[:2] for incident in run.incidents),
        0,
        0.04,
        color=PURPLE,
        zorder=3,
        transform=across,
    )
    panel.set_ylim(limits)


def _draw_numbers(panel: Axes, x: Floats, trace: Trace) -> None:
    """The least and greatest value in each column of dots, so that no spike is lost however long it is."""
    order = np.argsort(x, kind="stable")
    x, width = x[order], float(np.ptp(x))
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], INCHES * DOTS_AN_INCH)))
    least, greatest, low, high = (
        extreme.reduceat(column[order], starts).clip(-LARGEST, LARGEST)
        for extreme, column in zip([np.fmin, np.fmax] * 2, (trace.values,) * 2 + trace.band, strict=True)
    )
    x = x[starts]
    pauses = 1 + np.flatnonzero(np.diff(x) > max(PAUSE, 5 / len(x)) * width)
    x, least, greatest, low, high = (np.insert(a, pauses, np.nan) for a in (x, least, greatest, low, high))
    panel.plot(np.repeat(x, 2), np.column_stack([least, greatest]).ravel(), color=INK, linewidth=0.5)
    alone = np.convolve(np.isfinite(least), [1, 2, 1])[1:-1] == 2  # no line reaches these
    panel.plot(x[alone], least[alone], ".", color=INK, markersize=2)
    panel.margins(y=0.12)
    if trace.kind == "gaps":
        panel.set_yscale("log")
        panel.minorticks_off()
        bottom, top = panel.get_ylim()
        if len(ticks := {gap: name for gap, name in GAPS.items() if bottom <= gap <= top}) > 1:
            panel.set_yticks(list(ticks), list(ticks.values()))
            return
        panel.set_ylabel("seconds")
    else:
        bottom, top = panel.get_ylim()
        room = (top - bottom) / 4  # a band that is far wider than the values must not flatten them
        panel.fill_between(x, low, high, color=BAND, alpha=0.4, linewidth=0, zorder=0)
        panel.set_ylim(*np.clip(panel.get_ylim(), bottom - room, top + room))
        panel.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=(1, 2, 5, 10)))
    panel.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:z,.12g}"))


def _draw_categories(panel: Axes, x: Floats, trace: Trace) -> None:
    """A row of ticks for each of the commonest."""
    counts = Counter(trace.values[np.isfinite(trace.values)].astype(int).tolist())
    codes = [code for code, _ in counts.most_common(MOST_CATEGORIES) if code < len(trace.categories)]
    for row, code in enumerate(codes):
        seen = x[trace.values == code]
        panel.plot(seen, np.full(len(seen), row), "|", color=INK, markersize=5, mew=0.6, rasterized=True)
    panel.set_yticks(range(len(codes)), [_short(trace.categories[code], 18) for code in codes])
    panel.set_ylim(len(codes) - 0.3, -0.9)


def _label_axis(panels: list[Axes], x: Floats, folding: Folding | None) -> None:
    """There is no `folding` without dates."""
    panel, margin = panels[-1], np.ptp(x) / 200
    panel.set(xlim=(x.min() - margin, x.max() + margin), xlabel="Time (UTC)" if folding else "Observation")
    if folding and len(folding.resumptions):
        times, folds = folding.ticks(), folding.place(folding.resumptions)
        moments = dates.num2date(times, "UTC")  # type: ignore[no-untyped-call]
        panel.set_xticks(folding.place(times), [f"{moment:%d %b %Y\n%H:%M:%S}" for moment in moments])
        panel.set_xlabel("Time (UTC), with the pauses folded away")
        for each in panels if len(folds) <= MOST_FOLDS else ():
            each.vlines(folds, 0, 1, GREY, ":", lw=0.6, transform=each.get_xaxis_transform())
    elif folding:
        ticks = dates.AutoDateLocator(tz="UTC")  # type: ignore[no-untyped-call]
        words = dates.ConciseDateFormatter(ticks, "UTC", TICKS, SPANS, ["", "%Y", "%d %b", *TICKS[2:5]])  # type: ignore[no-untyped-call]
        panel.xaxis.set(major_locator=ticks, major_formatter=words)
    else:
        panel.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.12g}"))


def _legend(figure: Figure, labelled: bool, hidden: int) -> None:
    keys = [
        *(
            Line2D(
                [],
                [],
                color=shade,
                lw=7,
                marker="v",
                mfc=mark,
                mec=mark,
                label=f"{name}, until the all-clear",
            )
            for name, (mark, _, shade) in COLOURS.items()
        ),
        *[Patch(color=PURPLE, label="labelled incident")] * labelled,
        Patch(color=BAND, alpha=0.4, linewidth=0, label="expected"),
        *[Patch(alpha=0, label=f"{hidden:,} more channel{'s' * (hidden > 1)} not drawn")] * (hidden > 0),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)


def _short(name: str, longest: int = LONGEST_NAME) -> str:
    """Cut in the middle, since long names often differ only at the end."""
    name = printable(name)
    return name if len(name) <= longest else f"{name[: longest // 2]}…{name[-longest // 2 :]}"
