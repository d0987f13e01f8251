"""Writes change points with their causes, and looks at them again at later reruns."""

from __future__ import annotations

from bisect import insort

from clubchapo.engine import Finding
from clubchapo.events import Cause, ChangePoint, Event
from clubchapo.normal.channel import ROUTINE
from clubchapo.normal.incidents.agenda import Review
from clubchapo.normal.incidents.explaining import causes, off_routine
from clubchapo.normal.incidents.placing import SHORTEST_LOOK, refined, shoulder
from clubchapo.normal.incidents.reading import evidence, moves_slowly
from clubchapo.normal.incidents.watch import Watch

REVIEWS = (1, 3)  # how many times min_segment after its call a change is looked at again
TRAINING = 6  # and how many before it are read
LEVELS = ("level", "rate")


def state(watch: Watch, finding: Finding, channels: list[int], kind: int) -> ChangePoint:
    """States a change that a signal of that kind showed, under its provisional id if it has one."""
    start, stop = _start(watch, watch.since, finding.index), watch.window.stop
    rows, at = evidence(watch.monitor, watch.window, start, stop), finding.index - start
    against_routine = kind == ROUTINE and finding.regime != watch.ledger.normal
    cause = off_routine(watch.monitor, rows[at:], channels) if against_routine else ()
    cause = cause or causes(watch.monitor, watch.encoder, rows, at, channels, kind)
    change = watch.ledger.state_change(watch.provisional, finding, cause)
    sharp, every = stop - finding.index < SHORTEST_LOOK, watch.settings.every
    # A review would find the routine's own changes, or the unmarked end of a brief incident within another.
    if finding.confirmed and kind != ROUTINE and not (sharp and change.from_regime == change.regime):
        for segments in REVIEWS[: 1 if sharp else None]:
            due = -(-(stop + segments * watch.settings.min_segment) // every) * every
            insort(watch.agenda.reviews, Review(due, change.id, channels, sharp))
    return change


def retract(watch: Watch) -> list[Event]:
    return [watch.ledger.retract(change)] if (change := watch.provisional) else []


def review_due(watch: Watch, count: float) -> list[Event]:
    """Places and explains each change again with what has come since, and says so if that is news."""
    events: list[Event] = []
    while watch.agenda.reviews and watch.agenda.reviews[0].due <= count:
        review, changes = watch.agenda.reviews.pop(0), watch.ledger.finals[-1:] + watch.ledger.open
        for position, change in enumerate(changes):
            if change.id == review.change and change.status == "confirmed" and change.cause:
                start = _start(watch, changes[position - 1].index if position else 0, change.index)
                stop = changes[position + 1].index if position + 1 < len(changes) else watch.window.stop
                events += _review(watch, change, start, stop, review)
    return events


def _start(watch: Watch, previous: int, index: int) -> int:
    return max(previous, watch.window.oldest, index - TRAINING * watch.settings.min_segment)


def _review(watch: Watch, change: ChangePoint, start: int, stop: int, review: Review) -> list[Event]:
    monitor, min_segment, told = watch.monitor, watch.settings.min_segment, change.cause[0]
    at, leader = change.index - start, review.channels[0]
    if min(2 * at, stop - change.index) < min_segment or told.kind == "missing":
        return []
    rows = evidence(monitor, watch.window, start, stop)
    cause = causes(monitor, watch.encoder, rows, at, review.channels) or change.cause
    if review.sharp and told.kind in LEVELS and (cause[0].kind in LEVELS or moves_slowly(monitor, leader)):
        return []
    better = refined(rows, at, review.channels, monitor.channels["text"].tolist(), min_segment)
    if cause[0].kind == "level":
        better = (
            shoulder(monitor, leader, rows[:, leader], better, change.regime == watch.ledger.normal) or better
        )
    if watch.ledger.moved(change, start + better) and start + better >= watch.window.start:
        at, cause = better, causes(monitor, watch.encoder, rows, better, review.channels) or cause
    elif _alike(cause[0], told):
        return []
    return [watch.ledger.state_change(change, Finding(start + at, change.regime, change.score, True), cause)]


def _alike(new: Cause, old: Cause) -> bool:
    """Whether a reader who was told `old` has a fair idea of `new`."""
    same = (new.channel, new.kind, new.category) == (old.channel, old.kind, old.category)
    return same and (new.lag != old.lag or abs(new.after - old.after) <= abs(new.after - new.before) / 2)
