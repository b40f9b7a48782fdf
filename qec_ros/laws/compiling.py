"""A linear controller C(z) as a static gain on the vector of a `FilterBank`.

The gain [K_y, K_u] gives the command K_y Φ_y y + K_u Φ u, and u is that command d steps later. So
it is the controller when K_y Φ_y = S C for every z, with S = I − K_u Φ z^(−d). K_u must give S a
zero at each pole of C. S C then has only the bank's poles, and K_y is its expansion in the bank.
Any further zeros of S are modes that the bank adds to the loop, and they must be stable.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from qec_ros.ciphers import CipherParameters, coarse_gain_bounds
from qec_ros.ciphers.pad import STATE_LIMIT, input_scale
from qec_ros.errors import InputError
from qec_ros.laws.delay import delayed_model
from qec_ros.laws.filter_bank import FilterBank
from qec_ros.laws.linear_law import Complex, LinearLaw
from qec_ros.plants.linear import Array, LinearModel

POLES = (0.0, 0.3, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997)
"""The poles are public, so they come from a coarse list."""

_ANGLES = np.union1d(np.geomspace(1.1e-5, 0.3, 120), np.linspace(0.0123, 3.1399, 200))
_CIRCLE: Complex = np.exp(1j * _ANGLES)
_SHARES = np.gradient(_ANGLES) / math.pi
_OPEN_LOOP_RADIUS = 1.01
"""With no loop to end it, the echo of an error is followed for about a hundred steps."""
_EXACT = 1e-8
_NEGLIGIBLE, _NOTICEABLE = 1e-6, 1e-4
"""Of the rounding error. Below the first, less of it is not worth more words."""
_SPARE_FILTERS = 24


@dataclass(frozen=True, eq=False)
class CompiledLaw:
    """A controller as the nodes run it.

    Attributes:
        gain: of shape (inputs, bank.size).
        state_bounds, gain_bounds: the public bounds on the vector and on the gain's columns.
        error: the rms error that `pad`'s rounding leaves in an input, as a share of its bound.
        slowest_mode: the largest radius among the modes that the bank adds.
        cost: what the choice of filters keeps low.
    """

    bank: FilterBank
    gain: Array
    state_bounds: tuple[float, ...]
    gain_bounds: tuple[float, ...]
    error: float
    slowest_mode: float
    cost: float


@dataclass(frozen=True)
class Demands:
    """What a compiled law must meet. With no `poles`, they are chosen."""

    output_bounds: Sequence[float]
    input_bounds: Sequence[float]
    delay_steps: int = 0
    accuracy: float = 1e-3
    most_words: int = 256
    poles: tuple[float, ...] | None = None


def compile_law(law: LinearLaw, demands: Demands, plant: LinearLaw | None = None) -> CompiledLaw:
    """Choose the filters and find the gain, or say why there is none.

    `plant` leads from u to y. Where it is known, the filters are chosen for the closed loop.
    """
    with np.errstate(all="ignore"):
        compiler = _Compiler(law, demands, plant)
        if demands.poles is None:
            _search(compiler)
        else:
            compiler.attempt([demands.poles])
    if compiler.best is None:
        raise InputError(_why_not(compiler, demands))
    return compiler.best


def _search(compiler: _Compiler) -> None:
    """Try ever more filters of one pole, and then give half of them a faster pole than the rest.

    Two poles suit a law of two paces, as a PID is with its derivative and its integral.
    """
    least, order = compiler.least_count, compiler.law.order
    for count in range(least, order + _SPARE_FILTERS if order else 1):
        compiler.attempt((pole,) * count for pole in POLES)
        best = compiler.best
        if best and count - best.bank.count >= (1 if best.error < _NOTICEABLE else 4):
            break
    fewest = min((found.bank.count for found in compiler.found), default=least)
    compiler.attempt(
        (fast,) * (fewest // 2) + (slow,) * (fewest - fewest // 2)
        for fast, slow in combinations(POLES, 2)
    )


def _why_not(compiler: _Compiler, demands: Demands) -> str:
    law, found = compiler.law, compiler.found
    hint = "" if demands.poles is None else "; or leave filter_poles out"
    if not found:
        return f"no filters were found that give it exactly; lower its order of {law.order}{hint}"
    errors = [compiled.error for compiled in found if compiled.slowest_mode < 1]
    if not errors:
        fastest = np.abs(np.linalg.eigvals(law.A)).max()
        return (
            f"with its pole of radius {fastest:.4g} and {demands.delay_steps} steps of link_delay, "
            "every bank of filters adds an unstable mode to the loop; shorten the delay, or use a "
            f"controller that is less unstable{hint}"
        )
    return (
        f"rounding would leave an error of {min(errors):.2g} of the largest input, and "
        f"law_accuracy is {demands.accuracy:g}. Its gain times output_bounds is too large beside "
        f"input_limit: tighten output_bounds, lower the gain at high frequency or the rate, or "
        f"raise law_accuracy{hint}"
    )


class _Compiler:
    """Works on `law`, which is minimal, and in units of the bounds.

    Attributes:
        found: the law on each bank that gives it exactly.
        best: the one of least cost among those that meet the demands.
    """

    def __init__(self, law: LinearLaw, demands: Demands, plant: LinearLaw | None) -> None:
        self._demands = demands
        y, u = np.array(demands.output_bounds), np.array(demands.input_bounds)
        self.law = law = law.in_units(y, u).minimal()
        self.least_count = math.ceil(law.order / len(u))
        words = self._bank(demands.poles or (0.0,) * self.least_count).size
        if words > demands.most_words:
            raise InputError(
                f"needs {words} words a step or more, and the limit is {demands.most_words}; lower "
                "its order, the number of outputs, or the steps in link_delay"
            )
        self.found: list[CompiledLaw] = []
        self.best: CompiledLaw | None = None
        self._tried: set[FilterBank] = set()
        self._response = law.response(_CIRCLE)
        sizes = np.linalg.norm(self._response, axis=(1, 2))
        self._weights = 1 / np.maximum(sizes, np.median(sizes) or 1)[:, None]
        self._echo_points = _OPEN_LOOP_RADIUS * _CIRCLE
        self._loop = np.eye(len(u), dtype=complex)
        self._plant = self._loop  # Where none is known, the inputs stand in for the outputs.
        self._pace = 0.0  # The share by which the loop's slowest mode fades in a step
        plant = plant and plant.in_units(u, y)
        if plant and (pace := 1 - _radius(law, plant, demands.delay_steps)) > 1e-7:
            self._pace = pace
            self._plant = plant.response(_CIRCLE) * _CIRCLE[:, None, None] ** -demands.delay_steps
            self._echo_points, self._loop = _CIRCLE, self._loop - self._response @ self._plant

    def attempt(self, choices: Iterable[tuple[float, ...]]) -> None:
        """Compile the law for each choice of poles."""
        for bank in map(self._bank, choices):
            fresh = bank not in self._tried and bank.size <= self._demands.most_words
            self._tried.add(bank)
            if fresh and (compiled := self._compile(bank)):
                self.found.append(compiled)
                sound = compiled.slowest_mode < 1 and compiled.error <= self._demands.accuracy
                if sound and (self.best is None or compiled.cost < self.best.cost):
                    self.best = compiled

    def _bank(self, poles: tuple[float, ...]) -> FilterBank:
        inputs, outputs = self.law.D.shape
        return FilterBank(outputs, inputs, poles, self._demands.delay_steps)

    def _compile(self, bank: FilterBank) -> CompiledLaw | None:
        """Return the law on this bank, or None if it does not give the controller exactly."""
        try:
            of_inputs = self._input_gain(bank)
            of_outputs = self._output_gain(bank, of_inputs)
            if of_outputs is None:
                return None
            around = _divisor(bank, of_inputs, self._echo_points) @ self._loop
            echoes = np.linalg.inv(around).astype(complex)
            slowest = self._slowest_mode(bank, of_inputs)
        except ValueError:  # A matrix is singular, or has overflowed.
            return None
        y, u = self._demands.output_bounds, self._demands.input_bounds
        gain = np.hstack([of_outputs, of_inputs]) * np.array(u)[:, None] / bank.at_rest(y, u)
        bounds = bank.bounds(y, u)
        pad = CipherParameters("pad", bounds, _gain_bounds(gain, np.array(bounds)), bank.inputs)
        error = math.sqrt((_energies(echoes) @ (_rounding(gain, pad) / np.square(u))).max())
        cost = self._cost(bank, echoes, error, slowest) if slowest < 1 else math.inf
        return CompiledLaw(bank, gain, bounds, tuple(pad.gain_bounds), error, slowest, cost)

    def _cost(self, bank: FilterBank, echoes: Complex, error: float, slowest: float) -> float:
        """Weigh a bank. `echoes` lead from an error in the input, around the loop, to the input.

        Lost steps and key errors are such errors, so the echo must be small. So is saturation:
        filters that are too fast make it upset the outputs, and those that are too slow beside
        the loop let it wind up. The powers were set by trying PIDs and observers in saturation.
        """
        echo = _energies(echoes).sum(axis=1).max()
        upset = _energies(self._plant @ echoes).sum() ** 0.25
        memory = 1 / (1 - slowest)
        wind_up = memory**0.25 * (1 + (3 * self._pace * memory) ** 4)
        rounding = math.sqrt(error + _NEGLIGIBLE) * (1 + (error / _NOTICEABLE) ** 3)
        return float(echo * upset * wind_up * rounding * bank.size)

    def _input_gain(self, bank: FilterBank) -> Array:
        """Return the least K_u that solves Σ K_k C Φ_k(A) = C A^d, for the law's own A and C.

        Both sides are divided by the chain's all-passes, so that A may share a pole with the bank.
        """
        law, unit = self.law, np.eye(self.law.order)
        seen, behind = np.zeros((0, law.order)), law.C
        for a in reversed(bank.poles):
            inverse = np.linalg.inv(unit - a * law.A)
            seen = np.vstack([math.sqrt(1 - a * a) * behind @ inverse, seen])
            behind = behind @ (law.A - a * unit) @ inverse
        wanted = behind @ np.linalg.matrix_power(law.A, bank.delay_steps)
        # What is kept least is the gain on filters of unit energy, and so the energy of I − S.
        least: Array = np.linalg.lstsq(np.asarray_chkfinite(seen).T, wanted.T, rcond=1e-13)[0].T
        least *= np.repeat([math.sqrt((1 + a) / (1 - a)) for a in bank.poles], bank.inputs)
        return least

    def _output_gain(self, bank: FilterBank, of_inputs: Array) -> Array | None:
        """Return the K_y that expands S C in the bank, if one does."""
        product = _divisor(bank, of_inputs, _CIRCLE) @ self._response
        wanted = _real_rows(product.reshape(len(_CIRCLE), -1) * self._weights)
        basis = _real_rows(bank.responses(_CIRCLE)[0] * self._weights)
        fitted = np.linalg.lstsq(basis, wanted, rcond=None)[0]
        if not np.abs(basis @ fitted - wanted).max() < _EXACT:
            return None
        return np.hstack(list(fitted.reshape(-1, bank.inputs, bank.outputs)))

    def _slowest_mode(self, bank: FilterBank, of_inputs: Array) -> float:
        """Return the largest radius among the bank's poles and the zeros of S that C lacks."""
        if not bank.count:
            return 0.0
        filters = replace(bank, outputs=0).model()
        late = delayed_model(filters, bank.delay_steps, bank.delay_steps)
        loop = late.A.copy()
        loop[:, : filters.states] += late.B @ of_inputs
        zeros = np.linalg.eigvals(loop)
        for pole in np.linalg.eigvals(self.law.A)[: len(zeros)]:
            zeros = np.delete(zeros, np.abs(zeros - pole).argmin())
        return float(np.abs(zeros).max(initial=max(bank.poles)))


