"""A node's status, on the diagnostics topic and, sparingly, in the log."""

from __future__ import annotations

import inspect
import posixpath
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.duration import Duration

from qec_ros.config.kinds import show
from qec_ros.faults import FaultCounts
from qec_ros.loop import topics
from qec_ros.loop.role import Reporter, Status
from qec_ros.nodes.plumbing import qos_profiles

_DISCOVERY, _DELIVERY = 1.0, 0.2
"""The seconds that DDS is given to find a listener that is running, and to reach it."""


class Diagnostics:
    """Logs and publishes what `Reporter` says is due."""

    def __init__(self, node: Any, name: str, faults: FaultCounts) -> None:
        self._node = node
        self._namespace = node.get_namespace()
        self._name = name if self._namespace == "/" else posixpath.join(self._namespace, name)
        self._reporter = Reporter(faults)
        self._publisher = node.create_publisher(
            DiagnosticArray, topics.DIAGNOSTICS, qos_profiles.RELIABLE
        )
        self._found_at = time.monotonic() + _DISCOVERY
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

    def report_failure(self, status: Status) -> None:
        """Publish a last status so that it is heard, even if the node has only just started."""
        time.sleep(max(self._found_at - time.monotonic(), 0))
        self.report(status, final=True)
        self._publisher.wait_for_all_acked(Duration(seconds=_DELIVERY))

    def _publish(self, status: Status) -> None:
        array = DiagnosticArray()
        array.header.stamp = self._node.get_clock().now().to_msg()
        array.status = [
            DiagnosticStatus(
                level=status.level,
                name=self._name,
                hardware_id=self._namespace,
                message=status.message,
                values=[KeyValue(key=key, value=_text(v)) for key, v in status.figures.items()],
            )
        ]
        self._publisher.publish(array)


def _text(figure: object) -> str:
    return str(figure) if isinstance(figure, str) else show(figure)
