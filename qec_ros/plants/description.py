"""What the rest of the loop needs to know of a plant, whatever its type."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from qec_ros.plants.linear import LinearModel

DEFAULT_INPUT_LIMIT = 100.0


@dataclass(frozen=True)
class PlantDescription:
    """A plant's dimensions and model, and the defaults that it suggests.

    Attributes:
        model: the sampled linear model; None for a robot whose dynamics are not known.
        initial_state: where a simulation starts.
        state_fields: for a plant that `arm_plant` runs, each state's `joint/field` in
            joint_states. None for an external plant.
        state_bounds, input_limit, controller: defaults for the settings of those names.
        section: the `plant` section for the nodes, where reading it has settled something.
        other_poses: returns the models of an arm across its range, where they differ.
        warnings: what the user should know of the plant.
        input_per_feedback: where K x is an acceleration, each joint's inertia in its pose.
    """

    states: int
    inputs: int
    model: LinearModel | None
    initial_state: tuple[float, ...]
    state_fields: tuple[str, ...] | None = None
    state_bounds: tuple[float, ...] | None = None
    input_limit: tuple[float, ...] | None = None
    controller: Mapping[str, Any] | None = None
    section: dict[str, Any] | None = None
    other_poses: Callable[[], list[LinearModel]] = list
    warnings: tuple[str, ...] = ()
    input_per_feedback: tuple[float, ...] | None = None
