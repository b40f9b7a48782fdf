"""A description is read as its author meant it, or is refused or warned of with the cause."""

import re

import numpy as np
import pytest
from arm_rig import DESK_URDF, desk, needs

from qec_ros import load_loop
from qec_ros.control.rigid_arm import RigidArm
from qec_ros.control.urdf.model import Urdf, as_text
from qec_ros.control.urdf.source import locate
from qec_ros.errors import InputError
from qec_ros.nodes.bringup.plan import make_plan
from qec_ros.sim.mujoco_arm import MujocoArm

XACRO = "http://www.ros.org/wiki/xacro"
INERTIA = '<inertia ixx="0.01" iyy="0.02" izz="0.025" ixy="0" ixz="0" iyz="0"/>'
INERTIAL = f'<inertial><origin xyz="0.2 0.01 0"/><mass value="1"/>{INERTIA}</inertial>'
LIMIT = '<limit lower="-2" upper="2" effort="99" velocity="1"/>'
AXIS = '<axis xyz="0 1 0"/>'


def segment(parent, link, joint):
    return (
        f'<link name="{link}">{INERTIAL}</link><joint name="{joint}" type="revolute">'
        f'<parent link="{parent}"/><child link="{link}"/><origin xyz="0.4 0 0" rpy="0.1 0 0"/>'
        f'{AXIS}{LIMIT}<dynamics damping="0.1"/></joint>'
    )


def arm(old="", new=""):
    """Three joints, with a change to the middle one or to its link."""
    middle = segment("upper", "fore", "elbow")
    assert old in middle
    return (
        f'<robot name="r"><link name="base"/>{segment("base", "upper", "shoulder")}'
        f"{middle.replace(old, new)}{segment('fore', 'hand', 'wrist')}</robot>"
    )


def warnings(urdf, **more):
    return load_loop(plant={"type": "external", "urdf": urdf, **more}).plant.warnings


def inertia(text):
    return RigidArm(Urdf(text), (0, 0, -9.81)).inertia([0.1, 0.2, 0.3])


@pytest.fixture(autouse=True)
def _pinocchio():
    needs("pinocchio")


def with_root(text, attributes):
    return text.replace("<robot ", f"<robot {attributes} ")


@pytest.mark.parametrize(
    "text",
    [
        with_root(arm(), 'xmlns="http://www.ros.org"'),
        with_root(arm(), f'xmlns="{XACRO}"'),
        re.sub(r"<(/?)", r"<\1u:", with_root(arm(), 'xmlns:u="urn:urdf"')),
        arm("<link ", '<link xmlns="urn:urdf" '),
        with_root(arm("<link", '<d:joint name="x" type="ball"/><link'), 'xmlns:d="urn:drake"'),
        arm("0 1 0", "0 2.5 0"),
        arm('value="1"', 'value=" 1 "'),
        arm(' ixy="0" ixz="0" iyz="0"', ""),
        arm(LIMIT, LIMIT * 2),
        arm(INERTIAL, INERTIAL * 2),
        arm('damping="0.1"', 'damping="0.1" D="1" mu_viscous="16"'),
        arm('lower="-2" upper="2"', 'lower="-31.416" upper="31.416"'),
    ],
    ids=range(12),
)
def test_another_way_to_write_the_same_arm_is_that_arm_for_pinocchio_and_mujoco(text):
    needs("mujoco")

    def pushed(urdf):
        physics = MujocoArm(Urdf(urdf), (0, 0, -9.81), [0.1, 0.2, 0.3], 0.05)
        physics.advance([1, 1, 1])
        return physics.state()[0]

    assert warnings(text) == ()
    np.testing.assert_allclose(inertia(text), inertia(arm()))
    np.testing.assert_allclose(inertia(as_text(Urdf(text).source)), inertia(arm()))
    np.testing.assert_allclose(pushed(text), pushed(arm()))


@pytest.mark.parametrize("namespace", ["http://www.ros.org", XACRO])
@pytest.mark.parametrize("name", ["arm.xacro", "arm.urdf"])
def test_a_xacro_file_may_have_a_default_namespace(namespace, name, tmp_path):
    needs("xacro")
    text = arm('value="1"', 'value="${m}"').replace(
        "<link", '<xacro:property name="m" value="1"/><link', 1
    )
    (tmp_path / name).write_text(with_root(text, f'xmlns="{namespace}" xmlns:xacro="{XACRO}"'))
    np.testing.assert_allclose(inertia(str(tmp_path / name)), inertia(arm()))


