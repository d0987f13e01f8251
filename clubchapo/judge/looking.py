"""A look at a case: it is called or excused, told again if it has changed, and settles if it may."""

from __future__ import annotations

from msgspec.structs import replace

from clubchapo.events import Cause
from clubchapo.judge import accepting, closing, describing, placing, remembering, visits
from clubchapo.judge.cases import FIRST_LOOK, LONGEST_UNSEEN, RULES, SOON, UNFOLDING, Case, Docket, Member
from clubchapo.judge.library import Regime, Sign
from clubchapo.settings import for_channel
from clubchapo.watch import layers
from clubchapo.watch.departures import MISSING
from clubchapo.watch.records import COLUMNS, Layer
from clubchapo.watch.signals import is_usual
from clubchapo.watch.tuning import LEVEL, ROUTINE

SCORE_AT_LIMIT = 6.0  # on the scale of the reruns' z-scores


def look(docket: Docket, case: Case) -> None:
    if case.cluster is not None and not case.spreads and is_sharp(case):
        _take_over(docket, case)
    visits.arrive(docket, [member.number for member in docket.members(case)])
    if case.number not in docket.cases:
        return
    count, members = docket.window.stop, docket.members(case)
    _go_on(docket, case, members)
    for member in members:
        lasting = docket.layer(member)["age"] > describing.NOW and not docket.layer(member)["back"]
        out = lasting or describing.is_out(docket, case, member)
        if out and count > case.joined[1] and case.entered is not None:
            case.signs[member.number] = describing.sign_of(docket, case, member)
    age = count - case.joined[1]
    case.look = count + min(max(age, FIRST_LOOK), max(RULES["adopt"], min(age // 4, LONGEST_UNSEEN)))
    if case.incident:
        _revise(docket, case, members)
        _let_stand(docket, case, members)
    elif not docket.calling:
        if _has_lasted(docket, members):
            accepting.promote(docket, case)
    else:
        _decide(docket, case)
    for number, _ in docket.members(case) if case.number in docket.cases else ():
        _adopt(docket, number)


def _go_on(docket: Docket, case: Case, members: list[Member]) -> None:
    """Begins a further stay if a channel has jumped to a level unlike the one that it was at."""
    for member in members if case.incident else ():
        sign, level = case.signs.get(member.number), docket.channel(member)["inputs"][LEVEL]
        if (
            case.entered is None
            or sign is None
            or sign.kind != "level"
            or layers.score_by(docket.layer(member), LEVEL, level) < RULES["hold"]
        ):
            continue
        if not sign.resembles(replace(sign, low=level - sign.width / 2, high=level + sign.width / 2)):
            index = placing.jump(docket, member.number, case.entered, sign.level, level)
            if index is not None and index > case.entered + SOON:
                remembering.leave(docket, case, index)
                case.entered = index
                return


def is_sharp(case: Case) -> bool:
    """Whether each channel's level has moved so far that a few readings show where it is."""
    return all(sign.kind == "level" and abs(sign.shift) > 2 * sign.width for sign in case.signs.values())


def _take_over(docket: Docket, case: Case) -> None:
    """A move that the reruns found is for the watch to follow, which sees its end much sooner."""
    for number, sign in list(case.signs.items()):
        if not docket.monitor.layers["age"][0, number]:
            layers.hold(docket.monitor, number, sign.origin, sign.level)
            describing.enlist(docket, case, Member(number, 0), case.start)
    closing.overrule(docket, case)
    closing.end_if_over(docket, case, "superseded")


def _adopt(docket: Docket, number: int) -> None:
    """Gives a lasting departure a layer. One that is no case of its own takes over the layer below."""
    top = docket.top(number)
    layer = docket.layer(top)
    if layer["age"] >= FIRST_LOOK and not layer["back"] and layer["chart"] != MISSING:
        extremes, case = layers.reached(docket.monitor, *top), docket.case_of(top)
        if layer["age"] < RULES["adopt"] and not (layer["shift"] and layers.apart(layer, extremes)):
            return
        if case:
            closing.adopt(docket, top, extremes)
        elif layer["age"] < UNFOLDING:  # it may yet prove to be a plain fault
            return
        elif not docket.monitor.layers["back"][: top.depth, number].any():
            layers.adopt(docket.monitor, number, top.depth - 1, extremes)


def _decide(docket: Docket, case: Case) -> None:
    """Calls a case, unless it is normal, has not yet lasted, is over already, or does not matter."""
    count, excursion, members = docket.window.stop, docket.settings.min_excursion, docket.members(case)
    case.signs = {number: case.signs[number] for number, _ in members}
    if not members:
        return
    if regime := _excuse(docket, case):
        case.regime, case.look = regime.number, min(case.look, case.start + regime.allowed + 1)
        if regime.is_answered and _has_lasted(docket, members):
            accepting.accept(docket, case)
    elif (
        not case.overstayed
        and count - case.noticed < FIRST_LOOK
        and all(visits.is_between(docket, case, *item) for item in case.signs.items())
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


def _excuse(docket: Docket, case: Case) -> Regime | None:
    """The normal regime that a case is like, where no level tells that a channel has arrived in it.

    A mode is an excuse for as long as it usually lasts. What was accepted is accepted again, but a
    channel that has come back is missed when it next stops.
    """
    regime, time = docket.library.nearest(case.signs), docket.window.time(case.start)
    if regime is None or not regime.is_normal_at(time) or (regime.layers and not regime.is_answered):
        return None
    stopped = regime.normal == "accept" and any(sign.kind == "missing" for sign in case.signs.values())
    return regime if docket.window.stop - case.start <= regime.allowed and not stopped else None


def call(docket: Docket, case: Case, strength: float, cause: tuple[Cause, ...]) -> None:
    library, count = docket.library, docket.window.stop
    case.regime = case.regime if case.overstayed or case.cluster is not None else None
    like = library.regimes.get(case.regime or 0) or library.nearest(case.signs, case.found_in)
    kin = (like.number, like.name, like.normal) if like else (library.reserve(), None, None)
    case.incident = docket.ledger.open_incident(
        case.start, strength, cause, tuple(map(docket.name, case.signs)), kin
    )
    case.noticed, case.timed, case.look = count, True, count + FIRST_LOOK


def matters(docket: Docket, number: int, sign: Sign) -> bool:
    """Whether `min_change` and `direction` let a departure be called."""
    settings, name = docket.settings, docket.name(number)
    least = for_channel(settings.min_change, name, 0.0)
    least = float(least[:-1]) / 100 * abs(sign.origin) if isinstance(least, str) else least
    if number < COLUMNS or sign.kind in ("missing", "mix", "still"):
        return True
    if sign.kind != "level":
        return sign.width + abs(sign.shift) >= least
    wrong_way = for_channel(settings.direction, name, "both") == ("down" if sign.shift > 0 else "up")
    return abs(sign.shift) >= least and not wrong_way


def _revise(docket: Docket, case: Case, members: list[Member]) -> None:
    """Says what is wrong now, if that is news. While the reruns keep a case open, that is for them to say."""
    assert case.incident
    out = not members or any(describing.is_out(docket, case, member) for member in members)
    if out and case.regime and case.spreads and docket.window.stop - case.noticed <= describing.NOW:
        remembering.reconsider(docket, case)
    elif out and (regime := remembering.recognise(docket, case)) and case.entered == case.start:
        regime.late = {n: case.signs[n] for n, depth in members if not docket.layer(Member(n, depth))["back"]}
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


def _let_stand(docket: Docket, case: Case, members: list[Member]) -> None:
    """Accepts an incident that is steady if `accept_after` has passed, or else settles it if it is modest."""
    after = docket.settings.accept_after
    if isinstance(after, int) and not docket.lasted(case, after):
        case.look = min(case.look, case.start + after)
    if after is not None and docket.lasted(case, after):
        if not any(describing.is_moving(docket, case, number) for number, _ in members):
            accepting.accept(docket, case)
    elif _has_lasted(docket, members) and not (members and all(docket.layer(m)["back"] for m in members)):
        restless = float(docket.monitor.layers["restless"][0].max())
        modest = [_is_modest(docket.layer(m), case.signs[m.number], restless) for m in members]
        fading = case.cluster is None or (
            restless == 1
            and docket.engine.bar
            and docket.window.stop - case.noticed >= docket.settings.min_segment
        )
        if all(modest) and fading and not docket.is_fault(case):
            accepting.settle(docket, case)


def _is_modest(layer: Layer, sign: Sign, restless: float) -> bool:
    """Whether a departure has been no larger since the last look than a feed so restless might be in health.

    One that is plain never is, and nor is one that is off its routine.
    """
    peak, layer["peak"] = layer["peak"], 0
    allowed = RULES["hold"] + RULES["settle"] * (layer["restless"] if sign.kind == "level" else restless)
    proven = layer["age"] >= RULES["probation"] or sign.kind != "level" or is_usual(layer, sign.level)
    missed = layer["scores"][ROUTINE] >= RULES["hold"] or (layer["chart"] == ROUTINE and layer["shift"])
    return bool(peak <= allowed and proven and not (layer["plain"] or missed))
