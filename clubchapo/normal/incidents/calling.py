"""An incident's life: suspected, sounded, called, and then cleared or accepted.

A culprit is the number of the chart that gave notice, or the complement of a channel that has stopped.
"""

from __future__ import annotations

import numpy as np

from clubchapo.channel import IDENTIFIER_TRIAL
from clubchapo.engine import Finding
from clubchapo.events import Event
from clubchapo.normal.channel import CROSS, JUMP, ROUTINE, STEP, VALUE
from clubchapo.normal.charts.alarms import plainly_out
from clubchapo.normal.incidents import teaching
from clubchapo.normal.incidents.agenda import Call, after
from clubchapo.normal.incidents.explaining import involved, kind_of
from clubchapo.normal.incidents.placing import leading, onset, trailing
from clubchapo.normal.incidents.reading import excesses
from clubchapo.normal.incidents.stating import state
from clubchapo.normal.incidents.watch import Watch

SCORE_AT_LIMIT, HIGHEST_SCORE = 6.0, 1000.0  # on the scale of the other engines' z-scores
FAINT = 1.6  # an alarm that never went this far past its limit may be the first sign of something else:
SHOWING = 0.3  # of a change of spread or shape, if a chart of those is at this share of its limit,
VERDICT = 1.5  # which is known within this many times min_segment
FIRST_SIGNS = 3  # blocks, by which their tables have begun to show a change
STILL_OUT = 0.6  # of its limit, a further incident must be when `min_excursion` has passed


def suspect(watch: Watch, culprit: int) -> list[Event]:
    if watch.abnormal or not watch.ledger.announced:
        return []
    return _depart(watch, _onset(watch, culprit), culprit, confirmed=False)


def sound(watch: Watch, culprit: int, further: bool) -> None:
    """Notes a call, to be made once the departure has lasted `min_excursion`."""
    monitor, channel = watch.monitor, ~culprit
    on_trial = culprit < 0 and monitor.channels["came"][channel] <= IDENTIFIER_TRIAL
    if on_trial and watch.encoder.channels[channel - 1].identifiers:  # it is left out, not missing
        monitor.channels["came"][channel] = monitor.channels["dead"][channel] = 0
        monitor.state["alarms"] -= 1
    elif watch.agenda.call is None and further == watch.abnormal:
        index = _onset(watch, culprit)
        if not (culprit < 0 and further and index - watch.since <= watch.settings.every):
            watch.agenda.call = Call(
                index, culprit, *after(watch.settings.min_excursion, index, watch.window, -1)
            )


def call(watch: Watch, due: Call) -> list[Event]:
    monitor, agenda, waited = watch.monitor, watch.agenda, watch.settings.min_excursion is not None
    if waited and watch.abnormal and due.culprit >= 0:
        if excesses(monitor.charts[-1, due.culprit : due.culprit + 1]).max() < STILL_OUT:
            agenda.call = None
            return []
    elif waited and not plainly_out(monitor.channels, monitor.charts[0]):
        return []
    agenda.call, agenda.clear, agenda.opener = None, None, due.culprit
    events = watch.ledger.announce() + _depart(watch, max(due.start, watch.window.start), due.culprit, True)
    monitor.learn_present(True)
    if watch.settings.accept_after is not None:
        agenda.accept = after(watch.settings.accept_after, watch.since, watch.window, np.inf)
    return events + watch.ledger.announce()


def subside(watch: Watch, culprit: int) -> list[Event]:
    """The last alarm has ended. The incident's end is placed by that, or by the first if that is later."""
    watch.agenda.call = None
    if not watch.abnormal:
        return []
    monitor, opener, index = watch.monitor, watch.agenda.opener, _onset(watch, culprit, ending=True)
    blocked = culprit >= 0 and monitor.charts["blocked"][0, culprit]
    if (
        opener not in (None, culprit)
        and kind_of(monitor, opener or 0) in (VALUE, JUMP, ROUTINE)
        and not blocked
    ):
        index = max(index, _onset(watch, opener or 0, ending=True))
    chart, block = monitor.charts[0, max(culprit, 0)], int(monitor.state["block"])
    faint = culprit >= 0 and chart["peak"] < FAINT and not (blocked or chart["joint"])
    missing = (
        culprit >= 0 and chart["kind"] == CROSS and chart["depth"] == 1
    )  # as a change of correlation begins
    unseen = (
        missing
        and len(monitor.recent)
        and index - watch.since < block // 2
        and watch.window.stop < watch.since + FIRST_SIGNS * block
    )
    if unseen or ((faint or missing) and _shape_shows(watch)):
        watch.agenda.clear = (max(watch.since + FIRST_SIGNS * block, watch.window.stop + block), index)
        return []
    return clear(watch, index, kind_of(monitor, culprit))


