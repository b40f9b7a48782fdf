"""Turns words into y, the most that a listener can make of one alone: x = ±β y."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from qec_ros.ciphers import CipherParameters
from qec_ros.ciphers.field import Field
from qec_ros.ciphers.fixed_point import ONE_SCALE
from qec_ros.ciphers.parameters import PAD_CIPHERS
from qec_ros.control.linear import Array
from qec_ros.recording.traffic import Frames, Layout

_PAD_STRETCH = 256
_PAD_TRIALS = 8
_AGREEING_TRIALS = 3
_FALSE_ALARM = 1e-12
"""The most chance that a wrong guess of a pad may have of passing for the right one."""


def exponents(layout: Layout, frames: Frames, command: bool = False) -> Array:
    """Return ln c for the paper's ciphers, and the words themselves for `plain`."""
    numbers = layout.numbers(frames, command)
    return numbers if layout.cipher == "plain" else np.log(numbers)


def read_states(layout: Layout, parameters: CipherParameters, frames: Frames) -> Array:
    """Return y, of shape (frames, states). It is NaN where a word gives nothing away."""
    if layout.cipher not in PAD_CIPHERS:
        return exponents(layout, frames)
    words = layout.integers(frames)
    found = np.full(words.shape, np.nan)
    for start in range(0, len(words), _PAD_STRETCH):
        stretch = slice(start, start + _PAD_STRETCH)
        for i, bound in enumerate(parameters.state_bounds):
            found[stretch, i] = _break_pad(words[stretch, i], layout) * bound
    return found


def _break_pad(words: NDArray[np.uint64], layout: Layout) -> Array:
    """Return ±x / x̄ wherever one pad r has served for several steps; else NaN.

    That is the one way into c = r X. Then c / c' = X / X' is a fraction of two small numbers,
    which Euclid's algorithm finds, and r follows. A pad that is stuck, or missing, is such a case.
    With short words this opens only the X below about √p, and their scale is a guess.
    """
    field, pads, hits = Field(layout.word_bits), Counter[int](), 0
    prime = field.prime
    limit = min(ONE_SCALE[layout.cipher].state_limit, math.isqrt(prime // 2))
    places = np.linspace(0, len(words) - 1, _PAD_TRIALS + 1).astype(int)
    for at in sorted({*places[:-1].tolist()} - {len(words) - 1}):
        word, following = int(words[at]) % prime, int(words[at + 1]) % prime
        ratio = following and word * pow(following, -1, prime) % prime
        if state := _numerator(ratio, prime, limit):
            pads[abs(field.signed(state * pow(word, -1, prime)))] += 1
            hits += 1
    best: Array = np.full(len(words), np.nan)
    least = _least_opened(len(words), 2 * limit / prime)
    for inverse in pads if hits >= _AGREEING_TRIALS else ():
        states = np.array([field.signed(int(word) * inverse) for word in words.tolist()], float)
        states[np.abs(states) > limit] = np.nan
        if np.isfinite(states).sum() >= max(np.isfinite(best).sum() + 1, least):
            best = states / limit
    return best


def _least_opened(words: int, chance: float) -> int:
    """Return how many words a pad must open, if a wrong one opens each by this chance.

    Two of them are those that the pad was worked out from.
    """
    counts = range(1, words + 2)
    return 2 + next(k for k in counts if math.comb(words, k) * chance**k < _FALSE_ALARM)


def _numerator(ratio: int, prime: int, limit: int) -> int:
    """Return a of ratio = ±a / b in the field, with a and b within the state's range; else 0."""
    (above, above_b), (a, b) = (prime, 0), (ratio, 1)
    while a > limit:
        times = above // a
        (above, above_b), (a, b) = (a, b), (above - times * a, above_b - times * b)
    return a if abs(b) <= limit else 0
