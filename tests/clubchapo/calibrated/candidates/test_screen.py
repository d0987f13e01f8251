import numpy as np
import pytest

from clubchapo.calibrated.candidates import screen
from clubchapo.calibrated.candidates.screen import FEWEST_BEFORE, TAILS, Screen, scan_shapes, scan_summaries
from clubchapo.calibrated.scale import Scale
from clubchapo.calibrated.splits.evidence import SLOPE, SUMMARIES
from clubchapo.calibrated.splits.shapes import CAUTION, normal_score
from clubchapo.calibrated.tables.channels import STEADY
from clubchapo.calibrated.tables.ring import Tables
from clubchapo.calibrated.tables.summaries import LAG_ONE

CAPACITY = 32
STRETCHES = [(0, 7), (3, 20), (50, 20), (77, CAPACITY)]


@pytest.mark.parametrize(("first", "count"), STRETCHES)
def test_a_scan_at_summaries_sets_each_tail_against_the_rest(first, count):
    summaries = np.random.default_rng(first).normal(size=(CAPACITY, LAG_ONE + 3))
    summaries[(first + 1) % CAPACITY, LAG_ONE] = np.nan
    scores = []
    for series in summaries[(first + np.arange(count)) % CAPACITY, LAG_ONE:].T:
        for tail in (tail for tail in TAILS if count - tail > FEWEST_BEFORE):
            before = series[: -tail - 1][~np.isnan(series[: -tail - 1])]
            noise = (np.diff(before) ** 2).mean() / 2 * (1 / len(before) + 1 / tail)
            scores.append(abs(series[-tail:].mean() - before.mean()) / np.sqrt(noise))
    assert scan_summaries(summaries, first, count) == pytest.approx(max(scores))


@pytest.mark.parametrize(("first", "count"), STRETCHES)
def test_a_scan_at_shapes_is_an_analysis_of_variance(first, count):
    cells = np.random.default_rng(first).integers(-50, 50, (CAPACITY, 30), np.int32)
    slots = (first + np.arange(count)) % CAPACITY
    cells[slots[-4:]] += 20
    own = cells[slots] - cells[slots].mean(axis=0)
    noise = (own**2).sum() / (count - 1)
    cross = (((own[:-2] * own[2:]).sum(axis=1) + noise / count) ** 2).sum()
    directions = (count - 2 + CAUTION) / (cross / noise**2 + CAUTION)
    scores = []
    for tail in (tail for tail in TAILS if count - tail >= FEWEST_BEFORE):
        within = sum(side.var(axis=0).sum() * len(side) for side in (own[:-tail], own[-tail:]))
        ratio = ((own**2).sum() - within) / (within / (count - 2))
        scores.append(normal_score(ratio, directions, directions * (count - 2)))
    assert scan_shapes(cells @ cells.T, first, count) == pytest.approx((max(scores), directions))


@pytest.mark.parametrize("stop", [21, 24, 32])
@pytest.mark.parametrize("trigger", [4.5, 30.0, 1e9])
def test_a_scan_calls_a_test_above_its_trigger_or_when_due_and_moves_the_trigger(stop, trigger):
    tables = Tables.blank(Scale.of(200), np.full(1, STEADY, np.int8), CAPACITY)
    tables.summaries[:] = np.random.default_rng(0).normal(size=tables.summaries.shape)
    tables.summaries[0, stop - 3 : stop] += 9
    tables.word_products[:] = tables.lag_products[:] = 0
    triggers, score = np.full(3, trigger), scan_summaries(tables.summaries[0], 0, stop)
    called = screen.scan(tables, 0, 0, stop, True, screen.EVERY_CHANGE, triggers)
    expected = score > trigger or stop % screen.REGULAR[SUMMARIES] == 0
    ceiling = screen.MOST_RISE * trigger if expected else trigger
    moved = min(screen.AGAIN * score, ceiling) if expected or stop % screen.OFTEN == 0 else trigger
    assert called == expected << SUMMARIES | (score > trigger) << SLOPE
    assert triggers[SUMMARIES] == pytest.approx(moved)


def test_a_fresh_step_calls_for_a_test_of_its_channel_alone():
    scale, blocks = Scale.of(200), 21
    values = np.zeros((blocks * scale.block, 2))
    values[-4 * scale.block :, 1] = 1
    tables = Tables.blank(scale, np.full(2, STEADY, np.int8), CAPACITY)
    stop, suspects = Screen().run(tables, values, 0, 0, 0, blocks)
    assert blocks - 4 < stop < blocks
    assert (1, SUMMARIES) in suspects
    assert {channel for channel, _ in suspects} == {1}


@pytest.mark.parametrize(("min_segment", "channels", "stride"), [(200, 1, 1), (20, 1, 8), (200, 9, 4)])
def test_small_blocks_and_wide_feeds_have_their_shapes_counted_less_often(min_segment, channels, stride):
    scale, own = Scale.of(min_segment), Screen()
    values = np.random.default_rng(0).normal(size=(31 * scale.block, channels))
    tables, counted = Tables.blank(scale, np.full(channels, STEADY, np.int8), CAPACITY), set()
    for block in range(31):
        own.run(tables, values, 0, 0, block, block + 1)
        counted.add(int(tables.shaped[0]))
    assert counted == {0, *range(screen.WARM_UP, 32, stride)}
