"""The `sensor_encryptor` node: encrypts `joint_states` with one-time keys."""

from __future__ import annotations

import importlib.util
import sys

from qec_ros.config.robot_settings import SensorSettings
from qec_ros.config.secrecy import WHAT_LEAKS
from qec_ros.config.table import SENSOR
from qec_ros.control.robots import Arm
from qec_ros.keys.link_keys import STATE_HOP
from qec_ros.loop import topics
from qec_ros.loop.messages import SensorMemory, StateFrame
from qec_ros.loop.orders import Goals
from qec_ros.loop.sensor import Sensor
from qec_ros.loop.sources import ArmSource
from qec_ros.loop.trace import joint_columns
from qec_ros.msg import StateCiphertext
from qec_ros.nodes.plumbing import qos_profiles, robot_topics
from qec_ros.nodes.plumbing.fast_wait import bytes_sender
from qec_ros.nodes.plumbing.key_topics import carry_announcer, carry_readiness
from qec_ros.nodes.plumbing.node_process import NodeProcess, run_node
from qec_ros.nodes.plumbing.robot_files import end_secrets, leave_outcome, open_trace_file
from qec_ros.nodes.plumbing.role_node import RoleNode
from qec_ros.nodes.plumbing.teleoperation_topics import subscribe_to_clutch


class SensorEncryptor(RoleNode):
    """Connects `Sensor` to its topics."""

    def __init__(self, host: NodeProcess) -> None:
        settings = SensorSettings.of(host.settings)
        memory = SensorMemory(*host.memory.earlier or ()) if host.memory else None
        if memory and memory.reference_was_set:
            host.log.warning("started again with its reference lost: the arm stays where it is")
        if host.run_folder is None and (leak := WHAT_LEAKS.get(settings.cipher)):
            host.log.warning(f"the cipher {settings.cipher} {leak}")  # A run has said so already.
        secrets, p = end_secrets(host, STATE_HOP), settings.cipher_parameters
        names = joint_columns(settings.plant) if isinstance(settings.plant, Arm) else None
        trace = open_trace_file(host, p.states, settings.inputs or 0, names=names)
        role = Sensor(settings, host.now(), secrets, host.faults, None, trace, memory)
        super().__init__(host, role)
        frames = host.link.create_publisher(
            StateCiphertext, topics.STATE_CIPHERTEXT, qos_profiles.CIPHERTEXT_OFFER
        )
        send = bytes_sender(frames)
        self.route(StateFrame, lambda frame: send(frame.data))
        self.remember(SensorMemory)
        # These come before joint_states, so that a command is heard before the state after it.
        if isinstance(role.source, ArmSource):
            leave_outcome(host, role.source.run.outcome)
            self._connect_arm(role.source.goals)
        else:
            robot_topics.subscribe_to_set_points(self)
        if role.shares_set_point:
            robot_topics.publish_feedforward(self, p.states)
        subscribe_to_clutch(self)
        robot_topics.subscribe_to_applied_feedback(self)
        robot_topics.subscribe_to_joint_states(self)
        carry_announcer(self)
        carry_readiness(self, frames)

    def _connect_arm(self, goals: Goals) -> None:
        from qec_ros.nodes.plumbing.order_topics import OrderTopics  # It needs trajectory_msgs.

        arm = goals.orders.arm
        robot_topics.subscribe_to_commands(self)
        OrderTopics(self, arm)
        if arm.is_supervised:
            robot_topics.subscribe_to_mode(self)
            robot_topics.publish_feedforward(self, len(arm.joints))
        if importlib.util.find_spec("control_msgs"):  # The ROS wheels lack it.
            from qec_ros.nodes.plumbing.trajectory_action import TrajectoryAction

            TrajectoryAction(self, goals)


def main() -> int:
    """Run the node."""
    return run_node(SENSOR, SensorEncryptor)


if __name__ == "__main__":
    sys.exit(main())
