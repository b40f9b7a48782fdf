"""Old names work in every way, and warn. Released classes that today's code has outgrown work."""

import subprocess
import sys

import numpy as np
import pytest
from arm_rig import DESK_FILE, needs
from harness import until

from qec_ros import load_loop
from qec_ros.loop.faults import FaultCounts
from qec_ros.loop.sensor import Sensor


def test_an_old_name_can_be_given_read_and_set_and_warns_at_the_callers_line():
    first, second = FaultCounts(), FaultCounts()
    with pytest.warns(DeprecationWarning, match="tally is now faults") as caught:  # noqa: PT031
        sensor = Sensor(load_loop().settings, tally=first)
        assert sensor.tally is first
        sensor.tally = second
    assert [warning.filename for warning in caught] == [__file__] * 3
    sensor.step([9, 0, 0], 1, 1)
    assert (first.counts, second.counts["saturated"]) == ({}, 1)


def test_an_old_module_warns_where_it_is_imported():
    command = [sys.executable, "-c", "import qec_ros.loop.tally"]
    errors = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert errors.startswith("<string>:1: DeprecationWarning: qec_ros.loop.tally is now qec_ros.")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_released_program_that_wires_the_shipped_arm_by_hand_moves_it():
    needs("pinocchio", "mujoco")
    from qec_ros.loop.arm import read_arm
    from qec_ros.loop.arm_drive import ArmDrive
    from qec_ros.loop.joints import JointSample
    from qec_ros.loop.offline import OfflineLoop
    from qec_ros.loop.shares import share
    from qec_ros.loop.tally import Tally
    from qec_ros.loop.tracking import JointErrors

    from qec_ros.plants.mujoco_arm import MujocoArm

    settings, time_ns, positions = load_loop(config=DESK_FILE, seed=1).settings, 0, []
    arm = read_arm(settings.plant)
    physics = MujocoArm(arm.urdf, arm.gravity, arm.pose, settings.period)
    errors = JointErrors(arm, share(settings, "sensor_encryptor"), Tally())
    drive = ArmDrive(arm, share(settings, "actuator_decryptor"), lambda: time_ns)
    loop = OfflineLoop(settings, drive=drive)
    for time_ns in range(10**7, 401 * 10**7, 10**7):
        sample = JointSample("", arm.names, *physics.state())
        drive.hear(sample, time_ns)
        efforts = loop.step(errors.read(sample, time_ns))
        errors.hear_command(False, efforts)
        physics.advance(efforts)
        positions.append(sample.position)
    assert np.array(positions)[[199, 399]] == pytest.approx(arm.trajectory.positions[:2], abs=0.03)
    assert not loop.actuator.tally.counts


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_released_classes_that_read_the_clock_still_do():
    from qec_ros.loop.external_run import ExternalRun

    from qec_ros.loop.watchdog import Watchdog

    settings = load_loop(duration=0.02, max_missed_steps=1).settings
    dog, run = Watchdog(settings, lambda: 0), ExternalRun(settings, None, tally=FaultCounts())
    dog.feed()
    until(lambda: dog.check() and dog.cause == "no good command for 1 steps", "the watchdog")
    for step in range(3):
        run.add(step * 10**7, [1.0, 0, 0])
        assert run.awaits_answer
        assert run.answers.receive(str(step * 10**7), [2.0])
    assert (run.finished, run.scorecard.outcome().missed_steps) == (True, 0)


OWN_NODES = """
import sys, time
from std_msgs.msg import Float64MultiArray
from sensor_msgs.msg import JointState
from qec_ros.msg import CommandCiphertext, StateCiphertext
from qec_ros.loop.actuator import Actuator
from qec_ros.loop.efforts import EffortWriter
from qec_ros.loop.joint_wire import JointStateParser, stamp_ns
from qec_ros.loop.sensor import Sensor
from qec_ros.nodes import topics
from qec_ros.nodes.diagnostics import OK, Status
from qec_ros.nodes.failsafe import Failsafe
from qec_ros.nodes.host import run_node
from qec_ros.nodes.key_exchange import Announcer, Collector
from qec_ros.nodes.readiness import Readiness
from qec_ros.nodes.robot_topics import open_drive, open_joint_feed, open_state_reader

class OwnSensor:
    def __init__(self, host):
        sensor = Sensor(host.settings, host.link_key("state"), host.tally)
        feed, reader, parser = open_joint_feed(host), open_state_reader(host), JointStateParser()
        frames = host.link.create_publisher(StateCiphertext, "state_ciphertext", topics.RELIABLE)
        def on_state(data, _):
            whole = feed.hear(parser.parse(data), stamp_ns(data))
            if whole and self.readiness.ever and whole[0].frame_id != "waiting":
                frames.publish(sensor.step(reader.read(*whole), whole[1], time.time_ns()))
        host.spinner.subscribe(JointState, "joint_states", on_state, topics.RELIABLE, raw=True)
        announcer = Announcer(host, sensor, lambda: self.readiness.update())
        self.readiness = Readiness(host, frames, lambda: announcer.problem)
    def status(self):
        return Status(OK, self.readiness.problem)

class OwnActuator:
    def __init__(self, host):
        drive, writer = open_drive(host), EffortWriter(1)
        actuator = Actuator(host.settings, drive, host.link_key("command"), host.tally)
        efforts = host.node.create_publisher(Float64MultiArray, "effort_commands", topics.RELIABLE)
        send = lambda label, inputs: efforts.publish(writer.write(label, inputs))
        def on_frame(frame, _):
            if command := actuator.step(frame, time.time_ns()):
                send(str(command.sample_time_ns), command.inputs)
                failsafe.watchdog.feed()
        frames = host.spinner.subscribe(
            CommandCiphertext, "command_ciphertext", on_frame, topics.RELIABLE, raw=True
        )
        self.collector = Collector(host, actuator, lambda: frames.get_publisher_count() > 0)
        failsafe = Failsafe(host, drive, send)
    def status(self):
        return Status(OK, self.collector.problem)

sys.exit(run_node(sys.argv[1], OwnSensor if "sensor" in sys.argv[1] else OwnActuator))
"""


def test_nodes_of_ones_own_that_are_built_of_the_released_parts_close_the_loop(
    start, run_node, probe
):
    from std_msgs.msg import Float64MultiArray

    commands = probe.collect(Float64MultiArray, "effort_commands")
    names = ("sensor_encryptor", "actuator_decryptor")
    own = [start([sys.executable, "-c", OWN_NODES, name]) for name in names]
    *_, controller = (
        run_node(name) for name in ("key_source", "arm_plant", "encrypted_controller")
    )

    def labels():
        return [command.layout.dim[0].label for command in commands[:]]

    until(lambda: sum(map(str.isdigit, labels())) > 400, lambda: "".join(n.output for n in own))
    assert controller.interrupt() == 0
    until(lambda: labels()[-5:] == ["safe"] * 5, "the safe command")
    assert [node.interrupt() for node in own] == [0, 0]
