"""The sensor's part that gives set points and trajectories to an arm's reference."""

from __future__ import annotations

import math
from collections import deque

from qec_ros.arm.stream import LONGEST_INTERVAL
from qec_ros.arm.supervisor import Mode
from qec_ros.arm.tracking import JointErrors
from qec_ros.errors import InputError
from qec_ros.joint_states.feed import JointFeed
from qec_ros.loop.faults import Fault
from qec_ros.plants.trajectory import LONGEST_LOOKAHEAD, Waypoints
from qec_ros.roles.messages import DriverCommand, ModeChange, SensorMemory, SetPoint, Trajectory
from qec_ros.roles.role import Role
from qec_ros.settings.arm_section import Arm

_MAX_DELAY = 600.0
_MOST_EARLY = 32
_CLOCK_SLACK = 0.02
"""Seconds by which a stamp that means "now" may be off."""


class Orders:
    """Obeys each `SetPoint` and `Trajectory` in turn, and tells the reference of each command."""

    def __init__(
        self, role: Role, arm: Arm, errors: JointErrors, memory: SensorMemory, feed: JointFeed
    ) -> None:
        self.arm = arm
        self.errors = errors
        self._role, self._feed = role, feed
        self._is_remembered = memory.reference_was_set
        self._early: deque[tuple[float, SetPoint | Trajectory]] = deque(maxlen=_MOST_EARLY)
        self._last_trajectory_ns = -math.inf
        if memory.reference_was_set:  # The loop file's pose is no longer where the arm belongs.
            errors.stay()
        self._is_faulted = False
        role.on(ModeChange, self._note_mode)
        role.on(SetPoint, self._obey)
        role.on(Trajectory, self._obey)
        role.on(DriverCommand, self._note_command)

    def follow(self, points: Waypoints, start_ns: int) -> float:
        """Follow points from this ROS time, or at once if it is 0. Return the seconds till then."""
        delay = (start_ns - self._role.now.ros_ns) / 1e9 if start_ns else 0.0
        if delay > _MAX_DELAY:
            raise InputError(
                f"its stamp is over {_MAX_DELAY:g} s ahead; is the sender on another clock? "
                "A stamp of 0 starts it now"
            )
        self.errors.reference.follow(points, delay)
        self._set_moving()
        return delay

    def catch_up(self) -> None:
        """Obey the orders that came before the reference knew where the arm is."""
        while self._early and not self.errors.awaits_the_arm:
            deadline_ns, order = self._early.popleft()
            if self._feed.clock_ns <= deadline_ns:
                self._obey(order)
            else:
                why = "the order has waited too long for the loop, so the arm stays where it is"
                self._role.faults.count(Fault.ORDER_DROPPED, why)

    def _note_command(self, command: DriverCommand) -> None:
        self.errors.hear_command(*command)
        if self.errors.driven:
            self._remember()

    def _obey(self, order: SetPoint | Trajectory) -> None:
        if self.errors.awaits_the_arm:
            self._early.append((self._feed.clock_ns + 1e9 * self.errors.timer.patience, order))
            return
        try:
            if self._is_faulted:
                raise InputError("the arm is faulted; call reset first")
            if isinstance(order, SetPoint):
                times = order.stamp_ns / 1e9, self._role.now.plant_ns / 1e9
                self.errors.reference.go_to(order.names, order.positions, *times)
            elif order.points is None:
                self.errors.reference.stop()
                if self.errors.blocked or not self.errors.driven:
                    self.errors.stay()
                    return
            elif self._is_rolling(order.points, order.start_ns):
                ends = (order.start_ns or self._role.now.ros_ns) / 1e9 + order.points.times[-1]
                self.errors.reference.roll_on(order.points, ends, self._role.now.plant_ns / 1e9)
            else:
                self.follow(order.points, order.start_ns)
        except InputError as error:
            topic = "set_point" if isinstance(order, SetPoint) else "joint_trajectory"
            self._role.faults.count(Fault.REFERENCE_REFUSED, f"{topic}: {error}")
        else:
            self._set_moving()

    def _is_rolling(self, points: Waypoints, start_ns: int) -> bool:
        """Tell whether a trajectory is one window of a stream, such as MoveIt Servo sends."""
        now = self._role.now
        before_ns, self._last_trajectory_ns = self._last_trajectory_ns, now.plant_ns
        delay = (start_ns - now.ros_ns) / 1e9 if start_ns else 0.0
        if delay > _CLOCK_SLACK or not 0 < delay + points.times[-1] <= LONGEST_LOOKAHEAD:
            return False
        has_begun = delay < -_CLOCK_SLACK and points.path.ends_in_motion
        return has_begun or now.plant_ns - before_ns <= 1e9 * LONGEST_INTERVAL

    def _note_mode(self, change: ModeChange) -> None:
        """A fault drops the order, so that a reset by itself moves nothing."""
        was_faulted, self._is_faulted = self._is_faulted, change.mode == Mode.FAULTED
        if was_faulted or self._is_faulted:
            self.errors.stay()
            self._remember()

    def _set_moving(self) -> None:
        self.errors.begin_order(self._feed.clock_ns)
        self._remember()

    def _remember(self) -> None:
        if not self._is_remembered:
            self._is_remembered = True
            self._role.send(SensorMemory(reference_was_set=True))
