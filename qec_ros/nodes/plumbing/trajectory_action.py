"""The sensor's `FollowJointTrajectory` action, through which MoveIt executes its plans.

It has a node and a thread of its own, which read goals and write feedback. The sensor's thread only
compares each step with the tolerances, after that step's frame has left.
"""

from __future__ import annotations

import threading
import time
from functools import partial
from typing import Any

from control_msgs.action import FollowJointTrajectory
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import GoalEvent
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.task import Future
from rclpy.time import Time
from trajectory_msgs.msg import JointTrajectoryPoint

from qec_ros.arm.goal import CANCELLED, PRE_EMPTED, Code, Ending, Goal, Progress, Tolerances
from qec_ros.arm.joints import JointFeed
from qec_ros.arm.tracking import JointErrors
from qec_ros.errors import InputError
from qec_ros.nodes.plumbing.host import Host
from qec_ros.nodes.plumbing.link import bare_node
from qec_ros.nodes.plumbing.reference_topics import ReferenceTopics
from qec_ros.settings.arm_section import Arm

NODE = "encrypted_arm"
ACTION = "follow_joint_trajectory"

_MONITOR_PERIOD = 0.05
_START_PATIENCE = 10.0
"""Seconds that a goal may wait for a loop that has not yet driven the arm."""
_SILENCE = 0.5
"""Seconds beyond the loop's time-out after which a goal with no joint states is given up."""


