"""The exact key error rate at which a loop stops being mean-square stable.

With μ_i and σ_i² the mean and variance of ρ_i (see `key_errors`), M = A + B K diag(μ) and b_i the
columns of B K, the second moment X = E(x xᵀ) follows X⁺ = M X Mᵀ + Σ σ_i² X_ii b_i b_iᵀ.

That map is M⊗M + Σ σ_i² N_i⊗N_i, of size n² by n². Its radius is below 1 exactly when M is stable
and the n by n matrix G_ki = σ_i² Σ_t (Mᵗ b_i)_k² has a radius below 1: G takes the states' mean
squares once around the loop, through the noise that they cause. Only G is ever formed.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qec_ros.analysis.key_errors import KeyRatio, pair_bias
from qec_ros.errors import InputError
from qec_ros.laws.lqr import closed_loop_radius
from qec_ros.plants.linear import Array, LinearModel
from qec_ros.settings.resolve import Loop

HIGHEST_RATE = 0.5
"""At this error rate the actuator's key is independent of the sensor's."""

_DENSE_STATES = 48
_SCAN_POINTS = (200, 25)  # up to _DENSE_STATES, and above
_MOST_SQUARINGS = 56
_LOWEST_RATE = 1e-200


def key_error_threshold(loop: Loop, *, up_to: float = HIGHEST_RATE) -> float | None:
    """Return the least rate of delivered key errors at which the loop is mean-square unstable.

    It assumes no delay and no saturation. With `amplitudes`, the pairs keep their ratios |a| : |d|
    and |b| : |c| as the rate varies. The result is `up_to` if the loop is stable that far. It is 0
    for a gain that does not stabilise the plant, and for `pad` and stretched keys, which must be
    identical. It is None for `plain`, which has no key, and where the model or gain is not known.

    >>> from qec_ros import load_loop
    >>> round(key_error_threshold(load_loop(cipher="ideal")), 6)
    0.177851
    """
    settings = loop.settings
    if settings.cipher == "pad" or (settings.key_stretch > 1 and settings.cipher != "plain"):
        return 0.0
    if settings.cipher == "plain" or loop.plant.model is None or loop.gain is None:
        return None
    if closed_loop_radius(loop.plant.model, loop.gain) >= 1:
        return 0.0
    noise = _NoiseLoop(loop.plant.model, loop.gain, _key_ratio(loop))
    points = _SCAN_POINTS[loop.plant.states > _DENSE_STATES]
    stable = 0.0
    with np.errstate(all="ignore"):
        for rate in np.linspace(0, HIGHEST_RATE, points + 1)[1:].tolist():
            if stable >= up_to:
                break
            if not noise.is_stable(rate):
                return min(_crossing(noise.radius, stable, rate), up_to)
            stable = rate
    return up_to


def mean_squares(loop: Loop, steps: int) -> tuple[Array, Array]:
    """Return the exact E‖x‖² and E‖u − K x‖² at each step, under key errors alone.

    Both have shape (steps,). Rounding, saturation and `input_limit` are left out.
    """
    model, gain = model_and_gain(loop)
    shift, variance = _key_ratio(loop).moments(loop.settings.delivered_key_error_rate)
    columns = model.B @ gain
    mean_loop = model.A + columns * (1 + shift)
    moment = np.outer(loop.plant.initial_state, loop.plant.initial_state)
    states, errors = np.empty((2, steps))
    with np.errstate(all="ignore"):
        for step in range(steps):
            noise = variance * np.diag(moment)
            states[step] = np.trace(moment)
            errors[step] = np.sum((gain * shift) @ moment * (gain * shift) + gain**2 * noise)
            moment = mean_loop @ moment @ mean_loop.T + (columns * noise) @ columns.T
    return states, errors


def model_and_gain(loop: Loop) -> tuple[LinearModel, Array]:
    """Return the loop's model and gain, or refuse a loop that lacks one."""
    if loop.plant.model is None:
        raise InputError("plant: its dynamics are not known; give it a urdf, or give A and B")
    if loop.gain is None:
        raise InputError("gain: is not known on the robot's side; give gain or controller")
    return loop.plant.model, loop.gain


