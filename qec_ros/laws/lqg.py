"""The LQG controller: a Kalman filter, a prediction across the link's delay, and an LQR gain."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from qec_ros.laws.delay import delayed_model
from qec_ros.laws.linear_law import LinearLaw
from qec_ros.laws.lqr import riccati_gain
from qec_ros.plants.linear import Array, LinearModel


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
    own = np.eye(model.states, late.states)
    gain = gain @ own @ np.linalg.matrix_power(late.A, delay_steps)
    correction = own.T @ correction
    kept, step = np.eye(late.states) - correction @ measured @ own, late.A + late.B @ gain
    return LinearLaw(step @ kept, step @ correction, gain @ kept, gain @ correction)
