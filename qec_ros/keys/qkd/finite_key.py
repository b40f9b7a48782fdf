"""How many secret bits one block of BBM92 may yield.

The bound is that of M. Tomamichel and A. Leverrier, "A largely self-contained and complete
security proof for quantum key distribution", Quantum 1, 14 (2017), Theorems 2 and 3.
"""

from __future__ import annotations

import math

SECRECY = 1e-10
"""ε: how far each block's key may be from one that is uniform and unknown to any listener."""


def binary_entropy(chance: float) -> float:
    """Return h(p) = −p log₂ p − (1 − p) log₂(1 − p)."""
    return -sum(p * math.log2(p) for p in (chance, 1 - chance) if p > 0)


def secret_length(kept: int, sample: int, threshold: float, disclosed: int) -> int:
    """Return the length ℓ of an ε-secret key, in bits, or 0 if there is none.

    Of m = n + k sifted bits, k (`sample`) are compared in public, and the block is discarded if
    more than δ (`threshold`) of them differ. About the n others (`kept`), error correction and
    verification disclose r + t bits (`disclosed`). Then for any ν the key is ε-secret, with

        ε = 2 exp(−n k² ν² / (m (k + 1))) + ½ √(2^(ℓ + r + t − n (1 − h(δ + ν)))).

    Each term gets half of ε. All the arguments must be fixed before the block is measured.
    """
    margin = math.sqrt((kept + sample) * (sample + 1) / (kept * sample**2) * math.log(4 / SECRECY))
    entropy = kept * (1 - binary_entropy(min(threshold + margin, 0.5)))
    return max(0, math.floor(entropy - disclosed - 2 * math.log2(1 / SECRECY)))
