"""Run by `test_gazebo.py`, each in a network namespace. With -s they print their figures."""

import json
import os
import re
import shutil
import signal
import subprocess

import numpy as np
import pytest
from arm_probe import Watch
from arm_rig import DESK_FILE, DESK_URDF, JOINTS, desk, edited_urdf
from harness import is_alive, qec_command, until
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from qec_ros.config.loop_file import read_loop_file
from qec_ros.control.urdf.model import Urdf
from qec_ros.environment import share_path
from qec_ros.msg import StateCiphertext
from qec_ros.nodes.bringup.gazebo import find_gazebo, gazebo_urdf

POINTS = [
    [float(q) for q in p["positions"]] for p in read_loop_file(DESK_FILE)["plant"]["trajectory"]
]


def is_installed(package):
    if shutil.which("ros2") is None:
        return False
    words = ["ros2", "pkg", "prefix", package]
    return subprocess.run(words, capture_output=True, check=False).returncode == 0


def needs_packages(*packages):
    if missing := [package for package in packages if not is_installed(package)]:
        pytest.skip(f"needs `ros2` and the package {missing[0]}")


@pytest.fixture
def gazebo(start, tmp_path):
    """Start the launch file, or where it is not installed the same plan by `qec run`."""
    assert os.environ.get("QEC_TEST_ISOLATED"), "run test_gazebo.py, which isolates Gazebo"
    command = qec_command("run", "simulator:=gazebo")
    if is_installed("qec_ros"):
        command = ["ros2", "launch", "qec_ros", "gazebo_arm.launch.py"]

    def launch(**settings):
        words = [f"{name}:={value}" for name, value in settings.items()]
        return start([*command, *words], GZ_HOMEDIR=str(tmp_path))

    return launch


def control_world(request):
    words = ["gz", "service", "-s", "/world/qec/control", "--timeout", "10000", "--req", request]
    words += ["--reqtype", "gz.msgs.WorldControl", "--reptype", "gz.msgs.Boolean"]
    environment = os.environ | {"GZ_IP": "127.0.0.1"}
    done = subprocess.run(words, env=environment, capture_output=True, check=True, timeout=30)
    assert b"true" in done.stdout


@pytest.mark.parametrize("cipher", ["plain", "quantized", "sealed"])
def test_the_arm_follows_its_trajectory(gazebo, probe, tmp_path, cipher):
    run = gazebo(cipher=cipher, duration=12, record="bag")
    arm = Watch(probe, JOINTS, run)
    for point in POINTS[:3]:
        arm.reaches(point, within=0.05)
    processes = run.descendants()
    assert run.finish(timeout=300) == 0, run.output
    # Gazebo does not wait, so any process that the machine holds up for 50 ms gives these.
    lateness = {"link_too_slow", "safe_stops", "stale", "no_commands"}
    warned = re.findall(r"\[WARN\].*?\]: ([^:\n]*)", run.output.partition("Tracking error")[0])
    assert set(warned) <= lateness, run.output
    print(cipher, *re.findall(r"(?:Tracking|Missed|Latency).*", run.output))
    assert float(re.search(r"Tracking error: (\S+) rad", run.output)[1]) < 0.03
    assert (tmp_path / "bag/metadata.yaml").exists()
    until(lambda: not any(map(is_alive, processes)), "every process to end")


def test_the_observer_makes_up_for_a_wrong_model_over_a_slow_link(gazebo):
    link = {"link_delay": 0.1, "link_loss": 0.05, "emulate_link": True}
    run = gazebo(config=share_path("config/desk_arm_wrong_model.yaml"), duration=8, **link)
    assert run.finish(timeout=300) == 0, run.output
    print(*re.findall(r"(?:Tracking|Missed).*", run.output))
    assert float(re.search(r"Tracking error: (\S+) rad", run.output)[1]) < 0.02


def test_the_arm_falls_with_the_loop_off(gazebo, probe, new_domain):
    off = {"role": "robot", "link_domain": new_domain(), "safe_command": "zero"}
    run = gazebo(namespace="left", cipher="pad", **off)
    arm = Watch(probe, JOINTS, run, "left/joint_states")
    arm.until(lambda row: abs(row[2]) > 1, "the shoulder to fall")
    print(f"the shoulder had fallen by 1 rad at {next(r[0] for r in arm.rows if r[2] > 1):.2f} s")
    assert run.interrupt() == 0, run.output


