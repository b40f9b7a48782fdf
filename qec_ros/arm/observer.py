"""The disturbance observer, which estimates the effort that the arm's model does not explain."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from qec_ros.arm.feed import JointFeed
from qec_ros.arm.standstill import Standstill
from qec_ros.control.linear import Array
from qec_ros.control.observer import QUIET_BANDWIDTH
from qec_ros.control.rigid_arm import RigidArm
from qec_ros.control.robots import Arm
from qec_ros.control.urdf.model import Joint

_MOST_SHARE, _STRAIN_SHARE = 0.4, 0.12
"""Of a joint's limit: the estimate's bound, and how far it may go while the joint stands still."""
_SMOOTHING = 3.0
"""Where velocities are estimated, the residual is filtered at this many times the bandwidth."""


class DisturbanceObserver:
    """Compares the effort that acted with what the model needs for the motion that followed.

    With e that residual less the estimate d, it integrates r' = ω² e / 4 and d' = ω e + r. It is
    told the efforts after they are clamped, so a saturated motor does not wind it up.

    Attributes:
        estimate: for each joint, the effort to add to the model's.
    """

    def __init__(
        self,
        arm: Arm,
        feed: JointFeed,
        dynamics: RigidArm,
        limits: Sequence[float],
        inertias: Sequence[float],
    ) -> None:
        self.estimate = [0.0] * len(arm.joints)
        self._arm, self._feed, self._dynamics = arm, feed, dynamics
        self._rates, self._residuals = list(self.estimate), list(self.estimate)
        self._damping = np.array([joint.damping for joint in arm.joints])
        period = feed.expected.period
        self._bandwidth = arm.observer_bandwidth(period)
        # An effort that is stored up and let go acts for about 1 / bandwidth, and must not make
        # its joint pass half of its speed limit.
        self._bounds = [
            _Bounds(joint, limit, inertia * self._bandwidth * joint.speed / 2)
            for joint, limit, inertia in zip(arm.joints, limits, inertias, strict=True)
        ]
        self._window = math.ceil(feed.expected.velocity_window / period - 1e-9)
        self._acted: deque[Sequence[float]] = deque(
            maxlen=round(arm.driver_lag / period) + self._window
        )
        self._effort: Sequence[float] = ()
        self._velocity: Array = np.zeros(len(arm.joints))
        self._position: list[float] = []
        self._time_ns = self._breaks = 0
        self._was_estimated = False

    def on_command_sent(self, effort: Sequence[float]) -> None:
        """Take the effort that acts from now on."""
        self._effort = effort

    def restart_from(self, at: int, load: float) -> None:
        """Start a joint's estimate again from this load."""
        self.estimate[at], self._rates[at], self._residuals[at] = load, 0.0, 0.0
        self._bounds[at].centre_on(load)

    def keep_near(self, at: int, load: float) -> None:
        """Bound a joint's estimate as if that joint had only ever stood still with this load."""
        self._bounds[at].narrow_to(load)

    def update(self) -> None:
        """Take the feed's latest sample, if it is a period after the last one that was taken."""
        feed, period = self._feed, self._feed.expected.period
        seconds, before = (feed.time_ns - self._time_ns) / 1e9, self._velocity
        if 0 <= seconds < 0.75 * period:
            return
        self._time_ns, self._velocity = feed.time_ns, np.array(feed.velocity)
        is_estimated = feed.estimates_velocity
        is_continuous = (self._breaks, self._was_estimated) == (feed.breaks, is_estimated)
        # Velocities of zero, while the joints move, would look like an obstacle to push against.
        is_sound = is_estimated or any(feed.velocity) or feed.position == self._position
        self._breaks, self._was_estimated = feed.breaks, is_estimated
        self._position = list(feed.position)
        if not (is_continuous and is_sound and seconds > 0 and self._effort) or feed.absent:
            self._acted.clear()
            self._rates = [0.0] * len(self._rates)
            return
        self._acted.extend([self._effort] * round(seconds / period))
        if len(self._acted) == self._acted.maxlen:
            acted = self._acted[self._window - 1]
            if is_estimated:  # An estimated velocity is the mean over as many periods.
                acted = np.mean(list(self._acted)[: self._window], axis=0)
            acceleration = (self._velocity - before) / seconds
            needed = self._dynamics.efforts(feed.position, acceleration, self._velocity)
            unexplained = acted - needed - self._damping * self._velocity
            self._integrate(unexplained.tolist(), seconds)

    def _integrate(self, unexplained: list[float], seconds: float) -> None:
        """Joint states that come late take no larger a step than those that come on time."""
        omega, share, step = self._bandwidth, 1.0, min(seconds, 1.25 * self._feed.expected.period)
        omega /= max(self._feed.interval / self._feed.expected.period, 1.0)  # For a slow source.
        if self._was_estimated:
            omega = omega if self._arm.estimate_velocity else min(omega, QUIET_BANDWIDTH)
            share = 1 - math.exp(-_SMOOTHING * omega * step)
        for at, bounds in enumerate(self._bounds):
            estimate = self.estimate[at]
            self._residuals[at] += share * (unexplained[at] - estimate - self._residuals[at])
            self._rates[at] += step * omega**2 * self._residuals[at] / 4
            wanted = estimate + step * (omega * self._residuals[at] + self._rates[at])
            bounds.watch(self._feed.position[at], estimate)
            self.estimate[at] = min(max(wanted, bounds.least), bounds.most)
            if self.estimate[at] != wanted:
                self._rates[at] = 0.0


class _Bounds:
    """Anti-windup for one joint's estimate, which against brakes or an obstacle would only grow.

    A joint that stands still lets it grow a little, to overcome friction. It may grow further
    once the joint has moved on, or has given way at all, as it does to a load.
    """

    def __init__(self, joint: Joint, limit: float, most_strain: float) -> None:
        self.least = self.most = 0.0
        self._standstill, self._lowest, self._highest = Standstill(joint), 0.0, 0.0
        self._strain, self._limit = min(_STRAIN_SHARE * limit, most_strain), _MOST_SHARE * limit

    def centre_on(self, load: float) -> None:
        self.least = max(load - self._strain, -self._limit)
        self.most = min(load + self._strain, self._limit)

    def narrow_to(self, load: float) -> None:
        low, high = load - self._strain, load + self._strain
        self.least, self.most = (min(max(end, low), high) for end in (self.least, self.most))

    def watch(self, position: float, estimate: float) -> None:
        self._standstill.watch(position, 1.0)
        has_moved = not self._standstill.seconds
        if has_moved or position < self._lowest:
            self._lowest, self.most = position, min(estimate + self._strain, self._limit)
        if has_moved or position > self._highest:
            self._highest, self.least = position, max(estimate - self._strain, -self._limit)
