"""The payments profile beside a one-line rule, on the Fraud Detection Handbook's recipe and on real cards.

The recipe is that of Le Borgne, Siblini, Lebichot and Bontempi (2022), in their third scenario: for two
weeks, a third of a card's payments are five times the size.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.typing import NDArray

from benchmarks import datasets
from benchmarks.datasets import NoDataError
from benchmarks.jobs import Pool
from benchmarks.options import Options
from benchmarks.report import NOT_RUN, Table, figure, percent
from benchmarks.signals import Floats
from clubchapo import Incident, Tracker

CARDS, DAYS, DAY = 1000, 180, 86_400
THEFTS = {"old": (40, 160), "new": (4, 10)}  # the days between which one begins

Card = tuple[Floats, Floats, NDArray[np.bool_]]  # amounts, times, and which are the thief's
Judge = Callable[[Floats, Floats], tuple[Floats, list[int]]]  # gives the scores, and where it alerted


def run(options: Options, pool: Pool) -> Iterator[Table]:
    real = []
    with suppress(NoDataError):
        real = datasets.payments(options)
    judges = {'`profile="payments"`': _profile, "Over four times the card's mean": _rule}
    jobs = [pool.start(partial(_column, judge, options, real)) for judge in judges.values()]
    measures = [
        *(
            f"{words}, {age} cards"
            for age in THEFTS
            for words in ("Thefts alerted", "Thief's payments up to the alert")
        ),
        "Average precision of the scores",
        "Alerts in 1,000 honest payments",
        "Alerts in 1,000 real payments",
    ]
    yield Table(
        "Card payments",
        ["Measure", *judges],
        [list(row) for row in zip(measures, *(job.result() for job in jobs), strict=True)],
        f"{options.sized(CARDS):,} generated cards of each kind, over {DAYS} days. "
        "The rule's mean is that of the card's earlier payments, and it needs three. "
        "The real cards have no labels, and are taken as honest.",
    )


def average_precision(scores: Floats, stolen: NDArray[np.bool_]) -> float:
    """The mean precision at each of the thief's payments, which come last among equal scores."""
    ranked = stolen[np.lexsort((stolen, -scores))]
    return float(np.mean((ranked.cumsum() / np.arange(1, len(ranked) + 1))[ranked]))


def _column(judge: Judge, options: Options, real: list[tuple[Floats, Floats]]) -> list[str]:
    rng, column, scores, stolen = np.random.default_rng(options.seed), [], [], []
    for days in THEFTS.values():
        costs = []
        for amounts, times, thefts in (_card(rng, rng.uniform(*days)) for _ in range(options.sized(CARDS))):
            scored, alerts = judge(amounts, times)
            scores.append(scored)
            stolen.append(thefts)
            if len(at := np.flatnonzero(thefts)):
                timely = [alert for alert in alerts if at[0] <= alert <= at[-1]]
                costs.append(np.sum(at <= timely[0]) if timely else np.nan)
        column += [percent(np.isfinite(costs).mean()), figure(float(np.nanmean(costs)))]
    column.append(figure(average_precision(np.concatenate(scores), np.concatenate(stolen))))
    for cards in ([_card(rng, np.inf)[:2] for _ in range(options.sized(CARDS))], real):
        alerts, payments = sum(len(judge(*card)[1]) for card in cards), sum(len(card[0]) for card in cards)
        column.append(figure(1000 * alerts / payments) if cards else NOT_RUN)
    return column


def _card(rng: np.random.Generator, stolen_from: float) -> Card:
    mean, days = rng.uniform(5, 100), rng.uniform(0, DAYS, rng.poisson(DAYS * rng.uniform(1, 4)))
    days.sort()
    amounts = rng.normal(mean, mean / 2, len(days))
    amounts[amounts < 0] = rng.uniform(0, 2 * mean, np.sum(amounts < 0))
    stolen = (np.abs(days - stolen_from - 7) < 7) & (rng.random(len(days)) < 1 / 3)
    return np.where(stolen, 5 * amounts, amounts).round(2), (1.77e9 + DAY * days).round(), stolen


def _profile(amounts: Floats, times: Floats) -> tuple[Floats, list[int]]:
    tracker, scores = Tracker(profile="payments"), np.empty(len(amounts))
    tracker.update(amounts, times, scores=scores)
    return scores, [
        one.detected_index for one in tracker.news if isinstance(one, Incident) and one.revision == 1
    ]


def _rule(amounts: Floats, _: Floats) -> tuple[Floats, list[int]]:
    means = np.maximum(amounts.cumsum()[2:-1] / np.arange(3, len(amounts)), 0.01)
    scores = np.concatenate((np.zeros(3), amounts[3:] / means / 4))
    return scores, np.flatnonzero(scores > 1).tolist()
