"""Amazon's Random Cut Forest, from its Maven artifacts, through a small Java program."""

from __future__ import annotations

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.jobs import ROOT, JobError
from benchmarks.signals import Floats

POM, DRIVER = Path(__file__).with_name("pom.xml"), Path(__file__).with_name("Grades.java")
JARS = ROOT / "build" / "forest"
COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
TREES = 30


def fetch() -> None:
    """Puts the jars in place, unless they are there."""
    fetched = JARS / POM.name
    if fetched.exists() and fetched.read_text() == POM.read_text() and shutil.which("java"):
        return
    if not (shutil.which("java") and shutil.which("mvn")):
        raise JobError("Random Cut Forest needs a JDK and Maven; --without RCF leaves it out")
    print(f"Fetching Random Cut Forest into {JARS}", file=sys.stderr)
    shutil.rmtree(JARS, ignore_errors=True)
    command = ["mvn", "-B", "-q", "-f", str(POM), COPY_JARS, f"-DoutputDirectory={JARS}"]
    if subprocess.run(command, stdout=sys.stderr).returncode:
        raise JobError("Maven could not fetch Random Cut Forest; --without RCF leaves it out")
    shutil.copy(POM, fetched)


def grades(feeds: list[Floats], shingle: int) -> tuple[list[Floats], float]:
    """Each row's anomaly grade, from 0 to 1, as the forest gave it on arrival; and the CPU seconds."""
    numbers = np.concatenate([[len(feeds)], *(part for feed in feeds for part in (feed.shape, feed.ravel()))])
    command = ["java", "-XX:+UseSerialGC", "-cp", str(JARS / "*"), str(DRIVER), str(TREES), str(shingle)]
    java = subprocess.run(command, input=numbers.astype(">f8").tobytes(), stdout=subprocess.PIPE, check=True)
    answer = np.frombuffer(java.stdout, ">f8").astype(float)
    return np.split(answer[1:], np.cumsum([len(feed) for feed in feeds])[:-1]), float(answer[0])
