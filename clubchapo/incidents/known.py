"""The known regimes: which one an episode is of, and what is said of them."""

from __future__ import annotations

from collections.abc import Iterable

from msgspec.structs import replace

from clubchapo.incidents.state import Answer, KnownRegime, State, Tag, Verdict, is_hard

MOST_REGIMES, MOST_TAGS = 16, 512


def normal_regime(state: State, tag: Tag) -> KnownRegime | None:
    return next((regime for regime in state.regimes.values() if regime.normal and tag in regime.tags), None)


def file(state: State, tag: Tag) -> tuple[State, int]:
    """The known regime of an episode that begins with a tag: the latest to have shown that, or a new one."""
    showing = (regime for regime in reversed(state.regimes.values()) if tag in regime.tags)
    regime = normal_regime(state, tag) or next(showing, None) or KnownRegime(state.ids + 1, (tag,))
    return _keep(state, regime), regime.id


def extend(state: State, id: int, tags: Iterable[Tag]) -> State:
    """Gives a regime more tags."""
    regime = replace(
        state.regimes[id], tags=tuple(dict.fromkeys((*state.regimes[id].tags, *tags)))[-MOST_TAGS:]
    )
    return replace(state, regimes=state.regimes | {id: regime})


def answer(state: State, given: Answer) -> State:
    state = _keep(state, state.regimes.get(given.known, KnownRegime(given.known)))
    if given.name is not None:
        state = _keep(state, replace(state.regimes[given.known], name=given.name or None))
    state = extend(state, given.known, given.tags)
    if given.expected is None:
        return state
    return judge(state, given.known, "answer" if given.expected else "refused")


def judge(state: State, id: int, verdict: Verdict) -> State:
    """A verdict holds for all that a regime's episodes have shown, whatever was said of that before."""
    state = extend(
        state, id, (tag for episode in state.episodes if episode.known == id for tag in episode.tags)
    )
    judged = replace(state.regimes[id], verdict=verdict)
    if judged.normal and is_hard(judged.tags):
        return state
    for other in state.regimes.values():
        if other.verdict and other.normal != judged.normal and other.id != id:
            state = forget(state, other.id, judged.tags)
    return replace(state, regimes=state.regimes | {id: judged})


def forget(state: State, id: int, tags: tuple[Tag, ...]) -> State:
    """Takes tags from a regime."""
    regime = replace(state.regimes[id], tags=tuple(tag for tag in state.regimes[id].tags if tag not in tags))
    return replace(state, regimes=state.regimes | {id: regime})


def _keep(state: State, regime: KnownRegime) -> State:
    """Makes a regime the latest. One that is not present makes room, and if it can be, one with no answer."""
    others = {id: other for id, other in state.regimes.items() if id != regime.id}
    present = {episode.known for episode in state.episodes}
    if len(others) >= MOST_REGIMES and (
        idle := [other for other in others.values() if other.id not in present]
    ):
        del others[min(idle, key=lambda other: bool(other.name or other.verdict)).id]
    return replace(state, regimes=others | {regime.id: regime}, ids=max(state.ids, regime.id))
