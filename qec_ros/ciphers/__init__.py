"""The ciphers. Each has the same three roles: encrypt a state, apply the gain, decrypt the input.

>>> parameters = CipherParameters("quantized", state_bounds=(2, 10), gain_bounds=(4, 2))
>>> key = bytes([0b0110_1001])
>>> ciphertext = make_encryptor(parameters).encrypt([1.0, -0.5], key)
>>> command = make_evaluator(parameters, [[-3.0, -2.0]]).evaluate(ciphertext)
>>> round(make_decryptor(parameters).decrypt(command, key)[0], 1)
-2.0
"""

from __future__ import annotations

import os
from types import ModuleType

from qec_ros.ciphers import ideal, native, pad, plain, quantized
from qec_ros.ciphers.parameters import CIPHERS, CipherParameters, Gain, coarse_gain_bounds
from qec_ros.ciphers.roles import CipherError, Decryptor, Encryptor, Evaluator
from qec_ros.randomness import RandomBytes

__all__ = [
    "CIPHERS",
    "CipherError",
    "CipherParameters",
    "Decryptor",
    "Encryptor",
    "Evaluator",
    "coarse_gain_bounds",
    "make_decryptor",
    "make_encryptor",
    "make_evaluator",
]

_MODULES = {"plain": plain, "ideal": ideal, "quantized": quantized, "pad": pad}


def make_encryptor(parameters: CipherParameters, random: RandomBytes = os.urandom) -> Encryptor:
    """Return the sensor's role. `random` decides the rounding."""
    role: Encryptor = _module(parameters).Encryptor(parameters, random)
    return native.accelerate(role)


def make_evaluator(
    parameters: CipherParameters, gain: Gain, random: RandomBytes = os.urandom
) -> Evaluator:
    """Return the controller's role for a gain K of shape (inputs, states). It takes no key."""
    role: Evaluator = _module(parameters).Evaluator(parameters, parameters.checked(gain), random)
    return native.accelerate(role)


def make_decryptor(parameters: CipherParameters) -> Decryptor:
    """Return the actuator's role. It takes no gain."""
    role: Decryptor = _module(parameters).Decryptor(parameters)
    return native.accelerate(role)


def _module(parameters: CipherParameters) -> ModuleType:
    return _MODULES[parameters.cipher]
