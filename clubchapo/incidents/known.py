"""The known regimes: which one an episode is of, and what is said of them."""

from __future__ import annotations

from collections.abc import Iterable

from msgspec.structs import replace

from clubchapo.incidents.state import Answer, Episode, Filing, KnownRegime, State, Tag, Verdict, is_hard
from clubchapo.records import SEGMENTATION

MOST_REGIMES, MOST_TAGS = 16, 512


def normal_regime(state: State, tag: Tag) -> KnownRegime | None:
    return next((regime for regime in state.regimes.values() if regime.normal and tag in regime.tags), None)


def file(state: State, tag: Tag) -> tuple[State, int, Filing]:
    """The known regime of an episode that begins with a tag."""
    if regime := normal_regime(state, tag) or _most_like((tag,), state.regimes.values()):
        return _keep(state, regime), regime.id, "like"
    return _keep(state, KnownRegime(state.ids + 1, (tag,))), state.ids + 1, "new"


def refile(state: State, episode: Episode) -> State:
    """An episode that has shown more may prove to be like another regime, or like none."""
    if episode.filing == "answered" or state.regimes[episode.known].normal:
        return state
    own = episode.known if episode.filing == "new" else None
    like = _most_like(episode.tags, (one for one in state.regimes.values() if one.id != own))
    if (like.id if like else own) == episode.known:
        return state
    regime = like or KnownRegime(state.ids + 1, episode.tags)
    moved = replace(episode, known=regime.id, filing="like" if like else "new")
    episodes = tuple(moved if one is episode else one for one in state.episodes)
    unused = {own} - {one.known for one in episodes}
    regimes = {id: one for id, one in state.regimes.items() if id not in unused}
    return _keep(replace(state, episodes=episodes, regimes=regimes), regime)


def _most_like(tags: tuple[Tag, ...], regimes: Iterable[KnownRegime]) -> KnownRegime | None:
    """The latest of the most similar abnormal regimes, if it is more than half alike."""
    alike = [(_similarity(tags, one.tags), at, one) for at, one in enumerate(regimes) if not one.normal]
    similarity, _, regime = max(alike, default=(0.0, 0, None))
    return regime if similarity > 1 / 2 else None


def _similarity(some: tuple[Tag, ...], others: tuple[Tag, ...]) -> float:
    """The sources that have a tag in both, over the number of channels in the one with more."""
    channels = max(len(dict(tags).keys() - {SEGMENTATION}) for tags in (some, others))
    return len(dict(set(some) & set(others))) / max(channels, 1)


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
    episodes = (
        replace(one, filing="answered") if one.known == given.known else one for one in state.episodes
    )
    state = replace(state, episodes=tuple(episodes))
    state = extend(state, given.known, (*given.tags, *_shown(state, given.known)))
    if given.expected is None:
        return state
    return judge(state, given.known, "answer" if given.expected else "refused")


def judge(state: State, id: int, verdict: Verdict) -> State:
    """A verdict holds for all that a regime's episodes have shown, whatever was said of that before."""
    state = extend(state, id, _shown(state, id))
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


def _shown(state: State, id: int) -> list[Tag]:
    """The tags of a regime's present episodes."""
    return [tag for episode in state.episodes if episode.known == id for tag in episode.tags]


def _keep(state: State, regime: KnownRegime) -> State:
    """Makes a regime the latest. One that is not present makes room, and if it can be, one with no answer."""
    others = {id: other for id, other in state.regimes.items() if id != regime.id}
    present = {episode.known for episode in state.episodes}
    if len(others) >= MOST_REGIMES and (
        idle := [other for other in others.values() if other.id not in present]
    ):
        del others[min(idle, key=lambda other: bool(other.name or other.verdict)).id]
    return replace(state, regimes=others | {regime.id: regime}, ids=max(state.ids, regime.id))
