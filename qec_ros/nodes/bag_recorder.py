"""The `bag_recorder` node: writes the ciphertext and the loop's diagnostics to a rosbag2."""

from __future__ import annotations

import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.qos import QoSProfile
from rclpy.serialization import serialize_message
from std_msgs.msg import Bool

from qec_ros.config.table import ACTUATOR, CONTROLLER, RECORDER, SENSOR
from qec_ros.errors import InputError, RunError
from qec_ros.faults import Fault
from qec_ros.loop import topics
from qec_ros.loop.role import OK, WARN, Status
from qec_ros.msg import CommandCiphertext, StateCiphertext
from qec_ros.nodes.plumbing import qos_profiles
from qec_ros.nodes.plumbing.fast_wait import FastWait
from qec_ros.nodes.plumbing.node_process import NodeProcess, run_node
from qec_ros.recording.bags import message_types
from qec_ros.recording.bags.background import BackgroundWriter
from qec_ros.recording.bags.diagnostics import (
    PUBLIC_FAULTS,
    NodeStatus,
    parse_statuses,
    public_status,
)
from qec_ros.recording.bags.mcap_writer import Message
from qec_ros.recording.bags.message_types import Topic
from qec_ros.recording.bags.writer import BagWriter

_STATES, _COMMANDS, _DIAGNOSTICS = range(3)
_QOS = QoSProfile(depth=5000)
"""Reliable and deep: DDS holds this many messages while this process gets no CPU."""
_CHECK_PERIOD = 0.05
_GREETING_PATIENCE = 2.0
_SLOW_WRITE = 0.2
_REPORT_PAUSE_NS = 900_000_000
_QUIET, _LONGEST_DRAIN, _CLOSING_PATIENCE = 0.25, 1.5, 3.0
"""Seconds at the end. Together they stay under the five that `ros2 launch` allows."""


