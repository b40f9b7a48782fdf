"""External arms through real processes and topics."""

import json
import math
import re
import signal
import threading
from functools import partial

import numpy as np
import pytest
import yaml
from arm_rig import DESK_FILE, JOINTS, Rig, desk, needs, rms
from harness import read_trace, until

from qec_ros.environment import share_path

pytest.importorskip("rclpy")

import time

from arm_probe import Watch, trajectory
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray, String
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory

FOREARM_WEIGHT = -1.2 * 9.81 * 0.19
AT_REST = {"name": JOINTS, "position": [0.0] * 3, "velocity": [0.0] * 3}
HOLDING = [0, FOREARM_WEIGHT, FOREARM_WEIGHT]
WEIGHED = desk(compensation="dynamics", gravity=[0, 0, -9.81])


@pytest.fixture
def driver(probe):
    """Return a list. Each set of fields in it is published again and again, with no stamp."""
    messages, done = [], threading.Event()
    publisher = probe.node.create_publisher(JointState, "joint_states", qos_profile_sensor_data)

    def publish():
        while not done.wait(0.01):
            for fields in list(messages):
                publisher.publish(JointState(**fields))

    thread = threading.Thread(target=publish)
    thread.start()
    yield messages
    done.set()
    thread.join()


def is_the_guards(command):
    return command.layout.dim[0].label.startswith("guard")


def wait_for_command(commands, expected, safe, run):
    def has_come():
        return any(
            command.layout.dim[0].label.endswith("safe") == safe
            and list(command.data) == pytest.approx(expected, abs=0.01)
            for command in commands[-1:]
        )

    until(has_come, lambda: f"{expected}, not {commands[-1:]}:\n{run.output}")


def test_the_readme_command_tracks_as_the_offline_loop_does(run_loop, tmp_path):
    needs("pinocchio", "mujoco")
    settings = {"key_error_rate": 0, "bandwidth_bits": 24}
    run = run_loop(simulator="mujoco", duration=3, lockstep=True, trace="t.csv", **settings)
    assert run.finish() == 0, run.output
    expected = rms(Rig(config=DESK_FILE, cipher="plain").run(3)[2][:, :3])
    traced = rms(read_trace(tmp_path / "t.csv")[1][:, :3])
    assert traced == pytest.approx(expected, abs=0.001)
    reported = float(re.search(r"Tracking error: (\S+) rad", run.output)[1])
    assert reported == pytest.approx(traced, rel=0.05)


def test_an_arm_takes_orders_and_stays_put_when_a_node_is_killed(run_loop, probe):
    needs("pinocchio", "mujoco")
    settings = {"simulator": "mujoco", "cipher": "pad", "namespace": "left", "resume_within": 60}
    run = run_loop(plant=json.dumps(desk()), **settings)
    arm = Watch(probe, JOINTS, run, "left/joint_states")
    set_points = probe.publisher(JointState, "left/set_point", listeners=1)
    trajectories = probe.publisher(JointTrajectory, "left/joint_trajectory", listeners=1)
    probe.wait_for_status("actuator_decryptor", "running", "left")
    set_points.publish(JointState(name=["elbow"], position=[-0.5]))
    arm.reaches([0, 0, -0.5])
    steps = np.linspace(0.0005, 1, 2000)
    rows = [(t, [0.6 * t, -0.4 * t]) for t in steps]
    trajectories.publish(trajectory(["shoulder", "waist"], *rows))
    arm.reaches([-0.4, 0.6, -0.5], within=0.01)
    trajectories.publish(trajectory(["elbow"], (1, [3])))
    run.wait_for("joint_trajectory: a position of elbow is outside the joint's limits")
    statuses = partial(probe.statuses, "actuator_decryptor", "left")
    for node in ("actuator_decryptor", "sensor_encryptor"):
        until(lambda node=node: probe.figure(node, "frames", "left") > 300, "some frames")
        first, frames = len(arm.rows), probe.figure("actuator_decryptor", "frames", "left")
        seen = len(statuses())
        run.node(node).send_signal(signal.SIGKILL)
        run.wait_for(f"{node} was killed")
        until(
            lambda s=seen: any("safe command" in each.message for each in statuses()[s:]), "a stop"
        )
        probe.wait_for_status("actuator_decryptor", "running", "left")
        # The figures are saved every 0.5 s, which is 50 steps.
        assert probe.figure("actuator_decryptor", "frames", "left") > frames - 60
        arm.during(0.5)
        assert np.abs(np.array(arm.rows[first:])[:, 1:] - [-0.4, 0.6, -0.5]).max() < 0.1
    probe.wait_until_mostly_in_control("left")
    assert run.interrupt() == 0, run.output


