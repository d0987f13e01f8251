"""Puts what the detector and the segmentation found into causes, in the channels' own names and units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from clubchapo.cleaning.values import COUNTER, TEXT
from clubchapo.detector.causes import in_units
from clubchapo.detector.detector import Detector
from clubchapo.detector.forecast import forecast
from clubchapo.detector.state import DRIVEN
from clubchapo.events import Cause
from clubchapo.incidents.policy import LEVELS
from clubchapo.inputs.encoder import Encoder
from clubchapo.inputs.window import Floats, Window
from clubchapo.parameters import PARAMETERS
from clubchapo.record import causes
from clubchapo.records import Changed, Opened
from clubchapo.settings import Resolved


@dataclass(slots=True)
class Explainer:
    """`names` are those of the detector's channels, and `values` gives the window's between two indices."""

    detector: Detector
    encoder: Encoder
    window: Window
    settings: Resolved
    names: list[str]
    values: Callable[[int, int], Floats]

    def of_record(self, record: Opened | Changed) -> tuple[Cause, ...]:
        """A category's surprise is told as the mix that it comes from. A level may be heading for a limit."""
        channel, window = self.detector.channels[record.source], self.window
        nature, (cause,) = channel["cleaner"]["nature"], record.cause
        if nature == TEXT and cause.kind != "missing":
            onset = max(int(channel["stay"]["onset"]), window.oldest + self.settings.min_segment // 2)
            start, column = max(window.oldest, onset - causes.MOST_OBSERVATIONS), record.source - 1
            categories = self.encoder.channels[column].categories(self.encoder.max_categories)
            values = window.raw(start, window.stop)[:, column]
            return (
                causes.mix(cause.channel, values[: onset - start], values[onset - start :], categories)[1],
            )
        if channel["role"] == DRIVEN and cause.kind in (*LEVELS, "spread"):
            cause = replace(cause, given=self._drivers())
        channel["report"]["forecast"] = False
        if self.settings.limits and cause.kind in LEVELS and record.source and nature != COUNTER:
            start = window.stop - max(window.stop - int(channel["stay"]["onset"]), int(PARAMETERS.together))
            values = self.values(max(start, window.start), window.stop)[:, record.source - 1]
            if found := forecast(values, channel["lowest"], channel["highest"]):
                seconds = float(f"{found.observations * self.detector.series['mean_gap']:.3g}") or None
                cause = replace(
                    cause,
                    limit=float(found.limit),
                    observations_to_limit=found.observations,
                    seconds_to_limit=seconds,
                )
                channel["report"]["forecast"] = True
        return (cause,)

    def between(self, start: int, index: int, stop: int, seen_in: tuple[int, ...]) -> tuple[Cause, ...]:
        """What differs between two segments in the window."""
        found, names = causes.explained(self.encoder, self.window, start, index, stop, seen_in), self.names
        counters = {names[column + 1] for column in self.detector.counters()}
        found = tuple(
            replace(one, kind="rate") if one.kind == "level" and one.channel in counters else one
            for one in found
        )
        return tuple(map(self._in_units, found)) if self.detector.series["drivers"] else found

    def _in_units(self, cause: Cause) -> Cause:
        """The segmentation sees only the residuals of a channel that has drivers."""
        channel = self.detector.channels[self.names.index(cause.channel, 1)]
        if channel["role"] != DRIVEN or cause.kind not in (*LEVELS, "spread"):
            return cause
        before, after = (
            causes.rounded(one * channel["scale"] if cause.kind == "spread" else in_units(channel, one))
            for one in (cause.before, cause.after)
        )
        return replace(cause, before=before, after=after, given=self._drivers())

    def _drivers(self) -> str:
        return (
            "its peers"
            if self.settings.peers
            else " and ".join(name for name in self.settings.drivers if name in self.names)
        )
