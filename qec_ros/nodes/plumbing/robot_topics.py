"""Carries the plaintext topics of the robot's side, such as joint states and commands.

`feedforward` and `applied_feedback` are `std_msgs/Float64MultiArray`, as commands are.
docs/nodes.md gives their labels.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from sensor_msgs import msg as sensor_msgs
from std_msgs.msg import Bool, Float64MultiArray, String

from qec_ros.arm.commands import SAFE_LABEL, CommandLabel, EffortWriter, label_of, parse_stamp
from qec_ros.arm.joint_sample import (
    WAITING,
    JointSample,
    JointStateParser,
    UnusableSample,
    stamp_ns,
)
from qec_ros.arm.motion import Motion
from qec_ros.config.table import GUARD, SENSOR
from qec_ros.faults import Fault
from qec_ros.loop import topics
from qec_ros.loop.messages import (
    AppliedFeedback,
    CommandTopic,
    DriverCommand,
    Feedforward,
    GuardCommand,
    JointState,
    JointStatePublishers,
    LoopReady,
    ModeChange,
    SetPoint,
)
from qec_ros.nodes.plumbing import qos_profiles
from qec_ros.nodes.plumbing.fast_wait import bytes_sender
from qec_ros.nodes.plumbing.role_node import RoleNode

NOT_YET_NAMED = "_NODE_NAME_UNKNOWN_"
_LISTENERS = (SENSOR, "rosbag2_recorder", "_ros2cli", "rqt_", "plotjuggler", "foxglove")
"""How the names begin of nodes that hear commands, but drive no arm."""

_HAS_ORDER = ":order"


def subscribe_to_joint_states(role_node: RoleNode) -> None:
    """Deliver `joint_states`, and who publishes them, if the role takes them."""
    host, parser = role_node.host, JointStateParser()

    def on_message(data: bytes, info: dict[str, Any]) -> None:
        try:
            sample = parser.parse(data)
        except UnusableSample as error:
            host.faults.count(Fault.UNUSABLE_JOINT_STATE, str(error))
            return
        number = info.get("publication_sequence_number") or None
        role_node.deliver(JointState(sample, stamp_ns(data), number, info["source_timestamp"]))

    if role_node.role.takes(JointState):
        qos = qos_profiles.control_input(host.settings.lockstep)
        subscription = host.spinner.subscribe(
            sensor_msgs.JointState, topics.JOINT_STATES, on_message, qos, raw=True
        )
        role_node.figures["joint_states_topic"] = subscription.topic_name
        role_node.observe(lambda: _joint_state_publishers(host.node))


def publish_joint_states(role_node: RoleNode) -> Any:
    """Publish a simulation's `JointState`, and return the publisher."""
    node = role_node.host.node
    publisher = node.create_publisher(
        sensor_msgs.JointState, topics.JOINT_STATES, qos_profiles.RELIABLE
    )
    role_node.route(
        JointState,
        lambda state: publisher.publish(joint_state_message(state.sample, state.stamp_ns)),
    )
    return publisher


def joint_state_message(sample: JointSample, time_ns: int) -> Any:
    """Return a `sensor_msgs/JointState` with this stamp."""
    name, position, velocity, effort = map(list, sample[1:])
    message = sensor_msgs.JointState(name=name, position=position, velocity=velocity, effort=effort)
    message.header.frame_id = sample.frame_id
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(time_ns, 10**9)
    return message


def _joint_state_publishers(node: Any) -> JointStatePublishers:
    found = node.get_publishers_info_by_topic(node.resolve_topic_name(topics.JOINT_STATES))
    names = {f"{info.node_namespace.rstrip('/')}/{info.node_name}" for info in found}
    return JointStatePublishers(sorted(names))


def command_of(message: Any) -> DriverCommand | GuardCommand:
    """Return what a message on `effort_commands` says."""
    label = CommandLabel.parse(label_of(message))
    return (DriverCommand if label.guard is None else GuardCommand)(label, message.data)


def subscribe_to_commands(
    role_node: RoleNode, topic: str = topics.EFFORT_COMMANDS, node: Any = None
) -> Any:
    """Deliver commands, through `node` if it is given, and return the subscription."""

    def on_message(command: Any, _: object) -> None:
        role_node.deliver(command_of(command))

    qos = qos_profiles.control_input(role_node.host.settings.lockstep)
    spinner = role_node.host.spinner
    return spinner.subscribe(Float64MultiArray, topic, on_message, qos, node=node)


