"""LQR gains, in the convention u = K x, and the LQG controller."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from qec_ros.control.delay import delayed_model
from qec_ros.control.linear import Array, LinearModel
from qec_ros.control.linear_law import LinearLaw
from qec_ros.errors import InputError


def lqr_gain(model: LinearModel, q: ArrayLike, r: ArrayLike) -> Array:
    """Return the K of shape (inputs, states) that minimises Σ xᵀ Q x + uᵀ R u.

    `q` and `r` are diagonals or full matrices. The sign is opposite to python-control's.
    """
    failure = (
        "no gain stabilises this plant: the inputs can't reach an unstable mode, "
        "or Q does not weigh one"
    )
    return riccati_gain(model, {"Q": q, "R": r}, -model.A, failure)


def riccati_gain(
    model: LinearModel, weights: dict[str, ArrayLike], factor: Array, failure: str
) -> Array:
    """Return (R + Bᵀ X B)⁻¹ Bᵀ X `factor`, where X solves the Riccati equation.

    `weights` holds Q and R, under the names by which a refusal is to call them.
    """
    from scipy.linalg import solve_discrete_are

    (q_name, q), (r_name, r) = weights.items()
    state_weight = weight_matrix(q_name, q, model.states)
    input_weight = weight_matrix(r_name, r, model.inputs)
    if np.linalg.eigvalsh(state_weight)[0] < -1e-12 * np.abs(state_weight).max():
        raise InputError(f"{q_name}: must be positive semidefinite")
    if np.linalg.eigvalsh(input_weight)[0] <= 0:
        raise InputError(f"{r_name}: must be positive definite")
    a, b = model.A, model.B
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            cost = solve_discrete_are(a, b, state_weight, input_weight)
            gain = np.linalg.solve(input_weight + b.T @ cost @ b, b.T @ cost @ factor)
            return np.asarray_chkfinite(gain, dtype=np.float64)
    except (np.linalg.LinAlgError, ValueError):
        raise InputError(failure) from None


def closed_loop_radius(model: LinearModel, gain: ArrayLike) -> float:
    """Return the spectral radius of A + B K. The unencrypted loop is stable below 1."""
    return float(np.abs(np.linalg.eigvals(model.A + model.B @ np.asarray(gain, dtype=float))).max())


def weight_matrix(name: str, value: ArrayLike, size: int) -> Array:
    """Return the weight `name`, given as a diagonal or in full, as a symmetric matrix."""
    weight = np.atleast_2d(np.array(value, dtype=float))
    if weight.shape == (1, size):
        return np.diag(weight[0])
    if weight.shape != (size, size):
        raise InputError(f"{name}: give {size} diagonal entries, or a {size} by {size} matrix")
    if not np.allclose(weight, weight.T):
        raise InputError(f"{name}: must be symmetric")
    symmetric: Array = (weight + weight.T) / 2
    return symmetric


def kalman_gain(
    model: LinearModel, measured: Array, process_noise: ArrayLike, sensor_noise: ArrayLike
) -> Array:
    """Return the L that corrects an estimate by L (y − C x̂), for these covariances a step."""
    noises = {"process_noise": process_noise, "sensor_noise": sensor_noise}
    failure = (
        "no observer follows this plant: C does not show an unstable mode, or process_noise does "
        "not stir one"
    )
    return riccati_gain(LinearModel(model.A.T, measured.T), noises, np.eye(model.states), failure).T


def observer_law(
    model: LinearModel, measured: Array, gain: Array, correction: Array, delay_steps: int
) -> LinearLaw:
    """Return u = K x̂, with x̂ the state that is expected by the time that u is applied.

    The law's state is the estimate before y is seen, and then its own commands still in flight.
    """
    late = delayed_model(model, delay_steps, delay_steps)
    plant_states = np.eye(model.states, late.states)
    gain = gain @ plant_states @ np.linalg.matrix_power(late.A, delay_steps)
    correction = plant_states.T @ correction
    kept, step = np.eye(late.states) - correction @ measured @ plant_states, late.A + late.B @ gain
    return LinearLaw(step @ kept, step @ correction, gain @ kept, gain @ correction)
