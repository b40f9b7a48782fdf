"""`pad` with the gain masked and each answer checked. docs/security.md has the proof.

The words are in the field of p, the largest prime that fits in `bandwidth_bits`. The check is in
the field of P = 2^61 − 1. Sealing a law draws masks s_ji from 1 … p − 1, and weights a_ji and h_k
from 0 … P − 1. Each step's key is a pad r_i from 1 … p − 1 for each state, and then ρ from
0 … P − 1. The t_k are the pieces of the frame's header. Tables with an entry for each K_ji run row
by row.
"""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle

from qec_ros.ciphers.field import Field, odd_states
from qec_ros.ciphers.fixed_point import ONE_SCALE, fixed_point, has_short_words
from qec_ros.ciphers.interface import FailedCheck, check_state
from qec_ros.ciphers.packing import pack_with_check, unpack, unpack_with_check
from qec_ros.ciphers.parameters import PAD_BITS, CipherParameters, Gain
from qec_ros.errors import InputError
from qec_ros.randomness import RandomBytes

CHECK_FIELD = Field(PAD_BITS)

HEADER_BYTES = 52
PIECE_BITS = 52
"""Below P, so that no two headers have the same pieces in the field."""


@dataclass(frozen=True, repr=False)
class SensorShare:
    """b_i = Σ_j a_ji K'_ji for each state, h, and with short words the size of each X_i's range."""

    state_weights: Sequence[int]
    header_weights: Sequence[int]
    state_limits: Sequence[int] | None = None


@dataclass(frozen=True, repr=False)
class ControllerShare:
    """s_ji K'_ji, which is uniform whatever the gain is."""

    masked_gain: Sequence[int]


@dataclass(frozen=True, repr=False)
class ActuatorShare:
    """s, a and h, the fixed-point units per unit of input, and with short words the multipliers."""

    masks: Sequence[int]
    word_weights: Sequence[int]
    header_weights: Sequence[int]
    scale: float
    multipliers: Sequence[int] | None = None


@dataclass(frozen=True)
class SealedLaw:
    """One sealing of a gain. The side of the link that holds it has only its own shares.

    Attributes:
        identifier: a random 32-bit number, which the frames carry.
        states, inputs: the gain's columns and rows.
        sensor, controller, actuator: each role's share; None on a side that does not hold it.
        word_bits: the `bandwidth_bits` that it was sealed for.
    """

    identifier: int
    states: int
    inputs: int
    sensor: SensorShare | None = None
    controller: ControllerShare | None = None
    actuator: ActuatorShare | None = None
    word_bits: int = PAD_BITS

    @property
    def public_parameters(self) -> CipherParameters:
        """All that the controller needs. The bounds are not its to know, and stand at 1."""
        ones = [1] * self.states
        return CipherParameters("sealed", ones, ones, self.inputs, bandwidth_bits=self.word_bits)


