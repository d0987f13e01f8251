"""Every tuned number of the detector and the incident manager, with its reason.

Lengths count a channel's own readings, but `together` and `related` count the series' observations. A score
is a distance over a limit.
"""

from __future__ import annotations

from typing import NamedTuple


class Parameters(NamedTuple):
    # The views.
    level_weight: float = 0.44  # of the level in the quick and context views: it may wander, but not jump
    slow_span: float = 30  # enough to see a shift of two deviations, mostly within 40 readings
    outliers: float = 2.5  # three outliers close together are an excursion, and one or two are a spike
    outlier_decay: float = 0.92  # so that "close together" is within about seven readings
    season_gain: float = 0.6  # other days must cut a channel's error to this share, or it has no season
    season_margin: float = 0.12  # of the height above the lowest level, since busy hours vary more
    ridge: float = 0.1  # keeps the regression from leaning on channels that are almost copies

    # A view's limit is a multiple of its unit, plus floors. Views that see rarer events need more room.
    quick_limit: float = 1.3
    middle_limit: float = 1.55
    slow_limit: float = 2.6
    season_limit: float = 2.5
    relation_limit: float = 2.3
    noise: float = 0.4  # a floor, in mean steps between readings,
    slow_noise: float = 0.13  # of which the slow view's averages need less
    spread_floor: float = 0.13  # a move that is small beside the level's own swings is no fault
    wander: float = 29  # a level that has swung only a few times has not yet shown its range
    doubt_limit: float = 0.85  # nor its pace, so this share of that doubt widens its limits
    small_sample: float = 33  # looks at which a limit is twice as wide as it will be
    crowd: float = 0.15  # for each unit of the logarithm of the channels, so that more raise no more alarms
    slack: float = 0.096  # a large move repeats itself less exactly, by this share
    entry_slack: float = 0.31  # of the move that began a regime, which may not be over yet
    threshold: float = 1.2  # the score that is reported at sensitivity 3; at 5 it is 1
    nonstationary: float = 1.3  # by which a modest excursion that passes may raise that, as far as `plain`

    # The unit is a high quantile, over blocks of looks, of each block's second largest distance.
    rare: float = 0.013  # of the blocks exceed it, so that faults, which are rarer, do not set it
    unit_step: float = 0.42  # by which one of those raises it: quick to adapt, but not to one fault
    first_steps: float = 9.2  # over the blocks so far is the step at first, when little is known
    block: float = 21  # short enough to learn soon, and long enough to hold a cluster of outliers
    habit: float = 0.38  # limits: what a modest excursion teaches it once it is over
    spike: float = 28  # mean steps: a larger one counts as this, so that an error code blunts nothing

    # The memory.
    radius: float = 0.14  # of the limit, within which an exemplar stands for a point
    delay: float = 34  # until a new exemplar is trusted, so that a fault's own start is not taken for normal
    slow_delay: float = 0.24  # in the slow view, this share of the history, or a drift would be learned
    memory: float = 5100  # of a regime's mean, spread and noise, and of a raised threshold
    long_memory: float = 14_000  # of the largest step, the level's range and the visits
    unused: float = 9000  # after which an exemplar is worth half as much: the rarest healthy points must last
    alike: float = 0.43  # a point is in a known regime if it is this much nearer to that than to the present

    # Fixed rules.
    step: float = 2.4  # a step that is kept up, and this many times the largest before, is plain
    step_noise: float = 0.88  # mean steps, which the largest is taken to be at least
    plain: float = 2.8  # the score from which nobody would dispute a fault
    stuck: float = 40  # equal readings in a row, since a healthy channel repeats itself now and then
    margin: float = 4  # times its longest absence is no fault, or the square of its longest run

    # The end of an excursion.
    hold: float = 0.53  # the score under which a channel is back; less than 1, so that it does not flap
    wait: float = 21  # for which it must stay back after a large excursion,
    faint_wait: float = 43  # and after any other, which is harder to tell from health
    settle: float = 420  # for which a warning must be steady to become normal
    drift: float = 0.05  # of its move, by which a steady excursion's level may change

    # Severity.
    size: float = 1.3  # of the normal range, for a move to be large
    expectile: float = 510  # how much more a reading outside that range counts than one inside
    sustained: float = 7.2  # for which the move must be kept up, so that a burst is not large
    least_move: float = 0.02  # of the level: a smaller move is never critical, however steady the channel
    nil: float = 0.1  # of the lowest normal level, under which a channel is out whatever its range

    # Modes.
    visits: float = 2.5  # times its score, up to `plain`: recent visits that make a modest regime a mode
    duty: float = 0.1  # of the time that a large one must fill, which an outage that recurs does not
    overstay: float = 1.5  # times its longest visit, or its largest burst, which a mode may reach

    # Incidents.
    together: float = 130  # a fault spreads, so an excursion joins an incident that grew this recently
    related: float = 1000  # and a faint or gradual one joins any that began this recently
    on_top: float = 4  # the score from which a sudden one stands alone even so
    distinct: float = 1.5  # the score from which a sudden excursion stands alone, and is clearly not home
    notable: float = 2  # a change of regime counts if it scores this many times any healthy one,
    regime_margin: float = 1.2  # and lasts only if it scores this many times what confirms one


PARAMETERS = Parameters()

# These apply only with a setting.
FINEST_CELL = 0.2  # of the drivers' deviations: within this, most relations are nearly straight
CELL_MEMORY = 1000.0  # values of which a cell's level is the mean, so that wear is not learned as it comes
HUBER = 2.5  # deviations: a value that is farther out teaches a cell no more than one that is so far
LEAST_SCATTER = 0.25  # of the usual, since a cell in which a machine stands still has none of its own
COMPRESSION = 8.0  # deviations, past which a residual grows by its logarithm, so that one fault has one level
PEER_SHARE = 0.25  # of their median, by which healthy peers may differ however alike the others are,
PEER_DEVIATIONS = 4.0  # besides so many of their median absolute deviations


class Payments(NamedTuple):
    """Those of the payments profile. Lengths count an account's payments."""

    tail: float = 4.0  # times the skew of its amounts, by which an account's limit exceeds its larger ones
    prior_skew: float = 0.6  # that a new account is taken to have,
    prior_weight: float = 4.0  # as if from so many payments
    most_skew: float = 3.0  # so that many tiny payments do not make any sum usual
    beyond: float = 1.25  # times its largest amount, which is never suspect
    records: int = 3  # in a row that are beyond that, are suspect whatever the skew,
    record_history: int = 16  # once so many have come before them
    novelty: float = 0.05  # the chance of a new category under which one is suspect
    first_novelty: float = 0.25  # new categories that an account is taken to have had, besides those seen
    cluster: float = 1e-4  # the chance under which a run of a rare category is suspect
    burst: int = 6  # that are timed together, which is more than one shopping trip takes,
    quicker: float = 8.0  # and are suspect if they come this many times more quickly than any before
    memory: float = 2000.0  # over which that record fades
    dated: float = 900.0  # seconds: a time that is a multiple of this may be a mere date
    critical: int = 3  # suspect ones that make an incident critical,
    small_sample: int = 50  # and the square of this over the history more, since first payments show little
    quiet: int = 10  # ordinary ones that close it, since a thief's come among the owner's own


PAYMENTS = Payments()


def threshold_at(sensitivity: int) -> float:
    """The least score from which an excursion is reported."""
    return float(PARAMETERS.threshold ** ((5 - sensitivity) / 2))
