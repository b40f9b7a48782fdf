"""The paper's eavesdropper: identify a model from ciphertext by N4SID, and run it from x(0).

It is a weak test. It fails against every cipher here, also those that show the size of the state.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from qec_ros.control.linear import Array
from qec_ros.errors import InputError

HORIZON = 5
"""Steps of past and of future in each column of the Hankel matrix."""


def least_steps(channels: int, horizon: int = HORIZON) -> int:
    """Return the fewest steps that `identify` takes."""
    return (horizon + 1) * (channels + 2)


def identify(outputs: ArrayLike, horizon: int = HORIZON) -> Array:
    """Return the A of y⁺ ≈ A y from a series of shape (steps, channels), with no input.

    This is stochastic N4SID with as many states as channels: project the future outputs on the
    past ones, read the states from the projection's leading singular vectors, and fit
    z⁺ = A' z and y = C z by least squares. A = C A' C⁻¹ is that model in the outputs' own basis.
    """
    y = np.asarray(outputs, dtype=float)
    if y.ndim != 2 or horizon < 2 or not np.isfinite(y).all():
        raise InputError("N4SID takes finite numbers of shape (steps, channels)")
    steps, n = y.shape
    if steps < least_steps(n, horizon):
        raise InputError(f"N4SID needs {least_steps(n, horizon)} steps or more, not {steps}")
    scale = np.abs(y).max(axis=0)
    scale[scale == 0] = 1
    windows = sliding_window_view(y / scale, 2 * horizon, axis=0)
    hankel = windows.transpose(0, 2, 1).reshape(len(windows), -1)  # one window a row

    def projected(split: int) -> Array:
        past = hankel[:, :split]
        future: Array = past @ _solve(past, hankel[:, split:])
        return future

    now, then = projected(n * horizon), projected(n * (horizon + 1))
    observability = np.linalg.svd(now, full_matrices=False)[2][:n]
    states, next_states = now @ observability.T, _solve(observability[:, :-n].T, then.T).T
    a = _solve(states, next_states).T
    c = scale[:, None] * _solve(states, hankel[:, n * horizon : n * (horizon + 1)]).T
    return _solve(c.T, (c @ a).T).T


def estimate_states(ciphertext: ArrayLike, initial_state: ArrayLike) -> Array:
    """Return the eavesdropper's states, x⁺ = A x from the true x(0), one row a step.

    `ciphertext` holds each word as a number, in shape (steps, states).
    """
    words = np.asarray(ciphertext, dtype=float)
    a = identify(words)
    states = np.empty_like(words)
    states[0] = initial_state
    with np.errstate(all="ignore"):
        for step in range(1, len(states)):
            states[step] = a @ states[step - 1]
    return states


def relative_error(estimate: ArrayLike, truth: ArrayLike) -> float:
    """Return the mean over the steps of ‖estimate − truth‖ / ‖truth‖. Guessing zero scores 1.

    Steps at which the true state is zero are left out. An estimate that overflows scores infinity.
    """
    x = np.asarray(truth, dtype=float)
    sizes = np.linalg.norm(x, axis=1)
    if not sizes.any():
        raise InputError("the true state is zero throughout, so no relative error is defined")
    with np.errstate(all="ignore"):
        misses = np.linalg.norm(np.asarray(estimate, dtype=float) - x, axis=1)
        error = float(np.mean(misses[sizes > 0] / sizes[sizes > 0]))
    return np.inf if np.isnan(error) else error


def _solve(matrix: Array, target: Array) -> Array:
    return np.asarray(np.linalg.lstsq(matrix, target, rcond=1e-11)[0], dtype=np.float64)
