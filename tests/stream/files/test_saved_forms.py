"""A table gives the same observations however it was saved."""

import csv
import gzip
import io
import json
import re
import unicodedata
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from clubchapo import InputError

TIMES = [datetime(2026, 3, 9, 10, 14, 33, tzinfo=UTC) + timedelta(hours=7 * row) for row in range(30)]
AMOUNTS = [(-1) ** row * (987.25 + 31.5 * (row * 7 % 11)) for row in range(30)]
MODES = [("éco", "full power", "off")[row * row % 5 % 3] for row in range(30)]
ISO = "%Y-%m-%dT%H:%M:%SZ"
EXPECTED = {"débit": AMOUNTS, "mode": MODES}, [time.strftime(ISO) for time in TIMES], ["default"] * 30


def table(delimiter=",", time=ISO, number=str, **dialect):
    out = io.StringIO()
    times = map(time, TIMES) if callable(time) else (moment.strftime(time) for moment in TIMES)
    rows = zip(times, map(number, AMOUNTS), MODES, strict=True)
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\n", **dialect)
    writer.writerows([("time", "débit", "mode"), *rows])
    return out.getvalue()


def swapped(text):
    return text.translate(str.maketrans(",.", ".,"))


CLEAN = table()
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
FRAME = pd.DataFrame({"time": TIMES, "débit": AMOUNTS, "mode": MODES})
RECORDS = [{"time": t, "débit": a, "mode": m} for t, a, m in zip(EXPECTED[1], AMOUNTS, MODES, strict=True)]
JSON_LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)

FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "accents apart": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": gzip.compress(HEADER.encode()) + gzip.compress(BODY.encode()),
    "tabs": table("\t"),
    "bars": table("|"),
    "excel unicode text": table("\t").replace("\n", "\r\n").encode("utf-16"),
    "all quoted": table(quoting=csv.QUOTE_ALL),
    "padded": CLEAN.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter below the header": HEADER + BODY.replace("\n", ",\n"),
    "sep line": "sep=;\n" + table(";"),
    "decimal commas": table(";", number=lambda x: swapped(str(x))),
    "quoted decimal commas": table(number=lambda x: swapped(str(x))),
    "thousands commas": table(number="{:,}".format),
    "thousands points": table(";", number=lambda x: swapped(f"{x:,}")),
    "thousands spaces": table(";", number=lambda x: f"{x:,}".replace(",", "\u202f").replace(".", ",")),
    "currency": table(number=lambda x: f"${x}"),
    "unit": table(number=lambda x: f"{x} m³/h"),
    "brackets for minus": table(number=lambda x: f"({-x})" if x < 0 else x),
    "trailing minus": table(number=lambda x: f"{-x}-" if x < 0 else x),
    "typeset minus": table(number=lambda x: str(x).replace("-", "−")),
    "title": "Pump 7, March\n\n" + CLEAN,
    "padded title": "Pump 7,,\n,,\n" + CLEAN,
    "export details": "Exported:,2026-04-01,\nRate,100,\nBy,the night shift,\n" + CLEAN,
    "comments": "# exported today\n" + HEADER + ROWS[0] + "# restarted, twice, today\n" + "".join(ROWS[1:]),
    "header in a comment": "# " + CLEAN,
    "units row": HEADER + "UTC,l/s,-\n" + BODY,
    "group names above": "When,Readings,\n" + CLEAN,
    "blank rows": "\n" + HEADER + "\n" + " \n,,\n".join(ROWS) + "\n,,\n\n",
    "two files joined": HEADER + "".join(ROWS[:20]) + "\ufeff" + HEADER + "".join(ROWS[20:]),
    "totals": CLEAN + "Total,123.5,\n",
    "markdown table": re.sub("(?m)^(.+)$", r"| \1 |", (HEADER + "---,---,---\n" + BODY).replace(",", " | ")),
    "markdown fence": f"```csv\n{CLEAN}```\n",
    "letter case": HEADER.replace("time", "TIME") + "".join(ROWS[:-3]) + "".join(ROWS[-3:]).upper(),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "pandas index": FRAME.to_csv(),
    **{
        f"time as {pattern}": table(time=pattern)
        for pattern in (
            "%Y-%m-%d %H:%M:%S",
            "%Y-%m-%d %H:%M:%S UTC",
            "%Y-%m-%dT%H:%M:%S.000+0000",
            "%Y/%m/%d %H:%M:%S",
            "%d.%m.%Y %H:%M:%S",
            "%d/%m/%Y %H:%M:%S",
            "%d/%m/%y %H:%M:%S",
            "%m/%d/%Y %I:%M:%S %p",
            "%d-%b-%Y %H:%M:%S",
            "%B %d, %Y %I:%M:%S %p",
            "%a, %d %b %Y %H:%M:%S GMT",
            "%a %b %d %H:%M:%S %Y",
            "%d/%b/%Y:%H:%M:%S +0000",
            "%Y%m%d%H%M%S",
            "%Y%m%dT%H%M%SZ",
            "%Y年%m月%d日 %H:%M:%S",
        )
    },
    "mixed spellings": table(time=lambda t: t.strftime("%d %b %Y %X") if t.hour < 5 else t.timestamp()),
    "an offset": table(time=lambda t: (t + timedelta(hours=5.5)).strftime("%Y-%m-%d %H:%M:%S+05:30")),
    "a zone's name": table(time=lambda t: (t + timedelta(hours=1)).strftime("%d.%m.%Y %H:%M:%S CET")),
    **{f"epoch × {k}": table(time=lambda t, k=k: int(t.timestamp()) * k) for k in (1, 10**3, 10**6, 10**9)},
    "spreadsheet days": table(time=lambda t: t.timestamp() / 86400 + 25569).replace("time", "Date"),
    "date and time apart": table(time="%d.%m.%Y@%H:%M:%S").replace("time", "Date,Time").replace("@", ","),
    "json lines": JSON_LINES,
    "json lines, gzip": gzip.compress(JSON_LINES.encode()),
    "json lines, trailing commas": JSON_LINES.replace("}", ",},"),
    "json lines of arrays": f"{json.dumps(RECORDS[:12])}\n{json.dumps(RECORDS[12:])}\n",
    "json, numbers as text": json.dumps([record | {"débit": str(record["débit"])} for record in RECORDS]),
    "json array": json.dumps(RECORDS),
    "json array, indented": json.dumps(RECORDS, indent=2).encode("utf-16"),
    "json objects, indented": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    "json in a wrapper": json.dumps({"status": "ok", "data": RECORDS}, indent=1),
    "json columns": json.dumps({"time": EXPECTED[1], **EXPECTED[0]}),
    **{
        f"pandas json {o}": FRAME.to_json(orient=o, date_format="iso")
        for o in ("columns", "split", "records")
    },
    "parquet": FRAME.to_parquet(),
    "parquet, no zone": FRAME.assign(time=FRAME.time.dt.tz_localize(None)).to_parquet(),
    "parquet, categorical, time as index": FRAME.astype({"mode": "category"}).set_index("time").to_parquet(),
    "parquet, gzip": gzip.compress(FRAME.to_parquet()),
}


