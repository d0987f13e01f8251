"""Takes an operator's answers to the detector's memory, and lists the regimes that a series knows."""

from __future__ import annotations

import numpy as np

from clubchapo.detector import memory
from clubchapo.detector.detector import Detector
from clubchapo.errors import InputError
from clubchapo.events import Incident
from clubchapo.incidents.publisher import Publisher
from clubchapo.incidents.state import Answer, KnownRegime
from clubchapo.inputs.window import Window
from clubchapo.results import BASELINE, Known

PLANTED = ("level", "rate", "spread", "stuck", "missing")  # causes that a regime can be made again from
SKETCH = 48  # points


def as_control(
    publisher: Publisher,
    detector: Detector,
    names: list[str],
    about: Incident | int,
    name: str | None,
    expected: bool | None,
) -> Answer:
    """An answer about a known regime, or an incident. What is forgotten of that is made from its cause."""
    if isinstance(about, int):
        return Answer(about, name, expected)
    known = about.known or publisher.state.ids + 1
    kept = publisher.state.regimes.get(known, KnownRegime(known)).tags
    kept = tuple((source, id) for source, id in kept if source < 0 or memory.find(detector, source, id))
    numbers = {name: number for number, name in enumerate(names)}
    lost = [
        (number, cause)
        for cause in about.cause
        if cause.kind in PLANTED
        and not cause.given
        and (number := numbers.get(cause.channel)) is not None
        and number not in dict(kept)
    ]
    if not kept and not lost and about.end is not None and expected is not None:
        raise InputError(f"nothing is remembered of incident {about.id} that an answer could apply to")
    publisher.log.revise(about.id, known=known)
    tags = () if about.end is None or (expected is None and kept) else lost
    return Answer(
        known,
        name,
        expected,
        tuple(
            (number, memory.plant(detector, number, cause.kind, cause.before, cause.after))
            for number, cause in tags
        ),
    )


def mark(detector: Detector, regime: KnownRegime) -> None:
    for source, id in regime.tags:
        if source >= 0:
            memory.mark(
                detector, source, id, "normal" if regime.normal else "fault" if regime.verdict else "named"
            )


def known(publisher: Publisher, detector: Detector) -> list[Known]:
    """The baseline, and then each regime in the order in which it was first seen."""
    regimes = [
        _known(publisher, detector, publisher.state.regimes[id]) for id in sorted(publisher.state.regimes)
    ]
    return [Known(**vars(BASELINE) | {"present": not any(one.present for one in regimes)}), *regimes]


def notes(publisher: Publisher, detector: Detector) -> list[tuple[int, str]]:
    """Each mode that has been learned, by its first column."""
    found = []
    for regime in publisher.state.regimes.values():
        source, visits = _visits(detector, regime)
        if source > 0 and visits and visits.learned:
            when = " at its usual time of day" if visits.learned == "clock" else ""
            words = f"at about {visits.level:.4g}, which is normal{when} for {visits.allowed:,} observations"
            found.append((source - 1, f"has learned a mode {words}"))
    return found


def _visits(detector: Detector, regime: KnownRegime) -> tuple[int, memory.Visits | None]:
    """Those of the first of a regime's tags that the detector remembers, and its channel."""
    found = ((source, memory.visits(detector, source, id)) for source, id in regime.tags if source >= 0)
    return next((item for item in found if item[1]), (0, None))


def _known(publisher: Publisher, detector: Detector, regime: KnownRegime) -> Known:
    (source, visits), window = _visits(detector, regime), publisher.log.ledger.window
    incidents, gap = publisher.log.of_regime(regime.id), float(detector.series["mean_gap"])
    episodes = [episode for episode in publisher.state.episodes if episode.known == regime.id]
    starts = [episode.onset[0] for episode in episodes] + (
        [visits.present] if visits and visits.present else []
    )
    ended = [(one.index, one.end) for one in incidents if one.end and not (starts and one.reason == "accept")]
    spans = (*ended, *((start, window.stop) for start in starts[:1]))
    length = (visits and visits.length) or (
        round(np.median([end - start for start, end in ended])) if ended else None
    )
    reason = regime.verdict or (visits.learned if visits else None)
    return Known(
        id=regime.id,
        name=regime.name,
        normal=reason not in (None, "refused"),
        reason=reason,
        present=bool(starts),
        count=max(visits.total if visits else 1, len(incidents)),
        length=length,
        seconds=float(f"{length * gap:.3g}") if length and gap else None,
        allowed=visits.allowed if visits else None,
        incident=incidents[-1].id if incidents else None,
        cause=episodes[-1].cause if episodes else incidents[-1].cause if incidents else (),
        visits=spans,
        sketch=_sketch(window, source - 1, *spans[-1]) if spans and source else (),
    )


def _sketch(window: Window, column: int, start: int, stop: int) -> tuple[float, ...]:
    """A column from before a visit to just after it, as the extremes of even stretches."""
    margin = max((stop - start) // 2, SKETCH // 4)
    values = window.values(
        max(start - margin, window.oldest), max(min(stop + margin, window.stop), window.oldest)
    )[:, column]
    if (width := -(-2 * len(values) // SKETCH)) > 2:
        firsts = np.arange(0, len(values), width)
        values = np.column_stack([edge.reduceat(values, firsts) for edge in (np.fmin, np.fmax)])
    return tuple(values.ravel().tolist())
