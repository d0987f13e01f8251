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


QUICK, GRADUAL = 30, 100  # the youth of a chart that soon shows how far it goes, and of one that does not
WIDTH = 0.25
MEDIAN, AVERAGE = 0.4, 0.05  # of the large steps, which noise alone moves a running median and an average

TABLE = {
    VALUE: Chart(1, 1.55, QUICK),  # each reading; it takes a few outliers close together
    LEVEL: Chart(9, 2.0, QUICK, noise=MEDIAN),  # a running median
    LASTING: Chart(27, 2.0, GRADUAL, WIDTH, AVERAGE),  # a longer one
    SLOW: Chart(72, 2.3, GRADUAL, WIDTH, AVERAGE),  # an average of the level
    ROUGH: Chart(24, 2.0, GRADUAL, noise=AVERAGE),  # an average of the roots of the steps
    MISFIT: Chart(24, 2.7, QUICK, WIDTH),  # an average of the distance from what other channels predict
    JUMP: Chart(12, 1.72, GRADUAL, WIDTH, 0.55),  # three readings, against the course before them
    ROUTINE: Chart(9, 2.8, GRADUAL, WIDTH, MEDIAN),  # the level, outside its band for this time of week
    STEP: Chart(30, 2.3, QUICK, noise=MEDIAN),  # a sudden move that has been kept up
    DROP: Chart(9, 1.3, QUICK, 1.6),  # the logarithm of how many times the level is under its lowest
    STILL: Chart(1, 14.0, width=3.4),  # equal readings in a row
}


class Rules(NamedTuple):
    # What a chart usually does.
    longest_period: float = 512  # readings; a chart remembers sixteen such periods
    lean: float = 0.55  # from the median period's extreme towards the second farthest
    sides: float = 0.5  # of what one side does, which is usual for the other too
    fading: float = 50_000  # readings over which a chart's record fades
    still_record: float = 0.25  # a run counts for this share in the record, since STILL's limit is far out
    rare: float = 0.02  # of a channel's steps are large
    beyond: float = 0.4  # a marked departure that left the channel's range by this share is not learned

    # Where limits stand farther out.
    wander: float = 26  # over the level's swings so far: one that has hardly turned has not shown its range
    infancy: float = GRADUAL  # readings, for which a restless channel's limits are twice as far out
    crowd: float = 0.3  # for each unit of the logarithm of the number of channels
    routine_crowd: float = 1.5  # in place of that, since a week's table rests on few days

    # Departing.
    outliers: float = 2.55  # their count fades, so this is three among about seven
    outlier_decay: float = 0.94
    own: float = 3.0  # times its limit: a departure this far out is marked, and no chart learns of more
    sudden: float = 0.65  # of a step must come within three readings
    worse: float = 2.0  # times as far as a departure has gone: a jump to there is a further fault
    joint: float = 1.8  # the limit of the third largest jump among the channels,
    joint_least: float = 0.5  # which is taken to go at least this far

    # Returning.
    hold: float = 0.6  # of a limit, within which a signal is back
    returned: float = 0.4  # of a jump, within which the level is back
    wait: float = 16  # readings that it must stay back after a plain fault,
    clear: float = 2.0  # or one whose lasting level was this many times its limit;
    faint_wait: float = 48  # after any other

    # Cases.
    together: float = 100  # observations after a channel joined a case, in which a marked departure joins it,
    related: float = 1000  # and after it began, in which a faint one does
    adopt: float = 64  # readings, after which a departure has lasted
    probation: float = 512  # readings, before a level outside the usual range may settle
    settle: float = 1.2  # times its limit: a restless channel's shift that is no larger settles
    notable: float = 2.0  # a change that reruns find is called if it scores this many times any healthy one


Tuning = Any  # one record of the type below
TUNING = np.array(
    [(*np.array([TABLE[chart] for chart in range(CHARTS)]).T, *Rules())],
    [(name, "f8", CHARTS) for name in Chart._fields] + [(name, "f8") for name in Rules._fields],
)
