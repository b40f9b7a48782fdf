"""The compiled ciphers against the readable ones: the same bits and the same errors."""

import math
import random
import subprocess
import sys
from types import BuiltinFunctionType

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qec_ros import ciphers
from qec_ros.ciphers import CipherError, CipherParameters, native, pad, quantized
from qec_ros.ciphers.packing import pack, packed_size
from qec_ros.ciphers.parameters import MAX_BANDWIDTH_BITS, MAX_KEY_BITS, MIN_BANDWIDTH_BITS
from qec_ros.randomness import random_source

pytestmark = pytest.mark.skipif(not native.AVAILABLE, reason="the C extension is not built")
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)
both_ciphers = pytest.mark.parametrize("cipher", ["quantized", "pad"])


def outcome(method, *arguments):
    """A result in a form that tells −0.0 from 0.0, or the error's text."""
    try:
        result = method(*arguments)
    except CipherError as error:
        return str(error)
    return result if isinstance(result, bytes) else [value.hex() for value in result]


class Twins:
    """Calls a role in both languages, and returns what they agree on."""

    def __init__(self, parameters, gain, source=lambda: random_source(1, "rounding")):
        module = {"quantized": quantized, "pad": pad}[parameters.cipher]
        self.python = {
            "encrypt": module.Encryptor(parameters, source()).encrypt,
            "evaluate": module.Evaluator(parameters, gain, source()).evaluate,
            "decrypt": module.Decryptor(parameters).decrypt,
        }
        self.compiled = {
            "encrypt": ciphers.make_encryptor(parameters, source()).encrypt,
            "evaluate": ciphers.make_evaluator(parameters, gain, source()).evaluate,
            "decrypt": ciphers.make_decryptor(parameters).decrypt,
        }
        assert all(isinstance(step, BuiltinFunctionType) for step in self.compiled.values())

    def __call__(self, name, *arguments):
        expected = outcome(self.python[name], *arguments)
        assert outcome(self.compiled[name], *arguments) == expected
        return expected

    def step(self, state, key):
        inputs = self("decrypt", self("evaluate", self("encrypt", state, key)), key)
        assert isinstance(inputs, list), inputs


def dense(cipher, states, inputs, rng, **options):
    bounds = [rng.uniform(0.1, 30) for _ in range(states)]
    gain = [[rng.uniform(-8, 8) for _ in range(states)] for _ in range(inputs)]
    return CipherParameters(cipher, bounds, [8] * states, inputs, **options), gain


def run_steps(twins, parameters, rng, steps):
    bits = parameters.key_bits_per_state
    for _ in range(steps):
        state = [rng.uniform(-bound, bound) for bound in parameters.state_bounds]
        twins.step(state, pack([rng.getrandbits(bits) for _ in state], bits))


