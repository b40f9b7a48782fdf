"""The benchmark's node in the plant's place: it sends joint states, and times the commands."""

from __future__ import annotations

import math
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from qec_ros.errors import RunError
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.fast_wait import FastWait

_ANGLE_STEP = 0.008
_ANGLES = [_ANGLE_STEP * level for level in range(1, 241)]
"""The states sent, in turn. The command's value tells which one it answers, for any loop."""
_STAMP = struct.Struct("<iI")


@contextmanager
def driver_node() -> Iterator[Any]:
    """Give a node in a ROS context of its own."""
    context = rclpy.Context()
    context.init([], initialize_logging=False)
    node = rclpy.create_node("bench_driver", context=context, enable_rosout=False)
    try:
        yield node
    finally:
        node.destroy_node()
        context.try_shutdown()


class Driver:
    """Drives the one-joint loop in a namespace, whose gain on the angle is `angle_gain`."""

    def __init__(self, node: Any, namespace: str, angle_gain: float, rate: float) -> None:
        """Stamps advance by 1 / `rate` a step, however fast the steps are sent."""
        self.steps = 0
        self._angle_gain = angle_gain
        self._period_ns = round(1e9 / rate)
        self._seconds: list[float] = []
        self._awaited: dict[int, tuple[int, float]] = {}
        """By its angle's place in `_ANGLES`: a state's place in `_seconds`, and when it left."""
        self._messages = [
            serialize_message(JointState(name=["joint"], position=[x], velocity=[0], effort=[0]))
            for x in _ANGLES
        ]
        self._states = node.create_publisher(
            JointState, f"{namespace}/{topics.JOINT_STATES}", topics.RELIABLE
        )
        topic, qos = f"{namespace}/{topics.EFFORT_COMMANDS}", topics.control_input(lockstep=False)
        try:
            self._waiter = FastWait(node.context)
        except NotImplementedError as error:
            raise RunError(f"the benchmark does not know this version of rclpy: {error}") from None
        self._waiter.add(node.create_subscription(Float64MultiArray, topic, self._hear, qos))

    def step(self, patience: float) -> float:
        """Send a state. Return the seconds until K x came back; infinity if it took too long."""
        self._seconds, self._awaited = [], {}
        self._send()
        self._await_answers(patience)
        return self._seconds[0]

    def run(self, count: int, rate: float, patience: float) -> list[float]:
        """Send states by the clock, as a plant does, and return what `step` would for each."""
        self._seconds, self._awaited = [], {}
        began = time.perf_counter()
        for step in range(count):
            self._waiter.wait(0)
            while (left := began + step / rate - time.perf_counter()) > 0:
                self._waiter.wait(left)
            self._send()
        if time.perf_counter() - began > count / rate + patience:
            return [math.inf] * count  # The states did not even leave at this rate.
        self._await_answers(patience)
        return self._seconds

    def _send(self) -> None:
        self.steps += 1
        level = self.steps % len(_ANGLES)
        message = self._messages[level]
        stamp = _STAMP.pack(*divmod(self.steps * self._period_ns, 10**9))
        data = message[:4] + stamp + message[4 + _STAMP.size :]
        self._seconds.append(math.inf)
        self._awaited[level] = len(self._seconds) - 1, time.perf_counter()
        self._states.publish(data)

    def _await_answers(self, patience: float) -> None:
        deadline = time.perf_counter() + patience
        while self._awaited and (left := deadline - time.perf_counter()) > 0:
            self._waiter.wait(left)

    def _hear(self, command: Any, _: object) -> None:
        now = time.perf_counter()
        level = round(command.data[0] / self._angle_gain / _ANGLE_STEP) - 1
        if awaited := self._awaited.pop(level, None):
            self._seconds[awaited[0]] = now - awaited[1]
