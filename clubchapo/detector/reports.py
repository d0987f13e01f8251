"""What is told of a channel: its excursion, when a reader would care, and the band that is normal for it."""

from __future__ import annotations

import numpy as np

from clubchapo.cleaning.values import COUNTER, TEXT
from clubchapo.detector.drivers import in_units
from clubchapo.detector.limits import threshold
from clubchapo.detector.peers import FEWEST, tolerance
from clubchapo.detector.regimes import is_expected, is_normal
from clubchapo.detector.state import (
    ABSORBED,
    ACCEPTED,
    CHANGED,
    DRIVEN,
    DRIVER,
    LEVEL,
    LIMIT,
    MIDDLE,
    MISSING,
    OPENED,
    RECOVERED,
    SEASON,
    SETTLED,
    SPREAD,
    TICK,
    UNLIKE,
    Channel,
    Series,
    Tuned,
)
from clubchapo.detector.windows import DEVIATION, level, median, middle
from clubchapo.inputs.window import Floats
from clubchapo.kernels.jit import inlined_kernel, inner_kernel


@inner_kernel
def report(p: Tuned, series: Series, channel: Channel) -> None:
    """Brings a channel's report up to date. Only this goes by the sensitivity, so a higher one hears more."""
    told, stay, regime = channel.report, channel.stay, channel.regimes[channel.regime]
    if is_expected(p, channel) or (series.peers and channel.regime == MISSING):
        source = channel.regimes[channel.source].status
        at_once = source == SETTLED or channel.source <= MISSING or channel.regime == MISSING
        if told.regime and (at_once or channel.count - stay.start >= p.wait):
            told.news = ABSORBED if source == SETTLED and not channel.worst else RECOVERED
            told.regime, told.status, told.index, told.forecast = 0, source, stay.onset, False
        return
    kind, before, after = _cause(p, channel)
    if told.regime != regime.id:
        goes_on = told.regime and told.status != ACCEPTED
        shared = channel.role == DRIVER and series.members >= FEWEST  # peers are expected to move together
        if not (
            goes_on
            or stay.peak >= (p.plain if shared else threshold(series))
            or stay.critical
            or regime.status == ACCEPTED
        ):
            return
        told.news = OPENED
    else:
        moved = abs(after - told.after) > max(
            p.drift * abs(after - before), 2 * DEVIATION * channel.rough * (kind == LEVEL)
        )
        due = channel.count - told.count >= max(p.wait / 2, p.drift * (channel.count - stay.noticed))
        moved = moved and (
            channel.regime > MISSING or abs(after - told.after) > abs(told.after - told.before) / 2
        )
        outdated = moved or kind != told.kind or told.forecast
        if stay.critical <= told.critical and not (due and not stay.back and outdated):
            return
        told.news = told.news or CHANGED
    told.regime, told.status, told.index, told.count = regime.id, regime.status, stay.onset, channel.count
    told.kind, told.before, told.after, told.previous = kind, before, after, stay.previous
    told.score, told.critical = stay.peak, stay.critical
    told.sudden = channel.regime <= MISSING or (
        stay.opener <= MIDDLE and stay.noticed - stay.start <= 4 * TICK
    )


@inlined_kernel
def _cause(p: Tuned, channel: Channel) -> tuple[int, float, float]:
    """What is wrong now, and the figures for it. A context view gives the level that it expected."""
    stay, usual = channel.stay, channel.regimes[channel.parent].rough
    if channel.regime == LIMIT:
        return LEVEL, median(channel.lowest, stay.last_out, channel.highest), stay.last_out
    if channel.regime == UNLIKE:
        return LEVEL, stay.previous, stay.last_out
    if channel.regime <= MISSING or (channel.count - stay.noticed < p.wait / 2 and stay.witness < SEASON):
        return LEVEL, channel.before, stay.last_out
    if stay.witness >= SEASON:
        return LEVEL, level(channel, 0) - channel.views[stay.witness].detail, level(channel, 0)
    now, error = middle(channel, 0), DEVIATION * channel.rough
    now = median(now - error, channel.slow, now + error)  # the average, unless the level has left that behind
    if abs(now - channel.before) < DEVIATION * abs(channel.slow_rough - usual):
        return SPREAD, DEVIATION * usual, DEVIATION * channel.slow_rough
    return LEVEL, channel.before, now


@inner_kernel
def draw_band(series: Series, channel: Channel, band: Floats) -> None:
    """The levels that are normal now. In an excursion, it ends where the deciding view reached its limit.

    A `band` of three also gets the value, where the window has a residual in place of that.
    """
    normal, told, seasons = is_normal(channel, channel.regime), channel.report, channel.seasons
    regime = channel.regimes[channel.regime if normal else channel.parent]
    low, high = (
        regime.low - threshold(series) * regime.limit[MIDDLE],
        regime.high + threshold(series) * regime.limit[MIDDLE],
    )
    if seasons.low <= seasons.high:
        margin = threshold(series) * regime.limit[SEASON]
        low, high = max(low, seasons.low - margin), min(high, seasons.high + margin)
    if told.regime > MISSING and told.kind == LEVEL and not normal:
        edge = told.before + (told.after - told.before) * min(threshold(series) / told.score, 0.5)
        low, high = (
            (min(low, told.before), min(high, edge))
            if edge > told.before
            else (max(low, edge), max(high, told.before))
        )
    if channel.index < series.warm_up or channel.role == DRIVER or not channel.count:
        low, high = -np.inf, np.inf
    elif channel.role == DRIVEN:
        low, high = in_units(channel, low), in_units(channel, high)
    if channel.regime == UNLIKE:
        low, high = series.median - tolerance(series, channel), series.median + tolerance(series, channel)
    if channel.cleaner.nature != COUNTER:
        low, high = (
            median(channel.lowest, low, channel.highest),
            median(channel.lowest, high, channel.highest),
        )
    shown = (
        channel.cleaner.nature != TEXT and low <= high and not (series.peers and channel.regime == MISSING)
    )
    band[0] = low if shown and low > -np.inf else np.nan
    band[1] = high if shown and high < np.inf else np.nan
    if len(band) > 2:
        band[2] = np.nan if channel.absent else channel.value
