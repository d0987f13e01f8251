"""Holds back the alerts of a storm after its first, and sums them up in a few more.

A summary is not queued. It is due when a storm differs from what was last told of it, and says what is true
when it is sent, so one that fails or is cut off by a crash is simply due again. Records here are stored
with every commit and may be ahead of the events' position, so taking an alert twice changes nothing.
"""

from __future__ import annotations

import hashlib
import time
from collections import Counter
from collections.abc import Callable, Iterable

import msgspec
from msgspec.structs import replace

from clubchapo import StateError
from stream.alerts.policy import ID_DIGITS
from stream.alerts.records import VERSION, read_record
from stream.alerts.sender import Delivery, WebhookSender
from stream.alerts.state import Alert, Summary
from stream.decode.readings import Refusal
from stream.decode.times import read_time
from stream.processing.storms import Front, Onset, onset, storm_for

QUIET, LONGEST_WAIT = (
    5.0,
    20.0,
)  # seconds: a summary waits for a pause in the news, but no longer than the latter
PAUSES = (0.0, 60.0, 300.0, 1500.0)  # the least seconds before each summary; an all-clear needs none
RETRY_SECONDS = 60.0  # before a summary that was refused is due again
LINGER = 900.0  # seconds, beside its slack, for which a storm takes more incidents after its latest news
LOOK_SECONDS = 0.25
NAMED = 5  # series in a summary


class StormMember(msgspec.Struct, omit_defaults=True):
    """An alert that belongs to the storm which the alert with the id `storm` founded.

    Attributes:
        rank: Its place among the storm's alerts.
        ending: The reason of its closing alert, once that has come.
        closed_alone: That alert was sent, since nothing else had joined.
        rose_alone: Likewise for its rise to critical, and `rose_unsent` if that was held back.
    """

    storm: str
    onset: Onset
    opening: Alert
    rank: int
    ending: str | None = None
    still_abnormal: bool = False
    closed_alone: bool = False
    rose_alone: bool = False
    rose_unsent: bool = False


class Told(msgspec.Struct, omit_defaults=True):
    """What was last told of a storm, and `at` what time: how many alerts it had, and how many were open.

    Attributes:
        heard: When its latest news came, by the clock.
        grown: When the first alert that is still untold came.
        critical: Whether it has been told as critical, which it then stays.
    """

    heard: float
    count: int = 1
    open: int = 1
    summaries: int = 0
    at: float = 0.0
    grown: float = 0.0
    critical: bool = False


class _Record(msgspec.Struct, omit_defaults=True):
    """Only the founder's record has `told`."""

    version: int
    member: StormMember
    told: Told | None = None


class Storm(Front):
    def __init__(self, founder: StormMember, told: Told) -> None:
        super().__init__(founder.onset)
        self.founder, self.told = founder, told
        self.members, self.open = [founder], int(founder.ending is None)
        self.calling: Delivery | None = None

    def join(self, member: StormMember) -> None:
        self.add(member.onset)
        self.members.append(member)
        self.open += member.ending is None

    def is_recent(self, now: float) -> bool:
        return now <= self.told.heard + LINGER + self.slack

    def critical(self) -> set[str]:
        """The series whose part in it is open and critical."""
        standing = (member.opening for member in self.members if member.ending is None)
        return {alert.series for alert in standing if alert.severity == "critical"}

    @property
    def due(self) -> float | None:
        """When it is next summed up: if it has turned critical, grown, half closed, or all closed."""
        told = self.told
        if told.open and not self.open:
            return max(told.heard + QUIET, told.at)
        pause = PAUSES[min(told.summaries, len(PAUSES) - 1)]
        risen = not told.critical and bool(self.critical())
        if risen or len(self.members) > told.count:
            return max(min(told.heard + QUIET, told.grown + LONGEST_WAIT), told.at + (0 if risen else pause))
        if 0 < 2 * self.open <= told.open and told.summaries < len(PAUSES):
            return max(told.heard + PAUSES[1], told.at + pause)  # the rest may be about to close too
        return None


