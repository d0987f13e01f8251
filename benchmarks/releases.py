"""Copies of the source, of this tree or of a release, that have no compiled kernels yet."""

from __future__ import annotations

import io
import shutil
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks.jobs import ROOT

LAST_VERSION, LAST_RELEASE = "0.3.0", "edb4c54"
PACKAGES = ("clubchapo", "stream")

Environment = dict[str, str]


@contextmanager
def fresh_copy(release: str | None = None) -> Iterator[Environment | None]:
    """The variables under which a process runs the copy, or None if git does not have that release."""
    with tempfile.TemporaryDirectory() as folder:
        if release is None:
            for package in PACKAGES:
                shutil.copytree(
                    ROOT / package, f"{folder}/{package}", ignore=shutil.ignore_patterns("__pycache__")
                )
        elif not _extract(release, folder):
            yield None
            return
        kernels = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"), folder)
        yield {"PYTHONPATH": folder, "PYTHONSAFEPATH": "1", **kernels}


def _extract(release: str, folder: str) -> bool:
    try:
        command = ["git", "archive", release, *PACKAGES]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return True
