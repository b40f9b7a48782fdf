"""The ciphers. Each has the same three roles: encrypt a state, apply the gain, decrypt the input.

>>> parameters = CipherParameters("quantized", state_bounds=(2, 10), gain_bounds=(4, 2))
>>> key = bytes([0b0110_1001])
>>> ciphertext = make_encryptor(parameters).encrypt([1.0, -0.5], key)
>>> command = make_evaluator(parameters, [[-3.0, -2.0]]).evaluate(ciphertext)
>>> round(make_decryptor(parameters).decrypt(command, key)[0], 1)
-2.0

`sealed` has `seal` turn the gain into a share for each role first. Its key has one more word.

>>> parameters = CipherParameters("sealed", state_bounds=(2, 10), gain_bounds=(4, 2))
>>> law, key, header = seal(parameters, [[-3.0, -2.0]]), draw_key(parameters), bytes(52)
>>> ciphertext = make_encryptor(parameters, law=law).encrypt([1.0, -0.5], key, header)
>>> command = make_evaluator(parameters, law).evaluate(ciphertext)
>>> round(make_decryptor(parameters, law).decrypt(command, key, header)[0], 5)
-2.0
"""

from __future__ import annotations

import os
from types import ModuleType

from qec_ros.ciphers import ideal, native, pad, plain, quantized, sealed
from qec_ros.ciphers.interface import CipherError, Decryptor, Encryptor, Evaluator, FailedCheck
from qec_ros.ciphers.parameters import CIPHERS, CipherParameters, Gain, coarse_gain_bounds
from qec_ros.ciphers.sealed import SealedLaw, seal
from qec_ros.ciphers.usable_keys import draw_key
from qec_ros.errors import InputError
from qec_ros.randomness import RandomBytes

__all__ = [
    "CIPHERS",
    "CipherError",
    "CipherParameters",
    "Decryptor",
    "Encryptor",
    "Evaluator",
    "FailedCheck",
    "SealedLaw",
    "coarse_gain_bounds",
    "draw_key",
    "make_decryptor",
    "make_encryptor",
    "make_evaluator",
    "seal",
]

_MODULES = {"plain": plain, "ideal": ideal, "quantized": quantized, "pad": pad, "sealed": sealed}


def make_encryptor(
    parameters: CipherParameters, random: RandomBytes = os.urandom, law: SealedLaw | None = None
) -> Encryptor:
    """Make the sensor's part of a cipher.

    Args:
        parameters: what the three parts agree on.
        random: returns as many random bytes as it is asked for. They decide the rounding.
        law: for `sealed`, and no other cipher, the result of `seal`.

    Returns:
        An object whose `encrypt(state, key)` returns packed words. `state` has shape (states,), and
        `key` is `parameters.key_bits_per_step` fresh bits, as bytes. `sealed` also takes a
        header of 52 bytes. It raises `CipherError` for a state past its bounds, or an unusable key.

    Raises:
        InputError: `sealed` has no law, or another cipher has one.
    """
    role: Encryptor = _module(parameters).Encryptor(parameters, random, *_law(parameters, law))
    return native.accelerate(role)


def make_evaluator(
    parameters: CipherParameters, gain: Gain | SealedLaw, random: RandomBytes = os.urandom
) -> Evaluator:
    """Make the controller's part of a cipher. It takes no key.

    Args:
        parameters: what the three parts agree on.
        gain: the K of u = K x, of shape (inputs, states). For `sealed`, the result of `seal`.
        random: returns as many random bytes as it is asked for. They decide the rounding.

    Returns:
        An object whose `evaluate(payload)` turns the sensor's words into one for each entry of K.
        It raises `CipherError` for a malformed payload.

    Raises:
        InputError: the gain has the wrong shape, is past its bounds, or is wrong for the cipher.
    """
    if isinstance(gain, SealedLaw):
        return native.accelerate(sealed.Evaluator(parameters, *_law(parameters, gain)))
    _law(parameters, None)
    role: Evaluator = _module(parameters).Evaluator(parameters, parameters.checked(gain), random)
    return native.accelerate(role)


def make_decryptor(parameters: CipherParameters, law: SealedLaw | None = None) -> Decryptor:
    """Make the actuator's part of a cipher. It takes no gain.

    Args:
        parameters: what the three parts agree on.
        law: for `sealed`, and no other cipher, the result of `seal`.

    Returns:
        An object whose `decrypt(payload, key)` returns K x, as a list with a number for each input.
        `sealed` also takes the header that was encrypted with. It raises `CipherError` for a
        malformed payload, and with `sealed`, `FailedCheck` for an altered one.

    Raises:
        InputError: `sealed` has no law, or another cipher has one.
    """
    role: Decryptor = _module(parameters).Decryptor(parameters, *_law(parameters, law))
    return native.accelerate(role)


def _law(parameters: CipherParameters, law: SealedLaw | None) -> tuple[SealedLaw, ...]:
    """Return the last arguments of a role: the law for `sealed`, and none for the others."""
    if (parameters.cipher == "sealed") != (law is not None):
        raise InputError("cipher: sealed needs a law from `seal`, and no other cipher takes one")
    return () if law is None else (law,)


def _module(parameters: CipherParameters) -> ModuleType:
    return _MODULES[parameters.cipher]
