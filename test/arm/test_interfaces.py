"""Each way of driving an arm in MuJoCo: by its dynamics, velocity or position, and in balance."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from arm_rig import DESK_FILE, DESK_URDF, UR5_FILE, Publisher, Rig, desk, needs, needs_urdf_of, rms

from qec_ros import check_loop, load_loop, simulate
from qec_ros.arm.joint_sample import JointSample
from qec_ros.config.arm_section import read_arm
from qec_ros.control.arm_design import models_over_range
from qec_ros.control.delay import delay_margin
from qec_ros.control.mean_square import is_stable
from qec_ros.control.rigid_arm import RigidArm
from qec_ros.errors import InputError

FURUTA, STICKY = (
    str(Path(__file__).parents[1] / f"control/{name}.urdf") for name in ("furuta", "sticky_wrist")
)
PANDA = "package://example-robot-data/robots/panda_description/urdf/panda.urdf"
PANDA_POSE = [0, -0.785, 0, -2.356, 0, 1.571, 0.785]
POSE, GOAL = [0.8, 1.0, -0.9], [1.3, 0.5, -0.4]
WAYS = {
    "dynamics": {"compensation": "dynamics"},
    "velocity": {"interface": "velocity"},
    "position": {"interface": "position"},
}
SLOW_LINK = {"link_delay": 0.1, "link_loss": 0.05}

each_way = pytest.mark.parametrize("way", WAYS)
each_servo = pytest.mark.parametrize("way", ["velocity", "position"])


@pytest.fixture(autouse=True)
def _pinocchio():
    needs("pinocchio")


def top(values):
    return float(np.abs(values).max())


def moving(way, **settings):
    plant = desk(pose=POSE, trajectory=[{"time": 1.5, "positions": GOAL}], **WAYS[way])
    return Rig(plant=plant, cipher="plain", **settings)


def panda(**more):
    needs_urdf_of(UR5_FILE)
    return {
        "type": "external",
        "urdf": PANDA,
        "locked": {"panda_finger_joint1": 0.02},
        "pose": PANDA_POSE,
        "compensation": "dynamics",
        "trajectory": [{"time": 1.5, "positions": [q + 0.3 for q in PANDA_POSE]}],
    } | more


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "most"), [({}, 0.003), ({"link_delay": 0.04, "link_loss": 0.05}, 0.005)]
)
def test_a_makers_arm_tracks_by_its_dynamics(link, most):
    rig = Rig(plant=panda(), cipher="pad", key_error_rate=0, rate=250, **link)
    positions, _, states, _ = rig.run(2)
    assert rms(states[:, :7]) < most / 5
    assert positions[-1] == pytest.approx(np.add(PANDA_POSE, 0.3), abs=most)


@pytest.mark.slow
def test_an_integral_makes_up_for_a_wrong_model():
    def last_error(integral):
        wrong = {"mass_scale": 1.1, "payload": 1, "friction": 0.3}
        plant = panda(simulated=wrong, rotor_inertia=[0.1] * 7, integral=integral)
        return top(Rig(plant=plant, cipher="plain", rate=250).run(4)[2][-50:, :7])

    assert last_error(True) < 0.001 < 0.005 < last_error(False)


def test_the_shipped_arm_tracks_on_a_slow_link_with_no_other_setting():
    rig = Rig(config=DESK_FILE, cipher="pad", key_error_rate=0, **SLOW_LINK)
    positions, _, states, _ = rig.run(8.5)
    assert rms(states[:, :3]) < 0.01
    assert positions[:, 0].max() == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize(("friction", "reach"), [(0.2, 0.001), (0.1, 0.06), (0, 0.1)])
def test_friction_is_fed_forward_but_does_not_push_a_freer_joint_far(friction, reach):
    plant = {"type": "external", "urdf": STICKY, "compensation": "dynamics"}
    plant |= {"trajectory": [{"time": 1, "positions": [0.3]}], "simulated": {"friction": friction}}
    plant |= {} if friction == 0.2 else {"rotor_inertia": [0.002]}
    positions, _, states, _ = Rig(plant=plant, cipher="plain", rate=250).run(1.5)
    assert top(states[:, 0]) < reach
    assert positions[-1] == pytest.approx([0.3], abs=reach)


@each_way
@pytest.mark.parametrize("link", [{}, SLOW_LINK], ids=["near", "far"])
def test_a_move_is_followed(way, link):
    rig = moving(way, **link)
    positions, _, states, _ = rig.run(2.5)
    assert rms(states[:, :3]) < 0.012
    assert positions[-1] == pytest.approx(GOAL, abs=0.005)
    assert not rig.events()


@each_way
def test_the_arm_stops_while_the_link_is_down_and_then_goes_on(way):
    rig = moving(way)
    before = rig.run(0.7)[0][-1]
    positions, velocities, _, _ = rig.run(1, link=False)
    assert top(positions - before) < 0.1  # A quarter second of slowing down from 0.5 rad/s.
    assert top(velocities[-1]) < 0.01
    positions, velocities, _, _ = rig.run(2.5)
    assert top(velocities) < 0.8
    assert positions[-1] == pytest.approx(GOAL, abs=0.005)


@each_way
def test_a_blocked_arm_does_not_snap_when_it_is_let_go(way):
    rig = Rig(start=[0.0, 0.0, 0.0], plant=desk(pose=POSE, **WAYS[way]), cipher="plain")
    rig.run(1.8, blocked=True)
    assert rig.events()["blocked"]
    positions, velocities, _, _ = rig.run(3)
    assert top(velocities) < 2
    assert positions[-1] == pytest.approx(POSE, abs=0.005)


@each_way
def test_an_arm_that_is_jogged_while_unseen_stays_where_it_is(way):
    rig = Rig(plant=desk(pose=POSE, **WAYS[way]), cipher="plain")
    rig.run(0.3)
    sound, rig.driver = rig.driver, lambda *_: []
    rig.run(1, blocked=True)
    rig.physics.data.qpos[:] -= 0.8
    rig.driver = sound
    rig.run(0.1, blocked=True)
    positions, velocities, _, _ = rig.run(2.5)
    assert top(velocities) < 0.1
    assert positions[-1] == pytest.approx(np.subtract(POSE, 0.8), abs=0.005)


@each_servo
@pytest.mark.parametrize("fault", ["rival", "burst"])
def test_zeros_on_joint_states_do_not_move_a_servo(way, fault):
    rig, rival = Rig(plant=desk(pose=POSE, **WAYS[way]), cipher="plain"), Publisher(first=50)
    rig.run(0.3)
    sound, zeros = rig.driver, JointSample("", rig.arm.names, [0.0] * 3, [0.0] * 3, [])
    rig.driver = {
        "rival": lambda now_ns, sample: [rival(now_ns, zeros), *sound(now_ns, sample)],
        "burst": lambda now_ns, _: sound(now_ns, zeros),
    }[fault]
    during = rig.run(0.4)[0]
    rig.driver = sound
    assert top(np.vstack([during, rig.run(0.5)[0]]) - POSE) < 0.001


@each_way
def test_without_the_sensors_feedforward_the_arm_is_held(way):
    rig = moving(way)
    rig.run(0.5)
    rig.errors.on_motion = lambda _: None
    assert top(rig.run(1)[1][-1]) < 0.01
    assert rig.is_safe
    assert "feedforward" in rig.warnings


@each_servo
@pytest.mark.slow
def test_a_gain_of_the_wrong_sign_keeps_a_servo_within_its_speed_and_range(way):
    rig = moving(way, gain=np.hstack([50 * np.eye(3), np.zeros((3, 3))]))
    positions, velocities, _, _ = rig.run(6)
    assert rig.events()["braked"]
    assert top(velocities) < 3.01
    assert top(positions[:, 1]) < 2.001


@each_servo
def test_a_servo_needs_no_inertia_and_no_pinocchio(way, tmp_path, monkeypatch):
    text = DESK_URDF.read_text().replace("inertial>", "unknown>")
    plant = desk(urdf=text, pose=POSE, trajectory=[{"time": 1, "positions": GOAL}], **WAYS[way])
    monkeypatch.setattr(RigidArm, "__init__", None)
    assert Rig(plant=plant, cipher="plain").run(1.6)[0][-1] == pytest.approx(GOAL, abs=0.005)
    assert check_loop(load_loop(plant={"type": "external", "joints": "a", **WAYS[way]})).stable


def test_no_position_is_sent_before_the_arm_is_seen_and_none_far_from_it():
    rig = moving("position")
    rig.run(0.7)
    sound, rig.driver = rig.driver, lambda *_: []
    rig.start("actuator_decryptor")
    fresh = rig.shaper
    rig.run(12, blocked=True)
    assert not fresh.is_ready
    assert np.isnan(fresh.limited(fresh.parting_inputs())).all()
    rig.driver, sample = sound, rig.body.joint_state()
    rig.run(0.03, link=False, blocked=True)
    assert fresh.is_ready
    assert fresh.parting_inputs() == sample.position
    assert fresh.limited([0, 0, 0]) == pytest.approx(sample.position, abs=0.2)


@pytest.mark.parametrize(
    ("way", "command"), [("position", "zero"), ("position", [0, 0, 0]), ("velocity", [0, 1, 0])]
)
def test_a_safe_command_that_would_move_a_servo_is_refused(way, command):
    with pytest.raises(InputError, match=r"safe_command: .* would move the arm"):
        load_loop(plant=desk(**WAYS[way]), safe_command=command)


def pendulum(start, settings=None, **plant):
    plant = {"type": "external", "urdf": FURUTA, "passive": ["pivot"], **plant}
    return Rig(start=start, plant=plant, cipher="plain", rate=250, **settings or {})


@pytest.mark.parametrize("compensation", ["gravity", "dynamics"])
@pytest.mark.parametrize(
    ("integral", "link"), [(False, {}), (True, {"link_delay": 0.02, "link_loss": 0.05})]
)
def test_a_rotary_pendulum_balances_on_its_way(compensation, integral, link):
    trajectory = [{"time": 1, "positions": [0.5, 0]}]
    rig = pendulum(
        [0, 0.03], link, compensation=compensation, integral=integral, trajectory=trajectory
    )
    positions, _, _, efforts = rig.run(5)
    assert efforts.shape[1] == 1
    assert top(positions[:, 1]) < 0.1
    assert positions[-1] == pytest.approx([0.5, 0], abs=0.02)


@pytest.mark.slow
def test_a_pendulum_on_too_slow_a_link_is_told_so():
    plant = {"type": "external", "urdf": FURUTA, "passive": ["pivot"]}
    check = check_loop(load_loop(plant=plant, cipher="pad", link_delay=0.3))
    assert check.instability.startswith("link_delay: ")


def test_a_fallen_pendulum_is_not_flung_about_and_is_taken_up_when_it_is_lifted():
    rig = pendulum([0, 3.0])
    assert top(rig.run(1)[0][:, 0]) < 0.05
    assert "pivot has fallen" in rig.shaper.hold_reason
    for angle in np.linspace(rig.physics.data.qpos[1], 0.05, 250):
        rig.physics.data.qpos[1], rig.physics.data.qvel[1] = angle, -3
        rig.run(0.004)
    rig.physics.data.qvel[:] = 0
    assert rig.run(4)[0][-1] == pytest.approx([0, 0], abs=0.02)


@pytest.mark.parametrize("plant", [{}, *WAYS.values()], ids=["gravity", *WAYS])
@pytest.mark.parametrize(("delay", "loss"), [(0.1, 0.05), (0, 0.6)])
@pytest.mark.slow
def test_the_gain_holds_its_stated_link_with_room_to_spare(plant, delay, loss):
    loop = load_loop(plant=desk(integral=True, **plant), link_delay=delay, link_loss=loss)
    steps = math.ceil(1.25 * loop.settings.delay_steps)
    for model in [loop.plant.model, *loop.plant.other_poses()[::8]]:
        assert is_stable(model, loop.gain, steps, loss)


def test_the_delay_tolerance_of_a_gain_on_efforts_is_that_of_its_worst_pose():
    loop = load_loop(plant=desk(), rate=500, max_missed_steps=50)
    arm = read_arm(loop.settings.plant)
    models = models_over_range(RigidArm(arm.urdf, arm.gravity), arm.design_pose, 1 / 500, False)
    worst = min(delay_margin(model, loop.gain, 50) for model in models)
    assert worst < delay_margin(loop.plant.model, loop.gain, 50)
    assert loop.settings.delay_tolerance == pytest.approx(0.8 * worst / 500)


def test_the_linear_simulation_limits_an_acceleration_by_its_effort():
    run = simulate(load_loop(plant=desk(compensation="dynamics"), cipher="plain", input_limit=1))
    assert np.abs(run.inputs).max(axis=0)[2] == pytest.approx(1 / (0.016 + 1.2 * 0.19**2))


def test_check_gives_the_error_that_friction_leaves_and_what_helps(qec):
    plant = {"type": "external", "urdf": STICKY, "rotor_inertia": [0.002], "pose": [1]}
    (row,) = check_loop(load_loop(plant=plant, rate=250)).joints
    assert row.bandwidth == pytest.approx(30, rel=0.1)
    assert row.effort_share == pytest.approx(0.2 / 12)
    for share, moves in ((0.9, False), (1.1, True)):
        rig = Rig(plant=plant, rate=250, cipher="plain")
        rig.run(0.1)
        pushed = rig.shaper.inputs([rig.settings.gain[0][0] * share * row.friction_error])
        rig.physics.advance(pushed)
        assert (top(rig.physics.state()[1]) > 1e-6) == moves
    _, output, _ = qec("check", f"plant:={json.dumps(plant)}", "rate:=250")
    words = " ".join(output.split())
    assert f"friction can leave wrist {row.friction_error:.2g} rad off" in words
    assert "integral: true" in words
    assert not check_loop(load_loop(plant=plant | {"rotor_inertia": [0.1]}, rate=250)).warnings


@each_way
def test_the_feedback_is_found_again_in_the_command_that_it_gave(way):
    rig = moving(way)
    rig.run(0.5)
    sent = rig.shaper.inputs([0.3, -0.2, 0.1])
    assert rig.shaper.feedback_in(sent) == pytest.approx([0.3, -0.2, 0.1])
