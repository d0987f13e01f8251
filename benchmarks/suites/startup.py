"""How long a command takes just after installing, when it must compile its kernels, and after that."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

from benchmarks.jobs import Pool
from benchmarks.options import Options
from benchmarks.releases import LAST_RELEASE, LAST_VERSION, Environment, fresh_copy
from benchmarks.report import Table, figure

COMMANDS = ("backtest pump.csv --labels incident", "segment pump.csv --exclude incident")


def run(options: Options, pool: Pool) -> Iterator[Table]:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        _seconds("demo --example pump.csv", folder, {})
        for command in COMMANDS:
            with fresh_copy() as ours, fresh_copy(LAST_RELEASE) as theirs:
                first, later = (_seconds(command, folder, ours or {}) for _ in range(2))
                released = _seconds(command, folder, theirs) if theirs else None
            figures = first, released, released and first / released, later
            rows.append([f"`{command.split()[0]}`", *map(figure, figures)])
    yield Table(
        "A first run",
        ["Command", "Seconds, the first time", f"Release {LAST_VERSION}", "Ratio", "Seconds, later"],
        rows,
        "By the clock, on the example of two weeks of a pump. The first time compiles the kernels, and later "
        "runs load them from disk.",
    )


def _seconds(command: str, folder: str, environment: Environment) -> float:
    arguments = [sys.executable, "-c", "from stream.cli import main; main()", *command.split()]
    began = time.perf_counter()
    subprocess.run(arguments, cwd=folder, env=os.environ | environment, capture_output=True, check=True)
    return time.perf_counter() - began
