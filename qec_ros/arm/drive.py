"""The commands for a driver: along the reference with K z, or along a hold without it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qec_ros.arm.feed import JointFeed
from qec_ros.arm.motion import Motion
from qec_ros.arm.shaper import clamped
from qec_ros.control.robots import Arm, distance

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


_APPROACH_TIME = 0.15
"""A velocity is cut down over this many seconds before the end of a joint's range."""


class Drive:
    """For velocities: sends the reference's velocity plus K z. The other interfaces override it.

    Attributes:
        blind: the safe command for an arm that has not been seen.
        gap: for positions, the bound on the command's distance from the arm.
        gripping: the places of the jaws that may hold something, and so are never let go.
    """

    gap: CommandGap | None = None

    def __init__(self, arm: Arm, feed: JointFeed, limits: Sequence[float]) -> None:
        self.blind = [0.0] * len(arm.driven)
        self.gripping = set(arm.grippers)
        self._arm, self._feed, self._limits = arm, feed, limits

    @property
    def settling_time(self) -> float:
        """The seconds in which a held joint comes to rest under a new load."""
        return 0.25 + self._arm.driver_lag

    def command(self, wanted: Motion, feedback: Sequence[float], seconds: float) -> list[float]:
        """Return the command for K z, which is to cover this much time."""
        return [u + velocity for u, velocity in zip(feedback, wanted.velocity, strict=True)]

    def feedback_in(self, wanted: Motion, command: Sequence[float]) -> list[float]:
        """Return the K z that would have given the command that was last sent."""
        return [sent - velocity for sent, velocity in zip(command, wanted.velocity, strict=True)]

    def forget_loads(self) -> None:
        """Note that what passed for a load may have been a hand, or brakes."""

    def observe(self) -> None:
        """Take the feed's latest sample."""

    def on_command_sent(self, command: Sequence[float], seconds: float) -> None:
        """Take each command that reaches the arm, and the time since the last."""

    def begin_stop(self, last: Sequence[float], pushed_from: Motion | None) -> Motion:
        """Return where a stop begins. `pushed_from` is the reference, if the arm has left it."""
        position = pushed_from.position if pushed_from else self._feed.position
        return Motion(position, last or self.blind, ())

    def hold(self, wanted: Motion, is_at_a_limit: bool) -> list[float]:
        """Return the command that follows a `Hold`."""
        return list(wanted.velocity)

    def parting(self, held: list[float], is_at_rest: bool) -> list[float]:
        """Return a command that the driver may keep for ever, given the hold's."""
        return self.blind

    @property
    def loads(self) -> list[float]:
        """The recent efforts that the model does not explain; empty where none are measured."""
        return []

    def jump(self, last: Sequence[float], command: Sequence[float]) -> list[float]:
        """Return the last command less this one."""
        return [before - now for before, now in zip(last, command, strict=True)]

    def limited(self, command: Sequence[float]) -> list[float]:
        """Keep within `input_limit`, and slow each joint to a stop at the end of its range."""
        feed, velocities = self._feed, clamped(command, self._limits)
        for at, (joint, position) in enumerate(zip(self._arm.joints, feed.position, strict=True)):
            if feed.is_fresh(at):
                least = min(joint.lower - position, 0.0) / _APPROACH_TIME
                most = max(joint.upper - position, 0.0) / _APPROACH_TIME
                velocities[at] = min(max(velocities[at], least), most)
        return velocities
