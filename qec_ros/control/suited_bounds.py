"""Bounds and input limits for a built-in plant that was given none, from its own response."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qec_ros.control.delay import delayed_radius
from qec_ros.control.description import PlantDescription
from qec_ros.control.linear import Array, LinearModel
from qec_ros.control.linear_law import LinearLaw
from qec_ros.control.time_response import ClampedLoop

_MARGIN = 2.0
_TIME_CONSTANTS = 10
_DETAIL = 128
_STILL = 1e-6
"""A signal whose peak is below this share of the largest has not moved."""
_SIGMAS = 3
_WOUND_UP = 10.0
"""A clamped response whose peak is this many times the linear one has run away."""


class Scenario(NamedTuple):
    """What the response is worked out for."""

    set_point: Sequence[float] | None
    input_limit: Sequence[float] | None
    delay_steps: int


class _Peaks(NamedTuple):
    """Each signal's greatest distance from its set point, and the greatest size of each input."""

    signals: Array
    inputs: Array


def suited_bounds(
    scenario: Scenario, plant: PlantDescription, law: LinearLaw, measured: Array
) -> tuple[float, ...] | None:
    """Return a power of two for each signal that `measured` gives, with a margin over its peak.

    The result is None for a plant that is not built in, or whose own bounds hold the response.
    """
    if plant.model is None or not plant.is_built_in:
        return None
    peaks = _peaks(scenario, plant, law, measured, scenario.set_point).signals
    if plant.state_bounds and (peaks <= np.abs(measured) @ plant.state_bounds).all():
        return None
    return _with_margin(peaks, most=1e8)


def suited_input_limit(
    scenario: Scenario,
    plant: PlantDescription,
    law: LinearLaw,
    measured: Array,
    bounds: Sequence[float],
) -> tuple[float, ...]:
    """Return a limit with a margin over all that a controller with a state asks for.

    That is from the plant's start to its set point, or to one as far away as the outputs' `bounds`.
    """
    farthest = (measured @ plant.initial_state + bounds).tolist()
    responses = (
        _peaks(scenario, plant, law, measured, to) for to in (scenario.set_point, farthest)
    )
    return _with_margin(np.max([peaks.inputs for peaks in responses], axis=0), most=1e10)


def unreached_input_limit(gain: ArrayLike, bounds: Sequence[float]) -> tuple[float, ...]:
    """Return a limit that a static gain does not reach while the states are within `bounds`."""
    return _with_margin(np.abs(gain) @ bounds, most=1e100)


def _with_margin(peaks: Array, most: float) -> tuple[float, ...]:
    largest = peaks.max() or 1 / _MARGIN
    peaks = np.clip(np.where(peaks > _STILL * largest, peaks, largest), 1e-9, most)
    # The factor keeps a peak that is a power of two from depending on a machine's rounding.
    return tuple(2.0 ** math.ceil(math.log2(0.9999 * _MARGIN * peak)) for peak in peaks)


def _peaks(
    scenario: Scenario,
    plant: PlantDescription,
    law: LinearLaw,
    measured: Array,
    set_point: Sequence[float] | None,
) -> _Peaks:
    """Follow the loop, with and without any input limit.

    A loop that is unstable on its link is followed with no delay, or else not at all. It still
    needs bounds, so that the analysis can say what is wrong with it.
    """
    assert plant.model is not None
    model, gain = (law.minimal() if law.order else law).around(plant.model, measured)
    start, drift = (
        plant.behind(start, measured, set_point, gain.shape[1])
        for start in (plant.initial_state, plant.drift)
    )
    signals, inputs = np.abs(start[: len(measured)]), np.abs(gain @ start[: gain.shape[1]])
    for delay in (scenario.delay_steps, 0):
        if (radius := delayed_radius(model, gain, delay)) < 1:
            steps = math.ceil(_TIME_CONSTANTS / (1 - radius)) + delay + model.states
            free = ClampedLoop(model, gain, delay, np.inf).response(start, drift, steps, _DETAIL)
            signals = np.abs(free.states[:, : len(measured)]).max(axis=0)
            inputs = np.abs(free.asked).max(axis=0)
            if scenario.input_limit and (inputs > scenario.input_limit).any():
                clamped = ClampedLoop(model, gain, delay, scenario.input_limit)
                states = clamped.response(start, drift, steps, _DETAIL).states
                found = np.abs(states[:, : len(measured)]).max(axis=0)
                if found.max() <= _WOUND_UP * signals.max():
                    signals = np.maximum(signals, found)
            signals = signals + _SIGMAS * _scatter(plant, model, gain, measured)
            break
    return _Peaks(signals, inputs)


def _scatter(plant: PlantDescription, model: LinearModel, gain: Array, measured: Array) -> Array:
    """Return each signal's standard deviation under the plant's noise, with no delay."""
    from scipy.linalg import solve_discrete_lyapunov

    roots = [plant.noise_behind(measured, gain.shape[1])]
    if plant.sensor_noise is not None and len(plant.sensor_noise) == len(measured):
        roots.append(np.eye(model.states, len(measured)) @ plant.sensor_noise)
    noises = [root @ root.T for root in roots if root is not None]
    if not noises or delayed_radius(model, gain, 0) >= 1:
        return np.zeros(len(measured))
    closed = model.A + model.B @ gain @ np.eye(gain.shape[1], model.states)
    deviations: Array = np.sqrt(np.abs(np.diag(solve_discrete_lyapunov(closed, sum(noises)))))
    return deviations[: len(measured)]
