"""Follows an account's suspect payments, and tells the incident manager of them."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct

from clubchapo import records
from clubchapo.detector.state import HIGHEST
from clubchapo.events import Cause, Incident
from clubchapo.incidents.publisher import SCORE_AT_LIMIT, Publisher
from clubchapo.incidents.state import Accept, Answer, Control, Now, Reconsider, State, Tick
from clubchapo.inputs.checks import Count, decoded, flat, floats, require
from clubchapo.inputs.encoder import Encoder
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import Entry
from clubchapo.parameters import PAYMENTS, threshold_at
from clubchapo.payments import rules
from clubchapo.payments.rules import AMOUNT, BURST, COPY, LIMIT, PRESENCE, SHORTEST, SUSPECT
from clubchapo.record.causes import rounded
from clubchapo.record.incidents import IncidentLog
from clubchapo.records import Changed, Closed, Opened, Record
from clubchapo.results import BASELINE, Known
from clubchapo.settings import Resolved, for_channel
from clubchapo.times import format_time

JUDGE = Entry(rules.judge)
NO_TIMES, NONE_EXCLUDED = np.empty(0), np.empty(0, np.int64)
NEW_TALLIES = np.array([math.nan, 0, 0, math.inf, math.inf, 0])
LISTED = 10  # of an incident's payments, the latest


class Excursion(Struct, array_like=True):
    """One source's suspect payments. It is `open` until enough ordinary ones have followed.

    `limit` is what a channel's amounts were held to at the time, or a burst's span.
    """

    source: Count
    id: Count
    payments: list[Count]
    limit: float
    open: bool = True
    critical: bool = False


class Stored(Struct, array_like=True):
    tallies: bytearray
    made: Count
    learning: bool
    excursions: list[Excursion]
    ignored: list[Count]
    manager: State
    ids: dict[int, int]


_decoder = msgspec.msgpack.Decoder(Stored)


class PaymentsDriver:
    """See `clubchapo.tracking.driver.Driver`.

    Suspect payments are left out of the history. Those of a warning come back in when it has closed, and any
    do when they are accepted.

    Attributes:
        excursions: Those that are open, or have payments in the window.
        ignored: The copies in the window, and the payments that came while it was not learning.
        made: The last excursion's id.
    """

    __slots__ = (
        "_excluded", "_found", "_rules", "encoder", "excursions", "ignored", "learning", "ledger", "made",
        "publisher", "scores", "tallies", "window",
    )  # fmt: skip

    def __init__(self, log: IncidentLog, encoder: Encoder) -> None:
        self.ledger, self.window, self.encoder, self.publisher = (
            log.ledger,
            log.ledger.window,
            encoder,
            Publisher(log),
        )
        self.tallies, self.made, self.learning, self.scores = (
            NEW_TALLIES.copy(),
            records.LIMIT,
            True,
            NO_TIMES,
        )
        self.excursions: list[Excursion] = []
        self.ignored: list[int] = []
        self._excluded = NONE_EXCLUDED

    def add_channels(self) -> None:
        columns = tuple(
            zip([channel.name for channel in self.encoder.channels], self.window.categorical, strict=False)
        )
        self._rules, self._found = (
            _rules(self.ledger.settings, columns),
            np.zeros((len(columns) + 1, len(rules.FOUND))),
        )

    def replace_channel(self, column: int) -> None:
        """An account has no peers."""

    def configure(self) -> None:
        self.add_channels()
        self._step(Reconsider())

    def keep_scores(self, scores: Floats) -> None:
        self.scores = scores

    def take(self, start: int) -> None:
        window, ledger, stop = self.window, self.ledger, self.window.stop
        while start < stop:
            busy = self.excursions or self.ignored or ledger.open or not (ledger.announced and self.learning)
            start, news = self._judge(start, start + 1 if busy else stop, self.tallies, self.scores)
            if busy or news:
                window.stop = start
                self._follow(news)
        window.stop = stop

    def rerun(self, last: bool) -> None:
        if last and not self.ledger.blind:
            self.ledger.announce()

    def mark_normal(self) -> None:
        self.accept()

    def set_learning(self, learning: bool) -> None:
        self.learning = learning

    def accept(self) -> None:
        self._step(Accept())

    def answer(self, about: Incident | int, name: str | None, expected: bool | None) -> None:
        known = about if isinstance(about, int) else about.known
        self._step(Answer(known or self.publisher.state.ids + 1, name, expected))

    def known(self) -> list[Known]:
        """Each incident is a regime of its own, since two thefts have nothing in common."""
        state, found = self.publisher.state, []
        for id, regime in sorted(state.regimes.items()):
            for one in self.publisher.log.of_regime(id)[-1:]:
                present, span = (
                    any(each.known == id for each in state.episodes),
                    (one.index, one.end or self.window.stop),
                )
                said = regime.name, regime.normal, regime.verdict, present
                found.append(Known(id, *said, 1, None, None, None, one.id, one.cause, (span,), ()))
        return (
            [Known(**vars(BASELINE) | {"present": not state.episodes}), *found]
            if self.ledger.announced
            else []
        )

    def score(self) -> float:
        return round(SCORE_AT_LIMIT * max(self.distance(None), float(bool(self.publisher.log.open()))), 2)

    def distance(self, row: Floats | None) -> float:
        tallies, window = self.tallies.copy(), self.window
        if row is not None and window.categorical:
            rows = np.vstack(
                (window.raw(window.start, window.stop), np.where(window.categorical, np.nan, row))
            )
            arrays = rows, NO_TIMES, self._rules, self._excluded, tallies, self._found, NO_TIMES
            JUDGE.call(*arrays, window.start, window.size, window.stop, window.stop + 1)
        return min(float(tallies[rules.LATEST_SCORE]), HIGHEST)

    def outlook(self) -> tuple[int, float, float]:
        """Any payment may be a thief's, but none is likelier to be than another."""
        return 1 if self.excursions or not self.ledger.announced else self.window.size, -math.inf, math.inf

    def clock(self) -> tuple[float | None, int, int, int]:
        """A payment that comes late is judged like any other."""
        last, copies, disorder = self.tallies.tolist()[:3]
        return last if last == last else None, int(disorder), int(copies), 0

    def trusted_time(self) -> float | None:
        return None

    def counters(self) -> list[int]:
        return []

    def expected(self, start: int, stop: int) -> Floats:
        """The limit as it is now, but at each suspect payment as it was then."""
        band = np.full((stop - start, 2, len(self.window.categorical)), np.nan)
        for column in range(band.shape[2]):
            band[:, 1, column] = self._limit(column, self.window.stop)
        for one in self.excursions:
            if one.source:
                band[
                    [index - start for index in one.payments if start <= index < stop], 1, one.source - 1
                ] = one.limit
        return band

    def values(self, start: int, stop: int) -> Floats:
        return self.window.raw(start, stop)

    def notes(self) -> list[tuple[int, str]]:
        return []

    def state(self) -> Stored:
        told = self.publisher.state, self.publisher.ids
        return Stored(flat(self.tallies), self.made, self.learning, self.excursions, self.ignored, *told)

    def restore(self, state: bytes) -> None:
        stored, sources = decoded(state, _decoder), len(self.window.categorical) + 1
        self.tallies, self.made, self.learning = (
            floats(stored.tallies, len(rules.TALLIES)),
            stored.made,
            stored.learning,
        )
        self.excursions, self.ignored = stored.excursions, stored.ignored
        self.publisher.restore(stored.manager, stored.ids, sources)
        self.add_channels()
        if self.excursions or self.ignored:
            require(
                all(one.source < sources and one.payments for one in self.excursions), "the suspect payments"
            )
            self._exclude()

    def _judge(self, start: int, stop: int, tallies: Floats, scores: Floats) -> tuple[int, int]:
        window = self.window
        if not window.categorical:
            return stop, 0
        rows, times, _ = window.buffers
        arrays = (
            rows,
            NO_TIMES if times is None else times,
            self._rules,
            self._excluded,
            tallies,
            self._found,
            scores,
        )
        found: tuple[int, int] = JUDGE.call(*arrays, window.first, window.size, start, stop)
        return found

    def _follow(self, news: int) -> None:
        """After one payment."""
        index, ledger = self.window.stop - 1, self.ledger
        ledger.expire(self.window.start)
        if not ledger.announced and index + 1 >= ledger.settings.min_segment and not ledger.blind:
            ledger.announce()
        if news == COPY or not self.learning:
            self.ignored.append(index)
        if news == SUSPECT:
            found = sorted(enumerate(self._found.tolist()), key=lambda item: -item[1][0])
            for record in [self._suspect(source, *figures) for source, figures in found if figures[0] >= 1]:
                for one in record:
                    self._step(one)
        for excursion in self.excursions:
            if excursion.open and index - excursion.payments[-1] >= PAYMENTS.quiet:
                excursion.open = False
                self._step(Closed(excursion.source, excursion.payments[-1] + 1, "recovered"))
        if self.publisher.state.episodes:
            self._step(Tick())
        if self.excursions or self.ignored:
            self._exclude()

    def _suspect(
        self, source: int, score: float, rule: float, usual: float, now: float, bits: float
    ) -> list[Record]:
        index, hard, told = self.window.stop - 1, rule == LIMIT, list[Record]()
        present = next((one for one in self.excursions if one.open and one.source == source), None)
        if present and (self._is_accepted(present) or (present.id == records.LIMIT) != hard):
            present.open, present = False, None
            told.append(Closed(source, index, "recovered"))
        blamed = [index - ago for ago in range(rules.RUN) if int(bits) >> ago & 1]
        if new := present is None:
            self.made += 1
            limit = self._limit(source - 1, index) if source else (PAYMENTS.burst - 1) / now
            self.excursions.append(
                present := Excursion(source, records.LIMIT if hard else self.made, [], limit)
            )
        present.payments = sorted({*present.payments, *blamed})[-self.window.size :]
        suspects = {payment for one in self.excursions if one.open for payment in one.payments}
        needed = min(
            PAYMENTS.critical + round((PAYMENTS.small_sample / max(min(suspects), 1)) ** 2), PAYMENTS.quiet
        )
        present.critical = hard or len(suspects) >= needed or rule == BURST
        said = (self._cause(present, int(rule), usual, now),), min(score, HIGHEST), present.critical
        return [
            *told,
            Opened(source, present.id, min(blamed), *said, usual) if new else Changed(source, *said),
        ]

    def _cause(self, excursion: Excursion, rule: int, usual: float, now: float) -> Cause:
        window, column = self.window, excursion.source - 1
        payments = tuple(
            self._payment(index) for index in excursion.payments[-LISTED:] if index >= window.start
        )
        usual, now = (
            float(f"{one:.4g}") if rule not in (AMOUNT, LIMIT) else rounded(one) for one in (usual, now)
        )
        if rule == BURST:
            return Cause("arrivals", "rate", usual, now, payments=payments)
        name = self.encoder.channels[column].name
        if rule in (AMOUNT, LIMIT):
            limit = usual if rule == LIMIT else None
            return Cause(
                name, "limit" if rule == LIMIT else "level", usual, now, limit=limit, payments=payments
            )
        if rule == PRESENCE:
            return Cause(name, "missing", usual, now, payments=payments)
        return Cause(name, "mix", usual, now, category=payments[-1]["values"].get(name), payments=payments)

    def _payment(self, index: int) -> dict[str, Any]:
        values, time = {}, self.window.time(index)
        for channel, value in zip(
            self.encoder.channels, self.window.raw(index, index + 1)[0].tolist(), strict=False
        ):
            if value == value:
                text = channel.codes is not None
                values[channel.name] = (
                    channel.categories(self.encoder.max_categories)[int(value)] if text else value
                )
        return {"index": index, "time": None if time is None else format_time(time), "values": values}

    def _limit(self, column: int, index: int) -> float:
        """The largest amount that would be usual at an index in the window."""
        first = max(index - self.window.size, self.window.oldest)
        amounts = self.window.raw(first, index)[:, column]
        amounts = amounts[(amounts > 0) & ~np.isin(np.arange(first, index), self._excluded)]
        text, _, highest, threshold, fewest = self._rules[column + 1].tolist()
        limit = (
            rules.amount_limit(amounts, len(amounts))[0] * threshold if len(amounts) >= fewest else math.inf
        )
        return math.nan if text or min(limit, highest) == math.inf else float(min(limit, highest))

    def _step(self, given: Record | Control) -> None:
        last = self.clock()[0]
        if self.publisher.step([given], Now(self.window.stop, last)):
            for one in self.excursions:
                if not one.source and self._is_accepted(one):
                    self.tallies[SHORTEST] = min(self.tallies[SHORTEST], one.limit)
            self._exclude()

    def _is_accepted(self, excursion: Excursion) -> bool:
        return self._verdict(excursion) in ("accept", "answer")

    def _verdict(self, excursion: Excursion) -> str | None:
        regimes = self.publisher.state.regimes.values()
        return next((one.verdict for one in regimes if (excursion.source, excursion.id) in one.tags), None)

    def _exclude(self) -> None:
        first = self.window.start
        self.excursions = [one for one in self.excursions if one.open or one.payments[-1] >= first]
        self.ignored = [index for index in self.ignored if index >= first]
        held = (one for one in self.excursions if one.open or one.critical or self._verdict(one))
        suspects = {index for one in held if not self._is_accepted(one) for index in one.payments}
        self._excluded = np.array(sorted(suspects.union(self.ignored)), np.int64)


@lru_cache(maxsize=256)
def _rules(settings: Resolved, columns: tuple[tuple[str, bool], ...]) -> Floats:
    """A row for the arrivals and then each column, as `rules.judge` takes them."""
    found = []
    for name, text in (("", True), *columns):
        lowest, highest = (None, None) if text else for_channel(settings.limits, name, (None, None))
        limits = -math.inf if lowest is None else lowest, math.inf if highest is None else highest
        found.append(
            (text, *limits, threshold_at(settings.sensitivity) / threshold_at(3), settings.min_segment // 2)
        )
    return np.array(found, float)
