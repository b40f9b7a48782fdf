"""A linear controller C(z) as a static gain on the vector of a `FilterBank`.

The gain [K_y, K_u] gives the command K_y Φ_y y + K_u Φ u, and u is that command d steps later. So
it is the controller when K_y Φ_y = S C for every z, with S = I − K_u Φ z^(−d). K_u must give S a
zero at each pole of C. S C then has only the bank's poles, and K_y is its expansion in the bank.
Any further zeros of S are modes that the bank adds to the loop, and they must be stable.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qec_ros.ciphers import CipherParameters, coarse_gain_bounds
from qec_ros.ciphers.pad import STATE_LIMIT, input_scale
from qec_ros.errors import InputError
from qec_ros.laws.delay import delayed_model
from qec_ros.laws.filter_bank import FilterBank
from qec_ros.laws.linear_law import Complex, LinearLaw
from qec_ros.plants.linear import Array, LinearModel

POLES = (0.0, 0.3, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997)
"""The pole is public, so it comes from a coarse list."""

_ANGLES = np.union1d(np.geomspace(1.1e-5, 0.3, 120), np.linspace(0.0123, 3.1399, 200))
_CIRCLE: Complex = np.exp(1j * _ANGLES)
_SHARES = np.gradient(_ANGLES) / math.pi
_OPEN_LOOP_RADIUS = 1.01
"""With no loop to end it, the echo of an error is followed for about a hundred steps."""
_EXACT = 1e-8
_NOTICEABLE = 1e-4
_SPARE_FILTERS = 24


@dataclass(frozen=True, eq=False)
class CompiledLaw:
    """A controller as the nodes run it.

    Attributes:
        gain: of shape (inputs, bank.size).
        state_bounds, gain_bounds: the public bounds on the vector and on the gain's columns.
        error: the rms error that `pad`'s rounding leaves in an input, as a share of its bound.
        echo: how much the loop magnifies the rms of a white error in the input.
        slowest_mode: the largest radius among the modes that the bank adds.
    """

    bank: FilterBank
    gain: Array
    state_bounds: tuple[float, ...]
    gain_bounds: tuple[float, ...]
    error: float
    echo: float
    slowest_mode: float

    @property
    def cost(self) -> float:
        """What the choice of filters keeps low.

        The echo counts most, as lost steps, key errors and saturation all pass through it. Then
        come the rounding, the more so once it is noticeable, the number of words, and how long
        the filters remember.
        """
        memory = 1 / (1 - self.slowest_mode)
        rounding = math.sqrt(self.error) * (1 + self.error / _NOTICEABLE)
        return float(self.echo * rounding * math.sqrt(self.bank.size) * memory**0.125)


@dataclass(frozen=True)
class Demands:
    """What a compiled law must meet. A `count` or a `pole` of None is chosen."""

    output_bounds: Sequence[float]
    input_bounds: Sequence[float]
    delay_steps: int = 0
    accuracy: float = 1e-3
    most_words: int = 256
    count: int | None = None
    pole: float | None = None


def compile_law(law: LinearLaw, demands: Demands, plant: LinearLaw | None = None) -> CompiledLaw:
    """Choose the filters and find the gain, or say why there is none.

    `plant` leads from u to y. Where it is known, the filters are chosen for the closed loop.
    """
    with np.errstate(all="ignore"):
        compiler = _Compiler(law, demands, plant)
        found: list[CompiledLaw] = []
        best = None
        for banks in _banks(compiler.law, demands):
            found += filter(None, map(compiler.compile, banks))
            sound = [c for c in found if c.slowest_mode < 1 and c.error <= demands.accuracy]
            best = min(sound, key=lambda compiled: compiled.cost, default=None)
            if best is not None and banks[0].count >= best.bank.count + 2:
                break
    if best is None:
        raise InputError(_why_not(compiler.law, demands, found))
    return best


def _banks(law: LinearLaw, demands: Demands) -> list[list[FilterBank]]:
    """Return the banks to try, in groups of one count, from the fewest words up."""
    least = _least_bank(law, demands)
    counts = range(least.count, law.order + _SPARE_FILTERS if law.order else 1)
    poles = POLES if demands.pole is None else (demands.pole,)
    groups = [
        [replace(least, count=count, pole=pole) for pole in (poles if count else poles[:1])]
        for count in (counts if demands.count is None else (demands.count,))
    ]
    return [banks for banks in groups if banks[0].size <= demands.most_words]


def _least_bank(law: LinearLaw, demands: Demands) -> FilterBank:
    m, p = law.D.shape
    count = max(math.ceil(law.order / m), demands.count or 0)
    return FilterBank(p, m, count, 0.0, demands.delay_steps)


def _why_not(law: LinearLaw, demands: Demands, found: list[CompiledLaw]) -> str:
    if (words := _least_bank(law, demands).size) > demands.most_words:
        return (
            f"needs {words} words a step or more, and the limit is {demands.most_words}; lower its "
            "order, the number of outputs, or the steps in link_delay"
        )
    chosen = demands.count is not None or demands.pole is not None
    hint = "; or leave filter_count and filter_pole out" if chosen else ""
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
    """Works on `law`, which is minimal, and in units of the bounds."""

    def __init__(self, law: LinearLaw, demands: Demands, plant: LinearLaw | None) -> None:
        self._demands = demands
        y, u = np.array(demands.output_bounds), np.array(demands.input_bounds)
        self.law = law = law.in_units(y, u).minimal()
        self._response = law.response(_CIRCLE)
        sizes = np.linalg.norm(self._response, axis=(1, 2))
        self._weights = 1 / np.maximum(sizes, np.median(sizes) or 1)[:, None]
        self._echo_points = _OPEN_LOOP_RADIUS * _CIRCLE
        self._loop = np.eye(len(u), dtype=complex)
        plant = plant and plant.in_units(u, y)
        if plant is not None and _holds(law, plant, demands.delay_steps):
            late = plant.response(_CIRCLE) * _CIRCLE[:, None, None] ** -demands.delay_steps
            self._echo_points, self._loop = _CIRCLE, self._loop - self._response @ late

    def compile(self, bank: FilterBank) -> CompiledLaw | None:
        """Return the law on this bank, or None if it does not give the controller exactly."""
        try:
            of_inputs = self._input_gain(bank)
            of_outputs = self._output_gain(bank, of_inputs)
            if of_outputs is None:
                return None
            echoes = np.linalg.inv(_divisor(bank, of_inputs, self._echo_points) @ self._loop)
            slowest = self._slowest_mode(bank, of_inputs)
        except np.linalg.LinAlgError:
            return None
        y, u = self._demands.output_bounds, self._demands.input_bounds
        gain = np.hstack([of_outputs, of_inputs]) * np.array(u)[:, None] / bank.at_rest(y, u)
        bounds = bank.bounds(y, u)
        pad = CipherParameters("pad", bounds, _gain_bounds(gain, np.array(bounds)), bank.inputs)
        squares = np.tensordot(_SHARES, np.abs(echoes) ** 2, 1)
        error = math.sqrt((squares @ (_rounding(gain, pad) / np.square(u))).max())
        echo = math.sqrt(squares.sum(axis=1).max())
        return CompiledLaw(bank, gain, bounds, tuple(pad.gain_bounds), error, echo, slowest)

    def _input_gain(self, bank: FilterBank) -> Array:
        """Return the least K_u that solves Σ K_k C Φ_k(A) = C A^d, for the law's own A and C.

        Both sides are multiplied by the inverse all-pass, so that A may share the bank's pole.
        """
        law, a, unit = self.law, bank.pole, np.eye(self.law.order)
        inverse = np.linalg.inv(unit - a * law.A)
        powers = [
            np.linalg.matrix_power((law.A - a * unit) @ inverse, k) for k in range(bank.count + 1)
        ]
        wanted = law.C @ np.linalg.matrix_power(law.A, bank.delay_steps) @ powers.pop()
        if not powers:
            return np.zeros((bank.inputs, 0))
        seen = np.vstack([(1 - a) * law.C @ inverse @ power for power in reversed(powers)])
        least: Array = np.linalg.lstsq(seen.T, wanted.T, rcond=1e-13)[0].T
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
        """Return the largest radius among the bank's pole and the zeros of S that C lacks."""
        if not bank.count:
            return 0.0
        filters = replace(bank, outputs=0).model()
        late = delayed_model(filters, bank.delay_steps, bank.delay_steps)
        loop = late.A.copy()
        loop[:, : filters.states] += late.B @ of_inputs
        zeros = np.linalg.eigvals(loop)
        for pole in np.linalg.eigvals(self.law.A)[: len(zeros)]:
            zeros = np.delete(zeros, np.abs(zeros - pole).argmin())
        return float(np.abs(zeros).max(initial=bank.pole))


