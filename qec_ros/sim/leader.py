"""The role of a simulated leader."""

from __future__ import annotations

import itertools
import math

from qec_ros.arm.joint_sample import JointSample
from qec_ros.clock import Now, nanoseconds
from qec_ros.control.robots import Leader
from qec_ros.loop.messages import JointState, LoopReady, SetPoint
from qec_ros.loop.role import Role

_PATIENCE_NS = 3_000_000_000


class SimulatedLeader(Role):
    """Follows the leader's simulated trajectory, again and again, and publishes its positions.

    Like an operator, it waits until the follower is engaged. Where it can't see that, it begins
    three seconds after the loop is ready.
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
        self.wake_after(0, self._publish)

    def positions(self, steady_ns: int) -> list[float]:
        """Return where the trajectory is at this time."""
        seconds = max(steady_ns - self._start_ns, 0) / 1e9
        return [q for q, _ in self._path.at(seconds % self._path.end)]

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
