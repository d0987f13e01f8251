import os
import pty
import re
import socket
from contextlib import suppress

import httpx

from stream.demo.example import pump_csv
from stream.demo.simulation import FLEET
from stream.http.options import HttpOptions
from tests.support.waiting import PATIENCE


def test_it_finds_what_was_planted_leaves_nothing_and_copes_with_a_taken_port(
    clubchapo, tmp_path, monkeypatch
):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        monkeypatch.setattr("stream.cli.demo.HttpOptions", lambda: HttpOptions(address))
        ran = clubchapo("demo")
    assert (ran.code, list(tmp_path.iterdir())) == (0, [])
    assert f"{address} is taken" in ran.err
    assert "vibration: autocorrelation" in ran.out
    assert "Found 8 of 8 planted changes, with 0 false alarms." in ran.out


def test_in_a_terminal_the_page_stays_open_until_it_is_stopped(shell):
    screen, terminal = pty.openpty()
    hurried = "import stream.cli.demo as d, stream.cli as c; d.SHOW_SECONDS = 0; c.main()"
    process = shell.start(f"exec python -c '{hurried}' demo --listen 127.0.0.1:0", stdout=terminal)
    os.close(terminal)
    with open(screen) as lines, suppress(OSError):  # noqa: PTH123
        url = next(found[1] for line in lines if (found := re.search(r"stays open at (\S+\d)", line)))
        assert httpx.get(f"{url}/v1/series", trust_env=False).json()["tracked"] == len(FLEET)
        process.terminate()
        assert process.wait(PATIENCE) == 0
    assert process.returncode == 0


def test_the_example_replaces_an_earlier_one_but_never_a_users_file(clubchapo, tmp_path):
    path = tmp_path / "pump.csv"
    path.write_text(pump_csv(1e9))
    assert clubchapo("demo", "--example", path).code == 0
    assert "2001-" not in path.read_text()
    own = path.read_text().replace(",0\n", ",1\n", 1)
    path.write_text(own)
    ran = clubchapo("demo", "--example", path)
    assert (ran.code, path.read_text()) == (2, own)
    assert "holds something else" in ran.err
    assert "No such file" in clubchapo("demo", "--example", "gone/pump.csv").err
