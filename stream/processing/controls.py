"""An operator's controls, and the beginning and end of a series' silence and staleness."""

from __future__ import annotations

import logging

import numpy as np
from msgspec.structs import replace

from clubchapo import LATEST, InputError, Settings, Tracker
from stream.decode.readings import Control, Readings
from stream.processing.channels import Kinds
from stream.processing.notices import Ending, Occasion, Silence, Stale
from stream.processing.output import Effect
from stream.processing.partition import Partition
from stream.processing.series import Series

log = logging.getLogger(__name__)

Position = tuple[int, float | None]  # an observation's index and time
LEAP = 100  # usual gaps between observations


def obey(partition: Partition, control: Control, settings: Settings, now: float) -> Effect:
    """`settings` are those for the series if the control begins it, or begins it again."""
    name, command = control.series, control.command
    if (series := partition.series.get(name)) is not None:
        partition.run(series, now)
        before = series.state
    elif control.silences:
        series, before = partition.begin(name, settings, now), None
    else:
        return Effect(control, None, None, None, False)
    announced, answered, problem = len(partition.output.events), False, None
    if command == "reset":
        reset(partition, series, settings, now)
    elif command == "silence" and control.start is not None:
        answered = _plan(partition, series, control.start, control.until, now)
    elif command == "silence":
        _silence(partition, series, _with_end(control, series, now), now)
    elif command == "answer" and not series.fault:
        answered, problem = _answer(partition, series, control, now)
    elif command == "accept" and not series.fault:
        _accept(partition, series, control, now)
    elif not series.fault:
        partition.run(series, now, Tracker.mark_normal)
        partition.save_soon(series)
    changed = command == "reset" or answered or len(partition.output.events) > announced
    result = f" was not taken: {problem}" if problem else "" if changed else " changed nothing"
    level = logging.WARNING if problem else logging.INFO
    log.log(level, "series %r: %s%s", name, command, result, extra={"series": name})
    return Effect(control, before, series.state, series.silenced_until, changed, problem, series.planned)


def _with_end(control: Control, series: Series, now: float) -> Control:
    if control.seconds is None:
        return control
    until = min(_own_time(series, now) + control.seconds, LATEST)
    return replace(control, until=max(until, series.silenced_until or until))


def _accept(partition: Partition, series: Series, control: Control, now: float) -> None:
    """If an incident is open that the control does not list, those that it lists are answered one by one."""
    standing = [incident.id for incident in series.tracker.incidents() if incident.end is None]
    listed = [number for number in standing if control.incidents is None or number in control.incidents]
    if listed == standing:
        partition.run(series, now, Tracker.accept)
        partition.save_soon(series)
        return
    for number in listed:
        _answer(partition, series, Control(series.name, "answer", incident=number, expected=True), now)


def _answer(partition: Partition, series: Series, control: Control, now: float) -> tuple[bool, str | None]:
    """Whether an answer changed what the series knows, and why it could not be taken, if it could not."""
    known, problems = series.tracker.known(), []

    def answer(tracker: Tracker) -> None:
        try:
            tracker.answer(control.incident, control.name, control.expected, known=control.known)
        except InputError as error:
            tracker.news = ()
            problems.append(str(error))

    partition.run(series, now, answer)
    partition.save_soon(series)
    return series.tracker.known() != known, next(iter(problems), None)


def deliver(partition: Partition, series: Series, readings: Readings, kinds: Kinds, now: float) -> None:
    """Adds readings. Just before the observation that ends a series' staleness or silence, that is said."""
    if series.stale:
        _set_stale(partition, series, False, now, _coming(partition, series, readings, now))
    while (turn := _next_turn(series)) is not None:
        times = readings.times or [None]
        end = next((at for at, time in enumerate(times) if (now if time is None else time) >= turn), None)
        if end is None:
            break
        if end:
            partition.add(series, _part(readings, slice(end)), kinds, now)
            readings = _part(readings, slice(end, None))
        if not _is_believed(coming := _coming(partition, series, readings, now), series.tracker, turn):
            if end + 1 == len(times):
                break
            partition.add(series, _part(readings, slice(1)), kinds, now)
            readings = _part(readings, slice(1, None))
        elif series.planned and series.planned[0][0] == turn:
            _begin_planned(partition, series, now if coming[1] is None else coming[1], coming)
        else:
            _set_silence(partition, series, None, coming)
    partition.add(series, readings, kinds, now)


def _next_turn(series: Series) -> float | None:
    """When a silence next begins or ends."""
    turns = [start for start, _ in series.planned[:1]]
    turns += [] if series.silenced_until is None else [series.silenced_until]
    return None if series.fault else min(turns, default=None)


