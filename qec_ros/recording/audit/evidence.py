"""What one word says about one state: x = ±β y, for a key β of which only the range is known.

Arrays of words have the shape (steps, …, states, windows). A missing word is NaN.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qec_ros.ciphers import CipherParameters
from qec_ros.control.linear import Array

_MOST_LEVELS = 32
_DYNAMIC_RANGE = 1e-5
"""States this far below a window's largest are not resolved, which keeps float64 sufficient."""
_SMALLEST = 1e-30
_NUMBERS_IN_CACHE = 30_000


@dataclass(frozen=True, eq=False)
class KeyRange:
    """The public facts about |β| and the rounding.

    Attributes:
        lowest: the least |β| of each state, of shape (states, 1).
        count: how many values |β| can take, one apart and equally likely.
        rounding: the standard deviation of y's rounding error.
    """

    lowest: Array
    count: int
    rounding: float

    @classmethod
    def of(cls, parameters: CipherParameters) -> KeyRange:
        """Return a cipher's range. With `plain` or a broken `pad`, y is the state itself."""
        keyed = parameters.cipher in ("ideal", "quantized")
        step = {"quantized": 2.0 ** (1 - parameters.word_bits), "ideal": 2.0**-52}
        return cls(
            np.array(parameters.key_offsets)[:, None] + 1,
            2 ** (parameters.key_bits - 1) if keyed else 1,
            step.get(parameters.cipher, 0.0) / np.sqrt(6),
        )

    @property
    def highest(self) -> Array:
        """The greatest |β| of each state."""
        return self.lowest + self.count - 1

    def log_moments(self) -> tuple[Array, Array]:
        """Return the mean and the variance of ln |β|, for each state."""
        logs = np.log(self._levels(4096))
        return logs.mean(axis=0), logs.var(axis=0)

    def noise(self, words: Array) -> Array:
        """Return the smallest y that means anything, for each state and window."""
        peak = np.max(np.abs(np.nan_to_num(words)) * self.lowest, axis=(0, -2))
        unresolved: Array = _DYNAMIC_RANGE * peak / self.highest
        return unresolved.clip(min=max(self.rounding, _SMALLEST))

    def size_limits(self, words: Array) -> tuple[Array, Array]:
        """Return the least and greatest |x| that each word allows: 0 and ∞ if it is missing."""
        y, slack = np.abs(words), 3 * self.noise(words)
        return np.fmax(y - slack, 0) * self.lowest, np.fmin(y + slack, np.inf) * self.highest

    def sharpen(
        self, words: Array, noise: Array, mean: Array, variance: Array, blur: float
    ) -> tuple[Array, Array]:
        """Return the mean and variance of x, given its word and a normal belief from elsewhere.

        The word's likelihood is Σ_β |β| N(x; ±β y, (β · noise)² + (blur · y)²). Where β has many
        values, each term stands for a band of them, and is blurred over it.
        """
        levels = self._levels(_MOST_LEVELS)
        if self.count > len(levels):
            blur = max(blur, self.count / len(levels) / 2)
        levels = np.expand_dims(levels, tuple(range(1, words.ndim - 1)))
        means, variances = np.empty((2, *words.shape))
        stride = max(1, _NUMBERS_IN_CACHE // (len(levels) * words[0].size))
        for start in range(0, len(words), stride):
            part = slice(start, start + stride)
            y = np.copysign(np.nan_to_num(words[part]), mean[part])
            spread = (levels * noise) ** 2 + (blur * y) ** 2
            total = spread + variance[part]
            gain = variance[part] / total
            misses = np.stack((levels * y, -levels * y)) - mean[part]
            surprise = misses**2 * (0.5 / total)
            weights = np.exp(np.maximum(surprise[0].min(axis=0) - surprise, -80))
            weights *= levels / np.sqrt(total)
            mass = weights.sum(axis=(0, 1))
            shifts = gain * misses
            shift = (weights * shifts).sum(axis=(0, 1)) / mass
            scatter = weights * ((shifts - shift) ** 2 + gain * spread)
            means[part], variances[part] = mean[part] + shift, scatter.sum(axis=(0, 1)) / mass
        return means, variances

    def _levels(self, most: int) -> Array:
        """Return the values of |β|, or the middles of `most` bands of them: (levels, states, 1)."""
        bands = min(self.count, most)
        middles = (np.arange(bands) + 0.5) * self.count / bands - 0.5
        levels: Array = self.lowest + middles[:, None, None]
        return levels
