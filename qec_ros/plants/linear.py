"""Linear plants in discrete time, x⁺ = A x + B u."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qec_ros.errors import InputError

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class LinearModel:
    """x⁺ = A x + B u, with A of shape (states, states) and B of shape (states, inputs)."""

    A: Array
    B: Array

    @classmethod
    def discrete(cls, a: ArrayLike, b: ArrayLike) -> LinearModel:
        """Take A and B as they are."""
        a, b = np.array(a, dtype=float), np.array(b, dtype=float)
        if a.ndim != 2 or a.shape[0] != a.shape[1]:
            raise InputError(f"A: must be square, but has shape {a.shape}")
        if b.ndim != 2 or b.shape[0] != a.shape[0]:
            raise InputError(
                f"B: must have {a.shape[0]} rows, one per state, but has shape {b.shape}"
            )
        if not (np.isfinite(a).all() and np.isfinite(b).all()):
            raise InputError("A and B: every entry must be finite")
        return cls(a, b)

    @classmethod
    def sampled(cls, a: ArrayLike, b: ArrayLike, period: float) -> LinearModel:
        """Sample dx/dt = A x + B u exactly, with the input held for `period` seconds."""
        from scipy.linalg import expm

        continuous = cls.discrete(a, b)
        n, m = continuous.B.shape
        with np.errstate(all="ignore"):
            step = expm(np.block([[continuous.A, continuous.B], [np.zeros((m, n + m))]]) * period)
        if not np.isfinite(step).all():
            raise InputError(f"the plant grows past float64 within one step of {period:g} s")
        return cls.discrete(step[:n, :n], step[:n, n:])

    @property
    def states(self) -> int:
        """The number of states, n."""
        return int(self.B.shape[0])

    @property
    def inputs(self) -> int:
        """The number of inputs, m."""
        return int(self.B.shape[1])

    def step(self, state: ArrayLike, command: ArrayLike) -> Array:
        """Return the next state."""
        x, u = np.asarray(state, dtype=float), np.asarray(command, dtype=float)
        following: Array = self.A @ x + self.B @ u
        return following


def with_sums(model: LinearModel, places: Sequence[int], period: float) -> LinearModel:
    """Return the model with one more state for each of `places`: its running sum times `period`."""
    rows, n, k = list(places), model.states, len(places)
    a = np.block([[model.A, np.zeros((n, k))], [period * model.A[rows], np.eye(k)]])
    return LinearModel.discrete(a, np.vstack([model.B, period * model.B[rows]]))
