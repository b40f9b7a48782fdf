"""A plant behind a delay, and the longest delay that a gain tolerates."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qec_ros.laws.margins import critical_delay
from qec_ros.plants.linear import Array, LinearModel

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
