"""Each node's share of the settings, as ROS parameters and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from qec_ros.randomness import derive_seed
from qec_ros.settings import kinds
from qec_ros.settings.key_managers import own_part
from qec_ros.settings.leader_section import is_leader
from qec_ros.settings.table import ACTUATOR, CONTROLLER, SENSOR, TABLE, Settings

Parameters = dict[str, Any]

SEALED_AWAY = ("gain", "lock_gain", "gain_bounds", "state_bounds", "delay_tolerance")
"""What `sealed` keeps from the controller and from recordings. The last follows from the gain."""


def rows_of_node(settings: Settings, node: str) -> dict[str, kinds.Setting]:
    """Return the rows of the table that `node` declares."""
    hidden: tuple[str, ...] = ()
    if settings.cipher == "sealed":  # The robot's nodes still scale the state by its bounds.
        hidden = SEALED_AWAY if node == CONTROLLER else ("gain_bounds",)
    return {name: row for name, row in TABLE.items() if node in row.nodes and name not in hidden}


def node_parameters(settings: Settings, node: str) -> Parameters:
    """Return what `node` gets of a resolved loop's settings, in ROS's parameter types."""
    if node == CONTROLLER and settings.seed is not None:  # The seed itself would give the keys.
        settings = replace(settings, seed=derive_seed(settings.seed, node))
    if node in (SENSOR, ACTUATOR):
        managers = settings.key_managers if settings.key_source == "etsi014" else None
        end = "sensor" if node == SENSOR else "actuator"
        settings = replace(settings, key_managers=managers and own_part(managers, end))
        if settings.state_fields is not None and not is_leader(settings.plant):
            # A built-in plant keeps the trace itself.
            settings = replace(settings, plant=None, trace=None)
    return as_parameters(settings, node)


def as_parameters(settings: Settings, node: str) -> Parameters:
    """Return the settings that `node` declares and that are set, in ROS's parameter types."""
    parameters = {}
    for name, row in rows_of_node(settings, node).items():
        if (value := getattr(settings, name)) in (None, ()):
            continue
        if row.kind is kinds.MATRIX:
            value = [entry for matrix_row in value for entry in matrix_row]
        elif row.kind is kinds.COMPLEX_NUMBERS:
            value = [kinds.show(entry) for entry in value]
        elif isinstance(value, dict):
            value = kinds.show(value)
        parameters[name] = list(value) if isinstance(value, tuple) else value
    return parameters


def from_parameters(parameters: Mapping[str, object]) -> Settings:
    """Return the settings that a node's parameters stand for. The others keep their defaults."""
    read = {name: TABLE[name].read(value) for name, value in parameters.items()}
    return Settings(**read, given=frozenset(read))


def settings_of_node(settings: Settings, node: str) -> Settings:
    """Return a resolved loop's settings exactly as `node` sees them."""
    return from_parameters(node_parameters(settings, node))
