"""The benchmark's intervals, on seeded data whose true ratio is known. Nothing here is timed."""

import numpy as np
import pytest
from scipy.stats import binom

from qec_ros.lab.bench.intervals import CONFIDENCE, ratio_interval, share_interval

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
