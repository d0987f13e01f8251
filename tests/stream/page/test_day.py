"""An operator's day in Chromium, against two instances on a real Kafka."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import visiting
from tests.support.instance import Instance
from tests.support.pipeline import FIRST_TIME, Pipeline
from tests.support.waiting import wait_until

pytestmark = pytest.mark.browser

TOKEN = "t0ken"
NAMES = [("pump-0", "fan-0"), ("pump-1", "fan-3")]  # by the partition that each hashes to
SESSION_SECONDS = 15  # for how long a killed instance stays in the group, and so shows as missing


def readings(fault):
    noise = np.random.default_rng(0).normal(size=(700, 2)) + np.array([5, 32])
    noise[600:, 1] -= fault
    return [
        {"time": FIRST_TIME + 60 * at, "heat": heat, "flow": flow} for at, (heat, flow) in enumerate(noise)
    ]


@pytest.fixture
def group(broker, topic):
    with Pipeline(broker, topic, session_timeout=SESSION_SECONDS) as pipeline:
        for partition, names in enumerate(NAMES):
            for name, fault in zip(names, (12, 0), strict=True):
                rows = [row | {"device": name} for row in readings(fault)]
                pipeline.send([(None, json.dumps(rows).encode())], partition)
        flags, environment = ("--min-segment=60", "--series-field=device"), {"CLUBCHAPO_TOKEN": TOKEN}
        instances = [
            pipeline.enter_context(Instance(pipeline.options, *flags, environment=environment, forked=True))
            for _ in range(2)
        ]
        wait_until(
            lambda: pipeline.members() == 2 and all(each.ready() for each in instances), "a group of two"
        )
        yield pipeline, instances


def press(page, button, promise, confirm):
    page.locator("#actions").get_by_role("button", name=button).click()
    expect(page.get_by_role("dialog")).to_contain_text(promise)
    page.get_by_role("dialog").get_by_role("button", name=confirm).click()
    expect(page.get_by_role("dialog")).to_be_hidden()


def test_see_why_silence_accept_reset_and_lose_an_instance(browser, group):
    pipeline, (near, far) = group
    login = {"username": "me", "password": TOKEN}
    with visiting(browser, near.url, http_credentials=login) as page:

        def partitions_of_the_other():
            seen = page.request.get(f"{near.url}/v1/series").json()["group"]
            other = [each["partitions"] for each in seen["instances"] if each["url"] == far.url]
            return seen["complete"] and other and other[0]

        (there,) = wait_until(partitions_of_the_other, "the other instance to be seen")
        pump, fan = NAMES[there]

        page.goto(f"{near.url}/#series={pump}")  # the link in an alert
        expect(page.locator("#fleet")).to_contain_text("4 series2 abnormal")
        expect(page.locator("#name")).to_have_text(pump)
        expect(page.locator("#headline")).to_contain_text(re.compile(r"flow fell from 3\d"))
        expect(page.locator("figcaption > .name")).to_have_text(["flow", "heat"])

        press(page, "Silence", "Nobody is alerted of what is detected before", "Silence")
        expect(page.locator("#state .pill:not(.severity)")).to_have_text(["abnormal", "silenced"])
        press(page, "Accept", "becomes normal too", "Accept as normal")
        expect(page.locator("#state .pill")).to_have_text(["normal", "silenced"])
        page.get_by_role("button", name="Recent incidents").click()
        expect(page.locator(".incident", has_text="ongoing")).to_have_count(1)
        expect(page.locator(".incident", has_text=pump)).to_contain_text("flow fell")
        pipeline.settle()
        events = pipeline.events()[pump]
        assert [event["until"] is None for event in events if event["type"] == "silence"] == [False]
        latest = {event["type"]: event for event in events}
        assert (latest["regime"]["label"], latest["regime"]["reason"]) == ("normal", "accept")
        assert (latest["incident"]["status"], latest["incident"]["reason"]) == ("closed", "accept")

        page.get_by_role("button", name="Series", exact=True).click()
        page.get_by_role("link", name=fan).click()
        expect(page.locator("#name")).to_have_text(fan)
        press(page, "Reset", "forgotten, for good", "Forget everything")
        expect(page.locator("#state")).to_have_text("warming up")
        controls = [record for record in pipeline.read(pipeline.options.input_topic) if record.key]
        assert [(record.partition, json.loads(record.value)["control"]) for record in controls] == [
            (there, command) for command in ("silence", "accept", "reset")
        ]

        page.get_by_role("link", name=pump).click()
        expect(page.locator("#name")).to_have_text(pump)
        far.kill()
        expect(page.locator("#gaps")).to_contain_text(
            f"Partition {there} (of 2) cannot be seen.{far.url} is missing"
        )
        expect(page.locator("#unknown-why")).to_contain_text("missing")
        expect(page.locator("#state")).to_be_hidden()

        expect(page.locator("#gaps")).to_be_hidden()  # the one that is left has taken over
        expect(page.locator("#state")).to_be_visible()
        expect(page.locator("#state .pill")).to_have_text(["normal", "silenced"])
        expect(page.locator("#fleet")).to_contain_text("4 series1 abnormal")
