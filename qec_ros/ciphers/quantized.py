"""The paper's cipher on words of `bandwidth_bits` bits. It shows the size of the state.

A value v in [1/2, 2] travels as Q(v): g(v) · 2^(w−1) rounded at random, where g(v) = v above 1
and 2 − 1/v otherwise. Near 2 the word 2^w would not fit, and is clamped.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from qec_ros.ciphers.beta import betas
from qec_ros.ciphers.interface import check_state
from qec_ros.ciphers.packing import pack, unpack
from qec_ros.ciphers.parameters import CipherParameters
from qec_ros.ciphers.rounding import round_randomly
from qec_ros.randomness import RandomBytes


class Encryptor:
    """c_i = Q(exp(x_i / β_i))."""

    def __init__(self, parameters: CipherParameters, random: RandomBytes) -> None:
        self.parameters = parameters
        self.offsets = parameters.key_offsets
        self.random = random

    def encrypt(self, state: Sequence[float], key: bytes) -> bytes:
        """Encrypt each state under its own β."""
        state = [float(x) for x in state]  # NumPy would keep a float32 narrow
        check_state(state, self.parameters.state_bounds)
        keys = betas(key, self.parameters.key_bits, self.offsets)
        logs = [x / beta for x, beta in zip(state, keys, strict=True)]
        return _quantize(logs, self.parameters.word_bits, self.random)


class Evaluator:
    """d_ji = Q(g⁻¹(c_i) ^ (K_ji / δ_i))."""

    def __init__(
        self, parameters: CipherParameters, gain: list[list[float]], random: RandomBytes
    ) -> None:
        self.parameters = parameters
        self.powers = [
            [k / delta for k, delta in zip(row, parameters.gain_bounds, strict=True)]
            for row in gain
        ]
        self.random = random

    def evaluate(self, payload: bytes) -> bytes:
        """Raise each word to each scaled entry in its column of the gain."""
        width = self.parameters.word_bits
        logs = _logs(payload, self.parameters.states, width)
        raised = [power * log for row in self.powers for power, log in zip(row, logs, strict=True)]
        return _quantize(raised, width, self.random)


class Decryptor:
    """u_j = Σ_i δ_i β_i ln g⁻¹(d_ji)."""

    def __init__(self, parameters: CipherParameters) -> None:
        self.parameters = parameters
        self.offsets = parameters.key_offsets

    def decrypt(self, payload: bytes, key: bytes) -> list[float]:
        """Undo each word's key and scale, and add up each row."""
        p = self.parameters
        keys = betas(key, p.key_bits, self.offsets)
        weights = [delta * beta for delta, beta in zip(p.gain_bounds, keys, strict=True)]
        logs = _logs(payload, p.states * p.inputs, p.word_bits)
        inputs = [0.0] * p.inputs
        for index, log in enumerate(logs):
            inputs[index // p.states] += weights[index % p.states] * log
        return inputs


def _quantize(logs: list[float], width: int, random: RandomBytes) -> bytes:
    """Return Q(v) of each v, given as ln v."""
    one = 2.0 ** (width - 1)
    levels = [(math.exp(log) if log > 0 else 2 - math.exp(-log)) * one for log in logs]
    top = (1 << width) - 1
    return pack([min(max(word, 0), top) for word in round_randomly(levels, random)], width)


def _logs(payload: bytes, count: int, width: int) -> list[float]:
    """Return ln g⁻¹ of each word."""
    one = 2.0 ** (width - 1)
    levels = (word / one for word in unpack(payload, count, width))
    return [math.log(level) if level > 1 else -math.log(2 - level) for level in levels]
