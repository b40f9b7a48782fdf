"""A plant behind a delay, and the longest delay that a gain tolerates."""

from __future__ import annotations

import math

import numpy as np

from qec_ros.plants.linear import Array, LinearModel

_STATES_IN_FLIGHT = 224
_STAGES = (8, 128)  # the least and the most that a long delay gets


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

    A gain with fewer columns than there are states acts on the first of them.
    """
    delayed = delayed_model(model, steps)
    loop = delayed.A.copy()
    loop[:, : gain.shape[1]] += delayed.B @ gain
    return float(np.abs(np.linalg.eigvals(loop)).max())


def delay_margin(model: LinearModel, gain: Array, up_to: int) -> int | None:
    """Return the most steps, to `up_to`, such that every delay so far is stable with no loss.

    It is None for a gain that is unstable with no delay. Every delay up to 32 steps is tried, and
    longer ones a sixteenth apart, until one fails.
    """
    stable, tried = -1, 0
    while delayed_radius(model, gain, tried) < 1:
        if tried >= up_to:
            return up_to
        stable, tried = tried, min(tried + max(1, tried // 16), up_to)
    while tried - stable > 1:
        middle = (stable + tried) // 2
        if delayed_radius(model, gain, middle) < 1:
            stable = middle
        else:
            tried = middle
    return None if stable < 0 else stable
