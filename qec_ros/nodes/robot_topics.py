"""The parts of the sensor and the actuator that depend on the kind of plant."""

from __future__ import annotations

from qec_ros.loop import values
from qec_ros.loop.drive import Drive
from qec_ros.loop.joint_feed import JointFeed
from qec_ros.loop.joints import StateFields, StateReader
from qec_ros.nodes.host import Host


def open_state_reader(host: Host) -> StateReader:
    """Return what makes the loop's state of a joint state."""
    settings = host.settings
    if settings.state_fields is not None:
        return StateFields(settings.state_fields)
    joints = values.entry(settings.plant or {}, "joints", values.names)
    return StateFields(
        [f"{joint}/{field}" for field in ("position", "velocity") for joint in joints]
    )


def open_drive(host: Host) -> Drive:
    """Return what completes the decrypted feedback, and knows the safe command."""
    return Drive(host.settings, host.settings.cipher_parameters.inputs)


def open_joint_feed(host: Host) -> JointFeed:
    """Return what gathers the loop's joints from the publishers of `joint_states`."""
    settings = host.settings
    if settings.state_fields is not None:
        joints = tuple(joint for joint, _ in StateFields(settings.state_fields).places)
    else:
        joints = values.entry(settings.plant or {}, "joints", values.names)
    return JointFeed(joints, settings.period, settings.timeout, host.spinner.now_ns)
