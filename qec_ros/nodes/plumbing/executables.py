"""What the installed executables call: each node's `main`, with no traceback before it starts."""

from __future__ import annotations

import importlib
import signal
import sys
from functools import partial

from qec_ros.errors import RunError


def _start(name: str) -> int | None:
    # Importing a node takes half a second. Until its `main` takes over, Ctrl-C just ends it.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        if name != "gazebo_bridge":  # It has to import Gazebo's bindings first.
            importlib.import_module("rclpy")
            importlib.import_module("qec_ros.msg")
    except ImportError as error:
        print(
            f"{name}: needs ROS 2 and this package's messages ({error}). Source a Jazzy or Kilted "
            "workspace in which qec_ros is built, or run pip install '.[ros]' in a checkout",
            file=sys.stderr,
        )
        return RunError.exit_status
    status: int | None = importlib.import_module(f"qec_ros.nodes.{name}").main()
    return status


actuator_decryptor = partial(_start, "actuator_decryptor")
arm_plant = partial(_start, "arm_plant")
bag_recorder = partial(_start, "bag_recorder")
effort_guard = partial(_start, "effort_guard")
encrypted_controller = partial(_start, "encrypted_controller")
gazebo_bridge = partial(_start, "gazebo_bridge")
key_source = partial(_start, "key_source")
mujoco_plant = partial(_start, "mujoco_plant")
sensor_encryptor = partial(_start, "sensor_encryptor")
