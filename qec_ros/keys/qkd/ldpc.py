"""One-way error correction: the sensor discloses a syndrome, and the actuator decodes.

The code is a quasi-cyclic LDPC code. The bits are laid out as `COLUMNS` rings of `RING` bits. Each
layer of checks is the exclusive or of a few rings, each turned by its own shift, so that NumPy
handles `RING` checks at once.
"""

from __future__ import annotations

import math
import random
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qec_ros.keys.qkd.bell import Bits

RING = 2048
COLUMNS = 224
BLOCK_BITS = COLUMNS * RING

# Every bit is in at least three checks, which avoids an error floor. One ring in five is in many
# more, which lets the decoder work closer to the Shannon limit.
_LIGHT, _HEAVY, _HEAVY_EVERY = 3, 12, 5
_MAX_SWEEPS = 60

Layer = list[tuple[int, int]]
"""The (ring, shift) pairs of one layer of checks."""


def binary_entropy(chance: float) -> float:
    """Return h(p) = −p log₂ p − (1 − p) log₂(1 − p)."""
    return -sum(p * math.log2(p) for p in (chance, 1 - chance) if p > 0)


def layers_for(error_rate: float) -> int:
    """Return enough layers to correct that share of errors: the Shannon limit, and a margin."""
    return math.ceil(COLUMNS * 1.1 * binary_entropy(min(error_rate, 0.5))) + 6


class Code:
    """A public code of `BLOCK_BITS` bits, with `layers × RING` checks."""

    def __init__(self, layers: int) -> None:
        draw = random.Random(layers).random  # shapes the public code; no key depends on it
        self._layers: list[Layer] = [[] for _ in range(layers)]
        for ring in range(COLUMNS):
            weight = _LIGHT if ring % _HEAVY_EVERY else min(_HEAVY, max(_LIGHT, layers // 3))
            for layer in sorted(self._layers, key=lambda layer: len(layer) + draw())[:weight]:
                layer.append((ring, int(draw() * RING)))

    def syndrome(self, bits: Bits) -> Bits:
        """Return the parities of all checks, with shape (layers, RING)."""
        rings = bits.reshape(COLUMNS, RING)
        return np.array([np.bitwise_xor.reduce(_gather(rings, layer)) for layer in self._layers])

    def correct(self, bits: Bits, syndrome: Bits, error_rate: float) -> Bits:
        """Return a word near `bits` that has this syndrome, or the last guess if none is found.

        This is layered belief propagation. A belief is ½ ln(P(0) / P(1)).
        """
        error_rate = min(max(error_rate, 1e-4), 0.49)
        prior = np.float32(math.log((1 - error_rate) / error_rate) / 2)
        beliefs = (1 - 2 * bits.reshape(COLUMNS, RING).astype(np.float32)) * prior
        signs = (1 - 2 * syndrome.astype(np.float32)) * np.float32(0.99999)  # keeps logs finite
        advice = [np.zeros((len(layer), RING), np.float32) for layer in self._layers]
        for _ in range(_MAX_SWEEPS):
            bits = (beliefs < 0).view(np.uint8)
            if all(
                np.array_equal(np.bitwise_xor.reduce(_gather(bits, layer)), parities)
                for layer, parities in zip(self._layers, syndrome, strict=True)
            ):
                break
            for layer, sign, given in zip(self._layers, signs, advice, strict=True):
                others = _gather(beliefs, layer) - given
                leaning = np.tanh(others)
                leaning[leaning == 0] = 1e-9
                product = leaning.prod(axis=0) * sign
                # artanh(product / leaning): what the check's other bits say about each bit
                np.log((leaning + product) / (leaning - product), out=given)
                np.multiply(given, 0.5, out=given)
                _scatter(beliefs, layer, others + given)
        return bits.reshape(-1)


def _gather(rings: NDArray[Any], layer: Layer) -> NDArray[Any]:
    parts = [part for ring, shift in layer for part in (rings[ring, shift:], rings[ring, :shift])]
    return np.reshape(np.concatenate(parts), (len(layer), RING))


def _scatter(rings: NDArray[Any], layer: Layer, rows: NDArray[Any]) -> None:
    for (ring, shift), row in zip(layer, rows, strict=True):
        rings[ring, shift:] = row[: RING - shift]
        rings[ring, :shift] = row[RING - shift :]
