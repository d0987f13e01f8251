"""The streaming estimator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import timedelta
from numbers import Real
from typing import TYPE_CHECKING, Any

from numpy import array, nan, ndarray

from clubchapo.errors import InputError
from clubchapo.events import ChangePoint, Event, Incident, News
from clubchapo.inputs.answers import check_answer
from clubchapo.inputs.columns import split
from clubchapo.inputs.input_notes import silent_channels, too_short, unused_settings
from clubchapo.inputs.window import Floats
from clubchapo.results import History, Known, Progress, Segment, Signal, Status
from clubchapo.settings import (
    DEFAULT_MAX_CATEGORIES,
    DEFAULT_MIN_SEGMENT,
    DEFAULT_SENSITIVITY,
    Length,
    Resolved,
    Settings,
)
from clubchapo.storing.snapshot import load, save
from clubchapo.tracking.feed import FLOATS, Feed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Tracker:
    """Watches one series, and revises its change points and regimes as observations arrive.

    The arguments are those of `Settings`. Events depend on the observations and settings alone, not on
    how the observations were split across calls. A tracker is not thread-safe.

    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=2000)
    >>> tracker = Tracker(min_segment=100)
    >>> [event.label for event in tracker.update(noise[:1000])]
    ['normal']
    >>> change, regime = tracker.update(noise[1000:] + 8)
    >>> change.status, change.index, change.detected_index, change.cause[0].kind, regime.label
    ('confirmed', 1000, 1002, 'level', 'abnormal')
    """

    news: Sequence[News] = ()
    """The latest call's events, with each opening, revision and closing of an incident in its place."""

    def __init__(
        self,
        regimes: int | None = 2,
        min_segment: Length | timedelta = DEFAULT_MIN_SEGMENT,
        window: Length | timedelta | None = None,
        every: int | None = None,
        method: str = "calibrated",
        sensitivity: int = DEFAULT_SENSITIVITY,
        max_categories: int = DEFAULT_MAX_CATEGORIES,
        **more: Any,
    ) -> None:
        self._feed = Feed(
            Settings(regimes, min_segment, window, every, method, sensitivity, max_categories, **more)
        )

    @classmethod
    def from_settings(cls, settings: Settings, first_id: int = 1) -> Tracker:
        """A new tracker whose change points are numbered from `first_id`."""
        return cls._of(Feed(settings, first_id))

    @classmethod
    def from_bytes(cls, data: bytes) -> Tracker:
        """A tracker that continues with the same events as the stored one.

        Raises:
            StateError: The bytes are corrupt or come from a newer release.
        """
        return cls._of(load(data))

    @classmethod
    def is_uneventful(cls, data: bytes, values: Any, times: Any) -> bool:
        """Whether more observations would cause no event in a stored tracker. The bytes stay as they are."""
        tracker = cls.from_bytes(data)
        tracker.update(values, times)
        return not tracker.news

    @classmethod
    def _of(cls, feed: Feed) -> Tracker:
        tracker = cls.__new__(cls)
        tracker._feed = feed
        return tracker

    def to_bytes(self) -> bytes:
        """The whole state, versioned and checksummed."""
        return save(self._feed)

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies and pickles go through the stored form, since a tracker's arrays are views of each other."""
        return self.from_bytes, (self.to_bytes(),)

    def update(self, values: Any, times: Any = None, scores: Floats | None = None) -> list[Event]:
        """Takes one observation or many, and returns the new events.

        Args:
            values: A scalar; a list, array or pandas object of shape (n,) or (n, channels); a mapping from
                channel to value or column; or a list of mappings. None, NaN and infinities are missing.
            times: Epoch seconds, datetimes or ISO 8601 text. By default, the column or the pandas index that
                holds datetimes.
            scores: An array with a float for each observation, which gets their scores as in `score`.

        Raises:
            InputError: Naming the cause. No observation of the call is accepted.
        """
        feed = self._feed
        if scores is not None:
            columns, seconds = split(values, times, feed.encoder.names)
            if scores.shape != (count := len(next(iter(columns.values()), ())),):
                raise InputError(f"got room for {scores.size} scores for {count} observations")
            with feed.scoring(scores):
                feed.add_columns(columns, seconds)
            return self._told()
        value, time = values, times
        if type(values) is ndarray and values.size == 1 == values.ndim:
            value = values.item()
            if type(times) is ndarray and times.shape == (1,) and times.dtype.kind == "f":
                time = times.item()
        if type(value) in FLOATS and feed.add_one(value, time):
            return self._told() if self.news or feed.ledger.news else []
        feed.add_any(values, times)
        return self._told()

    def _told(self) -> list[Event]:
        """Ends a call: takes what the ledger has to say."""
        ledger = self._feed.ledger
        if not ledger.news:
            self.news = ()
            return []
        self.news, ledger.news = ledger.news, []
        return [event for event in self.news if not isinstance(event, Incident)]

    def rerun(self) -> list[Event]:
        """Examines the observations that have come since the last rerun, ahead of the schedule."""
        if progress(self).unexamined:
            self._feed.rerun(last=False)
        return self._told()

    def flush(self) -> list[Event]:
        """Ends the input: a last run, which confirms or retracts whatever is provisional."""
        if self.count:
            self._feed.rerun(last=True)
        return self._told()

    def accept(self) -> list[Event]:
        """Makes the present behaviour normal too.

        What was normal stays so, and the incident stays in the record.
        """
        announced = self._feed.ledger.announced
        if announced and announced.label == "abnormal":
            self._feed.driver.accept()
        return self._told()

    def answer(
        self,
        id: int | str | None = None,
        name: str | None = None,
        expected: bool | None = None,
        *,
        known: int | None = None,
    ) -> list[Event]:
        """Answers an open or closed incident, and with it, all that are like it.

        Args:
            id: The incident's id, as a number or as `to_dict` writes it.
            name: What to call them. An empty name removes the one that they have.
            expected: With True they alert nobody. False undoes that, an `accept` or a learned mode.
            known: In place of `id`, the id of one of the regimes that `known` lists.

        Raises:
            InputError: There is no such incident or regime, or the answer says nothing. Nothing was changed.
        """
        check_answer(id, name, expected, known)
        incidents = {str(one.id): one for one in self.incidents()}
        about = incidents.get(str(id).rpartition(":")[2]) if known is None else known
        if about is None:
            raise InputError(
                f"there is no incident {id!r:.80} among the open ones and the latest closed ones"
            )
        if known is not None and known not in [one.id for one in self.known()[1:]]:
            raise InputError(f"there is no known regime {known!r:.40} that can be answered")
        self._feed.driver.answer(about, name and name.strip(), None if expected is None else bool(expected))
        return self._told()

    def configure(self, **settings: Any) -> list[Event]:
        """Changes what counts as abnormal, and keeps what has been learned and announced.

        A channel whose readings come to mean something else, as when it gets a driver, is learned again from
        the window. An open incident that the new settings would not have opened is retracted.

        Raises:
            SettingsError: A setting is wrong, or needs a new tracker. Nothing was changed.
        """
        if (changed := self.settings.changed(**settings)) != self.settings:
            self._feed.configure(changed)
        return self._told()

    def set_learning(self, learning: bool) -> list[Event]:
        """Stops or resumes the learning of what is normal, as for planned work. Detection goes on."""
        self._feed.driver.set_learning(learning)
        return self._told()

    def mark_normal(self) -> list[Event]:
        """Makes the present regime the only normal one.

        Regime numbers stay; during warm-up it does nothing.
        """
        if self._feed.ledger.announced:
            self._feed.driver.mark_normal()
        return self._told()

    def reset(self) -> list[Event]:
        """Closes the open change points and forgets the series. Indices start again; ids do not."""
        for incident in self._feed.log.open():
            self._feed.log.end(incident.id, self.count, "reset")
        self._feed.ledger.expire(self.count)
        events, before = self._told(), progress(self)
        self._feed = Feed(self.settings, before.next_id)
        self._feed.other_reruns = before.reruns
        return events

    @property
    def settings(self) -> Settings:
        """As they were given."""
        return self._feed.settings

    @property
    def resolved(self) -> Resolved:
        """The settings, with each duration as a count of observations once the feed has shown its pace."""
        return self._feed.ledger.settings

    @property
    def count(self) -> int:
        """Observations accepted."""
        return self._feed.window.stop

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(self._feed.encoder.names)

    def outlook(self) -> tuple[int, float, float]:
        """A count, and the least and greatest usual value of a sole numeric channel.

        No event is likely before that many more observations, while they keep between those values. It is a
        guess, for a caller who has more series than time, and must choose which to update first.
        """
        return self._feed.driver.outlook()

    @property
    def last_time(self) -> float | None:
        return self._feed.driver.clock()[0]

    @property
    def trusted_time(self) -> float | None:
        """The time that the series has reached. A leap ahead counts once three times in a row agree on it."""
        return self.last_time if (time := self._feed.driver.trusted_time()) is None else time

    def changes(self) -> list[ChangePoint]:
        """The latest revision of the last hundred final change points and of all open ones, ascending."""
        return self._feed.ledger.finals + self._feed.ledger.open

    def incidents(self) -> list[Incident]:
        """The open incidents and the latest closed ones, oldest first."""
        return list(self._feed.log.latest.values())

    def known(self) -> list[Known]:
        """The regimes that it remembers, the baseline first. It takes two regimes and the default method."""
        return self._feed.driver.known()

    def segments(self) -> list[Segment]:
        """The segments between confirmed changes, as far back as `changes` goes."""
        return self._feed.ledger.segments()

    def recent(self, count: int | None = None) -> Signal:
        """A copy of the window, or of its last `count` observations."""
        window = self._feed.window
        start = window.start if count is None else max(window.start, window.stop - max(count, 0))
        times = window.times(start, window.stop)
        rows = window.raw(start, window.stop).copy()
        return self._feed.encoder.signal(start, rows, None if times is None else times.copy())

    def history(self, count: int | None = None) -> History:
        """What a chart needs: a thinned past, the window, and the band that is expected of each channel.

        With `count`, it has only that many of the window's last observations.
        """
        return self._feed.history(count)

    def score(self, values: Mapping[Any, Any] | None = None) -> float:
        """How far out the series is, as in `clubchapo.score`.

        With `values` by channel, it is judged as if their numbers had come next, but they are not taken.
        """
        if values is None:
            return self._feed.driver.distance(None)
        given = {str(name): value for name, value in values.items() if isinstance(value, Real)}
        row = [given.get(channel.name, nan) for channel in self._feed.encoder.channels]
        return self._feed.driver.distance(array(row, float))

    def to_frame(self) -> Any:
        """`incidents` as a pandas table."""
        from clubchapo.display.frames import INCIDENTS, to_frame

        return to_frame(self.incidents(), INCIDENTS, self.last_time is not None)

    def plot(self, title: str | None = None, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Draws `history` with the regimes shaded. The arguments are those of `Segmentation.plot`."""
        from clubchapo.display.plots import plot_history

        if not self.count:
            raise InputError("there is nothing to plot: the tracker has had no observation")
        return plot_history(self.history(), self.segments(), title, ax)

    def status(self) -> Status:
        feed, blind = self._feed, self._feed.ledger.blind
        announced, latest = None if blind else feed.ledger.announced, feed.ledger.latest
        last_time, disorder, copies, late = feed.driver.clock()
        return Status(
            count=self.count,
            warming=feed.ledger.announced is None,
            regime=announced.regime if announced else None,
            label=announced.label if announced else None,
            score=feed.driver.score(),
            last_time=last_time,
            last_change_index=latest.index if latest else None,
            last_change_time=latest.time if latest else None,
            channels=self.channels,
            missing=feed.encoder.missing(self.count),
            disorder=disorder,
            notes=tuple(self._notes(last_time is not None)),
            blind=blind,
            copies=copies,
            late=late,
            counters=feed.counters(),
        )

    def _notes(self, timed: bool) -> list[str]:
        feed, min_segment = self._feed, self.resolved.min_segment
        return [
            *too_short(self.count, min_segment // 2 if self.settings.profile else min_segment),
            *feed.encoder.notes(),
            *(
                ()
                if self.settings.peers or self.settings.profile
                else silent_channels(self.recent(min_segment), min_segment)
            ),
            *(f"{feed.encoder.channels[column].name!r} {words}" for column, words in feed.driver.notes()),
            *(unused_settings(self.settings, self.channels, timed) if self.count else ()),
        ]


def progress(tracker: Tracker) -> Progress:
    """How far a tracker has got, for a program that schedules many."""
    feed = tracker._feed
    (_, _, copies, late), ledger, count = feed.driver.clock(), feed.ledger, feed.window.stop
    reruns, since = (0, 0) if feed.settings.profile else divmod(count, ledger.settings.every)
    unexamined = min(count - feed.examined, since)
    return tuple.__new__(
        Progress, (feed.other_reruns + reruns, unexamined, copies, late, ledger.blind, ledger.next_id)
    )
