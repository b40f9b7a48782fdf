"""The reference's motion, which the sensor tells the actuator and never the link."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from qec_ros.plants.urdf import Joint
from qec_ros.settings.arm_section import distance

_LEAD = 0.01
"""A joint that is this far ahead of its reference gets no help against friction."""


class Motion(NamedTuple):
    """Each joint's wanted position, velocity and acceleration."""

    position: Sequence[float]
    velocity: Sequence[float]
    acceleration: Sequence[float]


def friction_efforts(
    joints: Sequence[Joint], wanted: Motion, position: Sequence[float], period: float
) -> list[float]:
    """Return the URDF's friction at the wanted velocity, not the measured: it can't chatter.

    The help fades as a joint gets ahead, so that a URDF that overstates friction can't push it far.
    """
    efforts = []
    for joint, own, goal, velocity, acceleration in zip(joints, position, *wanted, strict=True):
        if velocity == 0:
            efforts.append(0.0)
            continue
        heading = 1 if velocity > 0 else -1
        ahead = heading * distance(joint, own, goal) - abs(velocity) * period
        share = min(max(1 - ahead / _LEAD, 0.0), 1.0)
        viscous = joint.damping * (velocity + acceleration * period / 2)
        efforts.append(share * (heading * joint.friction + viscous))
    return efforts
