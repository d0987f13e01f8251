"""Measures speed and accuracy beside the peers, and prints the results as Markdown tables."""

from __future__ import annotations

import argparse
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import clubchapo
from benchmarks.datasets import NoDataError
from benchmarks.environment import peer_python
from benchmarks.jobs import JobError, Pool
from benchmarks.options import PEERS, Options
from benchmarks.report import Table, median_of

WITH_PEERS = ("paper", "tssb", "classics", "feeds")  # these need the peers' Python environment
LONG = ("ablation", "views")  # these run only when named
# These run side by side.
BY_CPU_TIME = (
    "real",
    *WITH_PEERS,
    "skab",
    "nab",
    "names",
    "delays",
    "sensitivity",
    "memory",
    "scaling",
    "context",
    "payments",
    *LONG,
)
BY_THE_CLOCK = (
    "startup",
    "cores",
    "interfaces",
    "service",
    "accounts",
)  # each of these has the machine to itself
SUITES = BY_CPU_TIME + BY_THE_CLOCK
USUAL = tuple(name for name in SUITES if name not in LONG)


def main(arguments: list[str] | None = None) -> int:
    asked = _parse(arguments)
    names = [name for name in SUITES if name in (asked.suites or USUAL)]
    try:
        python = peer_python() if not asked.no_peers and set(names) & set(WITH_PEERS) else None
    except subprocess.CalledProcessError:
        print(
            "The peers could not be installed; pip says why above. --no-peers leaves them out.",
            file=sys.stderr,
        )
        return 1
    without = PEERS if asked.no_peers else tuple(asked.without)
    options = Options(asked.scale, asked.seed, asked.data, python, without, asked.runs)
    start, failed = time.monotonic(), False
    for method in ("calibrated", "paper"):
        clubchapo.compile_kernels(method, lambda: print("Compiling kernels", file=sys.stderr))
    runs = f" Medians of {asked.runs} runs." if asked.runs > 1 else ""
    print(f"{_machine()} Seed {asked.seed}, scale {asked.scale:g}, {asked.jobs} at a time.{runs}", flush=True)
    for result in _results(names, options, asked.jobs):
        print(f"\n{result}", flush=True)
        failed |= isinstance(result, JobError)
    print(f"\nFinished in {(time.monotonic() - start) / 60:.1f} minutes.", file=sys.stderr)
    return int(failed)


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "suites",
        nargs="*",
        metavar="SUITE",
        help=f"{', '.join(SUITES)}; by default all but the long ablation and views",
    )
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="a folder that holds the data sets")
    parser.add_argument(
        "--no-peers", action="store_true", help="measure clubchapo alone, and install nothing"
    )
    parser.add_argument(
        "--without",
        type=lambda names: names.split(","),
        default=[],
        metavar="A,B",
        help=f"peers to leave out, of {', '.join(PEERS)}. The first three are slow. The last two are "
        "the forest with those shingles",
    )
    parser.add_argument(
        "--scale", type=float, default=1.0, help="the size of the workloads; 0.05 is a quick check"
    )
    parser.add_argument("--seed", type=int, default=0, help="seeds the generated data")
    parser.add_argument(
        "--jobs", type=int, default=2, help="measurements at a time; 1 gives the steadiest figures"
    )
    parser.add_argument(
        "--runs", type=int, default=1, help="repeats each suite, and gives each figure's median"
    )
    asked = parser.parse_args(arguments)
    if unknown := [name for name in asked.suites if name not in SUITES]:
        parser.error(f"no suite is named {unknown[0]!r}; choose from {', '.join(SUITES)}")
    if unknown := [name for name in asked.without if name not in PEERS]:
        parser.error(f"no peer is named {unknown[0]!r}; choose from {', '.join(PEERS)}")
    if asked.data and not asked.data.is_dir():
        parser.error(f"--data: {asked.data} is not a folder")
    if not 0 < asked.scale <= 100 or min(asked.jobs, asked.runs) < 1 or asked.seed < 0:
        parser.error(
            "--scale must be above 0 and at most 100, --jobs and --runs at least 1, and --seed at least 0"
        )
    return asked


def _results(names: list[str], options: Options, jobs: int) -> Iterator[Table | Exception]:
    with ThreadPoolExecutor(len(SUITES)) as suites, closing(Pool(jobs)) as pool:
        for results in suites.map(
            lambda name: _run(name, options, pool), [n for n in names if n in BY_CPU_TIME]
        ):
            yield from results
        for name in names:
            if name in BY_THE_CLOCK:
                yield from _run(name, options, pool)


def _run(name: str, options: Options, pool: Pool) -> list[Table | Exception]:
    """A suite's tables, and why it stopped if it did. The other suites go on."""
    runs: list[list[Table]] = []
    stopped: list[Exception] = []
    try:
        for _ in range(options.runs):
            runs.append([])
            runs[-1].extend(_tables(name, options, pool))
    except NoDataError as error:
        stopped.append(NoDataError(f"Skipped {name}: {error}."))
    except JobError as error:
        stopped.append(JobError(f"FAILED {name}: {error}"))
    return [*(median_of([run[at] for run in runs if at < len(run)]) for at in range(len(runs[0]))), *stopped]


def _tables(name: str, options: Options, pool: Pool) -> Iterable[Table]:
    if name in ("service", "accounts"):  # these run processes of their own
        yield from import_module(f"benchmarks.{name}").run(options)
    else:
        yield from import_module(f"benchmarks.suites.{name}").run(options, pool)


def _machine() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError):
        if model := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            processor = model[1]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB, {platform.system()}; "
        f"Python {platform.python_version()}, Numba {version('numba')}, NumPy {version('numpy')}."
    )


if __name__ == "__main__":
    sys.exit(main())
