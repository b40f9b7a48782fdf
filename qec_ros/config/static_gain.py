"""The gain K of a loop with no compiled controller: as it is stated, or from LQR weights."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from qec_ros.ciphers import coarse_gain_bounds
from qec_ros.config import values
from qec_ros.config.controller_section import controller_kind
from qec_ros.config.table import END_SITES, TABLE, Settings, Site
from qec_ros.control.description import PlantDescription
from qec_ros.control.linear import Array
from qec_ros.control.link_design import link_gain
from qec_ros.errors import InputError, named


def stated_gain(settings: Settings, states: int) -> Sequence[Sequence[float]] | None:
    """Return the rows of K, if `gain` or the controller section gives K itself."""
    if settings.gain is not None:
        if settings.controller is not None:
            raise InputError("gain: give either gain or controller, not both")
        return values.gain_rows(settings.gain, states)
    if controller_kind(settings.controller) != "K":
        return None
    with named("controller"):
        return values.entry(settings.controller or {}, "K", values.matrix)


def static_gain(
    settings: Settings, plant: PlantDescription, *, is_rough: bool = False
) -> Array | None:
    """Return K; None on a side that is to run without knowing it. See `link_gain` for rough."""
    rows = stated_gain(settings, plant.states)
    if rows is not None:
        if (len(rows), len(rows[0])) != (plant.inputs, plant.states):
            raise InputError(
                f"{'controller: K' if settings.gain is None else 'gain'}: is {len(rows)} by "
                f"{len(rows[0])}, but must be {plant.inputs} by {plant.states} (inputs by states)"
            )
        return np.array(rows, dtype=float)
    is_end = settings.site in (Site.ROBOT, *END_SITES)
    if is_end and settings.controller is None and (settings.gain_bounds or settings.sealed_law):
        return None
    with named("controller"):
        section = settings.controller or plant.controller
        if section is None:
            instead = ", or on the robot's side give gain_bounds" if is_end else ""
            raise InputError(f"is missing; give K, or lqr with Q and R{instead}")
        if "K" in section:
            return np.array(section["K"])
        return values.entry(
            section, "lqr", lambda weights: _lqr(weights, plant, settings, is_rough)
        )


def _lqr(weights: Any, plant: PlantDescription, settings: Settings, is_rough: bool) -> Array:
    if plant.model is None:
        raise InputError("needs the plant's dynamics; give the plant a urdf, or give K")
    pairs = values.section(weights, ("Q", "R"))
    q, r = values.entry(pairs, "Q", values.matrix), values.entry(pairs, "R", values.matrix)
    return link_gain(plant.model, q, r, settings.delay_steps, settings.link_loss, is_rough=is_rough)


def bounds_of_gain(settings: Settings, gain: Array) -> tuple[float, ...]:
    """Return `gain_bounds` as given, or else the powers of two above each column."""
    least = TABLE["gain_bounds"].least or 0.0
    bounds = settings.gain_bounds or [max(bound, least) for bound in coarse_gain_bounds(gain)]
    checked: tuple[float, ...] = TABLE["gain_bounds"].read(bounds)
    return checked