@pytest.mark.parametrize("interface", ["effort", "position"])
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("revolute", "Revolute", "joint elbow: unknown type 'Revolute'; did you mean 'revolute'"),
        ("revolute", "ball", "joint elbow: unknown type 'ball'"),
        (' type="revolute"', "", "joint elbow: has no type"),
        ("<limit", "<Limit", "joint elbow: <Limit> would be ignored"),
        ("<limit", "<limits", "did you mean <limit>"),
        ("upper=", "uper=", "uper in <limit> would be ignored"),
        ("lower=", "min=", "did you mean lower"),
        ('"elbow"', '"wrist"', "2 joints are named wrist"),
    ],
)
def test_a_mistake_in_types_or_limits_is_refused(old, new, cause, interface):
    with pytest.raises(InputError, match=cause):
        warnings(arm(old, new), interface=interface)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("inertial", "Inertial", "link fore: <Inertial> would be ignored"),
        ("inertial", "inertia", "did you mean <inertial>"),
        ("<inertia ", "<intertia ", "did you mean <inertia>"),
        ("ixx", "Ixx", "Ixx in <inertia>"),
        ('<mass value="1"/>', "<mass>1</mass>", "the text in <mass>"),
        ('<mass value="1"/>', "", "has no <mass"),
        ('value="1"', 'value="1,5"', "link fore: value='1,5' .* decimal point"),
        ('value="1"', 'value="1_0"', "not a finite number"),
        ('value="1"', 'value="-1"', "link fore: its mass is negative"),
        ('value="1"', 'value="nan"', "not a finite number"),
        ("0.2 0.01", "0,2 0,01", "link fore: xyz=.* decimal point"),
        ("0.4 0 0", "0,4 0 0", "joint elbow: xyz=.* decimal point"),
        ("rpy=", "ryp=", "did you mean rpy"),
        ('<origin xyz="0.4', '<pose xyz="0.4', "did you mean <origin>"),
        ('rpy="0.1 0 0"', 'quat_xyzw="0.6 0 0 0.8"', "write the rotation as rpy"),
        ("<axis", "<Axis", "did you mean <axis>"),
        ("0 1 0", "0 0 0", "joint elbow: its axis is zero"),
        (' effort="99"', "", "needs a <limit> with its effort"),
    ],
)
def test_a_mistake_in_the_dynamics_is_refused_only_where_they_are_needed(old, new, cause):
    with pytest.raises(InputError, match=cause):
        warnings(arm(old, new))
    assert warnings(arm(old, new), interface="position") == ()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<link", '<link name="stray"/><link', "base and stray, so there are two bases"),
        ("<link", '<link name="hand"/><link', "2 links are named hand"),
        ('link="upper"', 'link="uper"', "the parent link uper, which is missing"),
        ("joint", "Joint", "Is <Joint> meant to be <joint>"),
        ('<parent link="upper"/>', "", "joint elbow has no <parent"),
        ('<child link="fore"', '<child link="hand"', "hand is the child of 2 joints"),
    ],
)
def test_links_that_are_no_tree_are_refused_for_efforts_and_warned_of_otherwise(old, new, cause):
    with pytest.raises(InputError, match=cause):
        warnings(arm(old, new))
    assert cause in warnings(arm(old, new), interface="velocity")[0]


def test_a_mistake_in_a_link_that_never_moves_does_not_matter():
    base = f'<link name="base">{INERTIAL.replace("1", "1,5")}</link>'
    assert warnings(arm().replace('<link name="base"/>', base)) == ()


