"""The encrypted loop around real rigid-body physics, with no ROS."""

import math

import numpy as np
import pytest
from arm_rig import DESK_FILE, JOINTS, UR5_FILE, Rig, desk, edited_urdf, needs_urdf_of, rms

from qec_ros.ciphers import CIPHERS
from qec_ros.loop.messages import SetPoint

EXACT = {"cipher": "plain"}
PAYLOAD = ('<mass value="1.2"/>', '<mass value="1.6"/>')


def follow(file, **settings):
    """Go along a loop file's trajectory once, and return the rms tracking error."""
    rig = Rig(config=file, **settings)
    points = rig.arm.trajectory
    positions, _, states, _ = rig.run(points.times[-1] + 0.02)
    passed = positions[np.round(points.times * rig.settings.rate).astype(int)]
    assert np.abs(passed - points.positions).max() < 0.06
    assert not rig.sensor.faults.counts
    assert not rig.actuator.faults.counts
    return rms(states[:, : len(rig.arm.joints)])


@pytest.mark.parametrize("file", [DESK_FILE, UR5_FILE], ids=["desk_arm", "ur5"])
def test_encryption_adds_no_more_than_five_percent_to_the_tracking_error(file):
    needs_urdf_of(file)
    plain = follow(file, cipher="plain")
    assert 0 < plain < 0.02
    assert follow(file, cipher="pad", key_error_rate=0) == pytest.approx(plain, rel=0.05)
    quantized = follow(file, cipher="quantized", bandwidth_bits=24, key_error_rate=0)
    assert quantized == pytest.approx(plain, rel=0.05)


@pytest.mark.parametrize("cipher", CIPHERS)
def test_the_shipped_loop_file_needs_no_change_for_any_cipher(cipher):
    assert follow(DESK_FILE, cipher=cipher, key_source=None) < 0.02


def test_the_shipped_arm_is_not_one_that_stands_by_itself():
    positions = Rig(plant=desk(), safe_command="zero", **EXACT).run(1, link=False)[0]
    assert np.abs(positions).max() > 1


def test_the_default_safe_command_catches_a_moving_arm_with_an_unknown_payload(tmp_path):
    rig = Rig(config=DESK_FILE, true_urdf=edited_urdf(tmp_path, PAYLOAD), **EXACT)
    velocities = rig.run(3)[1]
    assert np.abs(velocities[-1]).max() > 0.5
    positions, velocities, _, _ = rig.run(3, link=False)
    assert np.abs(positions - positions[0]).max() < 0.2
    assert np.abs(velocities[-1]).max() < 1e-3


def test_a_second_fault_does_not_pull_the_arm_back_to_where_the_first_one_held_it():
    rig = Rig(config=DESK_FILE, **EXACT)
    rig.run(0.2, link=False)
    rig.run(2)
    positions = rig.run(1, link=False)[0]
    assert np.abs(positions[0]).max() > 0.8
    assert np.abs(positions - positions[0]).max() < 0.05


def test_a_far_start_or_set_point_does_not_slam_the_arm():
    rig = Rig(start=[3, -1.5, 1], plant=desk(pose=[0, 0, 0]), **EXACT)
    first = rig.run(4.5)
    assert np.abs(first[0][-1]).max() < 0.01
    rig.reference.go_to(JOINTS, [-2, 1.9, -2.3])
    second = rig.run(4)
    assert second[0][-1] == pytest.approx([-2, 1.9, -2.3], abs=0.01)
    assert max(np.abs(first[1]).max(), np.abs(second[1]).max()) < 1.5
    assert not rig.sensor.faults.counts
    assert not rig.actuator.faults.counts


def test_a_continuous_joint_does_not_go_the_long_way_round():
    rig = Rig(start=[3 + 4 * math.pi, 0, 0], plant=desk(pose=[-3, 0, 0]), **EXACT)
    assert rig.run(2)[0][-1, 0] == pytest.approx(6 * math.pi - 3, abs=0.01)


def test_a_trajectory_waits_out_a_fault_and_is_then_finished_gently():
    rig = Rig(config=DESK_FILE, resume_within=10, **EXACT)
    rig.run(1)
    held = rig.run(5, link=False)[0][-1]
    positions, velocities, states, _ = rig.run(2.5)
    assert np.abs(positions[0] - held).max() < 0.01
    assert np.abs(positions - [0.9, 0.7, -0.2]).max(axis=1).min() < 0.04
    assert np.abs(velocities).max() < 1.2
    assert np.abs(states[:, :3]).max() < 0.05


