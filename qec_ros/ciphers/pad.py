"""A one-time multiplicative pad in the field of P = 2^61 − 1. It hides the state perfectly.

The state in fixed point, X_i, is odd and so never zero. The key r_i is uniform on 1 … P − 1 and
used once, so r_i X_i is uniform whatever X_i is. An honest sum stays within ±2^44, which is one
part in 2^16 of the field. A wrong key or a damaged word lands anywhere, and is rejected outside.
"""

from __future__ import annotations

from collections.abc import Sequence

from qec_ros.ciphers.packing import pack, unpack
from qec_ros.ciphers.parameters import PAD_BITS, CipherParameters
from qec_ros.ciphers.roles import CipherError, check_state
from qec_ros.ciphers.rounding import round_randomly
from qec_ros.randomness import RandomBytes

P = (1 << PAD_BITS) - 1
SUM_LIMIT = (1 << 44) - 1
STATE_LIMIT = (1 << 22) - 1
"""The size of X_i when the state is at its bound."""


def input_scale(parameters: CipherParameters) -> float:
    """Return the fixed-point units per unit of input.

    It is the most at which Σ_i |K'_ji X_i| stays within `SUM_LIMIT` for every state and gain
    within their bounds, after the gain's rounding.
    """
    reach = sum(d * x for d, x in zip(parameters.gain_bounds, parameters.state_bounds, strict=True))
    return (SUM_LIMIT - parameters.states * STATE_LIMIT) / reach


class Encryptor:
    """c_i = r_i X_i mod P, with X_i = x_i · STATE_LIMIT / x̄_i rounded at random to be odd."""

    def __init__(self, parameters: CipherParameters, random: RandomBytes) -> None:
        self.parameters = parameters
        self.random = random

    def encrypt(self, state: Sequence[float], key: bytes) -> bytes:
        """Multiply each state by its own pad."""
        bounds = self.parameters.state_bounds
        state = [float(x) for x in state]  # NumPy would keep a float32 narrow
        check_state(state, bounds)
        pads = _elements(key, len(bounds))
        halves = [(x / bound * STATE_LIMIT - 1) / 2 for x, bound in zip(state, bounds, strict=True)]
        odd = [2 * half + 1 for half in round_randomly(halves, self.random)]
        return pack([r * x % P for r, x in zip(pads, odd, strict=True)], PAD_BITS)


class Evaluator:
    """d_ji = K'_ji c_i mod P, with K' the gain in fixed point."""

    def __init__(
        self, parameters: CipherParameters, gain: list[list[float]], random: RandomBytes
    ) -> None:
        self.parameters = parameters
        scale = input_scale(parameters) / STATE_LIMIT
        self.gain = [
            [round(k * x * scale) % P for k, x in zip(row, parameters.state_bounds, strict=True)]
            for row in gain
        ]

    def evaluate(self, payload: bytes) -> bytes:
        """Multiply each word by each entry in its column of the gain."""
        words = _elements(payload, self.parameters.states)
        return pack(
            [k * c % P for row in self.gain for k, c in zip(row, words, strict=True)], PAD_BITS
        )


class Decryptor:
    """u_j = Σ_i r_i⁻¹ d_ji mod P, read as a signed fixed-point number."""

    def __init__(self, parameters: CipherParameters) -> None:
        self.parameters = parameters
        self.scale = input_scale(parameters)

    def decrypt(self, payload: bytes, key: bytes) -> list[float]:
        """Divide each word by its pad, add up each row, and reject a sum out of range."""
        states = self.parameters.states
        inverses = [pow(r, -1, P) for r in _elements(key, states)]
        words = unpack(payload, states * self.parameters.inputs, PAD_BITS)
        if P in words:
            raise CipherError("a word is outside the field")
        inputs = []
        for row in range(0, len(words), states):
            total = sum(inverse * words[row + i] for i, inverse in enumerate(inverses))
            signed = (total + SUM_LIMIT) % P - SUM_LIMIT
            if signed > SUM_LIMIT:
                raise CipherError("the sum is out of range: a wrong key or a damaged word")
            inputs.append(signed / self.scale)
        return inputs


def _elements(data: bytes, count: int) -> list[int]:
    """Read numbers from 1 … P − 1. A key of 0 or P is rejected, as reducing it would add bias."""
    words = unpack(data, count, PAD_BITS)
    if 0 in words or P in words:
        raise CipherError("a word or key is not a nonzero element of the field")
    return words
