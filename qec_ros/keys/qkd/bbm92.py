"""BBM92: two bases, sifting, an error test, correction, verification and privacy amplification.

Only `sift` touches the pairs. After it, each end works on its own bits and on what the other end
has said in public. The public channel is taken to be authentic.

The bound is that of M. Tomamichel and A. Leverrier, "A largely self-contained and complete
security proof for quantum key distribution", Quantum 1, 14 (2017), Theorems 2 and 3.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from functools import cache

import numpy as np

from qec_ros.errors import KeyAbort
from qec_ros.keys.qkd import ldpc
from qec_ros.keys.qkd.bell import Bits, Pairs, X, Z
from qec_ros.keys.qkd.ldpc import binary_entropy
from qec_ros.randomness import RandomBytes, random_source

SECRECY = 1e-10
"""ε: how far each block's key may be from one that is uniform and unknown to any listener."""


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


SAMPLE_BITS = 1 << 16
SIFTED_BITS = ldpc.BLOCK_BITS + SAMPLE_BITS
PAIRS_PER_BLOCK = 2 * SIFTED_BITS + (1 << 14)  # enough matches, by 16 standard deviations
TAG_BITS = 64

_MIN_KEY_BITS = 2048
_MAX_DISCARDS_IN_A_ROW = 5


