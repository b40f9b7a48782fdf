"""Key stretching for slow links. What it makes is only computationally secret."""

from __future__ import annotations

import hashlib

from qec_ros.errors import InputError
from qec_ros.keys.buffer import KeyBlock
from qec_ros.randomness import keystream

SEED_BITS = 256


def stretch(block: KeyBlock, bits: int) -> KeyBlock:
    """Expand a block to `bits`, rounded up to bytes: ChaCha20, keyed by the block's SHA-256.

    Both ends need identical blocks, since one wrong bit changes the whole result.
    """
    if 8 * len(block.data) < SEED_BITS:
        raise InputError(f"stretching needs {SEED_BITS} bits of key, not {8 * len(block.data)}")
    key = hashlib.sha256(b"qec_ros/stretch/" + block.data).digest()
    return KeyBlock(block.key_ids, keystream(key)(-(-bits // 8)))
