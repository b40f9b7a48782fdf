"""The parts of the sensor and the actuator that depend on the kind of plant."""

from __future__ import annotations

import time

from sensor_msgs.msg import JointState

from qec_ros.loop import values
from qec_ros.loop.arm import read_arm
from qec_ros.loop.arm_drive import ArmDrive
from qec_ros.loop.drive import Drive
from qec_ros.loop.joint_feed import JointFeed
from qec_ros.loop.joint_wire import JointStateParser, stamp_ns
from qec_ros.loop.joints import StateFields, StateReader, UnusableSample
from qec_ros.loop.tracking import JointErrors
from qec_ros.nodes import topics
from qec_ros.nodes.host import Host


def open_joint_feed(host: Host) -> JointFeed:
    """Return what gathers the loop's joints from the publishers of `joint_states`."""
    settings = host.settings
    if settings.state_fields is not None:
        joints = tuple(joint for joint, _ in StateFields(settings.state_fields).places)
    else:
        joints = values.entry(settings.plant or {}, "joints", values.names)
    return JointFeed(joints, settings.period, settings.timeout, host.spinner.now_ns)


def open_state_reader(host: Host) -> StateReader:
    """Return what makes the loop's state of a joint state."""
    settings = host.settings
    if settings.state_fields is not None:
        return StateFields(settings.state_fields)
    # Only now is trajectory_msgs needed.
    from qec_ros.nodes.reference_topics import ReferenceTopics

    with values.named("plant"):
        arm = read_arm(settings.plant)
    errors = JointErrors(arm, settings, host.tally)
    ReferenceTopics(host, arm, errors)
    return errors


def open_drive(host: Host) -> Drive:
    """Return what completes the decrypted feedback, and knows the safe command."""
    settings = host.settings
    if values.is_unset((settings.plant or {}).get("urdf")):
        return Drive(settings, len(settings.input_limit or ()))
    now_ns = host.spinner.now_ns if settings.use_sim_time else time.monotonic_ns
    with values.named("plant"):
        drive = ArmDrive(read_arm(settings.plant), settings, now_ns)
    parser = JointStateParser()

    def on_state(data: bytes, _: object) -> None:
        try:
            drive.hear(parser.parse(data), stamp_ns(data))
        except UnusableSample as error:
            host.tally.count("unusable_joint_state", str(error))

    qos = topics.control_input(settings.lockstep)
    host.spinner.subscribe(JointState, topics.JOINT_STATES, on_state, qos, raw=True)
    return drive
