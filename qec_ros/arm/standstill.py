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


class Stall:
    """Watches a joint that is led one way. However slow it is, it is not stalled while it gains.

    Only a new furthest position is a gain, so an encoder's noise is none.

    Attributes:
        seconds: for how long it has been led on with no gain.
    """

    def __init__(self, joint: Joint) -> None:
        self.seconds = self._heading = self._furthest = 0.0
        self._joint, self._least = joint, joint.scale / 200

    def watch(self, position: float, heading: float, seconds: float) -> None:
        """Take the joint's position, and 1 or -1 for the way that it is led, or 0 if it is not."""
        gain = heading * distance(self._joint, position, self._furthest)
        if not heading or heading != self._heading or gain > self._least:
            self.seconds, self._heading, self._furthest = 0.0, heading, position
        else:
            self.seconds += seconds
