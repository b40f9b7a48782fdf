"""The ciphers' three roles in one step, for many runs at once. Each row of an array is a run.

These are the formulas of `qec_ros.ciphers` without the packing, and tests hold them to it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qec_ros.analysis.key_errors import bit_weights
from qec_ros.ciphers import CipherParameters, ideal
from qec_ros.ciphers.fixed_point import FixedPoint
from qec_ros.control.linear import Array

Uniform = Callable[[tuple[int, ...]], Array]
"""Returns numbers uniform on [0, 1), in the shape it is asked for."""


class BatchKeys:
    """Draws each end's β, from the chances that a pair reads 00, 01, 10 and 11."""

    def __init__(self, parameters: CipherParameters, chances: tuple[float, ...]) -> None:
        self._weights = bit_weights(parameters)
        self._least = 1 + np.array(parameters.key_offsets)
        self._edges = np.cumsum(chances[:3])

    def draw(self, runs: int, uniform: Uniform) -> tuple[Array, Array]:
        """Return the sensor's and the actuator's β, each of shape (runs, states)."""
        draws = uniform((runs, *self._weights.shape))
        first, sensor, last = (draws >= edge for edge in self._edges)
        return self._betas(sensor), self._betas(first ^ sensor ^ last)

    def _betas(self, bits: NDArray[np.bool_]) -> Array:
        low = bits[..., :-1].reshape(bits[..., 0].size, -1).astype(float) @ self._weights[0, :-1]
        betas: Array = (
            self._least + low.reshape(bits.shape[:2]) + bits[..., -1] * self._weights[:, -1]
        )
        return betas


def feedback(
    parameters: CipherParameters,
    gain: Array | FixedPoint,
    states: Array,
    keys: tuple[Array, Array] | None,
    uniform: Uniform,
) -> Array:
    """Return the decrypted K x, of shape (runs, inputs): NaN where `ideal` overflows.

    `states` has shape (runs, states) and is within its bounds. `keys` are the two ends' β. `plain`
    has none, and neither do `pad` and `sealed` here, as their identical keys cancel exactly. Those
    two take the gain in fixed point.
    """
    p = parameters
    if isinstance(gain, FixedPoint):
        return _rounded_states(p, gain, states, uniform) @ gain.gain(p.state_bounds).T
    if keys is None:
        return states @ gain.T
    logs = states / keys[0]
    if p.cipher == "ideal":
        logs = _through_float(gain * _through_float(logs)[:, None, :])
    else:
        bounds = np.array(p.gain_bounds)
        logs = through_word(logs, p.word_bits, uniform)
        logs = bounds * through_word(gain / bounds * logs[:, None, :], p.word_bits, uniform)
    inputs: Array = np.einsum("rji,ri->rj", logs, keys[1])
    return inputs


def level(logs: Array, width: int) -> Array:
    """Return g(v) · 2^(w−1), which `quantized` rounds to a word, for each v given as ln v."""
    levels: Array = (1 + np.sign(logs) * np.expm1(np.abs(logs))) * 2.0 ** (width - 1)
    return levels


def through_word(logs: Array, width: int, uniform: Uniform) -> Array:
    """Return ln g⁻¹(Q(v)) for each v, given as ln v."""
    words = np.clip(_round_randomly(level(logs, width), uniform), 0, 2.0**width - 1)
    from_one = words / 2.0 ** (width - 1) - 1
    rounded: Array = np.sign(from_one) * np.log1p(np.abs(from_one))
    return rounded


def _through_float(logs: Array) -> Array:
    rounded: Array = np.log(np.exp(np.where(np.abs(logs) > ideal.MAX_EXPONENT, np.nan, logs)))
    return rounded


def _rounded_states(
    p: CipherParameters, fixed: FixedPoint, states: Array, uniform: Uniform
) -> Array:
    units = np.array(p.state_bounds) / fixed.state_limits
    rounded: Array = (2 * _round_randomly((states / units - 1) / 2, uniform) + 1) * units
    return rounded


def _round_randomly(values: Array, uniform: Uniform) -> Array:
    floor = np.floor(values)
    rounded: Array = floor + (uniform(values.shape) < values - floor)
    return rounded
