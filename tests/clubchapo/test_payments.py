"""The payments profile."""

import copy

import numpy as np
import pytest

import clubchapo
from clubchapo import InputError, SettingsError, Tracker
from clubchapo.parameters import PAYMENTS
from clubchapo.payments.rules import amount_limit

START = 1_767_571_207.0


class Card:
    """A holder who pays about 40, three times a day, and who has already done so `count` times."""

    def __init__(self, count=150, seed=0, **settings):
        self.rng, self.time = np.random.default_rng(seed), START
        self.tracker = Tracker(profile="payments", **settings)
        for _ in range(count):
            self.pay()

    def pay(self, amount=None, after=None, **more):
        self.time += self.rng.exponential(28_800) if after is None else after
        amount = round(self.rng.uniform(20, 60), 2) if amount is None else amount
        self.tracker.update({"amount": amount, "country": "FR", **more}, self.time)
        return [one for one in self.tracker.incidents() if one.end is None]

    def live(self, count):
        return [self.pay() for _ in range(count)][-1]


def test_one_extreme_payment_is_a_warning_and_more_are_critical_and_listed():
    card = Card()
    (first,) = card.pay(900)
    assert (first.severity, first.index, first.detected_index) == ("warning", 150, 150)
    card.live(3), card.pay(700), card.live(5)
    (incident,) = card.pay(800)
    assert (incident.id, incident.severity) == (first.id, "critical")
    listed = incident.to_dict()["cause"][0]["payments"]
    assert [(one["index"], one["values"]["amount"]) for one in listed] == [(150, 900), (154, 700), (160, 800)]
    assert not card.live(PAYMENTS.quiet)
    assert card.pay(850), "a thief's payments are not learned"


def test_three_payments_are_history_enough():
    assert not Card(2).pay(5000)
    assert Card(3).pay(5000)


def test_a_purchase_that_stayed_alone_is_learned():
    card = Card()
    card.pay(900), card.live(PAYMENTS.quiet)
    assert not card.pay(950)


def test_a_new_category_is_judged_by_how_varied_the_card_has_been():
    card = Card(0)
    for _ in range(150):
        card.pay(shop=f"shop-{card.rng.zipf(1.5) % 40}")
    assert not card.pay(shop="a new one")
    (incident,) = card.pay(country="BR")
    assert (incident.severity, incident.cause[0].category) == ("warning", "BR")
    assert [card.pay(country="BR") for _ in range(2)][-1][0].severity == "critical"


def test_a_burst_of_usual_payments_is_critical():
    card = Card()
    standing = [card.pay(after=50) for _ in range(PAYMENTS.burst)]
    assert [(one.severity, one.cause[0].channel) for one in standing[-1]] == [("critical", "arrivals")]


def test_chargebacks_that_come_late_are_judged_and_a_run_of_them_is_seen_where_they_are_not_new():
    card = Card()

    def charge_back():
        card.tracker.update({"chargeback": 35.5}, card.time - 7 * 86_400)
        card.time += 20_000
        return [one.cause[0].channel for one in card.tracker.incidents() if one.end is None]

    assert charge_back() == ["chargeback"]
    card.live(40)
    assert not charge_back()
    card.live(20)
    assert [charge_back() for _ in range(7)][-1] == ["chargeback"]


def test_a_copy_is_no_second_payment():
    card = Card()
    card.pay(900)
    assert [card.pay(900, after=0) for _ in range(9)][-1][0].severity == "warning"
    assert card.tracker.status().copies == 9


def test_an_accept_teaches_that_much_and_no_more_and_can_be_taken_back():
    card = Card()
    (incident,) = card.pay(900)
    assert card.tracker.accept()[-1].label == "normal"
    undone = copy.deepcopy(card.tracker)
    undone.answer(incident.id, expected=False)
    assert [one.index for one in undone.incidents() if one.end is None] == [150]
    assert not card.pay(880)
    assert card.pay(9000)
    assert [one.normal for one in card.tracker.known()] == [True, True, False]


def test_limits_and_other_settings_apply():
    card = Card(0, limits={"amount": (None, 500)})
    (incident,) = card.pay(600)
    card.tracker.accept()
    assert (incident.severity, card.tracker.status().label) == ("critical", "abnormal")
    card = Card(min_change=1000)
    assert not card.pay(900)
    assert card.tracker.configure(min_change=None)[-1].label == "abnormal"


def test_the_band_is_the_limit_that_decided():
    card = Card()
    card.pay(900), card.live(20)
    past = card.tracker.history()
    assert np.flatnonzero(past.values[:, 0] > past.high[:, 0]).tolist() == [past.index.tolist().index(150)]


def test_an_account_is_small():
    assert len(Card(400).tracker.to_bytes()) < 3200


@pytest.mark.parametrize("profile", ["payments", None])
def test_events_and_scores_depend_neither_on_the_batches_nor_on_restoring(profile):
    rng = np.random.default_rng(0)
    amounts, times = rng.lognormal(3, 1, 1500), START + rng.exponential(9000, 1500).cumsum()
    amounts[700:720] *= 50
    whole, parts, news, scores = Tracker(profile=profile), Tracker(profile=profile), [], np.empty(1500)
    whole.update(amounts, times)
    for start in range(0, 1500, 7):
        rows = slice(start, start + 7)
        parts.update(amounts[rows], times[rows], scores=scores[rows])
        news, parts = [*news, *parts.news], copy.deepcopy(parts)
    assert news == list(whole.news)
    assert np.array_equal(scores, clubchapo.score(amounts, times, profile=profile))
    assert scores[700:720].max() > 1
    with pytest.raises(InputError, match="room for 3 scores"):
        parts.update([1.0], scores=np.empty(3))


@pytest.mark.parametrize("seed", range(5))
def test_the_limit_is_its_formula(seed):
    amounts = np.sort(np.random.default_rng(seed).lognormal(3, 0.5, 5 + 7 * seed))
    median, upper = amounts[len(amounts) // 2], amounts[len(amounts) // 2 :].mean()
    skew = np.average(
        [upper / median - 1, PAYMENTS.prior_skew], weights=[len(amounts), PAYMENTS.prior_weight]
    )
    expected = max(upper * (1 + PAYMENTS.tail * skew), PAYMENTS.beyond * amounts[-1])
    assert amount_limit(amounts[::-1].copy(), len(amounts)) == pytest.approx((expected, median))


@pytest.mark.parametrize("settings", [{"profile": "fraud"}, {"profile": "payments", "method": "paper"}])
def test_mistakes(settings):
    with pytest.raises(SettingsError, match="profile"):
        Tracker(**settings)
