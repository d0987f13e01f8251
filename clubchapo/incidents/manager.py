"""The incident manager: a pure function from a state and a record to the next state."""

from __future__ import annotations

from collections.abc import Iterable

from msgspec.structs import replace

from clubchapo.events import Cause, Ending
from clubchapo.incidents import known, policy
from clubchapo.incidents.policy import LEVELS
from clubchapo.incidents.state import (
    Accept,
    Answer,
    Contribution,
    Control,
    Episode,
    Now,
    Phase,
    Reconsider,
    State,
)
from clubchapo.parameters import PARAMETERS as P
from clubchapo.record.causes import MOST_CAUSES
from clubchapo.records import SEGMENTATION, Changed, Closed, Opened, Record
from clubchapo.settings import Resolved

MOST_ON_TOP = 8  # episodes of one source, beyond which a further excursion joins the last
SUSPENDED = ("stuck", "missing", "limit")


def step(state: State, given: Record | Control, now: Now, settings: Resolved) -> tuple[State, list[Episode]]:
    """The next state, and the episodes that differ in it. Those that have closed have left the state."""
    earlier = {episode.key: episode for episode in state.episodes}
    match given:
        case Opened():
            state = _opened(state, given, now, settings)
        case Changed():
            state = _set_apart(state, given, now) if given.critical else state
            state = _with(state, _changed(state.episodes, given, now))
        case Closed():
            state = _closed(state, given)
        case Answer():
            state = known.answer(state, given)
        case Reconsider():
            state = _with(state, (_reconsidered(episode, settings) for episode in state.episodes))
    for episode in state.episodes:
        if not episode.members:
            state = state if episode.phase == "accepted" else known.extend(state, episode.known, episode.tags)
        elif (
            episode.phase == "open"
            and not episode.hard
            and (given == Accept() or policy.has_outlasted(episode, now, settings))
        ):
            state = known.judge(state, episode.known, "accept")
    episodes = [
        episode
        if (phase := _phase(state, episode, now, settings)) == episode.phase
        else replace(episode, phase=phase)
        for episode in state.episodes
    ]
    revised = [episode for episode in episodes if episode is not earlier.get(episode.key)]
    return _with(state, (episode for episode in episodes if episode.members)), revised


def _phase(state: State, episode: Episode, now: Now, settings: Resolved) -> Phase:
    if not episode.members:
        return "closed"
    if state.regimes[episode.known].normal:
        return "accepted"
    return "open" if episode.phase == "open" or policy.is_worth_telling(episode, now, settings) else "pending"


def _reconsidered(episode: Episode, settings: Resolved) -> Episode:
    matters = any(policy.matters(member.cause[0], settings) for member in episode.members.values())
    return replace(episode, phase="pending") if episode.phase == "open" and not matters else episode


def _opened(state: State, record: Opened, now: Now, settings: Resolved) -> State:
    source, tag = record.source, (record.source, record.regime)
    normal = known.normal_regime(state, tag)
    state = _with(
        state, (_left_behind(episode, record, normal.id if normal else None) for episode in state.episodes)
    )
    live = [episode for episode in reversed(state.episodes) if episode.members]
    if normal:
        host = next((episode for episode in live if episode.known == normal.id), None)
    elif source == SEGMENTATION:
        host = _explaining(live, record, settings)
        if host.hard if host else record.cause[0].kind in LEVELS and state.recovered > record.onset:
            return state  # it adds nothing to a hard limit, or the detector has seen it come and go
    else:
        alike = [
            one for one in live if one.phase != "accepted" and one.hard == (record.cause[0].kind == "limit")
        ]
        host = _joinable(alike, record, now)
    late = host and source != SEGMENTATION and not normal and now.count - host.grew > P.together
    state = _join(
        state,
        host,
        record,
        now,
        Contribution(record.cause, record.score, record.previous, record if late else None),
    )
    return _with(
        state,
        _changed(
            state.episodes, Changed(source, record.cause, record.score, record.critical, record.onset), now
        ),
    )


