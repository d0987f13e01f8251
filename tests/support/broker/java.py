"""Java, and Apache Kafka's classes for it to run."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
POLICY = Path(__file__).with_name("TopicPolicy.java")
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
COMPILER = "jdk.compiler/com.sun.tools.javac.Main"
LIGHT_JVM = (
    *("-Xmx512m", "-Xss512k", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData"),
    *("-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"),
)


class NoBrokerError(Exception):
    """This machine cannot run a broker. The message says what it lacks."""


def command(hosted=False):
    """What runs a class of Kafka's. With `hosted`, the class TopicPolicy is there too."""
    java, jars = _java(), _cached(POM, "kafka", _fetch) / "*"
    classes = [jars, *([_cached(POLICY, "policy", _compile)] if hosted else [])]
    return [java, *LIGHT_JVM, "-cp", os.pathsep.join(map(str, classes))]


def run(command, cwd=None):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        raise NoBrokerError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-3000:]}")


@cache
def _java():
    java = shutil.which("java")
    banner = subprocess.run([java, "-version"], capture_output=True, text=True).stderr if java else ""
    version = re.search(r'version "(\d+)', banner)
    if not version or int(version[1]) < 17:
        raise NoBrokerError("A Kafka broker needs KAFKA_BOOTSTRAP, a Docker engine, or Java 17 and Maven.")
    return java


def _cached(source, name, make):
    """The folder that `make` fills from `source`, made once in the user's cache."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "clubchapo"
    folder = home / f"{name}-{hashlib.sha256(source.read_bytes()).hexdigest()[:12]}"
    if folder.is_dir():
        return folder
    home.mkdir(parents=True, exist_ok=True)
    with (home / f"{name}.lock").open("w") as lock, tempfile.TemporaryDirectory(dir=home) as work:
        fcntl.flock(lock, fcntl.LOCK_EX)  # two Mavens filling one repository can spoil it
        if not folder.is_dir():  # another run may have finished first
            shutil.copy(source, work)
            make(work)
            Path(work, "made").rename(folder)
    return folder


def _fetch(work):
    if not shutil.which("mvn"):
        raise NoBrokerError("Fetching Kafka needs Maven (mvn). KAFKA_BOOTSTRAP or a Docker engine also do.")
    print(f"Fetching Apache Kafka into {Path(work).parent}", file=sys.stderr, flush=True)
    run(["mvn", "-B", "-q", COPY_JARS, "-DincludeScope=runtime", "-DoutputDirectory=made"], cwd=work)


def _compile(work):
    (clients,) = _cached(POM, "kafka", _fetch).glob("kafka-clients-*.jar")
    run([_java(), "-m", COMPILER, "-cp", clients, "-d", "made", POLICY.name], cwd=work)
