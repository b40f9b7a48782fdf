"""The `gazebo_bridge` node: stands in for ros_gz_bridge, on Gazebo's own Python bindings.

It takes ros_gz_bridge's `config_file`, and carries the three types that the loop needs: the clock
and the joint states from Gazebo, and each joint's effort to it. Gazebo sends the first two at every
step of its physics. With the parameter `period`, in seconds, only what the loop uses is passed on.
"""

from __future__ import annotations

import importlib
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import yaml

from qec_ros.environment import gazebo_bindings
from qec_ros.errors import InputError, QecError, RunError
from qec_ros.transport import transport_environment

NAME = "gazebo_bridge"
_GAZEBO_TYPES = ("Clock", "Model", "Double")


class StampFilter:
    """Passes the first stamp of each period, and any stamp that has not moved forward.

    Those come while Gazebo is paused and when it is reset, which the loop must hear of.
    """

    def __init__(self, period: float) -> None:
        self._period_ns = max(round(period * 1e9), 1)
        self._last_ns: int | None = None

    def passes(self, stamp_ns: int) -> bool:
        """Take the next message's stamp."""
        last_ns, self._last_ns = self._last_ns, stamp_ns
        if last_ns is None or stamp_ns <= last_ns:
            return True
        return stamp_ns // self._period_ns != last_ns // self._period_ns


class Bridge:
    """Joins the topics that the file lists. Gazebo calls back in a thread of its own."""

    def __init__(self, node: Any, transport: Any, types: dict[str, Any]) -> None:
        self._node, self._gazebo, self._types = node, transport.Node(), types
        self._period = float(node.declare_parameter("period", 0.0).value)
        file = node.declare_parameter("config_file", "").value
        joins = {"Clock": self._join_clock, "Model": self._join_states, "Double": self._join_effort}
        try:
            for row in yaml.safe_load(Path(file).read_text()):
                join = joins[row["gz_type_name"].removeprefix("gz.msgs.")]
                join(row["gz_topic_name"], row["ros_topic_name"])
        except (OSError, ValueError, LookupError, TypeError, AttributeError, yaml.YAMLError):
            raise InputError(
                f"config_file: {file!r} must list topics as config/gazebo_bridge.yaml does, each "
                f"of the type {', '.join(_GAZEBO_TYPES)}"
            ) from None

    def _join_clock(self, gazebo_topic: str, ros_topic: str) -> None:
        from rosgraph_msgs.msg import Clock

        publisher = self._node.create_publisher(Clock, ros_topic, 10)
        stamps = StampFilter(self._period / 2)

        def forward(clock: Any) -> None:
            if stamps.passes(clock.sim.sec * 10**9 + clock.sim.nsec):
                message = Clock()
                message.clock.sec, message.clock.nanosec = clock.sim.sec, clock.sim.nsec
                publisher.publish(message)

        self._on_message("Clock", gazebo_topic, forward)

    def _join_states(self, gazebo_topic: str, ros_topic: str) -> None:
        from sensor_msgs.msg import JointState

        publisher = self._node.create_publisher(JointState, ros_topic, 10)
        stamps = StampFilter(self._period)

        def forward(model: Any) -> None:
            stamp = model.header.stamp
            if stamps.passes(stamp.sec * 10**9 + stamp.nsec):
                message = JointState(
                    name=[joint.name for joint in model.joint],
                    position=[joint.axis1.position for joint in model.joint],
                    velocity=[joint.axis1.velocity for joint in model.joint],
                    effort=[joint.axis1.force for joint in model.joint],
                )
                message.header.stamp.sec, message.header.stamp.nanosec = stamp.sec, stamp.nsec
                publisher.publish(message)

        self._on_message("Model", gazebo_topic, forward)

    def _join_effort(self, gazebo_topic: str, ros_topic: str) -> None:
        from std_msgs.msg import Float64

        double = self._types["Double"]
        publisher = self._gazebo.advertise(gazebo_topic, double)
        self._node.create_subscription(
            Float64, ros_topic, lambda effort: publisher.publish(double(data=effort.data)), 1
        )

    def _on_message(self, type_name: str, topic: str, callback: Callable[[Any], None]) -> None:
        if not self._gazebo.subscribe(self._types[type_name], topic, callback):
            raise ValueError(topic)


def _import_gazebo() -> tuple[Any, dict[str, Any]]:
    """Return its transport and its message types.

    They need conda-forge's C++ runtime. So this must come before NumPy or rclpy is imported, which
    would load the system's older one.
    """
    sys.path.insert(0, str(gazebo_bindings()))
    try:
        transport = importlib.import_module("gz.transport14")
        types = {
            name: getattr(importlib.import_module(f"gz.msgs11.{name.lower()}_pb2"), name)
            for name in _GAZEBO_TYPES
        }
    except ImportError as error:
        raise RunError(f"needs Gazebo's bindings, from `make gazebo-env` ({error})") from None
    finally:
        del sys.path[0]
    return transport, types


def _leave(status: int) -> NoReturn:
    """End the process at once, without Python's own clean-up.

    Gazebo's thread would go on making callbacks while Python takes down what they use, which now
    and then crashes the process.
    """
    sys.stderr.flush()
    os._exit(status)


def main() -> int:
    """Run the node."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: _leave(0))
    try:
        transport, types = _import_gazebo()
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        os.environ.update(transport_environment())
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        executor = SingleThreadedExecutor()
        executor.add_node(node := rclpy.create_node(NAME))
        _kept_alive = Bridge(node, transport, types)
        while True:
            executor.spin_once(0.25)  # Python sees a signal only between waits.
    except Exception as error:  # Whatever it is, the process must end by `_leave`.
        print(f"{NAME}: {error}", file=sys.stderr)
        _leave(error.exit_status if isinstance(error, QecError) else RunError.exit_status)


if __name__ == "__main__":
    sys.exit(main())