def _divisor(bank: FilterBank, of_inputs: Array, points: Complex) -> Complex:
    """Return S at each point."""
    late = bank.responses(points)[1] * points[:, None] ** -bank.delay_steps
    by_filter = of_inputs.reshape(bank.inputs, bank.count, bank.inputs)
    divisor: Complex = np.eye(bank.inputs) - np.tensordot(late, by_filter, (1, 1))
    return divisor


def _holds(law: LinearLaw, plant: LinearLaw, delay_steps: int) -> bool:
    """Return whether the controller, as it was given, stabilises the plant behind the delay."""
    late = delayed_model(LinearModel(plant.A, plant.B), delay_steps)
    measured = plant.C @ np.eye(plant.order, late.states)
    loop = np.block(
        [[late.A + late.B @ law.D @ measured, late.B @ law.C], [law.B @ measured, law.A]]
    )
    return bool(np.isfinite(loop).all() and np.abs(np.linalg.eigvals(loop)).max() < 1 - 1e-7)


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
    of_vector = np.square(gain * pad.state_bounds / STATE_LIMIT).sum(axis=1)
    variance: Array = of_vector + pad.states * (STATE_LIMIT / 4 / input_scale(pad)) ** 2 / 12
    return variance


def _real_rows(values: Complex) -> Array:
    return np.vstack([values.real, values.imag])
