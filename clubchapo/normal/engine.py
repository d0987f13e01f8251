"""Turns what the charts say into events: calls, all-clears, and the reruns that place and explain them."""

from __future__ import annotations

from bisect import insort
from typing import Any

import numpy as np

from clubchapo.channel import IDENTIFIER_TRIAL
from clubchapo.engine import Finding
from clubchapo.events import Cause, ChangePoint, Event
from clubchapo.ledger import BLANK, Ledger
from clubchapo.normal import reading, saving, teaching
from clubchapo.normal.agenda import Agenda, Call, Review
from clubchapo.normal.alarms import nearest_limit, plainly_out
from clubchapo.normal.channel import ROUTINE, VALUE
from clubchapo.normal.chart import HIGH, excess
from clubchapo.normal.clock import CLOCK
from clubchapo.normal.explaining import causes, involved, kind_of, off_routine
from clubchapo.normal.monitor import Monitor
from clubchapo.normal.placing import SHORTEST_LOOK, TRAINING, leading, onset, refined
from clubchapo.normal.state import ALARM, CLEAR, DUE, FURTHER_ALARM, SUSPECT, UNSUSPECT
from clubchapo.observations import Encoder
from clubchapo.window import Floats

SCORE_AT_LIMIT, HIGHEST_SCORE = 6.0, 1000.0  # on the scale of the other engines' z-scores
FIRST_EQUIPPED, EQUIPPED_EVERY = (
    32,
    2048,
)  # the monitor is looked over at this count, its doubles, and then so often
REVIEWS = (1, 3)  # how many times min_segment after its call a change is looked at again
SHOWING = 0.4  # of its limit, at which a block is a sign of a change of shape
STILL_OUT = 0.6  # of its limit, a further incident must be when `min_excursion` has passed


