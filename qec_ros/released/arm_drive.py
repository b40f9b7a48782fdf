"""`ArmDrive`, which its programs wire up by hand, and tell nothing of the reference."""

from __future__ import annotations

from qec_ros.arm.motion import Motion
from qec_ros.arm.supervisor import Supervisor


class ArmDrive(Supervisor):
    """With `compensation: dynamics` it feeds nothing forward, so K z alone moves the arm."""

    def _wanted(self) -> Motion:
        still = [0.0] * len(self.feed.position)
        return self._fresh_aim() or Motion(self.feed.position, still, still)