def test_the_guard_catches_the_arm_when_the_actuator_is_killed(gazebo, probe):
    run = gazebo(cipher="pad", resume_within=60)
    arm = Watch(probe, JOINTS, run)
    arm.reaches(POINTS[0], within=0.05)
    actuator = run.node("actuator_decryptor")
    arm.until(lambda row: row[1] < 0.6, "the arm to be in full swing")
    actuator.suspend()  # It is as good as dead, and not started again until it is killed.
    held = arm.during(3)
    print(f"the guard held the arm within {np.abs(held - held[0]).max():.3f} rad")
    assert np.abs(held - held[0]).max() < 0.4
    assert np.abs(held[-1] - held[-len(held) // 4]).max() < 0.005
    assert probe.wait_for_status("effort_guard", "no good command")
    actuator.kill()
    arm.reaches(POINTS[1], within=0.05)
    first = len(arm.rows)
    run.node("actuator_decryptor").kill()
    arm.reaches(POINTS[2], within=0.05)
    rows = np.array(arm.rows[first:])
    speed = np.abs(np.diff(rows[:, 1:], axis=0) / np.diff(rows[:, :1], axis=0)).max()
    print(f"killed, the actuator came back and the arm went on, at no more than {speed:.2f} rad/s")
    assert speed < 3
    probe.wait_until_mostly_in_control()
    assert run.interrupt() == 0, run.output


def test_the_loop_comes_back_when_the_guard_is_killed(gazebo, probe):
    run = gazebo(plant=json.dumps(desk(pose=[0.3, 0.3, 0.3])), cipher="pad")
    arm = Watch(probe, JOINTS, run)
    arm.reaches([0.3] * 3, within=0.002)
    first = len(arm.rows)
    run.node("effort_guard").kill()
    set_points = probe.publisher(JointState, "set_point", listeners=1)

    def is_at_zero():  # An arm that has fallen meanwhile drops its order, so it is given again.
        set_points.publish(JointState(name=JOINTS, position=[0.0] * 3))
        return np.abs(arm.during(1)[-1]).max() < 0.005

    until(is_at_zero, "the arm to take a new set point")
    print(
        f"with no guard the arm went to {np.abs(np.array(arm.rows[first:])[:, 1:]).max():.2f} rad"
    )
    assert run.interrupt(signal.SIGINT) == 0, run.output


def test_pause_and_reset_are_survived_with_no_key_used_twice(gazebo, probe):
    frames = probe.collect(StateCiphertext, "state_ciphertext")
    run = gazebo(cipher="pad")
    arm = Watch(probe, JOINTS, run)
    arm.reaches(POINTS[0], within=0.05)
    control_world("pause: true")
    probe.wait_for_status("actuator_decryptor", "simulated time is paused")
    sent = len(frames)
    probe.wait_for_status("actuator_decryptor", "simulated time is paused")
    assert len(frames) == sent
    control_world("pause: false")
    arm.reaches(POINTS[2], within=0.05)
    before, first = arm.rows[-1][0], len(arm.rows)
    control_world("reset: {all: true}")
    until(lambda: any(row[0] < before for row in arm.rows[first:]), "time to jump back")
    first = next(k for k in range(first, len(arm.rows)) if arm.rows[k][0] < before)
    arm.reaches(POINTS[0], within=0.05)
    assert np.abs(np.array(arm.rows[first:])[:, 1:]).max() < 1
    keys = [(bytes(frame.key_id), frame.key_slot) for frame in frames]
    print(f"{len(keys)} frames across a pause and a reset, with {len(set(keys))} different keys")
    assert len(set(keys)) == len(keys) > sent
    assert run.interrupt() == 0, run.output


def test_the_arm_stands_at_its_mount_in_a_users_world_and_meets_what_is_there(
    gazebo, probe, tmp_path
):
    (tmp_path / "post").mkdir()
    (tmp_path / "post/model.sdf").write_text(
        '<sdf version="1.9"><model name="post"><static>true</static><link name="post">'
        '<collision name="post"><geometry><box><size>0.6 0.02 2</size></box></geometry></collision>'
        "</link></model></sdf>"
    )
    (tmp_path / "cell.sdf").write_text(
        '<sdf version="1.9"><world name="cell"><frame name="arm_mount"><pose>2 0 1 0 0 0</pose>'
        "</frame><include><uri>post/model.sdf</uri><pose>2.5 0.2 1 0 0 0</pose></include>"
        "</world></sdf>"
    )
    ball = '<origin xyz="0.35 0 0"/><geometry><sphere radius="0.04"/></geometry>'
    hand = f"<collision>{ball}</collision>"
    urdf = edited_urdf(tmp_path, ('<link name="forearm">', f'<link name="forearm">{hand}'))
    plant = desk(urdf=urdf, pose=[-0.5, 0, 0])
    run = gazebo(world="cell.sdf", plant=json.dumps(plant), cipher="pad")
    arm = Watch(probe, JOINTS, run)
    arm.reaches([-0.5, 0, 0], within=0.01)
    set_point = JointState(name=["waist"], position=[1.5])
    probe.publisher(JointState, "set_point", listeners=1).publish(set_point)
    probe.wait_for_status("sensor_encryptor", "waist can't follow")
    assert 0 < arm.rows[-1][1] < 0.6
    run.interrupt()


def test_a_parents_remaps_reach_the_bridge_and_its_successor(start, probe, tmp_path):
    needs_packages("qec_ros")
    (tmp_path / "parent.launch.xml").write_text(
        '<launch><push_ros_namespace namespace="r1"/><set_remap from="joint_states" to="/angles"/>'
        '<set_remap from="joint_efforts/waist" to="waist"/>'
        '<include file="$(find-pkg-share qec_ros)/launch/gazebo_arm.launch.py">'
        '<arg name="resume_within" value="60"/></include></launch>'
    )
    run = start(["ros2", "launch", "parent.launch.xml"], GZ_HOMEDIR=str(tmp_path))
    arm = Watch(probe, JOINTS, run, "angles")
    arm.reaches(POINTS[0], within=0.05)
    next(process for process in run.descendants() if "bridge.yaml" in str(process.cmdline())).kill()
    arm.reaches(POINTS[2], within=0.05)
    assert run.interrupt() == 0, run.output


def test_a_second_run_is_refused_and_a_killed_one_leaves_nothing(gazebo, probe):
    run = gazebo()
    Watch(probe, JOINTS, run).reaches(POINTS[0], within=0.05)
    second = gazebo(namespace="second")
    assert second.finish() == 2
    assert "already publishes /clock" in second.output
    processes = run.descendants()
    assert len(processes) >= 7
    run.process.kill()
    until(lambda: not any(map(is_alive, processes)), "every process to end")


def test_another_publisher_of_the_clock_is_refused(gazebo, probe):
    probe.publisher(Clock, "/clock")
    run = gazebo()
    assert run.finish() == 1
    assert "probe also publishes /clock" in run.output


@pytest.fixture
def own_simulation(start, tmp_path):
    """Return a function that starts Gazebo as a user would, and spawns this URDF as "arm"."""
    variables = {"GZ_HOMEDIR": str(tmp_path), "GZ_IP": "127.0.0.1"}

    def spawn(urdf):
        (tmp_path / "arm.urdf").write_text(urdf)
        world = share_path("description/world.sdf").read_text()
        slowed = world.replace("factor>1<", "factor>0.25<")  # For a small machine to keep up.
        (tmp_path / "world.sdf").write_text(slowed)
        start(["gz", "sim", "-s", "-r", "world.sdf"], **variables)
        words = ["gz", "service", "-s", "/world/qec/create", "--timeout", "60000"]
        words += ["--reqtype", "gz.msgs.EntityFactory", "--reptype", "gz.msgs.Boolean"]
        words += ["--req", f'sdf_filename: "{tmp_path}/arm.urdf", name: "arm"']
        assert start(words, **variables).finish() == 0

    return spawn


def follows_with_one_launch_line(start, probe, *words):
    line = qec_command("run")
    if is_installed("qec_ros"):
        line = ["ros2", "launch", "qec_ros", "arm_loop.launch.py"]
    run = start([*line, f"config:={DESK_FILE}", *words, "use_sim_time:=true", "cipher:=pad"])
    arm = Watch(probe, JOINTS, run)
    for point in POINTS[:3]:
        arm.reaches(point, within=0.05)
    run.node("actuator_decryptor").suspend()
    held = arm.during(2)
    print(f"with the actuator stopped, the arm stayed within {np.ptp(held, axis=0).max():.3f} rad")
    assert np.ptp(held, axis=0).max() < 0.4


def test_one_line_joins_a_running_simulation_with_its_own_bridge(own_simulation, start, probe):
    own_simulation(gazebo_urdf(Urdf(str(DESK_URDF), JOINTS), 0.01))
    topics = f"config_file:={share_path('config/gazebo_bridge.yaml')}"
    start([*find_gazebo().bridge, "--ros-args", "-p", topics], GZ_IP="127.0.0.1")
    follows_with_one_launch_line(start, probe, "guard:=true")


def test_one_line_joins_a_running_simulation_with_gz_ros2_control(own_simulation, start, probe):
    controllers = ("joint_state_broadcaster", "forward_command_controller", "controller_manager")
    needs_packages(
        "qec_ros", "ros_gz_bridge", "gz_ros2_control", "robot_state_publisher", *controllers
    )
    interfaces = '<command_interface name="effort"/><state_interface name="position"/>'
    interfaces += '<state_interface name="velocity"/>'
    urdf = DESK_URDF.read_text().replace(
        "</robot>",
        '<ros2_control name="arm" type="system">'
        "<hardware><plugin>gz_ros2_control/GazeboSimSystem</plugin></hardware>"
        + "".join(f'<joint name="{joint}">{interfaces}</joint>' for joint in JOINTS)
        + '</ros2_control><gazebo><plugin filename="gz_ros2_control-system" '
        'name="gz_ros2_control::GazeboSimROS2ControlPlugin">'
        f"<parameters>{share_path('config/ros2_control_controllers.yaml')}</parameters>"
        "</plugin></gazebo></robot>",
    )
    description = ["--ros-args", "-p", f"robot_description:={json.dumps(urdf)}"]
    start(["ros2", "run", "robot_state_publisher", "robot_state_publisher", *description])
    own_simulation(urdf)
    start(
        [*find_gazebo().bridge, "/clock@rosgraph_msgs/msg/Clock[gz.msgs.Clock"], GZ_IP="127.0.0.1"
    )
    spawner = ["ros2", "run", "controller_manager", "spawner"]
    assert start([*spawner, "joint_state_broadcaster", "forward_effort_controller"]).finish() == 0
    topic = "effort_commands_topic:=/forward_effort_controller/commands"
    follows_with_one_launch_line(start, probe, topic)
