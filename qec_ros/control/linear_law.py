"""A linear controller from the measurements y to the inputs u, in the forms that engineers use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qec_ros.control.linear import Array, LinearModel
from qec_ros.errors import InputError

Complex = NDArray[np.complex128]
Fraction = tuple[Sequence[float], Sequence[float]]
"""A numerator and a denominator, highest power first."""

_NEGLIGIBLE = 1e-10


@dataclass(frozen=True, eq=False)
class LinearLaw:
    """ξ⁺ = A ξ + B y and u = C ξ + D y. Until it is `sampled`, ξ⁺ may stand for dξ/dt."""

    A: Array
    B: Array
    C: Array
    D: Array

    @classmethod
    def static(cls, gain: Array) -> LinearLaw:
        """Return u = D y."""
        return cls(np.zeros((0, 0)), np.zeros((0, gain.shape[1])), np.zeros((len(gain), 0)), gain)

    @property
    def order(self) -> int:
        """The length of ξ."""
        return len(self.A)

    def response(self, points: Complex) -> Complex:
        """Return C (z I − A)⁻¹ B + D at each z, of shape (points, inputs, measurements)."""
        shifted = points[:, None, None] * np.eye(self.order) - self.A
        return np.asarray(self.C @ np.linalg.solve(shifted, self.B[None]) + self.D, dtype=complex)

    def around(self, plant: LinearModel, measured: Array) -> tuple[LinearModel, Array]:
        """Return the loop as a plant with a static gain. Its state is y, ξ, and then x."""
        p, size = len(measured), len(measured) + self.order
        a = np.zeros((size + plant.states,) * 2)
        a[:p, size:], a[size:, size:] = measured @ plant.A, plant.A
        a[p:size, :size] = np.hstack([self.B, self.A])
        b = np.vstack([measured @ plant.B, np.zeros((self.order, plant.inputs)), plant.B])
        return LinearModel(a, b), np.hstack([self.D, self.C])

    def without_poles(self, is_dropped: Callable[[complex], bool]) -> LinearLaw:
        """Return the sampled law with these poles' modes replaced by their gain at rest."""
        from scipy.linalg import schur, solve_sylvester

        law = self._balanced()
        a, basis, kept = schur(law.A, sort=lambda x, y: not is_dropped(complex(x, y)))
        b, c = basis.T @ law.B, law.C @ basis
        slow, fast = slice(kept), slice(kept, None)
        coupling = np.zeros((kept, self.order - kept))
        if coupling.size:
            coupling = solve_sylvester(a[slow, slow], -a[fast, fast], -a[slow, fast])
        at_rest = np.linalg.solve(np.eye(self.order - kept) - a[fast, fast], b[fast])
        direct = law.D + (c[:, slow] @ coupling + c[:, fast]) @ at_rest
        return LinearLaw(a[slow, slow], b[slow] - coupling @ b[fast], c[:, slow], direct)

    def in_units(self, of_y: Array, of_u: Array) -> LinearLaw:
        """Return the law for a y and a u that are measured in these units."""
        each = of_u[:, None]
        return LinearLaw(self.A, self.B * of_y, self.C / each, self.D * of_y / each)

    def sampled(self, period: float) -> LinearLaw:
        """Return the discrete form of a continuous law, by Tustin's rule."""
        from scipy.signal import cont2discrete

        law = self._balanced()
        if self.order and np.abs(1 - np.linalg.eigvals(law.A) * period / 2).min() < 1e-9:
            raise InputError(f"its pole at {2 / period:g} rad/s can't be sampled at this rate")
        return LinearLaw(*cont2discrete((law.A, law.B, law.C, law.D), period, "bilinear")[:4])

    def minimal(self) -> LinearLaw:
        """Return the same law without the states that y does not reach, or that u does not show."""
        if not self.order:
            return self
        # Poles crowd near 1 at a high rate, and differ more clearly once that 1 is taken away.
        law = LinearLaw(self.A - np.eye(self.order), self.B, self.C, self.D)._balanced()
        law = law._within(_reached(law.A, law.B))
        law = law._within(_reached(law.A.T, law.C.T))
        return LinearLaw(law.A + np.eye(law.order), law.B, law.C, law.D)

    def _within(self, basis: Array) -> LinearLaw:
        if basis.shape[1] == self.order:
            return self
        return LinearLaw(basis.T @ self.A @ basis, basis.T @ self.B, self.C @ basis, self.D)

    def _balanced(self) -> LinearLaw:
        """Rescale the states, as those of a transfer function can differ by many powers of ten."""
        from scipy.linalg import matrix_balance

        into, out_of = (np.linalg.norm(part, axis=1) for part in (self.B, self.C.T))
        whole = np.block([[self.A, into[:, None]], [out_of, 0.0]])
        scale = matrix_balance(whole, permute=False, separate=True)[1][0][:-1]
        a = self.A * scale / scale[:, None]
        return LinearLaw(a, self.B / scale[:, None], self.C * scale, self.D)


