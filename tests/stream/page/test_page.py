"""The live page in Chromium, on the real service."""

import re
from urllib.parse import urlencode

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from stream.decode.readings import Readings
from stream.processing.options import ProcessingOptions
from tests.support.browser import send, service_in, visiting
from tests.support.processing import START
from tests.support.waiting import PATIENCE, wait_until

pytestmark = pytest.mark.browser

MARKUP = """<img src=x onerror="window.injected=1"></a><b>&amp;/../?#%41 泵"""
# Each pixel of the first chart, along a line across it or down it at a fraction of its width.
PIXELS = """([across, fraction]) => {
  const canvas = document.querySelector("canvas"), frame = canvas.getBoundingClientRect();
  const plot = document.querySelector(".u-over").getBoundingClientRect();
  const [left, top] = [plot.left - frame.left, plot.top - frame.top];
  const x = left + Math.round(fraction * plot.width);
  const area = across ? [left, top + 1, plot.width, 1] : [x, top, 1, plot.height];
  return [...canvas.getContext("2d").getImageData(...area).data];
}"""


@pytest.fixture
def service(tmp_path):
    with service_in(tmp_path) as running:
        yield running


def step(*levels):
    return np.random.default_rng(0).normal(np.repeat(levels, 1000))


def pixels(page, across=False, fraction=0):
    return np.reshape(page.evaluate(PIXELS, [across, fraction]), (-1, 4))


def test_it_follows_a_series_from_nothing_to_abnormal_by_itself(browser, service):
    with visiting(browser, service.url) as page:
        expect(page.locator("#nothing")).to_be_visible()
        values = 20 + step(0, 10)
        send(service, "alpha", {"flow": step(0)})
        send(service, "pump", {"flow": values[:10]}, ago=len(values))
        page.get_by_role("link", name="pump").click()
        expect(page.locator("#state")).to_have_text("warming up")
        expect(page.locator("#nothing")).to_be_hidden()
        send(service, "pump", {"flow": values[10:]})
        expect(page.locator("#headline")).to_have_text(
            re.compile(r"flow rose from (19|20)\S* to (2[89]|3[01])")
        )
        expect(page.locator(".row .name")).to_have_text(["pump", "alpha"])
        expect(page.get_by_role("link", name="pump")).to_be_focused()
        expect(page).to_have_title(re.compile(r"^\(1 abnormal(, 1 critical)?\) clubchapo$"))


def test_the_headline_says_what_is_wrong_now_and_each_incident_has_its_own_span_and_ending(browser, service):
    send(service, "pump", {"flow": step(0, 100)})
    series = httpx.get(f"{service.url}/v1/series/pump").json() | {"last_time": None}
    (first,) = series["incidents"]

    def incident(number, index, channel, end=None, reason=None):
        cause = [{"channel": channel, "kind": "level", "before": 5, "after": 1}]
        severity = "critical" if channel == "heat" else "warning"
        place = {"id": f"pump:{number}", "index": index, "time": None, "end": end, "reason": reason}
        return first | place | {"cause": cause, "severity": severity, "status": "closed" if end else "open"}

    series["incidents"] = [
        incident(1, 1000, "heat"),
        incident(2, 1100, "noise", 1150, "settled"),
        incident(3, 1400, "speed"),
        incident(4, 1700, "load", 1710, "recovered"),
    ]
    with visiting(browser, service.url) as page:
        page.route("**/v1/series/?name=pump", lambda route: route.fulfill(json=series))
        now = [
            "Critical, since observation 1,000: heat fell from 5 to 1.",
            "Since observation 1,400: speed fell from 5 to 1.",
        ]
        expect(page.locator("#headline p")).to_have_text(now)
        expect(page.locator("#series-incidents .pill")).to_have_text(
            ["critical", "ongoing", "warning", "ongoing", "warning", "recovered", "warning", "settled"]
        )
        expect(page.locator("#series-incidents td:nth-child(3)")).to_have_text(
            ["1,000 observations so far", "600 observations so far", "10 observations", "50 observations"]
        )
        page.get_by_role("link", name="observation 1,100").click()
        expect(page.locator("#headline p")).to_have_text(
            [re.compile("lasted 50 .* became normal by itself"), *now]
        )


def test_an_accept_is_told_as_the_end_of_its_incident(browser, service):
    send(service, "pump", {"flow": step(0, 100)})
    httpx.post(f"{service.url}/v1/controls", json={"series": "pump", "control": "accept"}).raise_for_status()
    with visiting(browser, service.url) as page:
        for place in ("#headline", "#changes tbody tr:first-child"):
            expect(page.locator(place)).to_contain_text(
                re.compile(r"flow rose .* It was accepted as normal\.$")
            )
        page.get_by_role("button", name="Recent incidents").click()
        expect(page.locator(".incident .pill:not(.severity)")).to_have_text(["17 minutes, accepted"])


