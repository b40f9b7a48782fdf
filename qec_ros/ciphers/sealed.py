"""`pad` with the gain masked and each answer checked. docs/security.md has the proof.

Sealing a law draws masks s_ji from 1 … P − 1, and weights a_ji and h_k from 0 … P − 1. Each step's
key is a pad r_i for each state, and one more element ρ. The t_k are the pieces of the frame's
header. Tables with an entry for each K_ji run row by row.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, cycle

from qec_ros.ciphers.field import Field
from qec_ros.ciphers.packing import pack, unpack
from qec_ros.ciphers.parameters import PAD_BITS, CipherParameters, Gain
from qec_ros.ciphers.roles import FailedCheck, check_state
from qec_ros.errors import InputError
from qec_ros.randomness import RandomBytes

FIELD = Field(PAD_BITS, state_limit=(1 << 29) - 1, sum_limit=1 << 59)
"""An honest sum may fill half of the field. The rest is room for float64's error in the scale."""

HEADER_BYTES = 52
PIECE_BITS = 52
"""Below P, so that no two headers have the same pieces in the field."""


@dataclass(frozen=True, repr=False)
class SensorShare:
    """b_i = Σ_j a_ji K'_ji for each state, and h."""

    state_weights: Sequence[int]
    header_weights: Sequence[int]


@dataclass(frozen=True, repr=False)
class ControllerShare:
    """s_ji K'_ji, which is uniform whatever the gain is."""

    masked_gain: Sequence[int]


@dataclass(frozen=True, repr=False)
class ActuatorShare:
    """s, a and h, and the fixed-point units per unit of input."""

    masks: Sequence[int]
    word_weights: Sequence[int]
    header_weights: Sequence[int]
    scale: float


@dataclass(frozen=True)
class SealedLaw:
    """One sealing of a gain. The side of the link that holds it has only its own shares.

    Attributes:
        identifier: a random 32-bit number, which the frames carry.
        states, inputs: the gain's columns and rows.
        sensor, controller, actuator: each role's share; None on a side that does not hold it.
    """

    identifier: int
    states: int
    inputs: int
    sensor: SensorShare | None = None
    controller: ControllerShare | None = None
    actuator: ActuatorShare | None = None

    @property
    def public_parameters(self) -> CipherParameters:
        """All that the controller needs. The bounds are not its to know, and stand at 1."""
        return CipherParameters("sealed", [1] * self.states, [1] * self.states, self.inputs)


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
    prime, states = FIELD.prime, parameters.states

    def draw(count: int, least: int) -> list[int]:
        drawn: list[int] = []
        while len(drawn) < count:
            word = int.from_bytes(random(8), "big") >> 64 - FIELD.bits
            if least <= word < prime:
                drawn.append(word)
        return drawn

    # An entry of zero would show through its mask, and an odd number is never zero.
    scaled = FIELD.scaled_gain(parameters, parameters.checked(gain))
    odd = [2 * math.floor(k / 2) + 1 for k in chain(*scaled)]
    masks, word_weights = draw(len(odd), least=1), draw(len(odd), least=0)
    header_weights = draw(8 * HEADER_BYTES // PIECE_BITS, least=0)
    state_weights = [_dot(word_weights[i::states], odd[i::states]) for i in range(states)]
    return SealedLaw(
        int.from_bytes(random(4), "big"),
        states,
        parameters.inputs,
        SensorShare(state_weights, header_weights),
        ControllerShare([s * k % prime for s, k in zip(masks, odd, strict=True)]),
        ActuatorShare(masks, word_weights, header_weights, FIELD.input_scale(parameters)),
    )


class Encryptor:
    """c_i = r_i X_i, and the check word T = Σ b_i X_i + Σ h_k t_k + ρ."""

    def __init__(self, parameters: CipherParameters, random: RandomBytes, law: SealedLaw) -> None:
        if not (law.sensor and len(law.sensor.state_weights) == parameters.states):
            raise _no_share("sensor")
        self.parameters = parameters
        self.share = law.sensor
        self.random = random

    def encrypt(self, state: Sequence[float], key: bytes, header: bytes) -> bytes:
        """Multiply each state by its own pad, and add the check word."""
        bounds = self.parameters.state_bounds
        state = [float(x) for x in state]  # NumPy would keep a float32 narrow
        check_state(state, bounds)
        *pads, check_pad = FIELD.elements(key, len(bounds), free=1)
        check = _weigh_header(self.share.header_weights, header) + check_pad
        odd = FIELD.odd_states(state, bounds, self.random)
        check += _dot(self.share.state_weights, odd)
        words = [*(r * x for r, x in zip(pads, odd, strict=True)), check]
        return pack([word % FIELD.prime for word in words], FIELD.bits)


class Evaluator:
    """d_ji = s_ji K'_ji c_i, and T unchanged."""

    def __init__(self, parameters: CipherParameters, law: SealedLaw) -> None:
        entries = parameters.states * parameters.inputs
        if not (law.controller and len(law.controller.masked_gain) == entries):
            raise _no_share("controller")
        self.parameters = parameters
        self.share = law.controller

    def evaluate(self, payload: bytes) -> bytes:
        """Multiply each word by each entry in its column of the masked gain."""
        *words, check = FIELD.elements(payload, self.parameters.states, free=1)
        products = (k * c % FIELD.prime for k, c in zip(self.share.masked_gain, cycle(words)))
        return pack([*products, check], FIELD.bits)


class Decryptor:
    """v_ji = d_ji / (s_ji r_i). If Σ a_ji v_ji + Σ h_k t_k + ρ = T, then u_j = Σ_i v_ji."""

    def __init__(self, parameters: CipherParameters, law: SealedLaw) -> None:
        entries = parameters.states * parameters.inputs
        if not (law.actuator and len(law.actuator.masks) == entries):
            raise _no_share("actuator")
        self.parameters = parameters
        self.share = law.actuator
        self.inverse_masks = [pow(s, -1, FIELD.prime) for s in self.share.masks]

    def decrypt(self, payload: bytes, key: bytes, header: bytes) -> list[float]:
        """Return the inputs, or raise `FailedCheck` for any answer but the honest one."""
        share, states = self.share, self.parameters.states
        *pads, check_pad = FIELD.elements(key, states, free=1)
        expected = _weigh_header(share.header_weights, header) + check_pad
        *words, check = unpack(payload, self.parameters.command_words, FIELD.bits)
        inverses = cycle(pow(r, -1, FIELD.prime) for r in pads)
        terms = [d * s * r for d, s, r in zip(words, self.inverse_masks, inverses, strict=False)]
        expected += _dot(share.word_weights, terms)
        if expected % FIELD.prime != check or FIELD.prime in words:
            raise FailedCheck("an answer fails the check")
        sums = (sum(terms[row : row + states]) for row in range(0, len(terms), states))
        return [FIELD.signed(total) / share.scale for total in sums]


def _weigh_header(weights: Sequence[int], header: bytes) -> int:
    return _dot(weights, unpack(header, len(weights), PIECE_BITS))


def _dot(weights: Iterable[int], numbers: Iterable[int]) -> int:
    return sum(w * x for w, x in zip(weights, numbers, strict=True)) % FIELD.prime


def _no_share(role: str) -> InputError:
    return InputError(f"sealed_law: the {role} needs its share of a law sealed for this loop")
