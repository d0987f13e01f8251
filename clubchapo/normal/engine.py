"""The driver for `regimes=2`: runs the sequential test, and acts on each notice that it stops for.

Python runs only at those notices, so a healthy batch costs one call to a kernel.
"""

from __future__ import annotations

import math
from typing import Any

from clubchapo.channel import IDENTIFIER_TRIAL
from clubchapo.events import Event
from clubchapo.ledger import BLANK
from clubchapo.normal import saving
from clubchapo.normal.incidents import calling, reading, stating, teaching
from clubchapo.normal.incidents.agenda import Agenda
from clubchapo.normal.incidents.watch import Watch
from clubchapo.normal.layout import Layout
from clubchapo.normal.monitor import Monitor
from clubchapo.normal.outlook import outlook
from clubchapo.normal.state import ALARM, CLEAR, FURTHER_ALARM, SUSPECT, UNSUSPECT
from clubchapo.window import Floats

EQUIPPED_EVERY = 2048  # the monitor is looked over each time that the count doubles, and at least this often


class Sequential(Watch):
    __slots__ = ()

    def add_channels(self) -> None:
        """A channel that replaces one of the other kind is taught what that held. The old is not missed."""
        monitor, known = self.monitor, len(self.monitor.layout)
        monitor.add_channels(self._layout()[known:])
        columns = {name: column for column, (name, _) in enumerate(monitor.layout[:known])}
        for column, (name, text) in enumerate(monitor.layout[known:], known):
            if (earlier := columns.get(name)) is not None:
                monitor.channels["came"][earlier + 1] = 0
                if not text:
                    past = self.window.values(self.window.oldest, self.window.stop)
                    past[:, column] = self.encoder.channels[earlier].as_numbers(past[:, earlier])
                    teaching.teach_alone(monitor, self.window, column + 1)
        self._plan()

    def take(self, start: int) -> list[Event]:
        window, events = self.window, []
        stop = window.stop
        while (start := self.monitor.examine(window, start, stop)) < 0:
            window.stop = start = ~start
            events += self._heed(int(self.monitor.state["notice"]), int(self.monitor.state["culprit"]))
        window.stop = stop
        return events

    def rerun(self, last: bool) -> list[Event]:
        events = self.ledger.expire(self.window.start)
        if last:
            events += self._warm() + stating.retract(self) + stating.review_due(self, math.inf)
        self._plan()
        return events

    def accept(self) -> list[Event]:
        events = calling.accept(self)
        self._plan()
        return events

    def mark_normal(self) -> list[Event]:
        if not self.abnormal:
            return []
        self.monitor = teaching.afresh(self.monitor, self.window, self.since)
        self.agenda.close()
        self.agenda.incidents = []
        self._plan()
        return self.ledger.mark_normal()

    def score(self) -> float:
        charts = self.monitor.charts[0]
        quiet = reading.excesses(charts)[charts["alarm"] == 0, 1:]
        return round(calling.SCORE_AT_LIMIT * float(quiet.max(initial=0)), 2)

    def outlook(self) -> tuple[int, float, float]:
        return outlook(self.monitor.states, self.monitor.channels, self.monitor.charts, self.window.stop)

    def clock(self) -> tuple[float | None, int, int, int]:
        copies, late, disorder, last = self.monitor.tallies()
        return None if math.isnan(last) else last, int(disorder), int(copies), int(late)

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
        self.monitor = monitor = saving.restore(Monitor(self.settings, self._layout()), state["monitor"])
        self.agenda = Agenda.restore(state["agenda"], len(monitor.channels), monitor.charts.shape[1])
        self._plan()

    def upgrade(self, state: dict[str, Any]) -> None:
        self.monitor = Monitor(self.settings, self._layout())
        saving.upgrade(self.monitor, self.agenda, self.ledger, state)
        self._plan()

    def _layout(self) -> Layout:
        channels = self.encoder.channels[: len(self.window.categorical)]
        return tuple((channel.name, channel.codes is not None) for channel in channels)

    def _heed(self, notice: int, culprit: int) -> list[Event]:
        events: list[Event] = []
        if notice in (ALARM, FURTHER_ALARM):
            calling.sound(self, culprit, further=notice == FURTHER_ALARM)
        elif notice == CLEAR:
            events += calling.subside(self, culprit)
        elif notice == SUSPECT:
            events += calling.suspect(self, culprit)
        elif notice == UNSUSPECT:
            events += stating.retract(self)
        events += self._do_what_is_due()
        self._plan()
        return events

    def _do_what_is_due(self) -> list[Event]:
        agenda, count, time = self.agenda, self.window.stop, self.monitor.state["latest"]
        events = self.ledger.expire(self.window.start) if count % self.settings.every == 0 else []
        if count >= agenda.equip:
            self.monitor.equip()
            agenda.equip = min(2 * count, count + EQUIPPED_EVERY)
        if count >= self._warm_at():
            events += self._warm()
        if (call := agenda.call) and (count >= call.due_index or time >= call.due_time):
            events += calling.call(self, call)
        if (clear := agenda.clear) and count >= clear[0]:
            events += calling.clear_if_calm(self, clear[1])
        if agenda.accept and (count >= agenda.accept[0] or time >= agenda.accept[1]):
            agenda.accept = (count + max(self.settings.every, (count - self.since) // 4), math.inf)
            if teaching.steady(self.monitor, self.window, self.since):
                events += calling.accept(self)
        return events + stating.review_due(self, count)

    def _warm_at(self) -> float:
        """When the series is announced to be normal.

        Text alone must first show that it is not identifiers.
        """
        if self.ledger.announced:
            return math.inf
        on_trial = all(text for _, text in self.monitor.layout)
        return max(2 * self.settings.min_segment, on_trial * (IDENTIFIER_TRIAL + BLANK))

    def _warm(self) -> list[Event]:
        return [] if self.ledger.announced or self.ledger.blind else self.ledger.announce()

    def _plan(self) -> None:
        """Tells the sequential test when to stop next, if no chart does."""
        state, agenda, count, every = self.monitor.state, self.agenda, self.window.stop, self.settings.every
        accept_index, state["due_time"] = agenda.accept or (math.inf, math.inf)
        dues = [
            agenda.equip,
            accept_index,
            warm if (warm := self._warm_at()) > count else count + every - count % every,
        ]
        dues += [review.due for review in agenda.reviews[:1]] + list((agenda.clear or ())[:1])
        dues += [((change.index + self.window.size) // every + 1) * every for change in self.ledger.open[:1]]
        state["due_index"] = min(dues)
        state["call_index"], state["call_time"] = agenda.call[2:] if agenda.call else (math.inf, math.inf)
        state["suspecting"] = self.provisional is not None
