"""The `arm_plant` node: the paper's motor-driven joint, or any linear plant."""

from __future__ import annotations

import sys

from qec_ros.errors import InputError
from qec_ros.nodes.plumbing.host import Host, run_node
from qec_ros.nodes.plumbing.simulated_plant import SimulatedPlant
from qec_ros.roles.bodies import LinearJoints
from qec_ros.settings.filtered_loop import filtered_plant
from qec_ros.settings.plant_section import describe_plant
from qec_ros.settings.resolve import check_length
from qec_ros.settings.table import PLANT


class LinearBody(LinearJoints):
    """The plant that the node's settings describe, with its trace and its score."""

    def __init__(self, host: Host) -> None:
        settings = host.settings
        plant = filtered_plant(settings, describe_plant(settings.plant, settings.period))
        if plant.state_fields is None:
            raise InputError("plant: an external plant is already running, and needs no arm_plant")
        check_length("state_bounds", settings.state_bounds, plant.states, "states")
        super().__init__(settings, plant, host.open_trace(*plant.trace_columns))
        host.leave_outcome(self.scorecard)


def main() -> int:
    """Run the node."""
    return run_node(PLANT, lambda host: SimulatedPlant(host, LinearBody(host)))


if __name__ == "__main__":
    sys.exit(main())