def _key_ratio(loop: Loop) -> KeyRatio:
    return KeyRatio(loop.settings.cipher_parameters, pair_bias(loop.settings))


def _crossing(radius: Callable[[float], float], stable: float, unstable: float) -> float:
    """Return the rate between the two at which the radius is 1, however small that rate is."""
    from scipy.optimize import brentq

    known: dict[float, float] = {}

    def excess(rate: float) -> float:
        if rate not in known:
            known[rate] = radius(rate)
        return 1 - 2 / (1 + known[rate])

    if excess(unstable) <= 0:
        return unstable
    while not stable:  # Near zero the radius is proportional to the rate.
        rate = unstable / (1.1 * known[unstable] if known[unstable] < math.inf else 16)
        if rate < _LOWEST_RATE:
            return 0.0
        stable, unstable = (rate, unstable) if excess(rate) < 0 else (0.0, rate)
    if excess(stable) >= 0:
        return stable
    return float(brentq(excess, stable, unstable, xtol=_LOWEST_RATE, rtol=1e-9))


class _NoiseLoop:
    """The matrix G at any error rate, as a function that multiplies by it."""

    def __init__(self, model: LinearModel, gain: Array, ratio: KeyRatio) -> None:
        self._open_loop = model.A
        self._columns = model.B @ gain
        self._ratio = ratio
        self._shape = np.ones(model.states)  # positive, and ever closer to G's leading eigenvector

    def is_stable(self, rate: float) -> bool:
        """Mostly one product suffices: G d < d for a positive d proves a radius below 1."""
        multiply = self._at(rate)
        if multiply is None:
            return False
        return any(self._bound(multiply) < 1 for _ in range(3)) or self._radius(multiply) < 1

    def radius(self, rate: float) -> float:
        """Return the spectral radius of G, which is infinite where M is unstable."""
        multiply = self._at(rate)
        return math.inf if multiply is None else self._radius(multiply)

    def _at(self, rate: float) -> Callable[[Array], Array] | None:
        shift, variance = self._ratio.moments(rate)
        powers = [self._open_loop + self._columns * (1 + shift)]  # M, M², M⁴, …
        while not (size := np.abs(powers[-1]).max()) < 1e-12:
            if not size < 1e100 or len(powers) > _MOST_SQUARINGS:
                return None
            powers.append(powers[-1] @ powers[-1])

        def multiply(squares: Array) -> Array:
            """Sum Mᵗ Q Mᵗᵀ over all t by doubling, for a vector or for each row of a matrix."""
            total = (self._columns * (variance * squares)[..., None, :]) @ self._columns.T
            for power in powers[:-1]:
                total += power @ total @ power.T
            return np.diagonal(total, axis1=-2, axis2=-1)

        return multiply

    def _bound(self, multiply: Callable[[Array], Array]) -> float:
        image = np.abs(multiply(self._shape))
        bound = float((image / self._shape).max())
        if 0 < image.max() < math.inf:
            self._shape = np.maximum(image / image.max() + 1e-3 * self._shape, 1e-100)
        return bound

    def _radius(self, multiply: Callable[[Array], Array]) -> float:
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        states = len(self._shape)
        if states > _DENSE_STATES:
            if not 0 < (bound := self._bound(multiply)) < math.inf:
                return math.inf if bound else 0.0
            shape = self._shape  # Scaling by it takes the states' units out of G.
            scaled = LinearOperator(
                (states, states), lambda v: multiply(shape * v.ravel()) / shape / bound, dtype=float
            )
            try:
                leading = eigs(scaled, 1, which="LR", v0=np.ones(states), ncv=8, tol=1e-9)[0]
                return bound * float(abs(leading[0]))
            except ArpackError:
                pass
        parts = np.array_split(np.eye(states), math.ceil(states / _DENSE_STATES))
        matrix = np.vstack([multiply(part) for part in parts])
        if not np.isfinite(matrix).all():
            return math.inf
        return float(np.abs(np.linalg.eigvals(matrix)).max())
