import os
import subprocess
import sys
from importlib import import_module

import numba
import numpy as np
import pytest

import clubchapo
from clubchapo import warmup
from clubchapo.kernels.parallel import cores
from clubchapo.settings import METHODS

LOADED = """
import sys

def loaded():
    modules = [module for name, module in sys.modules.items() if name.startswith("clubchapo.")]
    kernels = [value for module in modules for value in vars(module).values() if hasattr(value, "py_func")]
    return {f"{kernel.__name__}{signature}" for kernel in kernels for signature in kernel.signatures}
"""
# Exits with an error if anything is compiled, or if real work needs a kernel that the warm-up left out.
SECOND_PROCESS = (
    LOADED
    + """
import numpy as np
import clubchapo

method = sys.argv[1]
clubchapo.compile_kernels(method, on_compile=lambda: sys.exit("the warm-up compiled again"))
x = np.random.default_rng(1).normal(size=(2400, 3))
x[800:1100] += 9
warmed = loaded()
for values in (x[:, 0], np.float32(x[:, 0]), x, np.asfortranarray(x), np.where(x[:, 0] > 1, "a", "b")):
    tracker = clubchapo.Tracker(regimes=3, min_segment=100, window=1000, method=method)
    tracker.update(values)
    tracker.flush()
    clubchapo.segment(values, regimes=3, method=method)
sys.exit(f"the warm-up left out {loaded() - warmed}" if loaded() != warmed else 0)
"""
)


@pytest.mark.parametrize("method", METHODS)
def test_a_later_process_compiles_nothing(method):
    clubchapo.compile_kernels(method)
    result = subprocess.run([sys.executable, "-c", SECOND_PROCESS, method], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_compiling_is_announced_once(monkeypatch):
    def two_compilations():
        for function in (lambda x: x + 1, lambda x: x + 2):
            yield np.full(9, numba.njit(function)(1))

    calls, shares = [], []
    monkeypatch.setattr(warmup, "_samples", two_compilations)
    clubchapo.compile_kernels("paper", on_compile=lambda: calls.append("compiling"), progress=shares.append)
    assert (calls, shares) == (["compiling"], [0.5, 1])


STEPS = """
import os, time, numba
from pathlib import Path

def wait_for_the_other():
    numba.njit(lambda: 1)()
    while not Path(__file__).with_name("far").exists():
        time.sleep(0.01)

def far():
    Path(__file__).with_name("far").write_text(str(os.getpid()))

def fail():
    far()
    raise RuntimeError
"""


@pytest.mark.skipif(cores() < 2, reason="a helper needs a second core")
@pytest.mark.parametrize("far", ["far", "fail"])
def test_a_helper_takes_steps_from_the_far_end_and_may_fail(tmp_path, monkeypatch, far):
    (tmp_path / f"steps_{far}.py").write_text(STEPS)
    monkeypatch.syspath_prepend(tmp_path)
    steps, ended = import_module(f"steps_{far}"), []
    monkeypatch.setitem(
        warmup.PLANS, "all", ((steps.wait_for_the_other, getattr(steps, far)), (ended.append,))
    )
    clubchapo.compile_kernels()
    assert ended == ["calibrated"]
    helper = int((tmp_path / "far").read_text())
    assert helper != os.getpid()
    with pytest.raises(ProcessLookupError):
        os.kill(helper, 0)


@pytest.mark.parametrize(("purpose", "spared"), [("segment", "resume"), ("tracker", "count_all_shapes")])
def test_a_purpose_spares_the_kernels_of_the_other(purpose, spared):
    code = f"import clubchapo; clubchapo.compile_kernels(purpose={purpose!r})\n{LOADED}\nprint(*loaded())"
    names = {
        word.partition("(")[0]
        for word in subprocess.check_output([sys.executable, "-c", code], text=True).split()
    }
    assert "level_tests" in names
    assert spared not in names


def test_an_unknown_method_is_named():
    with pytest.raises(clubchapo.SettingsError, match="method must be"):
        clubchapo.compile_kernels("guess")
