"""Rounding up or down at random, so that the mean of the result is the value itself."""

from __future__ import annotations

import math

from qec_ros.randomness import RandomBytes


def round_randomly(values: list[float], random: RandomBytes) -> list[int]:
    """Round each value up with a chance equal to its fractional part, to within 2^-33.

    Each value takes the next four bytes of `random`, read as a little-endian number.
    """
    noise = random(4 * len(values))
    rounded = []
    for index, value in enumerate(values):
        floor = math.floor(value)
        draw = (int.from_bytes(noise[4 * index : 4 * index + 4], "little") + 0.5) / 2**32
        rounded.append(floor + (draw < value - floor))
    return rounded
