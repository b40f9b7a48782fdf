"""The paper's exponential-logarithmic cipher, on float64 words. It shows the size of the state."""

from __future__ import annotations

import math
from collections.abc import Sequence

from qec_ros.ciphers.beta import betas
from qec_ros.ciphers.interface import CipherError, check_state
from qec_ros.ciphers.packing import pack_floats, unpack_floats
from qec_ros.ciphers.parameters import CipherParameters
from qec_ros.randomness import RandomBytes

MAX_EXPONENT = 708.0
"""Past this size, exp overflows float64 or loses precision near zero."""


class Encryptor:
    """c_i = exp(x_i / β_i)."""

    def __init__(self, parameters: CipherParameters, random: RandomBytes) -> None:
        self.parameters = parameters
        self.offsets = parameters.key_offsets

    def encrypt(self, state: Sequence[float], key: bytes) -> bytes:
        """Encrypt each state under its own β."""
        check_state(state, self.parameters.state_bounds)
        keys = betas(key, self.parameters.key_bits, self.offsets)
        return pack_floats([_exp(x / beta) for x, beta in zip(state, keys, strict=True)])


class Evaluator:
    """d_ji = c_i ^ K_ji."""

    def __init__(
        self, parameters: CipherParameters, gain: list[list[float]], random: RandomBytes
    ) -> None:
        self.states = parameters.states
        self.gain = gain

    def evaluate(self, payload: bytes) -> bytes:
        """Raise each word to each entry in its column of the gain."""
        logs = _logs(payload, self.states)
        return pack_floats(
            [_exp(k * log) for row in self.gain for k, log in zip(row, logs, strict=True)]
        )


class Decryptor:
    """u_j = Σ_i β_i ln d_ji."""

    def __init__(self, parameters: CipherParameters) -> None:
        self.parameters = parameters
        self.offsets = parameters.key_offsets

    def decrypt(self, payload: bytes, key: bytes) -> list[float]:
        """Undo each word's key, and add up each row."""
        states = self.parameters.states
        keys = betas(key, self.parameters.key_bits, self.offsets)
        logs = _logs(payload, states * self.parameters.inputs)
        return [
            sum(beta * logs[row + i] for i, beta in enumerate(keys))
            for row in range(0, len(logs), states)
        ]


def _exp(exponent: float) -> float:
    if abs(exponent) > MAX_EXPONENT:
        raise CipherError("the ideal cipher overflows float64; use quantized or pad")
    return math.exp(exponent)


def _logs(payload: bytes, count: int) -> list[float]:
    words = unpack_floats(payload, count)
    if not all(0 < word < math.inf for word in words):
        raise CipherError("a word is not a positive, finite number")
    return [math.log(word) for word in words]
