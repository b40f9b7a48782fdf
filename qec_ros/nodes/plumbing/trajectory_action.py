"""The sensor's `FollowJointTrajectory` action, through which MoveIt executes its plans.

It has a node and a thread of its own, which read goals and write feedback. The sensor's role
judges each step.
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

from qec_ros.arm.goal import CANCELLED, Code, Ending, Goal, Progress, Tolerances
from qec_ros.errors import InputError
from qec_ros.loop.messages import CancelGoal, StartGoal
from qec_ros.loop.orders import Goals
from qec_ros.nodes.plumbing.link import bare_node
from qec_ros.nodes.plumbing.order_topics import waypoints_of
from qec_ros.nodes.plumbing.role_node import RoleNode

NODE = "encrypted_arm"
ACTION = "follow_joint_trajectory"

_MONITOR_PERIOD = 0.05


class TrajectoryAction:
    """Hands each goal to the sensor's `Goals`, and reports its progress and its ending."""

    def __init__(self, role_node: RoleNode, goals: Goals) -> None:
        host = role_node.host
        self._carrier = role_node
        self._goals = goals
        self._arm = goals.orders.arm
        self._open: dict[bytes, Goal] = {}
        """The goals whose result is yet to be sent, by their IDs."""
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
            points = waypoints_of(self._arm, request.trajectory)
            tolerances = Tolerances.read(
                self._arm.joints,
                [(each.name, each.position, each.velocity) for each in request.path_tolerance],
                [(each.name, each.position, each.velocity) for each in request.goal_tolerance],
                Duration.from_msg(request.goal_time_tolerance).nanoseconds / 1e9,
            )
        except InputError as error:
            return Ending(Code.INVALID_GOAL, str(error))
        return Goal(self._arm, self._goals.orders.errors, points, tolerances)

    async def _see_through(self, handle: Any, goal: Goal) -> Ending:
        if handle.is_cancel_requested:
            return CANCELLED
        stamp = handle.request.trajectory.header.stamp
        self._open[_id(handle)] = goal
        self._hand_over(StartGoal(goal, stamp.sec * 10**9 + stamp.nanosec))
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
            self._hand_over(CancelGoal(goal))
        return CancelResponse.ACCEPT

    def _hand_over(self, message: object) -> None:
        self._carrier.host.spinner.hand_over(partial(self._carrier.deliver, message))

    def _feedback(self, progress: Progress) -> Any:
        elapsed = Duration(seconds=progress.time).to_msg()
        desired, actual, error = (
            JointTrajectoryPoint(positions=positions, velocities=rates, time_from_start=elapsed)
            for positions, rates in (progress.desired, progress.actual, progress.error)
        )
        feedback = FollowJointTrajectory.Feedback(
            joint_names=list(self._arm.names), desired=desired, actual=actual, error=error
        )
        feedback.header.stamp = Time(nanoseconds=self._goals.stepped_ns).to_msg()
        return feedback

    # In the sensor's thread.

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