class AlertGrouper:
    """The storms of all the partitions that a webhook is told of. One thread uses it."""

    def __init__(
        self,
        sender: WebhookSender,
        stored: Iterable[tuple[str, bytes]],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._sender, self._clock, self._look_at = sender, clock, 0.0
        self._storms: dict[str, Storm] = {}
        self._members: dict[str, StormMember] = {}
        self._summing: dict[str, tuple[Delivery, Told]] = {}  # with what will have been told
        self._changed: set[str] = set()
        kinds = {3: _Record, VERSION: _Record}
        records = [read_record(f"the stored storm of alert {key}", data, kinds) for key, data in stored]
        for record in sorted(records, key=lambda each: (each.told is None, each.member.rank)):
            member = self._members[record.member.opening.incident] = record.member
            if record.told:
                self._storms[member.storm] = Storm(member, record.told)
            elif member.storm in self._storms:
                self._storms[member.storm].join(member)
            else:
                raise StateError(f"the stored storm {member.storm} is corrupt: its first alert is missing")

    @property
    def deliveries(self) -> list[Delivery]:
        return [delivery for delivery, _ in self._summing.values()]

    def holds(self, alert: Alert) -> bool:
        """Takes note of an alert, and says whether a summary will stand for it."""
        known = self._members.get(alert.incident)
        if alert.opens and alert.reason != "escalated":
            return (known or self._open(alert)).storm != alert.incident
        if known is None:
            return False
        if alert.opens:
            if known.opening.severity != "critical":
                self._rise(known)
            return not known.rose_alone
        if known.ending is None:
            self._close(known, alert)
        return not known.closed_alone

    def follow(self, alert: Alert, delivery: Delivery) -> None:
        """An alert that was not held is under way. Its storm's summaries wait for it."""
        if storm := self._storms.get(alert.incident):
            storm.calling = delivery

    def tick(self) -> None:
        """Sends the summaries that are due, and forgets the storms that are over."""
        if 0 < self._look_at - (now := self._clock()) <= LOOK_SECONDS:
            return
        self._look_at = now + LOOK_SECONDS
        for key, storm in list(self._storms.items()):
            if key in self._summing or (storm.calling and not storm.calling.done()):
                continue
            if (due := storm.due) is not None:
                if due <= now:
                    summary = _summary(storm)
                    told = replace(storm.told, count=len(storm.members), open=storm.open, grown=now)
                    told.critical = summary.severity == "critical"
                    self._summing[key] = self._sender.send(summary), told
            elif not storm.open and not storm.is_recent(now):
                for member in self._storms.pop(key).members:
                    del self._members[member.opening.incident]
                    self._changed.add(member.opening.incident)

    def changes(self) -> dict[str, bytes | None]:
        """The records to store since the last call. A caller that cannot store them must start again."""
        for key in [key for key, (delivery, _) in self._summing.items() if delivery.done()]:
            self._settle(key, *self._summing.pop(key))
        changed, self._changed = self._changed, set()
        return {key: self._pack(key) for key in changed}

    def abandon(self) -> None:
        for delivery in self.deliveries:
            delivery.cancel()

    def _open(self, alert: Alert) -> StormMember:
        now, key = self._clock(), alert.incident
        began = _onset(alert, now)
        takers = (  # each must have a summary left in which to tell of it
            storm
            for founder, storm in self._storms.items()
            if storm.founder.opening.status == alert.status
            and storm.is_recent(now)
            and storm.told.summaries + (founder in self._summing) < len(PAUSES)
        )
        if (storm := storm_for(began, takers)) is None:
            member = StormMember(key, began, alert, 0)
            self._storms[key] = Storm(member, Told(now, critical=alert.severity == "critical"))
        else:
            member = StormMember(storm.founder.storm, began, alert, len(storm.members))
            storm.told.grown = now if len(storm.members) == storm.told.count else storm.told.grown
            storm.told.heard, alike = now, bool(storm.shared)
            storm.join(member)
            if alike and not storm.shared:  # the stranger that it let out was part of it, and cost two alerts
                storm.told.summaries = min(storm.told.summaries + 2, len(PAUSES) - 1)
        self._members[key] = member
        self._changed |= {key, member.storm}
        return member

    def _rise(self, member: StormMember) -> None:
        storm = self._storms[member.storm]
        member.opening = replace(member.opening, severity="critical")
        self._changed |= {member.opening.incident, member.storm}
        member.rose_unsent = len(storm.members) > 1
        if len(storm.members) == 1:
            member.rose_alone = storm.told.critical = True
        elif not (told := storm.told).critical:  # the others are likely to rise too
            told.heard = self._clock()
            told.grown = told.heard if told.grown <= told.at else told.grown

    def _close(self, member: StormMember, alert: Alert) -> None:
        storm = self._storms[member.storm]
        storm.open -= 1
        member.ending, member.still_abnormal = alert.reason or alert.status, alert.still_abnormal
        for other in storm.members if not alert.still_abnormal else ():
            if other.still_abnormal and other.opening.series == alert.series:
                other.still_abnormal = False
                self._changed.add(other.opening.incident)
        self._changed |= {alert.incident, member.storm}
        storm.told.heard = self._clock()
        if len(storm.members) == 1:
            member.closed_alone, storm.told.open = True, 0

    def _settle(self, key: str, delivery: Delivery, told: Told) -> None:
        storm, now = self._storms[key], self._clock()
        if delivery.result() is None:
            storm.told = replace(told, heard=storm.told.heard, summaries=storm.told.summaries + 1, at=now)
        else:
            storm.told.at = now + RETRY_SECONDS
        self._changed.add(key)

    def _pack(self, key: str) -> bytes | None:
        if (member := self._members.get(key)) is None:
            return None
        told = self._storms[key].told if member.storm == key else None
        return msgspec.json.encode(_Record(VERSION, member, told))


def _onset(alert: Alert, now: float) -> Onset:
    """A series that has stopped goes by its last arrival, and one with no times by the clock."""
    try:
        began = read_time(alert.last_seen or alert.time or now)
        noticed = None if alert.last_seen or not alert.detected_time else read_time(alert.detected_time)
    except Refusal:
        began, noticed = now, None
    return onset(alert.series, began, noticed, alert.detected_index - alert.index, alert.cause)


def _summary(storm: Storm) -> Alert:
    """It is about the founder's incident, but has a key of its own, so that the first one notifies."""
    members = sorted(storm.members, key=lambda member: (member.onset.time, member.rank))
    standing = dict.fromkeys(member.opening.series for member in members if member.ending is None)
    odd = set(storm.odd())
    summary = Summary(
        series=len(storm.onsets),
        open=len(standing),
        shared=tuple(storm.shared_in_words()),
        first=members[0].opening,
        named=tuple(standing or dict.fromkeys(member.opening.series for member in members))[:NAMED],
        odd=tuple(member.opening for member in members if member.opening.series in odd)[:NAMED],
        endings=dict(Counter(member.ending for member in members if member.ending)),
        still_abnormal=len({member.opening.series for member in members if member.still_abnormal}),
        critical=len(storm.critical()),
        founder="warning" if storm.founder.rose_unsent else storm.founder.opening.severity,
    )
    founder = storm.founder.opening
    risen = summary.critical > 0 and not storm.told.critical
    facts = msgspec.json.encode([founder.id, len(members), storm.open, risen])
    return replace(
        founder,
        id=hashlib.sha256(facts).hexdigest()[:ID_DIGITS],
        status=founder.status if standing else "recovered",
        severity="critical" if risen or storm.told.critical else "warning",
        reason="escalated" if risen else None,
        storm=summary,
    )
