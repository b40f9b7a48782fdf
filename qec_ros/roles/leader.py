"""The leader's end of teleoperation: its positions as a vector, and a leader for rehearsals."""

from __future__ import annotations

import itertools

from qec_ros.loop.clock import Now, nanoseconds
from qec_ros.loop.joint_sample import JointSample, StateFields
from qec_ros.roles.messages import JointState
from qec_ros.roles.role import Role
from qec_ros.settings.arm_section import Arm, wrapped
from qec_ros.settings.leader_section import Leader


class LeaderPositions(StateFields):
    """Counts the turns of a continuous joint, as a scaled angle would jump wherever it wraps."""

    def __init__(self, leader: Leader) -> None:
        super().__init__([f"{name}/position" for name in leader.joints])
        self._continuous = [leader.joints.index(name) for name in leader.continuous]
        self._last: list[float] = []

    def read(self, sample: JointSample, time_ns: int) -> list[float]:
        """Return the positions, or raise `UnusableSample`."""
        positions = super().read(sample, time_ns)
        for at in self._continuous if self._last else ():
            positions[at] = self._last[at] + wrapped(positions[at] - self._last[at])
        self._last = positions
        return positions


class SimulatedLeader(Role):
    """Publishes the positions of an arm's trajectory every `period` seconds, again and again."""

    def __init__(self, arm: Arm, period: float, now: Now) -> None:
        assert arm.trajectory
        super().__init__(now)
        self._names, self._path = arm.names, arm.trajectory.path
        self._period_ns, self._start_ns = nanoseconds(period), now.steady_ns
        self._numbers = itertools.count(1)
        self.wake_after(0, self._publish)

    def positions(self, steady_ns: int) -> list[float]:
        """Return where the leader is at this time."""
        return [q for q, _ in self._path.at((steady_ns - self._start_ns) / 1e9 % self._path.end)]

    def _publish(self) -> None:
        now = self.now
        late_ns = (now.steady_ns - self._start_ns) % self._period_ns
        self.wake_at(now.steady_ns - late_ns + self._period_ns, self._publish)
        sample = JointSample("", self._names, self.positions(now.steady_ns), (), ())
        self.send(JointState(sample, now.system_ns, next(self._numbers), now.system_ns))
