"""A node's status, on the diagnostics topic and, sparingly, in the log."""

from __future__ import annotations

import inspect
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from qec_ros.aliases import keeps_released_names
from qec_ros.loop.faults import FaultCounts
from qec_ros.nodes.plumbing import topics
from qec_ros.settings.kinds import show

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_HEARTBEAT = 0.9
_LOG_PAUSE = 10.0
_PATIENCE = 5.0
"""Waiting for the other nodes is worth a line in the log only once it has lasted this long."""


@dataclass(frozen=True)
class Status:
    """How a node is doing. It gets recorded, so it never holds a state, an input or a key."""

    level: bytes
    message: str
    figures: Mapping[str, object] = field(default_factory=dict)


class Progress:
    """Tells a count that is rising, however slow the loop, from one that has stopped."""

    def __init__(self, period: float) -> None:
        self._patience = max(2 * period, 0.4)
        self._count = 0
        self._risen_at = -math.inf

    def has_stopped(self, count: int) -> bool:
        """Take the latest count."""
        if count != self._count:
            self._count, self._risen_at = count, time.monotonic()
        return time.monotonic() - self._risen_at > self._patience


@keeps_released_names
class Diagnostics:
    """Publishes a status when it changes and once a second, with the counts of faults."""

    def __init__(self, node: Any, faults: FaultCounts) -> None:
        self._node = node
        self._faults = faults
        self._publisher = node.create_publisher(
            DiagnosticArray, topics.DIAGNOSTICS, topics.RELIABLE
        )
        self._published = ("", 0.0)
        self._logged: dict[str, float] = {}
        self._message = ("", 0.0)
        # rclpy's logger looks up its caller, which the first time means resolving the path of
        # every imported module. That would turn the first missed step into several more.
        inspect.stack()

    def report(self, status: Status, final: bool = False) -> None:
        """Publish if due. Each cause is logged at once, and then at most every ten seconds."""
        now = time.monotonic()
        news = self._faults.take_news()
        for cause, detail in news.items():
            self._log(cause, f"{cause}: {detail} ({self._faults.counts[cause]} so far)", now)
        if status.message != self._message[0]:
            self._message = status.message, now
        if not final and status.level == WARN and now - self._message[1] >= _PATIENCE:
            self._log("status", status.message, now)
        message = "; ".join([status.message, *(f"{cause}: {text}" for cause, text in news.items())])
        if final or message != self._published[0] or now - self._published[1] >= _HEARTBEAT:
            self._published = message, now
            self._publish(max(status.level, WARN if news else OK), message, status.figures)

    def _log(self, cause: str, line: str, now: float) -> None:
        if now - self._logged.get(cause, -_LOG_PAUSE) >= _LOG_PAUSE:
            self._logged[cause] = now
            self._node.get_logger().warning(line)

    def _publish(self, level: bytes, message: str, figures: Mapping[str, object]) -> None:
        values = {**figures, **self._faults.counts}
        array = DiagnosticArray()
        array.header.stamp = self._node.get_clock().now().to_msg()
        array.status = [
            DiagnosticStatus(
                level=level,
                name=self._node.get_name(),
                hardware_id=self._node.get_namespace(),
                message=message,
                values=[KeyValue(key=key, value=show(value)) for key, value in values.items()],
            )
        ]
        self._publisher.publish(array)
