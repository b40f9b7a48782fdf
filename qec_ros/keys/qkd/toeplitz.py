"""Universal hashing, for verification and for privacy amplification."""

from __future__ import annotations

import numpy as np

from qec_ros.keys.qkd.bell import Bits


class ToeplitzHash:
    """Hashes n bits to `length` with the matrix (I | T), where T is Toeplitz, over GF(2).

    T[i, j] = seed[i − j + n − length − 1], from a public `seed` of n − 1 random bits. Two different
    inputs collide for at most a share 2^(−length) of the seeds: if their tails differ, T maps the
    difference to a uniform vector, and if only their heads differ, so do the hashes.
    """

    def __init__(self, seed: Bits, length: int) -> None:
        self._length = length
        self._size = 1 << len(seed).bit_length()
        self._spectrum = np.fft.rfft(seed.astype(np.float64), self._size)

    def __call__(self, bits: Bits) -> Bits:
        """Return the hash. The product is a convolution, whose sums are exact after rounding."""
        head, tail = bits[: self._length], bits[self._length :]
        spectrum = np.fft.rfft(tail.astype(np.float64), self._size)
        sums = np.fft.irfft(spectrum * self._spectrum, self._size)[len(tail) - 1 : len(bits) - 1]
        return np.asarray(head ^ (np.rint(sums).astype(np.int64) & 1), dtype=np.uint8)
