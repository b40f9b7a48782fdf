"""Bounds for a built-in plant that was given none, from its own unencrypted response."""

from __future__ import annotations

import math

import numpy as np

from qec_ros.laws.delay import delayed_radius
from qec_ros.laws.linear_law import LinearLaw
from qec_ros.laws.time_response import ClampedLoop
from qec_ros.plants.description import PlantDescription
from qec_ros.plants.linear import Array
from qec_ros.settings.kinds import show
from qec_ros.settings.table import TABLE, Settings

_SOURCE = "the unencrypted response to its start and set point"
_MARGIN = 2.0
_TIME_CONSTANTS = 10
_DETAIL = 128
_STILL = 1e-6
"""A signal whose peak is below this share of the largest has not moved."""
_WOUND_UP = 10.0
"""A clamped response whose peak is this many times the linear one has run away."""


def lacks_bounds(settings: Settings, plant: PlantDescription) -> bool:
    """Tell whether this is the user's own linear plant, with no bounds given."""
    is_given = settings.output_bounds or "state_bounds" in settings.given
    return plant.is_users_model and not is_given


def takes_demo_bounds(plant: PlantDescription) -> bool:
    """Tell whether the default `state_bounds` apply. They do to any three states, as released."""
    return plant.states == len(TABLE["state_bounds"].default) and plant.has_states


def chosen_bounds_note(name: str, suited: tuple[float, ...]) -> str:
    """Say which value was chosen for the setting `name`."""
    return (
        f"no bounds are given, so {name}:={show(suited).replace(' ', '')} is chosen: two to four "
        f"times the peaks of {_SOURCE}. Bounds are public, and a larger step needs larger ones"
    )


def demo_bounds_warning(name: str, suited: tuple[float, ...]) -> str:
    """Say that the default bounds are used, and which value of `name` would suit better."""
    return (
        "no bounds are given, so this plant of three states gets the demo arm's state_bounds, "
        f"{show(TABLE['state_bounds'].default)}. By {_SOURCE}, "
        f"{name}:={show(suited).replace(' ', '')} would suit it"
    )


def suited_bounds(
    settings: Settings, plant: PlantDescription, law: LinearLaw, measured: Array
) -> tuple[float, ...]:
    """Return a power of two for each signal that `measured` gives, with a margin over its peak."""
    peaks = _peaks(settings, plant, law, measured)
    largest = peaks.max() or 1 / _MARGIN
    peaks = np.clip(np.where(peaks > _STILL * largest, peaks, largest), 1e-9, 1e8)
    # The factor keeps a peak that is a power of two from depending on a machine's rounding.
    return tuple(2.0 ** math.ceil(math.log2(0.9999 * _MARGIN * peak)) for peak in peaks)


def _peaks(settings: Settings, plant: PlantDescription, law: LinearLaw, measured: Array) -> Array:
    """Return each signal's greatest distance from its set point.

    A loop that is unstable on its link is followed with no delay, or else not at all. It still
    needs bounds, so that the analysis can say what is wrong with it.
    """
    assert plant.model is not None
    model, gain = law.around(plant.model, measured)
    start, drift = (
        plant.behind(own, measured, settings.set_point, gain.shape[1])
        for own in (plant.initial_state, plant.drift)
    )
    peaks: Array = np.abs(start[: len(measured)])
    for delay in (settings.delay_steps, 0):
        if (radius := delayed_radius(model, gain, delay)) < 1:
            steps = math.ceil(_TIME_CONSTANTS / (1 - radius)) + delay + model.states
            for limit in (np.inf, settings.input_limit or np.inf):
                response = ClampedLoop(model, gain, delay, limit).response(
                    start, drift, steps, _DETAIL
                )
                found = np.abs(response.states[:, : len(measured)]).max(axis=0)
                if limit is np.inf or found.max() <= _WOUND_UP * peaks.max():
                    peaks = np.maximum(peaks, found)
            break
    return peaks