def in_view(page):
    page.mouse.move(0, 0)
    expect(page.locator("#cursor")).to_contain_text("observations")
    words = page.locator("#cursor").inner_text().replace(",", "")
    return tuple(map(int, re.findall(r"\d+", words)[:2]))


def test_regimes_are_shaded_and_provisional_changes_differ_from_confirmed_ones(browser, service):
    send(service, "pump", {"flow": step(0, 10)})
    series = httpx.get(f"{service.url}/v1/series/pump").json()
    (change,) = series["changes"]
    series["changes"].append(change | {"id": "pump:9", "status": "provisional", "index": 1800})
    with visiting(browser, service.url) as page:
        page.route("**/v1/series/?name=pump", lambda route: route.fulfill(json=series))
        expect(page.locator("td .status")).to_have_text(["provisional", change["status"]])
        expect(page.locator("#ribbon span")).to_have_text(["normal", "abnormal"])
        assert in_view(page) == (0, 1999)
        confirmed, provisional = change["index"] / 1999, 1800 / 1999

        red, green, _, alpha = pixels(page, across=True).T
        shaded_red = (red > green) & (alpha < 255)
        assert shaded_red.argmax() / len(red) == pytest.approx(confirmed, abs=0.01)

        def share_of(colour, fraction):
            columns = (pixels(page, fraction=fraction + nudge / len(red)) for nudge in (-1, 0, 1))
            return max(np.mean((column == colour).all(axis=1)) for column in columns)

        assert share_of([0x18, 0x22, 0x30, 255], confirmed) > 0.95
        assert 0.4 < share_of([0xA1, 0x5C, 0x00, 255], provisional) < 0.7

        column = pixels(page, fraction=0.8)
        banded = np.flatnonzero((column[:, 3] == 255) & (column[:, 1] > column[:, 0].clip(200))) / len(column)
        assert not (column == [0xD3, 0xEE, 0xE5, 255]).all(axis=1).any(), "the shading lies over the band"
        assert 0.5 < np.median(banded) < 0.9, "the band stays low, where the values were"

        page.locator(".u-over").hover(position={"x": 0.75 * len(red), "y": 50})
        expect(page.locator("#cursor")).to_have_text(re.compile(r"^observation 1,[45]\d\d · "))
        expect(page.locator("figcaption")).to_have_text(re.compile(r"^flow[\d.]+expected -\d\S* to \d"))


def test_a_series_that_is_not_being_watched_is_never_shown_as_normal(browser, tmp_path):
    with service_in(tmp_path, processing=ProcessingOptions(stale_after=0.5)) as service:
        send(service, "quiet", {"flow": step(0)})
        send(service, "unreadable", {"flow": np.full(1000, np.nan)})
        with visiting(browser, f"{service.url}/#series=unreadable") as page:
            expect(page.locator(".row .pills")).to_have_text(["stale", "blindstale"])
            expect(page.locator("#headline")).to_contain_text("no channel can be watched")
            expect(page.locator("#conditions")).to_contain_text("Stale")


def test_the_mouse_the_keys_and_fingers_zoom_and_pan(browser, service):
    send(service, "pump", {"flow": step(0, 0)[:1001]})
    with visiting(browser, service.url, has_touch=True) as page:
        assert in_view(page) == (0, 1000)
        box = page.locator(".u-over").bounding_box()
        y, screen = box["y"] + 50, page.context.new_cdp_session(page)

        def x(fraction):
            return box["x"] + fraction * box["width"]

        def drag(start, end):
            page.mouse.move(x(start), y)
            page.mouse.down()
            page.mouse.move(x(end), y, steps=2)
            page.mouse.up()

        def touch(*moves):
            for kind, fingers in zip(("touchStart", "touchMove", "touchEnd"), (*moves, ()), strict=True):
                points = [{"x": x(fraction), "y": y, "id": finger} for finger, fraction in enumerate(fingers)]
                screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

        def shows(start, end):
            wait_until(lambda: in_view(page) == pytest.approx((start, end), abs=12), f"{start} to {end}", 30)

        drag(0.2, 0.6)
        shows(200, 600)
        page.keyboard.down("Shift")
        drag(0.75, 0.25)
        page.keyboard.up("Shift")
        shows(400, 800)
        for key, start, end in [
            ("+", 500, 700),
            ("ArrowLeft", 420, 620),
            ("End", 800, 1000),
            ("Home", 0, 1000),
        ]:
            page.keyboard.press(key)
            shows(start, end)
        touch((0.4, 0.6), (0.3, 0.7))
        shows(250, 750)
        touch((0.3,), (0.7,))
        shows(50, 550)
        page.get_by_role("button", name="Latest").click()
        send(service, "pump", {"flow": step(0)[:100]})
        shows(600, 1100)
        page.locator(".u-over").dblclick()
        shows(0, 1100)


