"""`clubchapo serve` or `alert` as a process of its own, to be killed, frozen and watched."""

import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import httpx
from prometheus_client.parser import text_string_to_metric_families

import clubchapo
from tests.support.broker.local import free_ports
from tests.support.waiting import PATIENCE, wait_until

# Once, so that no deadline has to allow for an instance compiling.
_fill_kernel_cache = cache(clubchapo.compile_kernels)


class Command:
    """A `forked` one starts at once, but shares its memory with others. `source` holds another release."""

    def __init__(self, *arguments, environment=None, forked=False, source=None):
        (port,) = free_ports(1)
        self.url = f"http://127.0.0.1:{port}"
        self._http = httpx.Client(base_url=self.url, trust_env=False, timeout=PATIENCE)
        self._log = tempfile.NamedTemporaryFile("a")  # noqa: SIM115
        command = [arguments[0], f"--listen=127.0.0.1:{port}", *map(str, arguments[1:])]
        inherited = {name: text for name, text in os.environ.items() if not name.startswith("CLUBCHAPO_")}
        environment = inherited | (environment or {})
        if forked:
            self.process = import_module("tests.support.forked").Forked(command, self._log.name, environment)
        else:
            _fill_kernel_cache()
            self.process = subprocess.Popen(
                [sys.executable, "-m", "stream", *command],
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
                cwd=source,
                env=environment,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._http.close()
        self._log.close()

    def log(self):
        return Path(self._log.name).read_text()

    def get(self, path):
        """The response, or None if nothing is listening yet."""
        assert self.process.poll() is None, (
            f"the service exited with {self.process.returncode}:\n{self.log()}"
        )
        with suppress(httpx.TransportError):
            return self._http.get(path)
        return None

    def ready(self):
        response = self.get("/readyz")
        return response is not None and response.is_success

    def wait_ready(self):
        wait_until(self.ready, "the service to be ready")
        return self

    def metric(self, name):
        """The sum of a metric's samples."""
        families = text_string_to_metric_families(self.get("/metrics").text)
        return sum(sample.value for family in families for sample in family.samples if sample.name == name)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def terminate(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def wake(self):
        self.process.send_signal(signal.SIGCONT)


class Instance(Command):
    """`serve` on Kafka."""

    def __init__(self, options, *flags, **how):
        names = ("input_topic", "output_topic", "group", "commit_interval", "session_timeout")
        given = [f"--{name.replace('_', '-')}={getattr(options, name)}" for name in names]
        super().__init__("serve", f"--brokers={options.connection.brokers}", *given, *flags, **how)
