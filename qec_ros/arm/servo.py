"""The commands for a driver that takes velocities or positions. They need no dynamics."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from qec_ros.arm.blockage import NEAR
from qec_ros.arm.compensation import ArmCompensation, JointCompensation
from qec_ros.arm.joints import JointFeed
from qec_ros.settings.arm_section import Arm, distance
from qec_ros.settings.of_roles import DriveSettings

_LONGEST_LAG = 0.15
"""The most seconds by which a sound drive is expected to trail its command."""
_MOST_MADE_UP = 3
"""Making up for more lost steps at once would jerk the arm. The feedback closes the rest."""


class VelocityCompensation(JointCompensation):
    """Sends the reference's velocity plus the feedback. The safe command is to stand still."""

    def limited(self, inputs: Sequence[float]) -> list[float]:
        """Also slow each joint as it nears the end of its range, and stop it there."""
        velocities = super().limited(inputs)
        for at, (joint, position) in enumerate(zip(self._joints, self.feed.position, strict=True)):
            if self.feed.is_fresh(at):
                least = min(joint.lower - position, 0.0) / _LONGEST_LAG
                most = max(joint.upper - position, 0.0) / _LONGEST_LAG
                velocities[at] = min(max(velocities[at], least), most)
        return velocities

    def _command(self, feedback: list[float]) -> list[float]:
        return [u + wanted for u, wanted in zip(feedback, self._wanted().velocity, strict=True)]


class PositionCompensation(VelocityCompensation):
    """Sends the running sum of those velocities, from where the arm is first seen.

    The safe command is the last position sent. While a joint is unseen it is NaN, which no node
    sends: the arm may have been moved, and then no position is safe.
    """

    def __init__(
        self,
        arm: Arm,
        settings: DriveSettings,
        now_ns: Callable[[], int],
        feed: JointFeed | None = None,
    ) -> None:
        super().__init__(arm, settings, now_ns, feed)
        self._sent = [math.nan] * len(arm.joints)
        self._velocities = [0.0] * len(arm.joints)
        self._breaks = self.feed.breaks
        self._steps = 1

    def skip(self, steps: int) -> None:
        """The next position makes up for the steps that were lost."""
        self._steps = 1 + min(steps, _MOST_MADE_UP) if self._driving else 1

    def follow(self, inputs: Sequence[float]) -> None:
        """The next hold keeps these positions."""
        super().follow(inputs)
        self._sent = list(inputs)

    def limited(self, inputs: Sequence[float]) -> list[float]:
        """Keep each position in its range, and so near its joint that the drive can't leap."""
        feed, positions = self.feed, list(inputs)
        for at, (joint, own) in enumerate(zip(self._joints, feed.position, strict=True)):
            if feed.is_fresh(at) and math.isfinite(positions[at]):
                reach = NEAR + _LONGEST_LAG * min(abs(feed.velocity[at]), joint.speed)
                lead = distance(joint, positions[at], own)
                if abs(lead) > reach or abs(positions[at] - own) > math.pi:
                    positions[at] = own + min(max(lead, -reach), reach)
            # A joint that is found outside its range may stay there. NaN compares as false.
            lower = own if own < joint.lower else joint.lower
            upper = own if own > joint.upper else joint.upper
            positions[at] = min(max(positions[at], lower), upper)
        return positions

    def safe_inputs(self) -> list[float]:
        """Return the last positions sent, or those of an arm that has been moved away from them."""
        self._driving = False
        if self.feed.absent:
            return [math.nan] * len(self._sent)
        self._sent = self._last_positions()
        return self._sent

    def parting_inputs(self) -> list[float]:
        """Return the safe command, which a driver may keep."""
        return self.safe_inputs()

    @property
    def is_ready(self) -> bool:
        """However long it takes, nothing is sent until the arm is seen."""
        return not self.feed.absent

    def _command(self, feedback: list[float]) -> list[float]:
        velocities = super().limited(super()._command(feedback))
        seconds = self._steps * self._period
        before = self._last_positions()
        self._sent = self.limited(
            [q + seconds * v for q, v in zip(before, velocities, strict=True)]
        )
        self._velocities = [
            distance(*row) / seconds for row in zip(self._joints, self._sent, before, strict=True)
        ]
        return self._sent

    def _feedback_in(self, inputs: list[float]) -> list[float]:
        velocities = self._velocities if self._driving else [0.0] * len(inputs)
        return [v - wanted for v, wanted in zip(velocities, self._wanted().velocity, strict=True)]

    def _last_positions(self) -> list[float]:
        """A joint that is new, or was moved while it was unseen, starts where it is."""
        was_unseen, self._breaks = self._breaks != self.feed.breaks, self.feed.breaks
        positions = []
        for joint, sent, own in zip(self._joints, self._sent, self.feed.position, strict=True):
            is_lost = math.isnan(sent) or (was_unseen and abs(distance(joint, sent, own)) > NEAR)
            positions.append(own if is_lost else sent)
        return self.limited(positions)


def compensation_for(
    arm: Arm, settings: DriveSettings, now_ns: Callable[[], int], feed: JointFeed | None = None
) -> JointCompensation:
    """Return what makes the commands that this arm's driver takes."""
    kinds = {"velocity": VelocityCompensation, "position": PositionCompensation}
    return kinds.get(arm.interface, ArmCompensation)(arm, settings, now_ns, feed)