def from_fractions(rows: Sequence[Sequence[Fraction]]) -> LinearLaw:
    """Return the law with a transfer function for each input (row) and measurement (column)."""
    from scipy.linalg import block_diag

    m, p = len(rows), len(rows[0])
    parts = [(j, i, _from_fraction(*rows[j][i])) for j in range(m) for i in range(p)]
    return LinearLaw(
        block_diag(*(part.A for _, _, part in parts)),
        np.vstack([part.B * np.eye(p)[i] for _, i, part in parts]),
        np.hstack([part.C * np.eye(m)[:, [j]] for j, _, part in parts]),
        np.reshape([part.D for _, _, part in parts], (m, p)),
    )


def pid_law(kp: Array, ki: Array, kd: Array, filter_time: Array, period: float) -> LinearLaw:
    """Return kp e + ki ∫ e + kd de/dt for e = −y, by backward differences as in ros2_control.

    Each gain has shape (inputs, measurements). Each input's derivative term passes a first-order
    low-pass, whose time constant is its entry of `filter_time`.
    """
    unit, zero = np.eye(len(kp)), np.zeros((len(kp), len(kp)))
    kept = np.diag(filter_time / (filter_time + period))
    rate = kd / (filter_time + period)[:, None]
    return LinearLaw(
        np.block([[unit, zero], [zero, kept]]),
        -np.vstack([ki * period, (kept - unit) @ rate]),
        np.hstack([unit, unit]),
        -(kp + ki * period + rate),
    )


def _from_fraction(numerator: Sequence[float], denominator: Sequence[float]) -> LinearLaw:
    from scipy.signal import tf2ss

    top, bottom = (np.trim_zeros(np.array(part, float), "f") for part in (numerator, denominator))
    if not len(bottom):
        raise InputError("denominator: is zero")
    if len(top) > len(bottom):
        raise InputError(
            "has more zeros than poles, and so would need future measurements; add a fast pole, "
            "or for a PID use pid"
        )
    if len(bottom) == 1 or not len(top):
        return LinearLaw.static(np.array([[top.sum() / bottom[0]]]))
    scale = np.abs(top).max() / abs(bottom[0])  # SciPy takes tiny coefficients for zeros.
    a, b, c, d = tf2ss(top / scale, bottom)
    return LinearLaw(a, b, c * scale, d * scale)


def _reached(a: Array, b: Array) -> Array:
    """Return an orthonormal basis of the span of B, A B, A² B and so on."""
    basis = np.zeros((len(a), 0))
    sizes = np.linalg.norm(b, axis=0)
    fresh = b[:, sizes > 0] / sizes[sizes > 0]
    step = a / (np.linalg.norm(a) or 1)
    while fresh.size:
        for _ in range(2):
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, sizes, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, sizes > _NEGLIGIBLE][:, : len(a) - basis.shape[1]]
        basis, fresh = np.hstack([basis, directions]), step @ directions
    return basis
