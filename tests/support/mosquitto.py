"""A real Mosquitto in a folder of its own."""

import getpass
import socket
import subprocess
from contextlib import AbstractContextManager

from tests.support import tools
from tests.support.broker.local import free_ports
from tests.support.waiting import PATIENCE, wait_until


class Mosquitto(AbstractContextManager):
    def __init__(self, folder, settings="allow_anonymous true"):
        self.folder, (self.port,) = folder, free_ports(1)
        lines = [f"listener {self.port} 127.0.0.1", "persistence true", f"user {getpass.getuser()}", settings]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
        self.start()

    def start(self):
        command = [tools.required("mosquitto"), "-c", "mosquitto.conf"]
        self._process = subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL)
        wait_until(self._is_listening, "Mosquitto")

    def stop(self):
        self._process.terminate()
        self._process.wait(PATIENCE)

    def publish(self, topic, payloads, *options):
        command = [tools.required("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(self.port), "-t", topic]
        lines = "".join(f"{payload}\n" for payload in payloads)
        subprocess.run(
            [*command, "-q", "1", "-l", *options], input=lines, text=True, check=True, cwd=self.folder
        )

    def __exit__(self, *_):
        self.stop()

    def _is_listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
