"""Joins a model of how the state moves with the values that each word allows.

It is expectation propagation. Each round, a Kalman smoother says what the other words make of a
state, and the state's own word narrows that down to the keys that fit. The rounds also learn how
much the model is disturbed: by key errors, missed steps, a new set point, or being wrong.
"""

from __future__ import annotations

import numpy as np

from qec_ros.control.linear import Array
from qec_ros.recording.audit.evidence import KeyRange
from qec_ros.recording.audit.kalman import Dynamics, Smoothed, likeliest_signs, smooth

_BLURS = (0.6,) * 6 + (0.5, 0.4, 0.3, 0.2, 0.1, 0.0, 0.0, 0.0)
"""The keys are told apart only by degrees, so that no early guess locks on to the wrong ones."""
_TAIL = 2.0
"""The degrees of freedom of the disturbances' t distribution: few, as they come in jumps."""
_DAMPING = 0.7
_WEAKEST = 1e-3
_UNSEEN = 1e4
"""The variance of a missing measurement, as a multiple of its state's variance at the start."""


def infer(words: Array, sizes: Array, keys: KeyRange, dynamics: Dynamics) -> Array:
    """Return the measured states, with one unknown sign for each problem.

    `words` and the first guess `sizes` have the shape (steps, measured states, …), and end in the
    axes (states, windows). What follows the second axis is the problems of `dynamics`.
    """

    def flat(array: Array) -> Array:
        return array.reshape(*words.shape[:2], -1)

    seen = flat(np.isfinite(words))
    noise = keys.noise(words)
    unseen = _UNSEEN * dynamics.start[: words.shape[1]]
    scatter = np.maximum(keys.log_moments()[1], 1e-6) * sizes**2 + (noise * keys.highest) ** 2
    variances = np.where(seen, flat(scatter), unseen)
    values = flat(sizes) * seen
    values *= likeliest_signs(dynamics, values, variances)
    usual = dynamics.disturbance
    for blur in _BLURS if keys.count > 1 else ():
        found = smooth(dynamics, values, variances)
        usual, disturbance = _learn_disturbance(found, usual, dynamics.disturbance)
        dynamics = dynamics._replace(disturbance=disturbance)
        belief, doubt = found.others_mean, found.others_variance
        beliefs = belief.reshape(words.shape), doubt.reshape(words.shape)
        mean, variance = map(flat, keys.sharpen(words, noise, *beliefs, blur))
        precision = np.maximum(1 / variance - 1 / doubt, _WEAKEST / doubt)
        evidence = mean * precision + (mean - belief) / doubt
        precision = _DAMPING * precision + (1 - _DAMPING) / variances
        evidence = _DAMPING * evidence + (1 - _DAMPING) * values / variances
        values = np.where(seen, evidence / precision, 0.0)
        variances = np.where(seen, 1 / precision, unseen)
    states = smooth(dynamics, values, variances).states.reshape(words.shape)
    allowed: Array = np.copysign(np.clip(np.abs(states), *keys.size_limits(words)), states)
    return allowed


def _learn_disturbance(found: Smoothed, usual: Array, present: Array) -> tuple[Array, Array]:
    """Return the disturbances' usual variances, and those of each step given what was found."""
    explained, expected = present * found.pull**2, present * found.stiffness
    growth = np.clip((explained.sum(axis=0) + 1e-9) / (expected.sum(axis=0) + 1e-9), 0.1, 10)
    squares = present * (explained + np.maximum(1 - expected, 0))
    return usual * growth, growth * (_TAIL * usual + squares) / (_TAIL + 1)
