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
from qec_ros.ciphers import CipherError, CipherParameters, native, pad, quantized, sealed
from qec_ros.ciphers.field import Field
from qec_ros.ciphers.packing import pack, pack_with_check, packed_size, unpack
from qec_ros.ciphers.parameters import MAX_KEY_BITS, WORD_BITS, payload_bits
from qec_ros.ciphers.usable_keys import draw_key
from qec_ros.randomness import random_source

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not native.AVAILABLE, reason="the C extension is not built"),
]
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)
each_cipher = pytest.mark.parametrize("cipher", ["quantized", "pad", "sealed"])


def outcome(method, *arguments):
    """A result in a form that tells −0.0 from 0.0, or the error."""
    try:
        result = method(*arguments)
    except CipherError as error:
        return repr(error)
    return result if isinstance(result, bytes) else [value.hex() for value in result]


class Twins:
    """Calls a role in both languages, and returns what they agree on."""

    def __init__(self, parameters, gain, source=lambda: random_source(1, "rounding")):
        p, law, self.header = parameters, None, []
        if p.cipher == "sealed":
            law = sealed.seal(p, gain, random.Random(0).randbytes)
            self.header = [b"\xff" * 26 + bytes(range(26))]
            roles = sealed.Encryptor(p, source(), law), sealed.Evaluator(p, law)
            roles += (sealed.Decryptor(p, law),)
        else:
            module = {"quantized": quantized, "pad": pad}[p.cipher]
            roles = module.Encryptor(p, source()), module.Evaluator(p, gain, source())
            roles += (module.Decryptor(p),)
        self.python = {
            "encrypt": roles[0].encrypt,
            "evaluate": roles[1].evaluate,
            "decrypt": roles[2].decrypt,
        }
        self.compiled = {
            "encrypt": ciphers.make_encryptor(p, source(), law).encrypt,
            "evaluate": ciphers.make_evaluator(p, law or gain, source()).evaluate,
            "decrypt": ciphers.make_decryptor(p, law).decrypt,
        }
        assert all(isinstance(step, BuiltinFunctionType) for step in self.compiled.values())

    def __call__(self, name, *arguments):
        if name != "evaluate":
            arguments = (*arguments, *self.header)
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
    for _ in range(steps):
        state = [rng.uniform(-bound, bound) for bound in parameters.state_bounds]
        twins.step(state, draw_key(parameters, rng.randbytes))


