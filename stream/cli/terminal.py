"""Results go to standard output; remarks and progress go to standard error."""

from __future__ import annotations

import io
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from shutil import get_terminal_size
from textwrap import fill
from typing import Literal

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

import clubchapo
from stream.common.masking import printable

UNBOUNDED_WIDTH = 10_000  # output for another program is never folded
NARROWEST = 40
PROGRESS_DELAY_SECONDS = 0.5  # work that is quicker than this shows no bar

Advance = Callable[[float | None], None]


class _Console(Console):
    def on_broken_pipe(self) -> None:
        raise BrokenPipeError


def prepare_streams() -> None:
    """A name that the terminal cannot show is spelled out, and a closed stream swallows what it gets."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, os.O_WRONLY), "w"))
        elif isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def console() -> Console:
    """Standard output, on which users' text is never read as markup."""
    width = None if sys.stdout.isatty() else UNBOUNDED_WIDTH
    return _Console(markup=False, emoji=False, highlight=False, width=width)


def plain_table() -> Table:
    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def say(words: str) -> None:
    words = printable(words)
    with suppress(OSError):
        if sys.stderr.isatty():
            width = max(get_terminal_size().columns, NARROWEST)
            words = fill(words, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
        print(words, file=sys.stderr, flush=True)


def write_lines(lines: Iterable[bytes]) -> None:
    sys.stdout.buffer.writelines(line + b"\n" for line in lines)
    sys.stdout.buffer.flush()


@contextmanager
def progress(what: str, wanted: bool = True, at_once: bool = False) -> Iterator[Advance]:
    """Gives a function to call with the share done, or with None if that is unknown. Terminals only."""
    columns = TextColumn(what), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(what, total=None)
    shown, due = wanted and sys.stderr.isatty(), bar.get_time() + (0 if at_once else PROGRESS_DELAY_SECONDS)

    def advance(share: float | None) -> None:
        if shown and bar.get_time() >= due:
            bar.start()
            bar.update(task, total=None if share is None else 1, completed=share)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


def load_kernels(
    methods: Iterable[str],
    purpose: Literal["segment", "tracker", "service"],
    tell: Callable[[str], object] = say,
) -> None:
    with progress("Compiling", at_once=True) as advance:
        compiling = False

        def begin() -> None:
            nonlocal compiling
            compiling = True
            tell("compiling the kernels; later runs start at once")
            advance(0)

        for method in sorted(methods):
            clubchapo.compile_kernels(
                method, begin, purpose=purpose, progress=lambda share: compiling and advance(share)
            )


@contextmanager
def until_stopped(endless: bool = True) -> Iterator[None]:
    """Ctrl-C and SIGTERM both unwind the work. For endless work that is the normal end."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        if not endless:
            raise
    finally:
        signal.signal(signal.SIGTERM, previous)
