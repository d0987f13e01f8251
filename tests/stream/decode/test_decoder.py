import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import msgpack

from clubchapo import Settings, SettingsError
from stream.decode.decoder import Decoder, as_parts
from stream.decode.options import Layout, Limits
from stream.decode.readings import Control, Readings, Refusal
from stream.decode.syntax import parse
from stream.processing.channels import conform
from stream.processing.options import ProcessingOptions
from stream.processing.processor import Processor

T = 1773051273.0


def decode(raw, key=None, timestamp=None, limits=None, **layout):
    raw = raw.encode() if isinstance(raw, str) else raw
    return as_parts(Decoder(Layout(**layout), limits or Limits()).decode(raw, key, timestamp))


@pytest.mark.parametrize(
    ("raw", "expected"),
    [
        ("21.5", Readings("default", {"value": [21.5]}, [None])),
        ('{"series":"p","time":"2026-03-09T10:14:33Z","value":21.5}', Readings("p", {"value": [21.5]}, [T])),
        (
            '{"series":"p","time":1773051273000,"flow":32.0,"mode":"eco"}',
            Readings("p", {"flow": [32.0], "mode": ["eco"]}, [T]),
        ),
        (
            '[{"time":1773051273,"value":21.5},{"time":1773051274,"value":21.7}]',
            Readings("default", {"value": [21.5, 21.7]}, [T, T + 1]),
        ),
        ('{"series":"p","control":"mark_normal"}', Control("p", "mark_normal")),
        ('{"series":"p","control":"accept"}', Control("p", "accept")),
        ('{"series":"p","control":"silence","until":"2026-03-09T10:14:33Z"}', Control("p", "silence", T)),
        ('{"series":"p","control":"silence","until":1773051273000}', Control("p", "silence", T)),
        ('{"series":"p","control":"silence","until":null}', Control("p", "silence")),
        ('{"series":4711,"value":1}', Readings("4711", {"value": [1.0]}, [None])),
        ('{"a":{"b":1,"c":{"d":true}}}', Readings("default", {"a.b": [1], "a.c.d": [True]}, [None])),
        ('[{"a":1},{"b":2}]', Readings("default", {"a": [1, None], "b": [None, 2]}, [None, None])),
        ('{"control":0.5}', Readings("default", {"control": [0.5]}, [None])),
        ("[NaN, -Infinity, 1e999, null]", Readings("default", {"value": [None] * 4}, [None] * 4)),
        ('{"a":"NaN \\" NaN","b":NaN}', Readings("default", {"a": ['NaN " NaN'], "b": [None]}, [None])),
        ("\ufeff 3\r\n", Readings("default", {"value": [3]}, [None])),
    ],
)
def test_reads_each_form(raw, expected):
    assert decode(raw) == [expected]


@pytest.mark.parametrize(
    "time",
    [T, T * 1e3, T * 1e6, int(T) * 10**9, "1773051273", "1773051273000", "2026-03-09 10:14:33",
     "2026-03-09t10:14:33z", "2026-03-09T11:14:33.000+01:00", "20260309T101433Z"],
)  # fmt: skip
def test_spellings_of_a_time(time):
    assert decode(json.dumps({"time": time, "value": 1}))[0].times == [T]
    assert decode(json.dumps([{"time": time, "flow": 1}] * 2))[0].times == [T, T]


@pytest.mark.parametrize("channel", ["value", "flow"])
def test_the_key_wins_and_the_timestamp_is_a_fallback(channel):
    rows = [{"series": "field", channel: 1, **time} for time in ({"time": 5}, {}, {"time": None})]
    expected = [5.0, 9.0, None]
    assert decode(json.dumps(rows), b"key", 9000) == [Readings("key", {channel: [1] * 3}, expected)]
    assert [decode(json.dumps(row), b"key", 9000)[0].times[0] for row in rows] == expected
    assert decode(json.dumps(rows[1]), b"", -1) == [Readings("field", {channel: [1]}, [None])]


@pytest.mark.parametrize(
    "field", ["timestamp", "ts", "@timestamp", "Time", "_time", "eventTime", "created_at", "meta.ts", "t"]
)
@pytest.mark.parametrize("time", [T, int(T) * 1000, "2026-03-09T10:14:33Z"])
def test_with_no_time_field_one_named_like_it_is_the_time(field, time):
    row = {field: time, "flow": 1}
    assert decode(json.dumps(row), None, 9000) == [Readings("default", {"flow": [1]}, [T])]
    assert decode(json.dumps([row] * 2)) == [Readings("default", {"flow": [1, 1]}, [T, T])]


