"""Every series at every sensitivity, and the counts to choose by."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from clubchapo import Settings, Status
from stream.backtest.labels import Incident, match, stretches
from stream.backtest.recording import Recording
from stream.backtest.replay import Call, replay
from stream.decode.options import Limits

SENSITIVITIES = range(1, 6)
WEEK = 7 * 86_400


@dataclass(frozen=True)
class Run:
    """One series with one set of settings. With no labels it has no `incidents`."""

    recording: Recording
    settings: Settings
    calls: list[Call]
    incidents: list[Incident]
    status: Status
    window: int

    def caught(self, call: Call) -> bool:
        return any(incident.call is call for incident in self.incidents)


class Tally(NamedTuple):
    """Counts over all series. `abnormal` is the share of observations that came while a call was open."""

    calls: int
    abnormal: float
    incidents: int
    caught: int

    @property
    def needless(self) -> int:
        return self.calls - self.caught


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

    def a_week(self, calls: int) -> float | None:
        return None if self.seconds is None else calls * WEEK / self.seconds

    def better(self) -> int | None:
        """A sensitivity with more incidents caught or fewer needless calls, and no worse at the other."""
        now, tallies = tally(self.chosen), {level: tally(runs) for level, runs in self.levels.items()}
        gains = {level: (t.caught - now.caught, now.needless - t.needless) for level, t in tallies.items()}
        winners = [level for level, gain in gains.items() if min(gain) >= 0 and max(gain) > 0]
        middle = self.sensitivity or Settings().sensitivity
        return max(winners, key=lambda level: (gains[level], -abs(level - middle)), default=None)


def try_settings(
    recordings: Sequence[Recording],
    settings_for: Callable[[str], Settings],
    limits: Limits,
    advance: Callable[[float], object] = lambda _: None,
) -> Trial:
    """`advance` is given the share of the work that is done."""
    chosen, levels = [], {level: list[Run]() for level in SENSITIVITIES}
    done, total = 0, len(levels) * sum(map(len, recordings))
    for recording in recordings:
        given, labels = settings_for(recording.name), recording.rows.labels
        labelled = [] if labels is None else stretches(labels)
        for level, runs in levels.items():
            settings = Settings(**vars(given) | {"sensitivity": level})
            calls, status, window = replay(recording, settings, limits)
            runs.append(Run(recording, settings, calls, match(labelled, calls), status, window))
            done += len(recording)
            advance(done / total)
        chosen.append(levels[given.sensitivity][-1])
    return Trial(chosen, levels, _span(recordings))


def tally(runs: Sequence[Run]) -> Tally:
    incidents = [incident for run in runs for incident in run.incidents]
    return Tally(
        sum(len(run.calls) for run in runs),
        sum(map(_rows_open, runs)) / sum(len(run.recording) for run in runs),
        len(incidents),
        sum(incident.call is not None for incident in incidents),
    )


def _rows_open(run: Run) -> int:
    rows = reached = 0
    for call in run.calls:
        rows += max(call.cleared - max(call.called, reached), 0)
        reached = max(reached, call.cleared)
    return rows


def _span(recordings: Sequence[Recording]) -> float | None:
    times = np.concatenate([[], *(each.rows.times for each in recordings if each.rows.times is not None)])
    times = times[np.isfinite(times)]
    return (float(np.ptp(times)) or None) if len(times) else None
