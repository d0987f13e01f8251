"""How far a view's point may lie from the exemplars. Each regime learns its own limits."""

from __future__ import annotations

from clubchapo.cleaning.values import TEXT
from clubchapo.detector.state import (
    BASELINE,
    DRIVEN,
    MIDDLE,
    QUICK,
    SLOW,
    TICK,
    Channel,
    Regime,
    Series,
    Tuned,
)
from clubchapo.kernels.jit import inlined_kernel, inner_kernel

STRIDES = (1, TICK, 4 * TICK, TICK, TICK)  # readings between two looks at each view
ROUNDING = 1e-12  # of a level
TINY = 1e-150


@inlined_kernel
def weight(p: Tuned, v: int) -> float:
    """That of the level in a view's points."""
    return float(1.0 if MIDDLE <= v <= SLOW else p.level_weight)


@inlined_kernel
def threshold(series: Series) -> float:
    """The score from which an excursion is reported. It is higher in a series that often has modest ones."""
    return float(series.threshold * max(series.nonstationary, 1.0))


@inlined_kernel
def is_trained(channel: Channel, v: int) -> bool:
    """Whether a view has a limit for the baseline."""
    return bool(channel.regimes[BASELINE].blocks[v] >= 3)


@inlined_kernel
def is_armed(series: Series, channel: Channel, v: int) -> bool:
    """Whether a view knows enough of the present regime to say that the channel has left it."""
    warm = (
        channel.index >= series.warm_up
        and (1 if channel.role == DRIVEN else 4) * channel.count >= series.warm_up
    )
    learned = v == QUICK or channel.regimes[channel.regime].blocks[v] >= 2
    return bool(warm and learned and is_trained(channel, v))


@inlined_kernel
def resolution(p: Tuned, channel: Channel) -> float:
    """The least move that means anything: the least step, once the channel has made enough to show one.

    In surprise it is 1, since a level steps by about that whenever a rarer category comes a few times.
    """
    if channel.cleaner.nature == TEXT:
        return 1.0
    rounding = ROUNDING * abs(channel.regimes[channel.regime].mean) + TINY
    return float(channel.quantum * min(channel.moves / p.delay, 1.0) + rounding)


@inlined_kernel
def entry(p: Tuned, channel: Channel) -> float:
    """What a young regime allows for the move that began it, which may not be over."""
    move, age = abs(channel.stay.last_out - channel.before), channel.regimes[channel.regime].ticks * TICK
    return float(p.entry_slack * move * 0.5 ** (age / p.delay) if channel.regime else 0.0)


@inlined_kernel
def step_score(p: Tuned, channel: Channel, step: float) -> float:
    """That of a step, which is `plain` when it is far larger than any that the channel has kept up."""
    noise = max(channel.regimes[BASELINE].noise, channel.regimes[channel.regime].noise)
    usual = max(channel.largest_step, p.step_noise * noise + resolution(p, channel))
    return float(
        p.plain
        * (abs(step) - entry(p, channel))
        / (p.step * usual * (1 + (p.small_sample / channel.count) ** 2.0))
    )


@inlined_kernel
def is_nil(p: Tuned, channel: Channel, level: float) -> bool:
    """Whether a level is far under the lowest that is normal, at this time or at any."""
    parent = channel.regimes[channel.parent if channel.regime else BASELINE]
    lowest = max(parent.low, channel.seasons.low)
    if channel.role == DRIVEN:
        return bool(level == -p.spike)
    return bool(abs(level) < p.nil * lowest and lowest > p.plain * parent.noise and not channel.angle)


@inlined_kernel
def doubt(p: Tuned, regime: Regime) -> float:
    """The share of its range that a regime's level may not have shown yet."""
    return float(p.wander / (1 + regime.swings))


@inlined_kernel
def swing(regime: Regime) -> float:
    """The part of the level's spread that noise does not explain."""
    return float(max(regime.spread - regime.noise / 2, 0.0))


@inner_kernel
def set_limit(p: Tuned, series: Series, channel: Channel, v: int) -> None:
    """limit = (factor · unit + noise + resolution) · (1 + small_sample + crowd) + a share of the swing.

    Another regime's is no less than the baseline's, and at first also allows for the move that began it.
    """
    regime = channel.regimes[channel.regime]
    factor = (p.quick_limit, p.middle_limit, p.slow_limit, p.season_limit, p.relation_limit)[v]
    noise = (p.slow_noise if v == SLOW else p.noise) * regime.noise
    looks = min(TICK * regime.ticks / STRIDES[v], regime.blocks[v] * (regime.blocks[v] + 3))
    small_sample = (p.small_sample / (looks + 1)) ** 2.0
    small_sample += p.doubt_limit * doubt(p, regime) * swing(regime) / (regime.spread + TINY)
    limit = factor * regime.unit[v] + noise + resolution(p, channel) / (TICK if v == SLOW else 1)
    limit = limit * (1 + small_sample + p.crowd * series.crowd) + p.spread_floor * swing(regime)
    channel.views[v].leeway = weight(p, v) * doubt(p, regime) * swing(regime) * (channel.regime == BASELINE)
    if channel.regime:
        limit = max(limit if regime.ticks else 0.0, channel.regimes[BASELINE].limit[v]) + entry(p, channel)
    regime.limit[v] = limit


@inner_kernel
def learn_distance(p: Tuned, regime: Regime, v: int, distance: float) -> None:
    """Moves the unit towards a high quantile of the distances, by stochastic approximation.

    It rises by a bounded step, however far out a distance is, so that a fault teaches it little.
    """
    regime.blocks[v] += 1
    blocks, unit = regime.blocks[v], regime.unit[v]
    step = max(p.unit_step, p.first_steps / blocks)
    if distance > unit:
        gentle = v == SLOW and regime.id == BASELINE and blocks > 4  # or it would keep up with a drift
        rise = step * max(unit, regime.limit[v] / 3) / (3 if gentle else 1)
        regime.unit[v] = min(distance, unit + rise) if blocks > 1 else distance
    else:
        regime.unit[v] = max(distance, unit / (1 + step * max(p.rare, 1 / (blocks + 1))))


@inner_kernel
def calibrate(p: Tuned, series: Series, channel: Channel, v: int) -> None:
    """Ends a block of looks. Its largest distance is passed over, since one spike opens nothing."""
    view, regime = channel.views[v], channel.regimes[channel.regime]
    learn_distance(p, regime, v, view.second)
    view.largest, view.second, view.looks = 0.0, 0.0, 0
    set_limit(p, series, channel, v)
