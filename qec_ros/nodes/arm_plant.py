"""The `arm_plant` node: the paper's motor-driven joint, or any linear plant."""

from __future__ import annotations

import sys

from qec_ros.errors import InputError
from qec_ros.loop.compensation import Compensation
from qec_ros.loop.joint_sample import FIELDS, JointSample, StateFields
from qec_ros.loop.plant_run import PlantRun
from qec_ros.nodes.plumbing.filter_topics import hear_set_points
from qec_ros.nodes.plumbing.host import Host, run_node
from qec_ros.nodes.plumbing.simulated_plant import SimulatedPlant
from qec_ros.settings.filtered_loop import filtered_plant
from qec_ros.settings.plant_section import describe_plant
from qec_ros.settings.resolve import check_length
from qec_ros.settings.table import PLANT


class LinearBody(PlantRun):
    """A linear plant whose states are laid out as joints."""

    def __init__(self, host: Host) -> None:
        settings = host.settings
        plant = filtered_plant(settings, describe_plant(settings.plant, settings.period))
        if plant.state_fields is None:
            raise InputError("plant: an external plant is already running, and needs no arm_plant")
        check_length("state_bounds", settings.state_bounds, plant.states, "states")
        super().__init__(settings, plant, host.open_trace(*plant.trace_columns))
        if self.set_point:
            hear_set_points(host, lambda: self.set_point, self.move_set_point)
        host.leave_outcome(self.scorecard)
        self.safe_inputs = Compensation(settings, plant.inputs).safe_inputs
        places = StateFields(plant.state_fields).places
        self._names = list(dict.fromkeys(joint for joint, _ in places))
        self._indices = [
            [index for index, (_, own) in enumerate(places) if own == field] for field in FIELDS
        ]

    def joint_state(self) -> JointSample:
        """Return the present state, or the outputs where only those are measured."""
        measured = self.measured
        fields = ([measured[index] for index in indices] for indices in self._indices)
        return JointSample("", self._names, *fields)


def _start(host: Host) -> SimulatedPlant:
    body = LinearBody(host)
    return SimulatedPlant(host, body, scored=body)


def main() -> int:
    """Run the node."""
    return run_node(PLANT, _start)


if __name__ == "__main__":
    sys.exit(main())
