"""Set points and trajectories: what is followed, how smoothly, and what is refused."""

import math

import numpy as np
import pytest
from arm_rig import JOINTS, desk
from hypothesis import given, settings
from hypothesis import strategies as st

from qec_ros.arm.reference import Reference
from qec_ros.config.arm_section import read_arm
from qec_ros.control.robots import wrapped
from qec_ros.control.trajectory import waypoints
from qec_ros.errors import InputError

PERIOD = 0.01
ARM = read_arm(desk())


def points(*rows, names=("shoulder",)):
    return waypoints(ARM.joints, names, [(t, q, v[0] if v else ()) for t, q, *v in rows])


def run(reference, seconds):
    rows = []
    for _ in range(round(seconds / PERIOD)):
        reference.advance(PERIOD)
        rows.append((list(reference.position), list(reference.velocity)))
    return [np.array(column) for column in zip(*rows, strict=True)]


@pytest.fixture
def reference():
    return Reference(ARM, PERIOD)


def test_a_trajectory_passes_its_points_on_time_and_never_overshoots_them(reference):
    reference.follow(points((1, [1.0]), (1.5, [1.1]), (3, [-0.5])))
    position, velocity = run(reference, 4)
    assert position[[99, 149, 299, 399], 1] == pytest.approx([1, 1.1, -0.5, -0.5])
    assert -0.5 - 1e-9 <= position[:, 1].min() < position[:, 1].max() <= 1.1 + 1e-9
    assert np.gradient(position[:, 1], PERIOD)[1:] == pytest.approx(velocity[1:, 1], abs=0.02)
    assert not position[:, [0, 2]].any()


def test_a_trajectorys_own_velocities_are_not_ignored(reference):
    reference.follow(points((1, [0.5], [1.5]), (2, [1.0], [0.0])))
    assert run(reference, 1)[1][-1, 1] == pytest.approx(1.5)


def test_a_trajectorys_joints_are_matched_by_name(reference):
    reference.follow(points((1, [0.1, 0.2]), names=("elbow", "waist")))
    assert run(reference, 1.1)[0][-1] == pytest.approx([0.2, 0, 0.1])


@pytest.mark.parametrize("first_time", [0, 0.05])
def test_a_first_point_that_is_too_far_for_its_time_is_reached_gently(reference, first_time):
    reference.follow(points((first_time, [1.5]), (1, [1.0])))
    position, velocity = run(reference, 4)
    assert np.abs(velocity).max() <= 1
    assert position[:, 1].max() == pytest.approx(1.5, abs=0.005)
    assert position[-1, 1] == pytest.approx(1)


def test_a_plan_that_begins_at_the_measured_pose_is_not_delayed(reference):
    reference.follow(points((0, [0.005]), (1, [1.0])))
    assert run(reference, 1)[0][-1, 1] == pytest.approx(1)


def test_a_stamp_in_the_future_or_the_past_shifts_the_trajectory(reference):
    reference.follow(points((1, [1.0])), delay=0.5)
    position = run(reference, 1.52)[0][:, 1]
    assert not position[:49].any()
    assert position[-1] == pytest.approx(1)
    reference.follow(points((1, [-1.0]), (3, [0.5])), delay=-2)
    position = run(reference, 1)[0][:, 1]
    assert position.min() == position[-1] == pytest.approx(0.5)
    with pytest.raises(InputError, match="in the past"):
        reference.follow(points((1, [0.0])), delay=-2)


def test_a_stop_brakes_and_cancels_the_rest(reference):
    reference.follow(points((2, [1.9])))
    run(reference, 1)
    reference.stop()
    position, velocity = run(reference, 2)
    assert position[-1, 1] < 1.2
    assert np.abs(np.diff(velocity[:, 1])).max() < 0.1
    assert not velocity[-1].any()


def test_a_repeating_trajectory_comes_round_again_until_a_set_point_ends_it():
    rows = [{"time": 1, "positions": [0, 0.5, 0]}, {"time": 2, "positions": [0, 0, 0]}]
    reference = Reference(read_arm(desk(trajectory=rows, repeat=True)), PERIOD)
    assert run(reference, 5)[0][[99, 299, 499], 1] == pytest.approx([0.5] * 3, abs=0.01)
    reference.go_to(["shoulder", "gripper"], [-0.2, 9.0])
    assert run(reference, 6)[0][200:, 1] == pytest.approx(-0.2)


def test_a_continuous_joint_may_make_whole_turns_along_a_trajectory(reference):
    reference.follow(points((2, [3.0]), (4, [6.0]), (6, [9.0]), names=("waist",)))
    assert run(reference, 6.1)[0][-1, 0] == pytest.approx(9)


