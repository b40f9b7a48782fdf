"""Carries the plaintext topics and services that a leader's and a follower's site add."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import Bool

from qec_ros.arm.joint_sample import JointSample, JointStateParser, UnusableSample
from qec_ros.loop import topics
from qec_ros.loop.follower import FollowerOutlet
from qec_ros.loop.messages import Clutch, CommandTopic, FollowerState, LeaderPose, SetPoint
from qec_ros.nodes.plumbing import qos_profiles, robot_topics
from qec_ros.nodes.plumbing.role_node import RoleNode


def connect_follower(role_node: RoleNode, outlet: FollowerOutlet) -> None:
    """Connect the actuator to the follower's own loop, and offer `engage` and `offsets`."""
    host, parser = role_node.host, JointStateParser()
    set_points = _publish_positions(role_node, SetPoint, topics.SET_POINT)
    _publish_positions(role_node, LeaderPose, topics.LEADER_POSE)
    role_node.observe(
        lambda: CommandTopic(set_points.topic_name, set_points.get_subscription_count() > 0)
    )

    def on_state(data: bytes, _: object) -> None:
        with suppress(UnusableSample):  # The follower's own loop reports it.
            role_node.deliver(FollowerState(parser.parse(data)))

    qos = qos_profiles.control_input(lockstep=False)
    states = host.spinner.subscribe(JointState, topics.FOLLOWER_STATES, on_state, qos, raw=True)
    role_node.figures["follower_states_topic"] = states.topic_name
    robot_topics.subscribe_to_mode(role_node, topics.FOLLOWER_MODE)
    role_node.serve(topics.ENGAGE, outlet.engage)
    role_node.serve(topics.OFFSETS, outlet.suggest_offsets)


def subscribe_to_clutch(role_node: RoleNode) -> None:
    """Deliver `clutch`, if the role takes it."""

    def on_message(message: Any, _: object) -> None:
        role_node.deliver(Clutch(message.data))

    if role_node.role.takes(Clutch):
        role_node.host.spinner.subscribe(Bool, topics.CLUTCH, on_message, qos_profiles.RELIABLE)


def _publish_positions(
    role_node: RoleNode, kind: type[SetPoint] | type[LeaderPose], topic: str
) -> Any:
    publisher = role_node.host.node.create_publisher(JointState, topic, qos_profiles.RELIABLE)

    def publish(pose: SetPoint | LeaderPose) -> None:
        sample = JointSample("", pose.names, pose.positions, (), ())
        publisher.publish(robot_topics.joint_state_message(sample, pose.stamp_ns))

    role_node.route(kind, publish)
    return publisher
