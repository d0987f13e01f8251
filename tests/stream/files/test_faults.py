"""Bad rows are placed, ambiguity names its flag, and nothing ends in a traceback."""

import gzip
import json
import sys
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from clubchapo import InputError

ROWS = [f"2026-03-09T10:00:{n:02}Z,{n % 7}.5,on" for n in range(40)]


def with_line(number, line):
    lines = ["A title", "", "time,flow,mode", *ROWS]
    lines.insert(number - 1, line)
    return "\n".join(lines)


@pytest.mark.parametrize("number", [4, 5, 30, 44])
@pytest.mark.parametrize("line", ["2026-03-09T10:00:30Z,1.5", "soon,1.5,on", '"open,1,2', "a,b,c,d"])
def test_a_bad_row_is_skipped_and_reported_with_its_line(read, small_chunks, number, line):
    result = read(with_line(number, line))
    assert result.values["flow"] == [n % 7 + 0.5 for n in range(40)]
    assert f"line {number}: " in result.said


@pytest.mark.parametrize("number", [4, 30])
def test_a_bad_cell_is_missing_and_keeps_its_place(read, number):
    result = read(with_line(number, "2026-03-09T10:00:00Z,oops,on"))
    assert result.values["flow"].index(None) == number - 4
    assert f"line {number}: in 'flow', 'oops' is not a number; taken as missing" in result.said


def test_a_spoilt_first_value_is_not_the_header(read):
    assert read("flow\nERROR\n1.5\n2.5\n3\n").values == {"flow": [None, 1.5, 2.5, 3]}


def test_another_unit_is_not_passed_off_as_the_same(read):
    result = read("delay\n120 ms\n1.2 kg\n90 ms\n")
    assert result.values == {"delay": [120, None, 90]}
    assert "line 3" in result.said


def test_strict_stops_at_the_first_bad_row(read):
    with pytest.raises(InputError, match=r"^line 9: .*'oops'"):
        read(with_line(9, "2026-03-09T10:00:00Z,oops,on") + "\nshort", strict=True)


def test_many_bad_rows_are_counted_and_not_all_listed(read):
    said = read("v\n" + "1\n2\nbad\n" * 100).said
    assert said.count("is not a number") == 20
    assert "100 bad rows in all" in said


@pytest.mark.parametrize("number", [1, 3])
def test_a_broken_json_line_is_skipped(read, number):
    lines = ['{"v": 5}', '{"v": 2}', '{"v": 3}']
    lines.insert(number - 1, '{"v": 1, "w')
    result = read("\n".join(lines))
    assert result.values == {"v": [5, 2, 3]}
    assert f"line {number}: not JSON" in result.said


@pytest.mark.parametrize(("indent", "place"), [(1, "line 8"), (None, "record 3")])
def test_a_bad_record_in_a_document_is_placed(read, indent, place):
    assert f"{place}: in 'v'" in read(json.dumps([{"v": 5}, {"v": 2}, {"v": "x"}], indent=indent)).said


def test_a_cell_cannot_steer_the_terminal(read):
    assert "\x1b" not in read("v\n1\n2\n\x1b[2Jx\n3\n4\n").said


