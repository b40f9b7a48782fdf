"""The quality of service of the loop's topics."""

from __future__ import annotations

from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

RELIABLE = QoSProfile(depth=10)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RECENT = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
CIPHERTEXT_OFFER = QoSProfile(depth=4000)
"""Reliable, so that a recorder gets all. One that is this far behind loses frames, and
blocks nothing."""


def control_input(lockstep: bool, depth: int = 10) -> Any:
    """Return the QoS of a subscription on the control path.

    Against the clock it is best effort, as a resent sample would only hold up a newer one. That
    also matches a publisher of any QoS.
    """
    reliability = ReliabilityPolicy.RELIABLE if lockstep else ReliabilityPolicy.BEST_EFFORT
    return QoSProfile(depth=depth, reliability=reliability)


def ciphertext_input(lockstep: bool) -> Any:
    """Return the QoS of a ciphertext subscription: deep, so that junk pushes out no good frame."""
    return control_input(lockstep, depth=100)
