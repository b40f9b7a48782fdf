"""The controller `mpc`: its section, and what it asks of the other settings."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from qec_ros.config import values
from qec_ros.config.filtered_loop import check_set_point
from qec_ros.config.table import MAX_INPUTS, MAX_ROWS, MAX_STATES, Settings
from qec_ros.control.delay import exact_steps
from qec_ros.control.description import PlantDescription
from qec_ros.control.linear import Array
from qec_ros.control.mpc import NO_LIMIT, MpcDesign, design_mpc, limited_states
from qec_ros.errors import InputError, named

_MOST_WORK = 3e8
"""Of rows³ a second. The solver's longest steps then take about a period."""
_MOST_WORDS = MAX_INPUTS * MAX_STATES


def read_mpc(settings: Settings, plant: PlantDescription) -> MpcDesign:
    """Design the controller for the plant and the link."""
    if settings.gain is not None:
        raise InputError("gain: give either gain or controller, not both")
    with named("controller: mpc"):
        if not plant.is_built_in or plant.model is None:
            raise InputError("is for a built-in plant; an arm's limits are kept by its supervisor")
        names = ("Q", "R", "horizon", "state_limits")
        pairs = values.section((settings.controller or {})["mpc"], names)
        q, r = (values.entry(pairs, name, values.matrix) for name in "QR")
        if (horizon := values.entry(pairs, "horizon", values.integer)) < 2:
            raise InputError("horizon: must be 2 steps or more")
        read = partial(_state_limits, plant.states)
        limits = values.optional(pairs, "state_limits", read, read([None] * plant.states))
        _check_size(settings, horizon * (plant.inputs + len(limited_states(limits))), plant.states)
        if settings.delay_steps > (most := exact_steps(plant.model)):
            raise InputError(f"predicts across at most {most} steps of link_delay on this plant")
        return design_mpc(plant.model, q, r, horizon, limits, settings.delay_steps)


def _state_limits(states: int, value: object) -> Array:
    if not isinstance(value, (list, tuple)) or len(value) != states:
        raise InputError(
            f"must be a list with an entry for each of the {states} states: null, a size, or "
            "[low, high], where either may be null"
        )
    return np.array([_ends(entry) for entry in value])


def _ends(entry: Any) -> tuple[float, float]:
    if values.is_unset(entry):
        return -NO_LIMIT, NO_LIMIT
    if np.ndim(entry) == 0:
        entry = -values.number(entry), entry
    if len(entry) != 2:
        raise InputError("a pair must be [low, high]")
    low, high = (
        unset if values.is_unset(end) else values.number(end)
        for end, unset in zip(entry, (-NO_LIMIT, NO_LIMIT), strict=True)
    )
    if low >= high:
        raise InputError(f"leaves no room between {low:g} and {high:g}")
    return low, high


def _check_size(settings: Settings, rows: int, states: int) -> None:
    most = min(MAX_ROWS, _MOST_WORDS // states, int((_MOST_WORK / settings.rate) ** (1 / 3)))
    if rows > most:
        raise InputError(
            f"has {rows:,} rows, one for each input and limited state at each step of the horizon. "
            f"At {settings.rate:g} Hz the solver and the frames take at most {most}. Shorten the "
            "horizon, limit fewer states, or lower rate"
        )


def check_mpc(settings: Settings, plant: PlantDescription, design: MpcDesign) -> None:
    """Refuse a set point that can't be held, and a plant or a link that a sealed law is not for."""
    model = plant.model
    pairs = ((model.A, design.A), (model.B, design.B)) if model else ()
    is_same = pairs and all(a.shape == b.shape and np.allclose(a, b) for a, b in pairs)
    if not is_same or design.delay_steps != settings.delay_steps:
        raise InputError(
            "sealed_law: its mpc predicts for another plant, rate or link_delay. Seal it anew"
        )
    check_set_point(settings, plant.states, "states")
    set_point = np.array(settings.set_point or [0.0] * plant.states)
    low, high = design.state_limits.T
    if outside := np.flatnonzero((set_point < low) | (set_point > high)).tolist():
        raise InputError(f"set_point: {plant.vector_names[outside[0]]} is outside state_limits")
    change = (design.A - np.eye(plant.states)) @ set_point
    inputs = design.steady_inputs() @ set_point
    if np.linalg.norm(change + design.B @ inputs) > 0.01 * np.linalg.norm(change) + 1e-12:
        raise InputError("set_point: is no steady state of the plant, so no input would hold it")
    for at, (least, most) in enumerate(settings.input_ends):
        if not least - 1e-9 <= inputs[at] <= most + 1e-9:
            raise InputError(
                f"set_point: takes {inputs[at]:.4g} of input {at} to hold, outside its range"
            )
