import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qec_ros.ciphers import (
    CIPHERS,
    CipherError,
    CipherParameters,
    coarse_gain_bounds,
    make_decryptor,
    make_encryptor,
    make_evaluator,
    pad,
    seal,
    sealed,
)
from qec_ros.ciphers.beta import betas
from qec_ros.ciphers.bounds import rms_error_bound
from qec_ros.ciphers.fixed_point import ONE_SCALE
from qec_ros.ciphers.packing import pack, unpack
from qec_ros.ciphers.rounding import round_randomly
from qec_ros.ciphers.usable_keys import draw_key
from qec_ros.errors import InputError

GAIN = [[-30.2718304, -26.0222867, -4.26760441]]
BOUNDS = (2.0, 10.0, 20.0)


class Roles:
    def __init__(self, cipher, gain=GAIN, bounds=BOUNDS, seed=0, **more):
        self.parameters = p = CipherParameters(
            cipher, bounds, coarse_gain_bounds(gain), len(gain), **more
        )
        self.random = random.Random(seed)
        law = seal(p, gain, self.random.randbytes) if cipher == "sealed" else None
        self.header = [bytes(range(sealed.HEADER_BYTES))] if law else []
        self.encrypt = make_encryptor(p, random.Random(seed + 1).randbytes, law).encrypt
        self.evaluate = make_evaluator(p, law or gain, random.Random(seed + 2).randbytes).evaluate
        self.decrypt = make_decryptor(p, law).decrypt

    def key(self):
        return draw_key(self.parameters, self.random.randbytes)

    def step(self, state):
        key = self.key()
        return self.decrypt(
            self.evaluate(self.encrypt(state, key, *self.header)), key, *self.header
        )


@pytest.mark.parametrize("cipher", CIPHERS)
@given(st.integers(1, 9), st.integers(1, 4), st.integers(1, 12), st.integers(0, 2**32))
def test_decryption_gives_k_x_at_any_size(cipher, states, inputs, key_bits, seed):
    rng = np.random.default_rng(seed)
    gain, bounds = rng.uniform(-20, 20, (inputs, states)), rng.uniform(0.1, 20, states)
    state = bounds * rng.choice([-1, 0, 1, *rng.uniform(-1, 1, 5)], states)
    width = 40 if cipher == "quantized" else None
    roles = Roles(cipher, gain, bounds, seed, key_bits=key_bits, bandwidth_bits=width)
    tolerance = {"pad": 0.01, "sealed": 1e-4}.get(cipher, 1e-5)
    assert roles.step(state.tolist()) == pytest.approx(gain @ state, abs=tolerance)


@pytest.mark.parametrize("width", range(1, 65))
def test_packing_round_trips_with_no_spare_byte(width):
    rng = random.Random(width)
    for count in (1, 3, 8, 9, 25):
        words = [rng.choice([0, 2**width - 1, rng.getrandbits(width)]) for _ in range(count)]
        data = pack(words, width)
        bits = "".join(f"{word:0{width}b}" for word in words)
        assert "".join(f"{byte:08b}" for byte in data) == bits + "0" * (-len(bits) % 8)
        assert unpack(data, count, width) == words


@pytest.mark.parametrize("data", [b"\xff", b"\xff\xf0\x00", b"\xff\xf1"])
def test_a_wrong_length_or_a_stray_bit_is_not_unpacked(data):
    with pytest.raises(CipherError):
        unpack(data, 3, 4)


def test_key_bits_are_not_misread(reference):
    for bits, beta in reference["beta_for_3_key_bits"].items():
        assert betas(pack([int(bits, 2)], 3), 3, [0.0]) == [beta]