def test_another_site_can_neither_frame_the_page_nor_use_its_login(browser, blank, tmp_path):
    login = {"username": "anyone", "password": "t0ken"}
    attempts = """async url => {
      const request = { method: "POST", credentials: "include", body: '{"series":"pump","control":"reset"}' };
      await fetch(url, { ...request, mode: "no-cors" });
      await fetch(url, { ...request, headers: { "X-Requested-With": "clubchapo" } }).catch(() => {});
    }"""
    with (
        service_in(tmp_path, token="t0ken") as service,
        browser.new_context(http_credentials=login) as context,
    ):
        send(service, "pump", {"flow": [1.0]})
        page = context.new_page()
        page.goto(service.url)
        expect(page.locator("#facts")).to_contain_text("1 observation")
        page.goto(f"{blank.url}healthz")  # another port, to which a browser is the most trusting
        page.evaluate(attempts, f"{service.url}/v1/controls")
        assert context.request.get(f"{service.url}/v1/series/pump").json()["count"] == 1
        frame = """url => new Promise((onload) => {
          document.body.append(Object.assign(document.createElement("iframe"), { src: url, onload }));
        })"""
        page.evaluate(frame, service.url)
        assert "Recent incidents" not in page.frames[1].content()


def test_markup_in_names_stays_text(browser, service):
    kinds = np.repeat(["plain", MARKUP], 1000)
    gone = np.where(np.arange(2000) < 1700, 1.0, np.nan)
    send(service, MARKUP, {MARKUP: kinds, f"level {MARKUP}": step(0, 10), f"gone {MARKUP}": gone})
    send(service, "..", {"value": step(0)})
    with visiting(browser, service.url) as page:
        for place in ("#wrong", "#lanes"):
            expect(page.locator(place)).to_contain_text("<img src=x onerror=")
        page.locator(".row").first.click()
        expect(page.locator("#name")).to_have_text(MARKUP)
        for place in ("#rows", "#headline", "#notes ul", "#charts", "#series-incidents", "#changes"):
            expect(page.locator(place)).to_contain_text("<img src=x onerror=")
        expect(page.locator("#notes li").first).to_be_hidden()
        page.get_by_role("button", name="Recent incidents").click()
        page.get_by_role("button", name="Reset").click()
        for place in ("#incidents", "#ask-title"):
            expect(page.locator(place)).to_contain_text("<img src=x onerror=")
        page.get_by_role("button", name="Cancel").click()
        page.get_by_role("button", name="Series", exact=True).click()
        assert page.locator("dialog img, nav img, main img, nav b, main b").count() == 0
        page.get_by_role("link", name=re.compile(r"^\.\.")).click()
        expect(page.locator("#name")).to_have_text("..")
        page.goto(f"{service.url}/#{urlencode({'series': MARKUP + '!'})}")
        expect(page.locator("#unknown-name")).to_have_text(MARKUP + "!")
        assert page.evaluate("window.injected") is None


def test_ten_thousand_series_can_be_scrolled_and_searched_with_few_rows_drawn(browser, service):
    service.submit([Readings(f"card-{n:05}", {"value": [1.0]}) for n in range(9_999)]).result(PATIENCE)
    send(service, "zone", {"value": step(0, 10)})
    with visiting(browser, service.url) as page:
        expect(page.locator("#fleet")).to_contain_text("10,000 series")
        expect(page.locator(".row .name").first).to_have_text("zone")
        page.locator("#scroller").evaluate("list => list.scrollTop = list.scrollHeight")
        expect(page.get_by_role("link", name="card-09998")).to_be_in_viewport()
        assert page.locator(".row").count() < 100
        page.get_by_role("searchbox").fill("CARD-0471")
        expect(page.locator("#matching")).to_have_text("10 of 10,000")
        page.keyboard.press("Enter")
        expect(page.locator("#name")).to_have_text("card-04710")
        page.get_by_role("searchbox").fill("nothing like it")
        expect(page.locator("#matching")).to_have_text("No series matches.")


def test_the_channel_that_changed_is_drawn_first_even_on_a_phone(browser, service):
    send(service, "rig", {**{f"still-{n}": np.full(2000, n * 1e9) for n in range(11)}, "flow": step(0, 10)})
    with visiting(browser, service.url, viewport={"width": 390, "height": 800}) as page:
        expect(page.locator("figcaption .name").first).to_have_text("flow")
        assert page.locator("canvas").count() == 6
        page.get_by_role("button", name="Show all 12 channels").click()
        expect(page.locator("canvas")).to_have_count(12)
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        page.get_by_role("button", name="All series").click()
        page.get_by_role("link", name="rig").click()
        expect(page.locator("#headline")).to_be_in_viewport()


