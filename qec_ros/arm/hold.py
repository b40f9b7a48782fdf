"""Holding an arm where it is, and the limits at which a moving one is braked."""

from __future__ import annotations

import math

from qec_ros.arm.joints import JointFeed
from qec_ros.settings.arm_section import Arm, distance

_BANDWIDTH = 20.0
_BANDWIDTH_PER_RATE = 0.1
_REACH = 0.5
"""An arm that is pushed further than this drags the held pose along."""
_SPEED_MARGIN = 1.1
"""A plan may use all of a joint's speed, and the arm then needs a little more to follow it."""
_RANGE_MARGIN = 0.02
_CALM = 0.2
"""A brake lets go once every joint has been slower than 0.2 rad/s for 0.2 s."""
_FALLEN, _UP = 0.5, 0.1
"""A passive joint is given up this far from its pose, and taken up again this near to it."""


class Hold:
    """A spring and damper to where the hold began, which takes no gain and no key.

    Attributes:
        bandwidth: ω = min(20 rad/s, rate / 10).
    """

    def __init__(self, arm: Arm, feed: JointFeed) -> None:
        self.bandwidth = min(_BANDWIDTH, _BANDWIDTH_PER_RATE / feed.expected.period)
        self._joints = arm.joints
        self._feed = feed
        self._breaks = feed.breaks
        self.release()

    def release(self) -> None:
        """End the hold. The next one holds wherever the arm then is."""
        self._held: list[float | None] = [None] * len(self._joints)

    def offsets(self) -> list[tuple[float, float]]:
        """Return each joint's way back and its velocity. A stale joint gets zeros."""
        feed, offsets = self._feed, []
        if self._breaks != feed.breaks:
            self._breaks = feed.breaks
            self.release()
        for at, (joint, held) in enumerate(zip(self._joints, self._held, strict=True)):
            if not feed.is_fresh(at):
                offsets.append((0.0, 0.0))
                continue
            way = 0.0 if held is None else distance(joint, held, feed.position[at])
            way = min(max(way, -_REACH), _REACH)
            self._held[at] = feed.position[at] + way
            offsets.append((way, feed.velocity[at]))
        return offsets


class Brake:
    """Says when a joint passes the URDF's speed limit, or heads out of its range, or falls.

    Attributes:
        cause: why the arm must be held, until it is calm again; otherwise empty.
    """

    def __init__(self, arm: Arm, feed: JointFeed, hold: Hold) -> None:
        self.cause = ""
        self._joints = arm.urdf.joints if arm.urdf else ()
        self._pose, self._driven = arm.pose, arm.driven
        self._feed = feed
        self._stopping_time = 0.5 / hold.bandwidth + feed.expected.period
        self._moved_ns = 0
        self._breaks = -1
        self._ranges: list[tuple[float, float]] = []

    def watch(self) -> None:
        """Bring `cause` up to date with the feed."""
        feed = self._feed
        if self.cause:
            if (
                max(abs(feed.velocity[at]) for at in self._driven) > _CALM
                or feed.time_ns < self._moved_ns
            ):
                self._moved_ns = feed.time_ns
            if feed.time_ns - self._moved_ns < 1e9 * _CALM:
                return
        if self.cause or self._breaks != feed.breaks:
            self._ranges = [(-math.inf, math.inf)] * len(self._joints)
        self._breaks, self._moved_ns = feed.breaks, feed.time_ns
        causes = [self._cause(at) for at in range(len(self._joints))]
        self.cause = next(filter(None, causes), "")

    def _cause(self, at: int) -> str:
        joint, position, velocity = (
            self._joints[at],
            self._feed.position[at],
            self._feed.velocity[at],
        )
        if math.isnan(position):
            return ""
        if joint.passive:
            far = abs(distance(joint, position, self._pose[at])) > (_UP if self.cause else _FALLEN)
            return f"{joint.name} has fallen; bring it back to its pose" if far else ""
        # A joint that is found outside its range may come back, but go no further out.
        lower, upper = self._ranges[at]
        lower, upper = (
            min(joint.lower, max(lower, position)),
            max(joint.upper, min(upper, position)),
        )
        self._ranges[at] = lower, upper
        if abs(velocity) > _SPEED_MARGIN * joint.speed:
            return f"{joint.name} has passed its speed limit, so the arm is braked"
        stop = position + velocity * self._stopping_time
        if not lower - _RANGE_MARGIN <= stop <= upper + _RANGE_MARGIN:
            return f"{joint.name} is heading out of its range, so the arm is braked"
        return ""
