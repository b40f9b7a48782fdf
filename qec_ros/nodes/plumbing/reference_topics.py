"""The sensor's topics for an external plant: set points, trajectories, and the commands sent."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import Full, Queue
from typing import Any

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from qec_ros.arm.tracking import JointErrors
from qec_ros.errors import InputError
from qec_ros.loop.commands import SAFE_LABEL, label_of, split_label
from qec_ros.loop.joint_sample import JointStateParser, UnusableSample, stamp_ns
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.host import Host
from qec_ros.nodes.plumbing.topics import SET_POINT
from qec_ros.plants.trajectory import Waypoints, waypoints
from qec_ros.settings.arm_section import Arm

JOINT_TRAJECTORY = "joint_trajectory"

_MAX_MESSAGE_BYTES = 16 * 2**20
_MAX_WAITING = 32
_MAX_DELAY = 600.0


class ReferenceTopics:
    """Hands set points and trajectories to the reference, in the order in which they came.

    A long trajectory takes many steps' time to read, so a thread of its own reads them.
    """

    def __init__(self, host: Host, arm: Arm, errors: JointErrors) -> None:
        self._host = host
        self._arm = arm
        self._errors = errors
        self._parser = JointStateParser()
        self._waiting: Queue[tuple[str, bytes]] = Queue(_MAX_WAITING)
        self._reader = threading.Thread(target=self._read_all, name="references", daemon=True)
        self._watching = False
        self._mark = host.run_folder and host.run_folder.path / "reference_was_set"
        if self._mark and self._mark.exists():
            host.log.warning("started again with its reference lost: the arm stays where it is")
            errors.stay()
        elif arm.trajectory is not None:
            self._leave_mark()
        if errors.moving or arm.integral:
            self._watch_commands()
        for kind, topic in ((JointState, SET_POINT), (JointTrajectory, JOINT_TRAJECTORY)):
            host.spinner.subscribe(
                kind, topic, partial(self._queue, topic), topics.RELIABLE, raw=True
            )

    def waypoints_of(self, message: Any) -> Waypoints:
        """Check a `JointTrajectory`'s points, or raise `InputError`. Any thread may ask."""
        points = [(_seconds(p.time_from_start), p.positions, p.velocities) for p in message.points]
        return waypoints(self._arm.joints, message.joint_names, points)

    def follow(self, points: Waypoints, start_ns: int) -> float:
        """Follow them from this time, or at once if it is 0. Return the seconds until then."""
        delay = (start_ns - self._host.spinner.now_ns()) / 1e9 if start_ns else 0.0
        if delay > _MAX_DELAY:
            raise InputError(
                f"its stamp is over {_MAX_DELAY:g} s ahead; is the sender on another clock? "
                "A stamp of 0 starts it now"
            )
        self._errors.reference.follow(points, delay)
        self._set_moving()
        return delay

    def _queue(self, topic: str, data: bytes, _: object) -> None:
        if self._reader.ident is None:
            self._reader.start()
        try:
            self._waiting.put_nowait((topic, data))
        except Full:
            self._refuse(topic, "more are coming than can be read")

    def _read_all(self) -> None:
        while True:
            topic, data = self._waiting.get()
            try:
                self._host.spinner.hand_over(partial(self._obey, topic, self._read(topic, data)))
            except (InputError, UnusableSample) as error:
                self._host.spinner.hand_over(partial(self._refuse, topic, str(error)))

    def _read(self, topic: str, data: bytes) -> Callable[[], object]:
        if len(data) > _MAX_MESSAGE_BYTES:
            raise InputError(f"is larger than the limit of {_MAX_MESSAGE_BYTES // 2**20} MiB")
        if topic == SET_POINT:
            sample = self._parser.parse(data)
            return partial(self._errors.reference.go_to, sample.name, sample.position)
        try:
            message = deserialize_message(data, JointTrajectory)
        except Exception:  # rclpy's errors for bad bytes share no narrower base.
            raise InputError("is malformed") from None
        if not message.points:
            return self._errors.reference.stop
        return partial(self.follow, self.waypoints_of(message), stamp_ns(data))

    def _obey(self, topic: str, order: Callable[[], object]) -> None:
        try:
            order()
        except InputError as error:
            self._refuse(topic, str(error))
        else:
            self._set_moving()

    def _set_moving(self) -> None:
        self._errors.moving = True
        self._leave_mark()
        self._watch_commands()

    def _refuse(self, topic: str, why: str) -> None:
        self._host.faults.count("reference_refused", f"{topic}: {why}")

    def _leave_mark(self) -> None:
        """Tell a respawned sensor that the loop file's pose is no longer where the arm belongs."""
        if self._mark:
            with suppress(OSError):
                self._mark.touch()
            self._mark = None

    def _watch_commands(self) -> None:
        """Listen to the actuator. A loop whose reference never moves is spared the cost."""
        if self._watching:
            return
        self._watching = True

        def on_command(command: Any, _: object) -> None:
            _, content = split_label(label_of(command))
            self._errors.hear_command(content == SAFE_LABEL, command.data)

        qos = topics.control_input(self._host.settings.lockstep)
        self._host.spinner.subscribe(Float64MultiArray, topics.EFFORT_COMMANDS, on_command, qos)


def _seconds(duration: Any) -> float:
    return float(duration.sec + duration.nanosec / 1e9)
