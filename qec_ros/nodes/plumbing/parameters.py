"""A node's settings from its ROS parameters, each declared with its description and limits."""

from __future__ import annotations

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult

from qec_ros.config.node_parameters import (
    as_parameters,
    from_parameters,
    refuse_if_meant_for_us,
    rows_of_node,
)
from qec_ros.config.table import TABLE, Settings
from qec_ros.nodes.plumbing.controller_node import ControllerNode
from qec_ros.nodes.plumbing.standalone import resolve_apart


def take_settings(node: Any, name: str, planned: bool) -> Settings:
    """Read the overrides that `node` declared by itself, and declare its share in their place.

    Parameters from a plan are complete. Those of a node that runs alone are completed here, from
    `config` and the defaults. Other packages' names, as from a shared file, are left alone.
    """
    given = {}
    for key, parameter in node.get_parameters_by_prefix("").items():
        if key not in TABLE:
            refuse_if_meant_for_us(key, parameter.value)
        elif key != "use_sim_time":
            node.undeclare_parameter(key)
            given[key] = parameter.value
    use_sim_time = node.get_parameter("use_sim_time").value
    complete = planned or any(TABLE[key].derived for key in given)
    settings = from_parameters(
        (given if complete else resolve_apart(name, given)) | {"use_sim_time": use_sim_time}
    )
    shown = node.open_parameters(settings) if isinstance(node, ControllerNode) else settings
    values = as_parameters(shown, name)
    for key, row in rows_of_node(settings, name).items():
        if key != "use_sim_time":
            descriptor = ParameterDescriptor(
                description=row.summary,
                additional_constraints=row.limits,
                read_only=key != "gain" or shown.lock_gain,
                dynamic_typing=key == "gain" or key not in values,
            )
            node.declare_parameter(key, values.get(key), descriptor, ignore_override=True)
    node.add_pre_set_parameters_callback(_keep_clock)
    return settings


def _keep_clock(parameters: list[Any]) -> list[Any]:
    """Turn down a change of clock under a running loop: rclpy refuses an empty request."""
    return [] if any(parameter.name == "use_sim_time" for parameter in parameters) else parameters


def verdict(reason: str = "") -> Any:
    """Return the answer to a parameter change: refused if there is a reason."""
    return SetParametersResult(successful=not reason, reason=reason)
