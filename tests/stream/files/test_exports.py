"""What Prometheus, InfluxDB, Telegraf, Home Assistant, Grafana and Excel write is read with no options."""

import gzip
import io
import json
from datetime import UTC, date, datetime, time, timedelta

import pytest
from openpyxl import Workbook

from clubchapo import InputError, format_time
from stream.files.messages import as_messages
from stream.files.options import FileOptions
from stream.files.reader import Reader
from stream.files.source import Source

T = 1773051240
TIMES = [T + 60 * n for n in range(3)]
ISO = [format_time(second) for second in TIMES]


def by_series(result):
    """Each series' times, and the channels in which it has a value."""
    found = {}
    for name in dict.fromkeys(result.series):
        rows = [row for row, series in enumerate(result.series) if series == name]
        columns = {channel: [cells[row] for row in rows] for channel, cells in result.values.items()}
        found[name] = {c: cells for c, cells in columns.items() if any(cell is not None for cell in cells)}
        found[name]["time"] = [result.times[row] for row in rows]
    return found


def lines(rows):
    return "".join(f"{row}\n" for row in rows)


MATRIX = [
    {
        "metric": {"job": "j", "__name__": "load", "host": host},
        "values": list(zip(TIMES, values, strict=True)),
    }
    for host, values in (("a", ["1", "2", "3"]), ('b"', ["0.5", "NaN", "1e+06"]))
]
REPLY = {"status": "success", "data": {"resultType": "matrix", "result": MATRIX}}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("content", [REPLY, REPLY["data"], MATRIX], ids=["reply", "data", "promtool"])
def test_a_prometheus_range_reply(read, content, indent):
    assert by_series(read(json.dumps(content, indent=indent))) == {
        'load{host="a",job="j"}': {"value": [1, 2, 3], "time": ISO},
        'load{host="b\\"",job="j"}': {"value": [0.5, None, 1e6], "time": ISO},
    }


def test_series_names_an_exports_one_series_and_picks_among_several(read):
    assert read(json.dumps(MATRIX[:1]), series="pump").series == ["pump"] * 3
    assert read(json.dumps(MATRIX), series='load{host="a",job="j"}').values == {"value": [1, 2, 3]}
    for content, name in ((MATRIX, "pump"), (MATRIX[:1], 'load{host="c"}')):
        with pytest.raises(InputError, match="it has no series"):
            read(json.dumps(content), series=name)


def flux(kind, tables, annotated=True):
    head = [
        "#group,false,false,true,true,false,false,true,true,true",
        f"#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,{kind},string,string,string",
        "#default,mean,,,,,,,,",
    ]
    rows = [
        f",,{number},{ISO[0]},{ISO[-1]},{moment},{value},{field},room,{host}"
        for number, (field, host, values) in enumerate(tables)
        for moment, value in zip(ISO, values, strict=True)
        if value is not None
    ]
    return lines(
        [*head * annotated, ",result,table,_start,_stop,_time,_value,_field,_measurement,host", *rows, ""]
    )


ROOMS = {
    "room,host=a": {"temp": [None, 2.5, 3.5], "mode": ["on", "off", "on"], "time": ISO},
    "room,host=b c": {"temp": [4, 5, 6.5], "time": ISO},
}
POINTS = [
    (
        name[10:],
        second,
        {field: cells[field][row] for field in ("temp", "mode") if cells.get(field, [None] * 3)[row]},
    )
    for name, cells in ROOMS.items()
    for row, second in enumerate(TIMES)
]
METRICS = [{"fields": f, "name": "room", "tags": {"host": host}, "timestamp": t} for host, t, f in POINTS]
TEMPS = [("temp", "a", [None, 2.5, 3.5]), ("temp", "b c", [4, 5, 6.5])]
MODES = [("mode", "a", ["on", "off", "on"])]
ROOM_FORMS = {
    "annotated": (flux("double", TEMPS) + flux("string", MODES)).replace("\n", "\r\n"),
    "unannotated": flux("double", TEMPS, False) + flux("string", MODES, False),
    "semicolons": (flux("double", TEMPS) + flux("string", MODES)).replace(",", ";").replace(".5", ",5"),
    "pivoted": lines(
        [
            "#group,false,false,false,true,true,false,false",
            "#datatype,string,long,dateTime:RFC3339,string,string,double,string",
            ",result,table,_time,_measurement,host,temp,mode",
            *(f",,0,{format_time(t)},room,{h},{f.get('temp', '')},{f.get('mode', '')}" for h, t, f in POINTS),
        ]
    ),
    "influxql": json.dumps(
        {
            "results": [
                {
                    "statement_id": 0,
                    "series": [
                        {
                            "name": "room",
                            "tags": {"host": h},
                            "columns": ["time", *f],
                            "values": [[t, *f.values()]],
                        }
                        for h, t, f in POINTS
                    ],
                }
            ]
        }
    ),
    "line protocol": "# DML\n"
    + lines(
        "room,host={} {} {}000000000".format(
            h.replace(" ", "\\ "), ",".join(f"{k}={json.dumps(v)}" for k, v in f.items()), t
        )
        for h, t, f in POINTS
    ),
    "telegraf": lines(map(json.dumps, METRICS)),
    "telegraf batch": json.dumps({"metrics": METRICS}, indent=1),
}


