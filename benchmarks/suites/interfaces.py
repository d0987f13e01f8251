"""The same rows through each way in, on a small and a large input."""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import httpx
import msgspec
import numpy as np
import pandas as pd

from benchmarks.jobs import Pool
from benchmarks.options import Options
from benchmarks.report import Table, figure
from clubchapo import Settings, Tracker
from stream.cli.app import build_app, collect_seldom
from stream.decode.line_protocol import write_line
from stream.decode.options import Layout
from stream.embedded.options import EmbeddedOptions
from stream.embedded.service import EmbeddedService
from stream.http.options import HttpOptions
from stream.processing.options import ProcessingOptions
from stream.processing.processor import Processor
from tests.support.registry import Registry

SMALL, LARGE, BATCH = 2000, 50_000, 1000
NAMES = ("flow", "heat", "speed", "load")
SCHEMA = {
    "type": "record",
    "name": "Row",
    "fields": [{"name": name, "type": "double"} for name in ("time", *NAMES)],
}

Ways = dict[str, Callable[[], object]]


class Rows:
    """One healthy series, in each form."""

    def __init__(self, count: int, seed: int) -> None:
        self.values = np.random.default_rng(seed).normal(50, 1, (count, len(NAMES))).round(3)
        self.times = 1_773_000_000 + 10.0 * np.arange(count)
        self.frame = pd.DataFrame(self.values, pd.to_datetime(self.times, unit="s"), NAMES)
        self.fields = [dict(zip(NAMES, row, strict=True)) for row in self.values.tolist()]
        timed = list(zip(self.times.tolist(), self.fields, strict=True))
        self.records = [{"time": int(time), **row} for time, row in timed]
        self.json = [*map(msgspec.json.encode, self.records)]
        self.influx = [write_line("pump", time, row).encode() for time, row in timed]
        metrics = ({"name": "pump", "tags": {}, "fields": row, "timestamp": int(time)} for time, row in timed)
        self.telegraf = [*map(msgspec.json.encode, metrics)]

    def parts(self, size: int) -> list[slice]:
        return [slice(at, at + size) for at in range(0, len(self.times), size)]


def run(options: Options, _: Pool) -> Iterator[Table]:
    collect_seldom()  # as every command does
    sizes, taken = (SMALL, max(options.sized(LARGE), SMALL)), dict[tuple[str, str], list[float]]()
    for count in (SMALL, *sizes):  # the first is a rehearsal
        rows = Rows(count, options.seed)
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            groups = {
                "`Tracker`, one row a call": _one_by_one(rows),
                f"`Tracker`, {BATCH:,} rows a call": _in_batches(rows),
                f"HTTP, {BATCH:,} rows a request": _http(rows, folder, stack),
                "Kafka's messages, one row each": _messages(rows, stack),
                "Files": _files(rows, folder),
            }
            for group, ways in groups.items():
                for name, way in ways.items():
                    began = time.process_time()
                    way()
                    taken.setdefault((group, name), []).append(1e6 * (time.process_time() - began) / count)
    quickest = {group: min(each[-1] for key, each in taken.items() if key[0] == group) for group, _ in taken}
    yield Table(
        "Each way in",
        ["Interface", "Form", *(f"µs a row, of {count:,}" for count in sizes), "Against the quickest"],
        [
            [*key, *map(figure, each[1:]), figure(each[-1] / quickest[key[0]], "×")]
            for key, each in taken.items()
        ],
        f"Processor time for healthy rows of {len(NAMES)} channels, with times. HTTP includes the client and "
        "SQLite. Kafka's messages go straight to the processor, since fetching costs the same in any format. "
        "The last column compares the large inputs within an interface.",
    )


def _track(calls: list[tuple[Any, ...]]) -> None:
    update = Tracker().update
    for arguments in calls:
        update(*arguments)


