"""`clubchapo segment`."""

from __future__ import annotations

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rich.text import Text

import clubchapo
from clubchapo import InputError, Segmentation, Settings, format_time
from stream.cli.pictures import check_plot, save_plot
from stream.cli.reading import open_reader, with_progress
from stream.cli.terminal import console, load_kernels, plain_table, progress, say, write_lines
from stream.cli.words import label_text, short_time
from stream.common.masking import printable
from stream.common.wording import causes_in_words
from stream.config.catalog.detection import WHOLE_SERIES
from stream.config.values import Values
from stream.decode.readings import DEFAULT_SERIES
from stream.files.batches import Batch, join
from stream.files.blocks import listed
from stream.files.reader import Reader


def run(values: Values, path: str | None) -> None:
    Settings(**{"regimes": None} | values.of(WHOLE_SERIES))  # a bad setting shows before a long read
    plot = values.get("plot")
    check_plot(plot)
    reader = open_reader(values, path)
    series = _read(reader)
    if plot and len(series) > 1:
        raise InputError(f"--plot draws one series; pick one of {listed(series)} with --series")
    results = _segment(series, values, reader.dated)
    source = reader.source.name if path is None else Path(reader.source.name).name
    titles = {name: name if reader.long and name != DEFAULT_SERIES else source for name in series}
    if values.get("json"):
        _print_json(results)
    else:
        for name, result in results.items():
            _print_table(titles[name], result)
    if plot:
        ((name, result),) = results.items()
        save_plot(partial(result.plot, titles[name]), plot)


def _read(reader: Reader) -> dict[str, Batch]:
    batches = list(filter(len, with_progress(reader, "Reading")))
    observed = [batch for batch in batches if batch.control is None]
    if not observed:
        raise InputError("it has no observations")
    if len(observed) < len(batches):
        say(f"passed over {len(batches) - len(observed)} control(s), which mean nothing to a whole file")
    return dict(join(observed).by_series())


def _segment(series: dict[str, Batch], values: Values, dated: bool) -> dict[str, Segmentation]:
    settings = {name: values.of(WHOLE_SERIES, name) for name in series}
    load_kernels({each.get("method", Settings().method) for each in settings.values()}, "segment")
    results, done, total = {}, 0, sum(map(len, series.values()))
    with progress("Segmenting") as advance:

        def advance_within(size: int, share: float) -> None:
            advance((done + share * size) / total)

        for name, batch in series.items():
            results[name] = result = clubchapo.segment(
                batch.values,
                **settings[name],
                times=batch.times if dated else None,
                progress=partial(advance_within, len(batch)),
            )
            done += len(batch)
            for note in result.notes + _oddities(result, batch):
                say(f"{name}: {note}" if len(series) > 1 else note)
    return results


def _oddities(result: Segmentation, batch: Batch) -> list[str]:
    notes = []
    if missing := [f"{count:,} in {name!r}" for name, count in result.missing.items() if count]:
        notes.append(f"missing values: {', '.join(missing)}")
    steps = np.diff(batch.times) if batch.times is not None else np.empty(0)
    if disorder := np.count_nonzero(steps <= 0):
        notes.append(f"{disorder:,} time(s) repeat or go back; the rows are taken in the order they come")
    return notes


def _time_at(result: Segmentation, index: int) -> str | None:
    times = result.signal.times
    return None if times is None or np.isnan(times[index]) else format_time(float(times[index]))


def _as_json(name: str, result: Segmentation) -> dict[str, Any]:
    entry = {"series": name, "channels": result.signal.channels, **result.to_dict()}
    if result.signal.times is not None:
        for segment in entry["segments"]:
            segment["start_time"] = _time_at(result, segment["start"])
            segment["end_time"] = _time_at(result, segment["end"] - 1)
    return entry


def _print_json(results: dict[str, Segmentation]) -> None:
    write_lines(json.dumps(_as_json(name, result)).encode() for name, result in results.items())


def _print_table(title: str, result: Segmentation) -> None:
    timed = result.signal.times is not None
    table = plain_table()
    table.add_column("Start", justify="right", no_wrap=True)
    table.add_column("End", justify="right", no_wrap=True)
    if timed:
        table.add_column("From (UTC)", no_wrap=True)
    table.add_column("Regime", no_wrap=True)
    table.add_column("Score", justify="right", no_wrap=True)
    table.add_column("What changed", overflow="fold")
    for part in result.segments:
        when = [short_time(_time_at(result, part.start) or "")] if timed else []
        score, causes = (
            f"{part.score:.1f}" if part.start else "",
            "\n".join(causes_in_words(part.cause, timed)),
        )
        table.add_row(f"{part.start:,}", f"{part.end:,}", *when, label_text(part.label), score, causes)
    changes, regimes = len(result.change_points), len({part.regime for part in result.segments})
    found = f"{changes:,} change{'s' * (changes > 1)}, {regimes} regime{'s' * (regimes > 1)}"
    counts = f": {found if changes else 'no change'} in {result.segments[-1].end:,} observations"
    out = console()
    out.print(
        Text.assemble("\n", (printable(title), "bold"), counts, f" (--min-segment {result.min_segment})\n")
    )
    out.print(table)
