"""The listener's two estimates of the state. Arrays have the shape (steps, states, windows)."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import correlate1d

from qec_ros.analysis.audit.evidence import KeyRange
from qec_ros.analysis.audit.inference import infer
from qec_ros.analysis.audit.kalman import Dynamics
from qec_ros.plants.linear import Array, LinearModel

_AVERAGED_STEPS = 31
_NEARBY_STEPS = 101
_BEND = 1e-3
"""The change of slope assumed at first, each step, as a share of the state nearby."""
_INPUT_DOUBT, _STATE_DOUBT = 0.2, 0.003
"""The disturbances assumed at first, each step, as shares of the input and of the state."""
_STRAIGHT_LINE = np.array([[1.0, 1.0], [0.0, 1.0]])


def rough_sizes(words: Array, keys: KeyRange) -> Array:
    """Return a first guess of |x|: ln |y| + E ln |β|, averaged over nearby steps.

    In a long gap anything may have happened, so there it is the window's largest.
    """
    seen = np.isfinite(words)
    sizes = np.hypot(np.nan_to_num(words), keys.noise(words) / 2)
    kernel = np.ones(_AVERAGED_STEPS)
    logs = correlate1d(np.log(sizes) * seen, kernel, axis=0, mode="constant")
    counts = correlate1d(seen.astype(float), kernel, axis=0, mode="constant")
    average = np.exp(logs / np.maximum(counts, 1) + keys.log_moments()[0])
    found = np.clip(average, sizes * keys.lowest, sizes * keys.highest) * seen
    in_gap = np.logical_or.accumulate(seen[::-1])[::-1] & (counts == 0)
    return np.where(seen, found, np.where(in_gap, found.max(axis=0), average * (counts > 0)))


def estimate_sizes(words: Array, keys: KeyRange) -> Array:
    """Return |x|, assuming only that each state moves smoothly most of the time."""
    if keys.count == 1 and not keys.rounding:
        return np.abs(np.nan_to_num(words))
    sizes = rough_sizes(words, keys)
    power = _power(words, sizes, keys).reshape(len(words), 1, -1)
    start = np.repeat(4 * power.max(axis=0), 2, axis=0)
    nearby = power + correlate1d(power, np.full(_NEARBY_STEPS, 1 / _NEARBY_STEPS), axis=0)
    dynamics = Dynamics(_STRAIGHT_LINE, np.array([[0.0], [1.0]]), start, _BEND**2 * nearby)
    return np.abs(infer(words[:, None], sizes[:, None], keys, dynamics)[:, 0])


def estimate_trajectory(words: Array, keys: KeyRange, model: LinearModel, gain: Array) -> Array:
    """Return x with one unknown sign a window, for the closed loop x⁺ = (A + B K) x."""
    sizes = rough_sizes(words, keys)
    power = _power(words, sizes, keys)
    dynamics = Dynamics(
        model.A + model.B @ gain,
        np.hstack((model.B, np.eye(model.states))),
        4 * power.max(axis=0),
        np.concatenate((_INPUT_DOUBT**2 * gain**2 @ power, _STATE_DOUBT**2 * power), axis=1),
    )
    return infer(words, sizes, keys, dynamics)


def _power(words: Array, sizes: Array, keys: KeyRange) -> Array:
    """Return the squared size of the state before or after each step, whichever is greater."""
    power: Array = sizes**2 + (keys.noise(words) * keys.highest) ** 2
    power[:-1] = np.maximum(power[:-1], power[1:])
    return power
