import socket
import subprocess
import sys
from importlib.metadata import version

import pytest

from stream.config.catalog.commands import COMMANDS
from tests.support.waiting import PATIENCE

BROKERS = "--brokers", "127.0.0.1:1"  # each use is refused before any connection is made
PROMETHEUS = "--prometheus", "http://127.0.0.1:1"


def test_version(clubchapo):
    ran = clubchapo("--version")
    assert (ran.code, ran.out) == (0, f"clubchapo {version('clubchapo')}\n")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(clubchapo, command):
    ran = clubchapo(command, "--help")
    assert ran.code == 0
    assert "CLUBCHAPO_" in ran.out


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "stream", "serve", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "numpy", "matplotlib", "kafka"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("segment", "gone.csv"), "gone.csv: No such file"),
        (("segment", "."), "a folder"),
        (("segment", "step.csv", "--regimes", "0"), "regimes must be a whole number from 1"),
        (("segment", "step.csv", "--regimes", "many"), "--regimes must be a whole number or auto"),
        (("segment", "step.csv", "--method", "paper"), "needs regimes"),
        (("segment", "step.csv", "--sensitivity", "9"), "from 1 to 5"),
        (("segment", "step.csv", "--plot", "gone/out.png"), "no folder"),
        (("segment", "step.csv", "--plot", "step.csv"), "must end in .png"),
        (("segment", "step.csv", "--config", "gone.toml"), "gone.toml: No such file"),
        (("segment", "step.csv", "--encoding", "rot13"), "encoding must be"),
        (("segment", "step.csv", "--timezone", "../Mars"), "timezone must be"),
        (("watch", "step.csv", "--min-segment", "1"), "min_segment must be"),
        (("watch", "step.csv", "--window", "300"), "at least twice min_segment"),
        (("watch", "step.csv", "--columns", "flw"), "no column 'flw'"),
        (("watch", "step.csv", "--nonsense"), "No such option"),
        (("send", "step.csv"), "send needs --brokers and --topic"),
        (("send", "step.csv", *BROKERS, "--topic", "in", "--columns", "flw"), "no column 'flw'"),
        (("send", "step.csv", *BROKERS, "--topic", "in", "--batch", "0"), "batch must be"),
        (("send", "step.csv", "--to", "127.0.0.1:1"), "--to must be a URL"),
        (("send", "step.csv", "--to", "http://127.0.0.1:1", *BROKERS), "does not go with --brokers"),
        (("send", "step.csv", *BROKERS, "--topic", "in", "--message-format", "avro"), "json, telegraf"),
        (("segment",), "give a FILE"),
        (("segment", "step.csv", "--sheet", "a"), "not a workbook"),
        (("segment", "step.csv", *PROMETHEUS), "one or the other"),
        (("watch", *PROMETHEUS), "needs --query"),
        (("watch", *PROMETHEUS, "--query", "up", "--step", "0s"), "--step must be"),
        (("watch", *PROMETHEUS, "--query", "up", "--since", "1 month"), "such as 5m"),
        (("backtest", *PROMETHEUS, "--query", "up", "--labels", "x"), "--labels is for files"),
        (("serve", *BROKERS), "needs --input-topic and --output-topic"),
        (("serve", "--input-topic", "in"), "needs --brokers"),
        (("serve", *BROKERS, "--webhook", "http://127.0.0.1:1"), "clubchapo alert"),
        (("serve", *BROKERS, "--state", "x.db"), "--state is for serve with no broker"),
        (("serve", "--listen", "9464"), "HOST:PORT"),
        (("alert", *BROKERS, "--topic", "out"), "needs --webhook"),
    ],
)
def test_a_users_mistake_exits_with_2_and_names_its_cause(clubchapo, step_file, arguments, message):
    ran = clubchapo(*arguments)
    assert (ran.code, ran.out) == (2, "")
    assert message in ran.err


def test_a_failure_while_running_exits_with_1(shell, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        command = f"clubchapo serve --state {tmp_path}/s.db --listen 127.0.0.1:{taken.getsockname()[1]}"
        process = shell.start(command, stderr=subprocess.PIPE, text=True)
        last = process.communicate(timeout=PATIENCE)[1].splitlines()[-1]
    assert process.returncode == 1
    assert last.startswith("error: cannot listen on")


@pytest.mark.parametrize("command", ["watch {}", "segment {}", "demo --feed"])
def test_a_closed_pipe_ends_the_command_quietly(shell, step_file, command):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = shell.start(f"exec clubchapo {command.format(step_file)}", text=True, **pipes)
    process.stdout.close()
    assert "Error" not in process.stderr.read()
    assert process.wait(PATIENCE) == 0


def test_a_compile_is_announced_apart_from_the_results(clubchapo, step_file, monkeypatch):
    monkeypatch.setattr("clubchapo.compile_kernels", lambda method, on_compile, **_: on_compile())
    ran = clubchapo("segment", step_file, "--json")
    assert "compiling" in ran.err
    assert len(ran.lines) == 1
