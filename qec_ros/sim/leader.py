"""The role of a simulated leader."""

from __future__ import annotations

import itertools
import math

import numpy as np

from qec_ros.arm.joint_sample import JointSample
from qec_ros.clock import Now, nanoseconds
from qec_ros.control.robots import Leader
from qec_ros.loop.latest_command import is_sound
from qec_ros.loop.messages import DriverCommand, GuardCommand, JointState, LoopReady, SetPoint
from qec_ros.loop.role import Role

_PATIENCE_NS = 3_000_000_000
_HAND_FREQUENCY, _HAND_DAMPING = 10.0, 0.7
"""In rad/s, and as a ratio. On 0.03 kg m² that is a hand of 3 N m/rad."""
_LONGEST_STEP_NS = 1_000_000


class SimulatedLeader(Role):
    """Follows the leader's simulated trajectory, again and again, and publishes its positions.

    Like an operator, it waits until the follower is engaged. Where it can't see that, it begins
    three seconds after the loop is ready. The hand is a spring, so efforts push it off its path.

    Attributes:
        efforts: the last that were sent, which its driver keeps for ever.
        grip: 1 while the hand holds the leader, and 0 once it has let go. There is no friction.
    """

    def __init__(self, leader: Leader, period: float, now: Now) -> None:
        assert leader.simulated
        assert leader.simulated.trajectory
        super().__init__(now)
        self._names, self._path = leader.joints, leader.simulated.trajectory.path
        self._period_ns, self._first_ns = nanoseconds(period), now.steady_ns
        self._start_ns = math.inf
        self._numbers = itertools.count(1)
        self.on(SetPoint, lambda _: self._start_within(0))
        self.on(LoopReady, self._on_loop_ready)
        self.efforts, self.grip = np.zeros(len(self._names)), 1.0
        self._inertia = np.array(leader.force_feedback.inertia if leader.force_feedback else 1.0)
        self._deflection, self._deflection_rate = np.zeros((2, len(self._names)))
        self._moved_ns = now.steady_ns
        self.on(DriverCommand, self._on_command)
        self.on(GuardCommand, self._on_command)
        self.wake_after(0, self._publish)

    def intended(self, steady_ns: int) -> list[float]:
        """Return where the trajectory is at this time."""
        seconds = max(steady_ns - self._start_ns, 0) / 1e9
        return [q for q, _ in self._path.at(seconds % self._path.end)]

    def positions(self, steady_ns: int) -> list[float]:
        """Move on to this time, and return where the joints then are."""
        while self._moved_ns < steady_ns and (self.efforts.any() or self._deflection.any()):
            step_ns = min(steady_ns - self._moved_ns, _LONGEST_STEP_NS)
            pull = _HAND_FREQUENCY * self._deflection + 2 * _HAND_DAMPING * self._deflection_rate
            acceleration = self.efforts / self._inertia - self.grip * _HAND_FREQUENCY * pull
            self._deflection_rate += step_ns / 1e9 * acceleration
            self._deflection += step_ns / 1e9 * self._deflection_rate
            self._moved_ns += step_ns
        self._moved_ns = steady_ns
        positions: list[float] = (self._deflection + self.intended(steady_ns)).tolist()
        return positions

    def _on_command(self, command: DriverCommand | GuardCommand) -> None:
        self.positions(self.now.steady_ns)
        if is_sound(command.values, len(self._names), self.faults):
            self.efforts = np.array(command.values)

    def _on_loop_ready(self, loop: LoopReady) -> None:
        if loop.is_ready:
            self._start_within(_PATIENCE_NS)

    def _start_within(self, delay_ns: int) -> None:
        self._start_ns = min(self._start_ns, self.now.steady_ns + delay_ns)

    def _publish(self) -> None:
        now = self.now
        late_ns = (now.steady_ns - self._first_ns) % self._period_ns
        self.wake_at(now.steady_ns - late_ns + self._period_ns, self._publish)
        sample = JointSample("", self._names, self.positions(now.steady_ns), (), ())
        self.send(JointState(sample, now.system_ns, next(self._numbers), now.system_ns))
