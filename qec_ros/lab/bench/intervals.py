"""Confidence intervals for the benchmark's ratios.

The samples within a turn share the machine's state, so the turns are the independent units. An
interval covers the noise between the turns of one run, and not that between runs or machines.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, ndtr, ndtri, stdtrit

from qec_ros.control.linear import Array

CONFIDENCE = 0.95
LEAST_TURNS = 6
"""With fewer, even the lowest and the highest turn do not bound a median at `CONFIDENCE`."""

_TAIL = (1 - CONFIDENCE) / 2
_RESAMPLES = 2000
_STALL_STEPS = 10
"""Late steps come in bursts, so at least this many steps count as one observation."""


@dataclass(frozen=True)
class Interval:
    """Where the true value lies, with a confidence of `CONFIDENCE`."""

    low: float
    high: float


@dataclass(frozen=True)
class Ratio:
    """One figure of ours over a rival's. `interval` is None if there were too few samples."""

    what: str
    cipher: str
    against: str
    unit: str
    ours: float
    theirs: float
    interval: Interval | None
    ratio: float = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "ratio", self.ours / self.theirs)


def ratio_interval(
    ours: ArrayLike, theirs: ArrayLike, percentile: float | None = 50
) -> Interval | None:
    """Return an interval for our figure over the rival's, by resampling whole turns.

    Both sides of a turn are drawn together, so a drift that slows them alike cancels. The
    bootstrap's percentiles are widened by Student's t, as it is too narrow for few turns.

    Args:
        ours: positive samples, of shape (turns,) or (turns, samples in a turn).
        theirs: the rival's samples in the same turns.
        percentile: the figure is this percentile of all the samples; with None, their mean.

    Returns:
        The interval. None if there are under `LEAST_TURNS` turns, or so few samples that the true
        percentile may well lie beyond them all.
    """
    our_samples, rival = (np.asarray(side, dtype=float) for side in (ours, theirs))
    turns = len(our_samples)
    if turns < LEAST_TURNS:
        return None
    if (
        percentile is not None
        and (max(percentile, 100 - percentile) / 100) ** our_samples.size > _TAIL
    ):
        return None

    draws = np.random.default_rng(0).integers(turns, size=(_RESAMPLES, turns))
    ratios = _figures(our_samples[draws], percentile) / _figures(rival[draws], percentile)
    tail = ndtr(stdtrit(turns - 1, _TAIL) * math.sqrt(turns / (turns - 1)))
    return Interval(*np.quantile(ratios, [tail, 1 - tail]).tolist())


def _figures(resamples: Array, percentile: float | None) -> Array:
    pooled = resamples.reshape(len(resamples), -1)
    if percentile is None:
        return np.asarray(pooled.mean(axis=1))
    return np.asarray(np.percentile(pooled, percentile, axis=1))


def share_interval(happened: ArrayLike, turns: int) -> Interval | None:
    """Return an interval for the share of steps in which something happened.

    It is Clopper and Pearson's, for as many independent steps as would vary as much as the turns
    do. Unlike a bootstrap, it still has a width where nothing happened at all.

    Args:
        happened: true or false for each step of one run, in order.
        turns: into how many stretches of equal length the run is cut.

    Returns:
        The interval, or None if there are under `LEAST_TURNS` turns or fewer steps than turns.
    """
    steps = np.asarray(happened, dtype=float)
    if not LEAST_TURNS <= turns <= len(steps):
        return None
    share, count = float(steps.mean()), len(steps) / _STALL_STEPS
    if variance := np.var([turn.mean() for turn in np.array_split(steps, turns)], ddof=1) / turns:
        count = min(count, share * (1 - share) / float(variance))
    count *= (ndtri(_TAIL) / stdtrit(turns - 1, _TAIL)) ** 2  # The variance is itself an estimate.
    hits, misses = share * count, (1 - share) * count
    low = betaincinv(hits, misses + 1, _TAIL) if hits else 0.0
    high = betaincinv(hits + 1, misses, 1 - _TAIL) if misses else 1.0
    return Interval(float(low), float(high))