def test_it_works_behind_the_token_and_says_when_the_service_is_away(browser, tmp_path):
    login = {"username": "anyone", "password": "t0ken"}
    with service_in(tmp_path, token="t0ken") as service:
        send(service, "pump", {"flow": step(0)})
        context = browser.new_context(http_credentials=login)
        stranger = browser.new_context()
        assert stranger.request.get(service.url).status == 401
        page = context.new_page()
        page.goto(service.url)
        expect(page.locator("canvas")).to_be_visible()
    expect(page.locator("#connection")).to_contain_text("No answer from the service. Last updated at")
    expect(page.locator("#name")).to_have_text("pump")
    with service_in(tmp_path, token="t0ken", listen=service.url.removeprefix("http://")):
        expect(page.locator("#connection")).to_have_text("Live")


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        (
            {"kind": "level", "before": 1e9, "after": 1e9 + 0.5},
            "x rose from 1,000,000,000 to 1,000,000,000.5",
        ),
        ({"kind": "spread", "before": 2.345678e-7, "after": 0}, "the spread of x fell from 2.35e-7 to 0"),
        ({"kind": "dependence", "before": 0, "after": 0.8, "lag": 2}, "of x at lag 2 rose from 0 to 0.8"),
        (
            {"kind": "correlation", "before": 0.9, "after": -0.9, "other": "y"},
            "x with y fell from 0.9 to -0.9",
        ),
        (
            {"kind": "mix", "before": 0.05, "after": 0.45, "category": "wire"},
            "“wire” in x rose from 5% to 45%",
        ),
        ({"kind": "rate", "before": 120, "after": 0}, "the rate of x fell from 120 to 0 per second"),
        ({"kind": "rate", "before": 1 / 3600, "after": 30 / 3600}, "rose from 1 to 30 per hour"),
        ({"kind": "stuck", "before": 32.1, "after": 0}, "x is stuck at 0, from about 32.1"),
        ({"kind": "missing", "before": 1, "after": 0}, "x stopped arriving"),
        ({"kind": "missing", "before": 1, "after": 0.4}, "that have x fell from 100% to 40%"),
    ],
)
def test_each_kind_of_cause_is_put_in_words(blank, cause, words):
    script = "async change => (await import('./static/words.js')).causes(change)"
    assert blank.evaluate(
        script, {"time": "2026-03-09T10:14:33Z", "cause": [{"channel": "x", **cause}]}
    ).endswith(words)


@pytest.mark.parametrize(
    ("times", "labels"),
    [
        (START + 7 * np.arange(500), ["15:45\nMar 9", "16:00", "16:15", "16:30"]),
        (START + 600 * np.arange(500), ["Mar 10", "Mar 11", "Mar 12", "Mar 13"]),
        ([0, *(START + 7 * np.arange(1, 500))], ["05:30\nJan 1, 1970", "16:00\nMar 9", "16:15", "16:30"]),
        ([None] * 500, ["0", "100", "200", "300", "400"]),
    ],
)
def test_ticks_fall_on_round_local_times(blank, times, labels):
    script = "async history => (await import('./static/ticks.js')).ticks(history, [0, 499], 5)"
    history = {"index": list(range(500)), "time": [time and float(time) for time in times]}
    assert [tick["label"].removesuffix(", 2026") for tick in blank.evaluate(script, history)] == labels


@pytest.fixture(scope="module")
def blank(browser, tmp_path_factory):
    with (
        service_in(tmp_path_factory.mktemp("words")) as service,
        visiting(browser, service.url, timezone_id="Asia/Kolkata") as page,
    ):
        yield page


def test_a_link_to_an_incident_that_is_gone_says_so_and_offers_no_answer_to_another(browser, service):
    send(service, "pump", {"flow": step(0, 100)})
    with visiting(browser, f"{service.url}/#series=pump&incident=99") as page:
        expect(page.locator("#headline p")).to_contain_text(["Incident 99 is no longer listed", "flow rose"])
        assert page.locator("#answers button, tr.chosen").count() == 0


def test_enter_straight_after_a_paste_opens_the_series_that_was_named(browser, service):
    for name, levels in (("web-10", [0, 100]), ("web-1", [0]), ("cpu,site=São Paulo", [0])):
        send(service, name, {"flow": step(*levels)})
    paste = """(box, value) => {
      box.value = value;
      box.dispatchEvent(new Event("input"));
      box.dispatchEvent(new KeyboardEvent("keydown", { key: "Enter" }));
    }"""
    with visiting(browser, service.url) as page:
        expect(page.locator(".row")).to_have_count(3)
        for search, name in (("web-1", "web-1"), ("site=são paulo", "cpu,site=São Paulo")):
            page.get_by_role("searchbox").evaluate(paste, search)
            expect(page.locator("#name")).to_have_text(name)
