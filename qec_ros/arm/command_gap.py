"""Ties a position command to the measured joint, so that the arm can't leap when it obeys again."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qec_ros.joint_states.feed import JointFeed
from qec_ros.settings.arm_section import Arm, distance

_SHARE_AT_REST = 0.75
"""Of `max_following_error`: how far the command may be from a joint that stands still."""
_LOAD_MARGIN = 1.5
"""A soft drive's load changes with the pose, so its sag may grow by this factor."""


class CommandGap:
    """Bounds each command's distance from its joint, in rad or m.

    Attributes:
        sags: for each joint, the gap with which a hold has found its drive to carry a load.
        pulled: the places of the joints that move away from a command that is at its bound.
    """

    def __init__(self, arm: Arm, feed: JointFeed) -> None:
        self.sags = [0.0] * len(arm.joints)
        self.pulled: list[int] = []
        self._arm, self._feed = arm, feed
        self._nearest = [math.nan] * len(arm.joints)
        """The nearest that each joint has come to its command, since that reached the bound."""

    def clamp(self, at: int, command: float) -> float:
        """Return the nearest command that is within the bound."""
        gap = distance(self._arm.joints[at], command, self._feed.position[at])
        side = math.copysign(1, gap)
        return command - side * max(abs(gap) - self._bound(at, side), 0.0)

    def observe(self, sent: Sequence[float]) -> None:
        """Compare the feed's latest sample with the last command."""
        self.pulled = []
        for at, joint in enumerate(self._arm.joints):
            position = self._feed.position[at]
            gap, noise = distance(joint, sent[at], position), joint.scale / 10
            side = math.copysign(1, gap)
            retreat = side * distance(joint, self._nearest[at], position)
            if not abs(gap) > self._bound(at, side) - noise:
                self._nearest[at] = math.nan
            elif not retreat > 0:
                self._nearest[at] = position
            elif retreat > noise:
                self.pulled.append(at)

    def _bound(self, at: int, side: float) -> float:
        """A joint that follows its command trails it by its lag. That part stores no motion."""
        most, period = self._arm.max_following_error[at], self._feed.expected.period
        speed = min(max(side * self._feed.velocity[at], 0.0), self._arm.joints[at].speed)
        trailing = speed * (self._arm.driver_lag + 2 * max(period, self._feed.interval))
        bound = max(min(_SHARE_AT_REST * most + trailing, most), trailing)
        return bound + _LOAD_MARGIN * max(side * self.sags[at], 0.0)
