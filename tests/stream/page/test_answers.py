"""Answering incidents on the page, in Chromium."""

import re
from contextlib import closing
from functools import partial
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from clubchapo import Settings
from stream.alerts.database import deliver_alerts
from stream.alerts.options import WebhookOptions
from stream.decode.readings import Control, Readings
from stream.embedded.options import EmbeddedOptions
from stream.embedded.service import EmbeddedService
from stream.http.options import HttpOptions
from stream.processing.options import ProcessingOptions
from tests.support.browser import send, service_in, visiting
from tests.support.feeds import clock, noise, shifted
from tests.support.receiver import Receiver
from tests.support.waiting import PATIENCE, wait_until

pytestmark = pytest.mark.browser

NAME = """<img src=x onerror="window.injected=1"> & blocked filter"""
PHONE = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}


class Pump:
    def __init__(self, service):
        self.service, self.count = service, 0

    def give(self, values):
        times = clock(len(values), 60) + 60 * self.count
        self.service.submit([Readings("pump", {"flow": values}, times)]).result(PATIENCE)
        self.count += len(values)

    def run(self, level, count):
        self.give(level + noise(self.count, count))


def confirm(page, words):
    page.locator("#ask-confirm").click()
    expect(page.locator("#outcome")).to_contain_text(words)


def test_a_fault_is_named_met_again_accepted_by_mistake_taken_back_and_called_the_third_time(
    browser, tmp_path
):
    with closing(Receiver()) as receiver:
        options = EmbeddedOptions(tmp_path / "state.db")
        webhook = partial(deliver_alerts, WebhookOptions(receiver.url))
        http = HttpOptions(listen="127.0.0.1:0")
        with (
            EmbeddedService(lambda _: Settings(), ProcessingOptions(), options, http, webhook) as service,
            visiting(browser, service.url) as page,
        ):

            def called(count):
                def calls():
                    return [alert for alert in receiver.taken() if alert["id"] == alert["incident"]]

                wait_until(lambda: len(calls()) >= count, f"alert {count}")
                assert len(calls()) == count
                return calls()[-1]

            pump = Pump(service)
            pump.run(50, 1500), pump.run(20, 300), pump.run(50, 1000)
            page.locator("#series-incidents").get_by_role("button", name="Name…").click()
            page.get_by_label("Name", exact=True).fill(NAME)
            page.keyboard.press("Enter")
            expect(page.locator("#known .name")).to_have_text(["Baseline", NAME])

            pump.run(20, 200)
            assert "Like the incident of 6 January, named '<img" in called(2)["summary"]
            expect(page.locator("#headline")).to_contain_text(f"named “{NAME}”, which lasted 5 hours.")
            page.get_by_role("button", name="Accept…").click()
            confirm(page, "Accepted")
            expect(page.locator("#known li").last).to_contain_text("Normal, because it was accepted.")

            pump.run(50, 1000)
            expect(page.locator("#facts")).to_contain_text("4,000 observations")
            page.locator("#known").get_by_role("button", name="Take back…").click()
            confirm(page, "those like it are alerted. The series is normal.")
            expect(page.locator("#state")).to_have_text("normal")

            pump.run(20, 100)
            third = called(3)
            assert (third["name"], third["index"]) == (NAME, 4000)
            expect(page.locator("#state")).to_contain_text("abnormal")
            expect(page.locator("#regimes span").last).to_have_attribute("title", NAME)
            assert page.evaluate("window.injected") is None
            first = urlsplit(receiver.taken()[0]["url"]).fragment

            with visiting(browser, f"{service.url}/#{first}", **PHONE) as phone:
                expect(phone.locator("#headline p").first).to_have_text(
                    re.compile("^An incident .* lasted 5 hours")
                )
                expect(phone.locator("#answers").get_by_role("button", name="Rename…")).to_be_in_viewport()
                assert phone.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]


def test_a_learned_mode_is_shown_with_its_picture_and_why_it_is_normal(browser, tmp_path):
    starts = 500 + np.cumsum([200, 500, 150, 400, 700, 250, 450, 180, 600, 300])
    with service_in(tmp_path) as service, visiting(browser, service.url) as page:
        Pump(service).give(shifted(0, 4600, *((start, start + 8, 25) for start in starts)))
        mode = page.locator("#known li").last
        expect(mode).to_contain_text(re.compile("10 times, usually for [789] minutes.*learned as a mode"))
        assert mode.locator("path").evaluate("path => path.getBBox().height") > 25
        expect(page.locator("#regimes span")).to_have_count(9)
        expect(page.locator("#ribbon span[title=abnormal]")).to_have_count(9)


def test_a_fault_that_comes_while_the_dialog_is_open_is_not_accepted(browser, tmp_path):
    with service_in(tmp_path) as service, visiting(browser, service.url) as page:
        flow, heat = shifted(0, 1900, (1500, 1900, -30)), shifted(1, 1900, (1800, 1900, 30))
        send(service, "pump", {"flow": flow[:1800], "heat": heat[:1800]}, ago=100)
        page.get_by_role("button", name="Accept…").click()
        send(service, "pump", {"flow": flow[1800:], "heat": heat[1800:]})
        expect(page.locator("#series-incidents tbody tr")).to_have_count(2)
        confirm(page, "The series is abnormal.")
        expect(page.locator("#series-incidents .pill:not(.severity)")).to_have_text(["ongoing", "accepted"])


def test_limits_and_planned_silences_are_shown_and_a_plan_is_cancelled(browser, tmp_path):
    settings, options = Settings(limits={"flow": (10, None)}), EmbeddedOptions(tmp_path / "state.db")
    with EmbeddedService(
        lambda _: settings, ProcessingOptions(), options, HttpOptions("127.0.0.1:0")
    ) as service:
        Pump(service).give([50.0, 51.0, 4.0])
        service.submit([Control("pump", "silence", 4e9 + 3600, start=4e9)]).result(PATIENCE)
        with visiting(browser, f"{service.url}/#series=pump") as page:
            expect(page.locator("#headline")).to_contain_text("flow is 4, below its limit of 10")
            expect(page.locator("#facts")).to_contain_text("flow at least 10")
            page.locator("#conditions").get_by_role("button", name="Cancel").click()
            confirm(page, "The planned silence is cancelled.")
            expect(page.locator("#conditions")).not_to_contain_text("planned")
