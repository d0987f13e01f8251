"""Every series at every sensitivity, and the counts to choose by."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from clubchapo import Known, Settings, Severity, Status
from stream.backtest.labels import LabelledIncident, match, stretches
from stream.backtest.recording import Recording
from stream.backtest.replay import Alerted, replay, unlogged
from stream.decode.options import Limits

SENSITIVITIES = range(1, 6)
WEEK = 7 * 86_400
CLEARLY_BETTER = 1.05  # times the merit; a smaller gain is not worth leaving the chosen settings for


@dataclass(frozen=True)
class Run:
    """One series with one set of settings. With no labels it has no `incidents`."""

    recording: Recording
    settings: Settings
    alerts: list[Alerted]
    incidents: list[LabelledIncident]
    status: Status
    window: int
    modes: Sequence[Known] = ()

    def caught(self, alerted: Alerted) -> bool:
        return any(incident.alerted is alerted for incident in self.incidents)


class Tally(NamedTuple):
    """Counts over all series.

    Attributes:
        abnormal: The share of observations that came while an alert was open.
        healthy_abnormal: The same, among the observations that no label marks.
    """

    alerts: int
    critical: int
    abnormal: float
    healthy_abnormal: float
    incidents: int
    caught: int

    @property
    def needless(self) -> int:
        return self.alerts - self.caught

    @property
    def merit(self) -> float:
        """The alerts' F1, times the share of healthy time that is shown as healthy.

        One is added above and below F1's line, so that fewer alerts are better even if none is right.
        """
        return (2 * self.caught + 1) / (self.incidents + self.alerts + 1) * (1 - self.healthy_abnormal)


@dataclass(frozen=True)
class Trial:
    """Each list has a run for each series.

    Attributes:
        chosen: With the settings as they were given.
        levels: With those settings but for the sensitivity.
        seconds: From the earliest time in any series to the latest, if time passes.
    """

    chosen: list[Run]
    levels: dict[int, list[Run]]
    seconds: float | None

    @property
    def labelled(self) -> bool:
        return any(run.recording.rows.labels is not None for run in self.chosen)

    @property
    def observations(self) -> int:
        return sum(len(run.recording) for run in self.chosen)

    @property
    def sensitivity(self) -> int | None:
        """The chosen one, if all series share it."""
        first, *others = {run.settings.sensitivity for run in self.chosen}
        return None if others else first

    def a_week(self, alerts: int) -> float | None:
        return None if self.seconds is None else alerts * WEEK / self.seconds

    def better(self) -> int | None:
        """By the labels, the sensitivity of most merit, if it clearly beats the chosen settings."""
        merits = {level: tally(runs).merit for level, runs in self.levels.items()}
        middle = self.sensitivity or Settings().sensitivity
        best = max(merits, key=lambda level: (merits[level], -abs(level - middle)))
        return best if merits[best] > CLEARLY_BETTER * tally(self.chosen).merit else None


def try_settings(
    recordings: Sequence[Recording],
    settings_for: Callable[[str], Settings],
    limits: Limits,
    advance: Callable[[float], object] = lambda _: None,
    least: Severity = "warning",
) -> Trial:
    """`advance` is given the share of the work that is done. No incident below `least` alerts."""
    chosen, levels = [], {level: list[Run]() for level in SENSITIVITIES}
    done, total = 0, len(levels) * sum(map(len, recordings))
    for recording in recordings:
        given, labels = settings_for(recording.name), recording.rows.labels
        labelled = [] if labels is None else stretches(labels)
        for level, runs in levels.items():
            settings = Settings(**vars(given) | {"sensitivity": level})
            with nullcontext() if level == given.sensitivity else unlogged():
                alerts, status, window, modes = replay(recording, settings, limits, least)
            runs.append(Run(recording, settings, alerts, match(labelled, alerts), status, window, modes))
            done += len(recording)
            advance(done / total)
        chosen.append(levels[given.sensitivity][-1])
    return Trial(chosen, levels, _span(recordings))


def tally(runs: Sequence[Run]) -> Tally:
    incidents = [incident for run in runs for incident in run.incidents]
    shown = np.concatenate(
        [_covered(run, ((alerted.sent, alerted.cleared) for alerted in run.alerts)) for run in runs]
    )
    healthy = ~np.concatenate([_covered(run, (incident[:2] for incident in run.incidents)) for run in runs])
    return Tally(
        sum(len(run.alerts) for run in runs),
        sum(alerted.critical is not None for run in runs for alerted in run.alerts),
        float(shown.mean()),
        float(shown[healthy].mean()) if healthy.any() else 0.0,
        len(incidents),
        sum(incident.alerted is not None for incident in incidents),
    )


def _covered(run: Run, spans: Iterable[tuple[int, int]]) -> NDArray[np.bool_]:
    rows = np.zeros(len(run.recording), bool)
    for start, stop in spans:
        rows[start:stop] = True
    return rows


def _span(recordings: Sequence[Recording]) -> float | None:
    times = np.concatenate([[], *(each.rows.times for each in recordings if each.rows.times is not None)])
    times = times[np.isfinite(times)]
    return (float(np.ptp(times)) or None) if len(times) else None
