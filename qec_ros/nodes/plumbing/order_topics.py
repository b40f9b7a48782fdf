"""Carries an arm's set points and trajectories to the sensor's role."""

from __future__ import annotations

import threading
from functools import partial
from queue import Full, Queue
from typing import Any

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from qec_ros.arm.joint_sample import JointStateParser, UnusableSample, stamp_ns
from qec_ros.control.robots import Arm
from qec_ros.control.trajectory import Waypoints, waypoints
from qec_ros.errors import InputError
from qec_ros.faults import Fault
from qec_ros.loop import topics
from qec_ros.loop.messages import SetPoint, Trajectory
from qec_ros.nodes.plumbing import qos_profiles
from qec_ros.nodes.plumbing.role_node import RoleNode

_MAX_MESSAGE_BYTES = 16 * 2**20
_MAX_WAITING = 32


class OrderTopics:
    """Delivers `set_point` and `joint_trajectory`, in the order in which they came.

    A long trajectory takes many steps' time to read, so a thread of its own reads them.
    """

    def __init__(self, role_node: RoleNode, arm: Arm) -> None:
        self._carrier = role_node
        self._arm = arm
        self._parser = JointStateParser()
        self._waiting: Queue[tuple[str, bytes]] = Queue(_MAX_WAITING)
        self._reader = threading.Thread(target=self._read_all, name="orders", daemon=True)
        kinds = {topics.SET_POINT: JointState, topics.JOINT_TRAJECTORY: JointTrajectory}
        for topic, kind in kinds.items():
            queue = partial(self._queue, topic)
            role_node.host.spinner.subscribe(kind, topic, queue, qos_profiles.RELIABLE, raw=True)

    def _queue(self, topic: str, data: bytes, _: object) -> None:
        if self._reader.ident is None:
            self._reader.start()
        try:
            self._waiting.put_nowait((topic, data))
        except Full:
            self._refuse(topic, "more are coming than can be read")

    def _read_all(self) -> None:
        hand_over = self._carrier.host.spinner.hand_over
        while True:
            topic, data = self._waiting.get()
            try:
                hand_over(partial(self._carrier.deliver, self._read(topic, data)))
            except (InputError, UnusableSample) as error:
                hand_over(partial(self._refuse, topic, str(error)))

    def _read(self, topic: str, data: bytes) -> SetPoint | Trajectory:
        if len(data) > _MAX_MESSAGE_BYTES:
            raise InputError(f"is larger than the limit of {_MAX_MESSAGE_BYTES // 2**20} MiB")
        if topic == topics.SET_POINT:
            sample = self._parser.parse(data)
            return SetPoint(sample.name, sample.position, stamp_ns(data))
        try:
            message = deserialize_message(data, JointTrajectory)
        except Exception:  # rclpy's errors for bad bytes share no narrower base.
            raise InputError("is malformed") from None
        if not message.points:
            return Trajectory(None)
        return Trajectory(waypoints_of(self._arm, message, may_roll=True), stamp_ns(data))

    def _refuse(self, topic: str, why: str) -> None:
        self._carrier.host.faults.count(Fault.REFERENCE_REFUSED, f"{topic}: {why}")


def waypoints_of(arm: Arm, message: Any, may_roll: bool = False) -> Waypoints:
    """Check a `JointTrajectory`'s points, or raise `InputError`. Any thread may ask."""
    points = [(_seconds(p.time_from_start), p.positions, p.velocities) for p in message.points]
    return waypoints(arm.joints, message.joint_names, points, may_roll)


def _seconds(duration: Any) -> float:
    return float(duration.sec + duration.nanosec / 1e9)
