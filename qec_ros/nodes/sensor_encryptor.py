"""The `sensor_encryptor` node: encrypts `joint_states` with one-time keys."""

from __future__ import annotations

import importlib.util
import json
import sys
from contextlib import suppress

from qec_ros.keys.link_keys import STATE_HOP
from qec_ros.msg import StateCiphertext
from qec_ros.nodes.plumbing import robot_topics, topics
from qec_ros.nodes.plumbing.carrier import Carrier
from qec_ros.nodes.plumbing.fast_wait import bytes_sender
from qec_ros.nodes.plumbing.host import Host, run_node
from qec_ros.nodes.plumbing.key_topics import carry_announcer, carry_readiness
from qec_ros.roles.goals import Goals
from qec_ros.roles.messages import SensorMemory, StateFrame
from qec_ros.roles.sensor import SensorRole
from qec_ros.settings.of_roles import SensorSettings
from qec_ros.settings.secrecy import WHAT_LEAKS
from qec_ros.settings.table import SENSOR

_MEMORY_FILE = "sensor_memory.json"


class SensorEncryptor(Carrier):
    """Connects `SensorRole` to its topics."""

    def __init__(self, host: Host) -> None:
        settings, memory = SensorSettings.of(host.settings), _recall(host)
        if memory and memory.reference_was_set:
            host.log.warning("started again with its reference lost: the arm stays where it is")
        if host.run_folder is None and (leak := WHAT_LEAKS.get(settings.cipher)):
            host.log.warning(f"the cipher {settings.cipher} {leak}")  # A run has said so already.
        secrets, p = host.end_secrets(STATE_HOP), settings.cipher_parameters
        trace = host.open_trace(p.states, p.inputs)
        role = SensorRole(settings, host.now(), secrets, host.faults, None, trace, memory)
        super().__init__(host, role)
        frames = host.link.create_publisher(
            StateCiphertext, topics.STATE_CIPHERTEXT, topics.CIPHERTEXT_OFFER
        )
        send = bytes_sender(frames)
        self.route(StateFrame, lambda frame: send(frame.data))
        self.route(SensorMemory, self._remember)
        # These come before joint_states, so that a command is heard before the state after it.
        if role.goals and role.run:
            host.leave_outcome(role.run.scorecard)
            self._connect_arm(role.goals)
        else:
            robot_topics.hear_output_set_points(self)
        robot_topics.hear_applied_feedback(self)
        robot_topics.hear_joint_states(self)
        carry_announcer(self)
        carry_readiness(self, frames)

    def _connect_arm(self, goals: Goals) -> None:
        from qec_ros.nodes.plumbing.order_topics import OrderTopics  # It needs trajectory_msgs.

        arm = goals.orders.arm
        robot_topics.hear_commands(self)
        OrderTopics(self, arm)
        if arm.is_supervised:
            robot_topics.hear_mode(self)
            robot_topics.offer_feedforward(self, len(arm.joints))
        if importlib.util.find_spec("control_msgs"):  # The ROS wheels lack it.
            from qec_ros.nodes.plumbing.trajectory_action import TrajectoryAction

            TrajectoryAction(self, goals)

    def _remember(self, memory: SensorMemory) -> None:
        if self.host.run_folder is not None:
            with suppress(OSError):
                draft = self.host.run_folder.path / f"{_MEMORY_FILE}.new"
                draft.write_text(json.dumps(memory))
                draft.replace(draft.with_name(_MEMORY_FILE))


def _recall(host: Host) -> SensorMemory | None:
    if host.run_folder is None:
        return None
    try:
        return SensorMemory(*json.loads((host.run_folder.path / _MEMORY_FILE).read_text()))
    except FileNotFoundError:
        return SensorMemory()


def main() -> int:
    """Run the node."""
    return run_node(SENSOR, SensorEncryptor)


if __name__ == "__main__":
    sys.exit(main())
