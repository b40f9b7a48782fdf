"""The `actuator_decryptor` node: decrypts commands, and sends the safe one when there are none."""

from __future__ import annotations

import sys
import time
from contextlib import suppress
from typing import Any

from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from qec_ros.keys.link_keys import COMMAND_HOP
from qec_ros.loop.commands import EffortWriter
from qec_ros.loop.scorecard import ACTUATOR_FILE
from qec_ros.msg import CommandCiphertext
from qec_ros.nodes.plumbing import robot_topics, topics
from qec_ros.nodes.plumbing.carrier import Carrier
from qec_ros.nodes.plumbing.fast_wait import bytes_sender
from qec_ros.nodes.plumbing.host import ACTUATORS_DOMAIN, Host, run_node
from qec_ros.nodes.plumbing.key_topics import carry_collector
from qec_ros.roles.actuator import ActuatorRole
from qec_ros.roles.actuator_kinds import actuator_class
from qec_ros.roles.messages import CommandFrame, DriverCommand, LinkPeers, Reset
from qec_ros.settings.leader_section import is_leader
from qec_ros.settings.of_roles import ActuatorSettings
from qec_ros.settings.table import ACTUATOR


class ActuatorDecryptor(Carrier):
    """Connects `ActuatorRole` to its topics."""

    role: ActuatorRole

    def __init__(self, host: Host) -> None:
        settings = ActuatorSettings.of(host.settings)
        kind, secrets = actuator_class(settings), host.end_secrets(COMMAND_HOP)
        super().__init__(host, kind(settings, host.now(), secrets, host.faults))
        inputs = settings.cipher_parameters.inputs
        if is_leader(settings.plant):
            robot_topics.offer_set_points(self)
        else:
            self._offer_commands(inputs)
        if self.role.supervisor:
            robot_topics.offer_mode(self)
            robot_topics.hear_commands(self, topics.GUARD_COMMANDS)
            host.node.create_service(Trigger, topics.RESET, self._serve_reset)
        if settings.filter_poles:
            robot_topics.offer_applied_feedback(self, inputs)
        robot_topics.hear_joint_states(self)
        robot_topics.hear_feedforward(self)
        frames = host.spinner.subscribe(
            CommandCiphertext,
            topics.COMMAND_CIPHERTEXT,
            lambda data, _: self.deliver(CommandFrame(data)),
            topics.ciphertext_input(settings.lockstep),
            raw=True,
            node=host.link,
        )
        self.observe(lambda: LinkPeers(frames.get_publisher_count()))
        carry_collector(self)
        host.cleanup.callback(self._leave_outcome)

    def _offer_commands(self, inputs: int) -> None:
        host = self.host
        commands = host.node.create_publisher(
            Float64MultiArray, topics.EFFORT_COMMANDS, topics.RELIABLE
        )
        self._writer, self._send = EffortWriter(inputs), bytes_sender(commands)
        self.route(DriverCommand, self._publish)
        self.observe(lambda: robot_topics.command_topic(host.node, [commands]))
        if host.settings.role == "actuator":  # The simulated plant reaches over to this domain.
            file = host.rehearsal_file(ACTUATORS_DOMAIN)
            file.write_text(str(host.node.context.get_domain_id()))
            host.cleanup.callback(file.unlink, missing_ok=True)

    def _publish(self, command: DriverCommand) -> None:
        """Drop a command that went stale because this process was paused while it made it."""
        settings = self.role.settings
        now_ns = self.host.spinner.now_ns() if settings.use_sim_time else time.monotonic_ns()
        is_fresh = now_ns - self.role.now.plant_ns <= 1e9 * settings.timeout
        if is_fresh or command.label.is_safe or settings.lockstep:
            self._send(self._writer.write(command.label.text(), command.values))

    def _serve_reset(self, _: object, response: Any) -> Any:
        def reset() -> str:
            fault = self.role.fault
            self.deliver(Reset())
            return "the fault is cleared, and the arm is held" if fault else "there was no fault"

        message = self.host.spinner.call(reset)
        response.success, response.message = bool(message), message or "the node is ending"
        return response

    def _leave_outcome(self) -> None:
        if (folder := self.host.run_folder) is not None:
            with suppress(OSError):
                self.role.outcome().save(folder.path / ACTUATOR_FILE)


def main() -> int:
    """Run the node."""
    return run_node(ACTUATOR, ActuatorDecryptor)


if __name__ == "__main__":
    sys.exit(main())
