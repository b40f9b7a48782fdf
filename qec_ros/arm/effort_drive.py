"""The commands for a driver that takes efforts, from the arm's model."""

from __future__ import annotations

import math
import operator
from collections import deque
from collections.abc import Collection, Sequence
from statistics import median

import numpy as np

from qec_ros.arm.drive import Drive
from qec_ros.arm.feed import JointFeed
from qec_ros.arm.motion import Motion
from qec_ros.arm.observer import DisturbanceObserver
from qec_ros.arm.shaper import clamped
from qec_ros.control.rigid_arm import RigidArm
from qec_ros.control.robots import Arm, distance

_HIGHEST_HOLD_BANDWIDTH = 20.0
_LOAD_WINDOW, _LOAD_WINDOWS, _OLDEST_WINDOWS = 0.1, 7, 3


class EffortDrive(Drive):
    """Sends K z + g(q), or with `dynamics` M(q) (a + K z) + C(q, v) v + g(q) and the friction.

    To hold, a critically damped spring takes the place of K z, and the load is added: the effort
    that the model has lately failed to explain. A joint whose state is stale gets no spring.
    A disturbance observer's estimate is added to every command, in the place of that load.

    Attributes:
        proven: the loads that the arm is known to have. `ResponseMonitor` keeps them up to date,
            and `gripping` too.
    """

    def __init__(self, arm: Arm, feed: JointFeed, limits: Sequence[float]) -> None:
        assert arm.urdf is not None
        super().__init__(arm, feed, limits)
        self._dynamics = RigidArm(arm.urdf, arm.gravity)
        self._driven = arm.driven
        self.proven = self._load = self._sent = self.blind
        self.gripping = set()
        mobility = np.linalg.inv(self._dynamics.inertia(arm.design_pose))
        self._inertias: list[float] = (1 / mobility.diagonal()).tolist()
        self._loads: deque[list[float]] = deque(maxlen=_LOAD_WINDOWS)
        self._start: Motion | None = None
        self._impulse, self._window = list(self.blind), 0.0
        self._dry_friction = self.blind
        self._observer = None
        if arm.disturbance_observer:
            self._observer = DisturbanceObserver(arm, feed, self._dynamics, limits, self._inertias)

    @property
    def bandwidth(self) -> float:
        """The hold's, in rad/s. It stays stable with the driver over twice as late as stated."""
        period, arm = self._feed.expected.period, self._arm
        by_lag = 0.25 / (arm.driver_lag + max(self._feed.interval, period))
        highest = min(_HIGHEST_HOLD_BANDWIDTH, 0.1 / period, by_lag)
        # An observer carries the load, and uses up some of the margin for a late driver.
        return min(arm.bandwidth or math.inf, highest * (0.6 if self._observer else 1))

    @property
    def settling_time(self) -> float:
        """The seconds in which a held joint comes to rest under a new load."""
        return max(super().settling_time, 2.5 / self.bandwidth)

    def command(self, wanted: Motion, feedback: Sequence[float], seconds: float) -> list[float]:
        """Return the efforts for K z."""
        feed = self._feed
        if not self._arm.feeds_forward:
            return [u + weight for u, weight in zip(feedback, self._weights(), strict=True)]
        accelerations = list(wanted.acceleration)
        for at, u in zip(self._driven, feedback, strict=True):
            accelerations[at] += u
        efforts = self._dynamics.efforts(feed.position, accelerations, feed.velocity).tolist()
        frictions = [self._friction(at, wanted) for at in self._driven]
        self._dry_friction = [dry for dry, _ in frictions]
        rows = zip(self._driven, frictions, self._estimate or self.blind, strict=True)
        return [efforts[at] + dry + viscous + load for at, (dry, viscous), load in rows]

    def observe(self) -> None:
        """Bring the observer's estimate up to date."""
        if self._observer:
            self._observer.update()

    def forget_loads(self) -> None:
        """Go back to the proven loads, as any other would throw an arm that does not have it."""
        self._load = self._with_grips(self.proven, self.loads or self._load)
        self._loads.clear()
        self.restart_observer()

    def restart_observer(self) -> None:
        """Put the observer's estimate back to the proven loads. A jaw keeps its grip."""
        if self._observer:
            for at in {*range(len(self._driven))} - self.gripping:
                self._observer.restart_from(at, self.proven[at])

    def limit_strain(self, at: int) -> None:
        """Take back what the observer has learnt from whatever has pushed a joint away."""
        if self._observer:
            self._observer.keep_near(at, self.proven[at])

    @property
    def extra_efforts(self) -> list[float]:
        """The last command, less the arm's weight. At rest, that is what passes for its load."""
        return list(map(operator.sub, self._sent, self._weights()))

    @property
    def stiffnesses(self) -> list[float]:
        """The hold's, at each joint."""
        omega = self.bandwidth
        return [inertia * omega**2 for inertia in self._inertias]

    def feedback_in(self, wanted: Motion, command: Sequence[float]) -> list[float]:
        """Return the K z that would have given these efforts."""
        efforts = np.subtract(command, self.command(wanted, self.blind, 1))
        if self._arm.feeds_forward:
            mobility = np.linalg.inv(self._dynamics.inertia(self._feed.position))
            efforts = mobility[np.ix_(self._driven, self._driven)] @ efforts
        return [float(effort) for effort in efforts]

    def on_command_sent(self, command: Sequence[float], seconds: float) -> None:
        """Compare the mean effort over each window with what the model needs for its motion."""
        feed, start, self._sent = self._feed, self._start, list(command)
        if self._observer:  # It need not estimate the friction that is fed forward.
            self._observer.on_command_sent(list(map(operator.sub, command, self._dry_friction)))
        self._window += seconds
        self._impulse = [
            impulse + seconds * u for impulse, u in zip(self._impulse, command, strict=True)
        ]
        if start is not None and self._window < _LOAD_WINDOW - feed.expected.period / 4:
            return
        if start is not None and self._window < 2 * _LOAD_WINDOW and not feed.absent:
            travel = np.array(list(map(distance, self._arm.joints, feed.position, start.position)))
            acceleration = np.subtract(feed.velocity, start.velocity) / self._window
            middle, velocity = feed.position - travel / 2, travel / self._window
            efforts = self._dynamics.efforts(middle, acceleration, velocity)
            efforts += velocity * [joint.damping for joint in self._arm.joints]
            load = np.divide(self._impulse, self._window) - efforts[list(self._driven)]
            self._loads.append(load.tolist())
        self._start = None if feed.absent else Motion(list(feed.position), list(feed.velocity), ())
        self._impulse, self._window = list(self.blind), 0.0

    def begin_stop(self, last: Sequence[float], pushed_from: Motion | None) -> Motion:
        """Carry the recent loads on, or those that `forget_loads` has just gone back to."""
        feed = self._feed
        self._load = self.loads or self._load
        velocity = [v if feed.is_fresh(at) else 0.0 for at, v in enumerate(feed.velocity)]
        return Motion(pushed_from.position if pushed_from else feed.position, velocity, ())

    def hold(self, wanted: Motion, is_at_a_limit: bool) -> list[float]:
        """Return M(q) (a + ω² e + 2 ω ė) + g(q) + ω D e / 2, and the load.

        An arm that was stopped at a limit is held without the observer, which may be the cause.
        """
        loads = self._load
        if self._estimate and not is_at_a_limit:
            loads = self._with_grips(self._estimate, self._load)
        feed, omega, joints = self._feed, self.bandwidth, self._arm.joints
        errors, accelerations = [0.0] * len(joints), [0.0] * len(joints)
        self._dry_friction = self.blind
        for at in filter(feed.is_fresh, self._driven):
            errors[at] = distance(joints[at], wanted.position[at], feed.position[at])
            slip = wanted.velocity[at] - feed.velocity[at]
            accelerations[at] = wanted.acceleration[at] + omega * (omega * errors[at] + 2 * slip)
        efforts = self._dynamics.efforts(feed.position, accelerations).tolist()
        return [
            efforts[at] + omega * joints[at].damping * errors[at] / 2 + load
            for at, load in zip(self._driven, loads, strict=True)
        ]

    @property
    def loads(self) -> list[float]:
        """The recent efforts that the model does not explain; empty until some are measured."""
        return _medians(self._loads)

    @property
    def earlier_loads(self) -> list[float]:
        """The same, as they were about half a second ago; empty until then."""
        is_full = len(self._loads) == _LOAD_WINDOWS
        return _medians(list(self._loads)[:_OLDEST_WINDOWS]) if is_full else []

    def parting(self, held: list[float], is_at_rest: bool) -> list[float]:
        """Return the effort that holds the arm still. Braking, kept for ever, would reverse it."""
        load = self._loads[-1] if is_at_rest and self._loads else self._load
        return [weight + extra for weight, extra in zip(self._weights(), load, strict=True)]

    def limited(self, command: Sequence[float]) -> list[float]:
        """Keep within `input_limit`."""
        return clamped(command, self._limits)

    @property
    def _estimate(self) -> list[float] | None:
        return self._observer.estimate if self._observer else None

    def _with_grips(self, loads: Sequence[float], grips: Sequence[float]) -> list[float]:
        return [grips[at] if at in self.gripping else load for at, load in enumerate(loads)]

    def _weights(self) -> list[float]:
        weights = self._dynamics.gravity(self._feed.position).tolist()
        return [weights[at] for at in self._driven]

    def _friction(self, at: int, wanted: Motion) -> tuple[float, float]:
        """Return the URDF's dry and viscous friction at the wanted velocity, which can't chatter.

        The help fades as the joint gets ahead, so a URDF that overstates it can't push it far.
        """
        joint, velocity, period = (
            self._arm.joints[at],
            wanted.velocity[at],
            self._feed.expected.period,
        )
        if velocity == 0:
            return 0.0, 0.0
        heading = math.copysign(1, velocity)
        ahead = heading * distance(joint, self._feed.position[at], wanted.position[at])
        share = min(max(1 - (ahead - abs(velocity) * period) / (joint.scale / 10), 0.0), 1.0)
        viscous = joint.damping * (velocity + wanted.acceleration[at] * period / 2)
        return share * heading * joint.friction, share * viscous


def _medians(rows: Collection[Sequence[float]]) -> list[float]:
    return list(map(median, zip(*rows, strict=True)))