def _one_by_one(rows: Rows) -> Ways:
    times, parts = rows.times.tolist(), rows.parts(1)
    forms: dict[str, list[tuple[Any, ...]]] = {
        "Array": [(rows.values[part], rows.times[part]) for part in parts],
        "List": [(rows.values[part].tolist(), rows.times[part].tolist()) for part in parts],
        "Mapping": list(zip(rows.fields, times, strict=True)),
        "DataFrame": [(rows.frame.iloc[part],) for part in parts],
    }
    return {name: partial(_track, calls) for name, calls in forms.items()}


def _in_batches(rows: Rows) -> Ways:
    parts = rows.parts(BATCH)
    forms: dict[str, list[tuple[Any, ...]]] = {
        "Array": [(rows.values[part], rows.times[part]) for part in parts],
        "Mapping of columns": [
            (dict(zip(NAMES, rows.values[p].T, strict=True)), rows.times[p]) for p in parts
        ],
        "DataFrame": [(rows.frame.iloc[part],) for part in parts],
        "List of mappings": [(rows.fields[part], rows.times[part]) for part in parts],
    }
    return {name: partial(_track, calls) for name, calls in forms.items()}


def _service(format: str, path: Path, stack: ExitStack) -> str:
    options = ProcessingOptions(Layout(format=format)), EmbeddedOptions(path), HttpOptions("127.0.0.1:0")
    return str(stack.enter_context(EmbeddedService(lambda _: Settings(), *options)).url)


def _http(rows: Rows, folder: Path, stack: ExitStack) -> Ways:
    client, parts = stack.enter_context(httpx.Client(trust_env=False)), rows.parts(BATCH)

    def post(url: str, bodies: list[bytes]) -> None:
        for body in bodies:
            client.post(f"{url}/v1/observations", content=body).raise_for_status()

    forms = {
        "JSON array": ("json", [b"[%b]" % b",".join(rows.json[part]) for part in parts]),
        "JSON Lines": ("json", [b"\n".join(rows.json[part]) for part in parts]),
        "Line protocol": ("influx", [b"\n".join(rows.influx[part]) for part in parts]),
        "Telegraf": ("telegraf", [b'{"metrics":[%b]}' % b",".join(rows.telegraf[part]) for part in parts]),
    }
    return {
        name: partial(post, _service(format, folder / f"{name}.db", stack), bodies)
        for name, (format, bodies) in forms.items()
    }


def _messages(rows: Rows, stack: ExitStack) -> Ways:
    registry = stack.enter_context(closing(Registry()))
    avro = [registry.frame(SCHEMA, record) for record in rows.records]

    def process(layout: Layout, values: list[bytes]) -> None:
        processor = Processor(lambda _: Settings(), ProcessingOptions(layout), durable=True)
        processor.load(0, {})
        for part in rows.parts(BATCH):
            if rejects := processor.process([(value, b"pump", 0) for value in values[part]]):
                raise RuntimeError(rejects[0].detail)
            processor.finish()
            processor.take()

    return {
        "JSON": partial(process, Layout(), rows.json),
        "Line protocol": partial(process, Layout(format="influx"), rows.influx),
        "Telegraf": partial(process, Layout(format="telegraf"), rows.telegraf),
        "Avro": partial(process, Layout(format="avro", schema_registry=registry.url), avro),
    }


def _files(rows: Rows, folder: Path) -> Ways:
    rows.frame.to_csv(folder / "rows.csv", index_label="time")
    (folder / "rows.jsonl").write_bytes(b"\n".join(rows.json))
    (folder / "rows.lp").write_bytes(b"\n".join(rows.influx))

    def command(name: str, file: str) -> None:
        with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere), redirect_stderr(nowhere):
            code = build_app()([name, str(folder / file)], standalone_mode=False)
        if code:
            raise RuntimeError(f"{name} {file} ended with {code}")

    return {
        "`watch`, CSV": partial(command, "watch", "rows.csv"),
        "`watch`, JSON Lines": partial(command, "watch", "rows.jsonl"),
        "`watch`, line protocol": partial(command, "watch", "rows.lp"),
        "`backtest`, CSV, at five sensitivities": partial(command, "backtest", "rows.csv"),
    }
