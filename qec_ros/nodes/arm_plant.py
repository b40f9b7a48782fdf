"""The `arm_plant` node: the paper's motor-driven joint, any linear plant, or a simulated leader."""

from __future__ import annotations

import sys

from qec_ros.errors import InputError
from qec_ros.nodes.plumbing.carrier import Carrier
from qec_ros.nodes.plumbing.host import Host, run_node
from qec_ros.nodes.plumbing.robot_topics import offer_joint_states
from qec_ros.nodes.plumbing.simulated_plant import SimulatedPlant
from qec_ros.roles.bodies import LinearJoints
from qec_ros.roles.leader import SimulatedLeader
from qec_ros.settings.filtered_loop import filtered_plant
from qec_ros.settings.leader_section import is_leader, read_leader
from qec_ros.settings.plant_section import describe_plant, started
from qec_ros.settings.resolve import check_length
from qec_ros.settings.table import PLANT


class LinearBody(LinearJoints):
    """The plant that the node's settings describe, with its trace and its score."""

    def __init__(self, host: Host) -> None:
        settings = host.settings
        plant = started(describe_plant(settings.plant, settings.period), settings)
        plant = filtered_plant(settings, plant)
        if plant.state_fields is None:
            raise InputError("plant: an external plant is already running, and needs no arm_plant")
        check_length("state_bounds", settings.state_bounds, plant.states, "states")
        super().__init__(settings, plant, host.open_trace(*plant.trace_columns, plant.names))
        host.leave_outcome(self.scorecard)


def _plant(host: Host) -> Carrier:
    if not is_leader(host.settings.plant):
        return SimulatedPlant(host, LinearBody(host))
    if (arm := read_leader(host.settings.plant).simulated) is None:
        raise InputError(
            "plant: a leader is simulated along the trajectory of its simulated section"
        )
    carrier = Carrier(host, SimulatedLeader(arm, host.settings.period, host.now()))
    offer_joint_states(carrier)
    return carrier


def main() -> int:
    """Run the node."""
    return run_node(PLANT, _plant)


if __name__ == "__main__":
    sys.exit(main())
