"""The node of a simulated plant, whatever its physics."""

from __future__ import annotations

from typing import Any

from sensor_msgs import msg as sensor_msgs
from std_msgs.msg import Bool

from qec_ros.nodes.plumbing import robot_topics, topics
from qec_ros.nodes.plumbing.carrier import Carrier
from qec_ros.nodes.plumbing.host import Host
from qec_ros.roles.bodies import Body as Body
from qec_ros.roles.messages import JointState, LinkPeers, LoopReady
from qec_ros.roles.plant import PlantRole
from qec_ros.settings.of_roles import PlantSettings


class SimulatedPlant(Carrier):
    """Connects `PlantRole` to its topics."""

    def __init__(self, host: Host, body: Body) -> None:
        role = PlantRole(PlantSettings.of(host.settings), host.now(), body, host.faults)
        super().__init__(host, role)
        self._states = states = host.node.create_publisher(
            sensor_msgs.JointState, topics.JOINT_STATES, topics.RELIABLE
        )
        self.route(JointState, self._publish)
        robot_topics.hear_output_set_points(self)
        commands = robot_topics.hear_commands(self)
        self.observe(
            lambda: LinkPeers(min(states.get_subscription_count(), commands.get_publisher_count()))
        )
        host.spinner.subscribe(Bool, topics.LOOP_READY, self._hear_readiness, topics.LATCHED)

    def _hear_readiness(self, message: Any, _: object) -> None:
        self.look_around()
        self.deliver(LoopReady(message.data))

    def _publish(self, state: JointState) -> None:
        sample = state.sample
        message = sensor_msgs.JointState(
            name=list(sample.name),
            position=list(sample.position),
            velocity=list(sample.velocity),
            effort=list(sample.effort),
        )
        message.header.frame_id = sample.frame_id
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(state.stamp_ns, 10**9)
        self._states.publish(message)
