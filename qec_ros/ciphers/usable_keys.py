"""Which keys a one-time pad can use. A pad is drawn again, as reducing it would add bias."""

from __future__ import annotations

import os

import numpy as np

from qec_ros.ciphers.field import Field
from qec_ros.ciphers.packing import pack, pack_with_check
from qec_ros.ciphers.parameters import PAD_BITS, PAD_CIPHERS, CipherParameters
from qec_ros.randomness import RandomBytes


def usable_slots(parameters: CipherParameters, block: bytes) -> list[int]:
    """Cut key bits into one slot a step, and return the numbers of those that hold a valid key."""
    p, size = parameters, parameters.key_bits_per_step
    count = 8 * len(block) // size
    if p.cipher not in PAD_CIPHERS:
        return list(range(count))
    bits = np.unpackbits(np.frombuffer(block, np.uint8), count=count * size).reshape(count, size)
    pad_bits, check_bits = np.split(bits, [p.states * p.word_bits], axis=1)
    place_values = 1 << np.arange(p.word_bits, dtype=np.int64)[::-1]
    pads = pad_bits.reshape(count, p.states, p.word_bits) @ place_values
    is_usable = ((pads > 0) & (pads < Field(p.word_bits).prime)).all(axis=1)
    if p.cipher == "sealed":
        is_usable &= ~check_bits.all(axis=1)  # All ones is P.
    slots: list[int] = np.flatnonzero(is_usable).tolist()
    return slots


def usable_share(parameters: CipherParameters) -> float:
    """Return the chance that a slot of uniform bits holds a valid key."""
    p = parameters
    if p.cipher not in PAD_CIPHERS:
        return 1.0
    return float(((Field(p.word_bits).prime - 1) / 2**p.word_bits) ** p.states)


def draw_key(parameters: CipherParameters, random: RandomBytes = os.urandom) -> bytes:
    """Draw one step's key, uniform among those that the cipher can use.

    Args:
        parameters: the cipher's.
        random: returns as many random bytes as it is asked for.

    Returns:
        The key for one `encrypt` and its `decrypt`. It must never be used again.
    """
    p, width = parameters, parameters.key_bits_per_state
    if p.cipher not in PAD_CIPHERS:
        words = (int.from_bytes(random(4), "big") >> 32 - width for _ in range(p.states))
        return pack(list(words), width)
    pads = Field(width).draw(p.states, 1, random)
    if p.cipher == "pad":
        return pack(pads, width)
    return pack_with_check(pads, width, Field(PAD_BITS).draw(1, 0, random)[0], PAD_BITS)
