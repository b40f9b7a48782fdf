"""Entangled pairs, and the paper's key source: measure each pair in one basis, and keep the bits.

A pair is a|00⟩ + b|01⟩ + c|10⟩ + d|11⟩, with the sensor's bit first.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qec_ros.errors import InputError
from qec_ros.randomness import RandomBytes, random_source

Bits = NDArray[np.uint8]
"""One bit an element."""

Z, X = 0, 1
_BASIS_VECTORS = (np.eye(2), np.array([[1, 1], [1, -1]]) / np.sqrt(2))  # one vector a row

NORM_TOLERANCE = 1e-3
"""Lets amplitudes be typed with three or four digits, as in 0.707."""

_BYTES_AT_ONCE = 8192


def error_rate(amplitudes: Sequence[complex]) -> float:
    """Return |b|² + |c|², the chance that the two ends read different bits."""
    chances = np.abs(_normalised(amplitudes)) ** 2
    return float(chances[1] + chances[2])


def _normalised(amplitudes: Sequence[complex]) -> NDArray[np.complex128]:
    if len(amplitudes) != 4:
        raise InputError(
            f"amplitudes must be four numbers, of |00>, |01>, |10> and |11>; got {len(amplitudes)}"
        )
    state = np.array(amplitudes, dtype=np.complex128)
    with np.errstate(all="ignore"):
        total = float(np.sum(np.abs(state) ** 2))
    if not abs(total - 1) <= NORM_TOLERANCE:
        raise InputError(
            f"amplitudes are not normalised: their squared sizes add up to {total:.6g}, not 1"
        )
    state /= np.sqrt(total)
    return state


@dataclass(frozen=True, eq=False)
class Pairs:
    """A source of pairs, as their 4×4 density matrix ρ."""

    density: NDArray[np.complex128]

    @classmethod
    def with_amplitudes(cls, amplitudes: Sequence[complex]) -> Pairs:
        """Pairs in the pure state (a, b, c, d)."""
        state = _normalised(amplitudes)
        return cls(np.outer(state, state.conj()).astype(np.complex128))

    @classmethod
    def with_error_rate(cls, rate: float) -> Pairs:
        """Perfect pairs whose second half has its bit and its phase flipped, each at `rate`."""
        if not 0 <= rate <= 1:
            raise InputError(f"key_error_rate must be between 0 and 1, not {rate}")
        bell_states = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]])
        weights = np.kron([1 - rate, rate], [1 - rate, rate]) / 2
        return cls(((bell_states.T * weights) @ bell_states).astype(np.complex128))

    def intercepted(self, share: float, bases: Sequence[int]) -> Pairs:
        """The pairs after a listener has measured and resent `share` of the actuator's halves.

        The listener picks one of `bases` at random. A measurement with projectors Π leaves Σ Π ρ Π.
        """
        density = (1 - share) * self.density
        for basis in bases:
            for vector in _BASIS_VECTORS[basis]:
                projector = np.kron(np.eye(2), np.outer(vector, vector))
                density = density + share / len(bases) * (projector @ self.density @ projector)
        return Pairs(density.astype(np.complex128))

    def chances(self, basis: int) -> NDArray[np.float64]:
        """Return the chances of reading 00, 01, 10 and 11 when both ends measure in `basis`."""
        vectors = np.kron(_BASIS_VECTORS[basis], _BASIS_VECTORS[basis])
        chances = np.clip(np.diag(vectors @ self.density @ vectors.T).real, 0, None)
        return np.asarray(chances / chances.sum(), dtype=np.float64)

    def measure(self, basis: int, count: int, random: RandomBytes) -> tuple[Bits, Bits]:
        """Measure `count` pairs at both ends in `basis`. Each takes four random bytes."""
        edges = np.rint(np.cumsum(self.chances(basis)[:3]) * 2.0**32)
        draws = np.frombuffer(random(4 * count), dtype="<u4")
        past = [
            draws >= np.uint32(edge) if edge < 2**32 else np.zeros(count, dtype=bool)
            for edge in edges
        ]
        return past[1].view(np.uint8), (past[0] ^ past[1] ^ past[2]).view(np.uint8)


class BellStream:
    """Raw bits from one basis: errors stay in the key, and a listener in that basis is unseen."""

    def __init__(self, pairs: Pairs, seed: int | None) -> None:
        self._pairs = pairs
        self._random = random_source(seed, "bell")
        self._errors_and_bits = (0, 0)

    def take(self, count: int) -> tuple[bytes, bytes]:
        """Return the next `count` bytes of (sensor, actuator)."""
        sensor_key, actuator_key = bytearray(), bytearray()
        errors, bits = self._errors_and_bits
        for start in range(0, count, _BYTES_AT_ONCE):
            pairs = 8 * min(_BYTES_AT_ONCE, count - start)
            sensor, actuator = self._pairs.measure(Z, pairs, self._random)
            sensor_key += np.packbits(sensor).tobytes()
            actuator_key += np.packbits(actuator).tobytes()
            errors += int(np.count_nonzero(sensor != actuator))
        self._errors_and_bits = (errors, bits + 8 * count)
        return bytes(sensor_key), bytes(actuator_key)

    def figures(self) -> dict[str, float]:
        """Return the share of bits that differed so far, which only a simulation can know."""
        errors, bits = self._errors_and_bits
        return {"error_rate": errors / max(bits, 1), "pairs": bits}
