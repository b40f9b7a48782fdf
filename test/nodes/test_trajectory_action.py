"""The FollowJointTrajectory action, by a real client, under the name that MoveIt is given."""

import json
import threading
import time

import numpy as np
import pytest
import yaml
from arm_rig import JOINTS, desk, needs
from harness import until

from qec_ros.environment import share_path

pytest.importorskip("control_msgs")

from action_msgs.msg import GoalStatus
from arm_probe import Watch, trajectory
from builtin_interfaces.msg import Duration
from control_msgs.action import FollowJointTrajectory
from control_msgs.msg import JointTolerance
from rclpy.action import ActionClient
from sensor_msgs.msg import JointState

Result = FollowJointTrajectory.Result
SUCCEEDED = GoalStatus.STATUS_SUCCEEDED, Result.SUCCESSFUL
PRE_EMPTED = GoalStatus.STATUS_CANCELED, Result.INVALID_GOAL
ABORTED = GoalStatus.STATUS_ABORTED
FORGIVING = {"plant": json.dumps(desk(bandwidth=10)), "max_missed_steps": 100, "delay_tolerance": 1}
"""A busy machine must not send the loop to its safe command."""


class Sent:
    def __init__(self, client, executor, path, **fields):
        self.feedback = []
        self._executor = executor
        goal = FollowJointTrajectory.Goal(trajectory=path, **fields)
        self._handle = self._ask(client.send_goal_async, goal, self.feedback.append)

    def under_way(self):
        until(lambda: len(self.feedback) > 5, "feedback")
        return self

    def cancel(self):
        self._ask(self._handle.cancel_goal_async)

    def ends_as(self, status, code):
        answer = self._ask(self._handle.get_result_async)
        reason = answer.result.error_string
        assert (answer.status, answer.result.error_code) == (status, code), reason
        return reason

    def _ask(self, request, *arguments):
        """In the executor's thread, as rclpy drops an answer that overtakes its bookkeeping."""
        asked = self._executor.create_task(request, *arguments)
        until(asked.done, "the request to leave")
        return until(asked.result().result, "the answer")


@pytest.fixture
def arm(run_loop, probe):
    """Start the desk arm, and return its run, a watch on it, and a function that sends a goal."""
    needs("pinocchio", "mujoco")
    moveit = yaml.safe_load(share_path("config/moveit_controllers.yaml").read_text())
    manager = moveit["moveit_simple_controller_manager"]
    (name,) = manager["controller_names"]
    assert manager[name]["joints"] == JOINTS
    action = f"/left/{name}/{manager[name]['action_ns']}"
    client = ActionClient(probe.node, FollowJointTrajectory, action)

    def start_arm(**settings):
        run = run_loop(simulator="mujoco", namespace="left", **FORGIVING, **settings)
        until(client.server_is_ready, lambda: f"the action:\n{run.output}")
        watch = Watch(probe, JOINTS, run, "left/joint_states")
        return run, watch, lambda path, **fields: Sent(client, probe.node.executor, path, **fields)

    return start_arm


def to(seconds, *positions):
    return trajectory(JOINTS, (seconds, positions))


@pytest.mark.parametrize("executor", ["fast", "stock"])
def test_goals_succeed_and_are_cancelled_and_pre_empted(executor, arm, probe):
    run, watch, send = arm(cipher="pad", executor=executor)
    goal = send(trajectory(JOINTS[::-1], (1, [-0.1, 0.1, 0.2]), (2, [-0.2, 0.3, 0.5])))
    goal.ends_as(*SUCCEEDED)
    assert watch.rows[-1][1:] == pytest.approx([0.5, 0.3, -0.2], abs=0.02)
    middle = goal.feedback[len(goal.feedback) // 2].feedback
    assert middle.joint_names == JOINTS
    assert 0 < middle.actual.positions[0] < 0.5
    difference = np.subtract(middle.desired.positions, middle.actual.positions)
    assert list(middle.error.positions) == pytest.approx(difference)

    goal = send(to(20, -1, 0.3, -0.2)).under_way()
    goal.cancel()
    goal.ends_as(GoalStatus.STATUS_CANCELED, Result.SUCCESSFUL)
    assert np.ptp(watch.during(2), axis=0).max() < 0.02

    first = send(to(20, -1, 0, 0)).under_way()
    second = send(to(20, 1, 0, 0)).under_way()
    first.ends_as(*PRE_EMPTED)
    set_point = JointState(name=JOINTS, position=[0.0] * 3)
    probe.publisher(JointState, "left/set_point", listeners=1).publish(set_point)
    second.ends_as(*PRE_EMPTED)
    watch.reaches([0, 0, 0])

    goal = send(to(20, 1, 0, 0)).under_way()
    threading.Timer(1, run.process.terminate).start()  # Once the result has been asked for.
    goal.ends_as(ABORTED, Result.PATH_TOLERANCE_VIOLATED)
    assert run.finish() == 0, run.output


def test_each_failure_has_its_code_and_a_refused_goal_leaves_the_running_one_alone(arm):
    run, watch, send = arm()
    send(to(0.5, 0, 0, 0)).ends_as(*SUCCEEDED)
    later = to(1, 0.5, 0, 0)
    later.header.stamp.sec = int(time.time()) + 4
    running = send(later).under_way()
    assert running.feedback[0].feedback.desired.time_from_start.sec < 0
    stale = to(1, 0, 0, 0)
    stale.header.stamp.sec = 1000
    refusals = [
        (trajectory(["wrist"], (1, [0])), Result.INVALID_JOINTS),
        (trajectory(JOINTS), Result.INVALID_GOAL),
        (to(1, 0, 9, 0), Result.INVALID_GOAL),
        (stale, Result.OLD_HEADER_TIMESTAMP),
    ]
    for path, code in refusals:
        send(path).ends_as(ABORTED, code)
    running.ends_as(*SUCCEEDED)

    tight = [JointTolerance(name="waist", position=1e-12)]
    goal = send(to(1, 0, 0, 0), path_tolerance=tight)
    goal.ends_as(ABORTED, Result.PATH_TOLERANCE_VIOLATED)
    goal = send(to(1, 0, 0, 0), goal_tolerance=tight, goal_time_tolerance=Duration(nanosec=10**8))
    goal.ends_as(ABORTED, Result.GOAL_TOLERANCE_VIOLATED)

    goal = send(to(10, 1, 0, 0)).under_way()
    controller = run.node("encrypted_controller")
    controller.suspend()
    assert "safe command" in goal.ends_as(ABORTED, Result.PATH_TOLERANCE_VIOLATED)
    send(to(1, 0, 0, 0)).ends_as(ABORTED, Result.INVALID_GOAL)
    controller.resume()
    assert np.ptp(watch.during(2)[:, 0]) < 0.05  # The waist, which the goal would have moved on.

    goal = send(to(10, 1, 0, 0)).under_way()
    run.node("mujoco_plant").suspend()
    goal.ends_as(ABORTED, Result.PATH_TOLERANCE_VIOLATED)
