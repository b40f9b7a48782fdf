# Each factory returns one role's method. A table is the bytes of an array of 8-byte numbers.

from collections.abc import Callable, Sequence
from typing import TypeAlias

from qec_ros.randomness import RandomBytes

_Encrypt: TypeAlias = Callable[[Sequence[float], bytes], bytes]
_Evaluate: TypeAlias = Callable[[bytes], bytes]
_Decrypt: TypeAlias = Callable[[bytes, bytes], list[float]]

MAX_STATES: int
MAX_INPUTS: int

def quantized_encryptor(
    states: int,
    key_bits: int,
    word_bits: int,
    state_bounds: bytes,
    offsets: bytes,
    random: RandomBytes,
    /,
) -> _Encrypt: ...
def quantized_evaluator(
    states: int, inputs: int, word_bits: int, powers: bytes, random: RandomBytes, /
) -> _Evaluate: ...
def quantized_decryptor(
    states: int, inputs: int, key_bits: int, word_bits: int, gain_bounds: bytes, offsets: bytes, /
) -> _Decrypt: ...
def pad_encryptor(states: int, state_bounds: bytes, random: RandomBytes, /) -> _Encrypt: ...
def pad_evaluator(states: int, inputs: int, factors: bytes, /) -> _Evaluate: ...
def pad_decryptor(states: int, inputs: int, scale: float, /) -> _Decrypt: ...
def sealed_encryptor(
    states: int,
    prime: int,
    state_bounds: bytes,
    state_limits: bytes,
    state_weights: bytes,
    header_weights: bytes,
    random: RandomBytes,
    /,
) -> Callable[[Sequence[float], bytes, bytes], bytes]: ...
def sealed_evaluator(states: int, inputs: int, prime: int, masked_gain: bytes, /) -> _Evaluate: ...
def sealed_decryptor(
    states: int,
    inputs: int,
    prime: int,
    inverse_masks: bytes,
    multipliers: bytes,
    word_weights: bytes,
    header_weights: bytes,
    scale: float,
    /,
) -> Callable[[bytes, bytes, bytes], list[float]]: ...
