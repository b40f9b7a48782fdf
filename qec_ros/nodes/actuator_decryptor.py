"""The `actuator_decryptor` node: decrypts commands, and sends the safe one when there are none."""

from __future__ import annotations

import sys
from contextlib import suppress
from typing import Any

from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from qec_ros.arm.commands import EffortWriter
from qec_ros.config.robot_settings import ActuatorSettings
from qec_ros.config.table import ACTUATOR, Site
from qec_ros.control.robots import Leader
from qec_ros.keys.link_keys import COMMAND_HOP
from qec_ros.loop import topics
from qec_ros.loop.actuator import Actuator
from qec_ros.loop.actuator_timing import actuator_class
from qec_ros.loop.messages import CommandFrame, DriverCommand, LinkPeers, Reset
from qec_ros.loop.outlets import ArmOutlet
from qec_ros.loop.scorecard import ACTUATOR_FILE
from qec_ros.msg import CommandCiphertext
from qec_ros.nodes.plumbing import qos_profiles, robot_topics
from qec_ros.nodes.plumbing.fast_wait import bytes_sender
from qec_ros.nodes.plumbing.key_topics import carry_collector
from qec_ros.nodes.plumbing.node_process import ACTUATORS_DOMAIN, NodeProcess, run_node
from qec_ros.nodes.plumbing.robot_files import end_secrets
from qec_ros.nodes.plumbing.role_node import RoleNode


class ActuatorDecryptor(RoleNode):
    """Connects `Actuator` to its topics."""

    role: Actuator

    def __init__(self, host: NodeProcess) -> None:
        settings = ActuatorSettings.of(host.settings)
        kind, secrets = actuator_class(settings), end_secrets(host, COMMAND_HOP)
        super().__init__(host, kind(settings, host.now(), secrets, host.faults))
        inputs = settings.inputs or 0
        if isinstance(settings.plant, Leader):
            robot_topics.publish_set_points(self)
        else:
            self._publish_commands(inputs)
        if isinstance(self.role.outlet, ArmOutlet):
            robot_topics.publish_mode(self)
            robot_topics.subscribe_to_commands(self, topics.GUARD_COMMANDS)
            host.node.create_service(Trigger, topics.RESET, self._serve_reset)
        if settings.filter_poles:
            robot_topics.publish_applied_feedback(self, inputs)
        robot_topics.subscribe_to_joint_states(self)
        robot_topics.subscribe_to_feedforward(self)
        frames = host.spinner.subscribe(
            CommandCiphertext,
            topics.COMMAND_CIPHERTEXT,
            lambda data, _: self.deliver(CommandFrame(data)),
            qos_profiles.ciphertext_input(settings.lockstep),
            raw=True,
            node=host.link,
        )
        self.observe(lambda: LinkPeers(frames.get_publisher_count()))
        carry_collector(self)
        host.cleanup.callback(self._leave_outcome)

    def _publish_commands(self, inputs: int) -> None:
        host = self.host
        commands = host.node.create_publisher(
            Float64MultiArray, topics.EFFORT_COMMANDS, qos_profiles.RELIABLE
        )
        write, send = EffortWriter(inputs).write, bytes_sender(commands)
        self.route(DriverCommand, lambda command: send(write(command.label.text(), command.values)))
        self.observe(lambda: robot_topics.command_topic(host.node, [commands]))
        if host.settings.site is Site.ACTUATOR:  # The simulated plant reaches over to this domain.
            file = host.rehearsal_file(ACTUATORS_DOMAIN)
            file.write_text(str(host.node.context.get_domain_id()))
            host.cleanup.callback(file.unlink, missing_ok=True)

    def _serve_reset(self, _: object, response: Any) -> Any:
        def reset() -> str:
            fault = self.role.outlet.fault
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
