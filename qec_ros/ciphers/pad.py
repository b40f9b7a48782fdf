"""A one-time multiplicative pad in the field of P = 2^61 − 1. It hides the state perfectly.

The state in fixed point, X_i, is odd and so never zero. The key r_i is uniform on 1 … P − 1 and
used once, so r_i X_i is uniform whatever X_i is. An honest sum stays within ±2^44, which is one
part in 2^16 of the field. A wrong key or a damaged word lands anywhere, and is rejected outside.
"""

from __future__ import annotations

from collections.abc import Sequence

from qec_ros.ciphers.field import Field, odd_states
from qec_ros.ciphers.fixed_point import ONE_SCALE, fixed_point
from qec_ros.ciphers.interface import CipherError, check_state
from qec_ros.ciphers.packing import pack, unpack
from qec_ros.ciphers.parameters import PAD_BITS, CipherParameters
from qec_ros.randomness import RandomBytes

FIELD = Field(PAD_BITS)
P = FIELD.prime
SUM_LIMIT = ONE_SCALE["pad"].sum_limit
STATE_LIMIT = ONE_SCALE["pad"].state_limit


class Encryptor:
    """c_i = r_i X_i mod P."""

    def __init__(self, parameters: CipherParameters, random: RandomBytes) -> None:
        self.parameters = parameters
        self.random = random

    def encrypt(self, state: Sequence[float], key: bytes) -> bytes:
        """Multiply each state by its own pad."""
        bounds = self.parameters.state_bounds
        state = [float(x) for x in state]  # NumPy would keep a float32 narrow
        check_state(state, bounds)
        pads = _nonzero_elements(key, len(bounds))
        odd = odd_states(state, bounds, [STATE_LIMIT] * len(bounds), self.random)
        return pack([r * x % P for r, x in zip(pads, odd, strict=True)], PAD_BITS)


class Evaluator:
    """d_ji = K'_ji c_i mod P, with K' the gain in fixed point."""

    def __init__(
        self, parameters: CipherParameters, gain: list[list[float]], random: RandomBytes
    ) -> None:
        self.parameters = parameters
        self.gain = (fixed_point(parameters, gain).mantissas % P).tolist()

    def evaluate(self, payload: bytes) -> bytes:
        """Multiply each word by each entry in its column of the gain."""
        words = _nonzero_elements(payload, self.parameters.states)
        return pack(
            [k * c % P for row in self.gain for k, c in zip(row, words, strict=True)], PAD_BITS
        )


class Decryptor:
    """u_j = Σ_i r_i⁻¹ d_ji mod P, read as a signed fixed-point number."""

    def __init__(self, parameters: CipherParameters) -> None:
        self.parameters = parameters
        self.scale = ONE_SCALE["pad"].input_scale(parameters)

    def decrypt(self, payload: bytes, key: bytes) -> list[float]:
        """Divide each word by its pad, add up each row, and reject a sum out of range."""
        states = self.parameters.states
        inverses = [pow(r, -1, P) for r in _nonzero_elements(key, states)]
        words = unpack(payload, states * self.parameters.inputs, PAD_BITS)
        if P in words:
            raise CipherError("a word is outside the field")
        inputs = []
        for row in range(0, len(words), states):
            total = FIELD.signed(sum(r * words[row + i] for i, r in enumerate(inverses)))
            if abs(total) > SUM_LIMIT:
                raise CipherError("the sum is out of range: a wrong key or a damaged word")
            inputs.append(total / self.scale)
        return inputs


def _nonzero_elements(data: bytes, count: int) -> list[int]:
    words = unpack(data, count, PAD_BITS)
    FIELD.require(words, least=1)
    return words
