"""Gives each input message to the processor, in the partition that is its series' home.

While every message arrives at its home, it is taken as it comes. Once one does not, or has no key, the input
is scattered: all instances then send all messages through the repartition topic, and each home merges what
it gets by timestamp. A message waits there until every input partition has been read as far.
"""

from __future__ import annotations

import logging
import math
import time
from collections import defaultdict, deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate, chain
from operator import itemgetter

from msgspec.structs import replace

from stream.decode.readings import Decoded, RegistryUnavailableError
from stream.decode.sizes import slices
from stream.kafka.adapter.batches import Message, RecordBatch
from stream.kafka.dead_letters import dead_letter
from stream.kafka.options import KafkaOptions
from stream.kafka.partitions import OwnedPartitions, PartitionState
from stream.kafka.repartition.inbox import Forwarded, Inbox, envelope
from stream.kafka.repartition.messages import in_order, is_rekeyed, names_in, only, renamed, unknown_names
from stream.kafka.repartition.register import Register
from stream.kafka.repartition.watermarks import STALLED, Survey, Surveyor, Watermark, horizon
from stream.processing.processor import Processor

SCATTERED_SECONDS = 600  # for which the input counts as scattered after the last sign of it
START_SECONDS = 10  # for which a restored partition reads a backlog in step with the others, in case it is
GRACE_SECONDS = 1.0  # by which one producer's writes to two partitions may overtake each other
RETRY_SECONDS = 1.0  # while the schema registry is down

log = logging.getLogger(__name__)


@dataclass
class _Slice:
    """Input that has been read ahead of other partitions. It has no `decoded` once it has been forwarded."""

    batch: RecordBatch
    stamps: list[int]
    arrived: float
    cost: int
    decoded: Sequence[Decoded] | None
    homes: Mapping[str, int]


@dataclass
class _Lane:
    """A partition that is being read.

    Attributes:
        parts: The series `NAME@PARTITION` that an earlier release split off here, by NAME.
        survey: The latest whose watermarks hold for the inbox, and `awaited`, the next.
        owed: The repartition topic's ends, as far as they may hold what this partition forwarded.
        trouble: Why its messages cannot be decoded, and when to try again.
    """

    number: int
    place: PartitionState
    inbox: Inbox
    started: float
    parts: dict[str, str]
    unread: deque[tuple[RecordBatch, int]] = field(default_factory=deque)
    ahead: deque[_Slice] = field(default_factory=deque)
    survey: Survey | None = None
    awaited: Survey | None = None
    owed: Mapping[int, int] | None = None
    trouble: tuple[str, float] | None = None


