"""The listener's two estimates of the state. Arrays have the shape (steps, states, windows)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import correlate1d
from scipy.sparse.csgraph import connected_components

from qec_ros.control.linear import Array, LinearModel
from qec_ros.recording.audit.evidence import KeyRange
from qec_ros.recording.audit.inference import infer
from qec_ros.recording.audit.kalman import Dynamics

_REACH, _ALIKE, _LEVEL_PULL = 15, 0.5, 0.2
"""The first guess's line: its steps each way, its slack in ln |y|, and its pull towards level."""
_JUMP = 2.0
_UNCOUPLED = 1e-4
_NEARBY_STEPS = 101
_BEND = 1e-3
"""The change of slope assumed at first, each step, as a share of the state nearby."""
_INPUT_DOUBT, _STATE_DOUBT = 0.2, 0.003
"""The disturbances assumed at first, each step, as shares of the input and of the state."""
_STRAIGHT_LINE = np.array([[1.0, 1.0], [0.0, 1.0]])


def rough_sizes(words: Array, keys: KeyRange) -> Array:
    """Return a first guess of |x|, from a line through ln |y| + E ln |β| at the steps nearby.

    The line leaves out words that differ by more than any two keys could explain, so it does not
    smear a jump. In a long gap anything may have happened: there the guess is the window's peak.
    """
    seen = np.isfinite(words)
    sizes = np.hypot(np.nan_to_num(words), keys.noise(words) / 2)
    logs = np.where(seen, np.log(sizes), np.nan)
    padded = np.pad(logs, [(_REACH, _REACH), (0, 0), (0, 0)], constant_values=np.nan)
    alike = np.log(keys.highest / keys.lowest) + _ALIKE
    count, lean, spread, total, moment = np.zeros((5, *words.shape))
    for offset in range(-_REACH, _REACH + 1):
        other = padded[_REACH + offset :][: len(logs)]
        weight = np.isfinite(other) & ~(np.abs(other - logs) > alike)
        value = np.where(weight, other, 0.0)
        count += weight
        lean += offset * weight
        spread += offset**2 * weight
        total += value
        moment += offset * value
    spread += _LEVEL_PULL * _REACH**2
    line = (spread * total - lean * moment) / np.maximum(count * spread - lean**2, 1)
    guess = np.where(count > 0, np.exp(line + keys.log_moments()[0]), 0.0)
    found = np.clip(guess, sizes * keys.lowest, sizes * keys.highest) * seen
    peak = found.max(axis=0)
    in_gap = np.logical_or.accumulate(seen[::-1])[::-1] & (count == 0)
    rough: Array = np.where(seen, found, np.where(in_gap, peak, np.minimum(guess, peak)))
    return rough


def estimate_sizes(words: Array, keys: KeyRange) -> Array:
    """Return |x|, assuming only that each state moves smoothly most of the time."""
    if keys.count == 1 and not keys.rounding:
        return np.where(np.isfinite(words), np.abs(words), 0.0)
    sizes = rough_sizes(words, keys)
    power = _power(words, sizes, keys).reshape(len(words), 1, -1)
    start = np.repeat(4 * power.max(axis=0), 2, axis=0)
    nearby = power + correlate1d(power, np.full(_NEARBY_STEPS, 1 / _NEARBY_STEPS), axis=0)
    jumps = _jumps(words, sizes, keys).reshape(power.shape)
    disturbance = np.concatenate((jumps, _BEND**2 * nearby), axis=1)
    dynamics = Dynamics(_STRAIGHT_LINE, np.eye(2), start, disturbance)
    return np.abs(infer(words[:, None], sizes[:, None], keys, dynamics)[:, 0])


def estimate_trajectory(words: Array, keys: KeyRange, model: LinearModel, gain: Array) -> Array:
    """Return x, up to a sign for each window and independent part, given x⁺ = (A + B K) x."""
    sizes = rough_sizes(words, keys)
    power = _power(words, sizes, keys)
    slips = _STATE_DOUBT**2 * power + _jumps(words, sizes, keys)
    dynamics = Dynamics(
        model.A + model.B @ gain,
        np.hstack((model.B, np.eye(model.states))),
        4 * power.max(axis=0),
        np.concatenate((_INPUT_DOUBT**2 * gain**2 @ power, slips), axis=1),
    )
    return infer(words, sizes, keys, dynamics)


def independent_parts(model: LinearModel, gain: Array) -> list[NDArray[np.intp]]:
    """Return the groups of states that don't act on each other. Each has a sign of its own."""
    coupling = np.abs(model.A + model.B @ gain) * (1 - np.eye(model.states))
    count, groups = connected_components(coupling > _UNCOUPLED * coupling.max(), directed=False)
    return [np.flatnonzero(groups == group) for group in range(count)]


def _jumps(words: Array, sizes: Array, keys: KeyRange) -> Array:
    """Return the squared change of size at steps where no two keys could explain the change."""
    least, most = keys.size_limits(words)
    sure = (least[1:] > _JUMP * most[:-1]) | (least[:-1] > _JUMP * most[1:])
    jumps = np.zeros_like(sizes)
    jumps[:-1] = sure * np.diff(sizes, axis=0) ** 2
    return jumps


def _power(words: Array, sizes: Array, keys: KeyRange) -> Array:
    """Return the squared size of the state before or after each step, whichever is greater."""
    power: Array = sizes**2 + (keys.noise(words) * keys.highest) ** 2
    power[:-1] = np.maximum(power[:-1], power[1:])
    return power
