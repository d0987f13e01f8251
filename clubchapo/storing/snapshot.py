"""A tracker's stored form. `earlier`, `legacy` and `upgrade` deal with the formats before the present one."""

from __future__ import annotations

import json
from functools import lru_cache

from clubchapo.errors import StateError
from clubchapo.inputs.checks import encode, flat, floats
from clubchapo.settings import Settings
from clubchapo.storing import container
from clubchapo.storing.container import Stored
from clubchapo.tracking.feed import Feed
from clubchapo.tracking.pipeline import Pipeline

MALFORMED = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError)


def save(feed: Feed) -> bytes:
    window = feed.window
    times = window.times(window.oldest, window.stop)
    return container.pack(
        Stored(
            settings=_written(feed.settings),
            pace=(feed.step, feed.waiting),
            counts=(window.stop, feed.examined, feed.other_reruns),
            first_time=window.first_time,
            names=feed.encoder.names,
            channels=feed.encoder.channels,
            values=flat(window.raw(window.oldest, window.stop)),
            times=None if times is None else flat(times),
            readings=None if window.buffers[2] is None else flat(window.values(window.oldest, window.stop)),
            archive=feed.archive.state(len(window.categorical)),
            ledger=feed.ledger.state([*feed.log.latest.values()]),
            driver=encode(feed.driver.state()),
        )
    )


def load(data: bytes) -> Feed:
    """Raises StateError if the bytes are corrupt or come from a newer release."""
    version, body = container.opened(data)
    try:
        if version < container.VERSION:
            return _upgraded(body, version)
        stored = container.unpack(body)
        feed = _feed(stored, blank=False)
        feed.driver.restore(stored.driver)
        return feed
    except MALFORMED as error:
        raise StateError(f"the stored tracker is corrupt: {error!r}") from error


@lru_cache(maxsize=256)
def _written(settings: Settings) -> str:
    """Many series have the same settings, so they are written and checked once."""
    return json.dumps(settings.stated(), separators=(",", ":"))


@lru_cache(maxsize=256)
def read_settings(text: str) -> Settings:
    return Settings(**json.loads(text))


def _feed(stored: Stored, blank: bool) -> Feed:
    """All but the method's own state."""
    feed = Feed(read_settings(stored.settings), pace=stored.pace, blank=blank)
    window, columns = feed.window, len(stored.channels)
    count, feed.examined, feed.other_reruns = stored.counts
    window.first_time, rows = stored.first_time, min(count, window.size + window.slack)
    values = floats(stored.values, rows, columns)
    readings = None if stored.readings is None else floats(stored.readings, rows, columns)
    feed.encoder.restore(stored.names, stored.channels, values, readings)
    categorical = [channel.codes is not None for channel in stored.channels]
    window.restore(
        count, categorical, values, None if stored.times is None else floats(stored.times, rows), readings
    )
    feed.archive.restore(stored.archive, columns)
    feed.ledger.restore(stored.ledger)
    feed.log.latest = {incident.id: incident for incident in stored.ledger.incidents}
    return feed


def _upgraded(body: memoryview, version: int) -> Feed:
    from clubchapo.storing import json_formats, legacy, migration

    state = json_formats.read(body, version) if version < 3 else {}
    stored = json_formats.as_stored(state) if state else container.unpack(body)
    feed = _feed(stored, blank=True)
    driver, window, ledger = feed.driver, feed.window, feed.ledger
    if state:
        feed.log.mirror()
    if isinstance(driver, Pipeline) and not feed.waiting:
        if not state:
            known = legacy.from_layers(stored.driver, window.categorical)
        elif version == 2 and driver.alerting:
            known = legacy.from_charts(state["monitor"], window.categorical)
        else:
            normal = ledger.normal if driver.alerting else None
            known = legacy.from_samples(state, window, normal, ledger.settings.min_segment)
        migration.upgrade(driver, known)
    elif not feed.waiting:
        driver.restore(stored.driver)
    ledger.news = []
    return feed
