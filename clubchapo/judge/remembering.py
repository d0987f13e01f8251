"""What the library learns from a case: which regime it is in, for how long, and within what limits."""

from __future__ import annotations

import math

import numpy as np

from clubchapo.calibrated.tables.channels import HUGE
from clubchapo.inputs.window import Floats
from clubchapo.judge.cases import FIRST_LOOK, SOON, Case, Docket
from clubchapo.judge.library import Regime, Sign, Signs, Visit
from clubchapo.watch import layers
from clubchapo.watch.records import COLUMNS, TEXT, Layer
from clubchapo.watch.signals import distinct
from clubchapo.watch.tuning import LEVEL

STUDIED = 1024  # observations of a stay, at most, from which its limits are taken
SKETCH = 48  # points


def recognise(docket: Docket, case: Case) -> Regime | None:
    """The regime that a case began in. One that has been called is filed under it."""
    if case.regime is None and case.incident and case.signs:
        start = max(case.start, docket.window.stop - FIRST_LOOK)
        around = {
            number: docket.readings(number, start) for number in _group(docket, case) - case.signs.keys()
        }
        told = docket.ledger.incidents[case.incident].known
        file(docket, case, docket.library.match(_levels(docket, around) | case.signs, case.found_in, told))
    return docket.library.regimes.get(case.regime or 0)


def reconsider(docket: Docket, case: Case) -> None:
    """A young case has shown more of itself. If it was taken for something new, it is matched again."""
    regime = docket.library.regimes.get(case.regime or 0)
    if regime is None or case.entered != case.start:
        return
    if regime.count or regime.normal or regime.refused or len(docket.ledger.incidents_of(regime.number)) > 1:
        regime.blend(case.signs)
    else:
        del docket.library.regimes[regime.number]
        case.regime = None
        recognise(docket, case)


def file(docket: Docket, case: Case, regime: Regime) -> None:
    case.regime, regime.sketch = regime.number, regime.sketch or sketch(docket, regime.signs, case.start)
    regime.cluster = regime.cluster if case.cluster is None else case.cluster
    if case.incident:
        regime.name = regime.name or docket.ledger.incidents[case.incident].name
        docket.ledger.liken(case.incident, regime.number, regime.name, regime.normal)


def restate(docket: Docket, regime: Regime, closing: int | None = None) -> None:
    """Tells a regime's incidents its name and why it is normal. One that is `closing` says so then."""
    for incident in docket.ledger.incidents_of(regime.number):
        docket.ledger.liken(incident.id, regime.number, regime.name, regime.normal, incident.id == closing)


def leave(docket: Docket, case: Case, index: int) -> None:
    """A case's stay in one regime has ended by itself: its channels are back, or in another."""
    entered, case.entered, case.overstayed = case.entered, None, False
    if entered is None or index - entered < (1 if entered == case.start else SOON):
        return
    readings = _stay(docket, case, entered, index)
    levels = _levels(docket, readings)
    if entered == case.start:
        regime = recognise(docket, case)
    else:
        regime = docket.library.match(levels) if levels and case.incident else None
    if regime is None:
        return
    if not regime.normal:
        regime.signs = levels | regime.signs
        _study(docket, regime, readings)
    length = min(index - entered, case.length or index)
    note(docket, regime, Visit(entered, docket.window.time(entered), length))


def study(docket: Docket, case: Case, regime: Regime) -> None:
    """Learns a regime's limits from a case that is still in it."""
    _study(docket, regime, _stay(docket, case, case.entered or case.start, docket.window.stop))


def note(docket: Docket, regime: Regime, visit: Visit) -> None:
    """Counts a visit, and says so if that has made a mode."""
    was = regime.normal
    regime.note(visit)
    regime.sketch = sketch(docket, regime.signs, visit.start, visit.length)
    if regime.normal != was:
        make_normal(docket, regime)
        for latest in docket.ledger.incidents_of(regime.number)[-1:]:
            docket.ledger.liken(latest.id, regime.number, regime.name, regime.normal)


