"""The parts of the sensor and the actuator that depend on the kind of plant."""

from __future__ import annotations

import time

from sensor_msgs.msg import JointState

from qec_ros.arm.compensation import ArmCompensation
from qec_ros.arm.joints import JointFeed
from qec_ros.arm.tracking import JointErrors
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.joint_sample import (
    JointStateParser,
    StateFields,
    StateReader,
    UnusableSample,
    stamp_ns,
)
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.host import Host
from qec_ros.settings import values
from qec_ros.settings.arm_section import read_arm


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
    from qec_ros.nodes.plumbing.reference_topics import ReferenceTopics

    with values.named("plant"):
        arm = read_arm(settings.plant)
    errors = JointErrors(arm, settings, host.faults)
    ReferenceTopics(host, arm, errors)
    return errors


def open_compensation(host: Host) -> Compensation:
    """Return what completes the decrypted feedback, and knows the safe command."""
    settings = host.settings
    if values.is_unset((settings.plant or {}).get("urdf")):
        return Compensation(settings, len(settings.input_limit or ()))
    now_ns = host.spinner.now_ns if settings.use_sim_time else time.monotonic_ns
    with values.named("plant"):
        compensation = ArmCompensation(read_arm(settings.plant), settings, now_ns)
    parser = JointStateParser()

    def on_state(data: bytes, _: object) -> None:
        try:
            compensation.hear(parser.parse(data), stamp_ns(data))
        except UnusableSample as error:
            host.faults.count("unusable_joint_state", str(error))

    qos = topics.control_input(settings.lockstep)
    host.spinner.subscribe(JointState, topics.JOINT_STATES, on_state, qos, raw=True)
    return compensation
