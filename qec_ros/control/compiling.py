"""A linear controller C(z) as a static gain on the vector of a `FilterBank`.

The gain [K_y, K_u] gives the command K_y Φ_y y + K_u Φ u, and u is that command d steps later. So
it is the controller when K_y Φ_y = S C for every z, with S = I − K_u Φ z^(−d). K_u must give S a
zero at each pole of C. S C then has only the bank's poles, and K_y is its expansion in the bank.
Any further zeros of S are modes that the bank adds to the loop, and they must be stable.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from qec_ros.ciphers import CipherParameters, coarse_gain_bounds
from qec_ros.ciphers.bounds import rounding_variances
from qec_ros.control.delay import delayed_model, delayed_radius
from qec_ros.control.filter_bank import FilterBank
from qec_ros.control.linear import Array, LinearModel
from qec_ros.control.linear_law import Complex, LinearLaw
from qec_ros.control.windup import StepTrials
from qec_ros.errors import InputError

POLES = (0.0, 0.3, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.99, 0.997)
"""The poles are public, so they come from a coarse list."""
SLOW_POLES = (0.999, 0.9995, 0.9998, 0.9999, 0.99995, 0.99998, 0.99999)
"""These are tried only for how a loop comes out of saturation."""

_ANGLES = np.union1d(np.geomspace(1.1e-5, 0.3, 120), np.linspace(0.0123, 3.1399, 200))
_CIRCLE: Complex = np.exp(1j * _ANGLES)
_SHARES = np.gradient(_ANGLES) / math.pi
_OPEN_LOOP_RADIUS = 1.01
"""With no loop to end it, the echo of an error is followed for about a hundred steps."""
_EXACT = 1e-8
_NEGLIGIBLE, _NOTICEABLE = 1e-6, 1e-4
"""Of the rounding error. Below the first, less of it is not worth more words."""
_SPARE_FILTERS = 24
_MOST_TRIED_STATES = 200
_CLEARLY_BETTER = 0.5
_TOLERATED_ECHO = 2.0
_TOLERATED_OVERSHOOT = 0.03

Cipher = Callable[[tuple[float, ...], tuple[float, ...]], CipherParameters]
"""Gives a cipher's parameters for the bounds on a vector and on a gain's columns."""


@dataclass(frozen=True, eq=False)
class CompiledLaw:
    """A controller as the nodes run it.

    Attributes:
        gain: of shape (inputs, bank.size).
        state_bounds, gain_bounds: the public bounds on the vector and on the gain's columns.
        error: the rms error that the cipher's rounding leaves in an input, as a share of its bound.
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
    """What a compiled law must meet.

    Attributes:
        accuracy: the largest rms error from rounding, as a share of an input's bound.
        poles: of the filters; None to have them chosen.
        cipher: whose rounding that is; None for `pad`.
        has_steps: whether the set point may step, so that the inputs saturate at their bounds.
    """

    output_bounds: Sequence[float]
    input_bounds: Sequence[float]
    delay_steps: int = 0
    accuracy: float = 1e-3
    most_words: int = 256
    poles: tuple[float, ...] | None = None
    cipher: Cipher | None = None
    has_steps: bool = False


def compile_law(law: LinearLaw, demands: Demands, plant: LinearLaw | None = None) -> CompiledLaw:
    """Choose the filters and find the gain, or say why there is none.

    `plant` leads from u to y. Where it is known, the filters are chosen for the closed loop.
    They are chosen for `pad` wherever that meets the demands, so that a loop has the same public
    settings with every cipher. Otherwise they are chosen for the loop's own cipher.
    """
    with np.errstate(all="ignore"):
        compiler = _compiler(law, replace(demands, cipher=None), plant)
        if compiler.best is None and compiler.found and demands.cipher:
            compiler = _compiler(law, demands, plant)
        if compiler.best is None:
            raise InputError(_why_not(compiler, demands))
        best = compiler.best
        if plant and demands.has_steps and demands.poles is None:
            best = _against_windup(compiler, best, demands, plant)
        return replace(best, error=compiler.error(best, demands.cipher))


def _compiler(law: LinearLaw, demands: Demands, plant: LinearLaw | None) -> _Compiler:
    """Return a compiler that has tried the banks."""
    compiler = _Compiler(law, demands, plant)
    if demands.poles is None:
        _search(compiler)
    else:
        compiler.attempt([demands.poles])
    return compiler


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
    compiler.attempt(_two_paces(fast, slow, fewest) for fast, slow in combinations(POLES, 2))


