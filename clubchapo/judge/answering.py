"""An operator's answers about a regime, and the list of the regimes that a series knows."""

from __future__ import annotations

import math
from statistics import median

from clubchapo.errors import InputError
from clubchapo.events import Cause, Incident
from clubchapo.judge import accepting, describing, hearing, looking, remembering, visits
from clubchapo.judge.cases import Docket, round_after
from clubchapo.judge.library import Regime, Sign
from clubchapo.record.causes import MOST_CAUSES
from clubchapo.results import Known
from clubchapo.watch import layers
from clubchapo.watch.records import ARRIVALS, COLUMNS

BASELINE = Known(0, None, True, "baseline", True, 1, None, None, None, None, (), (), ())


def regime_of(docket: Docket, incident: Incident) -> Regime:
    """An incident's regime. If the library has forgotten that, it is made again from the cause."""
    for case in docket.cases.values():
        if case.incident == incident.id and (regime := remembering.recognise(docket, case)):
            return regime
    if regime := docket.library.regimes.get(incident.known or 0):
        return regime
    numbers = {docket.name(number): number for number in range(ARRIVALS, len(docket.monitor.channels))}
    signs = {numbers[one.channel]: _sign(one) for one in reversed(incident.cause) if one.channel in numbers}
    if not signs:
        raise InputError(f"nothing is remembered of incident {incident.id} that an answer could apply to")
    regime = docket.library.match(signs, None, incident.known)
    docket.ledger.liken(incident.id, regime.number, regime.name, regime.normal)
    return regime


def _sign(cause: Cause) -> Sign:
    if cause.channel == "arrivals" and cause.kind == "rate" and min(cause.before, cause.after) > 0:
        return Sign("level", -math.log(cause.before), -math.log(cause.after), -math.log(cause.after), 1.0)
    if cause.kind in ("level", "rate"):
        return Sign("level", cause.before, cause.after, cause.after, 1.0)
    return Sign("missing" if cause.kind == "missing" else "spread" if cause.after else "still", 0, 0, 0, 1.0)


def answer(docket: Docket, regime: Regime, name: str | None, expected: bool | None) -> None:
    if name is not None:
        regime.name = name or None
    if expected:
        regime.normal, regime.refused = "answer", False
        for case in reversed(list(docket.cases.values())):
            if (
                case.incident
                and case.number in docket.cases
                and remembering.recognise(docket, case) is regime
            ):
                accepting.accept(docket, case)
        remembering.make_normal(docket, regime)
        visits.widen(docket, regime)
    elif expected is not None:
        _refuse(docket, regime)
    remembering.restate(docket, regime)
    hearing.hear(docket)


def _refuse(docket: Docket, regime: Regime) -> None:
    """Makes a regime call again, and never become a mode. If the series is in it, that is called now."""
    was, regime.normal, regime.refused = regime.normal, None, True
    for case in docket.cases.values():
        case.look = case.look if case.incident else docket.window.stop
    for number, sign in regime.signs.items() if was else ():
        if number >= COLUMNS:
            docket.engine.resume(number - COLUMNS)
        if sign.kind == "missing":
            layers.expect(docket.monitor, number)
    cause = _cause(docket, regime)
    if regime.cluster is not None and docket.engine.refuse(regime.cluster) and cause:
        case = docket.open(docket.engine.boundaries[-1].index, math.nan)
        case.cluster, case.signs, case.regime = regime.cluster, dict(regime.signs), regime.number
        looking.call(docket, case, looking.SCORE_AT_LIMIT, cause)
        case.look = round_after(docket.window.stop)


def known(docket: Docket) -> list[Known]:
    """The baseline, and then each regime in the order in which it was first seen."""
    regimes = [_known(docket, docket.library.regimes[number]) for number in sorted(docket.library.regimes)]
    present = not (docket.library.away or docket.ledger.open_incidents())
    return [Known(**vars(BASELINE) | {"present": present}), *regimes]


def notes(docket: Docket) -> list[tuple[int, str]]:
    """Each mode that has been learned, by its plainest column."""
    found = []
    for regime in docket.library.regimes.values():
        columns = [number for number in regime.signs if number >= COLUMNS]
        if regime.normal and not regime.is_answered and columns:
            sign = regime.signs[number := max(columns, key=lambda each: regime.signs[each].weight)]
            where = (
                f"at about {sign.level:.4g}" if sign.kind == "level" else f"(known regime {regime.number})"
            )
            when = " at its usual time of day" if regime.normal == "clock" else ""
            words = (
                f"has learned a mode {where}, which is normal{when} for {regime.allowed:,.0f} observations"
            )
            found.append((number - COLUMNS, words))
    return found


def _known(docket: Docket, regime: Regime) -> Known:
    count, gap = docket.window.stop, float(docket.monitor.state["mean_gap"])
    spans = [(visit.start, visit.start + visit.length) for visit in regime.visits]
    length = round(median(visit.length for visit in regime.visits)) if spans else None
    starts = [
        case.start
        for case in docket.cases.values()
        if case.regime == regime.number and case.entered == case.start
    ]
    starts += [] if regime.entered is None else [regime.entered]
    incidents = docket.ledger.incidents_of(regime.number)
    return Known(
        id=regime.number,
        name=regime.name,
        normal=regime.normal is not None,
        reason=regime.normal or ("refused" if regime.refused else None),
        present=bool(starts),
        count=max(regime.count + bool(starts), len(incidents), 1),
        length=length,
        seconds=float(f"{length * gap:.3g}") if length and gap else None,
        allowed=int(regime.allowed) if 0 < regime.allowed < math.inf else None,
        incident=incidents[-1].id if incidents else None,
        cause=_cause(docket, regime),
        visits=(*spans, *((start, count) for start in starts[:1])),
        sketch=tuple(regime.sketch),
    )


def _cause(docket: Docket, regime: Regime) -> tuple[Cause, ...]:
    """How a regime differs: by its levels, or else as its latest incident did."""
    order = sorted(regime.signs.items(), key=lambda item: -item[1].weight)
    levels = [describing.level_cause(docket, *item) for item in order if item[1].kind == "level"]
    told = [cause for incident in docket.ledger.incidents_of(regime.number)[-1:] for cause in incident.cause]
    return tuple(levels or told)[:MOST_CAUSES]
