"""Which of a loop's settings each node is given."""

from __future__ import annotations

from dataclasses import replace

from qec_ros.config.key_settings import own_part
from qec_ros.config.leader_section import FEEDBACK, plant_type
from qec_ros.config.node_parameters import Parameters, as_parameters, from_parameters
from qec_ros.config.table import ACTUATOR, CONTROLLER, GUARD, PLANT, SENSOR, Settings
from qec_ros.randomness import derive_seed


def node_parameters(settings: Settings, node: str) -> Parameters:
    """Return what `node` gets of a resolved loop's settings, in ROS's parameter types."""
    if (
        node in (CONTROLLER, PLANT) and settings.seed is not None
    ):  # The seed itself would give the keys.
        settings = replace(settings, seed=derive_seed(settings.seed, node))
    if node in (SENSOR, ACTUATOR):
        managers = settings.key_managers if settings.key_source == "etsi014" else None
        end = "sensor" if node == SENSOR else "actuator"
        settings = replace(settings, key_managers=managers and own_part(managers, end))
        if plant_type(settings.plant) in ("arm", "linear"):
            # A built-in plant keeps the trace itself.
            settings = replace(settings, plant=None, trace=None)
    if node == GUARD and settings.plant and plant_type(settings.plant) == FEEDBACK:
        joints = settings.plant["leader"]["joints"]
        settings = replace(settings, plant={"type": "external", "joints": joints})
    return as_parameters(settings, node)


def settings_of_node(settings: Settings, node: str) -> Settings:
    """Return a resolved loop's settings exactly as `node` sees them."""
    return from_parameters(node_parameters(settings, node))
