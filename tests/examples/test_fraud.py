"""docs/fraud.md, run as it is written but for its ports and topic names."""

import re
import subprocess
import time
from contextlib import suppress

import httpx
import pytest

from stream.alerts.signing import call_headers
from tests.support.broker.local import free_ports
from tests.support.shell import ROOT, Shell
from tests.support.waiting import PATIENCE, wait_until

GUIDE = (ROOT / "docs" / "fraud.md").read_text()
LINE = re.compile(r"(\w+ '.*') from payment (\d+)")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


BACKTEST, *LIVE = blocks("sh")


def test_the_backtest_catches_both_thieves_and_troubles_no_owner():
    with Shell() as shell:
        printed = shell.start(BACKTEST, stdout=subprocess.PIPE, text=True).communicate(timeout=PATIENCE)[0]
    assert "Caught 2 of 2 incidents, with 0 needless calls." in printed


@pytest.mark.kafka
def test_the_commands_print_what_the_guide_says(broker, topic, tmp_path):
    page, hook = map(str, free_ports(2))
    places = {"127.0.0.1:9092": broker.bootstrap, "9464": page, "8099": hook, "card-": f"{topic}-"}
    commands = [re.sub("|".join(places), lambda found: places[found[0]], block) for block in LIVE]
    printed = tmp_path / "printed"
    with Shell() as shell, printed.open("w") as output:
        *_, send = [
            shell.start(command, stdout=output if "receiver" in command else None) for command in commands
        ]
        assert send.wait(PATIENCE) == 0
        wait_until(lambda: printed.read_text().count("release") == 2, "both releases")
    expected = [
        (words, pytest.approx(int(index), abs=15)) for words, index in LINE.findall(blocks("text")[0])
    ]
    found = sorted(LINE.findall(printed.read_text()), key=lambda line: line[0].split()[1])
    assert [(words, int(index)) for words, index in found] == expected


def test_the_receiver_refuses_forgeries_and_recordings_and_acts_once(tmp_path):
    (port,) = free_ports(1)
    body = b'{"id": "1", "status": "abnormal", "series": "a", "index": 7}'

    def post(key=b"example-only", age=0, sent=body):
        headers = call_headers("1", body, key, time.time() - age)
        with suppress(httpx.ConnectError):
            return httpx.post(
                f"http://127.0.0.1:{port}", content=sent, headers=headers, timeout=PATIENCE
            ).status_code
        return None

    with Shell() as shell, (tmp_path / "printed").open("w") as output:
        shell.start(LIVE[1].replace("8099", str(port)), stdout=output)
        assert wait_until(lambda: post(key=None), "the receiver") == 401
        assert [post(key=b"guess"), post(age=3600), post(sent=body.replace(b"7", b"8"))] == [401] * 3
        assert [post(), post()] == [204, 204]
    assert (tmp_path / "printed").read_text() == "review 'a' from payment 7\n"


def test_the_guide_shows_the_check_that_the_receiver_makes():
    (check,) = blocks("python")
    assert check in (ROOT / "examples" / "fraud" / "receiver.py").read_text()
