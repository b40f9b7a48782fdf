"""The sensor's part that gives set points and trajectories to an arm's reference."""

from __future__ import annotations

from collections import deque

from qec_ros.arm.supervisor import Mode
from qec_ros.arm.tracking import JointErrors
from qec_ros.errors import InputError
from qec_ros.loop.faults import Fault
from qec_ros.plants.trajectory import Waypoints
from qec_ros.roles.messages import DriverCommand, ModeChange, SensorMemory, SetPoint, Trajectory
from qec_ros.roles.role import Role
from qec_ros.settings.arm_section import Arm

_MAX_DELAY = 600.0
_MOST_EARLY = 32


class Orders:
    """Obeys each `SetPoint` and `Trajectory` in turn, and tells the reference of each command."""

    def __init__(self, role: Role, arm: Arm, errors: JointErrors, memory: SensorMemory) -> None:
        self.arm = arm
        self.errors = errors
        self._role = role
        self._is_remembered = memory.reference_was_set
        self._early: deque[SetPoint | Trajectory] = deque(maxlen=_MOST_EARLY)
        if memory.reference_was_set:  # The loop file's pose is no longer where the arm belongs.
            errors.stay()
        elif arm.trajectory is not None:
            self._remember()
        self._is_faulted = False
        role.on(ModeChange, self._note_mode)
        role.on(SetPoint, self._obey)
        role.on(Trajectory, self._obey)
        role.on(DriverCommand, lambda heard: errors.hear_command(heard.label.is_safe, heard.values))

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
            self._obey(self._early.popleft())

    def _obey(self, order: SetPoint | Trajectory) -> None:
        if self.errors.awaits_the_arm:
            self._early.append(order)
            return
        try:
            if self._is_faulted:
                raise InputError("the arm is faulted; call reset first")
            if isinstance(order, SetPoint):
                times = order.stamp_ns / 1e9, self._role.now.plant_ns / 1e9
                self.errors.reference.go_to(order.names, order.positions, *times)
            elif order.points is None:
                self.errors.reference.stop()
            else:
                self.follow(order.points, order.start_ns)
        except InputError as error:
            topic = "set_point" if isinstance(order, SetPoint) else "joint_trajectory"
            self._role.faults.count(Fault.REFERENCE_REFUSED, f"{topic}: {error}")
        else:
            self._set_moving()

    def _note_mode(self, change: ModeChange) -> None:
        """A fault drops the order, so that a reset by itself moves nothing."""
        was_faulted, self._is_faulted = self._is_faulted, change.mode == Mode.FAULTED
        if was_faulted or self._is_faulted:
            self.errors.stay()
            self._remember()

    def _set_moving(self) -> None:
        self.errors.moving = True
        self._remember()

    def _remember(self) -> None:
        if not self._is_remembered:
            self._is_remembered = True
            self._role.send(SensorMemory(reference_was_set=True))
