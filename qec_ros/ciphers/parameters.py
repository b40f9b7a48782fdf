"""The public parameters that a cipher's three roles share."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from qec_ros.errors import InputError, unknown_name

CIPHERS = ("plain", "ideal", "quantized", "pad", "sealed")
"""The ciphers' names. A name's place here is its number on the wire."""

PAD_CIPHERS = ("pad", "sealed")
"""Those that hide the state under a one-time pad, and so need fair keys, the same at both ends."""

PAPER_CIPHERS = ("ideal", "quantized")

PAD_BITS = 61
"""The width of `pad`'s words, of `sealed`'s widest, and of `sealed`'s check word."""

MAX_KEY_BITS = 32

WORD_BITS = {
    "plain": range(64, 65),
    "ideal": range(64, 65),
    "quantized": range(2, 49),  # Wider words would be limited by float64, and not by their width.
    "pad": range(PAD_BITS, PAD_BITS + 1),
    "sealed": range(12, PAD_BITS + 1),
}
"""The widths that each cipher's words can have."""

_QUANTIZED_BITS = 16

Gain = Iterable[Iterable[float]]


@dataclass(frozen=True)
class CipherParameters:
    """What sensor, controller and actuator agree on. Only `sealed` keeps the bounds secret.

    Attributes:
        cipher: one of `CIPHERS`.
        state_bounds: x̄, a bound on the size of each state, in its unit. Of shape (states,).
        gain_bounds: δ, a bound on the entries in each column of the gain. Of shape (states,).
        inputs: m, the number of rows of the gain.
        key_bits: w_b, key bits per state and step, for `ideal` and `quantized`.
        bandwidth_bits: w, bits per word. For `sealed` from 12 to 61, and None is 61. For
            `quantized` from 2 to 48, and None is 16. The other ciphers have a fixed width.
        alpha: α, the privacy parameter of `quantized`, in (0, 1].

    Raises:
        InputError: a value is out of its range, or the two lists of bounds differ in length.
    """

    cipher: str
    state_bounds: Sequence[float]
    gain_bounds: Sequence[float]
    inputs: int = 1
    key_bits: int = 4
    bandwidth_bits: int | None = None
    alpha: float = 1.0

    def __post_init__(self) -> None:
        if self.cipher not in CIPHERS:
            raise unknown_name("cipher", self.cipher, CIPHERS)
        for name in ("state_bounds", "gain_bounds"):
            bounds = tuple(float(bound) for bound in getattr(self, name))
            if not bounds or not all(0 < bound < math.inf for bound in bounds):
                raise InputError(f"{name}: give a positive, finite bound for each state")
            object.__setattr__(self, name, bounds)
        if len(self.gain_bounds) != self.states:
            raise InputError(
                f"gain_bounds: has {len(self.gain_bounds)} entries, but there are "
                f"{self.states} states"
            )
        if self.inputs < 1:
            raise InputError("inputs: must be at least 1")
        if not 1 <= self.key_bits <= MAX_KEY_BITS:
            raise InputError(f"key_bits: must be from 1 to {MAX_KEY_BITS}")
        object.__setattr__(self, "bandwidth_bits", word_width(self.cipher, self.bandwidth_bits))
        if not 0 < self.alpha <= 1:
            raise InputError("alpha: must be above 0 and at most 1")

    @property
    def states(self) -> int:
        """The number of states, n."""
        return len(self.state_bounds)

    @property
    def word_bits(self) -> int:
        """Bits in each word on the wire, except a check word."""
        return word_width(self.cipher, self.bandwidth_bits)

    @property
    def state_words(self) -> int:
        """Words from the sensor to the controller."""
        return self.states + check_words(self.cipher)

    @property
    def command_words(self) -> int:
        """Words from the controller to the actuator."""
        return self.states * self.inputs + check_words(self.cipher)

    @property
    def state_bits(self) -> int:
        """Bits from the sensor to the controller."""
        return payload_bits(self.cipher, self.states, self.word_bits)

    @property
    def command_bits(self) -> int:
        """Bits from the controller to the actuator."""
        return payload_bits(self.cipher, self.states * self.inputs, self.word_bits)

    @property
    def key_bits_per_state(self) -> int:
        """Key bits that one state uses up in one step."""
        if self.cipher in PAD_CIPHERS:
            return self.word_bits
        return 0 if self.cipher == "plain" else self.key_bits

    @property
    def key_bits_per_step(self) -> int:
        """Key bits that one step uses up."""
        return payload_bits(self.cipher, self.states, self.key_bits_per_state)

    @property
    def key_offsets(self) -> tuple[float, ...]:
        """What `quantized` adds to each |β|: x̄ / ln(1 + α). Zero for the other ciphers."""
        if self.cipher != "quantized":
            return (0.0,) * self.states
        return tuple(bound / math.log1p(self.alpha) for bound in self.state_bounds)

    def checked(self, gain: Gain) -> list[list[float]]:
        """Return the gain as rows of floats, or refuse one that doesn't fit these parameters."""
        rows = [[float(entry) for entry in row] for row in gain]
        if len(rows) != self.inputs or any(len(row) != self.states for row in rows):
            raise InputError(f"gain: must have {self.inputs} row(s) of {self.states} entries")
        for row in rows:
            for column, (entry, bound) in enumerate(zip(row, self.gain_bounds, strict=True)):
                if not abs(entry) <= bound:
                    raise InputError(
                        f"gain: the entry {entry:g} for state {column} is not within "
                        f"gain_bounds, which allows {bound:g}"
                    )
        return rows


def word_width(cipher: str, bandwidth_bits: int | None) -> int:
    """Return the bits in a cipher's words, or refuse a `bandwidth_bits` that it can't have."""
    widths = WORD_BITS[cipher]
    if bandwidth_bits is None or len(widths) == 1:
        return _QUANTIZED_BITS if cipher == "quantized" else widths[-1]
    if bandwidth_bits not in widths:
        raise InputError(
            f"bandwidth_bits: must be from {widths[0]} to {widths[-1]} for the cipher {cipher}, "
            f"not {bandwidth_bits}"
        )
    return bandwidth_bits


def payload_bits(cipher: str, words: int, word_bits: int) -> int:
    """Return the bits that these words take, with the check word that `sealed` adds."""
    return words * word_bits + check_words(cipher) * PAD_BITS


def check_words(cipher: str) -> int:
    """Return how many words at the end of each payload serve to check the answer."""
    return 1 if cipher == "sealed" else 0


def coarse_gain_bounds(gain: Gain) -> tuple[float, ...]:
    """Return for each column the least power of two that bounds it (1 for a column of zeros).

    The bounds are public, so they give away each column's size only to a factor of two.
    """
    largest = (max(abs(float(entry)) for entry in column) for column in zip(*gain, strict=True))
    return tuple(2.0 ** math.ceil(math.log2(size)) if size else 1.0 for size in largest)
