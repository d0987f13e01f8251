"""Options: the page and the API."""

from __future__ import annotations

from stream.config.kinds import TEXT, WHOLE
from stream.config.option import Option, OptionGroup, secret
from stream.http.options import HttpOptions

LISTEN = Option("listen", TEXT, "Where the page, the API and /metrics are served.", "HOST:PORT")
TOKEN = secret("token", "the token that callers must give")
HTTP = OptionGroup(
    "HTTP",
    HttpOptions,
    (
        LISTEN,
        TOKEN,
        Option(
            "advertise",
            TEXT,
            "Where the group's other instances reach this one; by default, where it listens.",
            "HOST[:PORT]",
        ),
        Option("max_labelled_series", WHOLE, "How many series get metrics of their own."),
    ),
)
