"""The sensor's parts that take an arm's orders: set points, trajectories and goals."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from functools import partial

from qec_ros.arm.feed import JointFeed
from qec_ros.arm.goal import CANCELLED, PRE_EMPTED, Code, Ending, Goal
from qec_ros.arm.stream import LONGEST_INTERVAL
from qec_ros.arm.supervisor import Mode
from qec_ros.arm.tracking import JointErrors
from qec_ros.clock import nanoseconds
from qec_ros.config.role_settings import Timing
from qec_ros.control.robots import Arm
from qec_ros.control.trajectory import LONGEST_LOOKAHEAD, Waypoints
from qec_ros.errors import InputError
from qec_ros.faults import Fault
from qec_ros.loop import topics
from qec_ros.loop.messages import (
    CancelGoal,
    DriverCommand,
    ModeChange,
    SensorMemory,
    SetPoint,
    StartGoal,
    Trajectory,
)
from qec_ros.loop.role import Role

_MAX_DELAY = 600.0
_MOST_EARLY = 32
_REMEMBERED_TO = 0.001
"""In rad or m."""
_CLOCK_SLACK = 0.02
"""Seconds by which a stamp that means "now" may be off."""


class Orders:
    """Obeys each `SetPoint` and `Trajectory` in turn, and tells the reference of each command.

    Attributes:
        is_faulted: whether the arm refuses orders until it is reset.
        waiting_goal: the latest goal that could not begin when it came.
    """

    def __init__(
        self, role: Role, arm: Arm, errors: JointErrors, memory: SensorMemory, feed: JointFeed
    ) -> None:
        self.arm = arm
        self.errors = errors
        self._role, self._feed = role, feed
        self._memory = memory
        self._early: deque[tuple[int, SetPoint | Trajectory]] = deque(maxlen=_MOST_EARLY)
        self._last_trajectory_ns = -math.inf
        if memory.reference_was_set:  # The loop file's pose is no longer where the arm belongs.
            errors.take_over(memory.set_point)
        self.is_faulted = False
        self.waiting_goal: Goal | None = None
        role.on(ModeChange, self._on_mode_change)
        role.on(SetPoint, self._obey)
        role.on(Trajectory, self._obey)
        role.on(DriverCommand, self._on_command)

    @property
    def has_waiting_order(self) -> bool:
        """Whether an order has come, and has yet to begin."""
        return bool(self._early) or bool(self.waiting_goal and not self.waiting_goal.ending)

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

    def remember_place(self, ordered: Sequence[float]) -> None:
        """Note where the arm belongs, so that a later sensor can tell that it has been moved."""
        errors, known = self.errors, self._memory.set_point
        if not (errors.was_driven or self._memory.reference_was_set):
            return
        if errors.has_order or errors.has_unmet_order or self.has_waiting_order:
            self._remember(None)
        elif known is None or math.dist(known, ordered) > _REMEMBERED_TO:
            self._remember(ordered)

    def put_off(self, goal: Goal) -> None:
        """Note that a goal can't begin yet. It takes the place of the orders that wait."""
        self.waiting_goal = goal
        self._early.clear()
        self._remember(None)

    def pre_empt_waiting_goal(self) -> None:
        """End the goal that waits, if one does, as a newer order has come."""
        if self.waiting_goal is not None:
            self.waiting_goal.end(PRE_EMPTED)

    def refuse(self, goal: Goal, ending: Ending) -> None:
        """End a goal that has not begun."""
        goal.end(ending)
        self.errors.has_unmet_order = True

    def catch_up(self) -> None:
        """Obey the orders that came before the reference knew where the arm is."""
        while self._early and not self.errors.awaits_the_arm:
            came_ns, order = self._early.popleft()
            if self._feed.clock_ns - came_ns <= 1e9 * self.errors.timer.patience:
                self._obey(order)
                self.errors.timer.restart(came_ns)
            else:
                why = "the order has waited too long for the loop, so the arm stays where it is"
                self._role.faults.count(Fault.ORDER_DROPPED, why)
                self.errors.has_unmet_order = True

    def _on_command(self, command: DriverCommand) -> None:
        self.errors.on_command(*command)
        if command.label.is_moved and (goal := self.waiting_goal) and not goal.ending:
            self.refuse(goal, Ending(Code.INVALID_GOAL, "something else has moved the arm"))

    def _obey(self, order: SetPoint | Trajectory) -> None:
        self.pre_empt_waiting_goal()
        if self.errors.awaits_the_arm:
            self._early.append((self._feed.clock_ns, order))
            self._remember(None)
            return
        try:
            if self.is_faulted:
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
            topic = topics.SET_POINT if isinstance(order, SetPoint) else topics.JOINT_TRAJECTORY
            self._role.faults.count(Fault.REFERENCE_REFUSED, f"{topic}: {error}")
            self.errors.has_unmet_order = True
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

    def _on_mode_change(self, change: ModeChange) -> None:
        """A fault drops the order, so that a reset by itself moves nothing."""
        was_faulted, self.is_faulted = self.is_faulted, change.mode == Mode.FAULTED
        if was_faulted or self.is_faulted:
            self.errors.has_unmet_order |= self.errors.has_order
            self.errors.stay()

    def _set_moving(self) -> None:
        self.errors.begin_order(self._feed.clock_ns)
        self._remember(None)

    def _remember(self, set_point: Sequence[float] | None) -> None:
        if (memory := SensorMemory(True, set_point)) != self._memory:
            self._memory = memory
            self._role.send(memory)


