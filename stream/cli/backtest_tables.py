"""A backtest as a person reads it."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import median_high

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from clubchapo import Cause, format_time
from stream.backtest.results import alerts_in_order, group_numbers, groups
from stream.backtest.trial import Run, Trial, tally
from stream.cli.terminal import plain_table
from stream.cli.words import counted, duration_in_words, severity_text, short_time
from stream.common.masking import printable
from stream.common.wording import causes_in_words, ending_in_words

MOST_CAUSES, MOST_MISSED = 2, 10
BRIEF = 86_400  # from less time than this, alerts a week are a guess
PER_OBSERVATIONS = 10_000  # the rate of alerts, where there are no times
LONG_OPEN = 0.25  # an alert that stays open for this share of a series is likely a new normal


def headline(trial: Trial) -> str:
    alerts, series = tally(trial.chosen).alerts, len(trial.chosen)
    extent = counted(trial.observations, "observation") + f" of {series:,} series" * (series > 1)
    extent = f"{duration_in_words(trial.seconds)} ({extent})" if trial.seconds else extent
    return f"{counted(alerts, 'alert') if alerts else 'no alerts'} in {extent}"


def report(trial: Trial, title: str, dated: bool) -> Iterator[RenderableType]:
    """The parts, to be printed with a blank line between them."""
    yield Text.assemble((printable(title), "bold"), f": {headline(trial)}")
    if any(run.alerts for run in trial.chosen):
        yield _alerts(trial, dated)
    if groups(trial.chosen):
        yield _groups(trial)
    if any(run.modes for run in trial.chosen):
        yield _modes(trial)
    if trial.labelled:
        yield Text("\n").join([Text(_verdict(trial), "bold"), *map(Text, _missed(trial, dated))])
    yield _sensitivities(trial)
    if advice := list(_advice(trial)):
        yield "\n".join(advice)


def _when(run: Run, row: int, dated: bool) -> str:
    time = run.recording.time(row) if dated else None
    return f"observation {row:,}" if time is None else short_time(format_time(time // 1))


def _length(run: Run, start: int, stop: int) -> str:
    seconds = run.recording.seconds(start, stop)
    return f"{stop - start:,} obs." if seconds is None else duration_in_words(seconds)


def _alerts(trial: Trial, dated: bool) -> Table:
    table, several = plain_table(), len(trial.chosen) > 1
    table.add_column("Alerted (UTC)" if dated else "Alerted at", no_wrap=True)
    table.add_column("Severity", no_wrap=True)
    table.add_column("Delay", justify="right", no_wrap=True)
    table.add_column("Length", justify="right", no_wrap=True)
    if trial.labelled:
        table.add_column("By labels", no_wrap=True)
    if numbers := group_numbers(trial.chosen):
        table.add_column("Group", justify="right", no_wrap=True)
    table.add_column("Series and cause" if several else "Cause", overflow="fold")
    for run, alerted in alerts_in_order(trial.chosen):
        verdict = Text("caught", "green") if run.caught(alerted) else Text("needless", "yellow")
        lines = _about(trial, run, alerted.cause)
        if alerted.outcome != "recovered":
            outcome = (
                "still open at the end" if alerted.outcome == "open" else ending_in_words(alerted.outcome)
            )
            lines.append(Text(f"({outcome})", "dim"))
        table.add_row(
            _when(run, alerted.sent, dated),
            severity_text(alerted.severity),
            _length(run, alerted.start, alerted.sent),
            _length(run, alerted.start, alerted.end),
            *[verdict] * trial.labelled,
            *[str(numbers.get((run.recording.name, alerted), ""))] * bool(numbers),
            Text("\n").join(lines),
        )
    return table


def _about(trial: Trial, run: Run, cause: tuple[Cause, ...]) -> list[Text]:
    words = causes_in_words(cause[:MOST_CAUSES], run.recording.time(0) is not None)
    return [Text(printable(run.recording.name), "bold")] * (len(trial.chosen) > 1) + list(map(Text, words))


def _groups(trial: Trial) -> Table:
    table = plain_table()
    for heading in ("Group", "Alerts", "Usual length"):
        table.add_column(heading, justify="right", no_wrap=True)
    table.add_column("Alerts that are alike, by the latest", overflow="fold")
    for number, (run, alerts) in enumerate(groups(trial.chosen), 1):
        usual = sorted(alerts, key=lambda alerted: alerted.end - alerted.start)[len(alerts) // 2]
        about = Text("\n").join(_about(trial, run, alerts[-1].cause))
        table.add_row(str(number), f"{len(alerts):,}", _length(run, usual.start, usual.end), about)
    return table


def _modes(trial: Trial) -> Table:
    table = plain_table()
    table.add_column("Modes learned, which alert nobody", overflow="fold")
    for heading in ("Visits", "Usual length", "Alerted after"):
        table.add_column(heading, justify="right", no_wrap=True)
    for run, mode in [(each, mode) for each in trial.chosen for mode in each.modes]:
        lines = _about(trial, run, mode.cause) + [Text("(at its time of day)", "dim")] * (
            mode.reason == "clock"
        )
        pace = (mode.seconds or 0) / (mode.length or 1)
        lengths = [
            duration_in_words(pace * rows) if pace else f"{rows:,} obs."
            for rows in (mode.length or 0, mode.allowed or 0)
        ]
        table.add_row(Text("\n").join(lines), f"{mode.count:,}", *lengths)
    return table


def _verdict(trial: Trial) -> str:
    counts = tally(trial.chosen)
    needless = counted(counts.needless, "needless alert")
    if not counts.incidents:
        return f"The labels mark no incident: {needless}."
    words = f"Caught {counts.caught:,} of {counted(counts.incidents, 'incident')}, with {needless}."
    spans = [
        (run, start, max(alerted.sent, start))
        for run in trial.chosen
        for start, _, alerted in run.incidents
        if alerted is not None
    ]
    if not spans:
        return words
    sizes = [run.recording.seconds(start, stop) or stop - start for run, start, stop in spans]
    middle = spans[sizes.index(median_high(sizes))]
    return f"{words}\nMedian delay from the start of the labels: {_length(*middle)}"


def _missed(trial: Trial, dated: bool) -> Iterator[str]:
    missed = [
        (run, start, end) for run in trial.chosen for start, end, alerted in run.incidents if alerted is None
    ]
    for run, start, end in missed[:MOST_MISSED]:
        series = f"{printable(run.recording.name)} at " * (len(trial.chosen) > 1)
        hidden = any(alerted.sent < start < alerted.cleared for alerted in run.alerts)
        words = f"Missed {series}{_when(run, start, dated)}, for {_length(run, start, end)}"
        yield words + "; an earlier alert was still open" * hidden
    if len(missed) > MOST_MISSED:
        yield f"and {len(missed) - MOST_MISSED:,} more, which --json lists"


def _sensitivities(trial: Trial) -> Table:
    table = plain_table()
    rate = "Alerts a week" if trial.seconds else f"Per {PER_OBSERVATIONS:,} obs."
    rate = rate.replace(" ", "\n", 1) if trial.labelled else rate  # to fit in 80 columns
    by_labels = ("Caught", "Needless", "Healthy time\nabnormal") * trial.labelled
    for heading in (
        "Sensitivity",
        "Alerts",
        "Critical",
        rate,
        "Time\nabnormal" if by_labels else "Time abnormal",
        *by_labels,
    ):
        table.add_column(heading, justify="left" if heading == "Sensitivity" else "right", no_wrap=True)
    for level, runs in trial.levels.items():
        counts, chosen = tally(runs), level == trial.sensitivity
        often = trial.a_week(counts.alerts) or counts.alerts * PER_OBSERVATIONS / trial.observations
        table.add_row(
            f"{level}" + " (chosen)" * chosen,
            f"{counts.alerts:,}",
            f"{counts.critical:,}",
            f"{often:.2g}" if 0 < often < 0.1 else f"{often:,.1f}",
            f"{counts.abnormal:.1%}",
            *(f"{counts.caught:,} of {counts.incidents:,}", f"{counts.needless:,}") * trial.labelled,
            *[f"{counts.healthy_abnormal:.1%}"] * trial.labelled,
            style="bold" if chosen else None,
        )
    return table


def _advice(trial: Trial) -> Iterator[str]:
    if trial.seconds and trial.seconds < BRIEF:
        yield f"Alerts a week are scaled up from only {duration_in_words(trial.seconds)}."
    runs = trial.chosen
    if trial.labelled and (level := trial.better()):
        runs = trial.levels[level]
        yield f"By these labels, --sensitivity {level} does better, by alerts and healthy time abnormal."
    if any(
        alerted.cleared - alerted.sent > LONG_OPEN * len(run.recording) and not run.caught(alerted)
        for run in runs
        if run.settings.accept_after is None
        for alerted in run.alerts
    ):
        yield "An alert stayed open for long. If such shifts are harmless, try --accept-after."