def _divisor(bank: FilterBank, of_inputs: Array, points: Complex) -> Complex:
    """Return S at each point."""
    late = bank.responses(points)[1] * points[:, None] ** -bank.delay_steps
    by_filter = of_inputs.reshape(bank.inputs, bank.count, bank.inputs)
    divisor: Complex = np.eye(bank.inputs) - np.tensordot(late, by_filter, (1, 1))
    return divisor


def _radius(law: LinearLaw, plant: LinearLaw, delay_steps: int) -> float:
    """Return the spectral radius of the loop with the controller as it was given."""
    late = delayed_model(LinearModel(plant.A, plant.B), delay_steps)
    measured = plant.C @ np.eye(plant.order, late.states)
    loop = np.block(
        [[late.A + late.B @ law.D @ measured, late.B @ law.C], [law.B @ measured, law.A]]
    )
    return float(np.abs(np.linalg.eigvals(loop)).max()) if np.isfinite(loop).all() else math.inf


def _gain_bounds(gain: Array, state_bounds: Array) -> tuple[float, ...]:
    """Return bounds that are the same on every machine, whatever its rounding.

    So a column of next to nothing gets a floor, and a gain that is a power of two gets the next.
    """
    sizes = np.abs(gain).max(axis=0)
    floors = (sizes * state_bounds).max() / state_bounds / 1000
    return coarse_gain_bounds([np.maximum(sizes, floors) * 1.0001])


def _rounding(gain: Array, pad: CipherParameters) -> Array:
    """Return the variance that rounding the vector and the gain adds to each command.

    The gain's share is for a vector whose entries are about a quarter of their bounds.
    """
    terms = np.square(gain * pad.state_bounds)
    of_gain = np.minimum(terms, (STATE_LIMIT / input_scale(pad)) ** 2 / 12) / 4**2
    variance: Array = (terms / STATE_LIMIT**2 + of_gain).sum(axis=1)
    return variance


def _energies(responses: Complex) -> Array:
    """Return the sum of the squares of each entry's impulse response."""
    energies: Array = np.tensordot(_SHARES, np.abs(responses) ** 2, 1)
    return energies


def _real_rows(values: Complex) -> Array:
    return np.vstack([values.real, values.imag])
