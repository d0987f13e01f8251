"""What is wrong with a case's channels now."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from clubchapo.calibrated.tables.channels import HUGE
from clubchapo.events import Cause
from clubchapo.inputs.window import Floats
from clubchapo.judge.cases import FIRST_LOOK, RULES, Case, Docket, Member
from clubchapo.judge.library import Kind, Sign
from clubchapo.judge.placing import SPANS, pace
from clubchapo.record.causes import MOST_CAUSES, columns_named, explain, rounded
from clubchapo.record.causes import explained as explained_in
from clubchapo.watch import layers
from clubchapo.watch.departures import MISSING, TRANSITION
from clubchapo.watch.records import ARRIVALS, COLUMNS, TEXT
from clubchapo.watch.relations import partner
from clubchapo.watch.tuning import LASTING, MISFIT, ROUGH, SLOW, STILL, VALUE

NOW = TRANSITION  # readings that say how a channel is now; twice as many say how it was before
HIGHEST = 200.0  # times the limit: no departure counts for more


def _present(values: Floats) -> Floats:
    present: Floats = np.minimum(np.maximum(values[values == values], -HUGE), HUGE)
    return present


def _lately(docket: Docket, case: Case, number: int) -> Floats:
    window = docket.window
    entered = max(min(case.entered or case.start, window.stop - 1), window.start)
    return _present(docket.readings(number, max(entered, window.stop - int(NOW * pace(docket, number)))))


def _spread_before(docket: Docket, number: int, start: int) -> float:
    start = max(start, docket.window.oldest + NOW)
    first = max(docket.window.oldest, start - int(2 * NOW * pace(docket, number)))
    values = _present(docket.readings(number, first)[: start - first])
    return float(values.std()) if len(values) else 0.0


def enlist(docket: Docket, case: Case, member: Member, start: int) -> None:
    """Makes a departure that began at `start` part of a case."""
    layer, number = docket.layer(member), member.number
    layer["case"], case.joined = case.number, (case.joined[1], docket.window.stop)
    case.plain |= bool(layer["plain"] and layer["chart"] != STILL)
    if number not in case.spreads:
        case.spreads[number] = _spread_before(docket, number, min(start, case.start))
    case.signs[number] = sign_of(docket, case, member)


def is_out(docket: Docket, case: Case, member: Member) -> bool:
    """Whether the very latest readings are still part of a departure."""
    layer, sign = docket.layer(member), case.signs[member.number]
    if layer["back"] or sign.kind != "level" or not sign.shift:
        return not layer["back"]
    latest = layers.latest(docket.monitor, member.number)
    sharp = layers.score_by(layer, VALUE, sign.level) >= 1  # if not, a few readings say nothing
    return (
        not sharp
        or (latest - sign.origin) / sign.shift > RULES["returned"]
        or layers.score_by(layer, LASTING, latest) >= 2
    )


def is_moving(docket: Docket, case: Case, number: int) -> bool:
    """Whether a level has been farther out in the last quarter of a case than in the quarter before."""
    sign, window = case.signs[number], docket.window
    values = _present(docket.readings(number, max(window.start, (case.start + window.stop) // 2)))
    if sign.kind != "level" or len(values) < 2 * FIRST_LOOK:
        return False
    earlier, later = np.array_split((values - sign.origin) * np.sign(sign.shift), 2)
    return bool(np.median(later) > np.quantile(earlier, 0.8))


def sign_of(docket: Docket, case: Case, member: Member) -> Sign:
    layer, values = docket.layer(member), _lately(docket, case, member.number)
    chart, age, scores = int(layer["chart"]), layer["age"], layer["scores"].tolist()
    origin = float(layer["origin"])
    if chart == MISSING or not len(values):
        return Sign("missing", 0.0, 0.0, 0.0, math.log(HIGHEST))
    values = np.sort(values[-int(age + SPANS[chart] / 3 + 2) :])
    if chart == VALUE and age < FIRST_LOOK and not layer["shift"]:  # the outliers are what is wrong
        values = values[-3:] if layer["signals"][VALUE] > origin else values[:3]
    outer = (len(values) + 2) // 5
    low, high = float(values[outer]), float(values[-1 - outer])
    moved = max(layers.score_by(layer, each, low / 2 + high / 2) for each in (LASTING, SLOW))
    farthest = max(layers.score_by(layer, VALUE, value) for value in (values[0], values[-1]))
    kinds: list[tuple[float, Kind]] = [
        (moved, "level"),
        (scores[STILL], "still"),
        (max(scores[ROUGH], farthest / 2), "spread"),
        (scores[MISFIT], "relation"),
    ]
    level = layer["shift"] or moved >= RULES["hold"] or (chart <= SLOW and age < 2 * FIRST_LOOK)
    both_ways = min(origin - low, high - origin) > case.spreads.get(member.number, math.inf) / 2
    kind = max(kinds[1:])[1] if both_ways else "level" if level else max(kinds)[1]
    kind = "mix" if docket.channel(member)["kind"] == TEXT else kind
    return Sign(kind, origin, low, high, math.log(2 + min(max(scores[1:]), HIGHEST)))


def causes(docket: Docket, case: Case) -> tuple[Cause, ...]:
    """A case's plainest signs, in the words of an event. They lead with what a person would point at."""
    order = sorted(
        case.signs, key=lambda n: (case.signs[n].kind not in ("level", "missing"), -case.signs[n].weight)
    )
    return tuple(dict.fromkeys(_cause(docket, case, number) for number in order[:MOST_CAUSES]))


