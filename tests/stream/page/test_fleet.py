"""The fleet's view in Chromium, on the real service."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from stream.decode.readings import Control
from stream.processing import controls
from tests.support.browser import send, service_in, visiting
from tests.support.processing import heat_is_critical

pytestmark = pytest.mark.browser

ROOM = "<img src=x onerror=alert(1)>"
WEBS = [f'load{{host="web-{number:02}",room="{ROOM}"}}' for number in range(40)]


@pytest.fixture
def service(tmp_path):
    values = np.random.default_rng(0).normal(np.repeat([0, 12], [900, 200]))
    with service_in(tmp_path) as running:
        for name in (*WEBS, "pump"):
            send(running, name, {"value": values})
        send(running, "calm", {"value": values[:900]})
        yield running


def test_it_opens_on_the_fleet_and_a_storm_is_one_row_that_can_be_accepted(browser, service):
    with visiting(browser, service.url) as page:
        expect(page.locator("#overview-headline")).to_have_text("41 of 42 series are abnormal, with 1 storm.")
        expect(page.locator("#wrong ul > li")).to_have_count(2)
        storm = page.locator("#wrong .storm")
        expect(storm).to_contain_text(f"They share room={ROOM} and the metric load")
        expect(page.locator("#lanes .bar")).to_have_count(41)
        expect(page.locator("#lanes .lane:not(.thin)")).to_have_text(["pump"])
        storm.get_by_role("button", name="Show the series").click()
        expect(storm.locator(".members li")).to_have_count(40)

        storm.get_by_role("button", name="Accept…").click()
        expect(page.locator("#ask-count")).to_contain_text("This touches 40 series")
        page.locator("#ask-confirm").click()
        expect(page.locator("#overview-outcome")).to_have_text("Done for 40 series.")
        expect(page.locator("#wrong ul > li")).to_have_text([re.compile("^pump")])
        expect(page.locator("#earlier").get_by_role("button", name="Take back…")).to_be_visible()

        page.locator("#wrong").get_by_role("link", name="pump").click()
        expect(page.locator("#name")).to_have_text("pump")
        expect(page.locator("#overview")).to_be_hidden()
        page.get_by_role("link", name="Fleet", exact=True).click()
        expect(page.locator("#series")).to_be_hidden()
        expect(page.locator("#wrong")).to_be_visible()


def test_a_pattern_is_counted_before_it_is_silenced_and_labels_are_searched(browser, service):
    with visiting(browser, service.url, viewport={"width": 390, "height": 800}) as page:
        silence = page.locator("#pattern-actions").get_by_role("button", name="Silence…")
        page.locator("#pattern").fill("nothing-*")
        silence.click()
        expect(page.locator("#ask-problem")).to_contain_text("no series matches")
        expect(page.locator("#ask-confirm")).to_be_disabled()
        page.locator("#ask-cancel").click()
        page.locator("#pattern").fill("host=web-1*")
        silence.click()
        expect(page.locator("#ask-count")).to_contain_text("This touches 10 series")
        page.locator("#ask-confirm").click()
        expect(page.locator("#fleet")).to_contain_text("10 silenced")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390

        page.locator("#browse").click()
        page.locator("#search").fill("host=web-07")
        expect(page.locator(".row .name")).to_have_text([WEBS[7]])


def test_a_series_that_stops_during_a_storm_is_named_and_the_storm_says_until_when_it_is_silenced(
    browser, service
):
    with service.processor.lock:
        service.processor.apply([Control("calm", "silence", seconds=7200)])  # so it is not the most urgent
        controls.find_stale(service.processor._partitions[0], service.processor.find("calm"), 0)
    with visiting(browser, service.url) as page:
        stopped = page.locator("#wrong li", has_text="1 series has stopped sending")
        expect(stopped.get_by_role("link")).to_have_text("calm")
        storm = page.locator("#wrong .storm")
        storm.get_by_role("button", name="Silence…").click()
        page.locator("#ask-confirm").click()
        expect(storm).to_contain_text(re.compile(r"silenced until \w+ \d"))


def test_what_is_critical_comes_first_in_every_list(browser, tmp_path, monkeypatch):
    heat_is_critical(monkeypatch)
    values = np.random.default_rng(0).normal(np.repeat([0, 12], [900, 200]))
    with service_in(tmp_path) as service, visiting(browser, service.url) as page:
        send(service, "zone", {"heat": values}, ago=9000)
        send(service, "aisle", {"flow": values})
        expect(page.locator("#fleet")).to_have_text("2 series2 abnormal1 critical")
        for place in ("#rows", "#wrong"):
            expect(page.locator(f"{place} .severity")).to_have_text(["critical", "warning"])
        page.get_by_role("button", name="Recent incidents").click()
        expect(page.locator("#incidents .severity")).to_have_text(["critical", "warning"])
