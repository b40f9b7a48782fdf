"""The `actuator_decryptor` node: decrypts commands, and sends the safe one when there are none."""

from __future__ import annotations

import sys
import time

from std_msgs.msg import Float64MultiArray

from qec_ros.keys.link_keys import COMMAND_HOP
from qec_ros.loop.actuator import Actuator, Command
from qec_ros.loop.commands import EffortWriter
from qec_ros.msg import CommandCiphertext
from qec_ros.nodes.plumbing import topics
from qec_ros.nodes.plumbing.diagnostics import ERROR, OK, WARN, Status
from qec_ros.nodes.plumbing.failsafe import Failsafe
from qec_ros.nodes.plumbing.host import Host, run_node
from qec_ros.nodes.plumbing.key_exchange import Collector
from qec_ros.nodes.plumbing.robot_topics import open_compensation
from qec_ros.settings.table import ACTUATOR

_BACKLOG_AGE = 0.01
_BACKLOG_WAIT = 0.002
"""A late command waits this long, so that of a backlog only the newest is applied."""


class ActuatorDecryptor:
    """Turns `command_ciphertext` into `effort_commands`."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._settings = settings = host.settings
        compensation = open_compensation(host)
        self._actuator = Actuator(
            settings, compensation, host.link_key(COMMAND_HOP), host.faults, time.time_ns()
        )
        self._writer = EffortWriter(settings.cipher_parameters.inputs)
        self._late_ns = max(2 * settings.period, _BACKLOG_AGE) * 1e9
        self._late: Command | None = None
        self._efforts = host.node.create_publisher(
            Float64MultiArray, topics.EFFORT_COMMANDS, topics.RELIABLE
        )
        qos = topics.ciphertext_input(settings.lockstep)
        frames = host.spinner.subscribe(
            CommandCiphertext,
            topics.COMMAND_CIPHERTEXT,
            self._on_frame,
            qos,
            raw=True,
            node=host.link,
        )
        self._collector = Collector(host, self._actuator, lambda: frames.get_publisher_count() > 0)
        self._watchdog = Failsafe(host, compensation, self._send).watchdog

    def status(self) -> Status:
        """Say whether the safe command is being sent, and why."""
        keys, cause = self._actuator.keys, self._watchdog.cause
        figures = {
            "frames": self._actuator.steps,
            "safe": bool(cause),
            "key_steps_left": 0 if keys is None else keys.steps_left,
        }
        if self._host.node.count_publishers(self._efforts.topic_name) > 1:
            self._host.faults.count("rival_commands", "another node publishes on the command topic")
        if not cause:
            return Status(OK, "running", figures)
        message = "; ".join(filter(None, (f"safe command: {cause}", self._collector.problem)))
        return Status(ERROR if self._actuator.steps else WARN, message, figures)

    def _on_frame(self, frame: bytes, _: object) -> None:
        now_ns = time.time_ns()
        command = self._actuator.step(frame, now_ns)
        if command is None:
            return
        if self._settings.lockstep or now_ns - command.sent_time_ns < self._late_ns:
            self._apply(command)
            return
        if self._late is None:
            self._host.spinner.after(_BACKLOG_WAIT, self._apply_late)
        self._late = command

    def _apply_late(self) -> None:
        command, self._late = self._late, None
        if command and time.time_ns() - command.sent_time_ns <= self._settings.timeout * 1e9:
            self._apply(command)

    def _apply(self, command: Command) -> None:
        self._send(str(command.sample_time_ns), command.inputs)
        self._late = None
        self._watchdog.feed()

    def _send(self, label: str, inputs: list[float]) -> None:
        self._efforts.publish(self._writer.write(label, inputs))


def main() -> int:
    """Run the node."""
    return run_node(ACTUATOR, ActuatorDecryptor)


if __name__ == "__main__":
    sys.exit(main())
