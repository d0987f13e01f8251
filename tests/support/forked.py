"""The command line in a process forked from one that has loaded it already, which saves seconds a start."""

import multiprocessing
import os
import sys
from importlib import import_module

import clubchapo
from stream.cli import main

for _module in ("stream.cli.app", "stream.cli.serve", "stream.kafka.service"):
    import_module(_module)
clubchapo.compile_kernels()

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload([__name__])


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, log, environment):
        self._process = _CONTEXT.Process(target=_run, args=(arguments, log, environment), daemon=True)
        self._process.start()
        self.pid = self._process.pid
        self.kill, self.terminate = self._process.kill, self._process.terminate

    @property
    def returncode(self):
        return self._process.exitcode

    def poll(self):
        return self.returncode

    def wait(self, timeout=None):
        self._process.join(timeout)
        assert self.returncode is not None, f"still running after {timeout} s"
        return self.returncode

    def send_signal(self, number):
        if self.returncode is None:
            os.kill(self.pid, number)


def _run(arguments, log, environment):
    output = os.open(log, os.O_WRONLY | os.O_APPEND)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(output, stream.fileno())
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = ["clubchapo", *arguments]
    main()
