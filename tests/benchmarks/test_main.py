from contextlib import closing
from functools import partial

import numpy as np
import pytest

from benchmarks import datasets
from benchmarks.__main__ import main
from benchmarks.jobs import JobError, Pool
from benchmarks.options import Options
from benchmarks.report import Table, median_of


def test_a_run_scores_the_data_it_finds_and_says_what_it_skipped(tmp_path, capsys):
    folder = tmp_path / "SKAB" / "data" / "valve1"
    folder.mkdir(parents=True)
    faulty = np.repeat([0, 1], [700, 300])
    flow = np.random.default_rng(0).normal(size=1000) + 9 * faulty
    rows = [f"2020-03-09;{value};{label};0" for value, label in zip(flow, faulty, strict=True)]
    (folder / "0.csv").write_text("\n".join(["datetime;flow;anomaly;changepoint", *rows]))
    assert main(["skab", "tssb", "--no-peers", "--data", str(tmp_path)]) == 0
    report = capsys.readouterr().out
    assert "Skipped tssb: TSSB not found in" in report
    assert "| Always abnormal | 0.667 | 100.0% | 0.0% |" in report
    assert float(report.split("| Revised | ")[1][:5]) > 0.95


def test_tssb_is_read_by_its_index(tmp_path):
    (tmp_path / "desc.txt").write_text("Step,10,2\nFlat,10\n")
    (tmp_path / "Step.txt").write_text("0\n0\n1\n")
    (tmp_path / "Flat.txt").write_text("5\n5\n")
    found = datasets.tssb(Options(data=tmp_path))
    assert [(values.tolist(), changes) for values, changes in found] == [([0, 0, 1], [2]), ([5, 5], [])]


def test_several_runs_give_each_cells_median():
    runs = [["a", "1,200 ms", "900 KiB"], ["a", "95.0 ms", "1.10 MiB"], ["a", "130 ms", "2.00 MiB"]]
    assert median_of([Table("Title", ["x"] * 3, [row]) for row in runs]).rows == [["a", "130 ms", "1.10 MiB"]]


def test_a_failed_measurement_reports_its_error():
    with closing(Pool(1)) as pool, pytest.raises(JobError, match="invalid literal"):
        pool.start(partial(int, "x")).result()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fast"], "no suite is named 'fast'"),
        (["--data", __file__], "not a folder"),
        (["--without", "RCF,clasp"], "no peer is named 'clasp'"),
        (["--scale", "0"], "above 0"),
    ],
)
def test_bad_usage_is_named(arguments, words, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert words in capsys.readouterr().err
