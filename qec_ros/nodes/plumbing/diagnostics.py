"""A node's status, on the diagnostics topic and, sparingly, in the log."""

from __future__ import annotations

import inspect
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from qec_ros.config.kinds import show
from qec_ros.faults import FaultCounts
from qec_ros.loop import topics
from qec_ros.loop.role import Reporter, Status
from qec_ros.nodes.plumbing import qos_profiles


class Diagnostics:
    """Logs and publishes what `Reporter` says is due."""

    def __init__(self, node: Any, faults: FaultCounts) -> None:
        self._node = node
        self._reporter = Reporter(faults)
        self._publisher = node.create_publisher(
            DiagnosticArray, topics.DIAGNOSTICS, qos_profiles.RELIABLE
        )
        # rclpy's logger looks up its caller, which the first time means resolving the path of
        # every imported module. That would turn the first missed step into several more.
        inspect.stack()

    def report(self, status: Status, final: bool = False) -> None:
        """Take the node's present status. A `final` one is always published."""
        report = self._reporter.report(status, time.monotonic_ns(), final)
        for warning in report.warnings:
            self._node.get_logger().warning(warning)
        if report.status is not None:
            self._publish(report.status)

    def _publish(self, status: Status) -> None:
        array = DiagnosticArray()
        array.header.stamp = self._node.get_clock().now().to_msg()
        array.status = [
            DiagnosticStatus(
                level=status.level,
                name=self._node.get_name(),
                hardware_id=self._node.get_namespace(),
                message=status.message,
                values=[KeyValue(key=key, value=show(v)) for key, v in status.figures.items()],
            )
        ]
        self._publisher.publish(array)