@pytest.mark.parametrize(
    ("row", "layout"),
    [
        ({"t": 21.5}, {}),
        ({"response.time": 0.25, "pump.ts": 60.5}, {}),
        ({"date": "Monday"}, {}),
        ({"ts": T}, {"columns": ("ts",)}),
        ({"ts": T}, {"time_field": "at"}),
    ],
)
def test_a_field_that_is_no_time_or_is_asked_for_stays_a_channel(row, layout):
    assert decode(json.dumps(row), **layout) == [
        Readings("default", {k: [v] for k, v in row.items()}, [None])
    ]


def test_a_binary_key_is_spelled_out():
    assert decode("1", b"\xff7")[0].series == "\\xff7"


def test_dotted_paths_pick_from_nested_json_and_ignore_the_rest():
    raw = json.dumps({"meta": {"id": "p", "at": T}, "data": {"axes": [1, 2], "x": 3}, "tags": [{"a": []}]})
    parts = decode(raw, series_field="meta.id", time_field="meta.at", columns=("data.axes.1", "data.x", "y"))
    assert parts == [Readings("p", {"data.axes.1": [2], "data.x": [3]}, [T])]


def test_with_columns_a_control_field_beside_them_is_data():
    assert decode('{"control":"reset","x":1}', columns=("x",)) == [Readings("default", {"x": [1]}, [None])]
    assert decode('{"control":"reset","by":"me"}', columns=("x",)) == [Control("default", "reset")]


def test_a_control_stored_without_until_is_still_read():
    stored = msgpack.encode({"type": "control", "series": "p", "command": "mark_normal"})
    assert msgpack.decode(stored, type=Control) == Control("p", "mark_normal")


def test_each_series_keeps_its_order_around_a_control():
    rows = [("a", 1), ("b", 2), ("a", 3), ("a", "reset"), ("a", 4)]
    raw = json.dumps([{"series": s, "control" if v == "reset" else "value": v} for s, v in rows])
    found = [(p.series, p.command if isinstance(p, Control) else p.columns["value"]) for p in decode(raw)]
    assert found == [("a", [1, 3]), ("b", [2]), ("a", "reset"), ("a", [4])]