class Router:
    """Changes the places' offsets and outboxes, for the next commit to store.

    Args:
        budget: The bytes of memory for the messages that have been read ahead, in all of the group.
        at_end: Whether all of an input partition has been fetched.
    """

    def __init__(
        self,
        options: KafkaOptions,
        owned: OwnedPartitions[Processor],
        register: Register,
        surveyor: Surveyor,
        limits: Mapping[str, int],
        budget: int,
        at_end: Callable[[int], bool],
    ) -> None:
        self._options, self._owned, self._processor = options, owned, owned.store
        self._register, self._surveyor, self._limits = register, surveyor, limits
        self._budget, self._at_end = budget, at_end
        self._lanes: dict[int, _Lane] = {}
        self._scattered_at = 0.0

    @property
    def scattered(self) -> bool:
        return time.time() < self._scattered_at + SCATTERED_SECONDS

    @property
    def waiting(self) -> bool:
        """Whether messages wait for other partitions, whose owners may be waiting for this one's commit."""
        return any(lane.ahead or lane.inbox.cost for lane in self._lanes.values())

    @property
    def troubles(self) -> list[str]:
        return [lane.trouble[0] for lane in self._lanes.values() if lane.trouble]

    def is_full(self, number: int) -> bool:
        """Whether it has no use for more input from a partition."""
        return bool(self._lanes[number].unread)

    def is_idle(self, number: int) -> bool:
        """Whether a partition's series have all that has been sent to them, but for the last moments'."""
        lane = self._lanes[number]
        behind = any(arrived < time.monotonic() - 3 * GRACE_SECONDS for arrived, _ in lane.inbox.waiting())
        return self._has_read(lane) and not behind and (lane.place.direct or not self._others_lag(lane))

    def clear(self) -> None:
        """What has been read but not stored will be read again."""
        self._lanes = {}

    def start(self, number: int) -> None:
        place, suffix = self._owned.places[number], f"@{number}"
        names = [name.removesuffix(suffix) for name in self._processor.names(number) if name.endswith(suffix)]
        parts = {name: name + suffix for name in self._register.elsewhere(number, names)}
        self._processor.mark_parts(number, parts)
        place.progress = replace(place.progress, routed=place.offset or 0)
        place.forwarded_at = place.forwarded_at if place.direct else max(place.forwarded_at, time.monotonic())
        place.settled = place.direct
        self._lanes[number] = _Lane(number, place, Inbox(place.cursor), time.monotonic(), parts)

    def add(self, number: int, batch: RecordBatch) -> None:
        """Takes fetched input."""
        for start, stop, cost in slices(batch.messages, self._share // 2):
            last = batch.offset if stop == len(batch.messages) else batch.offsets[stop - 1]
            self._lanes[number].unread.append(
                (RecordBatch(last, batch.offsets[start:stop], batch.messages[start:stop]), cost)
            )

    def receive(self, number: int, batch: RecordBatch) -> None:
        """Takes records of the repartition topic."""
        lane = self._lanes[number]
        lane.inbox.add(batch)
        lane.place.cursor = lane.inbox.cursor
        if lane.inbox.cost and lane.place.direct:
            self._scatter(lane)

    def step(self, absent: Collection[int]) -> None:
        """Goes as far as the order allows. `absent` are partitions that will not be read."""
        lanes, going = list(self._lanes.values()), True
        for lane in lanes:
            self._follow(lane)
        while going and not self._processor.memory.short:
            going = False
            for lane in lanes:  # all are looked at before any is taken, since one may show a scattering
                going |= self._attempt(lane, self._read)
            for lane in lanes:
                going |= self._attempt(lane, self._merge) | self._release(lane, absent)
        hesitant = not self.scattered and not all(lane.place.direct for lane in lanes)
        if self.waiting or hesitant or not all(lane.place.settled for lane in lanes):
            self._surveyor.hurry()

    @property
    def _share(self) -> int:
        return self._budget // self._surveyor.layout.input.partitions

    def _has_read(self, lane: _Lane) -> bool:
        return not lane.unread and self._at_end(lane.number)

    def _others_lag(self, lane: _Lane) -> bool:
        marks = lane.survey.watermarks.values() if lane.survey else [Watermark()]
        return min(mark.caught_up for mark in marks) < time.monotonic() - START_SECONDS

    def _follow(self, lane: _Lane) -> None:
        """Takes in the latest survey."""
        if (latest := self._surveyor.latest) is None:
            return
        self._scattered_at, place = max(self._scattered_at, latest.scattered), lane.place
        place.direct = place.direct and not self.scattered
        for survey in (lane.awaited, latest):
            if survey and lane.inbox.position >= survey.ends.get(lane.number, 0):
                lane.survey, lane.awaited = survey, None
        lane.awaited = lane.awaited or (None if lane.survey is latest else latest)
        if not place.settled and latest.time > place.forwarded_at:
            lane.owed = lane.owed or latest.ends
            place.settled = all(latest.received.get(number, end) >= end for number, end in lane.owed.items())

    def _attempt(self, lane: _Lane, work: Callable[[_Lane], bool]) -> bool:
        if lane.trouble and time.monotonic() < lane.trouble[1]:
            return False
        try:
            done = work(lane)
        except RegistryUnavailableError as error:  # nothing has changed
            lane.trouble = str(error), time.monotonic() + RETRY_SECONDS
            return False
        lane.trouble = None if done else lane.trouble
        return done

    def _read(self, lane: _Lane) -> bool:
        """Decodes the next slice of input, and finds its series' homes."""
        if not lane.unread or sum(one.cost for one in lane.ahead) >= self._share:
            return False
        (batch, cost), place = lane.unread[0], lane.place
        decoded, several = self._processor.decode(batch.messages), self._surveyor.layout.input.partitions > 1
        names = unknown_names(decoded, self._processor.tracked(lane.number), self._longest_name)
        keyless = not all(map(itemgetter(1), batch.messages)) and is_rekeyed(batch.messages, decoded)
        spread = several and bool(names) and (self.scattered or is_rekeyed(batch.messages, decoded))
        homes = self._homes(lane, names, self._surveyor.layout.input.partitions if spread else None)
        if several and (keyless or any(home != lane.number for home in homes.values())):
            self._scatter(lane)
        now, stamps = int(1000 * time.time()), list(map(itemgetter(2), batch.messages))
        if (latest := max(stamps, default=0)) > now:
            stamps, latest = [min(stamp, now) for stamp in stamps], now
        stamps = [place.progress.stamp, *stamps, max(place.progress.stamp, latest)]
        place.progress = replace(place.progress, routed=batch.offset + 1, stamp=stamps[-1])
        lane.ahead.append(_Slice(batch, stamps, time.monotonic(), cost, decoded, homes))
        lane.unread.popleft()
        return True

    @property
    def _longest_name(self) -> int:
        return self._processor.options.limits.max_name_length

    def _homes(self, lane: _Lane, names: list[str], spread: int | None = None) -> dict[str, int]:
        """A part that was split off keeps its messages while it is abnormal, so that it can recover."""
        kept = self._open_parts(lane)
        return self._register.homes(lane.number, [name for name in names if name not in kept], spread)

    def _open_parts(self, lane: _Lane) -> dict[str, str]:
        tracked = self._processor.tracked(lane.number)
        lane.parts = {
            n: part for n, part in lane.parts.items() if part in tracked and tracked[part].state == "abnormal"
        }
        return lane.parts

    def _scatter(self, lane: _Lane) -> None:
        if not self.scattered:
            log.info(
                "The input is not keyed by series, so it goes through topic %s", self._options.repartition
            )
        self._scattered_at = time.time()
        lane.place.progress = replace(lane.place.progress, scattered=int(self._scattered_at))
        for each in self._lanes.values():
            each.place.direct = False

    def _release(self, lane: _Lane, absent: Collection[int]) -> bool:
        """Forwards or takes what has been read ahead. It counts as ahead until the others have got as far."""
        place, survey, count = lane.place, lane.survey, len(lane.ahead)
        for one in lane.ahead if self.scattered else ():
            if one.decoded is not None:
                stamps = list(accumulate(one.stamps, max))[1:-1]
                numbers = [lane.number] * len(stamps)
                messages = list(map(Forwarded, numbers, one.batch.offsets, stamps, one.batch.messages))
                self._forward(lane, messages, one.decoded, one.homes)
                one.decoded, place.offset = None, one.batch.offset + 1
        drained = survey is not None and survey.time > place.forwarded_at and not lane.inbox.cost
        marks = [] if place.direct else self._watermarks(lane, absent)
        if drained and not self.scattered:
            hopeless = time.monotonic() > lane.started + START_SECONDS
            place.direct = hopeless or all(mark.caught_up >= lane.started for mark in marks)
        waiting = [(one.arrived, one.stamps[-1]) for one in lane.ahead]
        last = math.inf if place.direct else horizon(marks, waiting, 0)
        while lane.ahead and (one := lane.ahead[0]).stamps[-1] <= last:
            if one.decoded is not None:
                if not (drained or place.direct):
                    break
                self._take(lane, one.decoded, partial(_origin, lane.number, one.batch))
                place.offset = one.batch.offset + 1
            lane.ahead.popleft()
        return len(lane.ahead) < count

    def _watermarks(self, lane: _Lane, absent: Collection[int]) -> list[Watermark]:
        """Those of the other partitions. Unless they forward, this instance's own need no commit."""
        marks = dict(lane.survey.watermarks) if lane.survey else {-1: Watermark()}
        for number, other in {} if self.scattered else self._lanes.items():
            caught_up = time.monotonic() if self._has_read(other) else -math.inf
            marks[number] = Watermark(other.place.progress.stamp, caught_up)
        marks |= dict.fromkeys(absent, STALLED)
        return [mark for number, mark in marks.items() if number != lane.number or not self.scattered]

    def _forward(
        self, lane: _Lane, messages: list[Forwarded], decoded: Sequence[Decoded], homes: Mapping[str, int]
    ) -> None:
        targets: defaultdict[int, list[Forwarded]] = defaultdict(list)
        for one, content in zip(messages, decoded, strict=True):
            shares: defaultdict[int, list[str]] = defaultdict(list)
            for name in names_in(content):
                shares[homes.get(name, lane.number)].append(name)
            for home, names in shares.items():
                targets[home].append(replace(one, names=tuple(names)) if len(shares) > 1 else one)
        topic, lane.place.changed = self._options.repartition, True
        for target, some in targets.items():
            lane.place.outbox += envelope(topic, lane.number, target, some, self._limits[topic])
            lane.place.forwarded_at, lane.place.settled, lane.owed = math.inf, False, None

    def _merge(self, lane: _Lane) -> bool:
        """Takes the inbox's messages that nothing can precede any more, or its oldest if it is too full."""
        if not (waiting := lane.inbox.waiting()):
            return False
        stamp = horizon(lane.survey.watermarks.values(), waiting, GRACE_SECONDS) if lane.survey else -math.inf
        if sum(each.inbox.cost for each in self._lanes.values()) > 2 * self._budget:
            stamp = max(stamp, min(last for _, last in waiting) + 1)
        if not (ready := lane.inbox.before(stamp)):
            return False
        messages = list(chain.from_iterable(ready.values()))
        decoded = self._processor.decode([one.message for one in messages])
        decoded = [
            only(content, one.names) if one.names else content
            for one, content in zip(messages, decoded, strict=True)
        ]
        if len(ready) > 1:
            messages, decoded = in_order(messages, decoded)
        names = unknown_names(decoded, self._processor.tracked(lane.number), self._longest_name)
        self._register.refresh(lane.number, names)
        if gone := {name: home for name, home in self._homes(lane, names).items() if home != lane.number}:
            messages, decoded = self._pass_on(lane, messages, decoded, gone)
        self._take(
            lane, decoded, lambda at: (messages[at].partition, messages[at].offset, messages[at].message)
        )
        for sender, some in ready.items():
            lane.inbox.take(sender, len(some))
        lane.place.cursor = lane.inbox.cursor
        return True

    def _pass_on(
        self, lane: _Lane, messages: list[Forwarded], decoded: Sequence[Decoded], gone: Mapping[str, int]
    ) -> tuple[list[Forwarded], list[Decoded]]:
        """Forwards again what is for series that have another home by now, and returns the rest."""
        kept, contents, strays, stray_contents = [], [], [], []
        for one, content in zip(messages, decoded, strict=True):
            names = names_in(content)
            if away := tuple(name for name in names if name in gone):
                strays.append(replace(one, names=away))
                stray_contents.append(only(content, away))
            if len(away) < len(names):
                kept.append(one)
                contents.append(only(content, set(names) - set(away)) if away else content)
        self._forward(lane, strays, stray_contents, gone)
        return kept, contents

    def _take(
        self, lane: _Lane, decoded: Sequence[Decoded], origin: Callable[[int], tuple[int, int, Message]]
    ) -> None:
        topic, lane.place.changed = self._options.dead_letters, True
        for reject in self._processor.consume(renamed(decoded, lane.parts), lane.number):
            partition, offset, message = origin(reject.position)
            where = self._options.input_topic, partition, offset
            letter = dead_letter(topic, message, where, reject.reason, reject.detail, self._limits[topic])
            lane.place.outbox.append(letter)


def _origin(number: int, batch: RecordBatch, position: int) -> tuple[int, int, Message]:
    return number, batch.offsets[position], batch.messages[position]
