"""Follows a page of the docs as a newcomer would: from an installed wheel, in a folder of their own."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from tests.support.broker.local import free_ports
from tests.support.shell import ROOT, Shell
from tests.support.waiting import PATIENCE, wait_until

PORTS = ("9464", "9465", "8099", "9090", "1883")
QUESTIONS = ("promtool query",)  # commands that a reader repeats until the answer comes


def install(folder):
    """Builds the wheel and installs it. Its dependencies are borrowed, and so are the compiled kernels."""
    source, place = folder / "source", folder / "venv"
    source.mkdir()
    for name in ("clubchapo", "stream"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("*.pyc*"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    venv.create(place, symlinks=True)
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", folder, source], check=True)
    (wheel,) = folder.glob("*.whl")
    pip += ["--python", place / "bin" / "python"]
    subprocess.run([*pip, "install", "--no-deps", "--ignore-installed", wheel], check=True)
    (packages,) = place.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    for kernel in source.rglob("*.kernel"):
        (target := packages / kernel.relative_to(source)).parent.mkdir(exist_ok=True)
        kernel.rename(target)
    shutil.rmtree(source)
    for name in ("examples", "deploy"):
        shutil.copytree(ROOT / name, folder / "clone" / name)
    return {
        "PATH": f"{place / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "CLONE": str(folder / "clone"),
        "PYTHONPATH": "",
    }


class Reader(Shell):
    """`places` replace words of the page, and its ports are replaced by free ones."""

    def __init__(self, installed, folder, places=None):
        super().__init__()
        self.places = (places or {}) | dict(zip(PORTS, map(str, free_ports(len(PORTS))), strict=True))
        self._environment, self._printed = installed | {"FOLDER": str(folder)}, Path(folder, ".printed")
        self.running = {}  # by the first word of each command's last line
        self._output = self.enter_context(self._printed.open("a"))

    def printed(self):
        return self._printed.read_text()

    def run(self, command):
        """A command that ends in & is left running."""
        command = re.sub(
            "|".join(map(re.escape, self.places)), lambda found: self.places[found[0]], command.strip()
        )
        script = f'set -e; cd "$FOLDER"\n{command.removesuffix("&")}'
        process = self.start(script, self._environment, stdout=self._output, stdin=subprocess.DEVNULL)
        self.running[command.splitlines()[-1].split()[0]] = process
        assert command.endswith("&") or process.wait(PATIENCE) == 0, command

    def follow(self, page):
        """Runs each `sh` block, and waits until the lines of each `text` block are printed. … is any text."""
        command = ""
        for language, block in re.findall(r"```(sh|text)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
            if language == "sh":
                start, command = len(self.printed()), block
                self.run(command)
                continue
            for line in block.splitlines():
                self._expect(line, start, command)

    def _expect(self, line, start, command):
        def is_printed():
            if re.search(".*".join(map(re.escape, line.split("…"))), self.printed()[start:]):
                return True
            if command.startswith(QUESTIONS):
                self.run(command)
            return False

        wait_until(is_printed, repr(line))
