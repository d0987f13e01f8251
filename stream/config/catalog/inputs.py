"""Options: files and messages, and the commands that read them."""

from __future__ import annotations

from stream.config.catalog.detection import CATEGORIES, NUMBERS, TIMEZONE
from stream.config.catalog.http import TOKEN
from stream.config.catalog.kafka import CONNECTION, PARTITIONS
from stream.config.kinds import NAMES, PATH, SECONDS, SWITCH, TEXT, WHOLE
from stream.config.option import Option, OptionGroup, secret
from stream.decode.options import Layout, Limits
from stream.files.options import FileOptions
from stream.sources.options import MqttOptions, PrometheusOptions

COLUMNS = Option("columns", NAMES, "The channels to use.", default="all that hold values")
PIVOT = Option("pivot", TEXT, "Makes a label's values the channels of one series of peers.", "LABEL")
FILE = OptionGroup(
    "Reading the file",
    FileOptions,
    (
        COLUMNS,
        Option("exclude", NAMES, "Columns to leave out, such as labels."),
        Option("series", TEXT, "Names the file's series, or picks one from a file of several.", "NAME"),
        Option("series_field", TEXT, "The column that names each row's series.", "NAME"),
        Option("time_field", TEXT, "The column of times.", "NAME"),
        Option(
            "time_format",
            TEXT,
            "day-first, month-first, year-first; s, ms, us, ns since 1970; excel; or a strptime pattern.",
            "FORMAT",
        ),
        TIMEZONE,
        PIVOT,
        Option("order", TEXT, "keep or reverse the rows; auto reverses them if the newest is first.", "HOW"),
        Option("sheet", TEXT, "The sheet of a workbook.", "NAME", default="the one with the most rows"),
        Option("encoding", TEXT, "Such as cp1251 or shift-jis.", "NAME"),
        Option("delimiter", TEXT, "What separates columns: a character, tab or space.", "CHAR"),
        Option("decimal", TEXT, "The decimal mark: a point or a comma.", "CHAR"),
        Option("header_line", WHOLE, "The line that holds the column names, or 0 for none."),
        NUMBERS,
        CATEGORIES,
        Option("strict", SWITCH, "Stop at a bad row, instead of reporting it and going on."),
    ),
)
PROMETHEUS = OptionGroup(
    "Reading Prometheus, in place of a file",
    PrometheusOptions,
    (
        Option("prometheus", TEXT, "The server.", "URL", field="url"),
        Option("query", TEXT, "What to read, in PromQL. Each series of its result is a series.", "Q"),
        Option("since", SECONDS, "How far back to start.", default="30d"),
        Option("step", SECONDS, "The time between observations.", default="1m"),
        Option("delay", SECONDS, "With --follow, how long a scrape may take to be stored.", default="5s"),
        secret("prometheus_token", "a bearer token for Prometheus", "token"),
        Option(
            "prometheus_header",
            NAMES,
            "A header to send. It may be repeated.",
            "'NAME: VALUE'",
            "headers",
            repeats=True,
        ),
        Option("prometheus_ca", PATH, "The certificates to trust for Prometheus.", field="ca"),
    ),
)
MQTT = OptionGroup(
    "Reading MQTT, in place of a file",
    MqttOptions,
    (
        Option("mqtt", TEXT, "The broker: mqtt://HOST, or mqtts://USER@HOST for TLS.", "URL", field="url"),
        Option(
            "mqtt_topic",
            NAMES,
            "What to subscribe to, such as plant/#. It may be repeated.",
            "FILTER",
            "topics",
            repeats=True,
        ),
        Option("mqtt_client_id", TEXT, "Names the session that the broker keeps.", "ID", "client_id"),
        secret("mqtt_password", "the user's password", "password"),
        Option("mqtt_ca", PATH, "The certificates to trust for the broker.", field="ca"),
        Option("mqtt_cert", PATH, "A client certificate.", field="cert"),
        Option("mqtt_key", PATH, "Its key, unless that is in the same file.", field="key"),
    ),
)
FOLLOW = OptionGroup(
    "Options", None, (Option("follow", SWITCH, "Keep reading as more comes, until stopped."),)
)
JSON = Option("json", SWITCH, "Print JSON, also in a terminal.")
EVENT_OUTPUT = OptionGroup("Options", None, (JSON,))
SEGMENT_OUTPUT = OptionGroup(
    "Options",
    None,
    (
        Option("json", SWITCH, "Print change_points and segments as JSON."),
        Option("plot", PATH, "Draw the result into a PNG, SVG or PDF file.", "OUT.png"),
    ),
)
LAYOUT = OptionGroup(
    "Messages",
    Layout,
    (
        Option("format", TEXT, "json, telegraf, influx (line protocol) or avro.", "NAME"),
        Option("schema_registry", TEXT, "Where the schemas of Avro messages are.", "URL"),
        secret("schema_registry_auth", "the registry's USER:PASSWORD"),
        Option("schema_registry_ca", PATH, "The certificates to trust for the registry."),
        Option(
            "series_field",
            TEXT,
            "Names each message's series.",
            "PATH",
            default="the key, else the field series",
        ),
        Option("time_field", TEXT, "Holds the observation's time.", "PATH"),
        COLUMNS,
        PIVOT,
    ),
)
LIMITS = OptionGroup(
    "Limits",
    Limits,
    (
        Option("max_series", WHOLE, "Series tracked at a time."),
        Option("max_channels", WHOLE, "Channels of one series."),
        Option("max_name_length", WHOLE, "Characters in the name of a series or channel."),
        Option("max_message_bytes", WHOLE, "The size of a message."),
        Option("max_nesting", WHOLE, "Levels of JSON in a message."),
    ),
)
SEND = OptionGroup(
    "Options",
    None,
    (
        Option("history", SWITCH, "Teach the series this past, and alert nobody about it."),
        Option(
            "metric", TEXT, "Names a query's results that have no metric's name.", "NAME", default="the query"
        ),
        Option("batch", WHOLE, "Observations in a message. More is much faster.", default="1; 100 with --to"),
        Option(
            "message_format",
            TEXT,
            "The service's --format: json, telegraf or influx.",
            "NAME",
            default="json",
        ),
    ),
)
SEND_TO = OptionGroup(
    "To a service with no broker",
    None,
    (Option("to", TEXT, "Where the service listens, such as http://127.0.0.1:9464.", "URL"), TOKEN),
)
SEND_TOPIC = OptionGroup(
    CONNECTION.title, None, (Option("topic", TEXT, "Where observations go.", "TOPIC"), PARTITIONS)
)
