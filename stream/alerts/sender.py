"""Sends the alerts: several series at once, each until the receiver takes it or refuses it for good."""

from __future__ import annotations

import asyncio
import logging
import math
import random
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from http import HTTPStatus
from typing import Any

import httpx
import msgspec

from stream.alerts.active import Standing
from stream.alerts.formats import render, requests, standard
from stream.alerts.metrics import AlertMetrics
from stream.alerts.options import WebhookOptions
from stream.alerts.signing import call_headers
from stream.alerts.state import Alert
from stream.common.http_client import retry_after

log = logging.getLogger(__name__)

CALLS_AT_ONCE = 8  # a few stalled alerts leave room for the rest, and a small receiver is not swamped
FIRST_PAUSE = 0.5  # seconds; it doubles with each failure
LONGEST_PAUSE = 60.0  # so a receiver that is back is alerted within a minute
WARNING_GAP = 10.0  # seconds between warnings, however many alerts are failing
ANSWER_KEPT = 500  # bytes of a refusal's body that go into its dead letter
TRY_LATER = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_EARLY, HTTPStatus.TOO_MANY_REQUESTS)
# What a receiver answers for a while when its secret is being changed, or it is being deployed.
MAY_PASS = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN, HTTPStatus.NOT_FOUND)
REMINDER_SECONDS = 15.0  # how soon an Alertmanager that restarts has the open incidents again
REMINDERS_IN_A_CALL = 200
STRAGGLER_SECONDS = 3.0  # at a stop, for the members of a cluster that are behind
MOST_BEHIND = 10_000  # alerts that may wait for those
# At most so many alerts in so many seconds. A Teams flow answers 202 even to those that it drops.
PACES = {"slack": (1, 1.0), "teams": (24, 300.0), "pagerduty": (100, 60.0)}


@dataclass(frozen=True)
class Refusal:
    """A receiver's final no. `body` is the alert in the standard format, whatever the receiver's is."""

    status: int
    answer: str
    body: bytes


@dataclass
class _Endpoint:
    """One URL of a cluster. `silent_at` is when it last gave no answer."""

    turn: asyncio.Lock = field(default_factory=asyncio.Lock)
    silent_at: float = -math.inf


Delivery = Future[Refusal | None]
Answer = tuple[int, str]  # a status, and the start of the body


