"""No encryption: the same three roles on float64 words, to compare the ciphers with."""

from __future__ import annotations

from collections.abc import Sequence

from qec_ros.ciphers.interface import check_state
from qec_ros.ciphers.packing import pack_floats, unpack_floats
from qec_ros.ciphers.parameters import CipherParameters
from qec_ros.randomness import RandomBytes


class Encryptor:
    """c_i = x_i."""

    def __init__(self, parameters: CipherParameters, random: RandomBytes) -> None:
        self.parameters = parameters

    def encrypt(self, state: Sequence[float], key: bytes) -> bytes:
        """Pack the state as it is."""
        check_state(state, self.parameters.state_bounds)
        return pack_floats(state)


class Evaluator:
    """d_ji = K_ji c_i."""

    def __init__(
        self, parameters: CipherParameters, gain: list[list[float]], random: RandomBytes
    ) -> None:
        self.states = parameters.states
        self.gain = gain

    def evaluate(self, payload: bytes) -> bytes:
        """Multiply each word by each entry in its column of the gain."""
        words = unpack_floats(payload, self.states)
        return pack_floats([k * c for row in self.gain for k, c in zip(row, words, strict=True)])


class Decryptor:
    """u_j = Σ_i d_ji."""

    def __init__(self, parameters: CipherParameters) -> None:
        self.states = parameters.states
        self.words = parameters.states * parameters.inputs

    def decrypt(self, payload: bytes, key: bytes) -> list[float]:
        """Add up each row."""
        words = unpack_floats(payload, self.words)
        return [sum(words[row : row + self.states]) for row in range(0, self.words, self.states)]
