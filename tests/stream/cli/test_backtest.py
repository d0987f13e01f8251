import json
import tomllib

import numpy as np
import pytest

from clubchapo import format_time
from stream.alerts.events import read_event
from stream.alerts.policy import decide
from stream.alerts.state import EMPTY
from stream.backtest.replay import replay
from tests.support.processing import heat_is_critical

START, ROWS, QUICK = 1_773_014_400, 1441, ("--min-segment", "40")  # a day, a minute apart


def levels(*faults, seed=0):
    values = np.random.default_rng(seed).normal(size=ROWS)
    for start, stop in faults:
        values[start:stop] += 15
    return values.round(3).tolist()


def write(path, **columns):
    lines = [",".join(columns), *(",".join(map(str, row)) for row in zip(*columns.values(), strict=True))]
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture
def day(tmp_path):
    """The first fault is labelled, and the last is not. The second label marks nothing in the flow."""
    marks = ["leak" if 600 <= row < 750 or 950 <= row < 1000 else "ok" for row in range(ROWS)]
    times = range(START, START + 60 * ROWS, 60)
    return write(tmp_path / "day.csv", time=times, flow=levels((600, 750), (1300, ROWS)), Truth=marks)


def test_calls_are_listed_counted_against_labels_and_plotted(clubchapo, day, tmp_path):
    ran = clubchapo("backtest", day, "--labels", "truth", "--json", "--plot", "day.svg", *QUICK)
    (result,) = ran.lines
    first, last = result["calls"]
    assert (first["index"], first["length"], last["index"]) == pytest.approx((600, 150, 1300), abs=3)
    assert first["detected_time"] == format_time(START + 60 * first["detected_index"])
    assert first["delay_seconds"] == 60 * (first["detected_index"] - first["index"]) > 0
    assert [(c["outcome"], c["needless"]) for c in (first, last)] == [("recovered", False), ("open", True)]
    assert {cause["channel"] for call in (first, last) for cause in call["cause"]} == {"flow"}
    assert [(each["index"], each["caught"]) for each in result["incidents"]] == [(600, True), (950, False)]
    assert [level["sensitivity"] for level in result["sensitivities"]] == [1, 2, 3, 4, 5]
    assert result["sensitivities"][2].items() >= {"calls_a_week": 14, "caught": 1, "needless": 1}.items()
    picture = (tmp_path / "day.svg").read_text()
    assert all(words in picture for words in ("day.csv: 2 alerts in 24 h", "flow", "labelled incident"))


def test_it_ends_with_settings_that_give_the_service_the_same_calls(clubchapo, day, tmp_path):
    (tmp_path / "old.toml").write_text('[overrides."other-\\"*"]\nmin_change = { "a b" = "5%" }\n')
    options = "--labels", "Truth", "--sensitivity", "2", "--config", "old.toml", *QUICK
    out = clubchapo("backtest", day, *options).out
    assert "Caught 1 of 2 incidents, with 1 needless alert." in out
    assert "Missed 2026-03-09 15:50:00, for 50 min" in out
    assert "flow: level rose from" in out
    toml = out[out.index("# These settings") :]
    overrides = {'other-"*': {"min_change": {"a b": "5%"}}}
    assert tomllib.loads(toml) == {
        "sensitivity": 2,
        "min_segment": 40,
        "columns": ["flow"],
        "overrides": overrides,
    }
    (tmp_path / "new.toml").write_text(toml)
    memory, called = EMPTY, []
    for line in clubchapo("watch", day, "--config", "new.toml").out.splitlines():
        memory, alerts = decide(memory, read_event(line.encode()))
        called += [alert.detected_time for alert in alerts if alert.id == alert.incident]
    assert [line[:19] for line in out.splitlines() if line.startswith("2026")] == [
        time[:19].replace("T", " ") for time in called
    ]


def test_the_settings_at_the_end_have_the_sensitivity_that_is_advised(clubchapo, day, tmp_path, monkeypatch):
    def replay_deaf_below_four(recording, settings, *more):
        found = replay(recording, settings, *more)
        return found if settings.sensitivity >= 4 else found._replace(alerts=[])

    monkeypatch.setattr("stream.backtest.trial.replay", replay_deaf_below_four)
    (tmp_path / "old.toml").write_text('[overrides."*"]\nsensitivity = 2\n')
    options = "--labels", "Truth", "--config", "old.toml", *QUICK
    out = clubchapo("backtest", day, *options).out
    (result,) = clubchapo("backtest", day, *options, "--json").lines
    advised = result["advised_sensitivity"]
    assert f"--sensitivity {advised} does better" in out
    for toml in (out[out.index("# These settings") :], result["toml"]):
        settings = tomllib.loads(toml)
        assert settings["sensitivity"] == settings["overrides"]["*"]["sensitivity"] == advised >= 4


