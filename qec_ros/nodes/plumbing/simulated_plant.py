"""The node of a simulated plant, whatever its physics."""

from __future__ import annotations

import sys
from contextlib import suppress

from qec_ros.config.robot_settings import PlantSettings
from qec_ros.config.table import Site
from qec_ros.loop.messages import LinkPeers
from qec_ros.nodes.plumbing import robot_topics
from qec_ros.nodes.plumbing.link import open_link
from qec_ros.nodes.plumbing.node_process import ACTUATORS_DOMAIN, NodeProcess
from qec_ros.nodes.plumbing.role_node import RoleNode
from qec_ros.sim.bodies import Body
from qec_ros.sim.plant import PlantRole

_SEARCH_PERIOD = 0.25


class SimulatedPlant(RoleNode):
    """Connects `PlantRole` to its topics."""

    def __init__(self, host: NodeProcess, body: Body) -> None:
        role = PlantRole(PlantSettings.of(host.settings), host.now(), body, host.faults)
        super().__init__(host, role)
        states = robot_topics.publish_joint_states(self)
        robot_topics.subscribe_to_set_points(self)
        self._commands = robot_topics.subscribe_to_commands(self)
        self._domain = host.node.context.get_domain_id()
        self.observe(
            lambda: LinkPeers(
                min(states.get_subscription_count(), self._commands.get_publisher_count())
            )
        )
        if host.settings.site is Site.SENSOR:
            host.spinner.every(_SEARCH_PERIOD, self._find_the_actuator)
        robot_topics.subscribe_to_loop_ready(self)

    def _find_the_actuator(self) -> None:
        """A real plant is at both sites. This one takes its commands in the actuator's domain."""
        host = self.host
        with suppress(OSError, ValueError):
            domain = int(host.rehearsal_file(ACTUATORS_DOMAIN).read_text())
            if domain != self._domain:
                self._domain, node = domain, open_link(host.node.get_name(), sys.argv, domain, ())
                host.cleanup.callback(node.context.try_shutdown)
                host.cleanup.callback(node.destroy_node)
                self._commands = robot_topics.subscribe_to_commands(self, node=node)
