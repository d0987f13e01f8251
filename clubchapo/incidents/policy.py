"""What the settings say of an episode: whether it matters, and when it has lasted long enough."""

from __future__ import annotations

import math

from clubchapo.durations import seconds
from clubchapo.events import Cause
from clubchapo.incidents.state import Episode, Moment, Now, State
from clubchapo.settings import Length, Resolved, for_channel

LEVELS = ("level", "rate")
NEVER = math.inf, math.inf

Deadline = tuple[float, float]  # a count, and the clock's seconds: it has come when either has


def is_worth_telling(episode: Episode, now: Now, settings: Resolved) -> bool:
    out = [member for source, member in episode.members.items() if source not in now.recovering]
    if not any(matters(member.cause[0], settings) for member in out):
        return False
    deadline = _after(episode.onset, settings.min_excursion)
    return deadline == NEVER or _has_come(deadline, now)


def has_outlasted(episode: Episode, now: Now, settings: Resolved) -> bool:
    """Whether an incident has lasted for `accept_after`, and has been steady for half as long."""
    return settings.accept_after is not None and _has_come(_acceptance(episode, settings.accept_after), now)


def next_deadline(state: State, settings: Resolved) -> Deadline:
    """When a `Tick` may next change something."""
    deadlines = [NEVER]
    for episode in state.episodes:
        if episode.phase == "open" and not episode.hard:
            deadlines.append(_acceptance(episode, settings.accept_after))
        elif episode.phase == "pending" and any(matters(cause, settings) for cause in episode.cause):
            deadlines.append(_after(episode.onset, settings.min_excursion))
    return min(count for count, _ in deadlines), min(elapsed for _, elapsed in deadlines)


def matters(cause: Cause, settings: Resolved) -> bool:
    """Whether a cause passes `direction` and `min_change`, which are about moves of level."""
    if cause.kind not in LEVELS or not (settings.direction or settings.min_change):
        return True
    move, least = cause.after - cause.before, for_channel(settings.min_change, cause.channel, 0.0)
    least = abs(cause.before) * float(least[:-1]) / 100 if isinstance(least, str) else least
    harmless = "down" if move > 0 else "up"
    return abs(move) >= least and for_channel(settings.direction, cause.channel, "both") != harmless


def _acceptance(episode: Episode, length: Length | None) -> Deadline:
    return max(_after(episode.onset, length), _after(episode.moved, length, 0.5))


def _after(moment: Moment, length: Length | None, share: float = 1.0) -> Deadline:
    count, elapsed = moment
    if isinstance(length, int):
        return count + share * length, math.inf
    return NEVER if length is None or elapsed is None else (math.inf, elapsed + share * seconds(length))


def _has_come(deadline: Deadline, now: Now) -> bool:
    return now.count >= deadline[0] or (now.elapsed is not None and now.elapsed >= deadline[1])