def _cause(docket: Docket, case: Case, number: int) -> Cause:
    sign, name = case.signs[number], docket.name(number)
    if sign.kind == "missing":
        return Cause(name, "missing", 1.0, 0.0)
    if number == ARRIVALS:
        return level_cause(docket, number, sign)
    if sign.kind in ("spread", "still"):
        values = _lately(docket, case, number)
        now = float(values.std()) if len(values) and sign.kind == "spread" else 0.0
        return Cause(name, "spread", rounded(case.spreads.get(number, 0.0)), rounded(now))
    if sign.kind == "mix" or (sign.kind == "relation" and 2 * (docket.window.stop - case.start) >= NOW):
        column = number - COLUMNS
        others = [partner(docket.monitor.matrices, column)] if sign.kind == "relation" else []
        for cause in compared(docket, case.start, [column, *others])[:1]:
            return cause
        if told := next((c for c in docket.told(case) if name in (c.channel, c.other)), None):
            return told  # the time before has left the window
    return level_cause(docket, number, sign)


def level_cause(docket: Docket, number: int, sign: Sign) -> Cause:
    if number == ARRIVALS:
        before, after = (float(f"{math.exp(-gap):.4g}") for gap in (sign.origin, sign.level))
        return Cause(docket.name(number), "rate", before, after)
    return as_rate(docket, Cause(docket.name(number), "level", rounded(sign.origin), rounded(sign.level)))


def compared(docket: Docket, index: int, columns: list[int]) -> tuple[Cause, ...]:
    """What differs across an index in the first of those columns, alone or with the others."""
    window = docket.window
    start = max(window.oldest, index - 2 * docket.settings.min_segment)
    if start >= index:
        return ()
    signal = columns_named(docket.encoder, start, window.values(start, window.stop))
    signal = replace(
        signal, channels=tuple(signal.channels[c] for c in columns), values=signal.values[:, columns]
    )
    return tuple(as_rate(docket, cause) for cause in explain(signal, start, index, window.stop, (0,)))


def explained(
    docket: Docket, start: int, index: int, stop: int, seen_in: tuple[int, ...]
) -> tuple[Cause, ...]:
    """What differs between two segments in the window."""
    found = explained_in(docket.encoder, docket.window, start, index, stop, seen_in)
    return tuple(as_rate(docket, cause) for cause in found)


def as_rate(docket: Docket, cause: Cause) -> Cause:
    """The level of a counter is its rate."""
    counters = (docket.name(column + COLUMNS) for column in docket.monitor.counters())
    return replace(cause, kind="rate") if cause.kind == "level" and cause.channel in counters else cause


def is_told(new: Cause, told: tuple[Cause, ...]) -> bool:
    """Whether a reader who was told those has a fair idea of `new`."""
    return any(
        (new.channel, new.kind, new.category) == (old.channel, old.kind, old.category)
        and (new.lag != old.lag or abs(new.after - old.after) <= abs(new.after - new.before) / 3)
        for old in told
    )
