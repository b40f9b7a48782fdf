"""The lag of a follower, and the design of force feedback.

The feedback's vector is the follower's shortfall e, and its matrix is G = −Kᵀ diag(k), for the
mapping K and the stiffness k. In contact the leader feels the spring S = Kᵀ diag(k) K with a delay
L. That is passive only beside a damper L S, which the leader's site adds. The damper is itself
stable only while its load, L T λmax(J⁻¹ S), is below about 1. J is the leader's inertia, and T is
the period and the lag of its driver.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qec_ros.control.linear import Array
from qec_ros.control.robots import ForceFeedback, Leader

BUFFERED_INTERVALS = 2.5
"""A stream is played this far behind its newest set point, so that a lost one leaves no gap."""
SMOOTHING = 0.012
"""The time constant of each of a stream's three low-pass filters, against an encoder's steps."""
CONTACT_DISTANCES = 3
"""The shortfall, in `engage_distance`, at which the default `max_effort` is reached."""
HIGHEST_LOAD = 0.8
_DEFAULT_LOAD = 0.49


def stream_lag(interval: float) -> float:
    """Return the seconds by which the motion trails set points that come this far apart."""
    return BUFFERED_INTERVALS * interval + 3 * SMOOTHING


class Delays(NamedTuple):
    """In seconds: the follower's behind its set points, L, and T."""

    follower: float
    contact: float
    damper: float


def feedback_delays(feedback: ForceFeedback, period: float, one_way: float) -> Delays:
    """Return the delays, on a link that takes `one_way` seconds from either site to the other."""
    follower = stream_lag(period) if feedback.follower_lag is None else feedback.follower_lag
    driver = period if feedback.driver_lag is None else feedback.driver_lag
    return Delays(follower, 2 * one_way + follower + 2 * period, period + driver)


def damper_load(spring: Array, feedback: ForceFeedback, delays: Delays) -> float:
    """Return L T λmax(J⁻¹ S)."""
    weights = 1 / np.sqrt(feedback.inertia)
    largest = np.linalg.eigvalsh(weights[:, None] * spring * weights).max()
    return float(delays.contact * delays.damper * largest)


def default_stiffness(mapping: Array, feedback: ForceFeedback, delays: Delays) -> Array:
    """Return the largest safe k, with each joint's in proportion to the inertia behind it."""
    mobility = (mapping**2 / feedback.inertia).sum(axis=1)
    shape = np.divide(1, mobility, out=np.zeros(len(mapping)), where=mobility > 0)
    load = damper_load(mapping.T * shape @ mapping, feedback, delays)
    stiffness: Array = shape * _DEFAULT_LOAD / load
    return stiffness


def shortfall_bounds(gain: Array, max_effort: Array) -> Array:
    """Return the bounds on e within which G e keeps to `max_effort`, with room for rounding."""
    sizes = np.abs(gain)
    with np.errstate(divide="ignore"):
        reach = 0.99 * max_effort / sizes.sum(axis=1)
    bounds = np.where(sizes > 0, reach[:, None], np.inf).min(axis=0)
    return np.where(np.isinf(bounds), 1.0, bounds)


@dataclass(frozen=True, eq=False)
class FeedbackPlant:
    """The plant of the second loop: the follower's shortfall in, and the leader's efforts out.

    The follower's site has none of the last three, which would show it the mapping.

    Attributes:
        leader: of the first loop.
        feedback: its `force_feedback`, with `stiffness` and `max_effort` filled in.
        spring: S.
        onset: for each of the leader's joints, the effort at which its damper is fully faded in.
        noise: the largest effort that the cipher's rounding makes of no shortfall.
    """

    leader: Leader
    feedback: ForceFeedback
    spring: tuple[tuple[float, ...], ...] = ()
    onset: tuple[float, ...] = ()
    noise: tuple[float, ...] = ()
