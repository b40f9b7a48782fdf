"""`ArmDrive`, which its programs wire up by hand, and tell nothing of the reference."""

from __future__ import annotations

from qec_ros.arm.compensation import ArmCompensation
from qec_ros.arm.feedforward import Motion


class ArmDrive(ArmCompensation):
    """With `compensation: dynamics` it feeds nothing forward, so K z alone moves the arm."""

    def _wanted(self) -> Motion:
        still = [0.0] * len(self.feed.position)
        return super()._wanted() if self._motion else Motion(self.feed.position, still, still)
