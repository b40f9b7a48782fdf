"""The second moments of a loop whose commands come late, get lost, or are decrypted wrongly.

A command is Σ ρ_i K_i x_i, where key errors give each ρ_i a mean μ_i and a variance σ_i². With the
chance q it is lost, and the input h before it is held. So the plant, behind its delay, is sent
(1 − q) K diag(μ) x + q h, which makes the mean loop M, and a white noise of the covariance

    V = (1 − q) Σ σ_i² E(x_i²) K_i K_iᵀ + q (1 − q) E(z zᵀ),   with z = K diag(μ) x − h.

The loop is mean-square stable exactly when M is stable, and a V that goes once around the loop
comes back smaller. That map is on m by m matrices, so no Kronecker product of states is formed.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from qec_ros.control.delay import delayed_model
from qec_ros.control.linear import Array, LinearModel

_DENSE_INPUTS = 4
_SMALL_STATES, _LARGE_STATES = 48, 160
_FINE_SCAN, _COARSE_SCAN, _COARSEST_SCAN = 200, 25, 8
_MOST_SQUARINGS = 56
_LOWEST_RATE = 1e-200
_HIGHEST_LOSS = 1 - 4e-9
"""It rounds to 1 at eight digits. At 1 itself the held input never fades."""
_UNDERFLOWING = 1e-100
"""Products of smaller numbers are subnormal, which makes them many times slower."""


class NoisyLoop:
    """A gain around a `delayed_model`. Its state is x, what is in flight, and the input held.

    `key_moments` are μ − 1 and σ², each with an entry for each encrypted state. Any further
    columns of the gain are applied exactly.

    Attributes:
        mean: M, which takes the state's mean one step on.
        entry: takes the input that is sent to the next state.
        change: takes the state to z, by which a command that arrives changes the input.
    """

    def __init__(
        self,
        delayed: LinearModel,
        gain: Array,
        loss: float = 0.0,
        key_moments: tuple[Array, Array] | None = None,
    ) -> None:
        m, n = gain.shape
        self._gain, self._loss = gain, loss
        shift, self._variance = moments = np.zeros((2, n))
        if key_moments:
            moments[:, : len(key_moments[0])] = key_moments
        self.entry = np.vstack([delayed.B, np.eye(m)])
        self.change = np.hstack([gain * (1 + shift), np.zeros((m, delayed.states - n)), -np.eye(m)])
        self.mean = (1 - loss) * self.entry @ self.change
        self.mean[:-m, :-m] += delayed.A
        self.mean[:, -m:] += self.entry
        self._powers: list[Array] = []

    def noise(self, moment: Array) -> Array:
        """Return V for the state's second moment, or for each of a stack of them."""
        squares = np.diagonal(moment, axis1=-2, axis2=-1)[..., None, : len(self._variance)]
        return self._noise(squares, self.change @ moment @ self.change.T)

    def _noise(self, squares: Array, changes: Array) -> Array:
        """Return V, given each E(x_i²) and E(z zᵀ)."""
        of_keys = (self._gain * self._variance * squares) @ self._gain.T
        covariance: Array = (1 - self._loss) * (of_keys + self._loss * changes)
        return covariance

    def mean_settles(self) -> bool:
        """Return whether M is stable, which `summed` needs to have been asked."""
        powers = self._powers = self._powers or [self.mean]  # M, M², M⁴, …
        while not (size := np.abs(powers[-1]).max()) < 1e-12:
            if not size < 1e100 or len(powers) > _MOST_SQUARINGS:
                return False
            square = powers[-1] @ powers[-1]
            powers.append(np.where(np.abs(square) < _UNDERFLOWING, 0.0, square))
        return True

    def summed(self, matrix: Array, *, backwards: bool = False) -> Array:
        """Return Σ Mᵗ X Mᵗᵀ over all t, by doubling. `backwards` takes Mᵀ for M."""
        for power in self._powers[:-1]:
            matrix = matrix + (power.T @ matrix @ power if backwards else power @ matrix @ power.T)
        return matrix

    def around(self, covariance: Array) -> Array:
        """Return the V that a noise of this covariance causes, summed over all later steps."""
        return self.noise(self.summed(self.entry @ covariance @ self.entry.T))

    def is_stable(self) -> bool:
        """Mostly a few rounds suffice: a positive V that comes back smaller proves it."""
        if not self.mean_settles():
            return False
        if not (self._loss or self._variance.any()):
            return True
        covariance = np.eye(len(self._gain))
        for _ in range(4):
            image = self.around(covariance)
            if not np.isfinite(image).all():
                return False
            scale = _scale(covariance)
            if np.linalg.eigvalsh((covariance - image) / scale)[0] > 0:
                return True
            covariance = image + 0.01 * np.diag(np.diag(_scale(image)))
        return self.radius() < 1

    def radius(self) -> float:
        """Return the spectral radius of `around`, which is infinite where M is unstable."""
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        if not self.mean_settles():
            return math.inf
        m = len(self._gain)
        first = self.around(np.eye(m))
        if not 0 < np.abs(first).max() < math.inf:
            return math.inf if first.any() else 0.0
        scale = _scale(first)  # Dividing by it takes the inputs' units out of the map.
        rows, columns = np.triu_indices(m)
        around: Callable[[Array], Array] = self.around
        if len(self.mean) > _SMALL_STATES and m > 2:
            quicker = self._around_by_modes()
            if np.abs((quicker(np.eye(m)) - first) / scale).max() < 1e-10:
                around = quicker

        def scaled(triangle: Array) -> Array:
            covariance = np.empty((m, m))
            covariance[rows, columns] = covariance[columns, rows] = triangle.ravel()
            image: Array = (around(covariance * scale) / scale)[rows, columns]
            return image

        if m > _DENSE_INPUTS:
            start = scaled(np.eye(m)[rows, columns])
            if not 0 < (size := float(np.abs(start).max())) < math.inf:
                return math.inf if size else 0.0
            operator = LinearOperator((len(rows),) * 2, lambda v: scaled(v) / size, dtype=float)
            try:
                leading = eigs(operator, 1, which="LR", v0=start / size, ncv=10, tol=1e-9)[0]
                return size * float(abs(leading[0]))
            except ArpackError:
                pass
        matrix = np.array([scaled(unit) for unit in np.eye(len(rows))])
        if not np.isfinite(matrix).all():
            return math.inf
        return float(np.abs(np.linalg.eigvals(matrix)).max())

    def _around_by_modes(self) -> Callable[[Array], Array]:
        """Return `around`, with each pair of M's modes summed as a geometric series.

        It takes no product of two large matrices, but is wrong where the modes nearly coincide.
        """
        poles, modes = np.linalg.eig(self.mean)
        try:
            into = np.linalg.solve(modes, self.entry)
        except np.linalg.LinAlgError:
            return self.around
        sums = 1 / (1 - np.outer(poles, poles.conj()))
        of_change, of_states = self.change @ modes, modes[: len(self._variance)]

        def around(covariance: Array) -> Array:
            moment = into @ covariance @ into.conj().T * sums
            changes = (of_change @ moment @ of_change.conj().T).real
            squares = np.zeros(len(of_states))
            if self._variance.any():
                squares = (of_states @ moment * of_states.conj()).real.sum(axis=1)
            return self._noise(squares, changes)

        return around


