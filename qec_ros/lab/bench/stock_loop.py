"""The benchmark's rival: sensor, controller and actuator with no encryption, in plain rclpy.

It is written as rclpy's tutorial would have it, with the encrypted loop's quality of service.
Run as `python -m qec_ros.lab.bench.stock_loop ROLE`; the controller takes the parameter `gain`.
"""

from __future__ import annotations

import sys
from contextlib import suppress
from typing import Any

import rclpy
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from qec_ros.loop import topics
from qec_ros.nodes.plumbing import qos_profiles

_INPUT_LIMIT = 100.0


def _sensor(node: Any) -> None:
    publisher = node.create_publisher(Float64MultiArray, "state", qos_profiles.CIPHERTEXT_OFFER)

    def on_joint_state(message: Any) -> None:
        state = [message.position[0], message.velocity[0], message.effort[0]]
        publisher.publish(Float64MultiArray(data=state))

    qos = qos_profiles.control_input(lockstep=False)
    node.create_subscription(JointState, topics.JOINT_STATES, on_joint_state, qos)


def _controller(node: Any) -> None:
    gain = list(node.declare_parameter("gain", [0.0]).value)
    publisher = node.create_publisher(Float64MultiArray, "command", qos_profiles.CIPHERTEXT_OFFER)

    def on_state(message: Any) -> None:
        command = sum(k * x for k, x in zip(gain, message.data, strict=True))
        publisher.publish(Float64MultiArray(data=[command]))

    qos = qos_profiles.ciphertext_input(lockstep=False)
    node.create_subscription(Float64MultiArray, "state", on_state, qos)


def _actuator(node: Any) -> None:
    publisher = node.create_publisher(
        Float64MultiArray, topics.EFFORT_COMMANDS, qos_profiles.RELIABLE
    )

    def on_command(message: Any) -> None:
        clamped = [min(max(u, -_INPUT_LIMIT), _INPUT_LIMIT) for u in message.data]
        publisher.publish(Float64MultiArray(data=clamped))

    qos = qos_profiles.ciphertext_input(lockstep=False)
    node.create_subscription(Float64MultiArray, "command", on_command, qos)


def main() -> None:
    """Run the role that the first argument names."""
    role = sys.argv[1]
    rclpy.init()
    node = rclpy.create_node(f"stock_{role}")
    {"sensor": _sensor, "controller": _controller, "actuator": _actuator}[role](node)
    try:
        with suppress(KeyboardInterrupt, ExternalShutdownException):
            rclpy.spin(node)
    except Exception:
        if rclpy.ok():  # A signal can shut rclpy down in the middle of any of its calls.
            raise
    node.destroy_node()
