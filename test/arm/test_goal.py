"""A trajectory's goal, judged on the desk arm in MuJoCo."""

import math

import numpy as np
import pytest
from arm_rig import JOINTS, Rig, desk

from qec_ros.arm.goal import CANCELLED, PRE_EMPTED, Code, Goal, Tolerances
from qec_ros.control.trajectory import waypoints
from qec_ros.control.urdf.model import Joint
from qec_ros.errors import InputError
from qec_ros.loop.messages import CancelGoal

TARGET = [0.6, 0.3, -0.3]


@pytest.fixture
def rig():
    rig = Rig(plant=desk(), cipher="plain")
    rig.run(0.1)
    return rig


def send(rig, seconds=1.0, delay=0.0, **tolerances):
    points = waypoints(rig.arm.joints, JOINTS, [(seconds, TARGET, ())])
    goal = Goal(rig.arm, rig.errors, points, Tolerances.read(rig.arm.joints, **tolerances))
    rig.reference.follow(points, delay)
    rig.errors.has_unmet_order = False
    goal.delay, rig.errors.on_step = delay, goal.check
    return goal


def until_it_ends(rig, goal, **how):
    while goal.ending is None and rig.network.elapsed < 10:
        rig.run(0.01, **how)
    return goal.ending


@pytest.mark.parametrize("delay", [0, 0.5])
def test_success_comes_when_the_arm_is_there_and_at_rest(rig, delay):
    goal = send(rig, delay=delay, path=[("waist", 0.1, 0)], goal=[("waist", 0.002, 0)], goal_time=1)
    assert until_it_ends(rig, goal).code is Code.SUCCESSFUL
    assert 0.98 < goal.progress.time < 2
    position, velocity = rig.physics.state()[:2]
    assert position == pytest.approx(TARGET, abs=0.01)
    assert abs(position[0] - TARGET[0]) < 0.002
    assert np.abs(velocity).max() < 0.05


@pytest.mark.parametrize(
    ("limits", "what"), [((1e-3, 0), "position of waist"), ((-1, 1e-3), "velocity of waist")]
)
def test_a_path_tolerance_aborts_and_the_arm_stops(rig, limits, what):
    ending = until_it_ends(rig, send(rig, path=[("waist", *limits)]))
    assert (ending.code, what in ending.reason) == (Code.PATH_TOLERANCE_VIOLATED, True)
    assert rig.run(1.5)[0][-1, 0] < 0.2


@pytest.mark.parametrize(("goal_time", "ends_at"), [(0.3, 1.3), (0, 6)])
def test_a_goal_tolerance_aborts_only_when_the_time_is_up(rig, goal_time, ends_at):
    goal = send(rig, goal=[("elbow", 1e-300, 1e-300)], goal_time=goal_time)
    assert until_it_ends(rig, goal).code is Code.GOAL_TOLERANCE_VIOLATED
    assert ends_at <= goal.progress.time < ends_at + 0.25  # It waits for the arm to rest.


def test_a_first_point_that_is_too_soon_is_late_only_against_a_stated_goal_time(rig):
    assert until_it_ends(rig, send(rig, 0.05, goal_time=0.1)).code is Code.GOAL_TOLERANCE_VIOLATED
    assert until_it_ends(rig, send(rig, 0.05)).code is Code.SUCCESSFUL


def test_the_safe_command_aborts_and_the_trajectory_is_not_resumed(rig):
    goal = send(rig)
    rig.run(0.3)
    assert "safe command" in until_it_ends(rig, goal, link=False).reason
    rig.run(0.5, link=False)
    assert rig.run(1.5)[0][-1, 0] < 0.3


def test_a_blocked_arm_aborts_whatever_the_tolerances_and_is_pushed_no_more(rig):
    ending = until_it_ends(rig, send(rig, 2, path=[("waist", 1, 0)]), blocked=True)
    assert (ending.code, "blocked" in ending.reason) == (Code.PATH_TOLERANCE_VIOLATED, True)
    assert np.abs(rig.run(0.5)[0]).max() < 0.01


def test_a_cancelled_goal_ends_only_once_the_arm_is_at_rest(rig):
    goal = send(rig, 0.9)
    assert rig.run(0.45)[1][-1, 0] > 1
    rig.network.tell("sensor_encryptor", CancelGoal(goal))
    assert until_it_ends(rig, goal) == CANCELLED
    at_the_result = rig.physics.state()[0]
    assert np.abs(rig.run(1)[0] - at_the_result).max() < 0.001


def test_cancelling_stops_the_arm_and_a_set_point_pre_empts(rig):
    goal = send(rig)
    rig.run(0.3)
    goal.end(CANCELLED)
    assert rig.run(1)[0][-1, 0] < 0.3
    goal = send(rig)
    rig.reference.go_to(["waist"], [-0.2])
    assert until_it_ends(rig, goal) == PRE_EMPTED
    assert rig.run(1.5)[0][-1, 0] == pytest.approx(-0.2, abs=0.01)


@pytest.mark.parametrize("tolerance", [-0.5, math.nan])
def test_a_tolerance_that_means_nothing_is_refused(tolerance):
    with pytest.raises(InputError, match="must be positive"):
        Tolerances.read([Joint("waist")], goal=[("waist", tolerance, 0)])