@pytest.mark.parametrize(
    ("content", "message", "option", "settled"),
    [
        (
            "day,v\n01/02/2026,5\n02/02/2026,2\n",
            "line 2: '01/02/2026'.*--time-format day-first",
            {"time_format": "month-first"},
            lambda result: result.times[0].startswith("2026-01-02"),
        ),
        (
            "day,v\n01/02/2026 10:00,5\n",
            "line 2: .*--time-format day-first",
            {"time_format": "day-first"},
            lambda result: result.times == ["2026-02-01T10:00:00Z"],
        ),
        (
            'a,b\n964,5\n"1,288",2\n',
            "line 3: .*'1,288'.*--decimal",
            {"decimal": "."},
            lambda result: result.values["a"] == [964, 1288],
        ),
        (
            "a;b\n964;5\n1.288;2\n",
            "line 3: .*--decimal",
            {"decimal": ","},
            lambda result: result.values["a"] == [964, 1288],
        ),
        (
            "3,5\n1,25\n",
            "line 1: '3,5' may be one number or two columns.*--decimal",
            {"decimal": ","},
            lambda result: result.values == {"value": [3.5, 1.25]},
        ),
        (
            "time,v\n2026-03-20 10:00 CST,5\n",
            "line 2: .*--timezone",
            {"timezone": "Asia/Shanghai"},
            lambda result: result.times == ["2026-03-20T02:00:00Z"],
        ),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(read, content, message, option, settled):
    with pytest.raises(InputError, match=message):
        read(content, **option | dict.fromkeys(option))
    assert settled(read(content, **option))


def test_a_date_far_down_the_file_settles_the_order(read, small_chunks):
    result = read("day,v\n" + "01/02/2026,5\n01/02/2026,2\n" * 50 + "01/13/2026,3\n")
    assert result.times[0].startswith("2026-01-02")


def test_the_header_line_can_be_named(read):
    assert read("7,8\n2024,2025\n5,2\n3,7\n", header_line=2).values == {"2024": [5, 3], "2025": [2, 7]}
    assert read("card\ncash\n", header_line=0).values == {"value": ["card", "cash"]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n\n", "empty"),
        (b"time,value\n", "no observations"),
        (b"[]", "no observations"),
        (b"time,v\n2026-03-09,\n", "no column of values"),
        (gzip.compress(b"1\n2\n" * 100)[:-9], "gzip data ends early"),
        (b"\x1f\x8b" + bytes(30), "gzip data is damaged"),
        (b"PK\x03\x04" + bytes(30), "save the sheet as CSV"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x01\x02", "not text"),
        (b"PAR1" + bytes(30), "Parquet data is damaged"),
        (b'[\n{"v": 1},\n{"v": 2}\n', "never closed"),
        (b'[\n{"v": 1},\n{"v": }\n]', "line 3: not JSON"),
        (b"[" * 100_000, "nested too deeply"),
        (b'{"a": [{"v": 1}], "b": [{"v": 2}]}', "several tables"),
        (b'{"v": 1}\n' + b"oops\n" * 5, "most of its rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_file_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_parquet_without_its_extra_says_what_to_install(read, monkeypatch):
    content = pd.DataFrame({"v": [1.5]}).to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"clubchapo\[parquet\]"):
        read(content)


PIECES = [
    *'\n\n\n,,,;\t "#[]{}:-.é\0',
    *("time", "series", "date", "1", "2.5", "1,234", "1e999", "NA", "Total", "null", "true", "9" * 30),
    *(
        "2026-03-09",
        "01/02/26",
        "10:14",
        " PM",
        "1773051273",
        "Mar",
        '{"time":',
        '"control":',
        '"reset"',
        '"v":',
    ),
]


@settings(max_examples=300, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_any_text_is_read_or_refused_with_a_message(read, content):
    with suppress(InputError):
        result = read(content)
        assert all(len(column) == len(result.series) for column in result.values.values())


@pytest.mark.parametrize("minutes", [10, 60])
@pytest.mark.parametrize("newest_first", [False, True])
def test_the_repeated_hour_of_local_times_is_read_in_order(read, minutes, newest_first):
    moments = [datetime(2026, 10, 24, 22, tzinfo=UTC) + timedelta(minutes=minutes * at) for at in range(40)]
    rows = [
        f"{moment.astimezone(ZoneInfo('Europe/Berlin')):%F %T},{name},1"
        for moment in moments
        for name in "ab"
    ]
    text = "\n".join(["time,series,flow", *(rows[::-1] if newest_first else rows)])
    assert read(text, timezone="Europe/Berlin").times == [f"{one:%FT%T}Z" for one in moments for _ in "ab"]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["15/01/2026 00:00", "Ping: 18.3 ms", "Download: 31.8 Mbit/s"] * 5, "different readings"),
        (["a,b", *["1,2", "3,4", "reboot,at,noon,again"] * 100], "do not fit the rest"),
        ([f"Jan 05 00:{minute:02}:00,{minute}.5" for minute in range(60)], "no year"),
    ],
)
def test_a_file_that_would_be_misread_is_refused(read, lines, words):
    with pytest.raises(InputError, match=words):
        read("\n".join(lines))
