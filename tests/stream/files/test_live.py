"""Growing files and pipes."""

import os
from itertools import islice

import pytest

from clubchapo import InputError
from stream.files.options import FileOptions
from stream.files.reader import Reader
from stream.files.source import Source

MOST_PAUSES = 5000


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr("stream.files.text.HEAD_TIMEOUT_SECONDS", 0)
    monkeypatch.setattr("stream.files.source.POLL_SECONDS", 0.01)


def batches_of(path):
    return Reader(Source(str(path), follow=True), FileOptions(), print).batches()


def next_values(batches):
    return next(filter(len, islice(batches, MOST_PAUSES))).values["flow"].tolist()


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def test_a_half_written_line_waits_for_its_end(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("mode,flow\non,1.5\non,2")
    batches = batches_of(path)
    assert next_values(batches) == [1.5]
    assert len(next(batches)) == 0
    append(path, "5.5\n")
    assert next_values(batches) == [25.5]


def test_a_rotated_file_is_read_to_its_end_and_then_the_new_one(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("mode,flow\non,1.5\n")
    batches = batches_of(path)
    assert next_values(batches) == [1.5]
    append(path, "on,2.5\n")
    path.rename(tmp_path / "log.1")
    path.write_text("mode,flow\non,3.5\n")
    assert next_values(batches) + next_values(batches) == [2.5, 3.5]


def test_a_file_that_is_cut_short_is_read_from_its_start(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("mode,flow\non,1.5\non,2.5\n")
    batches = batches_of(path)
    assert next_values(batches) == [1.5, 2.5]
    path.write_text("mode,flow\non,3.5\n")
    assert next_values(batches) == [3.5]


def test_a_file_that_is_newest_first_cannot_be_followed(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time,flow\n" + "".join(f"2026-03-2{day},1.5\n" for day in range(9, 0, -1)))
    with pytest.raises(InputError, match="--order keep"):
        next_values(batches_of(path))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (b"mode,flow\non,1.5\n", b"on,2.5\n"),
        (b'{"flow":1.5}\n', b'{"flow":2.5}\n'),
        (b'{"flow":1.5,"tags":["a"]}\n', b'[{"flow":2.5}]\n'),
    ],
)
def test_a_pipe_gives_each_line_as_it_comes(first, second):
    out, into = os.pipe()
    batches = batches_of(f"/dev/fd/{out}")
    os.write(into, first)
    assert next_values(batches) == [1.5]
    os.write(into, second)
    assert next_values(batches) == [2.5]
    os.close(into)
    assert not any(map(len, batches))
    os.close(out)