def _plan(partition: Partition, series: Series, start: float, until: float | None, now: float) -> bool:
    """Plans a silence in place of any with the same start, and says whether that changed anything."""
    before = series.planned
    others = [plan for plan in before if plan[0] != start]
    _set_planned(partition, series, sorted(others + ([] if until is None else [(start, until)])))
    if series.tracker.count:
        _begin_planned(partition, series, _own_time(series, now), _latest(partition, series, now))
    return series.planned != before


def _begin_planned(partition: Partition, series: Series, time: float, at: Position) -> None:
    """Begins the silences that are due at a time. None shortens another."""
    if ends := [until for start, until in series.planned if start <= time]:
        _set_planned(partition, series, [plan for plan in series.planned if plan[0] > time])
        if max(ends) > time:
            _set_silence(partition, series, max([*ends, series.silenced_until or time]), at)


def _set_planned(partition: Partition, series: Series, planned: list[tuple[float, float]]) -> None:
    if not series.fault:
        with partition.changing(series):
            series.planned = tuple(planned)
        partition.save_soon(series)


def _own_time(series: Series, now: float) -> float:
    """A series' latest time, and the whole seconds that have passed since that came."""
    latest = series.tracker.trusted_time
    return now if latest is None else latest + max(int(now - series.seen), 0)


def _is_believed(coming: Position, tracker: Tracker, until: float) -> bool:
    """A time that leaps past the start or the end of a silence may be wrong, so it takes a second one."""
    time, last = coming[1], tracker.last_time
    if time is None or last is None or last >= until or (earlier := tracker.recent().times) is None:
        return True
    gaps = np.diff(earlier[np.isfinite(earlier)])
    return not (gaps > 0).any() or bool(time - last <= LEAP * np.median(gaps[gaps > 0]))


def reset(partition: Partition, series: Series, settings: Settings, now: float) -> None:
    """A silence outlasts it."""
    if series.stale:
        _set_stale(partition, series, False, series.seen, _latest(partition, series, now), "reset")
    partition.reset(series, settings, now)


def expire(partition: Partition, series: Series, now: float) -> None:
    if series.stale:
        _set_stale(partition, series, False, series.seen, _latest(partition, series, now), "expired")
    if series.silenced_until is not None:
        _set_silence(partition, series, None, _latest(partition, series, now), "expired")
    partition.expire(series, now)


def find_stale(partition: Partition, series: Series, now: float) -> None:
    """A machine that is switched off for planned work sends nothing that could begin its silence."""
    position = _latest(partition, series, now)
    _begin_planned(partition, series, _own_time(series, now), position)
    _set_stale(partition, series, True, series.seen, position)


def lift_silence(partition: Partition, series: Series, now: float) -> None:
    _set_silence(partition, series, None, _latest(partition, series, now))


def _silence(partition: Partition, series: Series, control: Control, now: float) -> None:
    position, latest, until = _latest(partition, series, now), series.tracker.trusted_time, control.until
    if control.history and until is not None:
        if series.silenced_until is None or series.silenced_until < until:
            _set_silence(partition, series, until, position, "history")
        return
    if latest is None and series.tracker.count:
        latest = now
    if until is not None and latest is not None and until <= latest:
        until = None
    if until != series.silenced_until:
        _set_silence(partition, series, until, position)


def _set_silence(
    partition: Partition, series: Series, until: float | None, at: Position, reason: Occasion | None = None
) -> None:
    if not series.fault:
        learning = until is None or reason == "history"  # planned work is no habit
        partition.run(series, series.seen, lambda tracker: tracker.set_learning(learning))
        with partition.changing(series):
            series.silenced_until = until
        _time_the_silence(series)
        partition.announce(series, Silence(until, *at, reason))


def _set_stale(
    partition: Partition, series: Series, stale: bool, seen: float, at: Position, reason: Ending | None = None
) -> None:
    if not series.fault or reason:
        with partition.changing(series):
            series.stale = stale
        _time_the_silence(series)
        partition.announce(series, Stale(stale, seen, *at, reason))


def _time_the_silence(series: Series) -> None:
    """A stopped series' own time is taken to run on from its last observation, at the pace of the clock."""
    until, time = series.silenced_until, series.tracker.trusted_time
    if until is None or not series.stale:
        series.silence_lapses = None
    else:
        series.silence_lapses = until if time is None else series.seen + until - time


def _latest(partition: Partition, series: Series, now: float) -> Position:
    partition.run(series, now)
    return max(series.tracker.count - 1, 0), series.tracker.last_time


def _coming(partition: Partition, series: Series, readings: Readings, now: float) -> Position:
    partition.run(series, now)
    return series.tracker.count, readings.times[0] if readings.times else None


def _part(readings: Readings, rows: slice) -> Readings:
    columns = {channel: column[rows] for channel, column in readings.columns.items()}
    return Readings(readings.series, columns, readings.times and readings.times[rows])