@pytest.mark.parametrize(
    ("raw", "reason", "words"),
    [
        (b"", "empty", "empty"),
        (b" \n", "empty", "empty"),
        (b"21,5", "not_json", "not JSON"),
        (b'{"value":"\xff"}', "not_json", "UTF-8"),
        (b'{"series":"\\ud800","value":1}', "not_json", "not JSON"),
        (b"[[1,2]]", "bad_shape", "array"),
        (b'{"a.b":1,"a":{"b":2}}', "bad_shape", "'a.b'"),
        (b'{"series":1.5,"value":1}', "bad_series", "1.5"),
        (b'{"series":"","value":1}', "bad_series", "''"),
        (b'{"time":"yesterday","value":1}', "bad_time", "'yesterday'"),
        (b'[{"time":{"$date":1},"value":1}]', "bad_time", "an object"),
        (b'{"time":true,"value":1}', "bad_time", "True"),
        (b'{"time":-9e10,"value":1}', "bad_time", "years 1 to 9999"),
        (b'{"time":"0001-01-01T00:00:00+14:00","value":1}', "bad_time", "years 1 to 9999"),
        (b'{"time":1' + b"0" * 400 + b',"value":1}', "bad_time", "0000"),
        (b'{"control":"explode"}', "bad_control", "'explode'"),
        (b'{"control":"silence"}', "bad_control", "'until'"),
        (b'{"control":"silence","until":"soon"}', "bad_time", "'soon'"),
        (b'{"control":"silence","until":1,"value":1}', "bad_control", "apart"),
        (b'{"control":"reset","value":1}', "bad_control", "apart"),
        (b'{"series":"p","time":1}', "no_channels", "no channel"),
        (b'{"a":' * 17 + b"1" + b"}" * 17, "too_deep", "--max-nesting"),
        (b"[" * 100_000, "too_deep", "--max-nesting"),
        (json.dumps([{str(n): 1} for n in range(300)]).encode(), "too_many_channels", "--max-channels"),
        (b'{"' + b"k" * 5000 + b'":{"a":1}}', "name_too_long", "--max-name-length"),
        (b" " * 200_001, "too_large", "--max-message-bytes"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals_name_their_cause(raw, reason, words):
    with pytest.raises(Refusal) as caught:
        decode(raw, limits=Limits(max_message_bytes=200_000))
    assert caught.value.reason == reason
    assert words in str(caught.value)
    assert len(str(caught.value)) < 250


def test_a_body_may_be_json_lines_or_one_indented_value():
    decoder = Decoder(Layout(), Limits())
    assert [part.count for part in decoder.decode_body(b'1\r\n\r\n[2,3]\n{"value":4}\n', None)] == [4]
    assert decoder.decode_body(b'{\n "value": 1\n}', b"p") == [Readings("p", {"value": [1]}, [None])]
    with pytest.raises(Refusal, match="line 3"):
        decoder.decode_body(b"1\n2\nthree", None)


@pytest.mark.parametrize(
    "make", [lambda: Layout(columns=()), lambda: Layout(columns=("time",)), lambda: Limits(max_series=0)]
)
def test_bad_options_are_named(make):
    with pytest.raises(SettingsError, match=r"columns|max_series"):
        make()


numbers = st.floats() | st.integers()
cells = numbers | st.sampled_from([None, True, "", "p", "2026-03-09", T, T * 1000, {"y": 1}, [1]])
fields = {"series": cells, "time": cells, "ts": cells, "x": cells, "control": st.just("reset")}
rows = cells | st.fixed_dictionaries({"value": numbers}, optional=fields)
alike = st.lists(
    st.fixed_dictionaries({"value": numbers, "time": numbers, "series": st.just("p")}), max_size=3
)
layouts = st.sampled_from([Layout(), Layout(columns=("value",)), Layout(columns=("x.y", "value"))])


def outcome(decode):
    try:
        parts = as_parts(decode())
        for part in parts:
            if isinstance(part, Readings):
                conform(part, {}, None)
    except Refusal:
        return None
    return parts


@settings(derandomize=True, deadline=None, max_examples=300)
@given(rows | st.lists(rows, max_size=3) | alike, layouts, st.sampled_from([None, "k"]))
def test_the_quick_paths_agree_with_the_general_one(content, layout, name):
    decoder, raw = Decoder(layout, Limits()), json.dumps(content).encode()
    general = outcome(lambda: decoder._parts(parse(raw, Limits()), name, 9.0))
    assert outcome(lambda: decoder.decode(raw, name and name.encode(), 9000)) == general


def batches(values):
    keys, timestamps = (
        st.sampled_from([None, b"", b"k", b"\xff"]),
        st.sampled_from([None, -1, 0, 9000, 2**62]),
    )
    value = values.map(lambda content: json.dumps(content).encode())
    return st.lists(
        st.tuples(value, st.just(b"k") | keys, st.just(9000) | timestamps), min_size=1, max_size=3
    )


@settings(derandomize=True, deadline=None, max_examples=300)
@given(batches(st.floats() | rows))
def test_messages_read_together_are_read_as_they_are_alone(messages):
    decoder = Decoder(Layout(), Limits())
    for message, sample in zip(messages, decoder.decode_alike(messages) or [], strict=False):
        assert outcome(lambda: sample) == outcome(lambda: decoder.decode(*message))  # noqa: B023


def test_the_usual_messages_are_read_together():
    decoder = Decoder(Layout(), Limits(max_message_bytes=30))
    assert decoder.decode_alike([(b"1", b"a", 2000), (b"2", b"b", -1)]) == [("a", 2, 1), ("b", None, 2)]
    assert decoder.decode_alike([(b'{"series":"a","value":1}', None, 2000)]) == [("a", 2, 1)]
    assert decoder.decode_alike([(b"1" + b" " * 30, b"a", None)]) is None


@pytest.mark.parametrize("field", ["account", "series"])
@pytest.mark.parametrize("shape", [lambda row: row, lambda row: [row, row], lambda row: row | {"more": 1}])
def test_the_named_field_wins_over_the_key_which_stands_in_for_it(field, shape):
    processor = Processor(lambda _: Settings(), ProcessingOptions(Layout(series_field=field)))
    for row in ({field: "named", "value": 1.5}, {"value": 1.5}):
        processor.process([(json.dumps(shape(row)).encode(), b"key", None)] * 10)
    assert processor.names(0) == ["named", "key"]


def test_a_mongodb_change_is_read_and_a_tombstone_is_no_reject():
    after = {"account": "a", "amount": {"$numberDecimal": "12.5"}, "time": {"$date": 1773051273000}}
    event = {"op": "c", "after": json.dumps(after), "source": {}}
    decoder = Decoder(Layout(series_field="account"), Limits())
    assert decoder.decode(json.dumps(event).encode(), b'{"id":1}', None) == [
        Readings("a", {"amount": [12.5]}, [1773051273.0])
    ]
    assert decoder.decode(None, None, None) == decoder.decode(None, b"plain", None) == []
    with pytest.raises(Refusal, match=r"capture\.mode"):
        decoder.decode(json.dumps(event | {"op": "u", "after": None}).encode(), None, None)
