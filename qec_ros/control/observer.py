"""The disturbance observer's own loop: its bandwidth, and whether it is stable."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import Polynomial

HIGHEST_BANDWIDTH, QUIET_BANDWIDTH = 50.0, 30.0
"""In rad/s: with the driver's velocities, and with velocities that are estimated."""
INERTIA_ERROR = 2.0
"""The observer must be stable with a model's inertia this many times too large or too small."""
_MOST_LATE_STEPS = 100


def observer_bandwidth(period: float, lag: float, has_velocities: bool) -> float:
    """Return the bandwidth for commands `period` seconds apart, and a driver `lag` seconds late."""
    highest = HIGHEST_BANDWIDTH if has_velocities else QUIET_BANDWIDTH
    return min(highest, 0.3 / (lag + 1.5 * period))


def is_observer_stable(bandwidth: float, period: float, lag: float) -> bool:
    """Judge one joint, with the inertia wrong either way, and the driver up to a step later."""
    period = max(period, lag / _MOST_LATE_STEPS)
    late, step = round(lag / period), bandwidth * period
    delay = Polynomial([0, 1])
    gain = delay * (step * (1 - delay) + step**2 / 4)
    for ratio in (1 / INERTIA_ERROR, INERTIA_ERROR):
        for truly_late in (late, late + 1):
            residual = delay**late - ratio * delay**truly_late - 1
            if np.abs(((1 - delay) ** 2 - gain * residual).roots()).min() <= 1:
                return False
    return True