@pytest.mark.parametrize("interface", ["effort", "position"])
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('lower="-2" upper="2"', "", "joint elbow states no range"),
        ('lower="-2" upper="2"', 'lower="0" upper="0"', "joint elbow states no range"),
        ('lower="-2"', "", "a missing lower limit counts as 0"),
        ('lower="-2" upper="2"', 'lower="-90" upper="90"', "If those are degrees"),
        (LIMIT, LIMIT + LIMIT.replace("99", "9"), "more than one <limit>"),
        (AXIS, AXIS + '<Mimic joint="wrist"/>', "did you mean <mimic>"),
    ],
)
def test_a_doubtful_limit_gets_one_warning(old, new, cause, interface):
    (warning,) = warnings(arm(old, new), interface=interface)
    assert cause in warning


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (AXIS, "", "joint elbow has no <axis>"),
        ("<dynamics", "<dynamic", "did you mean <dynamics>"),
        ('rpy="0.1 0 0"', 'rpy="90 0 0"', "joint elbow is turned by 90 rad"),
        ('xyz="0.4 0 0"', 'xyz="0 400 0"', "the origin of joint elbow is 400 m away"),
        (INERTIAL, INERTIAL + INERTIAL.replace('"1"', '"2"'), "more than one <inertial>"),
        (INERTIAL, "", "link fore has no mass"),
        ('value="1"', 'value="0.001"', "the inertia of link fore is more than a real link has"),
        ('izz="0.025"', 'izz="0.05"', "the largest can't exceed the sum of the others"),
        ("revolute", "floating", "joint elbow is floating, and is taken to be fixed"),
        ("revolute", "planar", "joint elbow is planar"),
        (AXIS, AXIS + '<mimic joint="shoulder"/>', "mimics the loop's joint shoulder"),
        (AXIS, AXIS + '<mimic joint="sholder"/>', "mimics the joint sholder, which is missing"),
    ],
)
def test_doubtful_dynamics_get_one_warning(old, new, cause):
    (warning,) = warnings(arm(old, new))
    assert cause in warning


def test_a_negative_mass_that_is_fixed_to_a_heavier_link_gets_a_warning():
    (warning,) = warnings(
        arm('value="1"', 'value="-0.01"').replace('"elbow" type="revolute"', '"elbow" type="fixed"')
    )
    assert "the mass of link fore is negative" in warning


def test_a_stroke_in_millimetres_gets_a_warning():
    text = arm('lower="-2" upper="2"', 'lower="0" upper="250"').replace("revolute", "prismatic")
    (warning,) = warnings(text, interface="position")
    assert "0 to 250 m. If those are millimetres" in warning


def test_a_mimics_offset_gets_a_warning_unless_its_leader_is_in_locked():
    text = arm(AXIS, AXIS + '<mimic joint="wrist" offset="1"/>')
    assert "mimics wrist with an offset" in warnings(text, joints=["shoulder"])[0]
    assert warnings(text, joints=["shoulder"], locked={"wrist": 0}) == ()


def with_inertias(text, moment):
    ball = f'<inertia ixx="{moment}" iyy="{moment}" izz="{moment}" ixy="0" ixz="0" iyz="0"/>'
    return re.sub(r"<inertia .*?/>", ball, text, flags=re.DOTALL)


@pytest.mark.parametrize("moment", [0.1, 1, 1000])
def test_placeholder_inertias_are_warned_of_by_qec_check_and_at_the_start(moment, qec, tmp_path):
    (urdf := tmp_path / "arm.urdf").write_text(with_inertias(DESK_URDF.read_text(), moment))
    status, output, errors = qec("check", f"plant:={{type: external, urdf: {urdf}}}")
    assert (status, "the urdf, the inertia of" in output + errors) == (0, True)
    assert (
        "the urdf, the inertia of"
        in make_plan({"plant": desk(urdf=str(urdf), gravity=[0, 0, 0])}).warnings[0]
    )


def test_the_identity_is_a_placeholder_even_on_an_arm_that_is_heavy_enough_for_it():
    (warning,) = warnings(with_inertias(arm().replace('value="1"', 'value="3"'), 1))
    assert "is 1 kg m² about every axis" in warning


@pytest.mark.parametrize(
    "file",
    [
        "panda_description/urdf/panda.urdf",
        "ur_description/urdf/ur3_robot.urdf",
        "ur_description/urdf/ur5_robot.urdf",
        "ur_description/urdf/ur10_robot.urdf",
        "xarm_description/urdf/xarm7.urdf",
        "z1_description/urdf/z1.urdf",
        "kinova_description/robots/kinova.urdf",
    ],
)
def test_a_public_arm_gets_no_warning(file):
    try:
        path = locate(f"package://example-robot-data/robots/{file}")
    except InputError as error:
        pytest.skip(str(error))
    assert warnings(str(path), compensation="dynamics") == ()
