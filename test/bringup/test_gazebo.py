"""Gazebo's files, and wherever Gazebo is installed, the scenarios of `gazebo_scenarios.py`."""

import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from arm_rig import JOINTS, edited_urdf, needs

from qec_ros.arm.gazebo_names import effort_topics
from qec_ros.bringup.gazebo import bridge_program, bridge_topics, gazebo_urdf
from qec_ros.bringup.gazebo_world import world_name, world_sdf
from qec_ros.errors import InputError
from qec_ros.plants.urdf import Urdf
from qec_ros.resources import share_path

SCENARIOS = Path(__file__).with_name("gazebo_scenarios.py")
# Gazebo finds its peers by multicast, so it gets a network with nothing but loopback.
NETWORK = 'ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo && exec "$@"'
ISOLATED = [
    "unshare",
    *(["--map-root-user"] if os.getuid() != 0 else []),
    "--net",
    "sh",
    "-c",
    NETWORK,
    "sh",
]


def test_the_shipped_bridge_file_has_not_drifted_from_what_is_launched():
    shipped = yaml.safe_load(share_path("config/gazebo_bridge.yaml").read_text())
    assert shipped == bridge_topics(JOINTS)


def test_joint_names_that_ros_does_not_allow_still_get_a_topic_each():
    assert effort_topics(["arm-1", "2"]) == ["joint_efforts/arm_1", "joint_efforts/_2"]
    with pytest.raises(InputError, match="share the topic"):
        effort_topics(["arm-1", "arm.1"])


def test_a_users_urdf_is_bolted_down_and_loses_its_own_plugins(tmp_path):
    edits = [
        ('"world"', '"table"'),
        ("</robot>", '<gazebo><plugin filename="gz_ros2_control-system"/></gazebo></robot>'),
        ('<sphere radius="0.04"/>', '<mesh filename="meshes/hand.stl"/>'),
    ]
    urdf = Urdf(edited_urdf(tmp_path, *edits), ["elbow"])
    robot = ElementTree.fromstring(gazebo_urdf(urdf, 0.01))
    assert robot.find("joint[@name='qec_mount']/child").get("link") == "table"
    assert [j.get("name") for j in robot.findall("joint") if j.get("type") != "fixed"] == ["elbow"]
    assert [plugin.findtext("joint_name") for plugin in robot.iter("plugin")] == ["elbow"] * 2
    assert robot.find(".//mesh").get("filename") == str(tmp_path / "meshes/hand.stl")


def users_world(folder, content):
    file = folder / "cell.sdf"
    file.write_text(f'<sdf version="1.9"><world name="cell">{content}</world></sdf>')
    return str(file)


def test_a_users_world_keeps_its_content_and_gets_the_arm_at_its_mount(tmp_path):
    (tmp_path / "table").mkdir()
    content = (
        '<physics type="dart" gz:x="1"><max_step_size>0.004</max_step_size></physics>'
        "<include><uri>table</uri></include><include><uri>model://lamp</uri></include>"
        '<frame name="arm_mount"><pose degrees="true">1 0 2 180 0 0</pose></frame>'
    )
    text = world_sdf([0, 0, 9.81], 0.0025, users_world(tmp_path, content))
    world = ElementTree.fromstring(text).find("world")
    table, lamp, arm = world.findall("include")
    assert (table.findtext("uri"), lamp.findtext("uri")) == (f"{tmp_path}/table", "model://lamp")
    assert list(map(float, arm.findtext("pose").split())) == [1, 0, 2, math.pi, 0, 0]
    assert float(world.findtext("physics/max_step_size")) == 0.0025 / 3
    assert 'gz:x="1"' in text
    assert "/world/cell/" in bridge_topics(JOINTS, world_name(text))[1]["gz_topic_name"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("<gravity>0 0 -1.6</gravity>", "would feel the gravity"),
        ('<frame name="arm_mount"><pose>0 0 1 1.57 0 0</pose></frame>', "would feel the gravity"),
        ('<frame name="arm_mount" attached_to="desk"/>', "relative to the world"),
        ('<model name="arm"/>', "has a model named arm"),
        ('<plugin name="gz::sim::systems::Sensors"/>', "physics-system is not among them"),
        ('</world><world name="other">', "one <world>"),
        ("<light>", "not valid XML"),
    ],
)
def test_a_world_in_which_the_loop_would_fail_is_refused(content, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        world_sdf([0, 0, -9.81], 0.01, users_world(tmp_path, content))


@pytest.mark.parametrize("scenario", re.findall(r"^def test_(\w+)", SCENARIOS.read_text(), re.M))
def test_in_real_gazebo(scenario, tmp_path):
    needs("rclpy", "qec_ros.msg", "pinocchio")
    try:
        bridge_program()
    except InputError as error:
        pytest.skip(str(error))
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], check=False).returncode:
        pytest.skip("needs a network namespace of its own, by `unshare` and `ip`")
    report = tmp_path / "report.xml"
    inner = [sys.executable, "-m", "pytest", "-qs", "-p", "no:cacheprovider"]
    inner += [f"--basetemp={tmp_path / 'inner'}", f"{SCENARIOS}::test_{scenario}"]
    inner += [f"--junit-xml={report}"]
    environment = os.environ | {"QEC_TEST_ISOLATED": "1", "GZ_PARTITION": "qec_test"}
    done = subprocess.run([*ISOLATED, *inner], env=environment, check=False, timeout=600)
    assert done.returncode == 0
    for skipped in ElementTree.parse(report).iter("skipped"):
        pytest.skip(skipped.get("message"))
