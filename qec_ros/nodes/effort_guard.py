"""The `effort_guard` node, for drivers that keep their last command for ever, as Gazebo does."""

from __future__ import annotations

import math
import sys
from typing import Any

from std_msgs.msg import Float64, Float64MultiArray

from qec_ros.arm.compensation import JointCompensation
from qec_ros.arm.gazebo_names import effort_topics
from qec_ros.errors import InputError
from qec_ros.loop.commands import SAFE_LABEL, EffortWriter, label_of
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.diagnostics import ERROR, OK, WARN, Status
from qec_ros.nodes.plumbing.failsafe import Failsafe
from qec_ros.nodes.plumbing.host import Host, run_node
from qec_ros.nodes.plumbing.own_gazebo import tend_own_gazebo
from qec_ros.nodes.plumbing.robot_topics import Takers, open_compensation
from qec_ros.settings.arm_section import driven_names
from qec_ros.settings.table import GUARD

GUARDED_EFFORTS = "guarded_efforts"


class EffortGuard:
    """Passes `effort_commands` on, whole and joint by joint. When they stop, it sends its own."""

    def __init__(self, host: Host) -> None:
        self._host = host
        settings = host.settings
        if "joints" not in (settings.plant or {}) or settings.input_limit is None:
            raise InputError("plant: the guard is for an external plant; name its file in config")
        self._limits = settings.input_limit
        self._compensation = open_compensation(host, for_feedback=False)
        self._writer = EffortWriter(len(self._limits))
        self._passed = 0
        publisher = host.node.create_publisher
        self._whole = publisher(Float64MultiArray, GUARDED_EFFORTS, topics.RELIABLE)
        self._joints = [
            publisher(Float64, topic, topics.RELIABLE)
            for topic in effort_topics(driven_names(settings.plant or {}))
        ]
        self._takers = Takers(host, [self._whole], self._joints)
        qos = topics.control_input(lockstep=False, depth=1)  # Of a backlog, only the newest.
        host.spinner.subscribe(Float64MultiArray, topics.EFFORT_COMMANDS, self._on_command, qos)
        self._watchdog = Failsafe(host, self._compensation, self._send).watchdog
        tend_own_gazebo(host, self._is_holding)

    def status(self) -> Status:
        """Say whether the guard has taken over, and why."""
        cause = self._watchdog.cause
        figures = {"commands": self._passed, "safe": bool(cause)}
        if problem := self._takers.problem():
            return Status(WARN, problem, figures)
        if not cause:
            return Status(OK, "passing commands on", figures)
        return Status(ERROR if self._passed else WARN, f"safe command: {cause}", figures)

    def _on_command(self, command: Any, _: object) -> None:
        if len(command.data) != len(self._limits) or not all(map(math.isfinite, command.data)):
            self._host.faults.count(
                "bad_command", "a command has the wrong length, or is not finite"
            )
            return
        compensation, label, efforts = self._compensation, label_of(command), command.data
        if compensation.braking:  # The failsafe has taken over.
            return
        can_hold = isinstance(compensation, JointCompensation) and compensation.can_hold
        if label == SAFE_LABEL and can_hold:  # An actuator that can't see the arm would drop it.
            efforts = compensation.limited(compensation.safe_inputs())
        else:
            compensation.follow(efforts := compensation.limited(efforts))
        self._send(label, efforts)
        self._passed += 1
        self._watchdog.feed()

    def _send(self, label: str, efforts: list[float]) -> None:
        for publisher, effort in zip(self._joints, efforts, strict=True):
            publisher.publish(Float64(data=effort))
        self._whole.publish(self._writer.write(label, efforts))

    def _is_holding(self) -> bool:
        seen = (
            isinstance(self._compensation, JointCompensation)
            and self._compensation.has_seen_the_arm
        )
        return seen and all(publisher.get_subscription_count() for publisher in self._joints)


def main() -> int:
    """Run the node."""
    return run_node(GUARD, EffortGuard)


if __name__ == "__main__":
    sys.exit(main())
