"""The ciphers. Each has the same three roles: encrypt a state, apply the gain, decrypt the input.

>>> parameters = CipherParameters("quantized", state_bounds=(2, 10), gain_bounds=(4, 2))
>>> key = bytes([0b0110_1001])
>>> ciphertext = make_encryptor(parameters).encrypt([1.0, -0.5], key)
>>> command = make_evaluator(parameters, [[-3.0, -2.0]]).evaluate(ciphertext)
>>> round(make_decryptor(parameters).decrypt(command, key)[0], 1)
-2.0

`sealed` has `seal` turn the gain into a share for each role first. Its key has one more word.

>>> parameters = CipherParameters("sealed", state_bounds=(2, 10), gain_bounds=(4, 2))
>>> law, key, header = seal(parameters, [[-3.0, -2.0]]), os.urandom(22) + bytes(1), bytes(52)
>>> ciphertext = make_encryptor(parameters, law=law).encrypt([1.0, -0.5], key, header)
>>> command = make_evaluator(parameters, law).evaluate(ciphertext)
>>> round(make_decryptor(parameters, law).decrypt(command, key, header)[0], 5)
-2.0
"""

from __future__ import annotations

import os
from types import ModuleType

from qec_ros.ciphers import ideal, native, pad, plain, quantized, sealed
from qec_ros.ciphers.parameters import CIPHERS, CipherParameters, Gain, coarse_gain_bounds
from qec_ros.ciphers.roles import CipherError, Decryptor, Encryptor, Evaluator, FailedCheck
from qec_ros.ciphers.sealed import SealedLaw, seal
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
    "make_decryptor",
    "make_encryptor",
    "make_evaluator",
    "seal",
]

_MODULES = {"plain": plain, "ideal": ideal, "quantized": quantized, "pad": pad, "sealed": sealed}


def make_encryptor(
    parameters: CipherParameters, random: RandomBytes = os.urandom, law: SealedLaw | None = None
) -> Encryptor:
    """Return the sensor's role. `random` decides the rounding, and `law` is for `sealed`."""
    role: Encryptor = _module(parameters).Encryptor(parameters, random, *_law(parameters, law))
    return native.accelerate(role)


def make_evaluator(
    parameters: CipherParameters, gain: Gain | SealedLaw, random: RandomBytes = os.urandom
) -> Evaluator:
    """Return the controller's role for a gain K of shape (inputs, states). It takes no key.

    `sealed` takes the sealed law in place of the gain.
    """
    if isinstance(gain, SealedLaw):
        return native.accelerate(sealed.Evaluator(parameters, *_law(parameters, gain)))
    _law(parameters, None)
    role: Evaluator = _module(parameters).Evaluator(parameters, parameters.checked(gain), random)
    return native.accelerate(role)


def make_decryptor(parameters: CipherParameters, law: SealedLaw | None = None) -> Decryptor:
    """Return the actuator's role. It takes no gain, and `law` is for `sealed`."""
    role: Decryptor = _module(parameters).Decryptor(parameters, *_law(parameters, law))
    return native.accelerate(role)


def _law(parameters: CipherParameters, law: SealedLaw | None) -> tuple[SealedLaw, ...]:
    """Return the last arguments of a role: the law for `sealed`, and none for the others."""
    if (parameters.cipher == "sealed") != (law is not None):
        raise InputError("cipher: sealed needs a law from `seal`, and no other cipher takes one")
    return () if law is None else (law,)


def _module(parameters: CipherParameters) -> ModuleType:
    return _MODULES[parameters.cipher]