@pytest.mark.parametrize(
    ("names", "rows", "cause"),
    [
        (["wrist"], [(1, [0.0])], "does not drive: wrist"),
        (["elbow", "elbow"], [(1, [0.0, 0.0])], "each once"),
        ([], [(1, [])], "each once"),
        (["elbow"], [(1, [])], "one position"),
        (["elbow"], [(1, [0.0], [0.0, 0.0])], "one position"),
        (["elbow"], [(1, [math.nan])], "not a finite"),
        (["waist"], [(1, [math.inf])], "not a finite"),
        (["elbow"], [(1, [0.0], [math.nan])], "not a finite"),
        (["elbow"], [(1, [1.2])], "outside the joint's limits"),
        (["elbow"], [(1, [0.0]), (1, [0.0])], "must rise"),
        (["elbow"], [(-1, [0.0])], "must rise"),
        (["elbow"], [(1, [0.0]), (1.4, [1.0])], "faster than max_speed"),
        (["elbow"], [(t, [0.0]) for t in range(20_001)], "20,000 points"),
    ],
)
def test_an_unsound_trajectory_is_refused_with_its_cause(names, rows, cause):
    with pytest.raises(InputError, match=cause):
        points(*rows, names=names)


@pytest.mark.parametrize(
    ("names", "positions", "cause"),
    [
        (["waist", "elbow"], [1.0, math.nan], "not a finite"),
        (["waist", "elbow"], [1.0, 2.0], "outside"),
        (["waist", "elbow"], [1.0], "one position"),
        (["gripper"], [1.0], "none of the loop's joints"),
    ],
)
def test_an_unsound_set_point_moves_no_joint(reference, names, positions, cause):
    with pytest.raises(InputError, match=cause):
        reference.go_to(names, positions)
    assert not run(reference, 0.2)[0].any()


POSES = st.tuples(st.floats(-10, 10), st.floats(-2, 2), st.floats(-2.4, 1.1))
ORDERS = st.tuples(
    st.sampled_from(["set point", "trajectory", "stop"]),
    st.lists(POSES, min_size=1, max_size=3),
    st.sampled_from([0, 0.001, 0.3, 2]),
    st.sampled_from([0.01, 0.2, 1.0]),
)


@settings(max_examples=60)
@given(st.lists(ORDERS, min_size=1, max_size=6))
def test_no_sequence_of_orders_makes_the_reference_jump_or_leave_the_limits(orders):
    reference, rows = Reference(ARM, PERIOD), [np.zeros((1, 3))]
    for kind, poses, first_time, wait in orders:
        if kind == "set point":
            reference.go_to(JOINTS, poses[0])
        elif kind == "trajectory":
            timed = [(first_time + 12 * k, pose) for k, pose in enumerate(poses)]
            reference.follow(points(*timed, names=JOINTS))
        else:
            reference.stop()
        rows.append(run(reference, wait)[0])
    position = np.vstack(rows)
    assert np.abs(np.vectorize(wrapped)(np.diff(position, axis=0))).max() <= 3.2 * PERIOD
    assert (position[:, 1:] >= [-2, -2.4]).all()
    assert (position[:, 1:] <= [2, 1.1]).all()


@pytest.mark.parametrize("excess", [2e-6, 0.02])
def test_a_plan_that_starts_just_past_a_limit_and_leads_inward_is_followed(reference, excess):
    reference.stay_at([0, 0, 1.1 + excess])
    rows = [(0, [1.1 + excess]), (0.1, [1.1 + excess / 2]), (1, [0.5])]
    reference.follow(points(*rows, names=["elbow"]))
    position = run(reference, 1.5)[0][:, 2]
    assert position.max() <= 1.1 + excess
    assert position[-1] == pytest.approx(0.5)


@pytest.mark.parametrize("path", [[1.12, 1.13, 0.5], [0.5, 1.12, 0.5], [1.3, 0.9, 0.5], [1.12] * 3])
def test_a_plan_that_leads_out_of_the_range_is_still_refused(path):
    with pytest.raises(InputError, match="outside the joint's limits"):
        points(*((time, [q]) for time, q in enumerate(path)), names=["elbow"])


def test_a_set_point_that_is_a_rounding_error_past_a_limit_goes_to_the_limit(reference):
    reference.go_to(["elbow"], [1.1 + 2e-6])
    assert run(reference, 2)[0][:, 2].max() == 1.1


@pytest.mark.parametrize(("spacing", "velocities"), [(0.1, []), (4, [0.05])])
def test_a_continuous_joints_plan_may_wrap(reference, spacing, velocities):
    reference.stay_at([2.9, 0, 0])
    rows = [(k * spacing, [wrapped(2.9 + 0.1 * k)], velocities) for k in range(6)]
    reference.follow(points(*rows, names=["waist"]))
    position = run(reference, 5 * spacing + 0.1)[0][:, 0]
    assert (position.min(), position.max()) == pytest.approx((2.9, 3.4), abs=0.01)


def test_a_continuous_joint_still_goes_the_long_way_when_a_plan_leaves_time_for_it(reference):
    reference.follow(points((2, [3.0]), (7, [-3.0]), names=["waist"]))
    assert run(reference, 7.1)[0][-1, 0] == pytest.approx(-3)
