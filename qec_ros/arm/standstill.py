"""Whether a joint stands still, judged by its position, as a velocity may be noisy or false."""

from __future__ import annotations

import math

from qec_ros.plants.urdf import Joint
from qec_ros.settings.arm_section import distance

REST_TIME = 0.2
"""A joint that has stood still for this many seconds is at rest."""


class Standstill:
    """Watches one joint. A move of under a twentieth of its `scale` does not count.

    Attributes:
        seconds: for how long it has stood still.
        command: what it was commanded when it last moved. More than that has been to no avail.
    """

    def __init__(self, joint: Joint) -> None:
        self.seconds = 0.0
        self.command = self._position = math.nan
        self._joint, self._least = joint, joint.scale / 20

    def watch(self, position: float, seconds: float, command: float = math.nan) -> None:
        """Take the joint's position and command, `seconds` after the last."""
        self.seconds += seconds
        if not abs(distance(self._joint, position, self._position)) <= self._least:
            self._position, self.seconds, self.command = position, 0.0, command
        elif math.isnan(self.command):
            self.command = command
