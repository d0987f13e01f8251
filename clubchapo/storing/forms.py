"""A tracker's stored form. `upgrade` builds what the formats before the present one lack."""

from __future__ import annotations

import json
from functools import lru_cache
from typing import Any

from clubchapo.errors import StateError
from clubchapo.inputs.checks import moment, number, whole
from clubchapo.inputs.columns import as_seconds
from clubchapo.settings import Settings
from clubchapo.storing import container
from clubchapo.tracking.feed import Feed
from clubchapo.tracking.pipeline import Pipeline


def save(feed: Feed) -> bytes:
    window = feed.window
    return container.pack(
        {
            "settings": _written(feed.settings),
            "pace": [feed.step, feed.waiting],
            "counts": [window.stop, feed.examined, feed.other_reruns],
            "first_time": window.first_time,
            "channels": feed.encoder.state(),
            "values": window.raw(window.oldest, window.stop),
            "readings": None if window.buffers[2] is None else window.values(window.oldest, window.stop),
            "times": window.times(window.oldest, window.stop),
            "archive": feed.archive.state(),
            "ledger": feed.ledger.state(),
            **feed.driver.state(),
        }
    )


def load(data: bytes) -> Feed:
    """Raises StateError if the bytes are corrupt or come from a newer release."""
    try:
        state = container.unpack(data)
        version = container.version_of(data)
        feed = _first_feed(state) if version == 1 else _feed(state)
        if version == container.VERSION:
            feed.driver.restore(state)
        else:
            _upgrade(feed, state, version)
        return feed
    except StateError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise StateError(f"the stored tracker is corrupt: {error!r}") from error


@lru_cache(maxsize=256)
def _written(settings: Settings) -> str:
    """Many series have the same settings, so they are written and checked once."""
    return json.dumps(vars(settings), separators=(",", ":"))


@lru_cache(maxsize=256)
def _read(text: str) -> Settings:
    return Settings(**json.loads(text))


def _feed(state: dict[str, Any]) -> Feed:
    feed, (step, waiting) = Feed(_read(state["settings"])), state["pace"]
    if feed.waiting and not waiting:
        feed.build(None if step is None else number(step), False, 1)
    count, feed.examined, feed.other_reruns = map(whole, state["counts"])
    _refill(feed, count, state["first_time"], state)
    feed.archive.restore(state["archive"], len(feed.window.categorical))
    return feed


def _first_feed(state: dict[str, Any]) -> Feed:
    feed = Feed(Settings(**state["settings"]))
    count, feed.examined, _, reruns = map(whole, state["counts"])
    feed.other_reruns = max(0, reruns - count // feed.ledger.settings.every)
    _refill(feed, count, state["clock"][0], state)
    return feed


def _upgrade(feed: Feed, state: dict[str, Any], version: int) -> None:
    from clubchapo.storing.upgrade import upgrade

    feed.ledger.mirror()
    if version == 1:
        state |= {"disorder": state["counts"][2], "last_time": state["clock"][1]}
    if isinstance(feed.driver, Pipeline) and not feed.waiting:
        upgrade(feed.driver, state, version)
    elif not feed.waiting:
        feed.driver.restore(state)
    feed.ledger.news = []


def _refill(feed: Feed, count: int, first_time: Any, state: dict[str, Any]) -> None:
    window, encoder = feed.window, feed.encoder
    window.first_time = moment(first_time)
    encoder.restore(state["channels"])
    window.restore(
        count,
        [channel.codes is not None for channel in encoder.channels],
        state["values"],
        state["times"],
        state.get("readings"),
    )
    encoder.check(window.raw(window.oldest, count))
    if window.buffers[2] is not None:
        encoder.check(window.values(window.oldest, count))
    as_seconds(state["times"], count - window.oldest)
    feed.ledger.restore(state["ledger"])
