"""Our ciphers and the classical baselines behind one interface, for the comparisons."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from qec_ros import ciphers
from qec_ros.ciphers.packing import unpack, unpack_floats
from qec_ros.ciphers.sealed import HEADER_BYTES
from qec_ros.ciphers.usable_keys import draw_key
from qec_ros.control.linear import Array
from qec_ros.lab import baselines
from qec_ros.lab.paper.study import Study
from qec_ros.randomness import random_source

PAPER_BANDWIDTH = 10

Key = tuple[bytes, ...]
"""What a step passes to `encrypt` and `decrypt` after the data: nothing, for a long-lived key."""


class Scheme(Protocol):
    """The three roles as the scheme has them, so that timing them adds no layer."""

    name: str
    is_slow: bool
    encrypt: Callable[..., bytes]
    evaluate: Callable[..., bytes]
    decrypt: Callable[..., list[float]]

    def keys(self, steps: int) -> list[Key]:
        """Return the key for each step."""

    def numbers(self, states: Array) -> Array:
        """Encrypt each row, and read each word as a number."""

    def decrypt_with_wrong_bit(self, payload: bytes, key: Key) -> list[float]:
        """Decrypt with one bit of the key, chosen at random, flipped."""


class Ours:
    """One of `qec_ros.ciphers`, as the nodes run it."""

    is_slow = False

    def __init__(self, study: Study, cipher: str, *, seeded: bool) -> None:
        width = PAPER_BANDWIDTH if cipher == "quantized" else None
        settings = study.loop(cipher=cipher, bandwidth_bits=width).settings
        self.name = f"quantized, {PAPER_BANDWIDTH} bits" if cipher == "quantized" else cipher
        self._p = p = settings.cipher_parameters
        self._generator = study.generator()
        seed = settings.seed if seeded else None
        law = ciphers.seal(p, study.gain) if cipher == "sealed" else None
        self._header = (bytes(HEADER_BYTES),) if law else ()
        self.encrypt: Callable[..., bytes] = ciphers.make_encryptor(
            p, random_source(seed, "sensor"), law
        ).encrypt
        self.evaluate: Callable[..., bytes] = ciphers.make_evaluator(
            p, law or study.gain, random_source(seed, "controller")
        ).evaluate
        self.decrypt: Callable[..., list[float]] = ciphers.make_decryptor(p, law).decrypt

    def keys(self, steps: int) -> list[Key]:
        """Return a fresh key for each step, and with `sealed` a header."""
        return [(draw_key(self._p, self._generator.bytes), *self._header) for _ in range(steps)]

    def numbers(self, states: Array) -> Array:
        """Encrypt each row, and read each word as a number."""
        p = self._p
        rows: list[Sequence[float]] = []
        measured = np.clip(states, -np.array(p.state_bounds), p.state_bounds).tolist()
        for state, key in zip(measured, self.keys(len(states)), strict=True):
            payload = self.encrypt(state, *key)
            if p.cipher == "ideal":
                rows.append(unpack_floats(payload, p.states))
            else:
                rows.append(unpack(payload, p.state_words, p.word_bits)[: p.states])
        return np.array(rows, dtype=float)

    def decrypt_with_wrong_bit(self, payload: bytes, key: Key) -> list[float]:
        """Decrypt with one bit of this step's key flipped."""
        wrong, bit = bytearray(key[0]), int(self._generator.integers(self._p.key_bits_per_step))
        wrong[bit // 8] ^= 0x80 >> bit % 8
        return self.decrypt(payload, bytes(wrong), *self._header)


class Classical:
    """One of `baselines`, under a new key from the system's generator."""

    def __init__(self, study: Study, kind: type[baselines.Baseline]) -> None:
        self._loop = kind(study.gain)
        self._generator = study.generator()
        self.name = kind.name
        self.is_slow = bool(kind.needs)
        self.encrypt: Callable[..., bytes] = self._loop.encrypt
        self.evaluate: Callable[..., bytes] = self._loop.evaluate
        self.decrypt: Callable[..., list[float]] = self._loop.decrypt

    def keys(self, steps: int) -> list[Key]:
        """Return nothing for each step."""
        return [()] * steps

    def numbers(self, states: Array) -> Array:
        """Encrypt each row, and read each word as a number."""
        return np.array(self._loop.numbers(states.tolist()))

    def decrypt_with_wrong_bit(self, payload: bytes, key: Key) -> list[float]:
        """Decrypt with one bit of the long-lived key flipped."""
        bit = int(self._generator.integers(self._loop.key_bits))
        return self._loop.with_wrong_bit(bit).decrypt(payload)


def schemes(study: Study, *, seeded: bool = True) -> tuple[list[Scheme], list[str]]:
    """Return the schemes that can run here, and the names of those that lack a library."""
    there = [kind for kind in baselines.BASELINES if baselines.is_installed(*kind.needs)]
    found: list[Scheme] = [Classical(study, kind) for kind in there]
    found += [Ours(study, cipher, seeded=seeded) for cipher in ciphers.CIPHERS if cipher != "plain"]
    return found, [kind.name for kind in baselines.BASELINES if kind not in there]
