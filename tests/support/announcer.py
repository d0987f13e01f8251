"""Events in the published form, for stories that no particular data is sure to produce."""

import json
from dataclasses import replace

from clubchapo import Cause, ChangePoint, Incident, RegimeEvent, format_time
from stream.processing.output import Published

START = 1_773_051_273
CAUSE = Cause("flow", "level", 32.1, 30.6)


class Announcer:
    """One series. Each method returns a rerun's messages."""

    def __init__(self, series="pump"):
        self.series, self.now, self.normal, self.next_id = series, 0, 0, 1
        self.changes, self.open, self.closed = {}, {}, {}

    def warm_up(self):
        self.now += 600
        return self._announce()

    def suspect(self, regime=1):
        return self._add(regime, "provisional")

    def fail(self, regime=1):
        return self._add(regime, "confirmed") + self._announce()

    def recover(self, reason="recovered"):
        """Every open incident ends."""
        messages = self._add(self.normal, "confirmed") + self._close(reason, self.now - 200)
        return messages + self._announce(None if reason == "recovered" else reason)

    def end(self, number, reason="recovered"):
        """One incident ends."""
        if list(self.open) == [number]:
            return self.recover(reason)
        self.now += 50
        return self._close(reason, self.now - 10, [number])

    def explain(self, number, *causes):
        self.now += 50
        return self._tell(self.open[number], cause=causes)

    def liken(self, number, **kin):
        self.now += 50
        return self._tell(self.open[number], **kin)

    def escalate(self, number=1):
        return self.liken(number, severity="critical")

    def reopen(self, number=1):
        """Takes back an accept, at the same observation."""
        return self._tell(self.closed[number], end=None, end_time=None, reason=None)

    def worsen(self):
        """Another fault while the series is abnormal, which has no regime event."""
        return self._add(1 - self.normal, "confirmed")

    def accept(self):
        return self.recover("accept")

    def silence(self, **more):
        return self._notify("silence", until=format_time(START + self.now + 3600), **more)

    def lift(self, **more):
        return self._notify("silence", until=None, **more)

    def stop(self):
        return self._notify("stale", stale=True, last_seen=format_time(START + self.now))

    def resume(self, **more):
        self.now += 1
        return self._notify("stale", stale=False, last_seen=format_time(START + self.now), **more)

    def move(self, number):
        self.now += 50
        index = self.changes[number].index + 20
        messages = self._revise(number, index=index)
        return messages + (self._tell(self.open[number], index=index) if number in self.open else [])

    def incident(self):
        return self.warm_up() + self.fail() + self.recover()

    def retract(self, *ids):
        self.now += 50
        before = self._present()[0]
        messages = [message for number in ids for message in self._revise(number, status="retracted")]
        messages += self._close("retracted", self.now, [number for number in ids if number in self.open])
        return messages + (self._announce() if self._present()[0] != before else [])

    def finalise(self):
        return [
            m for c in self._standing() if c.status != "final" for m in self._revise(c.id, status="final")
        ]

    def mark_normal(self):
        self.normal = self._present()[0]
        unsettled = [change for change in self._standing() if change.status != "final"]
        relabelled = [m for c in unsettled for m in self._revise(c.id, label=self._label(c.regime))]
        return self._close("mark_normal", self.now) + relabelled + self._announce()

    def reset(self):
        messages = self._close("reset", self.now) + self.finalise()
        self.now, self.normal, self.changes = 0, 0, {}
        return messages + self.warm_up()

    def _standing(self):
        return [change for change in self.changes.values() if change.status in ("confirmed", "final")]

    def _present(self):
        last = (self._standing() or [None])[-1]
        return (last.regime, last.id, last.index, last.time) if last else (0, None, 0, START)

    def _add(self, regime, status):
        self.now += 1000
        index, number, self.next_id = self.now - 200, self.next_id, self.next_id + 1
        place = (index, START + index, self.now, START + self.now)
        regimes = (self._present()[0], regime, self._label(regime))
        self.changes[number] = ChangePoint(number, 1, status, *place, *regimes, 11.2, (CAUSE,))
        messages = self._publish(self.changes[number])
        if status == "confirmed" and regime != self.normal:
            messages += self._tell(Incident(number, 0, *place, ("flow",), 11.2, (CAUSE,), 0, None))
        return messages

    def _close(self, reason, end, numbers=None):
        ending = {"reason": reason, "end": end, "end_time": START + end}
        numbers = list(reversed(self.open)) if numbers is None else numbers
        return [message for number in numbers for message in self._tell(self.open[number], **ending)]

    def _tell(self, incident, **fields):
        now = {"revised_index": self.now, "revised_time": START + self.now}
        self.open[incident.id] = incident = replace(incident, revision=incident.revision + 1, **now, **fields)
        if incident.end is not None:
            self.closed[incident.id] = self.open.pop(incident.id)
        return self._publish(incident)

    def _revise(self, number, **fields):
        change = self.changes[number]
        fields |= {
            "revision": change.revision + 1,
            "detected_index": self.now,
            "detected_time": START + self.now,
        }
        self.changes[number] = replace(change, **fields)
        return self._publish(self.changes[number])

    def _announce(self, reason=None):
        regime, *start = self._present()
        return self._publish(
            RegimeEvent(regime, self._label(regime), *start, self.now, START + self.now, reason)
        )

    def _label(self, regime):
        return "normal" if regime == self.normal else "abnormal"

    def _notify(self, kind, **fields):
        when = {"detected_index": self.now, "detected_time": format_time(START + self.now)}
        return [json.dumps({"schema": 1, "type": kind, "series": self.series, **fields, **when}).encode()]

    def _publish(self, event):
        return [Published(self.series, event).to_json()]
