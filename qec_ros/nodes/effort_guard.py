"""The `effort_guard` node, for drivers that keep their last command for ever, as Gazebo does."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

from std_msgs.msg import Float64, Float64MultiArray

from qec_ros.arm.commands import CommandLabel, EffortWriter
from qec_ros.config.robot_settings import DriveSettings
from qec_ros.config.table import GUARD
from qec_ros.errors import InputError
from qec_ros.faults import FaultCounts
from qec_ros.keys.run_folder import guard_claim
from qec_ros.loop import topics
from qec_ros.loop.guard import Guard
from qec_ros.loop.latest_command import is_sound
from qec_ros.loop.messages import GuardCommand
from qec_ros.nodes.bringup.gazebo_names import effort_topics
from qec_ros.nodes.plumbing import qos_profiles, robot_topics
from qec_ros.nodes.plumbing.node_process import NodeProcess, run_node
from qec_ros.nodes.plumbing.own_gazebo import tend_own_gazebo
from qec_ros.nodes.plumbing.role_node import RoleNode


class EffortGuard(RoleNode):
    """Connects `Guard` to `effort_commands`.

    It also copies each command on that topic to `guarded_efforts`, and joint by joint to the topics
    of Gazebo's bridge, for a driver that listens there.
    """

    role: Guard

    def __init__(self, host: NodeProcess) -> None:
        settings = DriveSettings.of(host.settings)
        super().__init__(host, Guard(settings, host.now(), host.faults))
        publisher = host.node.create_publisher
        self._commands, self._to_actuator, self._copies = (
            publisher(Float64MultiArray, topic, qos_profiles.RELIABLE)
            for topic in (topics.EFFORT_COMMANDS, topics.GUARD_COMMANDS, topics.GUARDED_EFFORTS)
        )
        if self._copies.topic_name == self._commands.topic_name:
            raise InputError(f"{topics.GUARDED_EFFORTS}: is the topic that the guard listens to")
        self._joints = [
            publisher(Float64, topic, qos_profiles.RELIABLE)
            for topic in effort_topics(self.role.arm.driven_names)
        ]
        self._writer = EffortWriter(len(self._joints))
        self.route(GuardCommand, self._publish)
        outlets = [self._commands], [self._copies], self._joints
        self.observe(lambda: robot_topics.command_topic(host.node, *outlets))
        robot_topics.subscribe_to_joint_states(self)
        newest_only = qos_profiles.control_input(lockstep=False, depth=1)
        host.spinner.subscribe(
            Float64MultiArray, topics.EFFORT_COMMANDS, self._on_command, newest_only
        )
        if host.run_folder is None:  # So that no run starts a second one.
            domain = host.node.context.get_domain_id()
            host.shared_folder.claim(guard_claim(domain, self._commands.topic_name))
        tend_own_gazebo(host, self._is_holding)

    def _on_command(self, message: Any, _: object) -> None:
        command = robot_topics.command_of(message)
        if command.label.guard == self.role.number:
            return
        if is_sound(command.values, len(self._joints), FaultCounts()):  # The role counts others.
            self._copy(command.label, self.role.shaper.limited(command.values))
        self.deliver(command)

    def _publish(self, command: GuardCommand) -> None:
        data = self._writer.write(command.label.text(), command.values)
        self._commands.publish(data)
        self._copy(*command)
        self._to_actuator.publish(data)

    def _copy(self, label: CommandLabel, efforts: Sequence[float]) -> None:
        for publisher, effort in zip(self._joints, efforts, strict=True):
            if publisher.get_subscription_count():
                publisher.publish(Float64(data=effort))
        if self._copies.get_subscription_count():
            self._copies.publish(self._writer.write(label.text(), efforts))

    def _is_holding(self) -> bool:
        is_taken = all(publisher.get_subscription_count() for publisher in self._joints)
        return self.role.is_ready and is_taken


def main() -> int:
    """Run the node."""
    return run_node(GUARD, EffortGuard)


if __name__ == "__main__":
    sys.exit(main())
