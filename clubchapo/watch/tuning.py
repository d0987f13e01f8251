"""The watch's charts, and the numbers that were tuned for them and for the judge.

Kernels are given these as one record, so that a benchmark can switch off each in turn.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

# Each channel has these charts. The first four are of its level, and the fourth to sixth are averages.
VALUE, LEVEL, LASTING, SLOW, ROUGH, MISFIT, JUMP, ROUTINE, STEP, DROP, STILL = range(11)
CHARTS = 11
PLAIN_CHARTS = STEP  # from here on they show faults that nobody would dispute


class Chart(NamedTuple):
    """A limit lies `limit` × (1 + √(`youth` / readings)) times as far out as the chart usually goes.

    Attributes:
        span: The readings that its signal rests on.
        width, noise: It is taken to go at least these shares of the level's half range, and of the channel's
            large steps. For a signal that has no unit, `width` is that least distance itself.
    """

    span: float
    limit: float
    youth: float = 0.0
    width: float = 0.0
    noise: float = 0.0


TABLE = {
    VALUE: Chart(1, 1.7, 25),  # each reading; it takes a few outliers close together
    LEVEL: Chart(9, 2.3, 40, noise=0.4),  # a running median
    LASTING: Chart(27, 2.0, 200, width=0.3),  # a longer one
    SLOW: Chart(72, 2.0, 120, width=0.25, noise=0.05),  # an average of the level
    ROUGH: Chart(24, 2.0, 100, noise=0.05),  # an average of the roots of the steps
    MISFIT: Chart(24, 2.8, 60, width=0.3),  # an average of the distance from what other channels predict
    JUMP: Chart(12, 1.72, 100, width=0.25, noise=0.55),  # three readings, against the course before them
    ROUTINE: Chart(9, 2.8, 30, width=0.4, noise=0.4),  # the level, outside its band for this time of week
    STEP: Chart(30, 2.3, 10, noise=0.4),  # a sudden move that has been kept up
    DROP: Chart(9, 1.3, 40, width=1.6),  # the logarithm of how many times the level is under its lowest
    STILL: Chart(1, 14.0, width=3.4),  # equal readings in a row
}


class Rules(NamedTuple):
    # What a chart usually does.
    longest_period: float = 512  # readings; a chart remembers sixteen such periods
    lean: float = 0.55  # from the median period's extreme towards the second farthest
    jump_lean: float = 0.35  # jumps lean less, since real incidents are mostly jumps,
    twice: float = 0.55  # but at least this share of what has come twice is usual
    sides: float = 0.5  # of what one side does, which is usual for the other too
    fading: float = 50_000  # readings over which the plain charts' records fade
    still_record: float = 0.2  # a run counts for this share in the record, since STILL's limit is far out
    rare: float = 0.02  # of a channel's steps are large
    quanta: float = 1.1  # of its least step, which any signal may go
    lesson: float = 3  # a departure that has ended is learned, up to this many times the limit,
    beyond: float = 0.4  # unless it was plain, and left the channel's range by this share

    # Where limits stand farther out.
    wander: float = 14  # over the level's swings so far: one that has hardly turned has not shown its range
    infancy: float = 140  # readings, for which a restless channel's limits are twice as far out
    crowd: float = 0.25  # for each unit of the logarithm of the number of channels,
    crowd_tails: float = 0.4  # and so much of the gap between a usual period and a bad one
    routine_crowd: float = 1.5  # in place of `crowd`, since a week's table rests on few days

    # Departing.
    outliers: float = 2.55  # their count fades, so this is three among about seven
    outlier_decay: float = 0.94
    clip: float = 4.0  # times its limit, at which an average's values are clipped
    sudden: float = 0.65  # of a step must come within three readings
    worse: float = 2.0  # times as far as a departure has gone: a jump to there is a further fault
    joint: float = 1.8  # the limit of the third largest jump among the channels,
    joint_youth: float = 128
    joint_least: float = 0.5  # which is taken to go at least this far

    # Returning.
    hold: float = 0.7  # of a limit, within which a signal is back
    returned: float = 0.4  # of a jump, within which the level is back
    slack: float = 0.9  # of the running median's range, by which the average may lag behind it
    wait: float = 16  # readings that it must stay back after a plain fault,
    clear: float = 2.0  # or one whose lasting level was this many times its limit;
    first_wait: float = 48  # after any other,
    faint_wait: float = 80  # and once that has come and gone

    # Cases.
    own: float = 3.0  # times its limit: a departure this far out is as marked as a plain one
    fresh: float = 48  # observations after a case began in which a marked departure is part of it,
    together: float = 100  # or if its channel is among the case's,
    chain: float = 200  # or after another channel joined it;
    related: float = 1000  # and in which a faint one is
    adopt: float = 64  # readings, after which a departure has lasted
    probation: float = 400  # readings, before a level outside the usual range may settle
    settle: float = 1.2  # times its limit: a restless channel's shift that is no larger settles,
    steady: float = 1.1  # once it grows by less than this factor between looks,
    stays: float = 1.0  # unless it was plain, and left the channel's range by this share
    notable: float = 1.5  # a change that reruns find is called if it scores this many times any healthy one


Tuning = Any  # one record of the type below
TUNING = np.array(
    [(*np.array([TABLE[chart] for chart in range(CHARTS)]).T, *Rules())],
    [(name, "f8", CHARTS) for name in Chart._fields] + [(name, "f8") for name in Rules._fields],
)