def _join(state: State, host: Episode | None, record: Opened, now: Now, member: Contribution) -> State:
    """Adds a source to an episode, or to a new one."""
    source, tag = record.source, (record.source, record.regime)
    if host is None:
        (state, id, filing), onset = known.file(state, tag), now.at(record.onset)
        host = Episode(state.keys + 1, "pending", id, onset, onset, record.onset, filing=filing)
        state = replace(state, episodes=(*state.episodes, host), keys=host.key)
    grown = replace(
        host,
        members={source: member} | host.members,
        tags=tuple(dict.fromkeys((*host.tags, tag)))[-known.MOST_TAGS :],
        grew=host.grew if source == SEGMENTATION or member.late else now.count,
        learned=record.learned or host.learned,
    )
    state = _with(state, (grown if episode is host else episode for episode in state.episodes))
    return known.refile(state, grown) if host.tags else state


def _set_apart(state: State, record: Changed, now: Now) -> State:
    """An excursion that joined an old episode for being faint, but proves critical, stands alone."""
    for episode in state.episodes:
        if (
            (member := episode.members.get(record.source))
            and (first := member.late)
            and len(episode.members) > 1
        ):
            tags = tuple(tag for tag in episode.tags if tag != (first.source, first.regime))
            left = replace(_leave(episode, record.source, 0, "superseded"), tags=tags)
            state = _with(state, (left if one is episode else one for one in state.episodes))
            return _join(state, None, first, now, replace(member, late=None))
    return state


def _left_behind(episode: Episode, record: Opened, normal: int | None) -> Episode:
    """A source leaves for a normal regime, another cluster, or the other side of normal or of a limit."""
    if (member := episode.members.get(record.source)) is None or normal == episode.known:
        return episode
    old, new = member.cause[0], record.cause[0]
    crossed = old.kind == new.kind in LEVELS and (old.after - old.before) * (new.after - new.before) < 0
    crossed = crossed and record.onset - episode.onset[0] > P.wait / 2  # or it is just noise
    if normal or crossed or record.source == SEGMENTATION or (old.kind == "limit") != (new.kind == "limit"):
        return _leave(
            episode,
            record.source,
            record.onset,
            "recovered" if normal or _is_back(member, new) else "superseded",
        )
    return episode


def _explaining(live: list[Episode], record: Opened, settings: Resolved) -> Episode | None:
    """The episode that a change of regime is part of: one that began with it, or shares a channel."""
    names = {cause.channel for cause in record.cause}
    near = (episode for episode in live if _is_near(episode, record.onset, settings.min_segment))
    sharing = (one for one in live if one.phase != "accepted" and not names.isdisjoint(one.channels))
    return next(near, None) or next(sharing, None)


def _is_near(episode: Episode, index: int, min_segment: int) -> bool:
    return abs(episode.onset[0] - index) <= 2 * min_segment


def _joinable(live: list[Episode], record: Opened, now: Now) -> Episode | None:
    """The episode that an excursion is part of, if any. `live` has the latest first.

    A fault spreads, so an excursion joins an episode that has just grown, unless it is far worse. Later it
    must be sudden and distinct to stand alone.
    """
    own = [episode for episode in live if record.source in episode.members]
    cause = record.cause[0]
    receding = cause.kind in LEVELS and abs(cause.after - cause.before) < abs(record.previous - cause.before)
    for episode in own:
        if receding or (record.source, record.regime) in episode.tags or len(own) >= MOST_ON_TOP:
            return episode
    for episode in own[:1] + live[:1]:
        age = record.onset - episode.onset[0]
        if (
            record.sudden
            and record.score >= P.on_top
            and (age > P.together or (age > P.sustained and _is_far_worse(record, episode)))
        ):
            break
        changes = episode.members[SEGMENTATION].cause if SEGMENTATION in episode.members else ()
        reshaped = any(one.channel == cause.channel and one.kind not in LEVELS for one in changes)
        faint = not (record.sudden and record.score >= (P.plain if reshaped else P.distinct))
        if now.count - episode.grew <= P.together or (faint and (own or age <= P.related)):
            return episode
    return None