class Sequential:
    """The driver for `regimes=2`.

    Python runs only at the sequential test's notices, so a healthy batch costs one call.
    """

    __slots__ = ("agenda", "encoder", "ledger", "monitor", "window")

    def __init__(self, ledger: Ledger, encoder: Encoder) -> None:
        self.ledger, self.encoder, self.window = ledger, encoder, ledger.window
        self.monitor, self.agenda = Monitor(ledger.settings), Agenda(equip=FIRST_EQUIPPED)
        self._plan()

    def add_channel(self) -> None:
        channel, monitor = self.encoder.channels[len(self.monitor.layout)], self.monitor
        for number, (name, _) in enumerate(monitor.layout, 1):
            monitor.channels["came"][number] *= name != channel.name  # it is replaced, not missing
        monitor.add_channel(channel.name, channel.codes is not None)

    def take(self, start: int) -> list[Event]:
        window, events = self.window, []
        values, times, origin = window.buffers()
        stop = window.stop
        while start < stop:
            start = self.monitor.examine(values, times, (origin, window.size, start, stop))
            if start < 0:
                window.stop = start = ~start
                events += self._heed(int(self.monitor.state["notice"]), int(self.monitor.state["culprit"]))
        window.stop = stop
        return events

    def rerun(self, last: bool) -> list[Event]:
        events = self.ledger.expire(self.window.start)
        if last:
            events += self._warm() + self._retract() + self._review(np.inf)
        self._plan()
        return events

    def accept(self) -> list[Event]:
        monitor, window, start = self.monitor, self.window, self._since()
        channels = np.flatnonzero(monitor.channels["alarms"]).tolist()
        teaching.accept(
            monitor, window, start, teaching.shifts(monitor, window, start, window.stop, channels)
        )
        self.agenda.close()
        accepted = self.ledger.state_change(None, Finding(window.stop - 1, self.ledger.normal, 0.0, True), ())
        self._plan()
        return [accepted, *self.ledger.announce("accept")]

    def mark_normal(self) -> list[Event]:
        if not self._abnormal():
            return []
        old, self.monitor = self.monitor, Monitor(self.ledger.settings, self.monitor.layout)
        for name in CLOCK.names or ():
            self.monitor.state[name] = old.state[name]
        self.monitor.channels["nature"] = old.channels["nature"]
        self.monitor.equip()
        teaching.teach(self.monitor, self.window, self._since(), self.window.stop)
        self.agenda.close()
        self.agenda.incidents = []
        events = self.ledger.mark_normal()
        self._plan()
        return events

    def score(self) -> float:
        return round(SCORE_AT_LIMIT * nearest_limit(self.monitor.charts[0].copy())[0], 2)

    def clock(self) -> tuple[float | None, int, int, int]:
        state = self.monitor.state
        last = float(state["last"])
        return (
            last if last == last else None,
            int(state["disorder"]),
            int(state["copies"]),
            int(state["late"]),
        )

    def counters(self) -> list[int]:
        return reading.counter_columns(self.monitor)

    def watched(self, start: int, stop: int) -> Floats:
        return reading.watched(self.monitor, self.window, start, stop)

    def expected(self, times: Floats | None, count: int) -> tuple[Floats, Floats]:
        low, high = reading.expected(self.monitor, times, count)
        return low[:, 1:], high[:, 1:]

    def notes(self) -> list[tuple[int, str]]:
        return [(column, "is a counter, so its rate is watched") for column in self.counters()]

    def state(self) -> dict[str, Any]:
        return {"monitor": saving.state_of(self.monitor), "agenda": self.agenda.state()}

    def restore(self, state: dict[str, Any]) -> None:
        self.monitor = saving.restore(Monitor(self.ledger.settings, self._layout()), state["monitor"])
        self.agenda = Agenda.restore(
            state["agenda"], len(self.monitor.channels), self.monitor.charts.shape[1]
        )
        self._plan()

    def upgrade(self, state: dict[str, Any]) -> None:
        self.monitor = Monitor(self.ledger.settings, self._layout())
        saving.upgrade(self.monitor, self.agenda, self.ledger, state)
        self._plan()

    def _layout(self) -> tuple[tuple[str, bool], ...]:
        return tuple((channel.name, channel.codes is not None) for channel in self.encoder.channels)

    def _abnormal(self) -> bool:
        return self.ledger.regime != self.ledger.normal

    def _since(self) -> int:
        return latest.index if (latest := self.ledger.latest) else 0

    def _heed(self, notice: int, culprit: int) -> list[Event]:
        events: list[Event] = []
        if notice in (ALARM, FURTHER_ALARM):
            self._sound(notice, culprit)
        elif notice == CLEAR:
            events += self._subside(culprit)
        elif notice == SUSPECT and self.ledger.announced and not self._abnormal():
            events += self._state(self._onset(culprit), culprit, False)
        elif notice == UNSUSPECT:
            events += self._retract()
        events += self._do_what_is_due(notice == DUE)
        self._plan()
        return events

    def _sound(self, notice: int, culprit: int) -> None:
        """Notes a call, to be made once the departure has lasted `min_excursion`."""
        monitor, agenda = self.monitor, self.agenda
        if (
            culprit < 0
            and monitor.channels["came"][~culprit] <= IDENTIFIER_TRIAL
            and self.encoder.channels[~culprit - 1].identifiers
        ):
            monitor.channels[["came", "dead"]][~culprit] = 0
            monitor.state["alarms"] -= 1
        elif agenda.call is None and (notice == ALARM) != self._abnormal():
            index = self._onset(culprit)
            if culprit >= 0 or not self._abnormal() or index - self._since() > self.ledger.settings.every:
                agenda.call = Call(
                    index, culprit, *agenda.after(self.ledger.settings.min_excursion, index, self.window, -1)
                )

    def _onset(self, culprit: int, ending: bool = False) -> int:
        earliest, stop = max(self._since() + 1, self.window.start), self.window.stop
        if culprit >= 0:
            chart = leading(self.monitor, culprit, self.agenda.channels if ending else None)
            return min(onset(self.monitor, self.window, chart, earliest, ending), stop - 1)
        present = ~np.isnan(self.window.values(earliest, stop)[:, ~culprit - 1])
        (rows,) = np.nonzero(present != ending)
        return min(earliest + (int(rows[-1]) + 1 if len(rows) else 0), stop - 1)

    def _do_what_is_due(self, asked: bool) -> list[Event]:
        agenda, count, time = self.agenda, self.window.stop, self.monitor.state["latest"]
        events = self.ledger.expire(self.window.start) if count % self.ledger.settings.every == 0 else []
        if count >= agenda.equip:
            self.monitor.equip()
            agenda.equip = min(2 * count, count + EQUIPPED_EVERY)
        if count >= self._warm_at():
            events += self._warm()
        if (call := agenda.call) and (count >= call.due_index or time >= call.due_time):
            events += self._call(call)
        if (clear := agenda.clear) and count >= clear[0]:
            agenda.clear = None
            events += [] if self.monitor.state["alarms"] else self._clear(max(clear[1], self.window.start))
        if agenda.accept and (count >= agenda.accept[0] or time >= agenda.accept[1]):
            if teaching.steady(self.monitor, self.window, self._since()):
                return events + self.accept()
            agenda.accept = (count + max(self.ledger.settings.every, (count - self._since()) // 4), np.inf)
        return events + self._review(count)

    def _warm_at(self) -> float:
        """Text alone must first show that it is not identifiers."""
        if self.ledger.announced:
            return np.inf
        settings, trial = (
            self.ledger.settings,
            all(text for _, text in self.monitor.layout) and bool(self.monitor.layout),
        )
        return max(2 * settings.min_segment, trial * (IDENTIFIER_TRIAL + BLANK))

    def _warm(self) -> list[Event]:
        return [] if self.ledger.announced or self.ledger.blind else self.ledger.announce()

    def _call(self, call: Call) -> list[Event]:
        monitor, waited = self.monitor, self.ledger.settings.min_excursion is not None
        if self._abnormal() and call.culprit >= 0:
            present = monitor.charts[-1, call.culprit]
            if max(excess(present, int(present["side"]), scale) for scale in range(3)) < STILL_OUT and waited:
                self.agenda.call = None
                return []
        elif waited and not plainly_out(monitor.channels, monitor.charts[0]):
            return []
        self.agenda.call = self.agenda.clear = None
        events = self.ledger.announce() + self._state(max(call.index, self.window.start), call.culprit, True)
        monitor.learn_present(True)
        if (after := self.ledger.settings.accept_after) is not None:
            self.agenda.accept = self.agenda.after(after, self._since(), self.window, np.inf)
        return events + self.ledger.announce()

    def _subside(self, culprit: int) -> list[Event]:
        """The last alarm has ended.

        A faint one may have been the first sign of a change of shape, so that is awaited.
        """
        self.agenda.call = None
        if not self._abnormal():
            return []
        charts, index = self.monitor.charts[0], self._onset(culprit, ending=True)
        shapes = charts[charts["blocked"] & np.isin(charts["channel"], self.agenda.channels)]
        showing = (shapes["streak"] > 0) & (shapes["recent"][:, 0] > SHOWING * shapes["limit"][:, HIGH, 1])
        if culprit >= 0 and charts["depth"][culprit] > 0 and not charts["blocked"][culprit] and showing.any():
            self.agenda.clear = (self.window.stop + self.ledger.settings.min_segment, index)
            return []
        return self._clear(index, kind_of(self.monitor, culprit))

    def _clear(self, index: int, kind: int = VALUE) -> list[Event]:
        agenda, start = self.agenda, self._since()
        channels = agenda.channels or list(range(1, len(self.monitor.channels)))
        score = self.ledger.latest.score if self.ledger.latest else 0.0
        change = self._write(None, Finding(index, self.ledger.normal, score, True), channels, kind)
        self.monitor.learn_present(False)
        agenda.close()
        self._learn_routine(start, index, channels[0])
        return [change, *self.ledger.announce()]

    def _learn_routine(self, start: int, stop: int, channel: int) -> None:
        if stop - 1 <= self.window.start or stop <= start:
            return
        shift = float(
            np.nan_to_num(teaching.shifts(self.monitor, self.window, start, stop, [channel])[channel])
        )
        incidents = [*self.agenda.incidents, teaching.Incident(start, stop, channel, shift)][
            -teaching.RECURRENCES :
        ]
        self.agenda.incidents = incidents
        if teaching.is_routine(incidents):
            teaching.accept(self.monitor, self.window, start, {channel: shift}, incidents[0].start)
            self.agenda.incidents = []

    def _state(self, index: int, culprit: int, confirmed: bool) -> list[Event]:
        """States a departure, under the id of the provisional change if there is one."""
        score, kind = SCORE_AT_LIMIT, VALUE
        if culprit >= 0:
            chart = self.monitor.charts[0, culprit]
            out = max(excess(chart, int(chart["side"]), int(chart["depth"])), confirmed)
            score, kind = min(SCORE_AT_LIMIT * out, HIGHEST_SCORE), kind_of(self.monitor, culprit)
        self.agenda.channels = involved(self.monitor, leading(self.monitor, culprit))
        finding = Finding(index, 1 - self.ledger.normal, score, confirmed)
        return [self._write(self._provisional(), finding, self.agenda.channels, kind)]

    def _write(
        self, known: ChangePoint | None, finding: Finding, channels: list[int], kind: int
    ) -> ChangePoint:
        start = self._before(self._since(), finding.index)
        rows = reading.evidence(self.monitor, self.window, start, self.window.stop)
        against_routine = kind == ROUTINE and finding.regime != self.ledger.normal
        cause = off_routine(self.monitor, rows[finding.index - start :], channels) if against_routine else ()
        cause = cause or causes(self.monitor, self.encoder, rows, finding.index - start, channels, kind)
        change = self.ledger.state_change(known, finding, cause)
        if finding.confirmed and kind != ROUTINE:  # a review would find the routine's own changes
            every, sharp = self.ledger.settings.every, self.window.stop - finding.index < SHORTEST_LOOK
            for segments in REVIEWS[: 1 if sharp else None]:
                later = self.window.stop + segments * self.ledger.settings.min_segment
                insort(self.agenda.reviews, Review(-(-later // every) * every, change.id, channels, sharp))
        return change

    def _before(self, previous: int, index: int) -> int:
        return max(previous, self.window.oldest, index - TRAINING * self.ledger.settings.min_segment)

    def _provisional(self) -> ChangePoint | None:
        changes = self.ledger.open
        return changes[-1] if changes and changes[-1].status == "provisional" else None

    def _retract(self) -> list[Event]:
        return [self.ledger.retract(change)] if (change := self._provisional()) else []

    def _review(self, count: float) -> list[Event]:
        """Places and explains each change again with what has come since, and says so if that is news."""
        events: list[Event] = []
        while self.agenda.reviews and self.agenda.reviews[0].due <= count:
            review, changes = self.agenda.reviews.pop(0), self.ledger.finals[-1:] + self.ledger.open
            for position, change in enumerate(changes):
                if change.id == review.change and change.status == "confirmed":
                    start = self._before(changes[position - 1].index if position else 0, change.index)
                    stop = changes[position + 1].index if position + 1 < len(changes) else self.window.stop
                    events += self._revise(change, start, stop, review)
        return events

    def _revise(self, change: ChangePoint, start: int, stop: int, review: Review) -> list[Event]:
        if not start < change.index < stop or not change.cause or change.cause[0].kind == "missing":
            return []
        rows, at = reading.evidence(self.monitor, self.window, start, stop), change.index - start
        cause = causes(self.monitor, self.encoder, rows, at, review.channels) or change.cause
        if not (
            review.sharp and cause[0].kind == change.cause[0].kind and cause[0].kind in ("level", "rate")
        ):
            text = self.monitor.channels["text"].tolist()
            better = refined(rows, at, review.channels, text, self.ledger.settings.min_segment)
            if self.ledger.moved(change, start + better) and start + better >= self.window.start:
                at, cause = better, causes(self.monitor, self.encoder, rows, better, review.channels) or cause
        if start + at == change.index and _alike(cause[0], change.cause[0]):
            return []
        return [
            self.ledger.state_change(change, Finding(start + at, change.regime, change.score, True), cause)
        ]

    def _plan(self) -> None:
        """Tells the sequential test when to stop next, if no chart does."""
        state, agenda, count, every = (
            self.monitor.state,
            self.agenda,
            self.window.stop,
            self.ledger.settings.every,
        )
        dues = [agenda.equip, self._warm_at() if count < self._warm_at() else count + every - count % every]
        dues += [review.due for review in agenda.reviews[:1]]
        dues += [((change.index + self.window.size) // every + 1) * every for change in self.ledger.open[:1]]
        accept_index, state["due_time"] = agenda.accept or (np.inf, np.inf)
        state["due_index"] = min(*dues, accept_index, agenda.clear[0] if agenda.clear else np.inf)
        state["call_index"], state["call_time"] = agenda.call[2:] if agenda.call else (np.inf, np.inf)
        state["suspecting"] = self._provisional() is not None


def _alike(new: Cause, old: Cause) -> bool:
    """Whether a reader who was told `old` has a fair idea of `new`."""
    same = (new.channel, new.kind, new.category) == (old.channel, old.kind, old.category)
    return same and (new.lag != old.lag or abs(new.after - old.after) <= abs(new.after - new.before) / 2)
