"""The README's commands, run as they are written but for their ports."""

import re
import subprocess

from tests.support.broker.local import free_ports
from tests.support.shell import ROOT, Shell
from tests.support.waiting import PATIENCE, wait_until

README = (ROOT / "README.md").read_text()
NEEDS_A_SERVER = re.compile("--brokers|--prometheus")  # tests of their own run these


def test_the_commands_lead_from_a_file_to_a_backtest_to_a_call(tmp_path):
    page, hook = map(str, free_ports(2))
    script = "".join(re.findall(r"```sh\n(.*?)```", README, re.DOTALL)).replace("\\\n", " ")
    script = re.sub("9464|8099", lambda port: page if port[0] == "9464" else hook, script)
    lines = [line.partition("  #")[0].strip() for line in script.splitlines()]
    commands = [c for c in lines if c.startswith(("clubchapo ", "python ")) and not NEEDS_A_SERVER.search(c)]
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    printed = tmp_path / "printed"
    with Shell() as shell, printed.open("a") as output:
        for command in commands:
            process = shell.start(
                f'cd "$FOLDER" && exec {command.removesuffix("&")}',
                {"FOLDER": str(tmp_path), "CLUBCHAPO_LISTEN": f"127.0.0.1:{page}"},
                stdout=output,
                stdin=subprocess.DEVNULL,
            )
            assert command.endswith("&") or process.wait(PATIENCE) == 0, command
        wait_until(lambda: printed.read_text().count("CALL pump is abnormal") == 2, "both calls")
    assert "Caught 2 of 2 incidents, with 0 needless calls." in printed.read_text()
    assert (tmp_path / "pump.png").stat().st_size