@dataclass(frozen=True)
class Plan:
    """What the ends agree on before they measure a block, as the finite-key bound demands."""

    error_rate: float
    threshold: float
    layers: int
    key_bits: int

    @classmethod
    def for_error_rate(cls, error_rate: float, spare_layers: int = 0) -> Plan:
        """Plan for a link on which `error_rate` has been seen."""
        spread = math.sqrt(error_rate * (1 - error_rate) / SAMPLE_BITS)
        threshold = error_rate + 3.5 * spread + 4 / SAMPLE_BITS
        layers = ldpc.layers_for(error_rate) + spare_layers
        disclosed = layers * ldpc.RING + TAG_BITS
        length = secret_length(ldpc.BLOCK_BITS, SAMPLE_BITS, threshold, disclosed)
        return cls(error_rate, threshold, layers, length // 8 * 8)


@dataclass(frozen=True)
class Outcome:
    """What came of one block. `keys` is (sensor, actuator), or None if it was discarded."""

    error_rate: float
    disclosed_bits: int
    keys: tuple[bytes, bytes] | None

    def __repr__(self) -> str:
        return f"Outcome(error_rate={self.error_rate}, disclosed_bits={self.disclosed_bits})"


def random_bits(count: int, random: RandomBytes) -> Bits:
    """Return `count` fair bits."""
    return np.unpackbits(np.frombuffer(random(-(-count // 8)), dtype=np.uint8), count=count)


def sift(pairs: Pairs, random: RandomBytes) -> tuple[Bits, Bits]:
    """Let each end pick a basis for each pair, and return the bits of the first that match.

    Where the bases differ nobody uses the outcomes, so those are not drawn.
    """
    sensor_bases = random_bits(PAIRS_PER_BLOCK, random)
    actuator_bases = random_bits(PAIRS_PER_BLOCK, random)
    bases = sensor_bases[np.flatnonzero(sensor_bases == actuator_bases)[:SIFTED_BITS]]
    sensor, actuator = np.empty((2, len(bases)), dtype=np.uint8)
    for basis in (Z, X):
        places = np.flatnonzero(bases == basis)
        sensor[places], actuator[places] = pairs.measure(basis, len(places), random)
    return sensor, actuator


def distil(sensor: Bits, actuator: Bits, plan: Plan, public: RandomBytes) -> Outcome:
    """Turn `SIFTED_BITS` bits at each end into keys. `public` draws what all may know."""
    ranks = np.frombuffer(public(8 * SIFTED_BITS), dtype="<u8")
    in_sample = np.zeros(SIFTED_BITS, dtype=bool)
    in_sample[np.argpartition(ranks, SAMPLE_BITS)[:SAMPLE_BITS]] = True
    error_rate = float(np.mean(sensor[in_sample] != actuator[in_sample]))
    if error_rate > plan.threshold:
        return Outcome(error_rate, SAMPLE_BITS, None)
    sensor, actuator = sensor[~in_sample], actuator[~in_sample]

    code = ldpc.Code(plan.layers)
    syndrome = code.syndrome(sensor)
    actuator = code.correct(actuator, syndrome, plan.error_rate)

    verify = ToeplitzHash(random_bits(ldpc.BLOCK_BITS - 1, public), TAG_BITS)
    tag = verify(sensor)
    disclosed = SAMPLE_BITS + syndrome.size + tag.size
    if not np.array_equal(verify(actuator), tag):
        return Outcome(error_rate, disclosed, None)

    amplify = ToeplitzHash(random_bits(ldpc.BLOCK_BITS - 1, public), plan.key_bits)
    keys = np.packbits(amplify(sensor)).tobytes(), np.packbits(amplify(actuator)).tobytes()
    return Outcome(error_rate, disclosed, keys)


class Bbm92Stream:
    """Identical secret keys, made a block at a time when they are needed."""

    def __init__(self, pairs: Pairs, seed: int | None) -> None:
        self._pairs = pairs
        self._random = random_source(seed, "bbm92")
        self._plan: Plan | None = None
        self._abort: str | None = None
        self._discards_in_a_row = 0
        self._sensor_key, self._actuator_key = bytearray(), bytearray()
        self._seconds = 0.0
        self._figures: dict[str, float] = dict.fromkeys(
            ("error_rate", "secret_key_rate", "secret_bits", "disclosed_bits", "pairs"), 0
        ) | {"blocks_discarded": 0}

    def take(self, count: int) -> tuple[bytes, bytes]:
        """Return the next `count` bytes of (sensor, actuator), or raise `KeyAbort`."""
        while len(self._sensor_key) < count:
            if self._abort is not None:
                raise KeyAbort(self._abort)
            started = time.perf_counter()
            if self._plan is None:
                self._calibrate()
            else:
                self._make_key(self._plan)
            self._seconds += time.perf_counter() - started
            self._figures["pairs"] += PAIRS_PER_BLOCK
            self._figures["secret_key_rate"] = self._figures["secret_bits"] / self._seconds
        keys = bytes(self._sensor_key[:count]), bytes(self._actuator_key[:count])
        del self._sensor_key[:count], self._actuator_key[:count]
        return keys

    def figures(self) -> dict[str, float]:
        """Return the last error rate, the secret bits per second of computing, and totals."""
        return self._figures.copy()

    def _calibrate(self) -> None:
        """Compare a whole block in public, to plan the blocks that follow."""
        sensor, actuator = sift(self._pairs, self._random)
        error_rate = float(np.mean(sensor != actuator))
        self._figures["error_rate"] = error_rate
        self._figures["disclosed_bits"] += len(sensor)
        self._plan = Plan.for_error_rate(error_rate, spare_layers=self._discards_in_a_row)
        if self._plan.key_bits < _MIN_KEY_BITS:
            self._abort = (
                f"BBM92 measured an error rate of {error_rate:.1%}, and can make no secret key "
                f"above about {highest_error_rate():.1%}: an eavesdropper is listening, "
                "or the link is too noisy"
            )

    def _make_key(self, plan: Plan) -> None:
        outcome = distil(*sift(self._pairs, self._random), plan, self._random)
        self._figures["error_rate"] = outcome.error_rate
        self._figures["disclosed_bits"] += outcome.disclosed_bits
        if outcome.keys is not None:
            self._sensor_key += outcome.keys[0]
            self._actuator_key += outcome.keys[1]
            self._figures["secret_bits"] += plan.key_bits
            self._discards_in_a_row = 0
            return
        self._plan = None
        self._figures["blocks_discarded"] += 1
        self._discards_in_a_row += 1
        if self._discards_in_a_row >= _MAX_DISCARDS_IN_A_ROW:
            self._abort = (
                f"BBM92 discarded {self._discards_in_a_row} blocks in a row, the last with an "
                f"error rate of {outcome.error_rate:.1%}: the link is unsteady or tampered with"
            )


@cache
def highest_error_rate() -> float:
    """Return the highest raw error rate that still yields key, to the nearest 0.1% below."""
    rates = (step / 1000 for step in range(111))
    return max(rate for rate in rates if Plan.for_error_rate(rate).key_bits >= _MIN_KEY_BITS)