class WebhookSender:
    """Delivers on a thread of its own, so that a stalled receiver never holds up the caller."""

    def __init__(self, webhook: WebhookOptions, metrics: AlertMetrics) -> None:
        self.webhook, self._metrics = webhook, metrics
        self.reminds = webhook.format == "alertmanager"
        if webhook.secret is None and webhook.format == "standard":
            log.warning("Alerts to %s are not signed: set CLUBCHAPO_WEBHOOK_SECRET", webhook.origin)
        for name in ("httpx", "httpcore"):  # they log whole URLs, and a webhook's path is often a secret
            logging.getLogger(name).setLevel(logging.WARNING)
        self._client = httpx.AsyncClient(
            timeout=None, headers={"User-Agent": "clubchapo", "Accept-Encoding": "identity"}
        )
        # One alert at a time keeps a reminder from overtaking the recovery of its incident.
        self._slots = asyncio.Semaphore(1 if self.reminds else CALLS_AT_ONCE)
        calls, self._period = PACES.get(webhook.format, (1, 0.0))
        self._turns = deque([-math.inf] * calls, calls)  # when the latest alerts were sent
        self._members = {url: _Endpoint() for url in webhook.targets}
        self._behind: set[asyncio.Task[Any]] = set()
        self._quiet_until = self._warn_after = 0.0
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="webhook", daemon=True)
        self._thread.start()

    def send(self, alert: Alert, after: Delivery | None = None) -> Delivery:
        """Starts a delivery once `after` has ended. Cancelling the result stops the attempts."""
        return asyncio.run_coroutine_threadsafe(self._deliver(alert, after), self._loop)

    def remind(self, standing: Standing) -> Future[None]:
        """Repeats the standing alerts, for a receiver that needs it, until the result is cancelled."""
        return asyncio.run_coroutine_threadsafe(self._remind(standing), self._loop)

    def close(self) -> None:
        asyncio.run_coroutine_threadsafe(self._abandon(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _abandon(self) -> None:
        if self._behind:
            await asyncio.wait(self._behind, timeout=STRAGGLER_SECONDS)
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self._client.aclose()
        await self._loop.shutdown_asyncgens()

    async def _deliver(self, alert: Alert, after: Delivery | None) -> Refusal | None:
        with self._metrics.pending.track_inprogress():
            if after is not None:
                await asyncio.wrap_future(after)
            for each in requests(alert, self.webhook):
                status, text = await self._insist(each)
                if not httpx.codes.is_success(status):
                    return self._refused(alert, status, text)
                self._metrics.calls.labels("delivered").inc()
                log.info("Alert delivered: %r %s", each.series, each.status)
        return None

    def _refused(self, alert: Alert, status: int, text: str) -> Refusal:
        self._metrics.calls.labels("refused").inc()
        fate = "its storm will be summed up again" if alert.storm else "dead-lettered"
        log.error("Alert refused with HTTP %d, and %s: %r %s", status, fate, alert.series, alert.status)
        return Refusal(status, text, msgspec.json.encode(standard(alert, self.webhook)))

    async def _insist(self, alert: Alert) -> Answer:
        """Posts until the answer is final."""
        pause, give_up = FIRST_PAUSE, math.inf
        while True:
            if answer := await self._attempt(alert.id, lambda: [alert]):
                if answer[0] not in MAY_PASS:
                    return answer
                give_up = min(give_up, time.monotonic() + self.webhook.retry_for)
                if time.monotonic() >= give_up:
                    return answer
                self._failed(f"answered HTTP {answer[0]}; check the URL and the secret")
            await asyncio.sleep(random.uniform(pause / 2, pause))
            pause = min(2 * pause, LONGEST_PAUSE)

    async def _remind(self, standing: Standing) -> None:
        while True:
            await asyncio.sleep(REMINDER_SECONDS)
            incidents = standing.incidents()
            for start in range(0, len(incidents), REMINDERS_IN_A_CALL):
                some = incidents[start : start + REMINDERS_IN_A_CALL]
                answer = await self._attempt(uuid.uuid4().hex, partial(standing.latest, some))
                if answer is None:
                    break
                if not httpx.codes.is_success(answer[0]):
                    self._failed(f"answered HTTP {answer[0]} to a reminder")

    async def _attempt(self, call_id: str, alerts: Callable[[], list[Alert]]) -> Answer | None:
        """None if the alert must be made again. `alerts` is asked at the last moment."""
        async with self._slots:
            while (wait := max(self._quiet_until, self._turns[0] + self._period) - time.monotonic()) > 0:
                await asyncio.sleep(wait)
            self._turns.append(time.monotonic())
            try:
                response, text = await self._post_to_all(call_id, render(alerts(), self.webhook, time.time()))
            except TimeoutError:
                self._failed(f"gave no answer in {self.webhook.timeout:g} s")
                return None
            except (httpx.HTTPError, OSError) as error:
                self._failed(f"could not be called ({type(error).__name__}: {error})")
                return None
            if response.is_success or (response.is_client_error and response.status_code not in TRY_LATER):
                return response.status_code, text
            wait = retry_after(response.headers.get("Retry-After", ""), time.time())
            self._quiet_until = max(self._quiet_until, time.monotonic() + wait)
            advice = "; redirects are not followed" if response.is_redirect else ""
            self._failed(f"answered HTTP {response.status_code}{advice}")
            return None

    async def _post_to_all(self, call_id: str, body: bytes) -> tuple[httpx.Response, str]:
        """The first success stands for a cluster. Its other members still get the alert, each in its turn."""
        if len(self._members) == 1:
            return await self._post(self.webhook.targets[0], call_id, body)
        calls = [asyncio.create_task(self._post_in_turn(url, call_id, body)) for url in self._members]
        for task in calls:
            self._behind.add(task)
            task.add_done_callback(self._caught_up)
        for call in asyncio.as_completed(calls):
            with suppress(TimeoutError, httpx.HTTPError, OSError):
                if (answer := await call)[0].is_success:
                    return answer
        return next((call for call in calls if call.exception()), calls[0]).result()  # it may yet pass

    async def _post_in_turn(self, url: str, call_id: str, body: bytes) -> tuple[httpx.Response, str]:
        """Alerts that wait behind one that gets no answer are left to the reminders."""
        member, queued = self._members[url], time.monotonic()
        if member.turn.locked() and len(self._behind) > MOST_BEHIND:
            raise TimeoutError
        async with member.turn:
            if member.silent_at > queued:
                raise TimeoutError
            try:
                return await self._post(url, call_id, body)
            except TimeoutError:
                member.silent_at = time.monotonic()
                raise

    def _caught_up(self, call: asyncio.Task[Any]) -> None:
        self._behind.remove(call)
        if not call.cancelled() and (error := call.exception()):
            log.debug("A member of the cluster missed an alert, and will be reminded: %r", error)

    async def _post(self, url: str, call_id: str, body: bytes) -> tuple[httpx.Response, str]:
        """One deadline covers the whole request. A status that has come stands, whatever its body does."""
        keys = self.webhook.keys
        headers = call_headers(call_id, body, keys[0] if keys else None, time.time(), *keys[1:])
        call = self._client.stream("POST", url, content=body, headers=headers)
        response, answer = None, b""
        try:
            async with asyncio.timeout(self.webhook.timeout), call as response:
                async for part in response.aiter_raw():
                    answer += part
                    if len(answer) >= ANSWER_KEPT:
                        break
        except (TimeoutError, httpx.HTTPError):
            if response is None:
                raise
        return response, answer[:ANSWER_KEPT].decode(errors="replace")

    def _failed(self, what: str) -> None:
        self._metrics.calls.labels("failed").inc()
        if (now := time.monotonic()) >= self._warn_after:
            self._warn_after = now + WARNING_GAP
            log.warning("The webhook at %s %s. Trying again", self.webhook.origin, what)
