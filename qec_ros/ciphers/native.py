"""Swaps a readable Python role for its compiled twin, where there is one.

The twins, in csrc/, give the same bits and raise the same errors. They read ahead from their
random source, so a repeatable run gives each role a stream of its own.
"""

from __future__ import annotations

import copy
import os
from array import array
from collections.abc import Callable, Iterable
from itertools import chain
from typing import TypeVar

from qec_ros.ciphers import pad, quantized, sealed
from qec_ros.randomness import RandomBytes

try:
    from qec_ros.ciphers import _native
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = True

Role = TypeVar("Role")


def accelerate(role: Role) -> Role:
    """Return a role that gives the same results as `role`: its compiled twin, or else itself."""
    method = _compile(role) if AVAILABLE else None
    if method is None:
        return role
    twin = copy.copy(role)
    setattr(twin, method.__name__, method)
    return twin


def _compile(role: object) -> Callable[..., object] | None:
    p = getattr(role, "parameters", None)
    if p is None or p.states > _native.MAX_STATES or p.inputs > _native.MAX_INPUTS:
        return None
    match role:
        case quantized.Encryptor():
            tables = _floats(p.state_bounds), _floats(role.offsets)
            return _native.quantized_encryptor(
                p.states, p.key_bits, p.word_bits, *tables, _bulk(role.random)
            )
        case quantized.Evaluator():
            powers = _floats(chain(*role.powers))
            return _native.quantized_evaluator(
                p.states, p.inputs, p.word_bits, powers, _bulk(role.random)
            )
        case quantized.Decryptor():
            tables = _floats(p.gain_bounds), _floats(role.offsets)
            return _native.quantized_decryptor(p.states, p.inputs, p.key_bits, p.word_bits, *tables)
        case pad.Encryptor():
            return _native.pad_encryptor(p.states, _floats(p.state_bounds), _bulk(role.random))
        case pad.Evaluator():
            return _native.pad_evaluator(p.states, p.inputs, _integers(chain(*role.gain)))
        case pad.Decryptor() if role.scale:  # C would divide by zero without a word
            return _native.pad_decryptor(p.states, p.inputs, role.scale)
        case sealed.Encryptor(share=share):
            weights = _integers(share.state_weights), _integers(share.header_weights)
            ranges = _floats(p.state_bounds), _floats(role.limits)
            return _native.sealed_encryptor(
                p.states, role.field.prime, *ranges, *weights, _bulk(role.random)
            )
        case sealed.Evaluator():
            factors = _integers(role.share.masked_gain)
            return _native.sealed_evaluator(p.states, p.inputs, role.field.prime, factors)
        case sealed.Decryptor() if role.share.scale:
            weights = _integers(role.share.word_weights), _integers(role.share.header_weights)
            entries = _integers(role.inverse_masks), _integers(role.multipliers)
            return _native.sealed_decryptor(
                p.states, p.inputs, role.field.prime, *entries, *weights, role.share.scale
            )
    return None


def _bulk(random: RandomBytes) -> RandomBytes:
    """Replace the kernel's generator, which would take a third of a step, with OpenSSL's.

    That one is secure too: the kernel seeds and reseeds it. It decides only the rounding.
    """
    if random is not os.urandom:
        return random
    import ssl

    return ssl.RAND_bytes


def _floats(values: Iterable[float]) -> bytes:
    return array("d", values).tobytes()


def _integers(values: Iterable[int]) -> bytes:
    return array("Q", values).tobytes()
