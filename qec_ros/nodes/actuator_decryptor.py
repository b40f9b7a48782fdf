"""The `actuator_decryptor` node: decrypts commands, and sends the safe one when there are none."""

from __future__ import annotations

import sys

from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Float64MultiArray

from qec_ros.arm.commands import EffortWriter
from qec_ros.config.robot_settings import ActuatorSettings
from qec_ros.config.table import ACTUATOR, CONTROLLER, Site
from qec_ros.keys.link_keys import COMMAND_HOP
from qec_ros.loop import topics
from qec_ros.loop.actuator import Actuator
from qec_ros.loop.actuator_timing import actuator_class
from qec_ros.loop.follower import FollowerOutlet
from qec_ros.loop.messages import (
    ActuatorMemory,
    CommandFrame,
    ControllerRefusal,
    DriverCommand,
    LinkPeers,
    Reset,
)
from qec_ros.loop.outlets import ArmOutlet
from qec_ros.msg import CommandCiphertext
from qec_ros.nodes.plumbing import qos_profiles, robot_topics, teleoperation_topics
from qec_ros.nodes.plumbing.fast_wait import bytes_sender
from qec_ros.nodes.plumbing.key_topics import carry_collector
from qec_ros.nodes.plumbing.node_process import ACTUATORS_DOMAIN, NodeProcess, run_node
from qec_ros.nodes.plumbing.robot_files import end_secrets
from qec_ros.nodes.plumbing.role_node import RoleNode
from qec_ros.recording.bags.diagnostics import parse_statuses


class ActuatorDecryptor(RoleNode):
    """Connects `Actuator` to its topics."""

    role: Actuator

    def __init__(self, host: NodeProcess) -> None:
        settings = ActuatorSettings.of(host.settings)
        kind, secrets = actuator_class(settings), end_secrets(host, COMMAND_HOP)
        memory = ActuatorMemory(*host.memory.earlier or ()) if host.memory else None
        super().__init__(host, kind(settings, host.now(), secrets, host.faults, memory=memory))
        self.remember(ActuatorMemory)
        inputs = settings.inputs or 0
        if isinstance(self.role.outlet, FollowerOutlet):
            teleoperation_topics.connect_follower(self, self.role.outlet)
        else:
            self._publish_commands(inputs)
        if isinstance(self.role.outlet, ArmOutlet):
            robot_topics.publish_mode(self)
            robot_topics.subscribe_to_commands(self, topics.GUARD_COMMANDS)
            self.serve(topics.RESET, self._reset)
        if settings.filter_poles:
            robot_topics.publish_applied_feedback(self, inputs)
        robot_topics.subscribe_to_joint_states(self)
        robot_topics.subscribe_to_feedforward(self)
        teleoperation_topics.subscribe_to_clutch(self)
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
        if host.settings.site is not Site.ALL:
            self._listen_to_the_controller()

    def _listen_to_the_controller(self) -> None:
        """A controller that refuses every frame sends nothing back, so only its status says why."""

        def on_statuses(data: bytes, _: object) -> None:
            for status in parse_statuses(data):
                if (status.hardware_id, status.node) == (
                    self.host.node.get_namespace(),
                    CONTROLLER,
                ):
                    self.deliver(ControllerRefusal(next(iter(status.news), "")))

        qos, link = qos_profiles.control_input(lockstep=False), self.host.link
        self.host.spinner.subscribe(
            DiagnosticArray, topics.DIAGNOSTICS, on_statuses, qos, raw=True, node=link
        )

    def _reset(self) -> tuple[bool, str]:
        fault = self.role.outlet.fault
        self.deliver(Reset())
        return True, "the fault is cleared, and the arm is held" if fault else "there was no fault"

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


def main() -> int:
    """Run the node."""
    return run_node(ACTUATOR, ActuatorDecryptor)


if __name__ == "__main__":
    sys.exit(main())
