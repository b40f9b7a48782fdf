"""A loop's classical margins, from its closed-loop frequency response.

Let T lead from a disturbance at the plant's input, around the loop, back to that input. A factor k
in the loop puts a pole on the unit circle where k = 1 + 1/T. So the gain margins lie where T is
real, and the phase margin where its real part is −1/2, which makes |k| = 1. Unlike the open loop,
T has no pole on the circle, whatever integrators and resonances the plant has.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qec_ros.control.linear import Array, LinearModel
from qec_ros.control.linear_law import Complex

_POINTS, _FEWEST_POINTS = 300, 80
_EIGENVALUES_AT_MOST = 5000
"""Frequencies times inputs. With many inputs the search for a crossover takes fewer frequencies."""
_RESONANCES = 32
_AROUND_A_RESONANCE = np.array([-3, -1, -0.4, 0, 0.4, 1, 3])
_WORST_CONDITION = 1e7
_REFINED_CROSSINGS = 3
_WIDEST_FACTOR = 1e6


class Margins(NamedTuple):
    """The least margins among the inputs, each taken alone with the others in place.

    Attributes:
        gain: the factor above 1 at which the loop becomes unstable; None if there is none.
        lower_gain: the factor below 1 at which it does; None if there is none.
        phase: in degrees; None if the loop's gain never passes 1.
        crossover: the frequency of that phase margin, in radians a step.
    """

    gain: float | None = None
    lower_gain: float | None = None
    phase: float | None = None
    crossover: float | None = None


class _ClosedLoop:
    """Gives K (z I − A − B K)⁻¹ `entry` on the unit circle."""

    def __init__(self, model: LinearModel, gain: Array, entry: Array) -> None:
        gain = gain @ np.eye(gain.shape[1], model.states)
        self._matrix, self._gain, self._entry = model.A + model.B @ gain, gain, entry
        self._poles, modes = np.linalg.eig(self._matrix)
        self._modal: tuple[Complex, Complex] | None = None
        if np.linalg.cond(modes, 1) < _WORST_CONDITION:
            self._modal = gain @ modes, np.linalg.solve(modes, entry).astype(complex)

    def angles(self, count: int) -> Array:
        """Return frequencies from below the slowest pole up to π, and more at each resonance."""
        slowest = np.clip(np.abs(1 - self._poles).min() / 100, 1e-9, 1e-3)
        ringing = self._poles[self._poles.imag > 0]
        centres, widths = np.angle(ringing), np.abs(np.log(np.abs(ringing)))
        sharpest = np.argsort(widths / centres)[: _RESONANCES * count // _POINTS]
        near = centres[sharpest, None] + widths[sharpest, None] * _AROUND_A_RESONANCE
        return np.union1d(np.geomspace(slowest, math.pi, count), np.clip(near, slowest, math.pi))

    def at(self, angle: float) -> Complex:
        """Return the response at this many radians a step."""
        z = np.exp(1j * angle)
        if self._modal:
            response: Complex = self._modal[0] / (z - self._poles) @ self._modal[1]
            return response
        shifted = z * np.eye(len(self._matrix)) - self._matrix
        return np.asarray(self._gain @ np.linalg.solve(shifted, self._entry), dtype=complex)


def stability_margins(model: LinearModel, gain: Array, steps: int, of_plant: Array) -> Margins:
    """Return the margins of a stable loop in which u = K x is applied `steps` steps late.

    `of_plant` is B without the rows of the sensor's filters. A change in the plant's own gain or
    phase does not reach those.
    """
    m = model.inputs
    loop = _ClosedLoop(model, gain, np.hstack([model.B, of_plant]))

    def at_each_input(angle: float) -> Complex:
        response, late = loop.at(angle), np.exp(-1j * angle * steps)
        through = response[:, m:]
        if steps:
            through[:] = np.linalg.solve(np.eye(m) - (late - 1) * response[:, :m], through)
        return np.asarray(late * through.diagonal(), dtype=complex)

    # A delay turns the phase evenly with the frequency, so it needs evenly spaced points.
    turns = np.linspace(0, min(math.pi, 100 / max(steps, 1)), 2 + min(8 * steps, _POINTS))
    angles = np.union1d(loop.angles(_POINTS), turns)
    crossings = _Crossings(at_each_input, angles[1:])
    ends = np.real([at_each_input(1e-12), at_each_input(math.pi)]).ravel()
    with np.errstate(all="ignore"):
        factors = [*(1 + 1 / ends)]
        for nearness in (np.negative, np.positive):  # k > 1 where T > 0, and k < 1 where T < −1.
            factors += [1 + 1 / t.real for _, t in crossings.least(np.imag, nearness)]
        lags = [
            (abs(float(np.angle(1 + 1 / t, deg=True))), angle)
            for angle, t in crossings.least(lambda t: np.real(t) + 0.5, lambda t: -abs(t))
        ]
    above = [float(k) for k in factors if 1 < k < _WIDEST_FACTOR]
    below = [float(k) for k in factors if 1 / _WIDEST_FACTOR < k < 1]
    phase, crossover = min(lags, default=(None, None))
    return Margins(min(above, default=None), max(below, default=None), phase, crossover)


class _Crossings:
    """Finds the frequencies at which a function of some input's T passes zero."""

    def __init__(self, response: Callable[[float], Complex], angles: Array) -> None:
        self._response, self._angles = response, angles
        self._values = np.array([response(angle) for angle in angles])

    def least(
        self, level: Callable[[Complex], Array], rank: Callable[[Complex], Any]
    ) -> list[tuple[float, complex]]:
        """Return the frequency and T of the few zeros of `level` at which `rank` is lowest."""
        from scipy.optimize import brentq

        levels = level(self._values)
        rows, inputs = np.nonzero(levels[:-1] * levels[1:] < 0)
        before, after = self._values[rows, inputs], self._values[rows + 1, inputs]
        share = level(before) / (level(before) - level(after))
        found = []
        for at in np.argsort(np.real(rank(before + share * (after - before))))[:_REFINED_CROSSINGS]:
            column, ends = inputs[at], self._angles[rows[at] : rows[at] + 2]
            angle = brentq(lambda a, j=column: level(self._response(a))[j], *ends, rtol=1e-9)
            found.append((float(angle), complex(self._response(angle)[column])))
        return found


def critical_delay(model: LinearModel, gain: Array) -> float:
    """Estimate the least delay, in steps, that puts a pole of a stable loop on the unit circle.

    All inputs are late together, so here T's eigenvalues stand for T. The estimate is infinite
    where no delay does.
    """
    loop = _ClosedLoop(model, gain, model.B)
    angles = loop.angles(min(max(_EIGENVALUES_AT_MOST // model.inputs, _FEWEST_POINTS), _POINTS))
    loci = np.sort_complex(np.linalg.eigvals([loop.at(angle) for angle in angles]))
    levels = loci.real + 0.5
    rows, columns = np.nonzero(levels[:-1] * levels[1:] < 0)
    share = levels[rows, columns] / (levels[rows, columns] - levels[rows + 1, columns])
    crossovers = angles[rows] + share * (angles[rows + 1] - angles[rows])
    t = loci[rows, columns] + share * (loci[rows + 1, columns] - loci[rows, columns])
    return float((-np.angle(1 + 1 / t) % (2 * math.pi) / crossovers).min(initial=math.inf))