def clear_if_calm(watch: Watch, index: int) -> list[Event]:
    """Takes up an all-clear that was put off."""
    watch.agenda.clear = None
    if watch.monitor.state["alarms"]:
        return []
    if _shape_shows(watch):
        watch.agenda.clear = (watch.window.stop + int(watch.monitor.state["block"]), index)
        return []
    return clear(watch, max(index, watch.window.start))


def clear(watch: Watch, index: int, kind: int = VALUE) -> list[Event]:
    start, latest = watch.since, watch.ledger.latest
    channels = watch.agenda.channels or list(range(1, len(watch.monitor.channels)))
    change = state(
        watch, Finding(index, watch.ledger.normal, latest.score if latest else 0.0, True), channels, kind
    )
    watch.monitor.learn_present(False)
    watch.agenda.close()
    if max(start, watch.window.start + 1) < index:
        _learn_if_routine(watch, start, index, channels[0])
    return [change, *watch.ledger.announce()]


def accept(watch: Watch) -> list[Event]:
    monitor, window = watch.monitor, watch.window
    channels = np.flatnonzero(monitor.channels["alarms"]).tolist()
    teaching.accept(
        monitor, window, watch.since, teaching.shifts(monitor, window, watch.since, window.stop, channels)
    )
    watch.agenda.close()
    accepted = watch.ledger.state_change(None, Finding(window.stop - 1, watch.ledger.normal, 0.0, True), ())
    return [accepted, *watch.ledger.announce("accept")]


def _onset(watch: Watch, culprit: int, ending: bool = False) -> int:
    monitor, window = watch.monitor, watch.window
    earliest, last = max(watch.since + 1, window.start), window.stop - 1
    if culprit >= 0:
        chart = trailing(monitor, culprit, watch.agenda.channels) if ending else leading(monitor, culprit)
        return min(onset(monitor, window, chart, earliest, ending), last)
    (rows,) = np.nonzero(np.isnan(window.values(earliest, window.stop)[:, ~culprit - 1]) == ending)
    return min(earliest + (int(rows[-1]) + 1 if len(rows) else 0), last)


def _depart(watch: Watch, index: int, culprit: int, confirmed: bool) -> list[Event]:
    monitor, out = watch.monitor, 1.0
    if culprit >= 0:
        chart = monitor.charts[0, culprit : culprit + 1]
        out = max(float(excesses(chart).max()), confirmed)
        if watch.provisional and (out < FAINT or chart["blocked"][0]):
            index = min(index, watch.provisional.index)
    watch.agenda.channels = involved(monitor, leading(monitor, culprit), watch.abnormal)
    finding = Finding(index, 1 - watch.ledger.normal, min(SCORE_AT_LIMIT * out, HIGHEST_SCORE), confirmed)
    return [state(watch, finding, watch.agenda.channels, kind_of(monitor, culprit))]


def _shape_shows(watch: Watch) -> bool:
    """Whether a young incident's channels show signs of a change of spread or shape."""
    charts = watch.monitor.charts[0]
    shapes = (charts["blocked"] | (charts["kind"] == STEP)) & np.isin(
        charts["channel"], watch.agenda.channels
    )
    young = watch.window.stop < watch.since + VERDICT * watch.settings.min_segment
    return bool(young and excesses(charts)[shapes, 1:3].max(initial=0) > SHOWING)


def _learn_if_routine(watch: Watch, start: int, stop: int, channel: int) -> None:
    shift = float(
        np.nan_to_num(teaching.shifts(watch.monitor, watch.window, start, stop, [channel])[channel])
    )
    incidents = [
        *watch.agenda.incidents[1 - teaching.RECURRENCES :],
        teaching.Incident(start, stop, channel, shift),
    ]
    routine = teaching.is_routine(incidents)
    if routine:
        teaching.accept(watch.monitor, watch.window, start, {channel: shift}, incidents[0].start)
    watch.agenda.incidents = [] if routine else incidents
