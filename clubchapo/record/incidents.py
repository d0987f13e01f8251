"""A series' incidents as they are published, and the change points and labels that follow from them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from clubchapo.events import ChangePoint, Ending, Incident
from clubchapo.findings import Finding
from clubchapo.record.ledger import Causes, Ledger

CLOSED_KEPT = 50


class IncidentLog:
    """`latest` has the latest revision of each open incident and of the last closed ones, oldest first.

    Each incident begins with an abnormal change point, and a normal one follows when the last has closed.
    """

    __slots__ = ("latest", "ledger")

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.latest: dict[int, Incident] = {}

    def open(self) -> list[Incident]:
        return [incident for incident in self.latest.values() if incident.end is None]

    def of_regime(self, known: int | None) -> list[Incident]:
        return [incident for incident in self.latest.values() if known and incident.known == known]

    def filed_under(self, known: int) -> dict[str, Any]:
        """The fields of an incident that is new to a known regime."""
        like = next(reversed(self.of_regime(known)), None)
        if like is None:
            return {"known": known, "like": None, "like_time": None, "like_seconds": None}
        seconds = None if like.time is None or like.end_time is None else like.end_time - like.time
        return {"known": known, "like": like.id, "like_time": like.time, "like_seconds": seconds}

    def begin(self, onset: int, score: float, cause: Causes, **fields: Any) -> int:
        """Opens an incident with those further fields, and returns its id."""
        ledger = self.ledger
        ledger.announce()
        change = ledger.add(Finding(onset, 1 - ledger.normal, score, True), cause)
        self._begin(change, **fields)
        ledger.announce()
        return change.id

    def revise(self, id: int, **fields: Any) -> None:
        """Publishes those fields, if any of them is news."""
        known, window = vars(self.latest[id]), self.ledger.window
        if not fields.items() <= known.items():
            now = {"revised_index": window.stop - 1, "revised_time": window.time(window.stop - 1)}
            self._publish(Incident(**known | fields | now | {"revision": known["revision"] + 1}))

    def move(self, id: int, onset: int, cause: Causes) -> None:
        if change := self.ledger.move(id, onset, cause):
            self.revise(id, index=change.index, time=change.time, cause=cause)

    def close(self, id: int, end: int, reason: Ending, **fields: Any) -> None:
        ledger, incident = self.ledger, self.latest[id]
        end = min(max(end, incident.index + 1, ledger.window.start), ledger.window.stop - 1)
        self.end(id, end, reason, **fields)
        if not self.open():
            cause = incident.cause
            if reason in ("recovered", "retracted"):
                cause = tuple(replace(one, before=one.after, after=one.before) for one in cause)
            index = max(other.end or 0 for other in self.latest.values())
            ledger.add(Finding(index, ledger.normal, incident.score, True), cause)
            ledger.announce(reason if reason in ("accept", "settled") else None)

    def end(self, id: int, end: int, reason: Ending, **fields: Any) -> None:
        """Closes an incident, and leaves the change points as they are."""
        window = self.ledger.window
        self.revise(id, end=end, end_time=window.time(min(end, window.stop - 1)), reason=reason, **fields)

    def reopen(self, id: int, **fields: Any) -> None:
        """Undoes a closing, and the change point back to normal, as far as that can still be revised."""
        ledger, incident = self.ledger, self.latest[id]
        if ledger.regime == ledger.normal and not ledger.retract_latest():
            ledger.add(Finding(incident.index, 1 - ledger.normal, incident.score, True), incident.cause)
        self.revise(id, end=None, end_time=None, reason=None, **fields)
        ledger.announce()

    def mirror(self) -> None:
        """Follows change points that were stated without incidents, as the published algorithm's are.

        Each abnormal change is an incident, which lasts until the next normal one.
        """
        ledger = self.ledger
        changes = ledger.confirmed() if ledger.settings.regimes == 2 else []
        abnormal = {change.id: at for at, change in enumerate(changes) if change.regime != ledger.normal}
        for incident in self.open():
            if incident.id not in abnormal and incident.index >= ledger.window.start:
                self.end(incident.id, incident.index, "retracted")
        for at in abnormal.values():
            change = changes[at]
            end = next((later for later in changes[at:] if later.regime == ledger.normal), None)
            unknown = change.id not in self.latest and change.label == "abnormal"
            if unknown and (end is None or change.status != "final"):
                self._begin(change, channels=tuple(dict.fromkeys(one.channel for one in change.cause)))
            if (known := self.latest.get(change.id)) and end and known.end is None:
                self.end(
                    known.id, end.index, "recovered" if end.score else "accept"
                )  # as format 2 scored one
            elif known and not end and change.label == "abnormal":
                self.revise(
                    known.id, index=change.index, time=change.time, end=None, end_time=None, reason=None
                )

    def _begin(self, change: ChangePoint, channels: tuple[str, ...], **fields: Any) -> None:
        detected = change.detected_index, change.detected_time
        start = change.id, 1, change.index, change.time
        self._publish(Incident(*start, *detected, channels, change.score, change.cause, *detected, **fields))

    def _publish(self, incident: Incident) -> None:
        self.latest[incident.id] = incident
        self.ledger.news.append(incident)
        if len(self.latest) > CLOSED_KEPT:
            closed = [one for one in self.latest.values() if one.end is not None]
            last = {one.known: one for one in self.latest.values() if one.known}  # these are dropped last
            if len(closed) > CLOSED_KEPT:
                del self.latest[min(closed, key=lambda one: one is last.get(one.known or 0)).id]
