"""Random bytes for keys and rounding: the system's secure generator, or a repeatable stream."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable

RandomBytes = Callable[[int], bytes]
"""Returns as many random bytes as it is asked for."""


def keystream(key: bytes) -> RandomBytes:
    """Return the ChaCha20 stream of a 32-byte key, which must serve no other stream."""
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

    stream = Cipher(algorithms.ChaCha20(key, bytes(16)), mode=None).encryptor()
    return lambda count: stream.update(bytes(count))


def random_source(seed: int | None, purpose: str) -> RandomBytes:
    """Return `os.urandom`, or with a seed a stream that is repeatable and therefore not secret.

    Each purpose gets an independent stream, whose bytes do not depend on how they are asked for.
    """
    if seed is None:
        return os.urandom
    return keystream(_digest(seed, purpose))


def derive_seed(seed: int, purpose: str) -> int:
    """Return a seed to hand to a party that should not get `seed` itself."""
    return int.from_bytes(_digest(seed, purpose)[:8], "big") >> 1


def _digest(seed: int, purpose: str) -> bytes:
    return hashlib.sha256(f"qec_ros/{purpose}/{seed}".encode()).digest()
