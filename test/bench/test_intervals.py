"""The benchmark's intervals, on seeded data whose true ratio is known. Nothing here is timed."""

import numpy as np
import pytest
from scipy.stats import binom

from qec_ros.bench.intervals import CONFIDENCE, Interval, is_met, ratio_interval, share_interval
from qec_ros.bench.loop_figures import LoopSpeed, Pace, Turns, WholeArm
from qec_ros.bench.targets import Target, pace_ratios, targets

RATIO = 0.6


def latencies(random, turns, steps):
    """Return ours and theirs. They share a drift, and each turn of each has a level of its own."""
    shared = random.lognormal(0, 0.2, (turns, 1))
    levels = random.lognormal(0, 0.1, (2, turns, 1))
    stalls = 1 + 4 * (random.random((2, turns, steps)) < 0.02)
    ours, theirs = shared * levels * stalls * random.lognormal(0, 0.2, (2, turns, steps))
    return RATIO * ours, theirs


def assert_covers(truth, intervals):
    """Fail if right intervals would miss the truth so often in under one test in a thousand."""
    misses = sum(not interval.low <= truth <= interval.high for interval in intervals)
    assert misses <= binom.isf(0.001, len(intervals), 1 - CONFIDENCE)


@pytest.mark.parametrize(
    ("turns", "steps", "percentile", "trials"),
    [
        (6, 1, 50, 500),
        (12, 1, 50, 500),
        (12, 1, None, 500),
        pytest.param(40, 1, 50, 500, marks=pytest.mark.slow),
        pytest.param(12, 26, 50, 300, marks=pytest.mark.slow),
        pytest.param(20, 104, 99, 100, marks=pytest.mark.slow),
    ],
)
def test_a_ratios_interval_covers_the_true_ratio(turns, steps, percentile, trials):
    random = np.random.default_rng(0)
    runs = (latencies(random, turns, steps) for _ in range(trials))
    assert_covers(RATIO, [ratio_interval(*run, percentile) for run in runs])


def test_steps_taken_as_the_units_would_not_cover_it():
    random = np.random.default_rng(0)
    runs = (latencies(random, 6, 52) for _ in range(40))
    intervals = [ratio_interval(ours.ravel(), theirs.ravel(), None) for ours, theirs in runs]
    with pytest.raises(AssertionError):
        assert_covers(RATIO, intervals)


def test_a_shared_drift_cancels_and_more_turns_narrow_the_interval():
    drift = np.random.default_rng(0).lognormal(0, 0.5, 12)
    exact = ratio_interval(RATIO * drift, drift)
    assert (exact.low, exact.high) == pytest.approx((RATIO, RATIO))
    few, many = (ratio_interval(*latencies(np.random.default_rng(0), n, 4)) for n in (10, 160))
    assert many.high - many.low < (few.high - few.low) / 2  # A quarter is expected.


def test_too_few_samples_give_no_interval():
    ours, theirs = latencies(np.random.default_rng(0), 12, 26)
    assert ratio_interval(ours[:5], theirs[:5]) is None
    assert ratio_interval(ours, theirs, 99) is None
    assert share_interval([False] * 1000, turns=5) is None


@pytest.mark.parametrize(("steps", "turns"), [(1500, 12), (10_000, 20)])
@pytest.mark.parametrize(("share", "burst"), [(0.002, 10), (0.01, 1), (0.01, 10), (0.25, 30)])
def test_a_shares_interval_covers_the_true_share_of_steps_in_bursts(steps, turns, share, burst):
    random = np.random.default_rng(0)

    def late_steps():
        lengths = random.geometric([share / (1 - share) / burst, 1 / burst], (400, 2)).ravel()
        return np.repeat(np.resize([False, True], len(lengths)), lengths)[-2 * steps : -steps]

    assert_covers(share, [share_interval(late_steps(), turns) for _ in range(300)])


def test_a_run_with_no_late_step_meets_its_target_only_if_it_is_long():
    short, long = (share_interval([False] * steps, 12) for steps in (1500, 10_000))
    assert (is_met(short, 0.01), is_met(long, 0.01)) == (None, True)
    assert is_met(share_interval([True] * 1500, 12), 0.01) is False


@pytest.mark.parametrize(
    ("at_most", "met"), [(0.4, False), (0.5, None), (0.6, None), (0.7, True), (0.8, True)]
)
def test_only_the_whole_interval_decides(at_most, met):
    assert is_met(Interval(0.5, 0.7), at_most) is met
    assert is_met(None, at_most) is None


def test_each_loop_target_is_judged_by_its_own_figure():
    levels = {"stock": [2], "floor": [1], "plain": [1], "quantized": [1.18], "pad": [1.22]}
    levels["sealed"] = [1.1, 1.3]
    turns = {
        name: Turns([[ms] * 40 for ms in np.resize(each, 12)], [3 if name == "stock" else 1] * 12)
        for name, each in levels.items()
    }
    pace = {name: Pace(480, np.mean(each), max(each), 1, 1) for name, each in levels.items()}
    arm = WholeArm(7, 1000, 4, 1000, 0.75, 1, 1, Interval(0.2, 0.3))
    rows = targets(LoopSpeed(pace, {}, {}, arm, pace_ratios(turns)), None)
    assert [(row.at_most, row.verdict) for row in rows[:3]] == [
        (0.6, verdict) for verdict in ("met", "missed", "undecided")
    ]
    of_pad = {
        row.what: row.interval for row in rows if (row.cipher, row.against) == ("pad", "stock")
    }
    assert of_pad["99th percentile latency"] == Interval(0.61, 0.61)
    assert of_pad["CPU time per step"] == Interval(1 / 3, 1 / 3)
    assert (rows[-1].ratio, rows[-1].verdict) == (0.25, "missed")


def test_figures_with_no_interval_still_make_rows():
    names = ("stock", "floor", "plain", "quantized", "pad", "sealed")
    rows = targets(LoopSpeed(dict.fromkeys(names, Pace(9, 1, 1, 1, 1)), {}, {}), None)
    assert {(row.ratio, row.verdict) for row in rows} == {(1, "undecided")}
    assert Target("what", "pad", "stock", "ms", 1, 2, 0.5, 0.6, True).verdict == "met"