@pytest.mark.parametrize("lockstep", [True, False])
def test_a_wrong_arm_is_commanded_faster_than_its_slow_loop_runs(run_loop, probe, lockstep):
    needs("pinocchio", "mujoco")
    link = {"link_delay": 0.1, "link_loss": 0.05, "emulate_link": True, "lockstep": lockstep}
    commands = probe.collect(Float64MultiArray, "effort_commands")
    file = share_path("config/desk_arm_wrong_model.yaml")
    run = run_loop(config=file, simulator="mujoco", duration=4, **link)
    assert run.finish() == 0, run.output
    assert float(re.search(r"Tracking error: (\S+) rad", run.output)[1]) < 0.02
    labels = [command.layout.dim[0].label for command in commands]
    assert len(set(labels)) > 2 * 4 * 50


def test_a_reversed_motor_is_a_fault_until_the_reset_service_is_called(run_loop, probe):
    needs("mujoco")
    plant = desk(interface="velocity", simulated={"reversed": ["waist"]})
    run = run_loop(plant=json.dumps(plant), simulator="mujoco", cipher="pad", max_missed_steps=50)
    arm, modes = Watch(probe, JOINTS, run), probe.collect(String, "supervisor_mode")
    set_points = probe.publisher(JointState, "set_point", listeners=1)
    probe.wait_for_status("actuator_decryptor", "running")
    order = JointState(name=["waist"], position=[0.1])
    until(lambda: set_points.publish(order) or "call reset to go on" in run.output, "a fault")
    until(lambda: modes and modes[-1].data == "faulted", "the mode")
    assert "motor may be reversed" in run.output
    assert np.ptp(arm.during(1)[-50:], axis=0).max() < 0.001
    assert abs(arm.rows[-1][1]) < 1
    heard = len(modes)
    run.node("actuator_decryptor").kill()
    until(lambda: modes[heard:] and modes[-1].data == "faulted", "its successor to be faulted")
    answer = probe.call(Trigger, "reset", Trigger.Request())
    assert answer.success
    assert "cleared" in answer.message
    until(lambda: "running" in [mode.data for mode in modes[-2:]], "the loop to go on")
    assert run.interrupt() == 1
    assert "the loop was not in control" in run.output
    assert "Tracking error" in run.output  # Ctrl-C gives the summary, with no duration too.


def test_a_plain_external_plant_gets_k_x_and_else_the_safe_command(run_loop, probe, driver):
    run = run_loop(
        plant="{type: external, joints: [a, b], pose: [0, 0]}",
        input_limit=50,
        resume_within=60,
        gain="[[-10, 0, -1, 0], [0, -20, 0, -2]]",
        safe_command="[0.5, -0.5]",
        key_error_rate=0,
        bandwidth_bits=24,
    )
    commands = probe.collect(Float64MultiArray, "effort_commands")
    a = {"name": ["a"], "position": [0.1], "velocity": [1.0]}
    b = {"name": ["finger", "b"], "position": [math.nan, 0.2], "velocity": [math.nan, 2.0]}
    driver[:] = [b, {"name": ["wheel"], "position": [5.0]}, a]
    wait_for_command(commands, [-2, -8], False, run)
    for messages, cause in [
        ([a], "no position of b"),
        ([{"name": ["b", "a"], "position": [0.0, 0.0]}], "no velocity of a"),
        ([a | {"position": [math.inf]}, b], "position of a in joint_states is not finite"),
    ]:
        driver[:] = messages
        probe.wait_for_status("sensor_encryptor", cause)
        wait_for_command(commands, [0.5, -0.5], True, run)
    driver[:] = [a, b]
    wait_for_command(commands, [-2, -8], False, run)
    probe.publisher(JointState, "set_point", listeners=1).publish(
        JointState(name=["b", "a"], position=[0.2, 0.4])
    )
    wait_for_command(commands, [2, -4], False, run)
    probe.wait_until_mostly_in_control()
    assert run.interrupt() == 0, run.output


def test_the_ros2_control_example_holds_the_arm_on_its_controllers_topic(run_loop, probe, driver):
    file = share_path("config/ros2_control_loop.yaml")
    controllers = yaml.safe_load(file.with_name("ros2_control_controllers.yaml").read_text())
    name = "forward_position_controller"
    joints = controllers[name]["ros__parameters"]["joints"]
    assert joints == yaml.safe_load(file.read_text())["plant"]["joints"]
    run = run_loop(config=file, max_missed_steps=50)
    commands = probe.collect(Float64MultiArray, f"/{name}/commands")
    driver.append(AT_REST | {"name": sorted(joints), "position": [-1.0, 0.8, 1.2]})
    wait_for_command(commands, [1.2, 0.8, -1.0], False, run)
    probe.publisher(Float64MultiArray, f"/{name}/commands")
    run.wait_for("another node publishes on the command topic")
    assert run.interrupt() == 0
    assert np.ptp([command.data for command in commands], axis=0).max() < 1e-4


def test_a_rehearsal_sends_nothing_on_the_drivers_topics(run_loop, probe):
    needs("mujoco")
    commands = probe.collect(Float64MultiArray, "/forward_position_controller/commands")
    states, simulated = (probe.collect(JointState, f"{a}/joint_states") for a in ("", "/simulated"))
    run = run_loop(config=share_path("config/so101.yaml"), simulator="mujoco", duration=1)
    assert run.finish() == 0, run.output
    assert (commands, states, len(simulated) > 40) == ([], [], True)


