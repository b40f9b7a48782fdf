"""The LQG controller: a Kalman filter, a prediction across the link's delay, and an LQR gain."""

from __future__ import annotations

import warnings

import numpy as np
from numpy.typing import ArrayLike

from qec_ros.errors import InputError
from qec_ros.laws.delay import delayed_model
from qec_ros.laws.linear_law import LinearLaw
from qec_ros.laws.lqr import weight_matrix
from qec_ros.plants.linear import Array, LinearModel


def kalman_gain(
    model: LinearModel, measured: Array, process_noise: ArrayLike, sensor_noise: ArrayLike
) -> Array:
    """Return the L that corrects an estimate by L (y − C x̂), for these covariances a step."""
    from scipy.linalg import solve_discrete_are

    process = weight_matrix("process_noise", process_noise, model.states)
    sensor = weight_matrix("sensor_noise", sensor_noise, len(measured))
    if np.linalg.eigvalsh(process)[0] < -1e-12 * np.abs(process).max():
        raise InputError("process_noise: must be positive semidefinite")
    if np.linalg.eigvalsh(sensor)[0] <= 0:
        raise InputError("sensor_noise: must be positive definite")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            error = solve_discrete_are(model.A.T, measured.T, process, sensor)
            gain = np.linalg.solve(measured @ error @ measured.T + sensor, measured @ error).T
            return np.asarray_chkfinite(gain, dtype=np.float64)
    except (np.linalg.LinAlgError, ValueError):
        raise InputError(
            "no observer follows this plant: C does not show an unstable mode, or process_noise "
            "does not stir one"
        ) from None


def observer_law(
    model: LinearModel, measured: Array, gain: Array, correction: Array, delay_steps: int
) -> LinearLaw:
    """Return u = K x̂, with x̂ the state that is expected by the time that u is applied.

    The law's state is the estimate before y is seen, and then its own commands still in flight.
    """
    late = delayed_model(model, delay_steps, delay_steps)
    own = np.eye(model.states, late.states)
    gain = gain @ own @ np.linalg.matrix_power(late.A, delay_steps)
    correction = own.T @ correction
    kept, step = np.eye(late.states) - correction @ measured @ own, late.A + late.B @ gain
    return LinearLaw(step @ kept, step @ correction, gain @ kept, gain @ correction)