@pytest.mark.parametrize("form", ROOM_FORMS)
def test_measurement_and_tags_name_the_series_and_fields_are_its_channels(read, form):
    assert by_series(read(ROOM_FORMS[form])) == ROOMS


def test_a_field_that_counts_up_by_one_is_not_taken_for_row_numbers(read):
    assert list(read(lines(f"m jobs={n}i,v={n % 3} {T + n}" for n in range(30))).values) == ["jobs", "v"]


def test_influx_rows_that_share_a_time_are_all_kept(read):
    assert read(flux("long", [("n", "a", [1, 5, 2]), ("n", "a", [7, 3, 9])])).values == {
        "n": [1, 7, 5, 3, 2, 9]
    }


def test_naming_an_exports_own_columns_reads_it_as_a_plain_table(read):
    result = read(flux("double", TEMPS), series_field="host", columns=("_value",), time_field="_time")
    assert by_series(result)["b c"] == {"_value": [4, 5, 6.5], "time": ISO}


STATES = {"sensor.power": ["unavailable", "300", "310"], "binary_sensor.door": ["on", "unavailable", "off"]}


@pytest.mark.parametrize("form", ["csv", "api"])
def test_home_assistant_entities_hold_numbers_or_words(read, form):
    history = [
        [{"state": state, "last_changed": moment} for state, moment in zip(states, ISO, strict=True)]
        for states in STATES.values()
    ]
    rows = [
        f"{e},{s['state']},{s['last_changed']}" for e, some in zip(STATES, history, strict=True) for s in some
    ]
    for entity, states in zip(STATES, history, strict=True):
        states[0] |= {"entity_id": entity, "attributes": {"friendly_name": "x"}}
    content = lines(["entity_id,state,last_changed", *rows]) if form == "csv" else json.dumps(history)
    assert by_series(read(content)) == {
        "sensor.power": {"state": [None, 300, 310], "time": ISO},
        "binary_sensor.door": {"state text": STATES["binary_sensor.door"], "time": ISO},
    }


def test_only_some_home_assistant_entities_fill_the_further_columns(read):
    rows = [f"sensor.hall,20.5,{ISO[0]}", *(f"climate.hall,heat,{moment},19.5" for moment in ISO)]
    result = by_series(read(lines(["entity_id,state,last_changed,current_temperature", *rows])))
    assert result["sensor.hall"]["state"] == [20.5]
    assert result["climate.hall"]["current_temperature"] == [19.5] * 3


def test_series_that_come_in_turn_need_not_share_their_times(read):
    rows = [f"{T + 60 * n + late},{name},{n % 7}" for name, late in (("a", 0), ("b", 17)) for n in range(20)]
    assert read(lines(["time,place,v", *rows])).series == ["a"] * 20 + ["b"] * 20
    phases = [f"{T + n},{'ab'[n // 20]},{n % 7}" for n in range(40)]
    assert set(read(lines(["time,phase,v", *phases])).series) == {"default"}


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["300 ms", "1.1 s", "250 µs", "280 ms", "1.5 mins", "0"], [300, 1100, 0.25, 280, 90_000, 0]),
        (["1.5 KiB", "512 B", "2 MiB", "3 KiB"], [1.5, 0.5, 2048, 3]),
        (["900 kb/s", "1.2 Mb/s", "800 kb/s"], [900, 1200, 800]),
        (["1.2 K", "1.3 K", "950", "1.5 Mil"], [1200, 1300, 950, 1.5e6]),
        (["950 req/s", "1.20K req/s", "900 req/s"], [950, 1200, 900]),
        (["$1.2K", "$950", "$3.4M"], [1200, 950, 3.4e6]),
        (["300.5 K", "301.5 K"], [300.5, 301.5]),
        (["5.5 mW", "2 MW", "6 mW", "3 ms", "undefined"], [5.5, 2e9, 6, None, None]),
    ],
)
def test_units_that_scale(read, cells, expected):
    content = lines(['"Time","p95"', *(f"{T + n}000,{cell}" for n, cell in enumerate(cells))])
    assert read(content).values == {"p95": expected}


