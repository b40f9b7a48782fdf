"""`feedforward`, from the sensor to the actuator. It is plaintext, and stays on the robot's side.

It is a `std_msgs/Float64MultiArray` of the reference's positions, velocities and accelerations.
Its label is the system time of sending in nanoseconds, so that a bag that is played has no effect.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from std_msgs.msg import Float64MultiArray

from qec_ros.arm.compensation import JointCompensation
from qec_ros.arm.feedforward import Motion
from qec_ros.loop.commands import EffortWriter, label_of
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.host import Host

_CLOCK_SLACK = 1.0


def offer_feedforward(host: Host, joints: int) -> Callable[[Motion], None]:
    """Return what publishes the reference's motion."""
    publisher = host.node.create_publisher(Float64MultiArray, topics.FEEDFORWARD, topics.RELIABLE)
    writer = EffortWriter(3 * joints)

    def publish(motion: Motion) -> None:
        numbers = [*motion.position, *motion.velocity, *motion.acceleration]
        publisher.publish(writer.write(str(time.time_ns()), numbers))

    return publish


def hear_feedforward(host: Host, compensation: JointCompensation) -> None:
    """Hand each sound message to `compensation`."""
    n, longest_ns = len(compensation.feed.names), 1e9 * (host.settings.timeout + _CLOCK_SLACK)

    def on_message(message: Any, _: object) -> None:
        data, label = message.data, label_of(message)[:20]
        is_fresh = label.isdecimal() and abs(time.time_ns() - int(label)) < longest_ns
        if is_fresh and len(data) == 3 * n and all(map(math.isfinite, data)):
            compensation.aim(Motion(data[:n], data[n : 2 * n], data[2 * n :]))
        else:
            host.faults.count("bad_feedforward", "a message is old, or not of this loop's joints")

    qos = topics.control_input(host.settings.lockstep, depth=1)
    host.spinner.subscribe(Float64MultiArray, topics.FEEDFORWARD, on_message, qos)
