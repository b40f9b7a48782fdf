"""A loop's response with no cipher and no loss, and with its inputs clamped."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qec_ros.control.delay import delayed_model
from qec_ros.control.linear import Array, LinearModel

_LARGEST = 1e50


class Response(NamedTuple):
    """A row for each of `steps`: the state, and the K x that was asked for before the clamp."""

    steps: Array
    states: Array
    asked: Array


class ClampedLoop:
    """x⁺ = A x + B u + drift, where u is K x, clamped and `delay_steps` late.

    It is kept below `limit`, and above `low`, which is minus that unless it is given.

    The loop is linear for as long as the same inputs are clamped. So one power of a matrix takes
    it many steps at once, and a slow plant costs no more than a fast one.
    """

    def __init__(
        self,
        model: LinearModel,
        gain: Array,
        delay_steps: int,
        limit: ArrayLike,
        low: ArrayLike | None = None,
    ) -> None:
        self._own_states = model.states
        self._model = delayed_model(model, delay_steps)
        self._gain = gain @ np.eye(gain.shape[1], self._model.states)
        self._limit = np.asarray(limit, dtype=float)
        self._low = -self._limit if low is None else np.asarray(low, dtype=float)
        self._powers: dict[bytes, list[tuple[Array, Array]]] = {}

    def rest(self, drift: ArrayLike) -> tuple[Array, Array]:
        """Return the state and the input at which a stable loop comes to rest, if unclamped."""
        closed = self._model.A + self._model.B @ self._gain
        state = np.linalg.solve(np.eye(len(closed)) - closed, self._padded(drift)).astype(float)
        return state[: self._own_states], self._gain @ state

    def response(self, start: ArrayLike, drift: ArrayLike, steps: int, detail: int) -> Response:
        """Follow the loop for `steps`, or until it has run away.

        The first `detail` steps are all given. Later rows are at most a share of 2 / `detail` of
        their time apart.
        """
        state, added = self._padded(start), self._padded(drift)
        asked, step, rows = self._gain @ state, 0, []
        with np.errstate(all="ignore"):
            while step < steps and np.abs(state).max() < _LARGEST:
                rows.append((step, state[: self._own_states], asked))
                sides = self._sides(asked)
                push = added + self._model.B @ np.where(
                    sides, asked.clip(self._low, self._limit), 0
                )
                for doublings in range((step // detail).bit_length(), -1, -1):
                    power, summed = self._power(sides, doublings)
                    following = power @ state + (summed @ push if doublings else push)
                    asked = self._gain @ following
                    if not doublings or (self._sides(asked) == sides).all():
                        break
                state, step = following, step + 2**doublings
                if len(rows) > 64 * detail:  # It has a limit cycle, which strides can't skip.
                    break
        return Response(*(np.array(column, dtype=float) for column in zip(*rows, strict=True)))

    def _padded(self, values: ArrayLike) -> Array:
        padded = np.zeros(self._model.states)
        padded[: self._own_states] = values
        return padded

    def _sides(self, asked: Array) -> Array:
        """Return −1 or 1 for an input that is clamped, and 0 for one that is not."""
        return np.subtract(asked > self._limit, asked < self._low, dtype=float)

    def _power(self, sides: Array, doublings: int) -> tuple[Array, Array]:
        """Return Mⁿ and I + M + … + Mⁿ⁻¹, for n = 2^`doublings` and the step M with this clamp."""
        free = sides == 0
        if (powers := self._powers.get(free.tobytes())) is None:
            step = self._model.A + self._model.B[:, free] @ self._gain[free]
            powers = self._powers[free.tobytes()] = [(step, np.eye(len(step)))]
        while len(powers) <= doublings:
            power, summed = powers[-1]
            powers.append((power @ power, summed + power @ summed))
        return powers[doublings]
