"""Linear plants in discrete time, x⁺ = A x + B u, and the models of a motor and of a servo."""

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


@dataclass(frozen=True)
class MotorArm:
    """The state is angle (rad), speed (rad/s) and current (A). The input is the voltage (V).

    Attributes:
        inertia: J, in kg m².
        friction: b, in N m s/rad.
        torque_constant: K_t, in N m/A.
        back_emf: K_e, in V s/rad.
        resistance: R, in ohm.
        inductance: L, in H.
    """

    inertia: float
    friction: float
    torque_constant: float
    back_emf: float
    resistance: float
    inductance: float

    def __post_init__(self) -> None:
        for name in ("inertia", "inductance"):
            if not getattr(self, name) > 0:
                raise InputError(f"{name}: must be above 0")

    def sampled(self, period: float) -> LinearModel:
        """Sample J dω/dt = −b ω + K_t i and L di/dt = −K_e ω − R i + u every `period` seconds."""
        a: list[list[float]] = [
            [0, 1, 0],
            [0, -self.friction / self.inertia, self.torque_constant / self.inertia],
            [0, -self.back_emf / self.inductance, -self.resistance / self.inductance],
        ]
        return LinearModel.sampled(a, [[0.0], [0.0], [1 / self.inductance]], period)


SERVO_LAGS = {"velocity": 0.02, "position": 0.05}
"""The seconds by which a drive of each interface is taken to trail its command."""
SHORTEST_LAG = 0.005
"""Even a drive that is said to have no lag is modelled with this much."""


def servo_model(
    interface: str, joints: int, period: float, lag: float | None = None
) -> LinearModel:
    """Return the model from the velocities asked for to the state (q, v). It needs no inertia.

    A position is commanded as the running sum of those velocities, so only the lag differs.
    """
    lag = SERVO_LAGS[interface] if lag is None else max(lag, SHORTEST_LAG)
    rate, one = 1 / lag, np.eye(joints)
    return LinearModel.sampled(
        np.kron([[0, 1], [0, -rate]], one), np.kron([[0], [rate]], one), period
    )
