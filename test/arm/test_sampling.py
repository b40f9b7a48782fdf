import random

import numpy as np
import pytest

from qec_ros.arm.sampling import Downsampler, Freshness
from qec_ros.faults import FaultCounts

MS = 1_000_000


def thinned(stamps, faults=None):
    thinning, taken = Downsampler(0.01, faults or FaultCounts()), []
    for stamp in stamps:
        if thinning.is_due(stamp):
            thinning.taken(stamp)
            taken.append(stamp)
    return taken


@pytest.mark.parametrize("driver_rate", [125, 333, 500, 1000])
def test_a_fast_driver_is_thinned_to_the_rate(driver_rate):
    taken = thinned(round(step * 1e9 / driver_rate) for step in range(10 * driver_rate))
    assert len(taken) == pytest.approx(1000, abs=1)
    assert np.diff(taken).max() <= 10 * MS + 1e9 / driver_rate


def test_a_jittery_driver_at_the_rate_loses_no_sample():
    rng = random.Random(0)
    stamps = [step * 10 * MS + rng.randrange(-2 * MS, 2 * MS) for step in range(1000)]
    assert thinned(stamps) == stamps


@pytest.mark.parametrize("multiple", [2, 3, 4, 10])
def test_a_jittery_driver_at_a_multiple_of_the_rate_is_thinned_evenly(multiple):
    rng = random.Random(0)
    stamps = [step * 10 * MS // multiple + rng.randrange(20_000) for step in range(500 * multiple)]
    assert np.diff(thinned(stamps)) == pytest.approx(10 * MS, abs=21_000)


def test_paused_time_is_not_encrypted_again_and_a_reset_is_survived():
    faults = FaultCounts()
    stamps = [500 * MS, 510 * MS, 510 * MS, 510 * MS, 1 * MS, 11 * MS]
    assert thinned(stamps, faults) == [500 * MS, 510 * MS, 1 * MS, 11 * MS]
    assert faults.counts == {"time_stands_still": 2, "time_jumped_back": 1}


def test_a_backlog_is_stale_whatever_the_drivers_clock_says():
    freshness, skew = Freshness(0.1), 3_600_000 * MS
    assert freshness.is_fresh(skew, 1 * MS)
    assert not freshness.is_fresh(skew + 10 * MS, 2000 * MS)
    assert freshness.is_fresh(skew + 2000 * MS, 2001 * MS)


def test_a_driver_whose_clock_was_set_back_is_heard_again():
    freshness = Freshness(0.1)
    assert freshness.is_fresh(9000 * MS, 9000 * MS)
    heard = [freshness.is_fresh(t * MS, (t + 9100) * MS) for t in range(0, 1500, 100)]
    assert heard == [False] * 10 + [True] * 5
