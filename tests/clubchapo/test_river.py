"""river's own checks of an estimator. Its data set for them is a download, so a generated one stands in."""

import numpy as np
import pytest
from river import anomaly, checks, compose, datasets

from clubchapo.river import Detector


def payments(_):
    random = np.random.default_rng(0)
    for row in range(10_000):
        fraud = row % 270 == 269
        features = {f"V{number}": random.normal(5 * fraud) for number in range(1, 6)}
        yield {"Time": float(row), **features, "Amount": random.gamma(2, 40)}, int(fraud)


@pytest.fixture(autouse=True)
def _no_download(monkeypatch):
    monkeypatch.setattr(datasets.CreditCard, "__iter__", payments)


def test_it_passes_rivers_checks():
    names = {check.__name__ for check in checks.yield_checks(Detector())}
    assert {"check_roc_auc", "check_pickling", "check_bounded_memory_growth"} <= names
    checks.check_estimator(Detector())


def test_it_works_at_the_end_of_a_pipeline_and_keeps_the_incidents():
    random = np.random.default_rng(0)
    model, scores = compose.Discard("id") | Detector(settings={"direction": "up"}), []
    for row, value in enumerate(random.normal(np.repeat([0, 12], 500))):
        scores.append(model.score_one({"id": row, "flow": value}))
        model.learn_one({"id": row, "flow": value})
    assert max(scores[:500]) < 1 <= min(scores[500:])
    assert [incident.index for incident in model["Detector"].tracker.incidents()] == [500]


def test_its_weight_does_not_include_the_compiler():
    model = Detector()
    for row in range(30):
        model.learn_one({"flow": float(row)})
    assert model._raw_memory_usage < 300_000


def test_in_a_filter_that_shows_it_every_row_it_opens_an_incident():
    model = anomaly.QuantileFilter(Detector(), 0.99, protect_anomaly_detector=False)
    for value in np.random.default_rng(0).normal(np.repeat([0, 12], 500)):
        model.learn_one({"flow": value})
    assert [incident.index for incident in model.anomaly_detector.tracker.incidents()] == [500]