class BagRecorder:
    """Records both ciphertext topics as they are, and the public part of the loop's diagnostics."""

    def __init__(self, host: NodeProcess) -> None:
        self._host = host
        if host.settings.record is None:
            raise InputError("record: is missing; name a new folder to record to")
        folder = Path(host.settings.record)
        subscribe = partial(host.spinner.subscribe, qos=_QOS, raw=True, node=host.link)
        self._frames = [
            subscribe(StateCiphertext, topics.STATE_CIPHERTEXT, partial(self._on_frame, _STATES)),
            subscribe(
                CommandCiphertext, topics.COMMAND_CIPHERTEXT, partial(self._on_frame, _COMMANDS)
            ),
        ]
        statuses = [
            subscribe(DiagnosticArray, topics.DIAGNOSTICS, self._on_statuses, node=node)
            for node in {host.node, host.link}
        ]
        self._subscriptions = [*self._frames, *statuses]
        depth = qos_profiles.CIPHERTEXT_OFFER.depth
        recorded = [
            Topic(self._frames[_STATES].topic_name, message_types.STATE, depth),
            Topic(self._frames[_COMMANDS].topic_name, message_types.COMMAND, depth),
            Topic(statuses[0].topic_name, message_types.DIAGNOSTICS, qos_profiles.RELIABLE.depth),
        ]
        self._bag = BackgroundWriter(BagWriter(folder, recorded))
        host.cleanup.callback(self._finish)
        self._unheard = {SENSOR, CONTROLLER}
        self._unmatched_at = self._heard_at = time.monotonic()
        self._running: set[str] = set()
        """The nodes of this run that have yet to give their last status."""
        self._ready = False
        self._dropped = 0
        self._numbers = [0, 0]
        """The place of each hop's latest frame among those of its publisher."""
        self._reported: dict[str, tuple[object, int]] = {}
        self._readiness = host.node.create_publisher(
            Bool, topics.RECORDER_READY, qos_profiles.LATCHED
        )
        host.spinner.every(_CHECK_PERIOD, self._check)
        host.log.info(f"recording to {folder}")

    def status(self) -> Status:
        """Say how much has been written."""
        figures = {"messages": self._bag.written, "dropped": self._bag.dropped}
        if not self._ready:
            return Status(WARN, "waiting for the sensor and the controller", figures)
        return Status(OK, "recording", figures)

    def _finish(self) -> None:
        """Take the frames and the last statuses that are still on their way, and close the bag."""
        with suppress(NotImplementedError):
            waiter = FastWait(self._host.node.context)
            for subscription in self._subscriptions:
                waiter.add(subscription)
            self._heard_at = began = time.monotonic()
            while (now := time.monotonic()) < began + _LONGEST_DRAIN and (
                self._running or now < self._heard_at + _QUIET
            ):
                waiter.wait(_CHECK_PERIOD)
        self._bag.close(_CLOSING_PATIENCE)
        if missed := self._host.faults.counts[Fault.MISSED_FRAMES]:
            raise RunError(f"record: the recorder was held up, and the bag lacks {missed} frames")

    def _on_frame(self, hop: int, data: bytes, info: dict[str, Any]) -> None:
        """DDS sends a lost frame again, so a gap means that this process is too far behind."""
        before, number = self._numbers[hop], info.get("publication_sequence_number") or 0
        self._numbers[hop] = number
        if 0 < before < number - 1 and self._frames[hop].get_publisher_count() <= 1:
            why = "the recorder has fallen behind"
            self._host.faults.count(Fault.MISSED_FRAMES, why, events=number - before - 1)
        self._add(hop, data, info)

    def _add(self, topic: int, data: bytes, info: dict[str, Any]) -> None:
        self._heard_at = time.monotonic()
        received_ns = info["received_timestamp"] or time.time_ns()
        self._bag.add(Message(topic, received_ns, max(info["source_timestamp"], 0), data))

    def _on_statuses(self, data: bytes, info: dict[str, Any]) -> None:
        """Leave out other nodes' diagnostics: a motor driver may put a joint's angle in them."""
        statuses = parse_statuses(data)
        if {status.hardware_id for status in statuses} == {self._host.node.get_namespace()}:
            self._unheard -= {status.node for status in statuses}
            for status in map(public_status, statuses):
                self._add_status(status, info)

    def _add_status(self, status: NodeStatus, info: dict[str, Any]) -> None:
        """A node also reports when private news comes. Such a report would show that time."""
        news = status.message, [status.values.get(fault) for fault in (*PUBLIC_FAULTS, "ended")]
        last_news, last_ns = self._reported.get(status.name, (None, 0))
        sent_ns = max(info["source_timestamp"], 0)
        if "ended" in status.values:
            self._running.discard(status.node)
        elif self._host.run_folder and status.node in (SENSOR, ACTUATOR):
            self._running.add(status.node)
        if news == last_news and abs(sent_ns - last_ns) < _REPORT_PAUSE_NS:
            return
        self._reported[status.name] = news, sent_ns
        figures = [KeyValue(key=key, value=value) for key, value in status.values.items()]
        fields = status._asdict() | {"level": bytes([status.level]), "values": figures}
        array = DiagnosticArray(status=[DiagnosticStatus(**fields)])
        array.header.stamp.sec, array.header.stamp.nanosec = divmod(sent_ns, 10**9)
        self._add(_DIAGNOSTICS, serialize_message(array), info)

    def _check(self) -> None:
        bag = self._bag
        bag.check()
        if bag.dropped > self._dropped:
            self._dropped = bag.dropped
            self._host.faults.count(
                Fault.DISK_TOO_SLOW, f"{bag.dropped} messages have been left out"
            )
        elif bag.delay > _SLOW_WRITE:
            self._host.faults.count(Fault.SLOW_DISK, "messages are waiting in memory for the disk")
        if not self._ready and self._is_heard():
            self._ready = True
            self._readiness.publish(Bool(data=True))

    def _is_heard(self) -> bool:
        """Tell whether both publishers know of this node, so that their first frames will come.

        Matching them here does not show that. A status from each does, and the sensor's also puts
        the public settings in the bag. A node that was renamed is given time instead.
        """
        if not all(subscription.get_publisher_count() for subscription in self._frames):
            self._unmatched_at = time.monotonic()
            return False
        return not self._unheard or time.monotonic() - self._unmatched_at > _GREETING_PATIENCE


def main() -> int:
    """Run the node."""
    return run_node(RECORDER, BagRecorder)


if __name__ == "__main__":
    sys.exit(main())
