"""`clubchapo demo`."""

from __future__ import annotations

import json
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from rich.console import Console

from clubchapo import Settings, SettingsError
from stream.cli.terminal import console, load_kernels, plain_table, say, until_stopped, write_lines
from stream.cli.words import event_line
from stream.common.errors import ServiceError
from stream.config.catalog.backtest import DEMO
from stream.config.values import Values
from stream.decode.readings import Readings
from stream.demo.example import is_example, pump_csv
from stream.demo.feed import endless_feed
from stream.demo.simulation import FLEET, SENSORS
from stream.demo.verdict import Event, Outcome, judge
from stream.embedded.options import EmbeddedOptions
from stream.embedded.service import EmbeddedService
from stream.http.options import HttpOptions
from stream.processing.options import ProcessingOptions

SEED = 0
STEPS = 80  # submissions, each with the next share of every series
SHOW_SECONDS = 15  # in a terminal the feed is spread over this long, so that it can be followed
LATEST_END_SECONDS = 45  # after a slow first compile it hurries, to end within a minute


def run(values: Values) -> None:
    if example := values.get("example"):
        _write_example(example)
    elif values.get("feed"):
        with until_stopped():
            for lines in endless_feed():
                write_lines(lines)
    else:
        with until_stopped(endless=False):
            _show(HttpOptions(**values.of(DEMO)), any_port=values.get("listen") is None)


def _write_example(path: Path) -> None:
    """A file of that name may be the user's own readings, so only an earlier example is replaced."""
    try:
        if path.is_file() and path.stat().st_size and not is_example(path):
            raise SettingsError(f"--example {path}: that file holds something else; choose another name")
        path.write_bytes(pump_csv(time.time()).encode())
    except OSError as error:
        raise SettingsError(f"--example {path}: {error.strerror}") from None
    say(f"wrote {path}; next: clubchapo backtest {shlex.quote(str(path))} --labels incident")


def _show(http: HttpOptions, any_port: bool) -> None:
    out, watched, deadline = console(), sys.stdout.isatty(), time.monotonic() + LATEST_END_SECONDS
    load_kernels([Settings().method], "service")
    with ExitStack() as stack:
        state = Path(stack.enter_context(TemporaryDirectory(prefix="clubchapo-demo-"))) / "demo.db"
        service = _start(stack, state, http, any_port)
        out.print(f"Simulating {len(SENSORS)} sensors for an hour, and some months of card payments.")
        out.print(f"Live page: {service.url}\n")
        events = []
        for event in _play(service, min(SHOW_SECONDS, deadline - time.monotonic()) if watched else 0):
            events.append(event)
            width = max(len(series.name) for series in FLEET)
            out.print(event_line(event, dated=False, width=width), soft_wrap=True)
        _print_outcomes(out, judge(FLEET, events))
        if watched:
            with until_stopped():
                out.print(f"\nThe page stays open at {service.url}. Press Ctrl-C to stop.")
                service.stop.wait()


def _start(stack: ExitStack, state: Path, http: HttpOptions, any_port: bool) -> EmbeddedService:
    settings = {series.name: series.settings for series in FLEET}
    service = EmbeddedService(
        lambda name: settings.get(name, Settings()), ProcessingOptions(), EmbeddedOptions(state), http
    )
    try:
        return stack.enter_context(service)
    except ServiceError:
        if not any_port:
            raise
    say(f"{http.listen} is taken, so the page gets another port")
    return _start(stack, state, replace(http, listen="127.0.0.1:0"), any_port=False)


def _play(service: EmbeddedService, seconds: float) -> Iterator[Event]:
    """Feeds one round of each series, and reads the events back from the store."""
    random, started, cursor = np.random.default_rng(SEED), time.monotonic(), 0
    rounds = [(series, series.round(random), series.times(random, time.time())) for series in FLEET]
    for step in range(STEPS):
        time.sleep(max(started + seconds * step / STEPS - time.monotonic(), 0))
        parts = []
        for series, columns, times in rounds:
            rows = slice(series.rows * step // STEPS, series.rows * (step + 1) // STEPS)
            cells = {channel: column[rows].tolist() for channel, column in columns.items()}
            parts.append(Readings(series.name, cells, times[rows].tolist()))
        service.submit(parts).result()
        while stored := service.events.after(cursor):
            cursor = stored[-1][0]
            yield from (json.loads(event) for _, event in stored)


def _print_outcomes(out: Console, outcomes: list[Outcome]) -> None:
    table = plain_table()
    table.add_column("Series")
    table.add_column("What happened")
    for heading in ("Planted at", "Found at", "Confirmed after"):
        table.add_column(heading, justify="right")
    for outcome in outcomes:
        numbers = ["" if n is None else f"{n:,}" for n in (outcome.planted, outcome.found, outcome.delay)]
        if outcome.planted is not None and outcome.found is None:
            numbers[1] = "missed"
        wrong = (outcome.planted is None) != (outcome.found is None)
        table.add_row(outcome.series, outcome.what, *numbers, style="red" if wrong else None)
    planted = sum(outcome.planted is not None for outcome in outcomes)
    found = sum(outcome.delay is not None for outcome in outcomes)
    false = sum(outcome.found is not None for outcome in outcomes) - found
    out.print()
    out.print(table)
    verdict = f"Found {found} of {planted} planted changes, with {false} false alarm{'s' * (false != 1)}."
    out.print(f"\n{verdict}", style="bold")
