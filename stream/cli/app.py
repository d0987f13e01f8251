"""Builds the commands from the catalogue of options, and turns failures into exit codes."""

from __future__ import annotations

import atexit
import gc
import logging
import os
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.metadata import version
from inspect import Parameter, Signature
from typing import Annotated, Any

import typer

from clubchapo import InputError, SettingsError, StateError
from stream.cli.terminal import prepare_streams, say
from stream.common.errors import ServiceError
from stream.config.catalog.commands import COMMANDS
from stream.config.kinds import SWITCH
from stream.config.option import Option, OptionGroup
from stream.config.values import Values, misspelt_variables
from stream.kafka.errors import BrokerError
from stream.monitoring.logs import JsonFormatter

DONE, FAILED, BAD_USAGE, INTERRUPTED = 0, 1, 2, 130
SUMMARIES = {
    "demo": "Run the service on simulated sensors and card payments, and show what it finds.",
    "backtest": "Replay a file as the service would, and list the alerts that it would have sent.",
    "segment": "Cut a whole file where its behaviour changes, and label the regimes.",
    "watch": "Read a file or a pipe as a stream, and print its events.",
    "serve": "Run the service: on Kafka with --brokers, otherwise with HTTP in and SQLite for state.",
    "send": "Feed a file or a pipe to a Kafka topic, or to a service with no broker.",
    "alert": "Read the service's output topic, and call a webhook when a series turns abnormal.",
}
READ_A_FILE = ("backtest", "segment", "watch", "send")
OBJECTS_PER_COLLECTION = 200_000
FILE_HELP = (
    "CSV, JSON, JSON Lines, Excel, Parquet, line protocol or one number a line, gzipped or not;"
    " - for standard input. Leave it out with --prometheus or --mqtt."
)
SOURCE_NAMES = {"-": "standard input", None: "the query"}
EPILOG = "Each option can also be a variable, such as CLUBCHAPO_MIN_SEGMENT, or a key in the --config file."


def main() -> None:
    prepare_streams()
    atexit.register(gc.freeze)  # or leaving would take a last look through all that compiling has made
    build_app()(prog_name="clubchapo")


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode="rich",
        pretty_exceptions_enable=False,  # it would print local variables, and some hold secrets
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    app.callback()(_top)
    for name, summary in SUMMARIES.items():
        app.command(name, help=summary, epilog=EPILOG)(_command(name))
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"clubchapo {version('clubchapo')}")
        raise typer.Exit


def _top(
    _: Annotated[
        bool,
        typer.Option(
            "--version", metavar=" ", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Find where a feed changes behaviour, and label its regimes. Start with: clubchapo demo"""


def _command(name: str) -> Callable[..., None]:
    """Typer only collects the flags' text: `Values` reads it, as it does variables and TOML."""

    def command(**flags: Any) -> None:
        raise typer.Exit(_run(name, flags))

    declared: dict[str, Parameter] = {}
    for group in COMMANDS[name]:
        for option in group.options:  # one that two groups use is listed under the first
            declared.setdefault(option.name, _flag(group, option))
    parameters = list(declared.values())
    config = typer.Option(None, "--config", metavar="FILE", help="A TOML file of options.")
    parameters.append(_parameter("config", str | None, config))
    if name in READ_A_FILE:
        parameters.insert(
            0, _parameter("file", str | None, typer.Argument(None, metavar="[FILE]", help=FILE_HELP))
        )
    command.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _flag(group: OptionGroup, option: Option) -> Parameter:
    switch, default = option.kind is SWITCH, group.default(option)
    shown = f"{default:g}" if isinstance(default, float) else str(default)
    declared = typer.Option(
        None,
        option.flag,
        metavar=" " if switch else option.metavar or option.kind.metavar,
        help=f"{option.help} [dim]Default: {shown}.[/]" if default else option.help,
        show_default=False,
        rich_help_panel=group.title,
    )
    text = list[str] | None if option.repeats else str | None
    return _parameter(option.name, bool | None if switch else text, declared)


def _parameter(name: str, annotation: object, default: object) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, annotation=annotation, default=default)


def collect_seldom() -> None:
    """A batch is many small objects, which the garbage collector would go through again and again.

    Those that survive move on at once, so that no pause is long.
    """
    gc.set_threshold(OBJECTS_PER_COLLECTION, 0, 100)


def _run(name: str, flags: dict[str, Any]) -> int:
    collect_seldom()
    files = [flags.pop("file")] if name in READ_A_FILE else []
    try:
        for variable, real in misspelt_variables(os.environ).items():
            say(f"warning: {variable} is not an option; did you mean {real}?")
        values = Values(name, flags, os.environ)
        import_module(f"stream.cli.{name}").run(values, *files)
        sys.stdout.flush()
    except SettingsError as error:
        return _failed(str(error), BAD_USAGE)
    except InputError as error:
        where = "".join(f"{SOURCE_NAMES.get(file, file)}: " for file in files)
        return _failed(f"{where}{error}", BAD_USAGE)
    except BrokenPipeError:  # the reader has had enough, as `head` does
        _discard_output()
    except (ServiceError, BrokerError, StateError, OSError, MemoryError) as error:
        _discard_output()
        return _failed(str(error) or "out of memory", FAILED)
    except KeyboardInterrupt:
        return INTERRUPTED
    return DONE


def _failed(why: str, code: int) -> int:
    if any(isinstance(handler.formatter, JsonFormatter) for handler in logging.getLogger().handlers):
        logging.getLogger(__name__).error("%s", why)
    else:
        say(f"error: {why}")
    return code


def _discard_output() -> None:
    """Keeps Python from failing again, with a traceback, when it flushes standard output at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
