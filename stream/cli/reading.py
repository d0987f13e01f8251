"""What the commands that read a file, or a server in place of one, have in common."""

from __future__ import annotations

from collections.abc import Iterator
from hashlib import sha256
from typing import Any

from clubchapo import SettingsError
from stream.cli.terminal import progress, say
from stream.config.catalog.inputs import FILE, MQTT, PROMETHEUS
from stream.config.values import Values
from stream.decode.options import Layout
from stream.files.batches import Batch
from stream.files.history import last_time
from stream.files.options import FileOptions
from stream.files.reader import Reader, Server
from stream.files.source import Source
from stream.sources.options import MqttOptions, PrometheusOptions

FOR_PROMETHEUS = ("series", "numbers", "categories", "strict", "pivot")
FOR_MQTT = ("columns", "time_field", "numbers", "categories", "pivot")


def open_reader(values: Values, path: str | None, destination: str | None = None) -> Reader:
    """With no path, it reads MQTT or Prometheus. A `destination` gets an MQTT session of its own."""
    given, follow = values.of(FILE), bool(values.get("follow"))
    chosen = ["FILE"] * (path is not None) + values.flags(PROMETHEUS)[:1] + values.flags(MQTT)[:1]
    if len(chosen) > 1:
        raise SettingsError(f"{chosen[1]} is for a source in place of a {chosen[0]}; give one or the other")
    if path is not None:
        return Reader(Source(path, follow), FileOptions(**given, labels=values.get("labels")), say)
    if values.get("mqtt") is not None and not values.flags(PROMETHEUS):
        return _subscribe(values, destination)
    if values.get("prometheus") is None:
        raise SettingsError("give a FILE, - for standard input, or --prometheus URL with --query")
    values.require("query")
    from stream.sources.prometheus import Prometheus

    general = _only(values, FOR_PROMETHEUS, "--prometheus")
    source = Prometheus(PrometheusOptions(**values.of(PROMETHEUS)), follow)
    return Reader(source, FileOptions(**general, order="keep"), say)


def _subscribe(values: Values, destination: str | None) -> Reader:
    values.require("mqtt_topic")
    if values.get("history"):
        raise SettingsError("--history is for a past, and --mqtt has only the present")
    from stream.sources.mqtt import MqttReader

    given, mqtt = _only(values, FOR_MQTT, "--mqtt"), values.of(MQTT)
    if destination is not None:
        digest = sha256(repr((destination, mqtt["topics"])).encode()).hexdigest()
        mqtt.setdefault("client_id", f"clubchapo-{digest[:12]}")
    layout = Layout(columns=given.get("columns"), time_field=given.get("time_field", Layout.time_field))
    return MqttReader(MqttOptions(**mqtt), layout, given.get("pivot"), say)


def _only(values: Values, names: tuple[str, ...], source: str) -> dict[str, Any]:
    """Those of the options for files that apply to another source. Any other's flag is refused."""
    allowed = {option.flag for option in FILE.options if option.name in (*names, "timezone")}
    if flags := [flag for flag in values.flags(FILE) if flag not in allowed] + ["--labels"] * bool(
        values.get("labels")
    ):
        raise SettingsError(f"{flags[0]} is for files, not for {source}")
    return {name: value for name, value in values.of(FILE).items() if name in names}


def last_time_of(reader: Reader) -> float | None:
    """The last time that the source has at present, or None for a pipe, which cannot be read ahead."""
    source = reader.source
    if isinstance(source, Server):
        return source.end
    if not isinstance(source, Source) or source.size is None:
        return None
    ahead = Reader(Source(source.path), reader.options, lambda _: None)
    return last_time(with_progress(ahead, "Finding the last time"))


def with_progress(reader: Reader, what: str, wanted: bool = True) -> Iterator[Batch]:
    source = reader.source
    with progress(what, wanted and not source.follow) as advance:
        yield from reader.batches(lambda: advance(source.position / source.size if source.size else None))
