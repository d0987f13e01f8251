"""`clubchapo backtest`."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path
from typing import Any

from clubchapo import InputError, Settings, SettingsError
from stream.backtest.labels import marks_incident
from stream.backtest.recording import Recording, record
from stream.backtest.results import as_json
from stream.backtest.settings import as_toml
from stream.backtest.trial import Run, try_settings
from stream.cli.backtest_tables import headline, report
from stream.cli.pictures import check_plot, save_plot
from stream.cli.reading import open_reader, with_progress
from stream.cli.terminal import console, load_kernels, progress, say, write_lines
from stream.config.catalog.detection import DETECTION
from stream.config.catalog.inputs import LIMITS
from stream.config.values import Values
from stream.decode.options import Limits
from stream.files.blocks import listed

MOST_NOTES = 5


def run(values: Values, path: str | None) -> None:
    settings_for, methods = values.settings()
    limits, plot = Limits(**values.of(LIMITS)), values.get("plot")
    check_plot(plot)
    reader = open_reader(values, path)
    recordings = record(with_progress(reader, "Reading"))
    if any(settings_for(recording.name).regimes != 2 for recording in recordings):
        raise SettingsError("only --regimes 2 labels a series abnormal, so no other value can alert anyone")
    _check_labels(recordings)
    load_kernels(methods, "tracker")
    with progress("Replaying") as advance:
        trial = try_settings(
            recordings, settings_for, limits, advance, values.get("min_severity") or "warning"
        )
    _remark(trial.chosen)
    source = Path(reader.source.name).name if path and path != "-" else reader.source.name
    title = recordings[0].name if reader.long and len(recordings) == 1 else source
    if plot:
        from stream.backtest.plot import draw  # Matplotlib takes a while to load

        save_plot(partial(draw, trial, limits, f"{title}: {headline(trial)}", reader.dated), plot)
    advised = trial.better() if trial.labelled else None
    toml = _toml(values, recordings, advised)
    if values.get("json"):
        write_lines([json.dumps(as_json(trial, reader.dated, toml)).encode()])
        return
    out = console()
    for part in report(trial, title, reader.dated):
        out.print()
        out.print(part)
    amended = f", with the advised sensitivity of {advised}" if advised else ""
    out.print(f"\n# These settings{amended}, to save as a file for --config", style="dim")
    out.print(toml, soft_wrap=True)


def _toml(values: Values, recordings: list[Recording], advised: int | None) -> str:
    """An advised sensitivity was tried on every series, so it replaces any in the overrides too."""
    general, overrides = _settings(values, recordings), values.overrides
    if advised is None:
        return as_toml(general, overrides)
    advice = {"sensitivity": advised}
    amended = {
        pattern: {**table, **advice} if "sensitivity" in table else table
        for pattern, table in overrides.items()
    }
    return as_toml(general | advice, amended)


def _settings(values: Values, recordings: list[Recording]) -> dict[str, Any]:
    """Where columns were left out, the rest are named, so that the service watches what was tried."""
    defaults = Settings(profile=values.get("profile"))
    general = {"sensitivity": defaults.sensitivity, "min_segment": defaults.min_segment}
    channels = tuple(dict.fromkeys(name for recording in recordings for name in recording.rows.values))
    narrowed = any(values.get(name) for name in ("columns", "exclude", "labels"))
    least = {"min_severity": severity} if (severity := values.get("min_severity")) else {}
    pivot = {"pivot": label} if (label := values.get("pivot")) else {}
    narrowed = narrowed and not pivot
    return general | values.of(DETECTION) | least | pivot | ({"columns": channels} if narrowed else {})


def _check_labels(recordings: list[Recording]) -> None:
    columns = (recording.rows.labels for recording in recordings)
    labels = {label for column in columns if column is not None for label in column.tolist()}
    marking = sorted(filter(marks_incident, labels))
    if labels and len(marking) == len(labels):
        raise InputError(
            f"--labels: every row is marked as an incident, by {listed(marking)};"
            " healthy rows need 0, false, no, ok, normal or an empty cell"
        )
    if marking:
        say(f"incidents are the rows labelled {listed(marking)}")


def _remark(runs: list[Run]) -> None:
    """No alerts from a series that was never watched is not good news."""
    if unwatched := [run.recording.name for run in runs if run.status.label is None and not run.alerts]:
        which = "the series" if len(runs) == 1 else f"{len(unwatched):,} series ({listed(unwatched)})"
        say(f"warning: {which} could not be watched by the end, and so could not alert")
    notes = [f"{run.recording.name}: " * (len(runs) > 1) + note for run in runs for note in run.status.notes]
    for note in notes[:MOST_NOTES]:
        say(note)
    if len(notes) > MOST_NOTES:
        say(f"and {len(notes) - MOST_NOTES:,} more notes, which `clubchapo watch` prints")
    if any(run.status.count < 2 * run.settings.resolved().min_segment for run in runs if run.status.warming):
        say("a smaller --min-segment needs fewer observations")
