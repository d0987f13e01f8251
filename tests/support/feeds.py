"""Seeded signals, and what a consumer makes of a tracker's events."""

import numpy as np

import clubchapo


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


def step(seed=0):
    """Unit noise whose mean rises by 5 halfway through 2,000 values."""
    return noise(seed, 2000) + np.repeat([0.0, 5.0], 1000)


def levels(seed, means, length):
    return noise(seed, len(means) * length) + np.repeat(means, length)


def echoing(seed, count, echo):
    """Unit-variance values, each `echo` times the one before plus noise."""
    values = noise(seed, count)
    for t in range(1, count):
        values[t] = echo * values[t - 1] + (1 - echo**2) ** 0.5 * values[t]
    return values


def wave(seed, count, period, blur=0.3):
    return np.sin(2 * np.pi * np.arange(count) / period) + blur * noise(seed, count)


def paired(seed, count, correlation):
    return np.random.default_rng(seed).multivariate_normal(
        [0, 0], [[1, correlation], [correlation, 1]], count
    )


def replay(values, times=None, **settings):
    tracker = clubchapo.Tracker(**settings)
    return tracker, tracker.update(values, times) + tracker.flush()


def changes_of(events):
    return [event for event in events if isinstance(event, clubchapo.ChangePoint)]


def announced(events):
    return [event.label for event in events if isinstance(event, clubchapo.RegimeEvent)]


def standing(events):
    """The latest revision of each change point that is confirmed or final, ascending."""
    latest = {change.id: change for change in changes_of(events)}
    return sorted((c for c in latest.values() if c.status in ("confirmed", "final")), key=lambda c: c.index)


def ever_confirmed(events):
    return {change.id for change in changes_of(events) if change.status in ("confirmed", "final")}


MONDAY, HOUR, DAY = 1_767_571_200.0, 3600, 86_400


def clock(count, step):
    return MONDAY + step * np.arange(count)


def shifted(seed, count, *moves):
    """Unit noise, moved by each (start, stop, size)."""
    values = noise(seed, count)
    for start, stop, size in moves:
        values[start:stop] += size
    return values


def calls(events):
    """The first confirmation of each abnormal change point: what someone on call is told."""
    firsts = {}
    for change in changes_of(events):
        if change.status == "confirmed":
            firsts.setdefault(change.id, change)
    return [change for change in firsts.values() if change.label == "abnormal"]


def called_at(values, times=None, **settings):
    return [call.detected_index for call in calls(replay(values, times, **settings)[1])]
