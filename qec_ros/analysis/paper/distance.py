"""Exact total variation distances between the `quantized` words that two keys give."""

from __future__ import annotations

import math
from collections import defaultdict

from qec_ros.ciphers import CipherParameters


def word_distance(state: float, beta: float, other_beta: float, width: int) -> float:
    """Return the distance between the distributions of one state's word under two β."""
    chances: defaultdict[int, float] = defaultdict(float)
    for sign, key in ((1, beta), (-1, other_beta)):
        # Levels are counted from the middle word, which keeps their digits at any width.
        level = math.copysign(math.expm1(abs(state / key)), state / key) * 2.0 ** (width - 1)
        floor = math.floor(level)
        for word, chance in ((floor, 1 + floor - level), (floor + 1, level - floor)):
            chances[min(word, 2 ** (width - 1) - 1)] += sign * chance
    return sum(map(abs, chances.values())) / 2


def distance_at_bound(parameters: CipherParameters, zeta: float) -> float:
    """Return the distance between the smallest β and β + ζ, for the worst state at its bound."""
    return max(
        word_distance(bound, 1 + offset, 1 + offset + zeta, parameters.word_bits)
        for bound, offset in zip(parameters.state_bounds, parameters.key_offsets, strict=True)
    )
