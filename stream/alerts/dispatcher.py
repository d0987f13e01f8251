"""Takes one ordered log of events through the policy to the sender, and says how far it may be committed."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec
from msgspec.structs import replace

from stream.alerts.active import Standing
from stream.alerts.events import Event, Regime, UnreadableEventError, read_event
from stream.alerts.grouping import AlertGrouper
from stream.alerts.policy import Decision, decide
from stream.alerts.records import pack_memory, unpack_memory
from stream.alerts.sender import Delivery, WebhookSender
from stream.alerts.state import EMPTY, Alert, AlertState

log = logging.getLogger(__name__)

MOST_UNSETTLED = 10_000  # reading stops this far past an undelivered alert, which bounds memory and repeats
FINISH_SECONDS = 3.0  # time for a healthy receiver to answer, well within a container's grace period


@dataclass(frozen=True)
class DeadLetter:
    """A refused alert's body, or a message that is no event. `position` is the event's in its log."""

    position: int
    series: str | None
    reason: str
    detail: str
    body: bytes


@dataclass
class Delivered:
    """What to store, all or nothing: every event up to and including `position` has been dealt with.

    Attributes:
        resent: The mark given to `resend`, once those alerts have ended.
    """

    position: int
    memories: dict[str, bytes | None] = field(default_factory=dict)
    dead_letters: list[DeadLetter] = field(default_factory=list)
    resent: int | None = None


@dataclass
class _Step:
    """What one event changed. `position` grows to cover the events after it that changed nothing."""

    position: int
    memories: dict[str, AlertState] = field(default_factory=dict)
    deliveries: list[tuple[int, Alert, Delivery]] = field(default_factory=list)
    unreadable: DeadLetter | None = None
    resent: int | None = None

    @property
    def done(self) -> bool:
        return all(delivery.done() for _, _, delivery in self.deliveries)


class Dispatcher:
    """Series are delivered independently, each in order. Progress never passes an undelivered alert.

    It does pass one that the `grouper` holds, whose changes must be stored along with it.
    """

    def __init__(
        self,
        sender: WebhookSender,
        stored: Iterable[tuple[str, bytes]] = (),
        grouper: AlertGrouper | None = None,
    ) -> None:
        self._sender, self._grouper = sender, grouper
        self._memories = {series: unpack_memory(series, data) for series, data in stored}
        self._steps: deque[_Step] = deque()
        self._latest: dict[str, Delivery] = {}
        self._warned = False
        self._past: int | None = None  # the last position that is being passed over
        self._standing = self._reminders = None
        if sender.reminds:
            self._standing = Standing(alert for each in self._memories.values() for alert in each.unanswered)
            self._reminders = sender.remind(self._standing)

    @property
    def full(self) -> bool:
        return len(self._steps) >= MOST_UNSETTLED

    @property
    def deliveries(self) -> list[Delivery]:
        """The last unsettled delivery of each series."""
        return list(self._latest.values())

    def pass_over(self, last: int) -> None:
        """Of the events up to this position, sends only what is still open at the end of them."""
        self._past = last
        self.reach(-1)

    def end_past(self, last: int) -> None:
        """Passes over nothing after this position."""
        if self._past is not None:
            self.pass_over(min(self._past, last))

    def feed(self, position: int, message: bytes) -> None:
        if self._past is not None:
            if position <= self._past:
                with suppress(UnreadableEventError):
                    if event := read_event(message):
                        self._decide(event)
                return
            self.reach(self._past)
        step = _Step(position)
        try:
            if event := read_event(message):
                self._apply(event, step)
        except UnreadableEventError as error:
            log.warning("The message at %d is dead-lettered: %r", position, str(error))
            step.unreadable = DeadLetter(position, None, "unreadable", str(error), message)
        if step == _Step(position):
            self.reach(position)
        else:
            self._steps.append(step)

    def resend(self, position: int, refused: Sequence[tuple[int, bytes]], mark: int) -> None:
        """Makes refused alerts again, from each one's position and body. `position` is the log's present one.

        An incident whose end was delivered is left out: told of it now, a receiver would never close it.
        """
        step = _Step(position, resent=mark)
        alerts: dict[str, tuple[int, Alert]] = {}
        for origin, body in refused:
            try:
                alert = msgspec.json.decode(body, type=Alert)
                alerts.setdefault(alert.id, (origin, alert))
            except (ValueError, msgspec.DecodeError, RecursionError) as error:
                log.warning("The dead letter of the event at %d is no alert: %r", origin, str(error))
        unclosed = {alert.key for _, alert in alerts.values() if not alert.opens}
        for origin, alert in alerts.values():
            unanswered = self._memories.get(alert.series, EMPTY).unanswered
            if alert.key in unclosed or any(each.id == alert.id for each in unanswered):
                self._call(origin, alert, step)
            else:
                log.info("Alert %s of %r is not sent again: its incident is over", alert.id, alert.series)
        log.info("Sending %d dead letters again", len(step.deliveries))
        self._steps.append(step)

    def reach(self, position: int) -> None:
        """Moves on to a position that holds nothing to act on."""
        if self._past is not None:
            if position < self._past:
                return
            self._past, step = None, _Step(position, dict(self._memories))
            for memory in self._memories.values():
                self._send([replace(alert, reason=None) for alert in memory.unanswered], step)
            self._steps.append(step)
        if self._steps:
            self._steps[-1].position = position
        else:
            self._steps.append(_Step(position))

    def settle(self) -> Delivered | None:
        """The progress since the last call, if any. A caller that cannot store it must start anew."""
        progress = None
        while self._steps and self._steps[0].done:
            step = self._steps.popleft()
            progress = progress or Delivered(step.position)
            progress.position = step.position
            if step.resent is not None:
                progress.resent = step.resent
            progress.memories |= {series: pack_memory(memory) for series, memory in step.memories.items()}
            letters = [step.unreadable, *(self._close_delivery(*one) for one in step.deliveries)]
            progress.dead_letters += filter(None, letters)
        return progress

    def abandon(self) -> None:
        """Stops the deliveries under way. Whoever reads the log next makes them again."""
        if self._reminders:
            self._reminders.cancel()
        for step in reversed(self._steps):
            for _, _, delivery in reversed(step.deliveries):
                delivery.cancel()
        self._steps.clear()

    def _apply(self, event: Event, step: _Step) -> None:
        series = event.series
        if isinstance(event, Regime) and event.label not in ("normal", "abnormal") and not self._warned:
            self._warned = True
            log.warning("%r is labelled %r. Only series with regimes=2 raise alerts", series, event.label)
        before = self._memories.get(series, EMPTY)
        memory, alerts = self._decide(event)
        if memory != before:
            step.memories[series] = memory
        self._send(alerts, step)
        if self._standing and step.memories:
            for opening in memory.sent:  # so that reminders say what is wrong now
                self._standing.note(opening)

    def _decide(self, event: Event) -> Decision:
        before = self._memories.pop(event.series, EMPTY)
        memory, alerts = decide(before, event, self._sender.webhook.min_severity)
        if memory != EMPTY:
            self._memories[event.series] = memory
        return memory, alerts

    def _send(self, alerts: list[Alert], step: _Step) -> None:
        for alert in alerts:
            if not (self._grouper and self._grouper.holds(alert)):
                self._call(step.position, alert, step)

    def _call(self, position: int, alert: Alert, step: _Step) -> None:
        if self._standing:
            self._standing.note(alert)
        delivery = self._latest[alert.series] = self._sender.send(alert, self._latest.get(alert.series))
        step.deliveries.append((position, alert, delivery))
        if self._grouper:
            self._grouper.follow(alert, delivery)

    def _close_delivery(self, position: int, alert: Alert, delivery: Delivery) -> DeadLetter | None:
        if self._latest.get(alert.series) is delivery:
            del self._latest[alert.series]
        refusal = delivery.result()
        if refusal is None:
            return None
        detail = f"HTTP {refusal.status}: {refusal.answer}".removesuffix(": ")
        return DeadLetter(position, alert.series, "refused", detail, refusal.body)


def finish(*senders: Dispatcher | AlertGrouper | None) -> None:
    """Gives the alerts under way a moment to end, so that an orderly stop repeats none."""
    wait([delivery for sender in senders if sender for delivery in sender.deliveries], FINISH_SECONDS)
