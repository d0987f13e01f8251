"""Cutting fetched messages into slices that fit in memory."""

import random

from stream.decode.sizes import batch_cost, slices


def test_slices_hold_every_message_once_and_keep_within_the_budget():
    dice = random.Random(0)
    for _ in range(500):
        values = dice.choices([None, b"", b"x" * 5, b"x" * 50, b"x" * 5000], k=dice.randrange(40))
        messages, budget = [(value, None, 0) for value in values], dice.choice([1, 500, 5000, 200_000])
        cut = list(slices(messages, budget))
        assert [at for start, stop, _ in cut for at in range(start, stop)] == list(range(len(messages)))
        for start, stop, cost in cut:
            assert cost == batch_cost(messages[start:stop])
            assert cost <= budget or stop - start == 1
