"""Gazebo's files, and wherever Gazebo is installed, the scenarios of `gazebo_scenarios.py`."""

import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
import yaml
from arm_rig import JOINTS, edited_urdf, needs
from harness import until

from qec_ros.control.urdf.model import Urdf
from qec_ros.environment import gazebo_bindings, share_path
from qec_ros.errors import InputError
from qec_ros.nodes.bringup.gazebo import bridge_topics, find_gazebo, gazebo_urdf
from qec_ros.nodes.bringup.gazebo_names import effort_topics
from qec_ros.nodes.bringup.gazebo_world import world_name, world_sdf
from qec_ros.nodes.gazebo_bridge import StampFilter

SCENARIOS = Path(__file__).with_name("gazebo_scenarios.py")
# Gazebo finds its peers by multicast, so it gets a network with nothing but loopback. It gets
# process IDs of its own too: when the first process in there ends, the kernel ends all the others.
NETWORK = 'ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo && "$@"'
ISOLATED = [
    *("unshare", *(["--map-root-user"] if os.getuid() != 0 else [])),
    *("--net", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-c", NETWORK, "sh"),
]
TIME_LIMIT = 240
MAIN_SCENARIOS = (
    "the_arm_follows_its_trajectory[sealed]",
    "the_guard_catches_the_arm_when_the_actuator_is_killed",
    "pause_and_reset_are_survived_with_no_key_used_twice",
    "a_second_run_is_refused_and_a_killed_one_leaves_nothing",
)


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


def test_the_bridge_passes_one_state_a_period_and_all_of_a_pause_or_a_reset():
    stamps = StampFilter(0.004)
    milliseconds = [1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 9, 0, 1, 4]
    passed = [stamp for stamp in milliseconds if stamps.passes(stamp * 10**6)]
    assert passed == [1, 4, 8, 9, 9, 0, 4]


def test_ros_gz_bridge_is_used_where_it_is_installed(tmp_path, monkeypatch):
    own = gazebo_bindings().relative_to(gazebo_bindings().parents[3])
    marker = "share/ament_index/resource_index/packages/ros_gz_bridge"
    for file in ("lib/ros_gz_bridge/parameter_bridge", marker, "bin/gz", own / "gz/__init__.py"):
        (tmp_path / file).parent.mkdir(parents=True)
        (tmp_path / file).touch(0o755)
    for name, value in {"QEC_ROS_GAZEBO": tmp_path, "PATH": tmp_path / "bin"}.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.setenv("AMENT_PREFIX_PATH", "")
    assert find_gazebo().is_own_bridge
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert find_gazebo().bridge == (str(tmp_path / "lib/ros_gz_bridge/parameter_bridge"),)


def scenarios():
    """Return each scenario by its name, with "main" in the ID of those that CI runs."""
    names = re.findall(r"^def test_(\w+)", SCENARIOS.read_text(), re.MULTILINE)
    ciphers = ("plain", "quantized", "sealed")
    names[:1] = [f"{names[0]}[{cipher}]" for cipher in ciphers]
    assert set(MAIN_SCENARIOS) <= set(names)
    return [pytest.param(name, id="main-" * (name in MAIN_SCENARIOS) + name) for name in names]


def require_namespaces():
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], check=False).returncode:
        pytest.skip("needs network and process namespaces of its own, by `unshare` and `ip`")


def test_the_time_limit_ends_even_a_process_that_has_left_its_session(tmp_path):
    require_namespaces()
    escaping = f"(setsid tail -f {SCENARIOS} {tmp_path} >/dev/null 2>&1 &); sleep 1000"

    def is_running():
        return any(
            str(tmp_path) in (each.info["cmdline"] or ())
            for each in psutil.process_iter(["cmdline"])
        )

    with subprocess.Popen([*ISOLATED, "sh", "-c", escaping]) as isolated:
        try:
            until(is_running, "it to start")
        finally:
            isolated.kill()  # As `subprocess.run` does at its timeout.
    until(lambda: not is_running(), "it to end")


@pytest.mark.slow
@pytest.mark.gazebo
@pytest.mark.parametrize("scenario", scenarios())
def test_in_real_gazebo(scenario, tmp_path):
    needs("rclpy", "qec_ros.msg", "pinocchio")
    try:
        gazebo = find_gazebo()
    except InputError as error:
        pytest.skip(str(error))
    require_namespaces()
    report = tmp_path / "report.xml"
    inner = [sys.executable, "-m", "pytest", "-qs", "-p", "no:cacheprovider"]
    inner += [f"--basetemp={tmp_path / 'inner'}", f"{SCENARIOS}::test_{scenario}"]
    # Shortly before the limit, a scenario that hangs prints where each of its threads is.
    inner += [f"--junit-xml={report}", "-o", f"faulthandler_timeout={TIME_LIMIT - 20}"]
    variables = {"QEC_TEST_ISOLATED": "1", "GZ_PARTITION": "qec_test", "PATH": gazebo.path}
    command = [*ISOLATED, *inner]
    done = subprocess.run(command, env=os.environ | variables, check=False, timeout=TIME_LIMIT)
    assert done.returncode == 0
    for skipped in ElementTree.parse(report).iter("skipped"):
        pytest.skip(skipped.get("message"))
