"""What `pad` and `sealed` share: a prime field, and states and gains in fixed point within it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from qec_ros.ciphers.packing import unpack
from qec_ros.ciphers.parameters import CipherParameters
from qec_ros.ciphers.roles import CipherError
from qec_ros.ciphers.rounding import round_randomly
from qec_ros.randomness import RandomBytes


@dataclass(frozen=True)
class Field:
    """The integers modulo the prime P = 2^bits − 1, with one word for each.

    Attributes:
        state_limit: the size of X_i, the state in fixed point, when the state is at its bound.
        sum_limit: the largest size of an honest Σ_i K'_ji X_i, with K' the gain in fixed point.
    """

    bits: int
    state_limit: int
    sum_limit: int

    @property
    def prime(self) -> int:
        """P."""
        return (1 << self.bits) - 1

    def input_scale(self, parameters: CipherParameters) -> float:
        """Return the fixed-point units per unit of input.

        It is the most at which Σ_i |K'_ji X_i| stays within `sum_limit` for every state and gain
        within their bounds, after the gain's rounding.
        """
        p = parameters
        reach = sum(d * x for d, x in zip(p.gain_bounds, p.state_bounds, strict=True))
        return (self.sum_limit - p.states * self.state_limit) / reach

    def largest_error(self, parameters: CipherParameters, gain_rounding: float) -> float:
        """Bound an input's error, with X rounded to odd numbers and K' by up to `gain_rounding`."""
        from_states = 2 * self.sum_limit / self.state_limit
        from_gain = parameters.states * self.state_limit * gain_rounding
        return (from_states + from_gain) / self.input_scale(parameters)

    def scaled_gain(
        self, parameters: CipherParameters, gain: Sequence[Sequence[float]]
    ) -> list[list[float]]:
        """Return K' before its rounding."""
        scale, bounds = self.input_scale(parameters) / self.state_limit, parameters.state_bounds
        return [[k * x * scale for k, x in zip(row, bounds, strict=True)] for row in gain]

    def odd_states(
        self, state: Sequence[float], bounds: Sequence[float], random: RandomBytes
    ) -> list[int]:
        """Return each X_i = x_i · state_limit / x̄_i, rounded at random to be odd, so never 0."""
        limit = self.state_limit
        halves = [(x / bound * limit - 1) / 2 for x, bound in zip(state, bounds, strict=True)]
        return [2 * half + 1 for half in round_randomly(halves, random)]

    def elements(self, data: bytes, nonzero: int, free: int = 0) -> list[int]:
        """Read `nonzero` numbers from 1 … P − 1, and then `free` numbers from 0 … P − 1.

        Any other word is rejected, as reducing a key would add bias.
        """
        words = unpack(data, nonzero + free, self.bits)
        if 0 in words[:nonzero] or self.prime in words:
            raise CipherError("a word or key is not a nonzero element of the field")
        return words

    def signed(self, number: int) -> int:
        """Return the number nearest to zero that is the same element."""
        half = self.prime // 2
        return (number + half) % self.prime - half
