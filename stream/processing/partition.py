"""The series of one partition. Whatever changes one is written in the journal, or followed by a snapshot."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from clubchapo import ChangePoint, Incident, News, RegimeEvent, Settings, Tracker, progress
from stream.decode.readings import Readings
from stream.processing import snapshots
from stream.processing.backlog import Backlog
from stream.processing.channels import Kinds
from stream.processing.memory import Memory
from stream.processing.notices import Ending, Notice
from stream.processing.output import Output, Published, Scores
from stream.processing.series import (
    NO_OUTLOOK,
    Cells,
    Series,
    any_critical,
    blank_tracker,
    structural_difference,
)
from stream.processing.series_index import SeriesIndex
from stream.processing.timeline import Timeline
from stream.state.items import Begin, Forget, Rerun
from stream.state.journal import Journal

log = logging.getLogger(__name__)

WORTH_A_CALL = 512  # waiting cells, past which a series gains little by waiting for more
WORTH_KEEPING = 2**15  # bytes of a snapshot that stays on the store while its series is awake


class Partition:
    """Applies changes that have already been checked. `output` gathers their results.

    Attributes:
        snapshots: That of each sleeping series, and of some awake ones, which can sleep for free.
        changes, incidents: Those of each series, as its tracker last listed them.
        urgent: The series that must have a snapshot before the lock is released.
        failure: What broke off some work, perhaps a reader's, so that the results must not be stored.
    """

    def __init__(
        self, number: int, now: float, memory: Memory, timeline_room: int, durable: bool, scoring: bool
    ) -> None:
        self._scoring = scoring
        self.number, self.loaded, self._memory, self._durable = number, now, memory, durable
        self.series: dict[str, Series] = {}
        self.snapshots = snapshots.SnapshotStore(memory.spill_store(), memory.spill_store(small=True))
        self.index, self.backlog = SeriesIndex(), Backlog()
        self.changes = Timeline(ChangePoint, number, timeline_room)
        self.incidents = Timeline(Incident, number, timeline_room)
        self.journal = Journal(number)
        self.output = Output()
        self.urgent: dict[str, None] = {}
        self.failure: Exception | None = None

    def begin(self, name: str, settings: Settings, now: float) -> Series:
        self.series[name] = series = Series(name, self.number, now, now, {})
        self.index.add(series)
        self._start(series, settings, self.journal.first_id)
        return series

    def add(self, series: Series, readings: Readings, kinds: Kinds, now: float) -> None:
        if kinds is not series.kinds and kinds != series.kinds:
            self.run(series, now)  # what waits or is stored is laid out for the old channels
            if not series.fault and series.tracker.settings.peers:  # those that have left make room
                kept = {*series.tracker.channels, *readings.columns}
                kinds = {channel: kind for channel, kind in kinds.items() if channel in kept}
            series.set_kinds(kinds)
        if series.fault:  # it failed on an earlier part of the same message
            return
        self.journal.entries.append(readings)
        self.output.observations += readings.count
        self.wait(series, series.cells(readings), now)

    def wait(self, series: Series, cells: list[Any], now: float) -> None:
        """Adds observations that are in the journal to those that wait. Many are examined at once."""
        if series.waiting is None:
            self.journal.unsaved.setdefault(series.name, self.journal.page)
            series.unexamined = True
        series.seen = now
        if self.backlog.add(series, cells, self.journal.page) >= WORTH_A_CALL:
            self.run(series, now)

    def run(self, series: Series, now: float, then: Callable[[Tracker], object] | None = None) -> None:
        """Wakes the series, examines what waits and calls `then`, a method of its tracker.

        A failure takes only this series down.
        """
        if series.fault or (tracker := series.awake or self._restore(series)) is None:
            return
        self._memory.awake.move_to_end(series)
        before = after = series.progress or progress(tracker)
        started = perf_counter()
        try:
            cells = self.backlog.leave(series)
            if cells or then:
                self.snapshots.discard(series.name)
            if series.wanted is not None:
                self._take_settings(series, series.wanted)
            if cells and (events := self._examine(series, cells)):
                self._publish(series, events)
            if then is not None:
                then(tracker)
                if tracker.news:
                    self._publish(series, tracker.news)
            series.progress = after = progress(tracker)
            series.unexamined, series.outlook = after.unexamined > 0, tracker.outlook()
            if after.blind != (series.state == "blind") and series.state != "abnormal":
                self._restate(series, [])
        except Exception as error:
            self._fail(series, error)
        if after != before:
            self.output.copies += max(after.copies - before.copies, 0)  # a reset starts them again
            self.output.late += max(after.late - before.late, 0)
            if reruns := after.reruns - before.reruns:
                self.output.rerun_seconds.append((perf_counter() - started) / reruns)
                series.examined = now
        self._memory.keep()

    def examine(self, series: Series, now: float) -> None:
        if series.awake is None and (names := self.backlog.upcoming()):
            self.snapshots.prefetch(names)
        self.run(series, now)
        if self.urgent:
            self.save_urgent(now)

    def configure(self, series: Series, wanted: Settings, now: float) -> None:
        """Only an abnormal series can have news at once, so any other is left asleep until it is needed."""
        series.wanted = wanted
        if series.state == "abnormal":
            self.run(series, now)

    def rerun(self, series: Series, now: float) -> None:
        self.run(series, now)
        if series.unexamined and not series.fault:
            self.journal.entries.append(Rerun(series.name))
            self.journal.unsaved.setdefault(series.name, self.journal.page)
            self.run(series, now, Tracker.rerun)

    def reset(self, series: Series, settings: Settings, now: float) -> None:
        self._forget(series, now, "reset")
        self.journal.release(series.name)
        first_id = self.journal.next_id if series.fault else progress(series.tracker).next_id
        with self.changing(series):
            series.fault = series.outdated = series.wanted = None
            series.state, series.critical, series.confirmed, series.kinds = "warming", False, (), {}
            series.seen = series.examined = now
        self._start(series, settings, first_id)
        self.save_soon(series)

    def expire(self, series: Series, now: float) -> None:
        self._forget(series, now, "expired")
        if series.fault:
            return
        self.journal.first_id = max(self.journal.first_id, progress(series.tracker).next_id)
        self.journal.entries.append(Forget(series.name))
        self.journal.forget(series.name)
        self.urgent.pop(series.name, None)
        self.snapshots.discard(series.name)
        self.index.remove(series)
        del self.series[series.name], self._memory.awake[series]
        self.output.expired += 1

    def emit(self, series: Series, events: Sequence[News]) -> None:
        self.output.confirmations += series.follow(events)
        self.output.events += [Published(series.name, event, self.number) for event in events]
        self.journal.next_id = max(self.journal.next_id, progress(series.tracker).next_id)
        self.save_soon(series)

    def relist(self, series: Series) -> None:
        """Brings the timelines up to date with a series that is awake."""
        self.changes.update(series.name, series.tracker.changes(), series.seen)
        self.incidents.update(series.name, series.tracker.incidents(), series.seen)

    def sealed(self, series: Series) -> bytes:
        """The snapshot of a series that is awake."""
        listed = self.changes.packed(series.name), self.incidents.packed(series.name)
        return snapshots.snapshot(series, self.journal.position(), *listed)

    def announce(self, series: Series, notice: Notice) -> None:
        """Publishes an event of the service's own, for a series that is awake."""
        self.output.events.append(Published(series.name, notice, self.number))
        self.save_soon(series)

    def save_soon(self, series: Series) -> None:
        self.urgent[series.name] = None
        if series.awake:
            self.snapshots.discard(series.name)

    def save_urgent(self, now: float) -> None:
        while self.urgent:
            self._save(self.series[next(iter(self.urgent))], now, budgeted=False)

    def save_overdue(self, now: float) -> None:
        """Takes the snapshots that the journal's growth has paid for."""
        while self._durable and (name := self.journal.overdue()) is not None:
            self._save(self.series[name], now, budgeted=True)
        self.save_urgent(now)

    @contextmanager
    def changing(self, series: Series) -> Iterator[None]:
        """Surrounds any change to a series' condition."""
        self.index.remove(series)
        try:
            yield
        finally:
            series.set_kinds(series.kinds)
            self.index.add(series)

    def evict(self, series: Series) -> None:
        """Observations that wait go on waiting, so this causes no event."""
        if series.name not in self.snapshots and (sealed := self._seal(series)) and not series.fault:
            self.snapshots.put(series.name, sealed)
        if not series.fault:
            series.awake, series.progress, series.outlook = None, None, NO_OUTLOOK

    def quarantine(self, series: Series, fault: str, error: Exception | None = None) -> None:
        self.backlog.leave(series)
        self.changes.forget(series.name)  # its incidents stay listed, since their alerts are still open
        self.snapshots.discard(series.name)
        self._memory.awake.pop(series, None)
        with self.changing(series):
            series.fault, series.state, series.awake = fault, "quarantined", blank_tracker()
        log.error(
            "series %r is quarantined: %s", series.name, fault, exc_info=error, extra={"series": series.name}
        )

    def close(self) -> None:
        for series in [series for series in self._memory.awake if series.partition == self.number]:
            del self._memory.awake[series]

    def _save(self, series: Series, now: float, budgeted: bool) -> None:
        """A series' records are left alone if it is held, or turns out to be as it wakes."""
        name = series.name
        if self._durable and not (series.waiting is None and self._whole_snapshot(name)):
            self.run(series, now)
        if self._durable and name not in self.journal.held:
            sealed = self._whole_snapshot(name) or self._seal(series)
            self.journal.keep(name, sealed, budgeted)
            if series.awake and not series.fault and len(sealed) <= WORTH_KEEPING:
                self.snapshots.put(name, sealed)
        self.journal.unsaved.pop(name, None)
        self.urgent.pop(name, None)

    def _whole_snapshot(self, name: str) -> bytes | None:
        try:
            return self.snapshots.whole_snapshot(name)
        except OSError as error:
            self.failure = error
            raise

    def _forget(self, series: Series, now: float, reason: Ending) -> None:
        """Closes the series' change points and incidents, and empties its tracker."""
        self.run(series, now)
        first = len(self.output.events)
        self.run(series, now, Tracker.reset)
        if series.fault:
            for incident in self.incidents.of(series.name):
                if incident.end is None:
                    self.output.events.append(Published(series.name, _abandoned(incident), self.number))
        ending: dict[str, Any] = {"reason": reason}  # a tracker cannot tell an expiry from a reset
        for at, published in enumerate(self.output.events[first:], first):
            if isinstance(event := published.event, Incident) and event.reason == "reset":
                self.output.events[at] = published._replace(event=replace(event, **ending))
        self.changes.forget(series.name)
        self.incidents.forget(series.name)

    def _publish(self, series: Series, events: Sequence[News]) -> None:
        kinds = set(map(type, events))
        if RegimeEvent in kinds:
            self._restate(series, events)
        if kinds != {RegimeEvent}:
            self.relist(series)
            self._regrade(series)
        self.emit(series, events)

    def _examine(self, series: Series, cells: Cells) -> Sequence[News]:
        if not self._scoring:
            return series.examine(cells)
        first, times = series.tracker.count, cells[:: len(series.kinds) + 1]
        events = series.examine(cells, scores := np.empty(len(times)))
        self.output.scores.append(Scores(series.name, first, times, scores.tolist()))
        return events

    def _take_settings(self, series: Series, wanted: Settings) -> None:
        tracker, series.wanted = series.tracker, None
        if (outdated := structural_difference(before := tracker.settings, wanted)) != series.outdated:
            with self.changing(series):
                series.outdated = outdated
        tracker.configure(**wanted.changeable())
        if tracker.news:
            self._publish(series, tracker.news)
        if tracker.settings != before:
            self.save_soon(series)

    def _regrade(self, series: Series) -> None:
        if (critical := any_critical(series.tracker.incidents())) != series.critical:
            with self.changing(series):
                series.critical = critical

    def _restate(self, series: Series, events: Sequence[News]) -> None:
        with self.changing(series):
            series.state = series.present_state(events)
        self.save_soon(series)

    def _start(self, series: Series, settings: Settings, first_id: int) -> None:
        series.awake, series.progress = Tracker.from_settings(settings, first_id), None
        self.snapshots.discard(series.name)
        self.journal.entries.append(Begin(series.name, settings.stated(), first_id))
        self.journal.unsaved.setdefault(series.name, self.journal.page)
        self._memory.admit(series, self.evict)
        self._memory.keep()

    def _restore(self, series: Series) -> Tracker | None:
        """Entries that a restore left with the snapshot are replayed. Any events they cause are news."""
        name, journal = series.name, self.journal
        try:
            stored = self.snapshots.read(name)
            stand_in = stored.stand_in(name)
            confirmed = tuple(point.id for point in stand_in.tracker.changes() if point.status == "confirmed")
            events = snapshots.replay(stand_in, stored.entries) if stored.entries else []
        except (MemoryError, OSError) as error:
            self.failure = error
            raise
        except Exception as error:
            self.quarantine(series, f"its stored state cannot be read: {error}")
            journal.hold(name, set(range(journal.unsaved.get(name, journal.page), journal.page + 1)))
            return None
        series.awake, series.confirmed = stand_in.tracker, confirmed
        self._memory.admit(series, self.evict)
        self.output.woken += 1
        if events:
            self._publish(series, events)
        elif series.state == "abnormal":  # a restore goes by the timeline, which may have had no room for it
            self._regrade(series)
        return series.awake

    def _seal(self, series: Series) -> bytes:
        try:
            return self.sealed(series)
        except Exception as error:
            self._fail(series, error)
            return self.sealed(series)

    def _fail(self, series: Series, error: Exception) -> None:
        if isinstance(error, MemoryError | OSError):
            self.failure = error
            raise error  # the machine's trouble: a restart from the last commit loses nothing
        self.quarantine(series, f"its tracker failed: {error!r}", error)
        self.save_soon(series)


def _abandoned(incident: Incident) -> Incident:
    """The closing of an incident whose tracker is lost, just after the last that was known of it."""
    end, time = incident.revised_index + 1, incident.revised_time
    return replace(incident, revision=incident.revision + 1, end=end, end_time=time, reason="reset")
