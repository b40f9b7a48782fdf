"""The robot's topics, as the sensor, the actuator and the guard use them."""

from __future__ import annotations

import importlib.util
import time
from collections.abc import Callable
from typing import Any

from sensor_msgs.msg import JointState

from qec_ros.arm.joints import JointFeed
from qec_ros.arm.servo import compensation_for
from qec_ros.arm.sources import Origin
from qec_ros.arm.tracking import JointErrors
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.joint_sample import (
    JointSample,
    JointStateParser,
    StateFields,
    StateReader,
    UnusableSample,
    stamp_ns,
)
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.feedforward_topic import hear_feedforward, offer_feedforward
from qec_ros.nodes.plumbing.host import Host
from qec_ros.settings import values
from qec_ros.settings.arm_section import Arm, interface_of, read_arm
from qec_ros.settings.table import SENSOR

_LISTENERS = (SENSOR, "rosbag2_recorder", "_ros2cli", "rqt_", "plotjuggler", "foxglove")
"""How the names begin of nodes that hear commands, but drive no arm."""
_TAKER_PATIENCE = 3.0


def open_joint_feed(host: Host, arm: Arm | None = None) -> JointFeed:
    """Return the judge of `joint_states`. `arm` is the loop's, if the caller has read it."""
    settings = host.settings
    joints: Arm | tuple[str, ...]
    if settings.state_fields is not None:
        joints = tuple(joint for joint, _ in StateFields(settings.state_fields).places)
    else:
        joints = arm or _read_arm(host)
    now_ns = host.spinner.now_ns if settings.use_sim_time else time.monotonic_ns
    feed = JointFeed.of(joints, settings, now_ns, host.faults, wary=True)
    feed.publishers = _Publishers(host.node)
    return feed


def hear_joint_states(host: Host, hear: Callable[[JointSample, int, Origin], object]) -> None:
    """Pass on each message with its stamp, or with the time now if it has none."""
    parser = JointStateParser()

    def on_state(data: bytes, info: dict[str, Any]) -> None:
        try:
            sample = parser.parse(data)
        except UnusableSample as error:
            host.faults.count("unusable_joint_state", str(error))
            return
        number = info.get("publication_sequence_number") or None
        origin = Origin(number, info["source_timestamp"], time.time_ns())
        hear(sample, stamp_ns(data) or host.spinner.now_ns(), origin)

    qos = topics.control_input(host.settings.lockstep)
    host.spinner.subscribe(JointState, topics.JOINT_STATES, on_state, qos, raw=True)


def open_state_reader(host: Host) -> StateReader:
    """Return what makes the loop's state of a joint state."""
    settings = host.settings
    if settings.state_fields is not None:
        return StateFields(settings.state_fields)
    # Only now is trajectory_msgs needed.
    from qec_ros.nodes.plumbing.reference_topics import ReferenceTopics

    arm = _read_arm(host)
    errors = JointErrors(arm, settings, host.faults)
    orders = ReferenceTopics(host, arm, errors)
    if arm.feeds_forward:
        errors.on_motion = offer_feedforward(host, len(arm.joints))
    if importlib.util.find_spec("control_msgs"):  # The ROS wheels lack it.
        from qec_ros.nodes.plumbing.trajectory_action import TrajectoryAction

        TrajectoryAction(host, arm, errors, orders)
    return errors


def open_compensation(host: Host, *, for_feedback: bool = True) -> Compensation:
    """Return what completes the decrypted feedback, and knows the safe command.

    A node that is not `for_feedback` only limits and holds, and so needs no reference.
    """
    settings = host.settings
    if (
        values.is_unset((settings.plant or {}).get("urdf"))
        and interface_of(settings.plant) == "effort"
    ):
        return Compensation(settings, len(settings.input_limit or ()))
    arm = _read_arm(host)
    with values.named("plant"):
        compensation = compensation_for(
            arm, settings, time.monotonic_ns, open_joint_feed(host, arm)
        )
    hear_joint_states(host, compensation.hear)
    if for_feedback and arm.feeds_forward:
        hear_feedforward(host, compensation)
    return compensation


class Takers:
    """Finds out whether a node's commands go anywhere."""

    def __init__(self, host: Host, *choices: list[Any]) -> None:
        """Each choice is a list of publishers. It is enough that all of one choice are taken."""
        self._host = host
        self._choices = choices
        self._taken_at = time.monotonic()

    def problem(self) -> str:
        """Say, and count, that nothing has taken the commands for a while; else return empty."""
        now = time.monotonic()
        if self._host.run_is_over or any(all(map(self._is_taken, c)) for c in self._choices):
            self._taken_at = now
        if now - self._taken_at < _TAKER_PATIENCE:
            return ""
        problem = f"nothing takes {self._choices[0][0].topic_name}, so no command reaches the arm"
        self._host.faults.count("no_driver", f"{problem}; start its driver, or remap the topic")
        return problem

    def _is_taken(self, publisher: Any) -> bool:
        subscribers = self._host.node.get_subscriptions_info_by_topic(publisher.topic_name)
        listeners = sum(info.node_name.startswith(_LISTENERS) for info in subscribers)
        return bool(publisher.get_subscription_count() > listeners)


class _Publishers:
    """Names the publishers of `joint_states`, looking them up at most once a second."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._names, self._found_at = "", -1.0

    def __call__(self) -> str:
        if time.monotonic() - self._found_at > 1:
            topic = self._node.resolve_topic_name(topics.JOINT_STATES)
            found = self._node.get_publishers_info_by_topic(topic)
            names = {f"{info.node_namespace.rstrip('/')}/{info.node_name}" for info in found}
            self._names, self._found_at = ", ".join(sorted(names)), time.monotonic()
        return self._names


def _read_arm(host: Host) -> Arm:
    with values.named("plant"):
        return read_arm(host.settings.plant)
