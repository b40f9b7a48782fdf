"""A plant behind a delay, and the longest delay that a gain tolerates."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from qec_ros.control.description import PlantDescription
from qec_ros.control.linear import Array, LinearModel
from qec_ros.control.margins import critical_delay

_STATES_IN_FLIGHT = 224
_STAGES = (8, 128)  # the least and the most that a long delay gets
_ROUNDING = 1e-12


def exact_steps(model: LinearModel) -> int:
    """Return the longest delay that is analysed exactly: 128 steps for one input, 32 for seven."""
    return min(max(_STATES_IN_FLIGHT // model.inputs, _STAGES[0]), _STAGES[1])


def delayed_model(model: LinearModel, steps: float, most_stages: int | None = None) -> LinearModel:
    """Return the plant whose input acts `steps` late. Its state is x, and then what is in flight.

    Each step of delay is a stage. Past `most_stages`, which is `exact_steps` unless given, the
    delay is shared among that many first-order all-pass stages, so that its length costs nothing.
    At ω radians a step, their delay is short by a share of (ω steps / stages)² / 12.
    """
    stages = min(math.ceil(steps), most_stages or exact_steps(model))
    if not stages:
        return model
    pole = (steps - stages) / (steps + stages)
    coupling = math.sqrt(1 - pole**2)
    # Row i gives what enters stage i, from the stages' states and the input. The last is the exit.
    entering = np.zeros((stages + 1, stages + 1))
    entering[0, -1] = 1
    for stage in range(stages):
        entering[stage + 1] = -pole * entering[stage]
        entering[stage + 1, stage] = coupling
    line = coupling * entering[:-1] + pole * np.eye(stages, stages + 1)
    n, m = model.states, model.inputs
    whole = np.block(
        [
            [model.A, np.kron(entering[-1], model.B)],
            [np.zeros((stages * m, n)), np.kron(line, np.eye(m))],
        ]
    )
    return LinearModel(whole[:, :-m], whole[:, -m:])


def delayed_radius(model: LinearModel, gain: Array, steps: int) -> float:
    """Return the spectral radius of the loop in which u = K x is applied `steps` steps late.

    A gain with fewer columns than there are states acts on the first of them. A pole on the unit
    circle gives exactly 1, so that rounding does not decide whether the loop is called stable.
    """
    delayed = delayed_model(model, steps)
    loop = delayed.A.copy()
    loop[:, : gain.shape[1]] += delayed.B @ gain
    radius = float(np.abs(np.linalg.eigvals(loop)).max())
    return 1.0 if abs(radius - 1) < _ROUNDING else radius


def delay_margin(model: LinearModel, gain: Array, up_to: int) -> int | None:
    """Return the most steps, to `up_to`, such that every delay so far is stable with no loss.

    It is None for a gain that is unstable with no delay. The frequency response says where the
    first unstable delay lies, and the poles of the loop at the delays near it decide.
    """
    if delayed_radius(model, gain, 0) >= 1:
        return None
    with np.errstate(all="ignore"):
        guess = int(min(critical_delay(model, gain), up_to))
    return longest(lambda steps: delayed_radius(model, gain, steps) < 1, 0, guess, up_to)


def longest(
    holds: Callable[[int], bool], least: int, guess: int, most: int, stride: int = 1
) -> int:
    """Return the last number up to `most` that `holds`, given that `least` does.

    The search leaves `guess` in strides that double, and then bisects. A right guess costs two
    tries.
    """
    good, bad = least, most + 1
    tried = min(max(guess, least + 1), most)
    while bad - good > 1:
        if holds(tried):
            good, tried = tried, tried + stride
        else:
            bad, tried = tried, tried - stride
        stride *= 2
        if not good < tried < bad:
            tried = (good + bad) // 2
    return good


_TOLERATED_SHARE = 0.8
"""Of the delay margin."""
_MOST_SPARE_STEPS = 32
_LEAST_INTERVAL = 2.5
"""So that a driver at half of the rate is never refused."""


def tolerated_delay(plant: PlantDescription, gain: Array | None, timeout: int) -> float | None:
    """Return the longest round trip to allow; None if the `timeout` already guards the loop."""
    if plant.model is None or gain is None:
        return None
    margin = delay_margin(plant.model, gain, timeout + plant.lag_steps + 1)
    for model in plant.other_poses():
        if margin and delayed_radius(model, gain, margin) >= 1:
            margin = delay_margin(model, gain, margin) or 0
    if margin is None or margin - plant.lag_steps > timeout:
        return None
    return max(_TOLERATED_SHARE * margin - plant.lag_steps, 1)


def longest_sample_interval(
    plant: PlantDescription, gain: Array | None, delay: int, timeout: int
) -> float:
    """Return how far apart joint states may be, for the loop to be stable and not to time out.

    An input that is held between them is late by half of that, beside a step in the nodes.
    """
    steps = float(timeout)
    if (model := plant.model) is not None and gain is not None:
        late = delay + plant.lag_steps + 1
        delays = range(late, late + min(timeout, _MOST_SPARE_STEPS))
        stable = bisect_left(delays, True, key=lambda d: delayed_radius(model, gain, d) >= 1)
        if stable < len(delays):
            steps = min(steps, 2 * _TOLERATED_SHARE * (stable - 1))
    return max(steps, _LEAST_INTERVAL)