def seal(parameters: CipherParameters, gain: Gain, random: RandomBytes = os.urandom) -> SealedLaw:
    """Mask a gain, and draw the weights that check each answer.

    Args:
        parameters: those of a `sealed` cipher.
        gain: the K of u = K x, of shape (inputs, states).
        random: returns as many random bytes as it is asked for. The law is as secret as they are.

    Returns:
        A share for each of the sensor, the controller and the actuator.

    Raises:
        InputError: the gain has the wrong shape, or is past `gain_bounds`.
    """
    field, states = Field(parameters.word_bits), parameters.states
    fixed = fixed_point(parameters, parameters.checked(gain))
    mantissas = fixed.mantissas.ravel().tolist()
    limits = multipliers = None
    if has_short_words(parameters):
        limits, multipliers = fixed.state_limits.tolist(), fixed.multipliers.ravel().tolist()
    masks = field.draw(len(mantissas), 1, random)
    word_weights = CHECK_FIELD.draw(len(mantissas), 0, random)
    header_weights = CHECK_FIELD.draw(8 * HEADER_BYTES // PIECE_BITS, 0, random)
    state_weights = [_dot(word_weights[i::states], mantissas[i::states]) for i in range(states)]
    return SealedLaw(
        int.from_bytes(random(4), "big"),
        states,
        parameters.inputs,
        SensorShare(state_weights, header_weights, limits),
        ControllerShare([s * k % field.prime for s, k in zip(masks, mantissas, strict=True)]),
        ActuatorShare(masks, word_weights, header_weights, fixed.scale, multipliers),
        field.bits,
    )


class Encryptor:
    """c_i = r_i X_i mod p, and the check word T = Σ b_i X_i + Σ h_k t_k + ρ mod P."""

    def __init__(self, parameters: CipherParameters, random: RandomBytes, law: SealedLaw) -> None:
        if not (law.sensor and _is_for(law, parameters)):
            raise _no_share("sensor")
        self.parameters = parameters
        self.field = Field(law.word_bits)
        self.share = law.sensor
        self.limits = self.share.state_limits or [ONE_SCALE["sealed"].state_limit] * law.states
        self.random = random

    def encrypt(self, state: Sequence[float], key: bytes, header: bytes) -> bytes:
        """Multiply each state by its own pad, and add the check word."""
        bounds, field = self.parameters.state_bounds, self.field
        state = [float(x) for x in state]  # NumPy would keep a float32 narrow
        check_state(state, bounds)
        pads, check_pad = _read_elements(field, key, len(bounds))
        check = _weigh_header(self.share.header_weights, header) + check_pad
        odd = odd_states(state, bounds, self.limits, self.random)
        check += _dot(self.share.state_weights, odd)
        return _payload(field, (r * x for r, x in zip(pads, odd, strict=True)), check)


class Evaluator:
    """d_ji = s_ji K'_ji c_i mod p, and T unchanged."""

    def __init__(self, parameters: CipherParameters, law: SealedLaw) -> None:
        if not (law.controller and _is_for(law, parameters)):
            raise _no_share("controller")
        self.parameters = parameters
        self.field = Field(law.word_bits)
        self.share = law.controller

    def evaluate(self, payload: bytes) -> bytes:
        """Multiply each word by each entry in its column of the masked gain."""
        words, check = _read_elements(self.field, payload, self.parameters.states)
        products = (k * c for k, c in zip(self.share.masked_gain, cycle(words)))
        return _payload(self.field, products, check)


class Decryptor:
    """v_ji = d_ji / (s_ji r_i) mod p, as a signed integer.

    If Σ a_ji v_ji + Σ h_k t_k + ρ = T mod P, then u_j is the scaled sum of the v_ji in its row.
    """

    def __init__(self, parameters: CipherParameters, law: SealedLaw) -> None:
        if not (law.actuator and _is_for(law, parameters)):
            raise _no_share("actuator")
        self.parameters = parameters
        self.field = Field(law.word_bits)
        self.share = law.actuator
        self.inverse_masks = [pow(s, -1, self.field.prime) for s in self.share.masks]
        self.multipliers = self.share.multipliers or [1] * len(self.share.masks)

    def decrypt(self, payload: bytes, key: bytes, header: bytes) -> list[float]:
        """Return the inputs, or raise `FailedCheck` for any answer but the honest one."""
        share, field, states = self.share, self.field, self.parameters.states
        pads, check_pad = _read_elements(field, key, states)
        expected = _weigh_header(share.header_weights, header) + check_pad
        words, check = unpack_with_check(payload, len(share.masks), field.bits, CHECK_FIELD.bits)
        inverse_pads = cycle(pow(r, -1, field.prime) for r in pads)
        factors = zip(words, self.inverse_masks, inverse_pads, strict=False)
        terms = [field.signed(d * s * r) for d, s, r in factors]
        expected += _dot(share.word_weights, terms)
        if expected % CHECK_FIELD.prime != check or max(words) >= field.prime:
            raise FailedCheck("an answer fails the check")
        scaled = [v * multiplier for v, multiplier in zip(terms, self.multipliers, strict=True)]
        return [sum(scaled[at : at + states]) / share.scale for at in range(0, len(words), states)]


def _read_elements(field: Field, data: bytes, count: int) -> tuple[list[int], int]:
    """Read a key or a state's payload: numbers from 1 … p − 1, and then one from 0 … P − 1."""
    words, last = unpack_with_check(data, count, field.bits, CHECK_FIELD.bits)
    field.require(words, least=1)
    CHECK_FIELD.require([last], least=0)
    return words, last


def _payload(field: Field, words: Iterable[int], check: int) -> bytes:
    reduced = [word % field.prime for word in words]
    return pack_with_check(reduced, field.bits, check % CHECK_FIELD.prime, CHECK_FIELD.bits)


def _weigh_header(weights: Sequence[int], header: bytes) -> int:
    return _dot(weights, unpack(header, len(weights), PIECE_BITS))


def _dot(weights: Iterable[int], numbers: Iterable[int]) -> int:
    return sum(w * x for w, x in zip(weights, numbers, strict=True)) % CHECK_FIELD.prime


def _is_for(law: SealedLaw, p: CipherParameters) -> bool:
    return (law.states, law.inputs, law.word_bits) == (p.states, p.inputs, p.word_bits)


def _no_share(role: str) -> InputError:
    return InputError(f"sealed_law: the {role} needs its share of a law sealed for this loop")
