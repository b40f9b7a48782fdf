"""Turns words into y, the most that a listener can make of one alone: x = ±β y."""

from __future__ import annotations

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from qec_ros.analysis.traffic import Frames, Layout
from qec_ros.ciphers import CipherParameters, pad, sealed
from qec_ros.ciphers.pad import P
from qec_ros.plants.linear import Array

FIELDS = {"pad": pad.FIELD, "sealed": sealed.FIELD}

_PAD_STRETCH = 256
_PAD_TRIALS = 8
_AGREEING_TRIALS = 3
"""Two fresh pads pass for one by a chance of about 1 in 100,000, so several must."""
_LEAST_OPENED = {"pad": 2, "sealed": 3}
"""Words that one pad must open. With `sealed`'s wider states, any two often pass for a pair."""


def exponents(layout: Layout, frames: Frames, command: bool = False) -> Array:
    """Return ln c for the paper's ciphers, and the words themselves for `plain`."""
    numbers = layout.numbers(frames, command)
    return numbers if layout.cipher == "plain" else np.log(numbers)


def read_states(layout: Layout, parameters: CipherParameters, frames: Frames) -> Array:
    """Return y, of shape (frames, states). It is NaN where a word gives nothing away."""
    if layout.cipher not in FIELDS:
        return exponents(layout, frames)
    words = layout.integers(frames)
    found = np.full(words.shape, np.nan)
    for start in range(0, len(words), _PAD_STRETCH):
        stretch = slice(start, start + _PAD_STRETCH)
        for i, bound in enumerate(parameters.state_bounds):
            found[stretch, i] = _break_pad(words[stretch, i], layout.cipher) * bound
    return found


def signed(element: int) -> int:
    """Return the number nearest to zero that an element of the pad's field stands for."""
    return pad.FIELD.signed(element)


def _break_pad(words: NDArray[np.uint64], cipher: str) -> Array:
    """Return ±x / x̄ wherever one pad r has served for several steps; else NaN.

    That is the one way into c = r X. Then c / c' = X / X' is a fraction of two small numbers,
    which Euclid's algorithm finds, and r follows. A pad that is stuck, or missing, is such a case.
    """
    pads: Counter[int] = Counter()
    hits, limit = 0, FIELDS[cipher].state_limit
    places = np.linspace(0, len(words) - 1, _PAD_TRIALS + 1).astype(int)
    for at in sorted({*places[:-1].tolist()} - {len(words) - 1}):
        word, following = int(words[at]) % P, int(words[at + 1]) % P
        if word and following and (state := _numerator(word * pow(following, -1, P) % P, limit)):
            pads[abs(signed(state * pow(word, -1, P)))] += 1
            hits += 1
    best: Array = np.full(len(words), np.nan)
    for inverse in pads if hits >= _AGREEING_TRIALS else ():
        states = np.array([signed(int(word) * inverse) for word in words.tolist()], float)
        states[np.abs(states) > limit] = np.nan
        if np.isfinite(states).sum() >= max(np.isfinite(best).sum() + 1, _LEAST_OPENED[cipher]):
            best = states / limit
    return best


def _numerator(ratio: int, limit: int) -> int:
    """Return a of ratio = ±a / b in the field, with a and b within the state's range; else 0."""
    (above, above_b), (a, b) = (P, 0), (ratio, 1)
    while a > limit:
        times = above // a
        (above, above_b), (a, b) = (a, b), (above - times * a, above_b - times * b)
    return a if abs(b) <= limit else 0
