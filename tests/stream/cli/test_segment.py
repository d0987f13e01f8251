import re

import pytest
from matplotlib import image

import clubchapo as library


@pytest.mark.parametrize(
    "settings", [{}, {"regimes": 2, "min_segment": 300, "method": "paper"}, {"sensitivity": 5}]
)
def test_json_is_the_librarys_result(clubchapo, step_file, step, settings):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    (printed,) = clubchapo("segment", step_file, "--json", *flags).lines
    expected = library.segment({"flow": step}, **settings).to_dict()
    assert printed["change_points"] == expected["change_points"] != []
    for got, wanted in zip(printed["segments"], expected["segments"], strict=True):
        assert got.items() >= wanted.items()
        assert got["start_time"] == library.format_time(1773051273 + got["start"])


def test_min_segment_may_be_a_duration(clubchapo, step_file):
    (printed,) = clubchapo("segment", step_file, "--json", "--min-segment", "2m").lines
    assert printed["min_segment"] == 120


def test_the_table_says_when_and_what_changed(clubchapo, step_file):
    ran = clubchapo("segment", step_file, "--regimes", "2")
    assert "step.csv: 1 change, 2 regimes in 2,000 observations" in ran.out
    assert re.search(r"2,000 +2026-03-09 10:31:\d\d +abnormal .* flow: level rose from \S+ to [78]", ran.out)
    assert "using numbers 'flow'; time 'time'" in ran.err


def test_each_series_of_a_long_file_has_its_own_result_and_settings(clubchapo, long_file, tmp_path):
    (tmp_path / "site.toml").write_text(
        "min_segment = 100\nwindow = 900\n[overrides.'f*']\nmin_segment = 150"
    )
    pump, fan = clubchapo("segment", long_file, "--json", "--config", "site.toml").lines
    assert (pump["channels"], pump["min_segment"], len(pump["change_points"])) == (["flow"], 100, 1)
    assert (fan["min_segment"], fan["missing"]) == (150, {"flow": 40, "mode": 0})


def test_names_are_printed_as_plain_text(clubchapo, long_file):
    ran = clubchapo("segment", long_file)
    assert r"[red]pump[/]\x1b]0;x: 1 change" in ran.out
    assert "\x1b" not in ran.out + ran.err


def test_a_short_file_has_one_segment_and_a_note(clubchapo, tmp_path):
    (tmp_path / "short.txt").write_text("5\n2\n7\n1\n3\n")
    ran = clubchapo("segment", "short.txt", "--min-segment", "10", "--json")
    assert (ran.code, ran.lines[0]["change_points"]) == (0, [])
    assert "too short" in ran.err


def test_a_plot_is_written_of_one_series(clubchapo, long_file, tmp_path):
    refused = clubchapo("segment", long_file, "--plot", "out.png")
    assert (refused.code, "--series" in refused.err) == (2, True)
    assert clubchapo("segment", long_file, "--plot", "out.png", "--series", "fan").code == 0
    assert image.imread(tmp_path / "out.png").std() > 0.1


def test_progress_shows_in_a_terminal_only(clubchapo, step_file, monkeypatch):
    monkeypatch.setattr("stream.cli.terminal.PROGRESS_DELAY_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")
    assert "%" not in clubchapo("segment", step_file).err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert re.search(r"Reading.*100%.*Segmenting.*100%", clubchapo("segment", step_file).err, re.DOTALL)


def test_a_column_of_fractions_can_be_named_as_categories(clubchapo, tmp_path, step):
    (tmp_path / "v.csv").write_text(
        "version\n" + "".join("1.10\n" if value > 4 else "1.1\n" for value in step)
    )
    (result,) = clubchapo("segment", "v.csv", "--categories", "version", "--json").lines
    assert result["segments"][1]["cause"][0]["kind"] == "mix"
