"""The `arm_plant` node: the paper's motor-driven joint, any linear plant, or a simulated leader."""

from __future__ import annotations

import sys

from qec_ros.config.filtered_loop import filtered_plant
from qec_ros.config.leader_section import read_robot_plant
from qec_ros.config.plant_section import describe_plant, started
from qec_ros.config.resolve import check_length
from qec_ros.config.table import PLANT
from qec_ros.control.robots import Leader
from qec_ros.errors import InputError
from qec_ros.nodes.plumbing import robot_topics
from qec_ros.nodes.plumbing.node_process import NodeProcess, run_node
from qec_ros.nodes.plumbing.robot_files import leave_outcome, open_trace_file
from qec_ros.nodes.plumbing.role_node import RoleNode
from qec_ros.nodes.plumbing.simulated_plant import SimulatedPlant
from qec_ros.sim.bodies import LinearJoints
from qec_ros.sim.leader import SimulatedLeader


class LinearBody(LinearJoints):
    """The plant that the node's settings describe, with its trace and its score."""

    def __init__(self, host: NodeProcess) -> None:
        settings = host.settings
        plant = started(describe_plant(settings.plant, settings.period), settings)
        plant = filtered_plant(settings, plant)
        if plant.arm:
            raise InputError("plant: an external plant is already running, and needs no arm_plant")
        check_length("state_bounds", settings.state_bounds, plant.states, "states")
        super().__init__(settings, plant, open_trace_file(host, *plant.trace_columns, plant.names))
        leave_outcome(host, self.scorecard.outcome)


def _plant(host: NodeProcess) -> RoleNode:
    if not isinstance(leader := read_robot_plant(host.settings.plant), Leader):
        return SimulatedPlant(host, LinearBody(host))
    if leader.simulated is None:
        raise InputError(
            "plant: a leader is simulated along the trajectory of its simulated section"
        )
    role_node = RoleNode(host, SimulatedLeader(leader, host.settings.period, host.now()))
    robot_topics.publish_joint_states(role_node)
    robot_topics.subscribe_to_set_points(role_node)
    robot_topics.subscribe_to_loop_ready(role_node)
    if leader.force_feedback:
        robot_topics.subscribe_to_commands(role_node)
    return role_node


def main() -> int:
    """Run the node."""
    return run_node(PLANT, _plant)


if __name__ == "__main__":
    sys.exit(main())
