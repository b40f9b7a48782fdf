"""Prints the description that robot_state_publisher keeps on a topic."""

from __future__ import annotations

import os
import sys
import time

import rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from qec_ros.transport import transport_environment

PATIENCE = 10.0


def main() -> str | None:
    """Print the message on the topic that the first argument names, or return why there is none."""
    os.environ.update(transport_environment())
    rclpy.init(args=[])
    node = rclpy.create_node(f"qec_description_{os.getpid()}", start_parameter_services=False)
    heard: list[String] = []
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    node.create_subscription(String, sys.argv[1], heard.append, latched)
    deadline = time.monotonic() + PATIENCE
    while not heard and time.monotonic() < deadline:
        rclpy.spin_once(node, timeout_sec=0.1)
    node.destroy_node()
    rclpy.shutdown()
    if not heard:
        return f"nothing came in {PATIENCE:g} s; is robot_state_publisher running in this domain?"
    sys.stdout.buffer.write(heard[0].data.encode())
    return None