def _is_far_worse(record: Opened, episode: Episode) -> bool:
    """A channel that is out must move much farther, and another must score much more."""
    new, member = record.cause[0], episode.members.get(record.source)
    if member and member.cause[0].kind == new.kind in LEVELS and episode.severity == "warning":
        was = member.cause[0].after
        return abs(new.after - was) >= P.distinct * abs(was - new.before)
    others = (member.score for source, member in episode.members.items() if source != SEGMENTATION)
    return record.score >= P.plain * max(others, default=0.0)


def _changed(episodes: Iterable[Episode], record: Changed, now: Now) -> list[Episode]:
    """A source's episodes say what is wrong now. One on top of another ends when the source is back."""
    changed, on_top = [], False
    for episode in episodes:
        if member := episode.members.get(record.source):
            if on_top and _is_back(member, record.cause[0]):
                episode = _leave(episode, record.source, record.onset or now.count - 1, "recovered")
            else:
                episode = _revise(
                    episode, replace(member, cause=record.cause, score=record.score), record, now
                )
            on_top |= episode.phase != "accepted"
        changed.append(episode)
    return changed


def _is_back(member: Contribution, cause: Cause) -> bool:
    was = member.cause[0]
    if was.kind in SUSPENDED:
        return cause.kind not in SUSPENDED
    return (
        was.kind == cause.kind in LEVELS
        and abs(cause.after - member.joined) < abs(was.after - member.joined) / 2
    )


def _revise(episode: Episode, member: Contribution, record: Changed, now: Now) -> Episode:
    names = (name for cause in record.cause for name in (cause.channel, cause.other) if name is not None)
    return _described(
        replace(
            episode,
            members=episode.members | {record.source: member},
            channels=tuple(dict.fromkeys((*episode.channels, *names))),
            severity="critical" if record.critical else episode.severity,
            peak=max(episode.peak, record.score),
            moved=now.at(now.count - 1),
            onset=now.at(record.onset)
            if record.onset and _is_placed_by(record.source, episode)
            else episode.onset,
        )
    )


def _is_placed_by(source: int, episode: Episode) -> bool:
    """The segmentation places the onset of a faint episode better than the detector does."""
    faint = all(other == SEGMENTATION or member.score < P.plain for other, member in episode.members.items())
    return source == SEGMENTATION and faint and episode.severity == "warning"


def _closed(state: State, record: Closed) -> State:
    episodes = []
    for episode in state.episodes:
        if member := episode.members.get(record.source):
            episode = _leave(episode, record.source, record.end, record.reason)
            episode = replace(episode, learned=record.learned or episode.learned)
            if member.cause[0].kind == "missing" and state.regimes[episode.known].verdict == "accept":
                state = known.forget(state, episode.known, episode.tags[-1:])  # it was accepted as gone
        episodes.append(episode)
    recovered = record.end if record.reason == "recovered" and record.source != SEGMENTATION else 0
    return replace(state, episodes=tuple(episodes), recovered=max(state.recovered, recovered))


def _leave(episode: Episode, source: int, end: int, reason: Ending) -> Episode:
    """The segmentation keeps an episode open when its channels settle, but not when their levels return."""
    members = {other: member for other, member in episode.members.items() if other != source}
    if (
        reason == "recovered"
        and list(members) == [SEGMENTATION]
        and members[SEGMENTATION].cause[0].kind in LEVELS
    ):
        members = {}
    return _described(replace(episode, members=members, end=max(episode.end, end), reason=reason))


def _described(episode: Episode) -> Episode:
    """Its cause is its members', the farthest out first, with one for each channel."""
    causes: dict[str, Cause] = {}
    for member in sorted(episode.members.values(), key=lambda member: -member.score):
        for cause in member.cause:
            causes.setdefault(cause.channel, cause)
    return replace(episode, cause=tuple(causes.values())[:MOST_CAUSES]) if causes else episode


def _with(state: State, episodes: Iterable[Episode]) -> State:
    return replace(state, episodes=tuple(episodes))
