"""The disk cache, as processes that start one after another see it."""

import gc
import importlib
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import numpy as np
import pytest
from numba import types
from numba.core.caching import NullCache

from clubchapo.kernels.jit import kernel, summing_kernel
from clubchapo.kernels.primitives import byte_dot

CALLER = """
from clubchapo.kernels.jit import kernel
from {name} import tuning
from {name}.callee import double

@kernel
def answer(x):
    return double(x) + tuning.OFFSET
"""
CALLEE = """
from clubchapo.kernels.jit import inner_kernel
from {name}.tuning import FACTOR

@inner_kernel
def double(x):
    return FACTOR * x
"""


class Install:
    """A small package of kernels, with a home and a temporary folder of its own."""

    name = "installed_kernels"

    def __init__(self, root):
        self.package, self.home, self.temporary = root / self.name, root / "home", root / "tmp"
        for folder in (self.package, self.home, self.temporary):
            folder.mkdir()
        self.write(__init__="", caller=CALLER, callee=CALLEE, tuning="FACTOR = 2\nOFFSET = 0\n")

    def write(self, **modules):
        for module, source in modules.items():
            (self.package / f"{module}.py").write_text(source.format(name=self.name))

    def start(self):
        """Imports the package afresh. Returns its answer for 21, and whether that took compiling."""
        importlib.invalidate_caches()
        answer = importlib.import_module(f"{self.name}.caller").answer
        result = answer(21), "compiled" if answer.stats.cache_misses else "loaded"
        for module in [module for module in sys.modules if module.startswith(self.name)]:
            del sys.modules[module]
        return result

    def block(self, *folders):
        """A file in a folder's place stops root from writing there too, which permissions would not."""
        for folder in folders:
            folder.touch()


@pytest.fixture
def install(tmp_path, monkeypatch):
    install = Install(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(tempfile, "tempdir", str(install.temporary))
    monkeypatch.setenv("HOME", str(install.home))
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(variable, raising=False)
    return install


def kernels_in(folder):
    return sorted(folder.rglob("*.kernel"))


@pytest.mark.parametrize("blocked", range(3))
def test_kernels_are_kept_in_the_first_folder_that_can_be_written(install, blocked):
    install.block(*[install.package / "__pycache__", install.home / ".cache"][:blocked])
    assert [install.start(), install.start()] == [(42, "compiled"), (42, "loaded")]
    used = [bool(kernels_in(folder)) for folder in (install.package, install.home, install.temporary)]
    assert used == [place == blocked for place in range(3)]


def test_a_named_folder_comes_first(install, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "named"))
    assert [install.start(), install.start()] == [(42, "compiled"), (42, "loaded")]
    assert kernels_in(tmp_path) == kernels_in(tmp_path / "named")


def test_kernels_compiled_into_an_image_are_used_when_nothing_can_be_written(install, monkeypatch):
    def refuse(*_, **__):
        raise OSError("Read-only file system")

    install.start()
    monkeypatch.setattr(Path, "write_bytes", refuse)
    monkeypatch.setattr(Path, "mkdir", refuse)
    assert install.start() == (42, "loaded")
    install.write(tuning="FACTOR = 3\nOFFSET = 0\n")
    assert [install.start(), install.start()] == [(63, "compiled"), (63, "compiled")]


def test_a_temporary_folder_that_others_can_write_is_not_used(install):
    install.block(install.package / "__pycache__", install.home / ".cache")
    install.start()
    (install.temporary / f"clubchapo-{os.geteuid()}").chmod(0o777)
    assert install.start() == (42, "compiled")


@pytest.mark.parametrize(
    ("upgrade", "answer"),
    [
        ({"callee": CALLEE.replace("*", "+")}, 23),
        ({"tuning": "FACTOR = 3\nOFFSET = 0\n"}, 63),
        ({"tuning": "FACTOR = 2\nOFFSET = 1\n"}, 43),
    ],
)
def test_an_upgrade_that_changes_only_another_file_compiles_again(install, upgrade, answer):
    install.start()
    before = kernels_in(install.package)
    install.write(**upgrade)
    assert [install.start(), install.start()] == [(answer, "compiled"), (answer, "loaded")]
    assert kernels_in(install.package) == before


def test_a_damaged_file_is_replaced(install):
    install.start()
    for path in kernels_in(install.package):
        path.write_bytes(path.read_bytes()[:-100])
    assert [install.start(), install.start()] == [(42, "compiled"), (42, "loaded")]


@pytest.mark.parametrize("decorator", [kernel, summing_kernel])
def test_kernels_release_the_gil(decorator):
    holds_gil = types.ExternalFunction("PyGILState_Check", types.intc())

    def ask():
        return holds_gil()

    assert numba.njit(ask)() == 1
    uncached = decorator(ask)
    uncached._cache = NullCache()
    assert uncached() == 0


@pytest.mark.parametrize(
    "numbers", [(1, 2.5, -3), (math.nan, 1.0, 2.0), (1.5, math.nan, 2.5), (True, 0, -0.5)]
)
def test_a_kernels_min_max_and_int_are_pythons(numbers):
    def extremes(a, b, c):
        return min(a, b, c), max(a, b, c), int(c)

    compiled = kernel(extremes)
    compiled._cache = NullCache()
    assert compiled(*numbers) == pytest.approx([*map(float, extremes(*numbers))], nan_ok=True)


def test_numba_and_the_collector_are_left_as_they_were_even_if_a_kernel_does_not_compile():
    search, broken = types.Function.get_call_type, kernel(lambda number: number + (1, 2))  # noqa: RUF005
    broken._cache = NullCache()
    with pytest.raises(numba.TypingError):
        broken(1.0)
    assert types.Function.get_call_type is search
    assert gc.isenabled()


@pytest.mark.parametrize("length", [64, 2048])
def test_a_kernels_byte_dot_is_numpys(length):
    compiled = kernel(lambda one, other: byte_dot(one, other))
    compiled._cache = NullCache()
    rows = np.random.default_rng(0).integers(-128, 128, (3, length), np.int8)
    rows[0] = -128
    assert [compiled(a, b) for a in rows for b in rows] == [byte_dot(a, b) for a in rows for b in rows]


def test_a_kernel_compiles_where_numba_is_switched_off(tmp_path):
    (tmp_path / "own.py").write_text(
        "from clubchapo.kernels.jit import kernel\n"
        "from clubchapo.kernels.primitives import zeros\n"
        "print(kernel(lambda count: len(zeros(count)) + abs(-1.0) ** 0.5)(3))\n"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert subprocess.check_output([sys.executable, tmp_path / "own.py"], env=environment).strip() == b"4.0"
