"""The benchmark's floor: a process that waits and sends as our nodes do, and does no work.

Run as `python -m qec_ros.lab.bench.floor_loop SOURCE TARGET`. It passes each message's bytes on.
"""

from __future__ import annotations

import os
import signal
import sys

import rclpy
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray

from qec_ros.nodes.plumbing import qos_profiles
from qec_ros.nodes.plumbing.fast_wait import bytes_sender
from qec_ros.nodes.plumbing.spinner import Spinner
from qec_ros.transport import transport_environment


def main() -> None:
    """Pass messages on from the topic that the first argument names to the second."""
    source, target = sys.argv[1:3]
    os.environ.update(transport_environment())
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(f"floor_{target}")
    spinner = Spinner(node, fast=True)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: spinner.stop())
    publisher = node.create_publisher(Float64MultiArray, target, qos_profiles.CIPHERTEXT_OFFER)
    qos = qos_profiles.ciphertext_input(lockstep=False)
    send = bytes_sender(publisher)
    spinner.subscribe(Float64MultiArray, source, lambda data, _: send(data), qos, raw=True)
    spinner.run()
    spinner.close()
    node.destroy_node()
    rclpy.try_shutdown()
