"""The limits at which the supervisor stops an arm, whatever has brought it there."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

from qec_ros.arm.feed import JointFeed
from qec_ros.arm.motion import Motion
from qec_ros.control.robots import Arm, distance

_LEAST_SPEED, _SPEED_LEAD, _MOST_SPEED = 0.75, 0.35, 1.1
"""A joint may be faster than its reference by the lead, between the other two shares of its speed
limit. So a runaway is stopped before it reaches the limit, and a plan may still use all of it."""
_BLOCKED, _BLOCKED_JAW = 1.1, 1.5
"""In `max_following_error`. The reference waits at 1, and a jaw may spring back from its object."""
ON_REFERENCE = 0.1
"""In a joint's scale: the most error of one that counts as being on its reference."""
_FALLEN, _UP = 0.5, 0.1
"""A passive joint is given up this far from its pose, and taken up again this near to it."""


class Limit(enum.Enum):
    """Each limit, with what is said of a joint that passes it."""

    SPEED = "is too fast"
    RANGE = "is heading out of its range"
    BALANCE = "has fallen; bring it back to its pose"
    FOLLOWING = (
        "does not follow: its motor may be reversed, it may be overloaded or moved by something "
        "else, or max_following_error may be too small"
    )
    RESPONSE = "may be ignoring its commands, or carry a load; it is held for a moment to tell"


class LimitViolation(NamedTuple):
    """A limit, and the joint that has passed it."""

    limit: Limit
    joint: str

    def __str__(self) -> str:
        return f"{self.joint} {self.limit.value}"


def farthest(arm: Arm, at: int) -> float:
    """Return the following error at which the arm is stopped.

    A load can hold a joint away under efforts or positions, and under velocities it can't.
    """
    return (1.2 if arm.interface == "velocity" else 2.5) * arm.max_following_error[at]


def farthest_blocked(arm: Arm, at: int) -> float:
    """Return the following error beyond which a joint is not just blocked, but pushed away."""
    return (_BLOCKED_JAW if at in arm.grippers else _BLOCKED) * arm.max_following_error[at]


class Limits:
    """Judges the feed. `stopping_time` is a quick stop's distance, over the speed it began at.

    Attributes:
        far: the places of the joints that were past `farthest_blocked` at the last judgement.
    """

    def __init__(self, arm: Arm, feed: JointFeed, stopping_time: float) -> None:
        self._arm, self._feed, self._stopping_time = arm, feed, stopping_time
        self._joints = arm.urdf.joints if arm.urdf else arm.joints
        self._ranges: list[tuple[float, float]] = []
        self._breaks = -1
        self.far: list[int] = []

    def breach(self, wanted: Motion | None, is_stopped: bool) -> LimitViolation | None:
        """Return the first limit that is passed. `is_stopped` is true after an earlier one."""
        if is_stopped or self._breaks != self._feed.breaks:
            self._breaks = self._feed.breaks
            self._ranges = [(-math.inf, math.inf)] * len(self._joints)
        self.far = []
        for at, joint in enumerate(self._joints):
            if limit := self._passed(at, wanted, is_stopped):
                return LimitViolation(limit, joint.name)
        return None

    def _passed(self, at: int, wanted: Motion | None, is_stopped: bool) -> Limit | None:
        joint, position, velocity = (
            self._joints[at],
            self._feed.position[at],
            self._feed.velocity[at],
        )
        if math.isnan(position):
            return None
        if joint.passive:
            tilt = abs(distance(joint, position, self._arm.design_pose[at]))
            return Limit.BALANCE if tilt > (_UP if is_stopped else _FALLEN) else None
        share = abs(wanted.velocity[at]) / joint.speed + _SPEED_LEAD if wanted else _MOST_SPEED
        share = min(max(share, _LEAST_SPEED), _MOST_SPEED)
        if self._arm.urdf and abs(velocity) > share * joint.speed:
            return Limit.SPEED
        # A joint that is found outside its range may come back, but go no further out.
        lower, upper = self._ranges[at]
        lower = min(joint.lower, max(lower, position))
        upper = max(joint.upper, min(upper, position))
        self._ranges[at], margin = (lower, upper), joint.scale / 5
        if not lower - margin <= position + velocity * self._stopping_time <= upper + margin:
            return Limit.RANGE
        if wanted is None:
            return None
        # The reference and the joint's state may be up to a timeout apart.
        slack = abs(wanted.velocity[at]) * self._feed.expected.timeout
        error = abs(distance(joint, position, wanted.position[at]))
        if error > farthest_blocked(self._arm, at):
            self.far.append(at)
        return Limit.FOLLOWING if error > farthest(self._arm, at) + slack else None