def _two_paces(fast: float, slow: float, count: int) -> tuple[float, ...]:
    return (fast,) * (count // 2) + (slow,) * (count - count // 2)


def _against_windup(
    compiler: _Compiler, cheapest: CompiledLaw, demands: Demands, plant: LinearLaw
) -> CompiledLaw:
    """Return the cheapest law, unless another comes out of saturation clearly better.

    The other has no more words, overshoots hardly more, and bears lost steps about as well.
    """
    bank = cheapest.bank
    states = bank.size + plant.order + bank.inputs * bank.delay_steps
    if not (bank.count and compiler.pace) or states > _MOST_TRIED_STATES:
        return cheapest
    trials = StepTrials(LinearModel(plant.A, plant.B), plant.C, demands.input_bounds, compiler.pace)
    if not trials.choose_steps(bank, cheapest.gain, demands.output_bounds):
        return cheapest
    poles = [pole for pole in (*POLES, *SLOW_POLES) if 1 - pole > compiler.pace / 4]
    choices = {(pole,) * bank.count for pole in poles}
    choices |= {_two_paces(min(bank.poles), pole, bank.count) for pole in poles}
    compiler.attempt(sorted(choices))
    best, first = cheapest, trials.recovery(bank, cheapest.gain)
    least_error = _CLEARLY_BETTER * first.error
    for other in compiler.found:
        is_robust = compiler.echo(other) <= _TOLERATED_ECHO * compiler.echo(cheapest)
        if other.bank.poles in choices and compiler.is_sound(other) and is_robust:
            error, overshoot = trials.recovery(other.bank, other.gain)
            if error < least_error and overshoot <= first.overshoot + _TOLERATED_OVERSHOOT:
                best, least_error = other, error
    return best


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
        pace: the share by which the loop's slowest mode fades in a step; 0 if that is not known.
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
        self._echoes: dict[FilterBank, Array] = {}
        self._response = law.response(_CIRCLE)
        sizes = np.linalg.norm(self._response, axis=(1, 2))
        self._weights = 1 / np.maximum(sizes, np.median(sizes) or 1)[:, None]
        self._echo_points = _OPEN_LOOP_RADIUS * _CIRCLE
        self._loop = np.eye(len(u), dtype=complex)
        self._plant = self._loop  # Where none is known, the inputs stand in for the outputs.
        self.pace = 0.0
        plant = plant and plant.in_units(u, y)
        if plant and (pace := 1 - _radius(law, plant, demands.delay_steps)) > 1e-7:
            self.pace = pace
            self._plant = plant.response(_CIRCLE) * _CIRCLE[:, None, None] ** -demands.delay_steps
            self._echo_points, self._loop = _CIRCLE, self._loop - self._response @ self._plant

    def attempt(self, choices: Iterable[tuple[float, ...]]) -> None:
        """Compile the law for each choice of poles."""
        for bank in map(self._bank, choices):
            fresh = bank not in self._tried and bank.size <= self._demands.most_words
            self._tried.add(bank)
            if fresh and (compiled := self._compile(bank)):
                self.found.append(compiled)
                is_cheapest = self.best is None or compiled.cost < self.best.cost
                if is_cheapest and self.is_sound(compiled):
                    self.best = compiled

    def is_sound(self, compiled: CompiledLaw) -> bool:
        """Tell whether the law meets the demands."""
        return compiled.slowest_mode < 1 and compiled.error <= self._demands.accuracy

    def echo(self, compiled: CompiledLaw) -> float:
        """Return the energy with which an error in an input comes back around the loop."""
        return float(self._echoes[compiled.bank].sum(axis=1).max())

    def error(self, compiled: CompiledLaw, cipher: Cipher | None) -> float:
        """Return the rms error that a cipher's rounding leaves, as a share of an input's bound."""
        bounds = compiled.state_bounds, compiled.gain_bounds
        parameters = (
            cipher(*bounds) if cipher else CipherParameters("pad", *bounds, compiled.bank.inputs)
        )
        variances = rounding_variances(parameters, compiled.gain) / np.square(
            self._demands.input_bounds
        )
        return math.sqrt((self._echoes[compiled.bank] @ variances).max())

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
        self._echoes[bank] = _energies(echoes)
        gain_bounds = _gain_bounds(gain, np.array(bounds))
        compiled = CompiledLaw(bank, gain, bounds, gain_bounds, 0.0, slowest, math.inf)
        compiled = replace(compiled, error=self.error(compiled, self._demands.cipher))
        return replace(compiled, cost=self._cost(compiled, echoes)) if slowest < 1 else compiled

    def _cost(self, compiled: CompiledLaw, echoes: Complex) -> float:
        """Weigh a bank. `echoes` lead from an error in the input, around the loop, to the input.

        Lost steps and key errors are such errors, so the echo must be small. So is saturation:
        filters that are too fast make it upset the outputs, and those that are too slow beside
        the loop let it wind up. The powers were set by trying PIDs and observers in saturation.
        """
        echo, error = self.echo(compiled), compiled.error
        upset = _energies(self._plant @ echoes).sum() ** 0.25
        memory = 1 / (1 - compiled.slowest_mode)
        wind_up = memory**0.25 * (1 + (3 * self.pace * memory) ** 4)
        rounding = math.sqrt(error + _NEGLIGIBLE) * (1 + (error / _NOTICEABLE) ** 3)
        return float(echo * upset * wind_up * rounding * compiled.bank.size)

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
    model, gain = law.around(LinearModel(plant.A, plant.B), plant.C)
    try:
        return delayed_radius(model, gain, delay_steps)
    except np.linalg.LinAlgError:  # The loop's matrix has overflowed.
        return math.inf


def _gain_bounds(gain: Array, state_bounds: Array) -> tuple[float, ...]:
    """Return bounds that are the same on every machine, whatever its rounding.

    So a column of next to nothing gets a floor, and a gain that is a power of two gets the next.
    """
    sizes = np.abs(gain).max(axis=0)
    floors = (sizes * state_bounds).max() / state_bounds / 1000
    return coarse_gain_bounds([np.maximum(sizes, floors) * 1.0001])


def _energies(responses: Complex) -> Array:
    """Return the sum of the squares of each entry's impulse response."""
    energies: Array = np.tensordot(_SHARES, np.abs(responses) ** 2, 1)
    return energies


def _real_rows(values: Complex) -> Array:
    return np.vstack([values.real, values.imag])
