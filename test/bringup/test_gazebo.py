"""Gazebo's files, and wherever Gazebo is installed, the scenarios of `gazebo_scenarios.py`."""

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
from qec_ros.errors import InputError
from qec_ros.plants.urdf import Urdf
from qec_ros.resources import share_path

SCENARIOS = Path(__file__).with_name("gazebo_scenarios.py")
# Gazebo finds its peers by multicast, so it gets a network with nothing but loopback.
NETWORK = 'ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo && exec "$@"'
ISOLATED = [
    "unshare",
    *["--map-root-user"] * (os.getuid() != 0),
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


@pytest.mark.parametrize("scenario", re.findall(r"^def test_(\w+)", SCENARIOS.read_text(), re.M))
def test_in_real_gazebo(scenario, tmp_path):
    needs("rclpy", "qec_ros.msg", "pinocchio")
    try:
        bridge_program()
    except InputError as error:
        pytest.skip(str(error))
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], check=False).returncode:
        pytest.skip("needs a network namespace of its own, by `unshare` and `ip`")
    inner = [sys.executable, "-m", "pytest", "-qs", "-p", "no:cacheprovider"]
    inner += [f"--basetemp={tmp_path / 'inner'}", f"{SCENARIOS}::test_{scenario}"]
    environment = os.environ | {"QEC_TEST_ISOLATED": "1", "GZ_PARTITION": "qec_test"}
    done = subprocess.run([*ISOLATED, *inner], env=environment, check=False, timeout=600)
    assert done.returncode == 0
