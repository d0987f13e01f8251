"""Runs the incident manager, and publishes its open episodes as incidents."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

from msgspec.structs import replace

from clubchapo.cleaning.values import TURN
from clubchapo.events import Cause
from clubchapo.incidents import manager
from clubchapo.incidents.state import Control, Episode, KnownRegime, Now, State
from clubchapo.inputs.checks import require
from clubchapo.record.causes import rounded
from clubchapo.record.incidents import IncidentLog
from clubchapo.records import SEGMENTATION, Record
from clubchapo.settings import is_named

SCORE_AT_LIMIT = 6.0  # in events, whose scores are on the scale of the segmentation's z-scores
EMPTY = State()


class Publisher:
    """`ids` has the incident of each episode that has had one, by the episode's key."""

    __slots__ = ("ids", "log", "state")

    def __init__(self, log: IncidentLog) -> None:
        self.log, self.state = log, EMPTY
        self.ids: dict[int, int] = {}

    def step(self, together: Iterable[Record | Control], now: Now) -> list[KnownRegime]:
        """Publishes the net effect of what came at one moment.

        Returns the known regimes of which something has been said, if that or their tags are news.
        """
        before, revised = self.state.regimes, dict[int, Episode]()
        for given in together:
            self.state, episodes = manager.step(self.state, given, now, self.log.ledger.settings)
            revised |= {episode.key: episode for episode in episodes}
        for episode in sorted(revised.values(), key=lambda one: one.phase != "open"):  # no normal in between
            self._publish(episode)
        if self.state.regimes is before:
            return []
        judged = [
            one for one in self.state.regimes.values() if one != before.get(one.id, KnownRegime(one.id))
        ]
        judged = [
            one for one in judged if one.name or one.verdict or (one.id in before and before[one.id].name)
        ]
        for regime in judged:
            for incident in self.log.of_regime(regime.id):
                self.log.revise(incident.id, **self._said(regime.id, incident.expected))
        return judged

    def mark_normal(self) -> None:
        """Closes all that is open, since it is the only normal regime now."""
        for incident in self.log.open():
            self.log.end(incident.id, self.log.ledger.window.stop - 1, "mark_normal")
        regimes = {
            id: replace(one, verdict=None) if one.normal else one for id, one in self.state.regimes.items()
        }
        self.state, self.ids = replace(self.state, episodes=(), regimes=regimes), {}
        self.log.ledger.mark_normal()
        self.log.ledger.announce()

    def restore(self, state: State, ids: dict[int, int], sources: int) -> None:
        self.state, self.ids = state, ids
        if state.regimes or state.episodes or self.log.latest:
            told = {ids.get(episode.key) for episode in state.episodes if episode.phase == "open"}
            require(told == {incident.id for incident in self.log.open()}, "the incidents")
            for episode in state.episodes:
                causes = all(member.cause for member in episode.members.values())
                require(causes and episode.known in state.regimes, "the episodes")
            tags = [tag for regime in state.regimes.values() for tag in regime.tags]
            tags += [tag for episode in state.episodes for tag in episode.tags]
            require(all(SEGMENTATION <= source < sources for source, _ in tags), "the known regimes")

    def _publish(self, episode: Episode) -> None:
        log, id = self.log, self.ids.get(episode.key)
        if angles := log.ledger.settings.angles:
            episode = replace(episode, cause=tuple(_on_the_circle(cause, angles) for cause in episode.cause))
        incident = log.latest.get(id or 0)
        if episode.phase == "closed":
            self.ids.pop(episode.key, None)
        if episode.phase != "open" and (incident is None or incident.end is not None):
            return
        fields = self._said(episode.known, episode.learned) | {
            "severity": episode.severity,
            "channels": episode.channels,
        }
        if incident is None or incident.known != episode.known:
            fields |= log.filed_under(episode.known)
        if incident is None:
            score = SCORE_AT_LIMIT * episode.peak
            self.ids[episode.key] = log.begin(episode.onset[0], score, episode.cause, **fields)
        elif episode.phase == "closed":
            log.close(incident.id, episode.end, episode.reason, **fields)
        elif episode.phase != "open":
            log.close(
                incident.id,
                log.ledger.window.stop - 1,
                "accept" if episode.phase == "accepted" else "retracted",
                **fields,
            )
        elif incident.end is not None:
            log.reopen(incident.id, cause=episode.cause, **fields)
        else:
            if episode.onset[0] != incident.index:
                log.move(incident.id, episode.onset[0], episode.cause)
            log.revise(incident.id, cause=episode.cause, **fields)

    def _said(self, known: int, learned: str | None) -> dict[str, Any]:
        """An incident's `name`, and why it is `expected`."""
        regime = self.state.regimes.get(known, KnownRegime(known))
        learned = learned if learned in ("mode", "clock") and regime.verdict is None else None
        return {"name": regime.name, "expected": regime.verdict if regime.normal else learned}


def _on_the_circle(cause: Cause, angles: tuple[str, ...]) -> Cause:
    if cause.kind != "level" or not is_named(angles, cause.channel):
        return cause
    before, after = (rounded(one % TURN) for one in (cause.before, cause.after))
    return dataclasses.replace(cause, before=before, after=after, turn=rounded(cause.after - cause.before))