def word(width):
    """A word, often one of the values at which the formulas change."""
    top = (1 << width) - 1
    edges = {0, 1, top // 2, top // 2 + 1, min(top // 2 + 2, top), top - 1, top}
    prime = Field(width).prime if width > 1 else 1
    return st.sampled_from(sorted({*edges, prime - 1, prime})) | st.integers(0, top)


def words(p, count, width):
    """Packed words, with a check word if the cipher has one."""
    lists = st.lists(word(width), min_size=count, max_size=count)
    if p.cipher == "sealed":
        return st.builds(pack_with_check, lists, st.just(width), word(61), st.just(61))
    return lists.map(lambda each: pack(each, width))


def any_bytes(p, count, width):
    size = packed_size(1, payload_bits(p.cipher, count, width))
    return words(p, count, width) | st.binary(min_size=size, max_size=size) | st.binary(max_size=40)


@st.composite
def loops(draw, cipher):
    bounds = st.lists(st.floats(1e-9, 1e9), min_size=(n := draw(st.integers(1, 9))), max_size=n)
    parameters = CipherParameters(
        cipher,
        state_bounds=draw(bounds),
        gain_bounds=draw(bounds),
        inputs=draw(st.integers(1, 3)),
        key_bits=draw(st.integers(1, MAX_KEY_BITS)),
        bandwidth_bits=draw(st.none() | st.sampled_from(WORD_BITS[cipher])),
        alpha=draw(st.just(1.0) | st.floats(1e-9, 1)),
    )
    return parameters, [draw(within(parameters.gain_bounds)) for _ in range(parameters.inputs)]


def within(bounds):
    entries = (st.sampled_from([-b, -0.0, 0.0, b]) | st.floats(-b, b) for b in bounds)
    return st.tuples(*entries).map(list)


def test_no_pair_of_widths_gives_other_bits():
    rng = random.Random(1)
    for width in WORD_BITS["quantized"]:
        for key_bits in range(1, MAX_KEY_BITS + 1):
            shape = rng.randint(1, 9), rng.randint(1, 2)
            loop = dense("quantized", *shape, rng, key_bits=key_bits, bandwidth_bits=width)
            run_steps(Twins(*loop), loop[0], rng, steps=1)


def test_no_width_of_sealed_gives_other_bits():
    rng = random.Random(1)
    for width in WORD_BITS["sealed"]:
        loop = dense("sealed", rng.randint(1, 9), rng.randint(1, 3), rng, bandwidth_bits=width)
        run_steps(Twins(*loop), loop[0], rng, steps=10)


@each_cipher
@pytest.mark.parametrize(("states", "inputs", "steps"), [(3, 1, 800), (14, 7, 30), (1024, 2, 2)])
def test_refilling_the_random_pool_skips_no_byte(cipher, states, inputs, steps):
    rng = random.Random(2)
    loop = dense(cipher, states, inputs, rng)
    run_steps(Twins(*loop), loop[0], rng, steps)


@each_cipher
@seeded
@given(data=st.data(), noise=st.sampled_from([b"\x00", b"\x7f", b"\x80", b"\xff"]))
def test_values_at_their_bounds_round_alike(cipher, data, noise):
    p, gain = data.draw(loops(cipher))
    twins = Twins(p, gain, source=lambda: lambda count: noise * count)
    key = data.draw(words(p, p.states, p.key_bits_per_state))
    payload = twins("encrypt", data.draw(within(p.state_bounds)), key)
    if isinstance(payload, bytes) and isinstance(command := twins("evaluate", payload), bytes):
        twins("decrypt", command, key)


@each_cipher
@seeded
@given(data=st.data())
def test_arbitrary_input_meets_the_same_answer_or_error(cipher, data):
    p, gain = data.draw(loops(cipher))
    twins = Twins(p, gain)
    key = data.draw(any_bytes(p, p.states, p.key_bits_per_state))
    twins("encrypt", data.draw(within(p.state_bounds) | st.lists(st.floats(), max_size=10)), key)
    twins("evaluate", data.draw(any_bytes(p, p.states, p.word_bits)))
    twins("decrypt", data.draw(any_bytes(p, p.states * p.inputs, p.word_bits)), key)
    run_steps(twins, p, random.Random(3), steps=1)  # a refusal has drawn no random byte


@each_cipher
@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf, math.nextafter(2, 3)])
def test_a_state_just_past_its_bound_or_not_finite_is_refused(cipher, bad):
    p = CipherParameters(cipher, [2, 2], [1, 1])
    key = pack([1] * p.state_words, p.key_bits_per_state)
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


def test_sealed_takes_a_check_word_of_zero_but_not_its_double_p():
    twins = Twins(CipherParameters("sealed", [1], [1]), [[1]])
    _, check = unpack(twins("encrypt", [1], pack([7, 0], 61)), 2, 61)
    key = pack([7, pad.P - check], 61)
    word, check = unpack(twins("evaluate", twins("encrypt", [1], key)), 2, 61)
    assert check == 0
    assert isinstance(twins("decrypt", pack([word, 0], 61), key), list)
    assert "FailedCheck" in twins("decrypt", pack([word, pad.P], 61), key)


@pytest.mark.parametrize("size", [0, 51, 53])
def test_sealed_refuses_a_header_of_another_size(size):
    twins, key = Twins(CipherParameters("sealed", [1], [1]), [[1]]), pack([1, 1], 61)
    twins.header = [bytes(size)]
    assert "bytes are not" in twins("encrypt", [0], key)
    assert "bytes are not" in twins("decrypt", key, key)


@each_cipher
def test_stray_filling_bits_and_wrong_lengths_are_refused_in_every_argument(cipher):
    p = CipherParameters(cipher, [1], [1], key_bits=3, bandwidth_bits=13)
    twins, key = Twins(p, [[1]]), draw_key(p, random.Random(1).randbytes)
    word = twins("encrypt", [0], key)
    for damage, refusal in [
        (lambda data: data[:-1] + bytes([data[-1] | 1]), "after the last word"),
        (lambda data: data[:-1], "bytes are not"),
        (lambda data: data + b"\0", "bytes are not"),
    ]:
        assert refusal in twins("encrypt", [0], damage(key))
        assert refusal in twins("evaluate", damage(word))
        assert refusal in twins("decrypt", damage(word), key)
        assert refusal in twins("decrypt", word, damage(key))


@each_cipher
@pytest.mark.parametrize(
    "state",
    [(1, -1), np.array([0.3, -1.7]), np.array([0.3, -1.7], np.float32), np.array([1, 0])],
    ids=["integers", "float64", "float32", "int64"],
)
def test_other_kinds_of_numbers_and_bytes_are_read_alike(cipher, state):
    p = CipherParameters(cipher, [2, 2], [1, 1], bandwidth_bits=48)
    Twins(p, [[1, -0.5]]).step(state, bytearray(draw_key(p, random.Random(1).randbytes)))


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
