"""An earlier release, from the repository's history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pytest

from tests.support.tools import required

ROOT = Path(__file__).parents[2]
COMPILE = "import clubchapo; clubchapo.compile_kernels(); print(clubchapo.__file__)"


def release(commit):
    """A folder to run `python -m stream` in. It is kept in the user's cache, with its compiled kernels."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "clubchapo"
    folder = home / f"release-{commit}"
    if not folder.is_dir():
        command = [required("git"), "archive", commit, "clubchapo", "stream"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True)
        if archive.returncode:
            pytest.skip(f"release {commit} is not in this copy's history: {archive.stderr.decode().strip()}")
        home.mkdir(parents=True, exist_ok=True)
        with (
            tempfile.TemporaryDirectory(dir=home) as work,
            tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar,
        ):
            tar.extractall(Path(work, "made"), filter="data")
            Path(work, "made").rename(folder)
    imported = subprocess.check_output([sys.executable, "-c", COMPILE], cwd=folder, text=True)
    assert Path(imported.strip()).resolve().is_relative_to(folder.resolve())
    return folder