@given(st.floats(-1e6, 1e6))
def test_rounding_has_no_bias(value):
    draws = 1024
    evenly = b"".join(((2 * i + 1) * 2**31 // draws).to_bytes(4, "little") for i in range(draws))
    rounded = round_randomly([value] * draws, lambda _: evenly)
    assert set(rounded) <= {math.floor(value), math.ceil(value)}
    assert np.mean(rounded) == pytest.approx(value, abs=1 / draws)


@pytest.mark.parametrize("cipher", ["quantized", "pad", "sealed"])
def test_the_input_has_no_bias(cipher):
    roles, state = Roles(cipher, [[-32.0]], (2.0,), bandwidth_bits=12), [0.3137]
    errors = np.array([roles.step(state)[0] + 32 * state[0] for _ in range(20_000)])
    assert errors.std() > 0
    assert abs(errors.mean()) < 4 * errors.std() / math.sqrt(len(errors)) + 3e-6


def test_the_error_halves_with_each_added_bit():
    states = np.random.default_rng(0).uniform(-0.5, 0.5, (1500, 3)) * BOUNDS
    sizes = []
    for width in range(8, 25):
        roles = Roles("quantized", bandwidth_bits=width, seed=width)
        errors = [roles.step(x.tolist())[0] - (GAIN @ x)[0] for x in states]
        sizes.append(math.sqrt(np.mean(np.square(errors))))
    assert np.divide(sizes[:-1], sizes[1:]) == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("width", [2, 3, 8, 48])
def test_a_word_near_two_does_not_wrap(width):
    roles = Roles("quantized", [[1.0]], (1e9,), key_bits=1, bandwidth_bits=width)
    (word,) = unpack(roles.encrypt([1e9], b"\x00"), 1, width)
    assert word >= 0.99 * (2**width - 1)


def test_the_ideal_cipher_refuses_to_overflow():
    roles = Roles("ideal", [[500.0]], (2.0,), key_bits=1)
    assert roles.step([1.0]) == pytest.approx([500])
    for sign in (-1, 1):
        with pytest.raises(CipherError, match="overflows"):
            roles.step([sign * 1.5])


@pytest.mark.parametrize("cipher", CIPHERS)
@pytest.mark.parametrize("state", [[2.1, 0, 0], [math.nan, 0, 0], [0, 0]])
def test_a_state_outside_its_bounds_is_not_encrypted(cipher, state):
    roles = Roles(cipher)
    with pytest.raises(CipherError):
        roles.encrypt(state, roles.key(), *roles.header)


def test_a_gain_outside_the_public_bounds_is_refused():
    with pytest.raises(InputError, match="gain_bounds"):
        make_evaluator(CipherParameters("pad", (1,), (4,)), [[4.5]])


def test_the_public_bounds_do_not_give_the_gain_away():
    assert coarse_gain_bounds([[-30.3, 0.0, 4.0], [17.0, 0.0, 0.3]]) == (32, 1, 4)


@pytest.mark.parametrize(("cipher", "most"), [("pad", 1e-3), ("sealed", 1e-5)])
def test_fixed_point_costs_little_on_the_default_loop(cipher, most):
    roles = Roles(cipher)
    states = np.clip(np.random.default_rng(1).uniform(-1.3, 1.3, (3000, 3)), -1, 1) * BOUNDS
    worst = max(abs(roles.step(x.tolist())[0] - (GAIN @ x)[0]) for x in states)
    assert worst <= rms_error_bound(roles.parameters) < most


def test_pad_does_not_reject_the_largest_honest_sum():
    roles = Roles("pad", [[32.0, 32.0, 8.0], [-32.0, -32.0, -8.0]])
    assert roles.step(BOUNDS) == pytest.approx([544, -544], abs=1e-3)
    assert pad.SUM_LIMIT * 2**16 < pad.P


@pytest.mark.parametrize("states", [1, 2, 3, 256])
def test_the_largest_sealed_sum_does_not_wrap(states):
    roles = Roles("sealed", [[4.0] * states, [-4.0] * states], [0.1] * states)
    assert roles.step([0.1] * states) == pytest.approx([0.4 * states, -0.4 * states])


@pytest.mark.parametrize("damaged", ["key", "command"])
def test_pad_rejects_any_one_wrong_bit(damaged):
    roles = Roles("pad")
    for bit in range(3 * 61):
        parts = {"key": roles.key()}
        parts["command"] = roles.evaluate(roles.encrypt([1.0, -2.0, 0.0], parts["key"]))
        flipped = int.from_bytes(parts[damaged], "big") ^ 1 << bit + 1
        parts[damaged] = flipped.to_bytes(23, "big")
        with pytest.raises(CipherError):
            roles.decrypt(parts["command"], parts["key"])


@pytest.mark.parametrize("word", [0, pad.P])
def test_pad_rejects_a_key_that_is_zero_in_the_field(word):
    with pytest.raises(CipherError):
        Roles("pad").encrypt([0.0] * 3, pack([5, word, 7], 61))


def test_pad_ciphertext_fits_every_state_equally():
    """Perfect secrecy: any ciphertext comes of any state, zero too, under exactly one key."""
    ciphertext = 0x0123456789ABCDE
    for x in (0.0, 1e-9, -0.5, 2.0):
        one = pack([1], 61)
        (fixed,) = unpack(Roles("pad", [[1.0]], (2.0,)).encrypt([x], one), 1, 61)
        key = pack([ciphertext * pow(fixed, -1, pad.P) % pad.P], 61)
        assert Roles("pad", [[1.0]], (2.0,)).encrypt([x], key) == pack([ciphertext], 61)


@pytest.mark.parametrize("cipher", ["ideal", "quantized", "pad"])
def test_both_links_together_give_away_the_gain(cipher):
    """The limit that docs/security.md states, so that it can't be forgotten there."""
    roles = Roles(cipher, [[-3.0]], (2.0,), bandwidth_bits=32)
    up = roles.encrypt([1.5], roles.key())
    down = roles.evaluate(up)
    (c,), (d,) = (unpack(data, 1, roles.parameters.word_bits) for data in (up, down))
    if cipher == "pad":
        fixed = -d * pow(c, -1, pad.P) % pad.P
        gain = -fixed * pad.STATE_LIMIT / 2.0 / ONE_SCALE["pad"].input_scale(roles.parameters)
    elif cipher == "ideal":
        gain = np.log(np.frombuffer(down, ">f8")[0]) / np.log(np.frombuffer(up, ">f8")[0])
    else:
        c, d = (math.log(y if y > 1 else 1 / (2 - y)) for y in (c / 2**31, d / 2**31))
        gain = 4 * d / c
    assert gain == pytest.approx(-3, rel=1e-4)