_RETRY_PERIOD = 0.05
_SILENCE = 0.5
"""Seconds beyond the loop's timeout after which a goal with no joint states is given up."""


class Goals:
    """Gives each goal its `ending`. A goal that is refused leaves the running one alone.

    Attributes:
        stepped_ns: the ROS time at which the running goal was last judged.
    """

    def __init__(self, role: Role, settings: Timing, orders: Orders) -> None:
        self.stepped_ns = 0
        self._role = role
        self.orders = orders
        self._longest_silence_ns = nanoseconds(settings.timeout + _SILENCE)
        self._running: Goal | None = None
        role.on(StartGoal, self._take)
        role.on(CancelGoal, lambda order: order.goal.stop(CANCELLED))

    def _take(self, order: StartGoal) -> None:
        self.orders.pre_empt_waiting_goal()
        self._begin(order, self._role.now.steady_ns)

    def _begin(self, order: StartGoal, came_ns: int) -> None:
        goal, now, orders = order.goal, self._role.now, self.orders
        errors, waited = orders.errors, (now.steady_ns - came_ns) / 1e9
        if goal.ending is not None:
            return
        orders.waiting_goal = None
        if orders.is_faulted or not errors.driven or errors.awaits_the_arm:
            if orders.is_faulted or waited > errors.timer.patience:
                orders.refuse(goal, Ending(Code.INVALID_GOAL, "the loop is in its safe command"))
            else:
                orders.put_off(goal)
                self._role.wake_after(_RETRY_PERIOD, partial(self._begin, order, came_ns))
            return
        try:
            goal.delay = orders.follow(goal.points, order.start_ns)
        except InputError as error:
            code = Code.OLD_HEADER_TIMESTAMP if order.start_ns < now.ros_ns else Code.INVALID_GOAL
            orders.refuse(goal, Ending(code, str(error)))
            return
        if self._running is not None:
            self._running.end(PRE_EMPTED)
        self._running, self.stepped_ns = goal, now.ros_ns
        # A step is judged after its frame has left.
        errors.on_step = lambda feed: self._role.wake_after(0, partial(self._judge, goal, feed))
        self._watch_for_silence()

    def _judge(self, goal: Goal, feed: JointFeed) -> None:
        if goal.ending is None:
            self.stepped_ns = self._role.now.ros_ns
            goal.check(feed)
        elif goal is self._running:
            self._running = self.orders.errors.on_step = None

    def _watch_for_silence(self) -> None:
        """In ROS time, which stands still with a paused simulation."""
        if (goal := self._running) is None:
            return
        if self._role.now.ros_ns - self.stepped_ns > self._longest_silence_ns:
            goal.end(Ending(Code.PATH_TOLERANCE_VIOLATED, "joint_states has stopped"))
        if goal.ending is None:
            self._role.wake_after(_SILENCE, self._watch_for_silence)
