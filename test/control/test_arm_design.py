"""From a URDF to a gain, and the refusal of what can't be used."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from arm_rig import DESK_FILE, DESK_URDF, JOINTS, UR5_FILE, desk, edited_urdf, needs, needs_urdf_of

from qec_ros.config.arm_section import ARM_NAMES, read_arm
from qec_ros.config.node_shares import node_parameters
from qec_ros.config.resolve import load_loop
from qec_ros.config.table import CONTROLLER, KEY_SOURCE, RECORDER
from qec_ros.control.delay import delayed_radius
from qec_ros.control.rigid_arm import RigidArm
from qec_ros.errors import InputError
from qec_ros.nodes.bringup.plan import make_plan
from qec_ros.sim.mujoco_arm import MujocoArm

PENDULUM = """<robot name="p"><link name="base"/>
<link name="rod"><inertial><origin xyz="0 0 0.5"/><mass value="2"/>
<inertia ixx="0.1" iyy="0.1" izz="0.1" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="j" type="{}"><parent link="base"/><child link="rod"/><axis xyz="{}"/>{}</joint>
</robot>"""


@pytest.fixture(autouse=True)
def _pinocchio():
    needs("pinocchio")


@pytest.mark.parametrize("rotors", [None, [0.1, 0.5, 0.2]])
def test_the_linear_model_predicts_a_step_of_an_independent_simulator(rotors):
    needs("mujoco")
    pose = np.array([0.3, 0.8, -0.6])
    loop = load_loop(plant=desk(pose=pose.tolist(), rotor_inertia=rotors))
    arm = read_arm(loop.settings.plant)
    dynamics, offset, push = RigidArm(arm.urdf, arm.gravity), 1e-3, np.array([0.1, -0.2, 0.05])
    physics = MujocoArm(arm.urdf, arm.gravity, pose + offset, 0.01)
    state = np.r_[[offset] * 3, np.zeros(3)]
    for _ in range(10):
        physics.advance(dynamics.gravity(physics.state()[0]) + push)
        state = loop.plant.model.step(state, push)
    position, velocity, _ = physics.state()
    assert np.r_[position - pose, velocity] == pytest.approx(state, rel=0.03, abs=2e-5)


@pytest.mark.parametrize("integral", [False, True])
@pytest.mark.parametrize("file", [DESK_FILE, UR5_FILE], ids=["desk_arm", "ur5"])
def test_the_default_gain_does_not_fail_far_from_its_pose_when_commands_are_late(file, integral):
    needs_urdf_of(file)
    plant = load_loop(config=file).settings.plant | {"integral": integral, "compensation": None}
    loop, arm = load_loop(config=file, plant=plant), read_arm(plant)
    dynamics = RigidArm(arm.urdf, arm.gravity)
    low, high = np.array([(max(j.lower, -3.2), min(j.upper, 3.2)) for j in arm.joints]).T
    for pose in np.random.default_rng(1).uniform(low, high, (200, len(low))):
        model = dynamics.linearised(pose, loop.settings.period, integral)
        assert delayed_radius(model, loop.gain, 1) < 1


def test_check_gives_a_urdf_arms_threshold(qec):
    status, output, _ = qec("check", f"config:={DESK_FILE}", "cipher:=quantized", "--json")
    figures = json.loads(output)
    assert status == 0
    assert np.shape(figures["K"]) == (3, 6)
    assert figures["closed_loop_radius"] < 1
    assert 0.01 < figures["key_error_threshold"] < 0.5


@pytest.mark.parametrize(
    ("kind", "axis", "limit", "effort", "weight"),
    [
        ("continuous", "0 1 0", "", 100, -9.81 * np.sin(1)),
        ("revolute", "0 1 0", '<limit effort="0" velocity="0"/>', 100, -9.81 * np.sin(1)),
        ("prismatic", "0 0 1", '<limit effort="50" velocity="1" upper="2"/>', 50, 2 * 9.81),
    ],
)
def test_an_arm_of_one_joint_of_any_kind_is_designed_for(
    tmp_path, kind, axis, limit, effort, weight
):
    (tmp_path / "p.urdf").write_text(PENDULUM.format(kind, axis, limit))
    plant = {"type": "external", "joints": ["j"], "urdf": str(tmp_path / "p.urdf"), "pose": [1]}
    assert load_loop(plant=plant).settings.input_limit == (effort,)
    arm = read_arm(plant)
    assert RigidArm(arm.urdf, arm.gravity).gravity([1]) == pytest.approx([weight])


def test_joints_that_are_left_out_are_locked_but_keep_their_weight():
    arm = read_arm(desk(joints=["shoulder"]))
    assert RigidArm(arm.urdf, arm.gravity).gravity([0]) == pytest.approx([-1.2 * 9.81 * 0.19])


def test_the_manuals_loop_file_is_not_out_of_date(tmp_path):
    page = (Path(__file__).parents[2] / "docs/your_arm.md").read_text()
    (tmp_path / "my_arm.yaml").write_text(page.split("```yaml")[1].split("```")[0])
    assert make_plan({"config": tmp_path / "my_arm.yaml"}).loop.gain.shape == (3, 6)


def test_the_manual_has_every_name_of_the_plant_section():
    page = (Path(__file__).parents[2] / "docs/arm_reference.md").read_text()
    assert [name for name in ARM_NAMES if f"`{name}`" not in page] == []


def test_the_robots_side_needs_no_gain():
    bounds = load_loop(config=DESK_FILE).settings.gain_bounds
    link = {"cipher": "pad", "link_domain": 99, "delay_tolerance": 0.03}
    link["plant"] = {"gravity": [0, 0, -9.81]}
    plan = make_plan({"config": DESK_FILE, "role": "robot", "gain_bounds": bounds} | link)
    assert plan.loop.gain is None
    assert CONTROLLER not in [process.name for process in plan.processes]


def test_the_reference_is_in_no_setting_of_the_links_side():
    still = load_loop(plant=desk(compensation="dynamics")).settings
    moving = load_loop(config=DESK_FILE).settings
    for node in (CONTROLLER, KEY_SOURCE, RECORDER):
        assert node_parameters(moving, node) == node_parameters(still, node)


def test_a_low_rate_refuses_the_default_gain_but_not_the_users_own():
    with pytest.raises(InputError, match="raise rate"):
        load_loop(plant=desk(), rate=2)
    assert load_loop(plant=desk(), rate=2, gain=np.ones((3, 6))).gain.all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"joints": ["waist", "sholder"]}, "did you mean 'shoulder'"),
        ({"joints": ["waist", "waist"]}, "waist is given twice"),
        ({"joints": ["mount"]}, "mount is a fixed joint"),
        ({"urdf": "/nowhere.urdf"}, "can't be read"),
        ({"urdf": "package://no_such_package/a.urdf"}, "no package no_such_package"),
        ({"urdf": "model://arm/a.urdf"}, "is not a path"),
        ({"urdf": str(DESK_FILE)}, "not valid XML"),
        ({"urdf": str(DESK_URDF.with_name("world.sdf"))}, "is not a URDF"),
        ({"urdf": None, "bandwidth": 5}, "bandwidth: needs a urdf"),
        ({"pose": [0, 0]}, "pose: has 2 entries"),
        ({"pose": [0, 90, 0]}, "shoulder is outside the joint's limits"),
        ({"gravity": 9.81}, "gravity: must be x, y and z"),
        ({"gravity": [0, 0, -200]}, "pose: takes an effort of"),
        ({"continuous_joints": ["waist"]}, "the urdf says"),
        ({"set_point_speed": 0}, "set_point_speed: must be"),
        ({"rotor_inertia": [1, 1, -1]}, "rotor_inertia: each must be"),
        ({"repeat": True}, "repeat: needs a trajectory"),
        ({"trajectory": [{"time": 1, "position": [0, 0, 0]}]}, "did you mean 'positions'"),
        ({"trajectory": "circle"}, "must be a list of points"),
        ({"integal": True}, "did you mean 'integral'"),
    ],
)
def test_a_mistake_in_the_plant_section_is_refused_with_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        load_loop(plant=desk() | change)


@pytest.mark.parametrize(
    ("edits", "cause"),
    [
        (
            [('name="desk_arm">', 'xmlns:xacro="http://ros.org/wiki/xacro"><xacro:a/>')],
            "xacro file .* can't be expanded",
        ),
        ([("<robot", '<!DOCTYPE r [<!ENTITY a "b">]><robot')], "XML entities"),
        ([('effort="40"', 'effort="${big}"')], "its effort is .* not a number"),
        ([('lower="-2"', 'lower="3"')], "lower limit is not below"),
        ([('<child link="forearm"/>', '<child link="hand"/>')], "link hand, which is missing"),
        ([('value="1.2"', 'value="0"'), ('iyy="0.016"', 'iyy="0"')], "elbow moves no inertia"),
    ],
)
def test_an_unsound_urdf_is_refused_with_its_cause(tmp_path, edits, cause):
    with pytest.raises(InputError, match=cause):
        load_loop(plant=desk(urdf=edited_urdf(tmp_path, *edits)))


@pytest.mark.parametrize(("module", "extra"), [("pinocchio", "urdf"), ("mujoco", "mujoco")])
def test_a_missing_extra_is_named(monkeypatch, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install '\.\[{extra}\]"):
        make_plan({"simulator": "mujoco"})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"simulator": "mujoco", "plant": {"type": "arm"}}, "needs an external plant with a urdf"),
        ({"simulator": "mujoco", "use_sim_time": True}, "no /clock"),
        ({"simulator": "gazebo", "use_sim_time": False}, "needs use_sim_time"),
        ({"simulator": "gazebo", "plant": desk(rotor_inertia=[1, 1, 1])}, "no rotor inertia"),
        ({"gui": True}, "gui: needs a simulator"),
        ({"simulator": "gazebo"}, "make gazebo-env.* apt install ros-jazzy-ros-gz"),
    ],
)
def test_a_simulator_that_cannot_start_is_refused_first(monkeypatch, settings, cause):
    monkeypatch.setenv("AMENT_PREFIX_PATH", "")
    monkeypatch.setenv("QEC_ROS_GAZEBO", "no such folder")
    with pytest.raises(InputError, match=cause):
        make_plan(settings)


def test_the_robots_steps_import_no_scipy_and_the_sensors_no_pinocchio():
    program = f"""
import sys
from qec_ros.config.arm_section import read_arm
from qec_ros.arm.supervisor import Supervisor
from qec_ros.arm.joint_sample import JointSample
from qec_ros.config.table import Settings
from qec_ros.arm.tracking import JointErrors
arm, sample = read_arm({desk()!r}), JointSample("", {JOINTS!r}, [0] * 3, [0] * 3, [])
JointErrors(arm, Settings(state_bounds=(1,) * 6), None).read(sample, 1)
assert "pinocchio" not in sys.modules
shaper = Supervisor(arm, Settings(), lambda: 0)
shaper.on_joint_state(sample, 1)
assert any(shaper.safe_inputs()) and any(shaper.inputs([0] * 3))
assert "scipy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
