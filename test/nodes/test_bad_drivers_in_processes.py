"""What only real topics show of a bad driver. test/arm has the rest, offline."""

import json
import threading

import numpy as np
import pytest
from arm_rig import JOINTS, desk, needs
from harness import node_command, until

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import JointState

POSE = [0.8, 1.0, -0.9]
ACTUATOR = "actuator_decryptor"


def test_a_forgotten_publisher_of_zeros_is_named_and_does_not_move_the_arm(run_loop, probe):
    needs("pinocchio", "mujoco")
    rival, done = probe.publisher(JointState, "joint_states"), threading.Event()

    def publish():
        while not done.wait(0.1):
            rival.publish(JointState(name=JOINTS, position=[0.0] * 3, velocity=[0.0] * 3))

    states = probe.collect(JointState, "joint_states")
    thread = threading.Thread(target=publish)
    thread.start()
    try:
        run = run_loop(plant=json.dumps(desk(pose=POSE)), simulator="mujoco", cipher="pad")
        probe.wait_for_status(ACTUATOR, "running")
        status = probe.wait_for_status(ACTUATOR, "a second source of waist, shoulder, elbow")
        assert "/probe" in status.message
        run.node("encrypted_controller").suspend()
        probe.wait_for_status(ACTUATOR, "safe command")
        seen = len(states)
        until(lambda: len(states) > seen + 100, "a second of the hold")
    finally:
        done.set()
        thread.join()
    positions = np.array([state.position for state in states[:] if any(state.position)])
    assert np.abs(positions - POSE).max() < 0.05


def test_commands_that_nothing_takes_are_reported_and_the_run_fails(run_loop, probe):
    needs("pinocchio")
    driver, done = probe.publisher(JointState, "joint_states"), threading.Event()
    run = run_loop(plant=json.dumps(desk(pose=POSE, gravity=[0, 0, 0])), duration=4)

    def publish():
        while not done.wait(0.01):
            driver.publish(JointState(name=JOINTS, position=[0.1] * 3, velocity=[0.0] * 3))

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        probe.wait_for_status("effort_guard", "nothing takes /effort_commands")
        assert run.finish() == 1
    finally:
        done.set()
        thread.join()
    assert "[WARN] [effort_guard]: no_driver: nothing takes /effort_commands" in run.output
    assert "did not finish its last order" in run.output


def test_the_loop_starts_with_its_driver_after_the_clock_is_set_back(start, probe, settable_clock):
    offset, clock = settable_clock
    start(node_command("key_source", cipher="pad"))
    for name in ("sensor_encryptor", "encrypted_controller", ACTUATOR):
        start(node_command(name, cipher="pad"), **clock)
    probe.wait_for_status("sensor_encryptor", "waiting for usable joint_states")
    offset.write_text("-120")
    start(node_command("arm_plant"), **clock)
    until(lambda: probe.figure(ACTUATOR, "frames") > 50, "commands")


def test_no_diagnostic_of_a_diverging_run_holds_a_value_of_the_state(run_loop, probe):
    arrays = probe.collect(DiagnosticArray, "diagnostics")
    run = run_loop(gain="[1,1,1]", allow_unstable=True, cipher="pad")
    assert run.finish() == 1
    assert "times its bound" in run.output
    said = [status.message for array in arrays for status in array.status]
    assert any(message.startswith("the loop diverged") for message in said)
    assert not any("times its bound" in message for message in said)