def test_later_rows_never_change_an_earlier_call(clubchapo, tmp_path):
    def calls(rows):
        path = write(tmp_path / "cut.csv", flow=levels((600, 750))[:rows])
        (result,) = clubchapo("backtest", path, "--json", *QUICK).lines
        return [(call["index"], call["detected_index"], call["cause"]) for call in result["calls"]]

    (call,) = calls(900)
    assert (calls(call[1] + 1), calls(call[1])) == ([call], [])


def test_several_series_with_controls_and_no_times(clubchapo, tmp_path):
    name = "[red]$a_$\x07"
    rows = [{"series": "young", "value": 1}]
    rows += [{"series": name, "value": value} for value in levels()[:300]]
    rows += [{"series": name, "control": "reset"}]
    rows += [{"series": name, "value": value, "mode": "eco"} for value in levels((600, ROWS))[:800]]
    rows += [{"series": name, "control": "mark_normal"}, {"series": "absent", "control": "mark_normal"}]
    (tmp_path / "all.jsonl").write_text("\n".join(map(json.dumps, rows)))
    ran = clubchapo("backtest", "all.jsonl", "--plot", "all.png", *QUICK)
    (line,) = (line for line in ran.out.splitlines() if line.startswith("observation "))
    assert 900 <= int(line.split()[1]) < 1000
    assert "[red]$a_$\\x07" in line
    assert "(marked as the normal regime)" in ran.out
    assert "Per 10,000 obs." in ran.out
    assert "1 series ('young') could not be watched" in ran.err
    assert (tmp_path / "all.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--labels", "true"), "--labels: there is no column 'true'"),
        (("--labels", "time"), "every row is marked as an incident"),
        (("--regimes", "3"), "only --regimes 2"),
        (("--min-severity", "grave"), "warning or critical"),
        (("--plot", "day.txt"), "must end in .png"),
        (("--max-channels", "1"), "the service would refuse series 'default'"),
    ],
)
def test_mistakes_are_named(clubchapo, day, options, words):
    ran = clubchapo("backtest", day, *options)
    assert (ran.code, ran.out) == (2, "")
    assert words in ran.err


def test_calls_that_are_alike_are_grouped_and_the_modes_are_listed(clubchapo, tmp_path):
    starts = 500 + np.cumsum([200, 500, 150, 400, 700, 250, 450, 180, 600, 300])
    flow = np.random.default_rng(0).normal(size=6000)
    for start in starts:
        flow[start : start + 8] += 25
    flow[5000:5100] -= 30
    path = write(tmp_path / "bursts.csv", time=range(START, START + 60 * 6000, 60), flow=flow.round(3))
    (result,) = clubchapo("backtest", path, "--json").lines
    assert [call["group"] for call in result["calls"]] == [1] * 9 + [None]
    (mode,) = result["modes"]
    assert (mode["reason"], mode["count"], mode["seconds"]) == ("mode", 10, pytest.approx(480, abs=90))
    words = " ".join(clubchapo("backtest", path).out.split())
    assert "Alerts that are alike" in words
    assert "Modes learned" in words


def test_severities_are_listed_and_min_severity_leaves_the_warnings_out(clubchapo, tmp_path, monkeypatch):
    heat_is_critical(monkeypatch)
    path = write(tmp_path / "two.csv", flow=levels((600, 750)), heat=levels((1100, 1200), seed=1))
    (both,) = clubchapo("backtest", path, "--json", *QUICK).lines
    assert [call["severity"] for call in both["calls"]] == ["warning", "critical"]
    assert both["sensitivities"][2].items() >= {"calls": 2, "critical": 1}.items()
    table = [
        line.split()[2]
        for line in clubchapo("backtest", path, *QUICK).out.splitlines()
        if "obs.  " in line[20:] and line.startswith("obs")
    ]
    assert table == ["warning", "critical"]
    monkeypatch.setenv("CLUBCHAPO_MIN_SEVERITY", "critical")
    (strict,) = clubchapo("backtest", path, "--json", *QUICK).lines
    assert strict["calls"] == both["calls"][1:]
    assert tomllib.loads(strict["toml"])["min_severity"] == "critical"


def test_an_answer_is_said_not_to_be_taken_only_if_the_chosen_settings_did_not_take_it(
    clubchapo, tmp_path, caplog
):
    rows = [{"value": value} for value in levels((600, ROWS))[:800]]
    rows += [{"control": "answer", "incident": number, "expected": True} for number in (1, 99)]
    (tmp_path / "all.jsonl").write_text("\n".join(map(json.dumps, rows)))
    assert "accepted as normal" in " ".join(
        clubchapo("backtest", "all.jsonl", "--plot", "a.png", *QUICK).out.split()
    )
    (complaint,) = (line for line in caplog.messages if "was not taken" in line)
    assert "no incident 99" in complaint


def test_nights_are_folded_out_of_the_plot(clubchapo, tmp_path):
    times = [START + 86_400 * (row // 300) + 10 * (row % 300) for row in range(ROWS)]
    clubchapo("backtest", write(tmp_path / "days.csv", time=times, flow=levels()), "--plot", "days.svg")
    assert "pauses folded away" in (tmp_path / "days.svg").read_text()