@pytest.mark.parametrize("form", FORMS)
def test_same_observations(read, form):
    assert read(FORMS[form]).data == EXPECTED


@pytest.mark.parametrize("form", FORMS)
def test_same_observations_wherever_chunks_end(read, small_chunks, form):
    assert read(FORMS[form]).data == EXPECTED


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1251", "Температура воды"),
        ("cp932", "ポンプの温度"),
        ("gbk", "水泵的温度"),
        ("cp1252", "Größe °C"),
    ],
)
def test_a_code_page_is_found_and_named(read, encoding, name):
    result = read(f"{name}\n1.5\n2.5\n".encode(encoding))
    assert result.values == {name: [1.5, 2.5]}
    assert "--encoding" in result.said


def test_a_code_page_that_first_shows_far_into_the_file_is_refused_with_the_way_out(read):
    content = ("a,b\n" + "1.5,x\n" * 200_000 + "2.5,café\n").encode("cp1252")
    with pytest.raises(InputError, match=r"line 200002 is not utf_8; .* --encoding"):
        read(content)


def test_a_named_encoding_is_obeyed(read):
    assert list(read("Łódź\n1\n".encode("cp1250"), encoding="cp1250").values) == ["Łódź"]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ("1\n2.5\n\n-3e2\n", {"value": [1, 2.5, -300]}),
        ("nan\n1\nNA\ninf\n", {"value": [None, 1, None, float("inf")]}),
        ('flow\n1\n""\n3\n', {"flow": [1, None, 3]}),
        ("Report\n\nflow\n1,5\n2,25\n", {"flow": [1.5, 2.25]}),
        ("1,5\n2\n-0,25\n", {"value": [1.5, 2, -0.25]}),
        ("flow\n1,234.5\n12.5\n", {"flow": [1234.5, 12.5]}),
        ("1.5,7\n0.5,3\n", {"column 1": [1.5, 0.5], "column 2": [7, 3]}),
        ("  1.5   7\n  0.5  13\n", {"column 1": [1.5, 0.5], "column 2": [7, 13]}),
        ("0,1\n0.5,2.5\n0.1,1.5\n", {"0": [0.5, 0.1], "1": [2.5, 1.5]}),
        ('"a","b"\n"1",0.5,7\n"2",0.1,3\n"3",0.2,4\n', {"a": [0.5, 0.1, 0.2], "b": [7, 3, 4]}),
        ("a,a\n5,2\n3,7\n", {"a": [5, 3], "a (column 2)": [2, 7]}),
        ("type\ncard\ncash\ncard\n", {"type": ["card", "cash", "card"]}),
        ("card\ncash\ncard\n", {"value": ["card", "cash", "card"]}),
        ("net\n4G\n5G\n4G\n", {"net": ["4G", "5G", "4G"]}),
        ('a,b\n5,"x\ny"\n2,z\n', {"a": [5, 2], "b": ["x\ny", "z"]}),
        ('21.5\n{"value": 2}\n[{"value": 3}, 4]\n', {"value": [21.5, 2, 3, 4]}),
        ("[1, 2.5, null]", {"value": [1, 2.5, None]}),
        ("[[5, 2], [3, 7]]", {"column 1": [5, 3], "column 2": [2, 7]}),
        (
            '{"a": {"b": 1.5}, "on": true}\n{"a": {"b": NaN}, "on": false}',
            {"a.b": [1.5, None], "on": ["true", "false"]},
        ),
    ],
)
def test_plain_shapes(read, content, values):
    assert read(content).values == values