def command_topic(node: Any, *choices: Sequence[Any]) -> CommandTopic:
    """Say whether commands go anywhere: all the publishers of one choice must be taken.

    For the actuator a guard counts as a driver, as it may pass the commands on. It checks that.
    """

    def is_taken(publisher: Any) -> bool:
        subscribers = node.get_subscriptions_info_by_topic(publisher.topic_name)
        names = (*_LISTENERS, node.get_name())
        listeners = sum(info.node_name.startswith(names) for info in subscribers)
        return bool(publisher.get_subscription_count() > listeners)

    name, taken = (
        choices[0][0].topic_name,
        any(all(map(is_taken, publishers)) for publishers in choices),
    )
    senders = [info.node_name for info in node.get_publishers_info_by_topic(name)]
    return CommandTopic(
        name, taken, sum(sender not in (GUARD, NOT_YET_NAMED) for sender in senders)
    )


def publish_feedforward(role_node: RoleNode, joints: int) -> None:
    """Publish the sensor's `Feedforward`."""
    send = _array_publisher(role_node, topics.FEEDFORWARD, qos_profiles.RELIABLE, 3 * joints)

    def publish(feedforward: Feedforward) -> None:
        position, velocity, acceleration = feedforward.motion
        label = str(feedforward.sent_ns) + (_HAS_ORDER if feedforward.has_order else "")
        send(label, [*position, *velocity, *acceleration])

    role_node.route(Feedforward, publish)


def subscribe_to_feedforward(role_node: RoleNode) -> None:
    """Deliver `feedforward`, if the role takes it."""

    def on_message(message: Any, _: object) -> None:
        data, n = message.data, len(message.data) // 3
        motion = Motion(data[:n], data[n : 2 * n], data[2 * n :])
        sent, has_order, _ = label_of(message).partition(_HAS_ORDER)
        role_node.deliver(Feedforward(motion, parse_stamp(sent) or 0, bool(has_order)))

    if role_node.role.takes(Feedforward):
        qos = qos_profiles.control_input(role_node.host.settings.lockstep, depth=1)
        role_node.host.spinner.subscribe(Float64MultiArray, topics.FEEDFORWARD, on_message, qos)


def publish_applied_feedback(role_node: RoleNode, inputs: int) -> None:
    """Publish the actuator's `AppliedFeedback`."""
    send = _array_publisher(role_node, topics.APPLIED_FEEDBACK, qos_profiles.RECENT, inputs)

    def publish(applied: AppliedFeedback) -> None:
        safe_label = SAFE_LABEL if applied.has_run else WAITING
        send(safe_label if applied.from_ns is None else str(applied.from_ns), applied.values)

    role_node.route(AppliedFeedback, publish)


def subscribe_to_applied_feedback(role_node: RoleNode) -> None:
    """Deliver `applied_feedback`, if the role takes it."""

    def on_message(message: Any, _: object) -> None:
        label = label_of(message)
        from_ns = parse_stamp(label)
        is_known = from_ns is not None or label in (SAFE_LABEL, WAITING)
        values = message.data if is_known else ()  # The role refuses an empty one.
        role_node.deliver(AppliedFeedback(values, from_ns, has_run=label != WAITING))

    if role_node.role.takes(AppliedFeedback):
        spinner = role_node.host.spinner
        spinner.subscribe(
            Float64MultiArray, topics.APPLIED_FEEDBACK, on_message, qos_profiles.RECENT
        )


def publish_mode(role_node: RoleNode) -> None:
    """Publish the actuator's `ModeChange`."""
    publisher = role_node.host.node.create_publisher(
        String, topics.SUPERVISOR_MODE, qos_profiles.LATCHED
    )
    role_node.route(ModeChange, lambda change: publisher.publish(String(data=change.mode)))


def subscribe_to_mode(role_node: RoleNode, topic: str = topics.SUPERVISOR_MODE) -> None:
    """Deliver a supervisor's mode."""
    role_node.host.spinner.subscribe(
        String,
        topic,
        lambda mode, _: role_node.deliver(ModeChange(mode.data)),
        qos_profiles.LATCHED,
    )


def subscribe_to_loop_ready(role_node: RoleNode) -> None:
    """Deliver `loop_ready`, after the news of who is connected."""

    def on_message(message: Any, _: object) -> None:
        role_node.poll()
        role_node.deliver(LoopReady(message.data))

    role_node.host.spinner.subscribe(Bool, topics.LOOP_READY, on_message, qos_profiles.LATCHED)


def subscribe_to_set_points(role_node: RoleNode) -> None:
    """Deliver `set_point` as it is, if the role takes it."""

    def on_message(message: Any, _: object) -> None:
        stamp = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
        role_node.deliver(SetPoint(message.name, message.position, stamp))

    if role_node.role.takes(SetPoint):
        spinner = role_node.host.spinner
        spinner.subscribe(
            sensor_msgs.JointState, topics.SET_POINT, on_message, qos_profiles.RELIABLE
        )


def _array_publisher(
    role_node: RoleNode, topic: str, qos: Any, length: int
) -> Callable[[str, Sequence[float]], object]:
    send = bytes_sender(role_node.host.node.create_publisher(Float64MultiArray, topic, qos))
    writer = EffortWriter(length)
    return lambda label, values: send(writer.write(label, values))
