"""The classical encrypted loops that the paper compares with, at real key sizes.

Each has the three roles of `qec_ros.ciphers`, under one long-lived key. They are for comparison
only: `Rsa` has no padding, which its controller needs and which makes it deterministic.

>>> loop = Aes([[-3.0, -2.0]])
>>> loop.decrypt(loop.evaluate(loop.encrypt([1.0, -0.5])))
[-2.0]
"""

from __future__ import annotations

import copy
import importlib
import importlib.util
import itertools
import math
import os
import struct
from collections.abc import Iterable, Sequence
from operator import mul
from types import ModuleType
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from qec_ros.ciphers import CipherError
from qec_ros.ciphers.parameters import Gain
from qec_ros.errors import InputError

MODULUS_BITS = 2048
INSTALL_HINT = "run pip install '.[baselines]' in a checkout"

_SCALE = 2**32
"""Fixed-point units per unit, of the state and of the gain."""

_LARGEST_PLAINTEXT = 2**512
_NONCE_BYTES = 12


def is_installed(*libraries: str) -> bool:
    """Tell whether these libraries of the `baselines` extra are there."""
    return all(importlib.util.find_spec(name) is not None for name in libraries)


class Aes:
    """AES-256-GCM on both hops. The controller holds the key, and sees the state."""

    name = "AES-256-GCM"
    needs: tuple[str, ...] = ()
    key_bits = 256

    def __init__(self, gain: Gain) -> None:
        self._gain = [[float(entry) for entry in row] for row in gain]
        self._states = struct.Struct(f">{len(self._gain[0])}d")
        self._inputs = struct.Struct(f">{len(self._gain)}d")
        self._key = os.urandom(self.key_bits // 8)
        self._cipher = self._actuator = AESGCM(self._key)
        self._nonces = itertools.count()

    def encrypt(self, state: Sequence[float]) -> bytes:
        """Seal the state."""
        return self._seal(self._states.pack(*state))

    def evaluate(self, payload: bytes) -> bytes:
        """Open the state, multiply by the gain, and seal the input."""
        state = self._states.unpack(self._open(self._cipher, payload))
        return self._seal(self._inputs.pack(*[sum(map(mul, row, state)) for row in self._gain]))

    def decrypt(self, payload: bytes) -> list[float]:
        """Open the input."""
        return list(self._inputs.unpack(self._open(self._actuator, payload)))

    def numbers(self, states: Iterable[Sequence[float]]) -> list[list[float]]:
        """Encrypt each state, and read each word as a number from 0 to 1."""
        words = struct.Struct(f">{len(self._gain[0])}Q")
        return [
            [word / 2**64 for word in words.unpack_from(self.encrypt(state), _NONCE_BYTES)]
            for state in states
        ]

    def with_wrong_bit(self, bit: int) -> Aes:
        """Return this loop with one of the `key_bits` bits flipped at the actuator."""
        twin = copy.copy(self)
        key = int.from_bytes(self._key, "big") ^ 1 << bit
        twin._actuator = AESGCM(key.to_bytes(len(self._key), "big"))
        return twin

    def _seal(self, plaintext: bytes) -> bytes:
        nonce = next(self._nonces).to_bytes(_NONCE_BYTES, "big")
        return nonce + self._cipher.encrypt(nonce, plaintext, None)

    @staticmethod
    def _open(cipher: AESGCM, payload: bytes) -> bytes:
        try:
            return cipher.decrypt(payload[:_NONCE_BYTES], payload[_NONCE_BYTES:], None)
        except InvalidTag:
            raise CipherError("the tag is wrong") from None


class Rsa:
    """RSA-2048. The controller multiplies by the encrypted gain, and the actuator adds up.

    The key comes from `cryptography` and the arithmetic from GMP, with the Chinese remainder
    theorem. `key_bits` counts the private exponent modulo p − 1, less its top bits.
    """

    name = f"RSA-{MODULUS_BITS}"
    needs: tuple[str, ...] = ("gmpy2",)
    key_bits = MODULUS_BITS // 2 - 8

    def __init__(self, gain: Gain) -> None:
        self._gmp = _library("gmpy2")
        key = rsa.generate_private_key(65537, MODULUS_BITS).private_numbers()
        self._e, self._n = key.public_numbers.e, self._gmp.mpz(key.public_numbers.n)
        self._p, self._q, self._dp, self._dq, self._q_inverse = map(
            self._gmp.mpz, (key.p, key.q, key.dmp1, key.dmq1, key.iqmp)
        )
        self._gain = [[self._encrypted(entry) for entry in row] for row in gain]

    def encrypt(self, state: Sequence[float]) -> bytes:
        """c_i = X_i^e mod N."""
        return _pack(map(self._encrypted, state), self._n)

    def evaluate(self, payload: bytes) -> bytes:
        """d_ji = K'_ji^e c_i mod N."""
        words = _unpack(payload, self._n)
        products = (k * c % self._n for row in self._gain for k, c in zip(row, words, strict=True))
        return _pack(products, self._n)

    def decrypt(self, payload: bytes) -> list[float]:
        """u_j = Σ_i d_ji^d mod N."""
        terms = [_decoded(self._decrypted(word), self._n) for word in _unpack(payload, self._n)]
        states = len(self._gain[0])
        return [sum(terms[row : row + states]) for row in range(0, len(terms), states)]

    def numbers(self, states: Iterable[Sequence[float]]) -> list[list[float]]:
        """Encrypt each state, and read each word as a number from 0 to 1."""
        return [[_fraction(self._encrypted(x), self._n) for x in state] for state in states]

    def with_wrong_bit(self, bit: int) -> Rsa:
        """Return this loop with one of the `key_bits` bits flipped at the actuator."""
        twin = copy.copy(self)
        twin._dp ^= 1 << bit
        return twin

    def _encrypted(self, value: float) -> Any:
        return self._gmp.powmod(_encoded(value), self._e, self._n)

    def _decrypted(self, word: int) -> Any:
        by_p = self._gmp.powmod(word, self._dp, self._p)
        by_q = self._gmp.powmod(word, self._dq, self._q)
        return by_q + (by_p - by_q) * self._q_inverse % self._p * self._q


class Paillier:
    """Paillier-2048, by `phe` on GMP. The controller raises to its gain, and multiplies.

    `key_bits` counts the secret prime p, less its top bits.
    """

    name = f"Paillier-{MODULUS_BITS}"
    needs: tuple[str, ...] = ("gmpy2", "phe")
    key_bits = MODULUS_BITS // 2 - 8

    def __init__(self, gain: Gain) -> None:
        self._gmp = _library("gmpy2")
        keys = _library("phe").generate_paillier_keypair(n_length=MODULUS_BITS)
        self._public, self._private = keys
        self._n, self._square = self._public.n, self._gmp.mpz(self._public.nsquare)
        self._gain = [[_encoded(entry) for entry in row] for row in gain]
        self._zeros: list[Any] = []

    def encrypt(self, state: Sequence[float]) -> bytes:
        """c_i = (1 + N X_i) r^N mod N², with a fresh r."""
        return _pack((self._public.raw_encrypt(_encoded(x) % self._n) for x in state), self._square)

    def evaluate(self, payload: bytes) -> bytes:
        """d_j = Π_i c_i^K'_ji mod N²."""
        words = _unpack(payload, self._square)
        sums = []
        for row in self._gain:
            total = 1
            for k, c in zip(row, words, strict=True):
                total = total * self._gmp.powmod(c, k, self._square) % self._square
            sums.append(total)
        return _pack(sums, self._square)

    def decrypt(self, payload: bytes) -> list[float]:
        """Decrypt one word an input."""
        words = _unpack(payload, self._square)
        return [_decoded(self._private.raw_decrypt(word), self._n) for word in words]

    def numbers(self, states: Iterable[Sequence[float]]) -> list[list[float]]:
        """Encrypt each state, and read each word as a number from 0 to 1.

        To make a million valid words in seconds, each r^N is the last one times one of 16 others.
        """
        if not self._zeros:
            self._zeros = [self._gmp.mpz(self._public.raw_encrypt(0)) for _ in range(17)]
        zeros, n, square = self._zeros, self._gmp.mpz(self._n), self._square
        rows = []
        for state in states:
            row = []
            for x, pick in zip(state, os.urandom(len(state)), strict=True):
                zeros[16] = zeros[16] * zeros[pick % 16] % square
                row.append(_fraction((1 + n * _encoded(x)) * zeros[16] % square, square))
            rows.append(row)
        return rows

    def with_wrong_bit(self, bit: int) -> Paillier:
        """Return this loop with one of the `key_bits` bits flipped at the actuator."""
        twin = copy.copy(self)
        twin._private = copy.copy(self._private)
        twin._private.p ^= 1 << bit
        twin._private.psquare = twin._private.p**2
        return twin


Baseline = Aes | Rsa | Paillier
BASELINES: tuple[type[Baseline], ...] = (Rsa, Paillier, Aes)


def _library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"this baseline needs {name}: {INSTALL_HINT}") from None


def _encoded(value: float) -> int:
    return round(float(value) * _SCALE)


def _decoded(residue: int, modulus: int) -> float:
    signed = int((residue + _LARGEST_PLAINTEXT) % modulus - _LARGEST_PLAINTEXT)
    if signed > _LARGEST_PLAINTEXT:
        raise CipherError("the plaintext is out of range: a wrong key or a damaged word")
    return signed / _SCALE**2


def _fraction(word: int, modulus: int) -> float:
    shift = modulus.bit_length() - 64
    return int(word >> shift) / int(modulus >> shift)


def _pack(words: Iterable[int], modulus: int) -> bytes:
    size = math.ceil(modulus.bit_length() / 8)
    return b"".join(int(word).to_bytes(size, "big") for word in words)


def _unpack(payload: bytes, modulus: int) -> list[int]:
    size = math.ceil(modulus.bit_length() / 8)
    return [int.from_bytes(payload[at : at + size], "big") for at in range(0, len(payload), size)]
