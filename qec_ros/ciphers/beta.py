"""The paper's key coefficients β, which `ideal` and `quantized` share."""

from __future__ import annotations

from collections.abc import Sequence

from qec_ros.ciphers.packing import unpack


def betas(key: bytes, key_bits: int, offsets: Sequence[float]) -> list[float]:
    """Read one β per state from a step's key, and grow each in size by its offset.

    The `key_bits` bits of a state are a sign bit s and a number k. β = k + 1 if s = 0, and
    k − 2^(key_bits − 1) otherwise, so that β is uniform on ±1 … ±2^(key_bits − 1).
    """
    half = 1 << key_bits - 1
    return [
        word + 1 + offset if word < half else word - 2 * half - offset
        for word, offset in zip(unpack(key, len(offsets), key_bits), offsets, strict=True)
    ]
