"""Run by `test_arm_gazebo.py`, each in a network namespace. With -s they print their figures."""

import json
import os
import re
import shutil
import signal
import subprocess

import numpy as np
import pytest
from arm_probe import Watch
from arm_rig import DESK_FILE, JOINTS, desk
from harness import is_alive, qec_command, until
from sensor_msgs.msg import JointState

from qec_ros.msg import StateCiphertext
from qec_ros.settings.loop_file import read_loop_file

POINTS = [
    [float(q) for q in p["positions"]] for p in read_loop_file(DESK_FILE)["plant"]["trajectory"]
]


@pytest.fixture
def gazebo(start, tmp_path):
    """Start the launch file, or where it is not installed the same plan by `qec run`."""
    assert os.environ.get("QEC_TEST_ISOLATED"), "run test_arm_gazebo.py, which isolates Gazebo"
    installed = ["ros2", "pkg", "prefix", "qec_ros"]
    command = qec_command("run", "simulator:=gazebo")
    if (
        shutil.which("ros2")
        and not subprocess.run(installed, capture_output=True, check=False).returncode
    ):
        command = ["ros2", "launch", "qec_ros", "gazebo_arm.launch.py"]

    def launch(**settings):
        words = [f"{name}:={value}" for name, value in settings.items()]
        return start([*command, *words], GZ_HOMEDIR=str(tmp_path))

    return launch


def control_world(request):
    words = ["gz", "service", "-s", "/world/qec/control", "--timeout", "10000", "--req", request]
    words += ["--reqtype", "gz.msgs.WorldControl", "--reptype", "gz.msgs.Boolean"]
    environment = os.environ | {"GZ_IP": "127.0.0.1"}
    done = subprocess.run(words, env=environment, capture_output=True, check=True)
    assert b"true" in done.stdout


@pytest.mark.parametrize("cipher", ["plain", "quantized", "pad"])
def test_the_arm_follows_its_trajectory(gazebo, probe, tmp_path, cipher):
    run = gazebo(cipher=cipher, duration=12, record="bag")
    arm = Watch(probe, JOINTS, run)
    for point in POINTS[:3]:
        arm.reaches(point, within=0.05)
    processes = run.descendants()
    assert run.finish(timeout=300) == 0, run.output
    print(cipher, *re.findall(r"(?:Tracking|Missed|Latency).*", run.output))
    assert float(re.search(r"Tracking error: (\S+) rad", run.output)[1]) < 0.03
    assert (tmp_path / "bag/metadata.yaml").exists()
    until(lambda: not any(map(is_alive, processes)), "every process to end")


def test_the_arm_falls_with_the_loop_off(gazebo, probe, new_domain):
    off = {"role": "robot", "link_domain": new_domain(), "safe_command": "zero"}
    run = gazebo(namespace="left", **off)
    arm = Watch(probe, JOINTS, run, "left/joint_states")
    arm.until(lambda row: abs(row[2]) > 1, "the shoulder to fall")
    print(f"the shoulder had fallen by 1 rad at {next(r[0] for r in arm.rows if r[2] > 1):.2f} s")
    assert run.interrupt() == 0, run.output


def test_the_guard_catches_the_arm_when_the_actuator_is_killed(gazebo, probe):
    run = gazebo(cipher="pad")
    arm = Watch(probe, JOINTS, run)
    actuator = run.node("actuator_decryptor")
    arm.reaches(POINTS[0], within=0.05)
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
    assert run.interrupt() == 0, run.output


def test_the_loop_comes_back_when_the_guard_is_killed(gazebo, probe):
    run = gazebo(plant=json.dumps(desk(pose=[0.3, 0.3, 0.3])), cipher="pad")
    arm = Watch(probe, JOINTS, run)
    arm.reaches([0.3] * 3, within=0.002)
    first = len(arm.rows)
    run.node("effort_guard").kill()
    probe.publisher(JointState, "set_point", listeners=1).publish(
        JointState(name=JOINTS, position=[0.0] * 3)
    )
    arm.reaches([0] * 3, within=0.005)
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
