"""Joints whose drives take a velocity or a position, and close a loop of their own around it."""

from __future__ import annotations

import numpy as np

from qec_ros.plants.linear import LinearModel

SERVO_LAGS = {"velocity": 0.02, "position": 0.05}
"""The seconds by which a drive of each interface is taken to trail its command."""
SHORTEST_LAG = 0.005
"""Even a drive that is said to have no lag is modelled with this much."""


def servo_model(
    interface: str, joints: int, period: float, lag: float | None = None
) -> LinearModel:
    """Return the model from the velocities asked for to the state (q, v). It needs no inertia.

    A position is commanded as the running sum of those velocities, so only the lag differs.
    """
    lag = SERVO_LAGS[interface] if lag is None else max(lag, SHORTEST_LAG)
    rate, one = 1 / lag, np.eye(joints)
    return LinearModel.sampled(
        np.kron([[0, 1], [0, -rate]], one), np.kron([[0], [rate]], one), period
    )