class TrajectoryAction:
    """Serves one goal at a time. A goal that is refused leaves the running one alone."""

    def __init__(self, host: Host, arm: Arm, errors: JointErrors, orders: ReferenceTopics) -> None:
        self._host = host
        self._arm = arm
        self._errors = errors
        self._orders = orders
        self._open: dict[bytes, Goal] = {}
        """The goals whose result is yet to be sent, by their IDs."""
        self._newest: Goal | None = None
        self._active: Goal | None = None
        self._stepped_ns = 0
        self._closed = False
        self._node = node = bare_node(NODE, host.node.context, ["-r", f"__node:={NODE}"])
        self._server = ActionServer(
            node, FollowJointTrajectory, f"~/{ACTION}", self._execute, cancel_callback=self._cancel
        )
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._bell = node.create_guard_condition(lambda: None)  # Ends the executor's wait.
        self._thread = threading.Thread(target=self._spin, name="action", daemon=True)
        self._thread.start()
        host.cleanup.callback(self._close)

    # In the action's thread.

    def _spin(self) -> None:
        while not self._closed:
            self._executor.spin_once()

    async def _execute(self, handle: Any) -> Any:
        goal = self._read(handle.request)
        ending = goal if isinstance(goal, Ending) else await self._see_through(handle, goal)
        if ending.cancelled:
            if not handle.is_cancel_requested:  # rclpy has no public way for a server to cancel.
                handle._update_state(GoalEvent.CANCEL_GOAL)
            handle.canceled()
        elif ending.code is Code.SUCCESSFUL:
            handle.succeed()
        else:
            handle.abort()
        return FollowJointTrajectory.Result(error_code=int(ending.code), error_string=ending.reason)

    def _read(self, request: Any) -> Goal | Ending:
        names = self._arm.names
        named = [each.name for each in (*request.path_tolerance, *request.goal_tolerance)]
        if unknown := [n for n in (*request.trajectory.joint_names, *named) if n not in names]:
            return Ending(Code.INVALID_JOINTS, f"the loop does not drive {unknown[0][:60]!r}")
        if request.multi_dof_trajectory.points:
            return Ending(Code.INVALID_GOAL, "the loop drives no joint of several axes")
        try:
            points = self._orders.waypoints_of(request.trajectory)
            tolerances = Tolerances.read(
                names,
                [(each.name, each.position, each.velocity) for each in request.path_tolerance],
                [(each.name, each.position, each.velocity) for each in request.goal_tolerance],
                Duration.from_msg(request.goal_time_tolerance).nanoseconds / 1e9,
            )
        except InputError as error:
            return Ending(Code.INVALID_GOAL, str(error))
        return Goal(self._arm, self._errors, points, tolerances)

    async def _see_through(self, handle: Any, goal: Goal) -> Ending:
        if handle.is_cancel_requested:
            return CANCELLED
        stamp = handle.request.trajectory.header.stamp
        start_ns, deadline = stamp.sec * 10**9 + stamp.nanosec, time.monotonic() + _START_PATIENCE
        self._open[_id(handle)] = self._newest = goal
        self._host.spinner.hand_over(partial(self._begin, goal, start_ns, deadline))
        tick, shown, steady = Future(), None, Clock(clock_type=ClockType.STEADY_TIME)
        timer = self._node.create_timer(
            _MONITOR_PERIOD, lambda: tick.set_result(None), clock=steady
        )
        while goal.ending is None:
            if (progress := goal.progress) is not shown and progress is not None:
                handle.publish_feedback(self._feedback(shown := progress))
            await tick
            tick = Future()
        self._node.destroy_timer(timer)
        del self._open[_id(handle)]
        return goal.ending

    def _cancel(self, handle: Any) -> Any:
        if goal := self._open.get(_id(handle)):
            self._host.spinner.hand_over(partial(goal.end, CANCELLED))
        return CancelResponse.ACCEPT

    def _feedback(self, progress: Progress) -> Any:
        elapsed = Duration(seconds=progress.time).to_msg()
        desired, actual, error = (
            JointTrajectoryPoint(positions=positions, velocities=rates, time_from_start=elapsed)
            for positions, rates in (progress.desired, progress.actual, progress.error)
        )
        feedback = FollowJointTrajectory.Feedback(
            joint_names=list(self._arm.names), desired=desired, actual=actual, error=error
        )
        feedback.header.stamp = Time(nanoseconds=self._stepped_ns).to_msg()
        return feedback

    # In the sensor's thread.

    def _begin(self, goal: Goal, start_ns: int, deadline: float) -> None:
        spinner, errors = self._host.spinner, self._errors
        if goal.ending is not None:
            return
        if not errors.driven:
            if goal is not self._newest:
                goal.end(PRE_EMPTED)
            elif errors.was_driven or time.monotonic() > deadline:
                goal.end(Ending(Code.INVALID_GOAL, "the loop is in its safe command"))
            else:
                spinner.after(_MONITOR_PERIOD, partial(self._begin, goal, start_ns, deadline))
            return
        try:
            goal.delay = self._orders.follow(goal.points, start_ns)
        except InputError as error:
            is_old = start_ns < spinner.now_ns()
            goal.end(Ending(Code.OLD_HEADER_TIMESTAMP if is_old else Code.INVALID_GOAL, str(error)))
            return
        if self._active is not None:
            self._active.end(PRE_EMPTED)
        self._active, self._stepped_ns = goal, spinner.now_ns()
        errors.on_step = lambda feed: spinner.after(0, partial(self._check, goal, feed))
        self._watch_for_silence(goal)

    def _check(self, goal: Goal, feed: JointFeed) -> None:
        if goal.ending is None:
            self._stepped_ns = self._host.spinner.now_ns()
            goal.check(feed)
        elif goal is self._active:
            self._active = self._errors.on_step = None

    def _watch_for_silence(self, goal: Goal) -> None:
        """In ROS time, which stands still with a paused simulation."""
        spinner, settings = self._host.spinner, self._host.settings
        if (spinner.now_ns() - self._stepped_ns) / 1e9 > settings.timeout + _SILENCE:
            goal.end(Ending(Code.PATH_TOLERANCE_VIOLATED, "joint_states has stopped"))
        if goal.ending is None:
            spinner.after(_SILENCE, partial(self._watch_for_silence, goal))

    def _close(self) -> None:
        if goals := list(self._open.values()):
            for goal in goals:
                goal.end(Ending(Code.PATH_TOLERANCE_VIOLATED, "the loop has ended"))
            time.sleep(5 * _MONITOR_PERIOD)  # For the results to reach their clients.
        self._closed = True
        self._bell.trigger()
        self._thread.join()
        self._executor.shutdown()
        self._server.destroy()
        self._node.destroy_node()


def _id(handle: Any) -> bytes:
    return bytes(handle.goal_id.uuid)
