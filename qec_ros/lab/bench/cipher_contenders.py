"""One control step under each scheme: floats in, two hops of ciphertext, floats out."""

from __future__ import annotations

import os
import struct
from collections.abc import Callable
from dataclasses import dataclass
from operator import mul

import numpy as np
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from numpy.typing import NDArray

from qec_ros import ciphers
from qec_ros.ciphers.sealed import HEADER_BYTES
from qec_ros.ciphers.usable_keys import draw_key
from qec_ros.lab.baselines import Paillier

STATE_BOUND = 2.0
"""Every state is within this size, and every entry of the gain within 1."""

Matrix = NDArray[np.float64]


@dataclass(frozen=True)
class Contender:
    """A scheme, set up for one gain.

    Attributes:
        step: takes a state and that step's fresh bytes, and returns the input K x.
        fresh: returns one step's key or nonce. It is called before the clock starts.
    """

    step: Callable[[list[float], bytes], list[float]]
    fresh: Callable[[], bytes] = bytes


def ours(cipher: str, gain: Matrix) -> Contender:
    """Set up a cipher as the nodes do, with default widths and the system's secure rounding."""
    inputs, states = gain.shape
    p = ciphers.CipherParameters(cipher, [STATE_BOUND] * states, [1.0] * states, inputs)
    law = ciphers.seal(p, gain) if cipher == "sealed" else None
    encrypt = ciphers.make_encryptor(p, law=law).encrypt
    evaluate = ciphers.make_evaluator(p, law or gain).evaluate
    decrypt = ciphers.make_decryptor(p, law).decrypt
    header = os.urandom(HEADER_BYTES)

    def step(state: list[float], key: bytes) -> list[float]:
        return decrypt(evaluate(encrypt(state, key)), key)

    def checked_step(state: list[float], key: bytes) -> list[float]:
        return decrypt(evaluate(encrypt(state, key, header)), key, header)

    return Contender(checked_step if law else step, lambda: draw_key(p, os.urandom))


def aes_gcm(gain: Matrix, *, with_numpy: bool) -> Contender:
    """Set up AES-128-GCM on each hop, with a controller that holds both keys and sees the state.

    The key schedules, formats and nonces are all ready before the step. NumPy's product is the
    quicker one for a large gain, and Python's for a small one.
    """
    inputs, states = gain.shape
    first, second = AESGCM(os.urandom(16)), AESGCM(os.urandom(16))
    seal_state, open_state = first.encrypt, first.decrypt
    seal_input, open_input = second.encrypt, second.decrypt
    state_format, input_format = struct.Struct(f"{states}d"), struct.Struct(f"{inputs}d")
    pack_state, unpack_state = state_format.pack, state_format.unpack
    pack_input, unpack_input = input_format.pack, input_format.unpack
    rows, product, from_buffer = gain.tolist(), gain.dot, np.frombuffer

    def python_step(state: list[float], nonce: bytes) -> list[float]:
        x = unpack_state(open_state(nonce, seal_state(nonce, pack_state(*state), None), None))
        u = pack_input(*[sum(map(mul, row, x)) for row in rows])
        return [*unpack_input(open_input(nonce, seal_input(nonce, u, None), None))]

    def numpy_step(state: list[float], nonce: bytes) -> list[float]:
        x = from_buffer(open_state(nonce, seal_state(nonce, pack_state(*state), None), None))
        u = product(x).tobytes()
        return [*unpack_input(open_input(nonce, seal_input(nonce, u, None), None))]

    return Contender(numpy_step if with_numpy else python_step, lambda: os.urandom(12))


def paillier(gain: Matrix) -> Contender:
    """Set up Paillier with a 2048-bit modulus. Needs `phe` and `gmpy2`."""
    loop = Paillier(gain)
    return Contender(lambda state, _: loop.decrypt(loop.evaluate(loop.encrypt(state))))


def ckks(gain: Matrix) -> Contender:
    """Set up CKKS in its quickest form for this job. Needs `tenseal`.

    The ring has degree 4096, the least with room for a product at 128-bit security. The sensor
    encrypts with the secret key, once for all states. As with our ciphers the actuator adds up
    each row, which spares the controller its rotations.
    """
    import tenseal

    inputs, states = gain.shape
    secret = tenseal.context(
        tenseal.SCHEME_TYPE.CKKS,
        poly_modulus_degree=4096,
        coeff_mod_bit_sizes=[40, 29, 40],
        encryption_type=tenseal.ENCRYPTION_TYPE.SYMMETRIC,
        n_threads=1,
    )
    secret.global_scale = 2.0**29
    entries = gain.ravel().tolist()

    def step(state: list[float], _: bytes) -> list[float]:
        payload = tenseal.ckks_vector(secret, state * inputs).serialize()
        command = tenseal.ckks_vector_from(secret, payload).mul_(entries).serialize()
        terms = tenseal.ckks_vector_from(secret, command).decrypt()
        return [sum(terms[row : row + states]) for row in range(0, len(terms), states)]

    return Contender(step)
