"""Chromium, and a service for it to look at. `python -m tests.support.browser` retakes docs/images."""

import os
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from clubchapo import Settings
from stream.decode.readings import Readings
from stream.demo.simulation import ROUND, SENSORS
from stream.embedded.options import EmbeddedOptions
from stream.embedded.service import EmbeddedService
from stream.http.options import HttpOptions
from stream.processing.options import ProcessingOptions
from tests.support.tools import required
from tests.support.waiting import PATIENCE

OFFLINE = [
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
DOCS = Path(__file__).parents[2] / "docs" / "images"


@contextmanager
def chromium():
    path = os.environ.get("CHROMIUM") or required("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", *OFFLINE])


@contextmanager
def visiting(browser, url, **options):
    """Fails on any script error, and on any request to another host."""
    with browser.new_context(**options) as context:
        page, errors, requests = context.new_page(), [], []
        page.set_default_timeout(PATIENCE * 1000)
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("console", lambda line: "Content Security Policy" in line.text and errors.append(line.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        yield page
    assert errors == []
    assert all(request.startswith("http://127.0.0.1:") for request in requests)


def service_in(folder, settings_for=lambda name: Settings(), processing=None, **http):
    options = HttpOptions(**{"listen": "127.0.0.1:0", **http})
    return EmbeddedService(
        settings_for, processing or ProcessingOptions(), EmbeddedOptions(Path(folder, "state.db")), options
    )


def send(service, name, columns, ago=0):
    """The columns as one observation a second, up to now or some seconds ago."""
    count = len(next(iter(columns.values())))
    service.submit([Readings(name, columns, times=time.time() // 1 + np.arange(-count, 0) - ago)]).result(
        PATIENCE
    )


def failing_pump(random):
    faulty = np.repeat([False, True, False, True], [1500, 70, 1000, 190])
    return {
        "pressure": random.normal(0.38, 0.02, len(faulty)).round(3),
        "vibration": random.normal(2.1, 0.08 + 0.16 * faulty).round(3),
        "flow": random.normal(32 - 4 * faulty, 0.45).round(2),
    }


def send_plant(service):
    random = np.random.default_rng(0)
    send(service, "boiler-feed-pump", failing_pump(random))
    for series in SENSORS:
        send(service, series.name, series.round(random))
    for kind in ("chiller", "compressor", "turbine"):
        for number in range(1, 7):
            count = 150 if kind == "turbine" and number > 4 else random.integers(ROUND // 2, ROUND)
            send(service, f"{kind}-{number}", {"load": random.normal(60, 2, count).round(1)})


def send_storm(service):
    random = np.random.default_rng(0)
    for number in range(40):
        values = random.normal(50, 1, 1500)
        values[1250 + random.integers(40) : 1500 if number % 6 else 1420] += 15
        send(service, f"latency,dc=east,host=web-{number:02}", {"value": values})


def take_pictures(folder):
    with tempfile.TemporaryDirectory() as state, service_in(state) as service, chromium() as browser:
        send_plant(service)
        page = browser.new_page(viewport={"width": 1360, "height": 1010}, device_scale_factor=1.5)
        page.goto(f"{service.url}/#series=boiler-feed-pump")
        page.wait_for_selector("canvas")
        page.screenshot(path=Path(folder, "page.png"))
        send_storm(service)
        page.goto("about:blank")
        page.goto(service.url)
        page.wait_for_selector(".bar")
        page.screenshot(path=Path(folder, "fleet.png"))


if __name__ == "__main__":
    take_pictures(sys.argv[1] if len(sys.argv) > 1 else DOCS)
