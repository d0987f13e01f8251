"""The tracker as one of river's anomaly detectors. It needs `pip install 'clubchapo[river]'`."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from datetime import timedelta
from typing import Any

from clubchapo.settings import DEFAULT_MIN_SEGMENT, DEFAULT_SENSITIVITY, Length
from clubchapo.tracker import Tracker

try:
    from river.base import AnomalyDetector
except ImportError:
    raise ImportError("clubchapo.river needs an extra: pip install 'clubchapo[river]'") from None


class Detector(AnomalyDetector):  # type: ignore[misc]
    """Scores observations by a `Tracker`'s limits. From 1 up, the series is past one.

    Args:
        min_segment, window, sensitivity: As for `Tracker`.
        settings: Any other of its settings.

    Attributes:
        tracker: Has the incidents, and takes the answers. A feature that holds datetimes is its time.

    >>> import random
    >>> detector, noise = Detector(), random.Random(0)
    >>> for _ in range(1000):
    ...     detector.learn_one({"flow": noise.gauss(32, 1)})
    >>> detector.score_one({"flow": 33}) < 1 < detector.score_one({"flow": 12})
    True
    """

    def __init__(
        self,
        min_segment: Length | timedelta = DEFAULT_MIN_SEGMENT,
        window: Length | timedelta | None = None,
        sensitivity: int = DEFAULT_SENSITIVITY,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self.min_segment, self.window, self.sensitivity, self.settings = (
            min_segment,
            window,
            sensitivity,
            settings,
        )
        self.tracker = Tracker(
            min_segment=min_segment, window=window, sensitivity=sensitivity, **settings or {}
        )

    def learn_one(self, x: Mapping[Hashable, Any]) -> None:
        self.tracker.update(dict(sorted(x.items(), key=lambda item: str(item[0]))))

    def score_one(self, x: Mapping[Hashable, Any]) -> float:
        return self.tracker.score(x)
