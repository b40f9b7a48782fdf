"""Velocities, positions and passive joints through real processes and topics."""

import json
import signal
from pathlib import Path

import numpy as np
import pytest
from arm_rig import JOINTS, desk, needs, rms
from harness import read_trace, until

pytest.importorskip("rclpy")

from arm_probe import Watch
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

POSE, GOAL = [0.8, 1.0, -0.9], [1.3, 0.5, -0.4]
MOVE = [{"time": 1.5, "positions": GOAL}]
LOCKSTEP = {"simulator": "mujoco", "lockstep": True, "trace": "t.csv", "cipher": "pad"}


@pytest.mark.parametrize("interface", ["velocity", "position"])
def test_a_servo_follows_across_a_slow_link(run_loop, tmp_path, interface):
    needs("mujoco")
    plant = json.dumps(desk(pose=POSE, trajectory=MOVE, interface=interface))
    link = {"link_delay": 0.1, "link_loss": 0.05, "emulate_link": True}
    run = run_loop(plant=plant, duration=2.5, seed=1, **link, **LOCKSTEP)
    assert run.finish() == 0, run.output
    _, states, commands = read_trace(tmp_path / "t.csv")
    assert rms(states[:, :3]) < 0.012
    travel = commands[-1] - POSE if interface == "position" else commands.sum(axis=0) / 100
    assert travel == pytest.approx(np.subtract(GOAL, POSE), abs=0.01)


def test_a_rotary_pendulum_balances(run_loop, tmp_path):
    needs("pinocchio", "mujoco")
    urdf = str(Path(__file__).parents[1] / "control/furuta.urdf")
    plant = {"type": "external", "urdf": urdf, "passive": ["pivot"]}
    plant["trajectory"] = [{"time": 1, "positions": [0.5, 0]}]
    run = run_loop(plant=json.dumps(plant), duration=4, **LOCKSTEP)
    assert run.finish() == 0, run.output
    _, states, commands = read_trace(tmp_path / "t.csv")
    assert commands.shape[1] == 1
    assert 0.005 < np.abs(states[:, 1]).max() < 0.1
    assert states[-1, :2] == pytest.approx([0, 0], abs=0.02)


def test_no_node_sends_a_position_away_from_the_arm(run_loop, run_node, probe, tmp_path):
    needs("mujoco")
    (tmp_path / "a.yaml").write_text(json.dumps({"plant": desk(pose=POSE, interface="position")}))
    sent = [probe.collect(Float64MultiArray, t) for t in ("effort_commands", "guarded_efforts")]
    guard = run_node("effort_guard", config=tmp_path / "a.yaml")
    probe.wait_for_status("effort_guard", "waiting for the actuator")
    assert sent == [[], []]
    run = run_loop(config=tmp_path / "a.yaml", simulator="mujoco", cipher="pad")
    arm = Watch(probe, JOINTS, run)
    probe.wait_for_status("actuator_decryptor", "running")
    probe.publisher(JointState, "set_point", listeners=1).publish(
        JointState(name=["waist"], position=[1.1])
    )
    arm.reaches([1.1, *POSE[1:]], within=0.002)
    run.node("actuator_decryptor").send_signal(signal.SIGKILL)
    run.wait_for("actuator_decryptor was killed")
    count = len(sent[0])
    until(lambda: len(sent[0]) > count + 50, "commands from its successor")
    probe.wait_until_mostly_in_control()
    assert guard.interrupt() == run.interrupt() == 0
    for messages in sent:
        positions = np.array([message.data for message in messages])
        assert np.abs(positions[:, 1:] - POSE[1:]).max() < 0.01
        assert positions[-1, 0] == pytest.approx(1.1, abs=0.02)