def test_a_guard_takes_over_the_drivers_topic_only_while_the_actuator_is_dead(
    run_loop, probe, driver
):
    needs("pinocchio")
    commands = probe.collect(Float64MultiArray, "/driver/commands")
    run = run_loop(
        plant=json.dumps(WEIGHED), max_missed_steps=50, effort_commands_topic="/driver/commands"
    )
    driver.append(AT_REST)
    wait_for_command(commands, HOLDING, False, run)
    until(lambda: probe.figure("effort_guard", "commands"), "the guard to listen")
    assert not any(map(is_the_guards, commands))
    assert "rival_commands" not in run.output
    actuator = run.node("actuator_decryptor")
    actuator.suspend()  # First, or its successor may be back before the guard's timeout.
    until(lambda: sum(map(is_the_guards, commands)) > 20, "the guard's commands")
    actuator.kill()
    until(lambda: not any(map(is_the_guards, commands[-100:])), "the guard to yield")
    probe.wait_until_mostly_in_control()
    assert run.interrupt() == 0, run.output
    assert np.array([command.data for command in commands]) == pytest.approx(
        np.tile(HOLDING, (len(commands), 1)), abs=0.01
    )


def test_a_run_starts_no_guard_beside_one_that_was_started_by_hand(
    run_node, run_loop, probe, driver
):
    needs("pinocchio")
    guard = run_node("effort_guard", plant=json.dumps(json.dumps(WEIGHED)), max_missed_steps=50)
    whole = probe.collect(Float64MultiArray, "guarded_efforts")
    driver.append(AT_REST)
    probe.wait_for_status("effort_guard", "waiting for the actuator's first command")
    assert whole == []
    run = run_loop(plant=json.dumps(WEIGHED), max_missed_steps=50)
    wait_for_command(whole, HOLDING, False, run)
    assert "effort_guard" not in run.output
    assert run.interrupt() == 0
    until(lambda: is_the_guards(whole[-1]), "the guard to hold the arm")
    assert guard.interrupt() == 0


def test_servos_windows_move_the_arm_as_one_motion(run_loop, probe):
    needs("mujoco")
    plant = desk(interface="position", max_speed=1)
    run = run_loop(plant=json.dumps(plant), simulator="mujoco", max_missed_steps=50)
    arm = Watch(probe, JOINTS, run)
    windows = probe.publisher(JointTrajectory, "joint_trajectory", listeners=1)
    probe.wait_for_status("actuator_decryptor", "running")
    begun, speed, times = time.time(), -0.2, np.linspace(0, 0.2, 21)

    def is_followed():  # A pause on this machine stops the arm, so any half second will do.
        start = time.time() - 0.1
        # Servo goes on from its own last point, even if that has run past the joint's range.
        positions = -4 + speed * (start - begun + times[:, None])
        window = trajectory(["elbow"], *zip(times, positions, strict=True))
        for point in window.points:
            point.velocities = [speed]
        window.header.stamp.sec, window.header.stamp.nanosec = divmod(round(1e9 * start), 10**9)
        windows.publish(window)
        steps = np.diff(arm.rows[-51::10], axis=0)
        return len(steps) == 5 and steps[:, 3] / steps[:, 0] == pytest.approx(speed, rel=0.1)

    arm.during(0.1)
    until(is_followed, lambda: f"the arm to go at the windows' speed:\n{run.output}")
    assert "max_speed" not in run.output
    assert run.interrupt() == 0


def test_the_guard_clamps_drops_bad_commands_and_holds_when_they_stop(run_node, probe, driver):
    needs("pinocchio")
    guard = run_node("effort_guard", plant=json.dumps(json.dumps(WEIGHED)), max_missed_steps=50)
    driver.append(AT_REST)
    whole = probe.collect(Float64MultiArray, "guarded_efforts")
    elbow = probe.collect(Float64, "joint_efforts/elbow")
    commands = probe.publisher(Float64MultiArray, "effort_commands", listeners=1)

    def send_until(efforts, condition):
        until(
            lambda: commands.publish(Float64MultiArray(data=efforts)) or condition(),
            lambda: f"the guard to take {efforts}:\n{guard.output}",
        )

    send_until([1.0, 2.0, 99.0], lambda: elbow and elbow[-1].data == 20)
    wait_for_command(whole, [0, FOREARM_WEIGHT, FOREARM_WEIGHT], True, guard)
    for bad in ([1.0, 2.0], [0.0, 0.0, math.nan]):
        dropped = probe.figure("effort_guard", "bad_command")
        send_until(bad, lambda n=dropped: probe.figure("effort_guard", "bad_command") > n + 10)
    assert all(math.isfinite(message.data) for message in elbow)
    assert elbow[-1].data == pytest.approx(FOREARM_WEIGHT)
    assert guard.interrupt() == 0