def test_a_unit_may_first_scale_far_down_the_file(read, small_chunks):
    result = read(lines(["p95", *["300 ms", "310 ms"] * 50, "1.8 s"]))
    assert (result.values["p95"][-1], "read in 'ms'" in result.said) == (1800, True)


def workbook(**sheets):
    book, out = Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


MOMENTS = [datetime(2026, 3, 9, 23, 59) + timedelta(minutes=n) for n in range(3)]
WRITTEN = [format_time(moment.replace(tzinfo=UTC).timestamp()) for moment in MOMENTS]
SERIALS = [46090 + (1439 + n) / 1440 for n in range(3)]


def test_a_workbook_with_a_cover_a_title_and_bad_cells(read):
    cells = zip(MOMENTS, [1.234, "oops", "#N/A"], ["a\tb", 'say "x"\ny', True], strict=True)
    rows = [[], [None, "Pump 7"], [None, "When", "flow", "mode"], *([None, *row] for row in cells)]
    content = workbook(About=[["Exported"]], Data=rows, Other=[["v"], [1], [5]])
    result = read(content)
    assert result.data[:2] == ({"flow": [1.234, None, None], "mode": ["a b", 'say "x" y', "true"]}, WRITTEN)
    assert "using sheet 'Data'" in result.said
    assert "row 5: in 'flow', 'oops'" in result.said
    assert read(content, sheet="other").values == {"v": [1, 5]}
    with pytest.raises(InputError, match="no sheet 'x', only 'About'"):
        read(content, sheet="x")


@pytest.mark.parametrize(
    ("names", "times"),
    [
        (["time"], [[serial] for serial in SERIALS]),
        (["Date", "Time"], [divmod(serial, 1) for serial in SERIALS]),
        (["Date", "Time"], [[date(m.year, m.month, m.day), time(m.hour, m.minute)] for m in MOMENTS]),
    ],
)
def test_day_numbers_and_clock_times_are_dates(read, names, times):
    rows = [[*names, "v"], *([*cells, value] for cells, value in zip(times, [5, 2, 7], strict=True))]
    for content in (workbook(Data=rows), lines(",".join(map(str, row)) for row in rows)):
        assert read(content).data[:2] == ({"v": [5, 2, 7]}, WRITTEN)


def test_seconds_that_pass_through_the_day_numbers_are_still_elapsed(read):
    assert "elapsed" in read(lines(["time,v", *(f"{n * 1000},{n % 3}" for n in range(60))])).said


def test_a_missing_first_value_leaves_its_channel_in_place(read, small_chunks, tmp_path):
    assert list(read("a,b\n" + ",1\n,5\n" * 50 + "2,3\n").values) == ["a", "b"]
    assert list(read('{"b": 1}\n{"a": 1, "b": 2}\n').values) == ["a", "b"]
    (tmp_path / "f").write_text("a,b\n,1\n2,3\n")
    (batch,) = Reader(Source(str(tmp_path / "f")), FileOptions(), print).batches()
    assert list(json.loads(next(as_messages(batch))[1])) == ["time", "a", "b"]


def test_a_name_that_is_no_unicode_can_still_be_sent(read):
    assert list(read('{"a\\ud800": 1.5}').values) == ["a?"]


def test_the_user_can_say_which_kind_a_column_is(read):
    content = "status,delay\n200,slow\n404,slow\ntimeout,5\n"
    result = read(content, categories=("Status",), numbers=("delay",))
    assert result.values == {"status": ["200", "404", "timeout"], "delay": [None, None, 5]}


def far_corner():
    book, out = Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(out)
    return out.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"status": "error", "errorType": "bad_data", "error": "parse error"}', "Prometheus: parse error"),
        ('{"status": "success", "data": {"resultType": "vector", "result": []}}', "use query_range"),
        ('{"status": "success", "data": {"resultType": "matrix", "result": []}}', "no observations"),
        (flux("double", TEMPS) + "#datatype,string,long\n,error,reference\n,no memory,576\n", "no memory"),
        (lines([",".join(["1.5"] * 50_000)] * 3), "50,000 columns, and the limit is 5,000"),
        (json.dumps({f"c{n}": 1 for n in range(6000)}), "the limit is 5,000"),
        (gzip.compress(b"1\n2\n") + gzip.compress(b"1," * 2**19) * 5000, "line 3 is too long"),
        (far_corner(), "XFD1048576"),
        (workbook(Data=[["v"], [1]])[:-30], "damaged"),
    ],
    ids=lambda value: value if len(value) < 45 else "",
)
def test_an_export_that_cannot_be_used_says_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)
