"""The `effort_guard` node, for drivers that keep their last command for ever, as Gazebo does."""

from __future__ import annotations

import sys

from std_msgs.msg import Float64, Float64MultiArray

from qec_ros.arm.gazebo_names import effort_topics
from qec_ros.loop.commands import EffortWriter
from qec_ros.nodes.plumbing import robot_topics, topics
from qec_ros.nodes.plumbing.carrier import Carrier
from qec_ros.nodes.plumbing.host import Host, run_node
from qec_ros.nodes.plumbing.own_gazebo import tend_own_gazebo
from qec_ros.roles.guard import GuardRole
from qec_ros.roles.messages import GuardedCommand
from qec_ros.settings.arm_section import driven_names
from qec_ros.settings.of_roles import DriveSettings
from qec_ros.settings.table import GUARD

GUARDED_EFFORTS = "guarded_efforts"


class EffortGuard(Carrier):
    """Connects `GuardRole` to its topics. Each command is published whole, and joint by joint."""

    role: GuardRole

    def __init__(self, host: Host) -> None:
        settings = DriveSettings.of(host.settings)
        super().__init__(host, GuardRole(settings, host.now(), host.faults))
        publisher = host.node.create_publisher
        self._whole = publisher(Float64MultiArray, GUARDED_EFFORTS, topics.RELIABLE)
        self._joints = [
            publisher(Float64, topic, topics.RELIABLE)
            for topic in effort_topics(driven_names(settings.plant or {}))
        ]
        self._writer = EffortWriter(len(self._joints))
        self.route(GuardedCommand, self._publish)
        self.observe(lambda: robot_topics.command_topic(host.node, [self._whole], self._joints))
        robot_topics.hear_joint_states(self)
        robot_topics.hear_commands(self, depth=1)  # Of a backlog, only the newest.
        tend_own_gazebo(host, self._is_holding)

    def _publish(self, command: GuardedCommand) -> None:
        for publisher, effort in zip(self._joints, command.values, strict=True):
            publisher.publish(Float64(data=effort))
        self._whole.publish(self._writer.write(command.label.text(), command.values))

    def _is_holding(self) -> bool:
        is_taken = all(publisher.get_subscription_count() for publisher in self._joints)
        return self.role.has_seen_the_arm and is_taken


def main() -> int:
    """Run the node."""
    return run_node(GUARD, EffortGuard)


if __name__ == "__main__":
    sys.exit(main())
