"""A description as users have it, and the arm that a simulator makes of it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from arm_rig import DESK_URDF, JOINTS, desk, edited_urdf, needs

from qec_ros import check_loop, load_loop
from qec_ros.config.arm_section import read_arm
from qec_ros.control.rigid_arm import RigidArm
from qec_ros.control.urdf.model import Urdf
from qec_ros.control.urdf.source import MAX_LINKS
from qec_ros.errors import InputError
from qec_ros.nodes.bringup.plan import make_plan
from qec_ros.sim.mujoco_arm import MujocoArm

FURUTA, STICKY = (str(Path(__file__).with_name(f"{n}.urdf")) for n in ("furuta", "sticky_wrist"))
XACRO = '<robot name="x" xmlns:xacro="http://www.ros.org/wiki/xacro">{}</robot>'
INERTIAL = """<inertial><origin xyz="0.1 0.2 0.3"/><mass value="{}"/>
<inertia ixx="0.1" iyy="0.2" izz="0.25" ixy="0" ixz="0" iyz="0"/></inertial>"""


@pytest.fixture(autouse=True)
def _pinocchio():
    needs("pinocchio")


def link(number, kind="revolute", more='<limit lower="-2" upper="2" effort="99" velocity="1"/>'):
    return (
        f'<link name="l{number}">{INERTIAL.format(1)}</link><joint name="j{number}" type="{kind}">'
        f'<parent link="l{number - 1}"/><child link="l{number}"/>{more}</joint>'
    )


def robot(*links):
    return f'<robot name="r"><link name="l0"/>{"".join(links)}</robot>'


def weight(urdf, pose):
    return RigidArm(urdf, (0, 0, -9.81)).gravity(pose)


@pytest.fixture
def cloned(tmp_path):
    """Two packages as cloned, in folders that are not named for them, and not installed."""
    needs("xacro")
    for folder, name in (("Arm-Repo", "arm_description"), ("Hand-Repo", "hand_description")):
        (tmp_path / folder / "urdf").mkdir(parents=True)
        (tmp_path / folder / "package.xml").write_text(f"<package><name>{name}</name></package>")
    (tmp_path / "Hand-Repo/urdf/hand.xacro").write_text(XACRO.format(link(2)))
    (tmp_path / "Arm-Repo/urdf/base.xacro").write_text(XACRO.format('<link name="l0"/>'))
    (tmp_path / "Arm-Repo/urdf/arm.urdf.xacro").write_text(
        XACRO.format(
            '<xacro:arg name="hand" default="true"/>'
            '<xacro:include filename="$(find arm_description)/urdf/base.xacro"/>'
            + link(1).replace('"99"', '"$(arg effort)"')
            + '<xacro:if value="$(arg hand)">'
            '<xacro:include filename="$(find hand_description)/urdf/hand.xacro"/></xacro:if>'
        )
    )
    return {"type": "external", "urdf": str(tmp_path / "Arm-Repo/urdf/arm.urdf.xacro")}


def test_a_xacro_file_takes_its_arguments_and_finds_its_packages(cloned):
    def limits(**arguments):
        return load_loop(plant=cloned | {"xacro_arguments": arguments}).settings.input_limit

    assert limits(effort=7) == (7, 99)
    assert limits(effort=8, hand=False) == (8,)
    with pytest.raises(InputError, match="xacro_arguments can set effort"):
        limits()
    with pytest.raises(InputError, match="did you mean 'hand'"):
        limits(effort=7, hnd=False)


def test_a_xacro_macro_that_never_ends_is_refused(tmp_path):
    needs("xacro")
    endless = '<xacro:macro name="m"><xacro:m/></xacro:macro><xacro:m/>'
    (tmp_path / "a.xacro").write_text(XACRO.format(endless))
    with pytest.raises(InputError, match="can't be expanded"):
        Urdf(str(tmp_path / "a.xacro"))


@pytest.mark.slow
def test_the_topic_is_read_once_in_the_loops_namespace():
    needs("rclpy")
    program = f"""