def words(count, width):
    """Packed words, rich in the values at which the formulas change."""
    top = (1 << width) - 1
    edges = sorted({0, 1, top // 2, top // 2 + 1, min(top // 2 + 2, top), top - 1, top})
    word = st.sampled_from(edges) | st.integers(0, top)
    return st.lists(word, min_size=count, max_size=count).map(lambda each: pack(each, width))


def any_bytes(count, width):
    size = packed_size(count, width)
    return words(count, width) | st.binary(min_size=size, max_size=size) | st.binary(max_size=40)


@st.composite
def loops(draw, cipher):
    bounds = st.lists(st.floats(1e-9, 1e9), min_size=(n := draw(st.integers(1, 9))), max_size=n)
    parameters = CipherParameters(
        cipher,
        state_bounds=draw(bounds),
        gain_bounds=draw(bounds),
        inputs=draw(st.integers(1, 3)),
        key_bits=draw(st.integers(1, MAX_KEY_BITS)),
        bandwidth_bits=draw(st.integers(MIN_BANDWIDTH_BITS, MAX_BANDWIDTH_BITS)),
        alpha=draw(st.just(1.0) | st.floats(1e-9, 1)),
    )
    return parameters, [draw(within(parameters.gain_bounds)) for _ in range(parameters.inputs)]


def within(bounds):
    entries = (st.sampled_from([-b, -0.0, 0.0, b]) | st.floats(-b, b) for b in bounds)
    return st.tuples(*entries).map(list)


def test_no_pair_of_widths_gives_other_bits():
    rng = random.Random(1)
    for width in range(MIN_BANDWIDTH_BITS, MAX_BANDWIDTH_BITS + 1):
        for key_bits in range(1, MAX_KEY_BITS + 1):
            shape = rng.randint(1, 9), rng.randint(1, 2)
            loop = dense("quantized", *shape, rng, key_bits=key_bits, bandwidth_bits=width)
            run_steps(Twins(*loop), loop[0], rng, steps=1)


@both_ciphers
@pytest.mark.parametrize(("states", "inputs", "steps"), [(3, 1, 800), (14, 7, 30), (1024, 2, 2)])
def test_refilling_the_random_pool_skips_no_byte(cipher, states, inputs, steps):
    rng = random.Random(2)
    loop = dense(cipher, states, inputs, rng)
    run_steps(Twins(*loop), loop[0], rng, steps)


@both_ciphers
@seeded
@given(data=st.data(), noise=st.sampled_from([b"\x00", b"\x7f", b"\x80", b"\xff"]))
def test_values_at_their_bounds_round_alike(cipher, data, noise):
    p, gain = data.draw(loops(cipher))
    twins = Twins(p, gain, source=lambda: lambda count: noise * count)
    key = data.draw(words(p.states, p.key_bits_per_state))
    payload = twins("encrypt", data.draw(within(p.state_bounds)), key)
    if isinstance(payload, bytes) and isinstance(command := twins("evaluate", payload), bytes):
        twins("decrypt", command, key)


@both_ciphers
@seeded
@given(data=st.data())
def test_arbitrary_input_meets_the_same_answer_or_error(cipher, data):
    p, gain = data.draw(loops(cipher))
    twins = Twins(p, gain)
    key = data.draw(any_bytes(p.states, p.key_bits_per_state))
    twins("encrypt", data.draw(within(p.state_bounds) | st.lists(st.floats(), max_size=10)), key)
    twins("evaluate", data.draw(any_bytes(p.states, p.word_bits)))
    twins("decrypt", data.draw(any_bytes(p.states * p.inputs, p.word_bits)), key)
    run_steps(twins, p, random.Random(3), steps=1)  # a refusal has drawn no random byte


@both_ciphers
@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, math.nextafter(2, 3)])
def test_a_state_just_past_its_bound_or_not_finite_is_refused(cipher, bad):
    p = CipherParameters(cipher, [2, 2], [1, 1])
    key = pack([1, 1], p.key_bits_per_state)
    assert "state_bounds" in Twins(p, [[1, 1]])("encrypt", [0, bad], key)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_pad_accepts_sums_up_to_the_limit_and_no_further(sign):
    twins = Twins(CipherParameters("pad", [1], [1]), [[1]])
    key = pack([1], 61)
    assert isinstance(twins("decrypt", pack([sign * pad.SUM_LIMIT % pad.P], 61), key), list)
    assert "out of range" in twins("decrypt", pack([sign * (pad.SUM_LIMIT + 1) % pad.P], 61), key)


def test_the_pad_takes_no_word_or_key_from_outside_the_field():
    twins = Twins(CipherParameters("pad", [1], [1], inputs=2), [[1], [1]])
    for outside in (pack([0], 61), pack([pad.P], 61)):
        assert "nonzero element" in twins("encrypt", [0], outside)
        assert "nonzero element" in twins("evaluate", outside)
        assert "nonzero element" in twins("decrypt", pack([1, 1], 61), outside)
    for first in (1, pad.P // 2):  # a sum in range, and one out of it
        assert "outside the field" in twins("decrypt", pack([first, pad.P], 61), pack([1], 61))


@both_ciphers
def test_stray_filling_bits_and_wrong_lengths_are_refused_in_every_argument(cipher):
    p = CipherParameters(cipher, [1], [1], key_bits=3, bandwidth_bits=13)
    twins, key, word = Twins(p, [[1]]), pack([1], p.key_bits_per_state), pack([1], p.word_bits)
    for damage, refusal in [
        (lambda data: data[:-1] + bytes([data[-1] | 1]), "after the last word"),
        (lambda data: data[:-1], "bytes are not"),
        (lambda data: data + b"\0", "bytes are not"),
    ]:
        assert refusal in twins("encrypt", [0], damage(key))
        assert refusal in twins("evaluate", damage(word))
        assert refusal in twins("decrypt", damage(word), key)
        assert refusal in twins("decrypt", word, damage(key))


@both_ciphers
@pytest.mark.parametrize(
    "state",
    [(1, -1), np.array([0.3, -1.7]), np.array([0.3, -1.7], np.float32), np.array([1, 0])],
    ids=["integers", "float64", "float32", "int64"],
)
def test_other_kinds_of_numbers_and_bytes_are_read_alike(cipher, state):
    p = CipherParameters(cipher, [2, 2], [1, 1], bandwidth_bits=48)
    Twins(p, [[1, -0.5]]).step(state, bytearray(pack([5, 9], p.key_bits_per_state)))


def test_without_the_extension_the_python_ciphers_take_over():
    script = (
        "import sys; sys.modules['qec_ros.ciphers._native'] = None\n"
        "from qec_ros.ciphers import *; from qec_ros.ciphers import native\n"
        "assert not native.AVAILABLE\n"
        "p = CipherParameters('quantized', [2], [4], key_bits=8, bandwidth_bits=40)\n"
        "command = make_evaluator(p, [[-3]]).evaluate(make_encryptor(p).encrypt([1], b'k'))\n"
        "print(*make_decryptor(p).decrypt(command, b'k'))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], timeout=60)
    assert float(printed) == pytest.approx(-3)
