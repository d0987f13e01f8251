"""A look at a case: it is called or excused, told again if it has changed, and settles if it may."""

from __future__ import annotations

from clubchapo.events import Cause
from clubchapo.judge import accepting, closing, describing, visits
from clubchapo.judge.cases import FIRST_LOOK, LONGEST_UNSEEN, RULES, SOON, Case, Docket, Member
from clubchapo.judge.library import Sign
from clubchapo.settings import for_channel
from clubchapo.watch import layers
from clubchapo.watch.departures import MISSING
from clubchapo.watch.records import COLUMNS, HIGH, LOW, Layer
from clubchapo.watch.tuning import DROP, LEVEL, ROUTINE

SCORE_AT_LIMIT = 6.0  # on the scale of the reruns' z-scores


def look(docket: Docket, case: Case) -> None:
    count, members, earlier = docket.window.stop, docket.members(case), dict(case.signs)
    for member in members:
        if count > case.joined[1] and case.entered is not None and describing.is_out(docket, case, member):
            case.signs[member.number] = describing.sign_of(docket, case, member)
    age = count - case.joined[1]
    case.look = count + min(max(age, FIRST_LOOK), max(RULES["adopt"], min(age // 4, LONGEST_UNSEEN)))
    if case.excused:
        visits.check(docket, case, members)
    if case.incident:
        _revise(docket, case, members)
        _let_stand(docket, case, members, earlier)
    elif not docket.calling:
        if _has_lasted(docket, members):
            accepting.promote(docket, case)
    elif not case.excused:
        _decide(docket, case)
    for number, _ in docket.members(case) if case.number in docket.cases else ():
        _adopt(docket, number)


def _adopt(docket: Docket, number: int) -> None:
    """Gives a lasting departure a layer. One that is no case of its own takes over the layer below."""
    top = Member(number, int(docket.monitor.channels["depth"][number]))
    layer = docket.layer(top)
    if layer["age"] >= FIRST_LOOK and not layer["back"] and layer["chart"] != MISSING:
        extremes, case = layers.reached(docket.monitor, *top), docket.case_of(top)
        if layer["age"] < RULES["adopt"] and not (layer["shift"] and layers.apart(layer, extremes)):
            return
        if case:
            closing.adopt(docket, top, extremes)
        elif not docket.monitor.layers["back"][: top.depth, number].any():
            layers.adopt(docket.monitor, number, top.depth - 1, extremes)


def _decide(docket: Docket, case: Case) -> None:
    """Calls a case, unless it is normal, has not yet lasted, is over already, or does not matter."""
    visits.go_home(docket, case)
    count, excursion, members = docket.window.stop, docket.settings.min_excursion, docket.members(case)
    case.signs = {number: case.signs[number] for number, _ in members}
    if not members:
        return
    if regime := visits.excuse_for(docket, case, members):
        visits.excuse(docket, case, regime)
    elif count - case.noticed < FIRST_LOOK and all(
        visits.is_between(docket, case, *item) for item in case.signs.items()
    ):
        case.look = count + SOON
    elif excursion is not None and docket.lasted(case, excursion) is False:
        case.look = min(case.look, case.start + excursion) if isinstance(excursion, int) else case.look
    elif count > case.noticed and not any(describing.is_out(docket, case, member) for member in members):
        case.look = count + SOON
    elif not any(matters(docket, *item) for item in case.signs.items()):
        case.look = count + FIRST_LOOK
    else:
        out = min(max(1.0, *(docket.layer(member)["peak"] for member in members)), describing.HIGHEST)
        call(docket, case, SCORE_AT_LIMIT * float(out), describing.causes(docket, case))


def call(docket: Docket, case: Case, score: float, cause: tuple[Cause, ...]) -> None:
    like, count = docket.library.nearest(case.signs), docket.window.stop
    names = tuple(map(docket.name, case.signs))
    earlier = like.incident if like else None
    case.incident = docket.ledger.open_incident(case.start, score, cause, names, earlier)
    case.noticed, case.timed, case.look = count, True, count + FIRST_LOOK


def matters(docket: Docket, number: int, sign: Sign) -> bool:
    """Whether `min_change` and `direction` let a departure be called."""
    settings, name = docket.settings, docket.name(number)
    least = for_channel(settings.min_change, name, 0.0)
    least = float(least[:-1]) / 100 * abs(sign.origin) if isinstance(least, str) else least
    if number < COLUMNS or sign.kind in ("missing", "mix", "still"):
        return True
    if sign.kind != "level":
        return sign.high - sign.low + abs(sign.shift) >= least
    wrong_way = for_channel(settings.direction, name, "both") == ("down" if sign.shift > 0 else "up")
    return abs(sign.shift) >= least and not wrong_way


def _revise(docket: Docket, case: Case, members: list[Member]) -> None:
    """Says what is wrong now, if that is news. While the reruns keep a case open, that is for them to say."""
    assert case.incident
    out = not members or any(describing.is_out(docket, case, member) for member in members)
    regime = closing.recognise(docket, case) if out or case.regime else None
    if regime and case.entered == case.start and docket.window.stop - case.noticed <= describing.NOW:
        regime.blend(case.signs)
    told = docket.ledger.incidents[case.incident]
    names = tuple(dict.fromkeys((*told.channels, *map(docket.name, case.signs))))
    if case.cluster is None:
        case.signs = {number: case.signs[number] for number, _ in members}
    plain = any(docket.layer(member)["plain"] for member in members)
    cause = describing.causes(docket, case) if members and (case.cluster is None or plain) else told.cause
    over = (
        any(old.channel not in map(docket.name, case.signs) for old in told.cause[:1]) and cause != told.cause
    )
    if over or names != told.channels or not describing.is_told(cause[0], told.cause):
        docket.ledger.revise_incident(case.incident, cause=cause, channels=names)


def _has_lasted(docket: Docket, members: list[Member]) -> bool:
    return all(docket.layer(member)["age"] >= RULES["adopt"] for member in members)


def _let_stand(docket: Docket, case: Case, members: list[Member], earlier: dict[int, Sign]) -> None:
    """Accepts an incident that is steady if `accept_after` has passed, or else settles it if it is modest."""
    after = docket.settings.accept_after
    if isinstance(after, int) and not docket.lasted(case, after):
        case.look = min(case.look, case.start + after)
    if after is not None and docket.lasted(case, after):
        if not any(describing.is_moving(docket, case, number) for number, _ in members):
            accepting.accept(docket, case, "accept")
    elif _has_lasted(docket, members) and not (members and all(docket.layer(m)["back"] for m in members)):
        steady = all(
            _is_steady(docket.layer(m), case.signs[m.number], earlier.get(m.number)) for m in members
        )
        restless = float(docket.monitor.layers["restless"][0].max())
        modest = [_is_modest(docket.layer(m), case.signs[m.number], restless) for m in members]
        fading = case.cluster is None or (
            restless == 1
            and docket.engine.bar
            and docket.window.stop - case.noticed >= docket.settings.min_segment
        )
        if steady and all(modest) and fading:
            accepting.accept(docket, case, "settled")


def _is_steady(layer: Layer, sign: Sign, earlier: Sign | None) -> bool:
    """Whether a level has stopped moving away."""
    return bool(
        not _is_unusual(layer, sign) or (earlier and abs(sign.shift) <= RULES["steady"] * abs(earlier.shift))
    )


def _is_unusual(layer: Layer, sign: Sign) -> bool:
    """Whether a level has left the range that it usually keeps."""
    return (
        sign.kind == "level" and not -layer["edges"][LOW, LEVEL] <= sign.level <= layer["edges"][HIGH, LEVEL]
    )


def _is_modest(layer: Layer, sign: Sign, restless: float) -> bool:
    """Whether a departure has been no larger since the last look than a feed so restless might be in health.

    One that is plain never is, while the level stays where it went.
    """
    chart, width = layer["chart"], layer["edges"][:, LEVEL].sum()
    plain = chart == DROP or (layer["plain"] and layer["farthest"] > RULES["stays"])
    plain = plain or (chart == ROUTINE and 2 * abs(layer["shift"]) > width)
    peak, layer["peak"] = layer["peak"], 0
    allowed = RULES["hold"] + RULES["settle"] * (layer["restless"] if sign.kind == "level" else restless)
    proven = layer["age"] >= RULES["probation"] or not _is_unusual(layer, sign)
    if layer["lull"] and layer["age"] - layer["lull"] < LONGEST_UNSEEN and layer["age"] >= RULES["probation"]:
        allowed = RULES["own"]  # it comes and goes
    return bool(peak <= allowed and proven and chart != MISSING and not (plain and layer["shift"]))