import rclpy, rclpy.qos as qos, std_msgs.msg as msg
rclpy.init()
node = rclpy.create_node("robot_state_publisher", namespace="left")
latched = qos.QoSProfile(depth=1, durability=qos.DurabilityPolicy.TRANSIENT_LOCAL)
publisher = node.create_publisher(msg.String, "robot_description", latched)
publisher.publish(msg.String(data={DESK_URDF.read_text()!r}))
rclpy.spin(node)
"""
    with subprocess.Popen([sys.executable, "-c", program]) as publisher:
        try:
            loop = load_loop(namespace="left", plant="{type: external, urdf: robot_description}")
        finally:
            publisher.terminate()
    assert loop.gain == pytest.approx(load_loop(plant=desk()).gain)
    assert read_arm(loop.settings.plant).names == tuple(JOINTS)


def test_without_joints_those_that_move_and_mimic_none_are_taken_from_the_base_outward():
    mimic = link(3).replace("</joint>", '<mimic joint="j2"/></joint>')
    plant = {"type": "external", "urdf": robot(link(5), link(4, "fixed"), mimic, link(2), link(1))}
    assert load_loop(plant=plant).settings.plant["joints"] == ["j1", "j2", "j5"]
    assert (
        "in this order: j1, j2, j5" in make_plan({"plant": plant, "use_sim_time": True}).warnings[0]
    )
    assert read_arm(plant | {"locked": {"j2": 1}}).names == ("j1", "j5")


@pytest.mark.parametrize("kind", ["revolute", "prismatic"])
@pytest.mark.parametrize(
    ("frame", "position"),
    [
        ('<origin xyz="0.3 0 0.1" rpy="0.4 -0.7 1.9"/><axis xyz="0.6 0 0.8"/>', 0.9),
        ('<origin rpy="0 0 0.5"/><axis xyz="0 1 0"/>', np.pi / 2),
    ],
)
def test_a_locked_joint_and_its_mimic_weigh_as_free_ones_in_that_position(kind, frame, position):
    limit = '<limit lower="0.5" upper="2" effort="99" velocity="1"/>'
    mimic = link(3).replace("</joint>", '<mimic joint="j2" multiplier="-1" offset="0.1"/></joint>')
    text = robot(link(1), link(2, kind, frame + limit), mimic)
    free = Urdf(text, ["j1", "j2", "j3"])
    locked = Urdf(text, ["j1"], locked={"j2": position})
    assert weight(locked, [0.2]) == pytest.approx(weight(free, [0.2, position, 0.1 - position])[0])
    assert weight(Urdf(text, ["j1"]), [0.2]) == pytest.approx(weight(free, [0.2, 0.5, 0])[0])


def test_the_longest_chain_loads_and_a_longer_one_is_refused():
    needs("mujoco")
    chain = [link(1), *(link(number, "fixed", "") for number in range(2, 5000))]
    longest = Urdf(robot(*chain[: MAX_LINKS - 1]))
    assert weight(longest, [0]) == pytest.approx([(MAX_LINKS - 1) * 9.81 * 0.2])
    assert MujocoArm(longest, (0, 0, 0), [0.5], 0.01).state()[0] == [0.5]
    with pytest.raises(InputError, match=f"5,000 links or joints, past the limit of {MAX_LINKS}"):
        Urdf(robot(*chain))
    with pytest.raises(InputError, match="nests its XML"):
        Urdf(robot(link(1), "<a>" * 5000, "</a>" * 5000))


def test_the_simulated_arm_differs_as_it_is_told_and_the_model_does_not(tmp_path):
    def weights(**simulated):
        arm = read_arm(desk(simulated=simulated))
        assert weight(arm.urdf, [0, 0, 0])[2] == pytest.approx(-1.2 * 9.81 * 0.19)
        return weight(arm.simulated, [0, 0, 0])[2] / -9.81

    heavy = edited_urdf(tmp_path, ('value="1.2"', 'value="3"'))
    assert weights(mass_scale=1.5) == pytest.approx(1.5 * 1.2 * 0.19)
    assert weights(payload=0.5) == pytest.approx(1.2 * 0.19 + 0.5 * 0.38)
    assert weights(urdf=heavy) == pytest.approx(3 * 0.19)


@pytest.mark.parametrize(("simulated", "friction"), [(None, 0.2), ({"friction": 0.5}, 0.5)])
def test_friction_sticks_below_its_effort_and_slips_above(simulated, friction):
    needs("mujoco")
    arm = read_arm({"urdf": STICKY, "simulated": simulated})

    def moved(effort):
        physics = MujocoArm(arm.simulated, arm.gravity, arm.design_pose, 2.0)
        physics.advance([effort])
        return physics.state()[0][0]

    assert abs(moved(friction / 8)) < 1e-9
    assert abs(moved(0.95 * friction)) < 1e-9
    assert moved(1.02 * friction) > 0.5


@pytest.mark.parametrize("joints", [["motor"], ["motor", "pivot"], None])
def test_a_pendulum_with_no_motor_is_taken_neither_as_driven_nor_as_locked(joints):
    with pytest.raises(InputError, match=r"pivot has an effort limit of 0.*passive"):
        load_loop(plant={"type": "external", "urdf": FURUTA, "joints": joints})


def test_an_exporters_effort_limit_of_zero_gets_a_warning(tmp_path):
    urdf = edited_urdf(tmp_path, ('effort="40" velocity="3"', 'effort="0" velocity="0"'))
    check = check_loop(load_loop(plant=desk(urdf=urdf)), seek_delay=False)
    assert check.stable
    assert "shoulder has an effort limit of 0" in check.warnings[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"locked": {"elbow": 0}}, "elbow is also one of the joints"),
        ({"joints": ["waist"], "locked": {"elbow": 2}}, "outside its limits"),
        ({"joints": ["waist"], "locked": {"elbo": 0}}, "did you mean 'elbow'"),
        ({"urdf": robot(link(1).replace('link="l0"', 'link="l1"'))}, "links form a circle"),
        ({"locked": [0, 1]}, "locked: expected name: value pairs"),
        ({"passive": ["wrist"]}, "wrist is not one of the joints"),
        ({"passive": JOINTS}, "no joint to drive"),
        ({"passive": ["elbow"]}, "elbow does not balance there"),
        ({"passive": ["waist"], "interface": "velocity"}, "passive: needs an interface of effort"),
        ({"interface": "torque"}, "interface: unknown value"),
        ({"compensation": "dynamic"}, "did you mean 'dynamics'"),
        ({"urdf": None, "compensation": "dynamics"}, "compensation: needs a urdf"),
        ({"urdf": None, "joints": None}, "joints: is missing"),
        ({"xacro_arguments": {"a": 1}}, "not a xacro file"),
        ({"simulated": {"mass": 2}}, "did you mean 'mass_scale'"),
        ({"simulated": {"payload": -1}}, "payload: must be from 0"),
        ({"simulated": {"friction": [1, 2]}}, "has 2 entries"),
        ({"simulated": {"urdf": STICKY}}, "simulated: urdf: unknown joint"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        load_loop(plant=desk() | change)