def make_normal(docket: Docket, regime: Regime) -> None:
    """Gives a regime that has become normal its own limits, if its level lies apart or it was answered."""
    homes = {number: _home(docket, number) for number in regime.reached}
    signs = {number: regime.signs[number] for number in homes}
    moved = {n for n, sign in signs.items() if sign.kind == "level" and distinct(homes[n], sign.level)}
    if (moved or regime.is_answered) and not regime.layers:
        readings = sum(min(visit.length, STUDIED) for visit in regime.visits)
        regime.layers = {
            number: layers.remade(
                docket.monitor, number, home, np.array(regime.reached[number]), number in moved, readings
            )
            for number, home in homes.items()
        }
    for number, sign in regime.signs.items():
        if number >= COLUMNS and sign.kind == "level":  # the reruns would find each visit again
            docket.engine.spare(number - COLUMNS)
    if regime.cluster is not None:
        docket.engine.accept(regime.cluster, raise_bar=False)


def sketch(docket: Docket, signs: Signs, start: int, length: int | None = None) -> list[float]:
    """The plainest channel, from before a visit to just after it, as the extremes of even stretches."""
    window, number = docket.window, max(signs, key=lambda number: signs[number].weight)
    length = window.stop - start if length is None else length
    margin = max(length // 2, SKETCH // 4)
    first = max(start - margin, window.oldest)
    values = docket.readings(number, first)[: max(start + length + margin - first, 0)]
    width = -(-2 * len(values) // SKETCH)
    if width > 2:
        firsts = np.arange(0, len(values), width)
        values = np.column_stack([edge.reduceat(values, firsts) for edge in (np.fmin, np.fmax)])
    points: list[float] = values.ravel().tolist()
    return points


def _stay(docket: Docket, case: Case, start: int, stop: int) -> dict[int, Floats]:
    start = max(start, stop - STUDIED, docket.window.oldest)
    return {number: docket.readings(number, start)[: max(stop - start, 0)] for number in _group(docket, case)}


def _group(docket: Docket, case: Case) -> set[int]:
    """A case's channels, and those of the cases and the mode that it lies within."""
    library, numbers = docket.library, set(case.signs)
    for other in docket.cases.values():
        numbers |= other.signs.keys() if other.signs.keys() & case.signs.keys() else set()
    for regime in (
        library.regimes[place] for place in {library.away.get(number) for number in numbers} if place
    ):
        numbers.update(library.channels_in(regime) if regime.is_joint else ())
    return {number for number in numbers if docket.monitor.channels["kind"][number] != TEXT}


def _home(docket: Docket, number: int) -> Layer:
    return layers.unpacked(docket.library.home.get(number) or layers.packed(docket.monitor, number))


def _levels(docket: Docket, readings: dict[int, Floats]) -> Signs:
    """The signs of those channels whose readings lie apart from their first limits."""
    signs = {}
    for number in sorted(readings):
        values, home = np.sort(readings[number]).clip(-HUGE, HUGE), _home(docket, number)
        if count := np.count_nonzero(values == values):
            low, high = float(values[count // 5]), float(values[count - 1 - count // 5])
            centre = float(home["centre"][LEVEL])
            if distinct(home, nearest := min(max(centre, low), high)):
                weight = math.log(2 + layers.score_by(home, LEVEL, nearest))
                signs[number] = Sign("level", centre, low, high, weight)
    return signs


def _study(docket: Docket, regime: Regime, readings: dict[int, Floats]) -> None:
    """Adds how far the signals went in a stay. Readings that were on the way from elsewhere are left out."""
    columns = {}
    for number in sorted(regime.signs.keys() & readings.keys()):
        sign, values = regime.signs[number], readings[number].clip(-HUGE, HUGE)
        if sign.kind == "level":
            away = np.abs(values - sign.level)
            values[(away > np.abs(values - sign.origin)) | (away > abs(sign.shift) + 2 * sign.width)] = np.nan
        if np.isfinite(values).any():
            columns[number] = values
    for number, extremes in zip(columns, layers.studied(docket.settings, [*columns.values()]), strict=True):
        regime.reached[number] = np.maximum(extremes, regime.reached.get(number, -np.inf)).tolist()
