"""The published distance and list estimator, for whatever a caller passes."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from clubchapo.errors import InputError
from clubchapo.inputs.columns import split
from clubchapo.inputs.encoder import Encoder, as_signal
from clubchapo.paper.cells import Scale
from clubchapo.paper.full_sum import full_distance
from clubchapo.paper.listing import ListEstimator
from clubchapo.settings import Settings, default_min_segment, whole


def distance(x: Any, y: Any, max_word: int | None = None, max_level: int | None = None) -> float:
    """The empirical distributional distance between two series, from 0 to less than 2.

    d(x, y) = Σ_m Σ_l w_m w_l Σ_B |ν(x, B) − ν(y, B)| with w_j = 1 / (j (j + 1)). B is a word of m cells of
    width 2^-l, and ν is its share of a series' words. Values are not rescaled, so the result depends on their
    unit. Each category is a cell, and so is a missing value.

    Args:
        x: Numbers or categories, in any shape that `segment` takes.
        y: A series with the same channels, of any length.
        max_word: The longest word, m. By default there is no cut-off.
        max_level: The finest level, l. By default there is no cut-off.

    >>> round(distance([0.1, 0.6, 0.1, 0.6], [0.1, 0.1, 0.6, 0.6]), 4)
    0.4889
    >>> distance(list("abab"), list("aabb"), max_word=1)
    0.0
    """
    max_word, max_level = (
        None if value is None else whole(name, value, 1, sys.maxsize)
        for name, value in (("max_word", max_word), ("max_level", max_level))
    )
    first = split(x, None)[0]
    second = split(y, None, list(first))[0]
    lengths = [len(next(iter(columns.values()), ())) for columns in (first, second)]
    if not all(lengths):
        raise InputError(f"{'y' if lengths[0] else 'x'} is empty")
    if first.keys() != second.keys():
        raise InputError(f"x has the channels {list(first)}, but y has {list(second)}")
    encoder = Encoder(max_categories=sum(lengths))
    values, _ = encoder.encode({name: np.concatenate([first[name], second[name]]) for name in first})
    for channel in encoder.channels:
        if channel.identifiers:
            raise InputError(
                f"the values of channel {channel.name!r} hardly repeat, like identifiers: "
                "leave it out, or pass a whole number for each category"
            )
    categorical = [channel.codes is not None for channel in encoder.channels]
    return full_distance(values, categorical, lengths[0], max_word, max_level)


def candidates(x: Any, min_segment: int | None = None) -> list[int]:
    """The list estimator's candidate change points, best first.

    Given enough data the true changes come first, but nothing says how many they are: `segment` decides that.

    Args:
        x: Numbers or categories, in any shape that `segment` takes.
        min_segment: The least distance between two candidates, and from a candidate to either end. By default
            it follows from the length.

    >>> x = np.random.default_rng(0).normal(size=3000)
    >>> x[1800:] += 8
    >>> candidates(x, min_segment=300)[0]
    1800
    """
    signal = as_signal(x)
    chosen = default_min_segment(len(signal.values)) if min_segment is None else min_segment
    min_segment = Settings(min_segment=chosen).resolved().min_segment
    scale = Scale.of(signal.values, [name in signal.categories for name in signal.channels])
    codes = scale.encode(signal.values)
    estimator = ListEstimator(lambda start, stop: codes[start:stop], min_segment)
    return [candidate.position for candidate in estimator.candidates(0, len(codes))]
