"""Telegraf's JSON and InfluxDB's line protocol."""

import json
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clubchapo import SettingsError
from stream.decode.controls import control_message
from stream.decode.decoder import Decoder, as_parts
from stream.decode.options import Layout, Limits
from stream.decode.readings import Control, Readings, Refusal

T = 1773051273


def decode(format, raw, key=b"routing-key", **layout):
    raw = raw.encode() if isinstance(raw, str) else raw
    parts = as_parts(Decoder(Layout(format=format, **layout), Limits()).decode(raw, key, 9000))
    for part in parts:
        if isinstance(part, Refusal):
            raise part
    return parts


def metric(host, time=T, **fields):
    return {"fields": fields, "name": "cpu", "tags": {"room": "east wing", "host": host}, "timestamp": time}


def test_both_formats_and_every_wrapping_give_the_same_series():
    metrics = [metric("a", usage=1.5), metric("b", T * 1000, usage=2, up=True), metric("a", T + 1, usage=3)]
    lines = (
        f"# DML\r\ncpu,room=east\\ wing,host=a usage=1.5 {T}000000000\r\n\r\n"
        f"cpu,host=b,room=east\\ wing usage=2i,up=t {T}000\r\ncpu,host=a,room=east\\ wing usage=3u {T + 1}"
    )
    expected = [
        Readings("cpu,host=a,room=east wing", {"usage": [1.5, 3]}, [T, T + 1]),
        Readings("cpu,host=b,room=east wing", {"usage": [2], "up": [True]}, [T]),
    ]
    assert decode("telegraf", json.dumps({"metrics": metrics})) == expected
    assert decode("telegraf", json.dumps(metrics)) == decode("influx", lines) == expected
    body = "\n".join(map(json.dumps, metrics[:2])).encode()
    assert Decoder(Layout(format="telegraf"), Limits()).decode_body(body, None)[1] == expected[1]


@pytest.mark.parametrize(
    ("line", "series", "fields"),
    [
        ("m v=-1.5e3,w=.5,x=1.,y=1e999,z=NaN", "m", {"v": -1500, "w": 0.5, "x": 1, "y": None, "z": None}),
        (r"my\ m\,x,a\=b=c\,d f\ 1\=2=1", r"my m,x,a\=b=c\,d", {"f 1=2": 1}),
        (r'm,path=\\srv\C: s="a, b=\"c\" \\",t=F', r"m,path=\\srv\C:", {"s": 'a, b="c" \\', "t": False}),
        ('m s="two\nlines # x",e=""', "m", {"s": "two\nlines # x", "e": ""}),
        ('"m",ü="x",u=a=b time=1,control="reset"', '"m",u=a\\=b,ü="x"', {"time": 1, "control": "reset"}),
    ],
)
def test_line_protocol_values_and_escapes(line, series, fields):
    assert decode("influx", line) == [
        Readings(series, {name: [cell] for name, cell in fields.items()}, [9.0])
    ]


def test_tags_that_differ_never_share_a_series():
    one, two = decode("influx", "m,a=1\\,b\\=2 v=1\nm,a=1,b=2 v=1")
    assert one.series != two.series


def test_columns_pick_fields_and_pass_over_other_measurements():
    assert decode("influx", "cpu a=1,b=2\nmem c=3", columns=("b",)) == [Readings("cpu", {"b": [2]}, [9.0])]
    with pytest.raises(Refusal, match="any of the fields b"):
        decode("influx", "mem c=3", columns=("b",))


@pytest.mark.parametrize("format", ["json", "telegraf", "influx"])
@pytest.mark.parametrize("columns", [None, ("until",)])
def test_controls_are_json_in_every_format(format, columns):
    for control in (
        Control("cpu,host=a", "accept"),
        Control("p", "silence", T + 0.25),
        Control("p", "silence"),
    ):
        key, value = control_message(control)
        assert decode(format, value, key, columns=columns) == [control]
    assert decode(format, '[{"series":"p","control":"reset"}]', None) == [Control("p", "reset")]


@pytest.mark.parametrize(
    ("format", "raw", "reason", "words"),
    [
        ("influx", "m v=1\nm", "not_line_protocol", "line 2, 'm'"),
        ("influx", "m,a v=1", "not_line_protocol", "tags"),
        ("influx", "m v=1,", "not_line_protocol", "key=value"),
        ("influx", 'm v="open', "not_line_protocol", "double quotes"),
        ("influx", "m v=1.5i", "not_line_protocol", "'1.5i'"),
        ("influx", "m v=1 today", "not_line_protocol", "whole number"),
        ("influx", '{"value": 1}', "not_line_protocol", "looks like JSON"),
        ("influx", b"\x1f\x8b\x08", "not_line_protocol", "gzip"),
        ("influx", "# nothing\n", "empty", "empty"),
        ("telegraf", '{"value": 1}', "bad_shape", "Telegraf"),
        ("telegraf", '{"fields": {"v": 1}}', "bad_series", "name"),
        ("telegraf", '{"name": "m", "tags": [1], "fields": {"v": 1}}', "bad_series", "tags"),
        ("telegraf", '{"name": "m", "fields": {}}', "no_channels", "no field"),
        ("telegraf", '{"name": "m", "fields": {"v": 1}, "timestamp": "soon"}', "bad_time", "'soon'"),
        ("telegraf", "m,a=b\\ c v=1", "not_json", "--format influx"),
    ],
)
def test_refusals_name_their_cause(format, raw, reason, words):
    with pytest.raises(Refusal, match=words) as caught:
        decode(format, raw)
    assert caught.value.reason == reason


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ({"format": "xml"}, "json, telegraf"),
        ({"format": "influx", "series_field": "host"}, "tags name the series"),
        ({"format": "avro"}, "--schema-registry"),
        ({"format": "avro", "schema_registry": "registry:8081"}, "must be a URL"),
    ],
)
def test_bad_options_are_named(layout, words):
    with pytest.raises(SettingsError, match=words):
        Layout(**layout)


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*'m ,=\\"\n#1i-.é', "m v=1", " 1773051273"]), max_size=12).map("".join))
def test_any_text_is_read_or_refused(text):
    with suppress(Refusal):
        assert all(part.series and part.count for part in decode("influx", text))
