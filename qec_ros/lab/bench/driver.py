"""The benchmark's node in the plant's place: it sends joint states, and times the commands."""

from __future__ import annotations

import math
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from qec_ros.arm.commands import label_of
from qec_ros.errors import RunError
from qec_ros.loop import topics
from qec_ros.nodes.plumbing import qos_profiles
from qec_ros.nodes.plumbing.fast_wait import FastWait

_ANGLE_STEP = 0.008
_ANGLES = [_ANGLE_STEP * level for level in range(1, 241)]
"""The states sent, in turn. The command's value tells which one it answers, for any loop."""
_SWAY = 0.002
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
        messages = [self._state(level) for level in range(len(_ANGLES))]
        self._messages: list[bytes] = list(map(serialize_message, messages))
        self._states = node.create_publisher(
            type(messages[0]), f"{namespace}/{topics.JOINT_STATES}", qos_profiles.RELIABLE
        )
        topic, qos = (
            f"{namespace}/{topics.EFFORT_COMMANDS}",
            qos_profiles.control_input(lockstep=False),
        )
        try:
            self._waiter = FastWait(node.context)
        except NotImplementedError as error:
            raise RunError(f"the benchmark does not know this version of rclpy: {error}") from None
        self._waiter.add(node.create_subscription(Float64MultiArray, topic, self._on_command, qos))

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
        data = self._stamped(self._messages[level])
        self._seconds.append(math.inf)
        self._awaited[level] = len(self._seconds) - 1, time.perf_counter()
        self._states.publish(data)

    def _await_answers(self, patience: float) -> None:
        deadline = time.perf_counter() + patience
        while self._awaited and (left := deadline - time.perf_counter()) > 0:
            self._waiter.wait(left)

    def _on_command(self, command: Any, _: object) -> None:
        now = time.perf_counter()
        if awaited := self._awaited.pop(self._level_of(command), None):
            self._seconds[awaited[0]] = now - awaited[1]

    def _state(self, level: int) -> Any:
        return JointState(name=["joint"], position=[_ANGLES[level]], velocity=[0], effort=[0])

    def _stamped(self, message: bytes) -> bytes:
        stamp = _STAMP.pack(*divmod(self.steps * self._period_ns, 10**9))
        return message[:4] + stamp + message[4 + _STAMP.size :]

    def _level_of(self, command: Any) -> int:
        return round(float(command.data[0]) / self._angle_gain / _ANGLE_STEP) - 1


class FloorDriver(Driver):
    """Sends the very command that it expects back, as the floor only passes bytes on."""

    def _state(self, level: int) -> Any:
        return Float64MultiArray(data=[self._angle_gain * _ANGLES[level]])

    def _stamped(self, message: bytes) -> bytes:
        return message


class ArmDriver(Driver):
    """Plays an arm whose joints sway a little, and knows each command by its label."""

    def __init__(self, node: Any, namespace: str, joints: Sequence[str], rate: float) -> None:
        self._joints, self._pace = list(joints), math.tau * rate / len(_ANGLES)
        super().__init__(node, namespace, 1.0, rate)

    def _state(self, level: int) -> Any:
        phase, count = math.tau * level / len(_ANGLES), len(self._joints)
        position, velocity = _SWAY * math.sin(phase), _SWAY * self._pace * math.cos(phase)
        return JointState(
            name=self._joints, position=[position] * count, velocity=[velocity] * count
        )

    def _level_of(self, command: Any) -> int:
        stamp = label_of(command).partition(":")[0]
        return int(stamp) // self._period_ns % len(_ANGLES) if stamp.isdigit() else -1
