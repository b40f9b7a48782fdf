"""The prime fields of `pad` and `sealed`: one for each width of a word."""

from __future__ import annotations

from collections.abc import Sequence

from qec_ros.ciphers.interface import CipherError
from qec_ros.ciphers.rounding import round_randomly
from qec_ros.randomness import RandomBytes

# fmt: off
_GAPS = (
    1, 1, 3, 1, 3, 1, 5, 3, 3, 9, 3, 1, 3, 19, 15, 1, 5, 1, 3, 9, 3, 15, 3, 39, 5, 39, 57, 3, 35, 1,
    5, 9, 41, 31, 5, 25, 45, 7, 87, 21, 11, 57, 17, 55, 21, 115, 59, 81, 27, 129, 47, 111, 33, 55,
    5, 13, 27, 55, 93, 1,
)
"""How far the largest prime below 2^w is from it, for w from 2 to 61."""
# fmt: on


class Field:
    """The integers modulo `prime`, the largest prime that fits in a word of `bits`."""

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.prime = (1 << bits) - _GAPS[bits - 2]

    def require(self, words: Sequence[int], least: int) -> None:
        """Refuse a word outside `least` … prime − 1, as reducing a key would add bias."""
        if not all(least <= word < self.prime for word in words):
            raise CipherError("a word or key is not a nonzero element of the field")

    def draw(self, count: int, least: int, random: RandomBytes) -> list[int]:
        """Return numbers that are uniform on `least` … prime − 1."""
        drawn: list[int] = []
        while len(drawn) < count:
            word = int.from_bytes(random(8), "big") >> 64 - self.bits
            if least <= word < self.prime:
                drawn.append(word)
        return drawn

    def signed(self, number: int) -> int:
        """Return the number nearest to zero that is the same element."""
        half = self.prime // 2
        return (number + half) % self.prime - half


def odd_states(
    state: Sequence[float], bounds: Sequence[float], limits: Sequence[int], random: RandomBytes
) -> list[int]:
    """Return each X_i = x_i · limit_i / bound_i, rounded at random to be odd, and so never 0."""
    entries = zip(state, bounds, limits, strict=True)
    halves = [(x / bound * limit - 1) / 2 for x, bound, limit in entries]
    return [2 * half + 1 for half in round_randomly(halves, random)]