def test_the_reference_does_not_run_away_from_a_blocked_arm():
    rig = Rig(plant=desk(), resume_within=10, **EXACT)
    rig.network.post(SetPoint(["waist"], [3.0]))
    assert np.abs(rig.run(5, blocked=True)[2][:, 0]).max() < 0.52
    assert rig.run(5)[0][-1, 0] == pytest.approx(3, abs=0.01)


def test_integral_action_removes_the_sag_under_an_unknown_payload():
    heavy = {"simulated": {"payload": 0.1}, "pose": [0, 0.9, -0.9]}
    sags = [
        np.abs(Rig(plant=desk(integral=on, **heavy), **EXACT).run(4)[0][-1] - heavy["pose"]).max()
        for on in (False, True)
    ]
    assert sags[0] > 0.05
    assert sags[1] < 0.001


def test_a_load_that_keeps_a_joint_far_off_is_tested_and_then_carried(tmp_path):
    rig = Rig(plant=desk(), true_urdf=edited_urdf(tmp_path, PAYLOAD), **EXACT)
    sags = np.abs(rig.run(4)[0]).max(axis=1)
    assert sags.max() > 0.11
    assert sags[-1] < 0.01
    assert (rig.events()["safe_stops"], rig.is_safe) == (1, False)


@pytest.mark.parametrize("integral", [False, True])
def test_a_load_is_handed_from_the_loop_to_the_hold_and_back_without_moving_the_arm(
    tmp_path, integral
):
    plant = desk(design_pose=[0, 0.9, 0.3], integral=integral)
    rig = Rig(plant=plant, true_urdf=edited_urdf(tmp_path, PAYLOAD), **EXACT)
    rig.run(3)
    held, _, vectors, _ = rig.run(3, link=False)
    assert not vectors[-1].any()
    assert np.abs(rig.run(3)[0] - held[-1]).max() < 0.002
    assert not rig.is_safe


def test_the_integral_does_not_wind_up_against_the_input_limit():
    rig = Rig(plant=desk(integral=True), input_limit=[2, 40, 20], resume_within=10, **EXACT)
    rig.network.post(SetPoint(["waist"], [0.4]))
    _, _, states, efforts = rig.run(3, blocked=True)
    assert efforts[-1, 0] == 2
    assert abs(states[-1, 6]) < 0.01


def test_a_light_joint_with_much_friction_is_not_left_behind(tmp_path):
    edits = [('"0.05"', '"2" friction="0.5"'), ('"1.2"', '"0.02"'), ('"0.016"', '"0.001"')]
    rig = Rig(plant=desk(urdf=edited_urdf(tmp_path, *edits)), **EXACT)
    rig.network.post(SetPoint(["elbow"], [-1.0]))
    assert rig.run(2)[0][-1, 2] == pytest.approx(-1, abs=0.05)


def test_joints_in_another_order_than_the_urdfs_get_their_own_efforts():
    rig = Rig(plant=desk(joints=["elbow", "waist", "shoulder"], pose=[-1, 0.5, 1]), **EXACT)
    assert rig.settings.input_limit == (20, 30, 40)
    assert np.abs(rig.run(1)[0] - [-1, 0.5, 1]).max() < 1e-6


def test_an_arm_on_a_wall_is_not_compensated_as_if_it_stood():
    rig = Rig(plant=desk(gravity=[0, 9.81, 0], pose=[0, 1, 0]), **EXACT)
    positions, _, _, efforts = rig.run(1)
    assert abs(efforts[-1, 0]) > 5
    assert np.abs(positions - [0, 1, 0]).max() < 1e-6


def test_a_driver_with_no_velocities_can_still_be_driven():
    plant = desk(estimate_velocity=True, trajectory=[{"time": 1, "positions": [0.5, 0.5, 0.5]}])
    rig = Rig(plant=plant, **EXACT)
    whole_state = rig.physics.state
    rig.physics.state = lambda: (whole_state()[0], [], [])
    assert rig.run(2.5)[0][-1] == pytest.approx([0.5] * 3, abs=0.01)
    assert rig.run(1, link=False)[0][-1] == pytest.approx([0.5] * 3, abs=0.01)
