"""A source's labels. They are written into the series' name and read back from it, so none is stored."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Iterable, Mapping
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

ESCAPES = str.maketrans({",": "\\,", "=": "\\="})
QUOTED_PAIR = r'([^\s{}",=]++)=("(?:[^"\\]|\\.)*+")'
BRACED = re.compile(rf"\{{(?:{QUOTED_PAIR},)*+{QUOTED_PAIR}\}}\Z", re.DOTALL)
SEPARATOR = re.compile(r"(?<!\\),")
TAG = re.compile(r'((?:\\[,=]|[^={}"<>])++)=(.+)', re.DOTALL)
ESCAPED = re.compile(r"\\(?=[,=])")
SELECTOR = re.compile(r"(?:(?P<metric>[^={,]*+)(?P<opening>[{,]))?(?P<terms>.*)", re.DOTALL)
# A value with no quotes runs up to the next key.
TERM = re.compile(
    r"""(?P<key>[^\s,="]++)\s*+=\s*+(?:(?P<quote>["'])(?P<quoted>(?:\\.|[^\\])*?)(?P=quote)"""
    r"|(?P<bare>(?:\\.|[^\\])+?)(?=(?<![\s,])(?:[\s,]++[^\s,=]++\s*+=|[\s,]*+\Z)))",
    re.DOTALL,
)
ESCAPE = re.compile(r"""\\([\\,="' ])""")


class Labelled(NamedTuple):
    """`metric` is the rest of the name: a metric, a measurement, or all of a name that has no labels."""

    metric: str
    labels: Mapping[str, str]


def series_key(measurement: str, tags: Iterable[tuple[str, str]]) -> str:
    """One name for a measurement and its tags, in whatever order they come. An empty tag is no tag.

    >>> series_key("cpu", [("room", "east wing"), ("host", "a"), ("rack", "")])
    'cpu,host=a,room=east wing'
    """
    pairs = (f"{key.translate(ESCAPES)}={value.translate(ESCAPES)}" for key, value in sorted(tags) if value)
    return ",".join(filter(None, [measurement, *pairs]))


def prometheus_name(labels: Mapping[str, str]) -> str:
    """As Prometheus writes a series, or empty if it has no labels.

    >>> prometheus_name({"job": "node", "__name__": "load", "instance": "a:9100"})
    'load{instance="a:9100",job="node"}'
    """
    pairs = ",".join(
        f"{key}={json.dumps(value, ensure_ascii=False)}"
        for key, value in sorted(labels.items())
        if key != "__name__"
    )
    return labels.get("__name__", "") + (f"{{{pairs}}}" if pairs else "")


@lru_cache(maxsize=1024)
def read_name(series: str) -> Labelled:
    """Undoes either of those.

    >>> read_name('load{job="node"}'), read_name("pump-7")
    (Labelled(metric='load', labels={'job': 'node'}), Labelled(metric='pump-7', labels={}))
    """
    if "=" not in series:
        return Labelled(series, {})
    if braced := BRACED.search(series):
        try:
            labels = {key: json.loads(value) for key, value in re.findall(QUOTED_PAIR, braced[0])}
            "".join(labels.values()).encode()  # an escape may stand for half a character
        except ValueError:
            return Labelled(series, {})
        return Labelled(series[: braced.start()], labels)
    pieces, tags = SEPARATOR.split(series), {}
    while pieces and (tag := TAG.fullmatch(pieces[-1])):
        tags[ESCAPED.sub("", tag[1])] = ESCAPED.sub("", tag[2])
        pieces.pop()
    metric = ",".join(pieces)
    return Labelled(series, {}) if "{" in metric else Labelled(metric, dict(reversed(tags.items())))


def labels_field(series: str) -> dict[str, Mapping[str, str]]:
    """The `labels` of an event or a reply, which is left out where there are none."""
    labels = read_name(series).labels
    return {"labels": labels} if labels else {}


def selector(text: str) -> Callable[[str], bool] | None:
    """Tests a series for all the labels in `text`, if that is a list of them, and for any metric before them.

    Letter case makes no difference, and values may have wildcards.

    >>> wanted = selector('job=node instance="a:*"')
    >>> wanted('load{instance="a:9100",job="node"}'), wanted("cpu,instance=a:1,job=nodes"), selector("web-*")
    (True, False, None)
    """
    if not (parts := SELECTOR.fullmatch(text.casefold().strip())):
        return None
    metric, listed, wanted = (parts["metric"] or "").strip() or "*", parts["terms"], []
    listed = listed.removesuffix("}") if parts["opening"] == "{" else listed
    while listed := listed.lstrip(", "):
        if not (term := TERM.match(listed)):
            return None
        wanted.append((term["key"], ESCAPE.sub(r"\1", term["quoted"] or term["bare"] or "")))
        listed = listed[term.end() :]

    def selects(series: str) -> bool:
        name = read_name(series)
        labels = {key.casefold(): value.casefold() for key, value in name.labels.items()}
        found = all(key in labels and fits(labels[key], value) for key, value in wanted)
        return found and fits(name.metric.casefold(), metric)

    return selects if wanted else None


def fits(text: str, pattern: str) -> bool:
    """`*` and `?` are wildcards, and brackets are themselves."""
    return fnmatchcase(text, pattern.replace("[", "[[]"))