def is_stable(model: LinearModel, gain: Array, steps: int, loss: float = 0.0) -> bool:
    """Return whether the loop is mean-square stable at this delay and loss, with equal keys."""
    with np.errstate(all="ignore"):
        return NoisyLoop(delayed_model(model, steps), gain, loss).is_stable()


def loss_threshold(model: LinearModel, gain: Array, steps: int) -> float:
    """Return the least share of lost steps that is unstable at this delay, with equal keys.

    It is 0 for a loop that is unstable with no loss, and 1 for one that takes any loss.
    """
    delayed = delayed_model(model, steps)
    return round(first_unstable(lambda loss: NoisyLoop(delayed, gain, loss), _HIGHEST_LOSS, 1.0), 8)


def first_unstable(loop_at: Callable[[float], NoisyLoop], highest: float, up_to: float) -> float:
    """Return the least rate of a fault at which the loop is unstable, or else `up_to`.

    Rates from 0 to `highest` are scanned in even steps, and the first crossing is refined.
    """
    with np.errstate(all="ignore"):
        faultless = loop_at(0.0)
        if not faultless.is_stable():
            return 0.0
        size = len(faultless.mean)
        points = _FINE_SCAN if size <= _SMALL_STATES else _COARSE_SCAN
        points = points if size <= _LARGE_STATES else _COARSEST_SCAN
        stable = 0.0
        for rate in np.linspace(0, highest, points + 1)[1:].tolist():
            if stable >= up_to:
                break
            if not loop_at(rate).is_stable():
                return min(_crossing(lambda at: loop_at(at).radius(), stable, rate), up_to)
            stable = rate
    return up_to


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
    while not stable:  # Near zero the radius is mostly proportional to the rate.
        rate = unstable / (1.1 * known[unstable] if known[unstable] < math.inf else 16)
        if rate < _LOWEST_RATE:
            return 0.0
        stable, unstable = (rate, unstable) if excess(rate) < 0 else (0.0, rate)
    if excess(stable) >= 0:
        return stable
    return float(brentq(excess, stable, unstable, xtol=_LOWEST_RATE, rtol=1e-9))


def _scale(covariance: Array) -> Array:
    """Return the products of the standard deviations, none of which is zero."""
    variances = np.abs(np.diag(covariance))
    deviations = np.sqrt(np.maximum(variances, 1e-40 * variances.max() + 1e-300))
    return np.outer(deviations, deviations)
