"""A state and a gain as integers, small enough that their products do not wrap in a field."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qec_ros.ciphers.field import Field
from qec_ros.ciphers.parameters import PAD_BITS, CipherParameters, Gain

Array = NDArray[np.float64]
Integers = NDArray[np.int64]

_LARGEST_STATE = (1 << 51) - 1
"""A float64 still has room for the fraction by which such an X_i is rounded."""
_LONGEST_MANTISSA = 52
_LARGEST_MULTIPLIER = 2.0**56
"""The sum of 1,024 terms of 60 bits, each times this, fits in 128 bits."""


@dataclass(frozen=True)
class OneScale:
    """For words of 61 bits, which have room for all entries of the gain on one scale.

    Attributes:
        state_limit: the size of X_i, the state in fixed point, when the state is at its bound.
        sum_limit: the largest size of an honest Σ_i K'_ji X_i, with K' the gain in fixed point.
    """

    state_limit: int
    sum_limit: int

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


ONE_SCALE = {
    "pad": OneScale(state_limit=(1 << 22) - 1, sum_limit=(1 << 44) - 1),
    # An honest sum may fill half of the field. The rest is room for float64's error in the scale.
    "sealed": OneScale(state_limit=(1 << 29) - 1, sum_limit=1 << 59),
}


@dataclass(frozen=True, eq=False)
class FixedPoint:
    """u_j = Σ_i multiplier_ji K'_ji X_i / scale, where X_i = x_i · state_limit_i / x̄_i.

    Attributes:
        state_limits: odd, of shape (states,).
        mantissas: K', of shape (inputs, states). With `sealed` they are odd, as a zero would show
            through its mask.
        multipliers: of the same shape. All are 1 on one scale. With short words each is a power
            of two times the size of a unit of X_i, or 0 for an entry that is zero.
        scale: the units per unit of input.
    """

    state_limits: Integers
    mantissas: Integers
    multipliers: Integers
    scale: float

    def gain(self, state_bounds: Sequence[float]) -> Array:
        """Return the rounded gain that these integers stand for."""
        per_state = self.state_limits / np.array(state_bounds) / self.scale
        rounded: Array = self.mantissas * (self.multipliers * per_state)
        return rounded


def has_short_words(parameters: CipherParameters) -> bool:
    """Tell whether this is `sealed` with fewer than 61 bits, where rounding changes the gain."""
    return parameters.cipher == "sealed" and parameters.word_bits < PAD_BITS


def fixed_point(parameters: CipherParameters, gain: Gain) -> FixedPoint:
    """Return a gain as `pad` or `sealed` computes with it."""
    rows, bounds = np.array(gain, dtype=float), np.array(parameters.state_bounds)
    if has_short_words(parameters):
        return _with_exponents(rows, bounds, Field(parameters.word_bits).prime // 2)
    common = ONE_SCALE[parameters.cipher]
    scale = common.input_scale(parameters)
    scaled = rows * bounds * (scale / common.state_limit)
    rounded = np.rint(scaled) if parameters.cipher == "pad" else 2 * np.floor(scaled / 2) + 1
    limits = np.full(len(bounds), common.state_limit)
    return FixedPoint(limits, rounded.astype(np.int64), np.ones(rows.shape, np.int64), scale)


def _with_exponents(gain: Array, bounds: Array, largest_product: int) -> FixedPoint:
    """Give each entry a power of two, and split each column's bits between gain and state.

    The split is the one with the least mean square error, for a state that is uniform within its
    bounds. An entry such as 1 or −0.5 is exact with one bit, and leaves all others to the state.
    """
    least_error = np.full(len(bounds), np.inf)
    limits = np.ones(len(bounds), np.int64)
    mantissas, powers = np.ones(gain.shape, np.int64), np.zeros(gain.shape)
    for bits in range(1, min(largest_product.bit_length() - 1, _LONGEST_MANTISSA) + 1):
        odd, power = _odd_times_power_of_two(gain, bits)
        most = np.minimum(largest_product // np.abs(odd).max(axis=0), _LARGEST_STATE)
        limit = most - 1 + most % 2
        rounded = odd * power
        # Rounding at random to numbers that are 2 apart has a mean variance of 2/3.
        error = ((rounded - gain) ** 2 / 3 + 2 / 3 * (rounded / limit) ** 2).sum(axis=0)
        better = error < least_error
        least_error[better], limits[better] = error[better], limit[better]
        mantissas[:, better], powers[:, better] = odd[:, better], power[:, better]
    units = powers * (bounds / limits)
    scale = _LARGEST_MULTIPLIER / max(float(units.max()), 1e-200)
    return FixedPoint(limits, mantissas, np.rint(units * scale).astype(np.int64), scale)


def _odd_times_power_of_two(gain: Array, bits: int) -> tuple[Integers, Array]:
    """Round each entry to this many significant bits. A zero is 1 times 0."""
    fractions, exponents = np.frexp(gain)
    whole = np.rint(np.ldexp(fractions, bits)).astype(np.int64)
    lowest_bit = whole & -whole
    odd = np.where(whole == 0, 1, whole // np.maximum(lowest_bit, 1))
    return odd, np.ldexp(lowest_bit.astype(float), exponents - bits)
