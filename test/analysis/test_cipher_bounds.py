"""The error bound and the privacy bound, against the real ciphers."""

import itertools

import numpy as np
import pytest

from qec_ros import ciphers
from qec_ros.analysis.batch_ciphers import BatchKeys, feedback
from qec_ros.ciphers import CipherParameters, quantized
from qec_ros.ciphers.beta import betas
from qec_ros.ciphers.bounds import alpha_for_privacy, privacy_delta, rms_error_bound
from qec_ros.ciphers.fixed_point import fixed_point
from qec_ros.ciphers.packing import pack, unpack
from qec_ros.ciphers.usable_keys import draw_key
from qec_ros.keys.qkd.bell import Pairs, Z
from qec_ros.lab.paper.cipher_corrections import word_distance
from qec_ros.randomness import random_source

GAIN = np.array([[-30.0, 26.0, -4.0], [1.0, -32.0, 8.0]])
BOUNDS = (2, 10, 20)


def parameters(cipher="quantized", **more):
    return CipherParameters(cipher, BOUNDS, (32, 32, 8), 2, **more)


def roles(p, gain):
    law = ciphers.seal(p, gain) if p.cipher == "sealed" else None
    return (
        ciphers.make_encryptor(p, random_source(1, "sensor"), law).encrypt,
        ciphers.make_evaluator(p, law or gain, random_source(1, "controller")).evaluate,
        ciphers.make_decryptor(p, law).decrypt,
    )


def rms_error(p, gain, states):
    encrypt, evaluate, decrypt = roles(p, gain)
    bits = p.key_bits_per_state
    words = np.random.default_rng(1).integers(2**bits, size=states.shape)
    keys = [pack(row, bits) for row in words.tolist()]
    inputs = [
        decrypt(evaluate(encrypt(x, k)), k) for x, k in zip(states.tolist(), keys, strict=True)
    ]
    return np.sqrt(np.mean((inputs - states @ gain.T) ** 2, axis=0)).max()


@pytest.mark.parametrize(
    "p",
    [
        *(parameters(bandwidth_bits=width) for width in (2, 8, 24, 48)),
        parameters(key_bits=12, alpha=0.01),
        parameters("pad"),
    ],
)
def test_measured_error_is_within_the_bound_and_the_bound_is_not_idle(p):
    inside = np.random.default_rng(0).uniform(-1, 1, (1500, 3)) * BOUNDS
    for states in (inside, np.sign(inside) * BOUNDS):
        assert rms_error(p, GAIN, states) <= rms_error_bound(p)
    assert rms_error(p, GAIN, inside) > rms_error_bound(p) / 12


@pytest.mark.parametrize(("width", "bound", "share"), [(8, 1e4, 1), (2, 1e4, 1), (2, 1, 0.5)])
def test_biases_that_add_up_over_many_states_stay_within_the_bound(width, bound, share):
    p = CipherParameters("quantized", [bound] * 256, [1] * 256, bandwidth_bits=width, key_bits=1)
    states = np.full((40, 256), share * bound)
    for gain in (np.ones((1, 256)), -np.ones((1, 256))):
        assert rms_error(p, gain, states) <= rms_error_bound(p)


def test_usual_loops_keep_the_bound_of_the_paper():
    p = parameters(bandwidth_bits=12, alpha=0.5)
    largest = 8 + np.array(BOUNDS) / np.log(1.5)
    paper = np.sqrt(5 * np.sum((largest * p.gain_bounds) ** 2)) / 2**12
    assert rms_error_bound(p) == pytest.approx(paper)


def word_chances(p, state, word):
    """The real encryptor's distribution, by bisecting the random number that it rounds with."""

    def encrypted(draw):
        role = quantized.Encryptor(p, lambda count: draw.to_bytes(4, "little"))
        return unpack(role.encrypt([state], pack([word], p.key_bits)), 1, p.word_bits)[0]

    low, high = 0, 2**32 - 1
    up, down = encrypted(low), encrypted(high)
    while up != down and high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if encrypted(middle) == up else (low, middle)
    return {down: 1 - high / 2**32} | {up: high / 2**32}


def distance(first, second):
    return sum(abs(first.get(word, 0) - second.get(word, 0)) for word in first | second) / 2


@pytest.mark.parametrize(("width", "alpha", "zeta"), [(10, 0.01, 1), (8, 0.03, 3), (24, 1e-4, 2)])
def test_exact_distances_between_keys_of_one_sign_are_within_the_privacy_bound(width, alpha, zeta):
    distances = []
    for bound, share in itertools.product((2, 20), (1, -1, 0.37)):
        p = CipherParameters(
            "quantized", [bound], [1], bandwidth_bits=width, alpha=alpha, key_bits=3
        )
        chances = [word_chances(p, share * bound, word) for word in range(8)]
        beta = [betas(pack([word], 3), 3, p.key_offsets)[0] for word in range(8)]
        for i, j in itertools.combinations(range(8), 2):
            exact = distance(chances[i], chances[j])
            assert word_distance(share * bound, beta[i], beta[j], width) == pytest.approx(
                exact, abs=1e-7
            )
            if abs(beta[i] - beta[j]) <= zeta + 1e-6:
                distances.append(exact)
    delta = privacy_delta(parameters(bandwidth_bits=width, alpha=alpha), zeta)
    assert 0.85 * delta < max(distances) <= delta


def test_privacy_is_none_where_it_guarantees_nothing():
    assert privacy_delta(parameters()) is None
    assert privacy_delta(parameters("ideal", alpha=1e-6)) is None
    assert privacy_delta(parameters("pad", alpha=1e-6)) is None


def test_alpha_for_a_privacy_target_is_the_largest_that_meets_it():
    alpha = alpha_for_privacy(0.05, 2, BOUNDS, 16)
    assert privacy_delta(parameters(alpha=alpha), 2) <= 0.05
    assert privacy_delta(parameters(alpha=alpha * (1 + 1e-9)), 2) > 0.05


@pytest.mark.parametrize(
    ("cipher", "width"),
    [*((cipher, None) for cipher in ciphers.CIPHERS), ("quantized", 7), ("sealed", 14)],
)
def test_vectorised_ciphers_do_not_drift_from_the_real_ones(cipher, width):
    p = parameters(cipher, bandwidth_bits=width)
    generator = np.random.default_rng(0)
    states = np.clip(generator.uniform(-1.2, 1.2, (300, 3)), -1, 1) * BOUNDS
    bits = p.key_bits_per_state
    keys = [[draw_key(p, generator.bytes) for _ in states]]
    header = [bytes(52)] if cipher == "sealed" else []
    pair = None
    if cipher in ("ideal", "quantized"):
        keys.append(keys[0][::-1])
        pair = [np.array([betas(key, bits, p.key_offsets) for key in end]) for end in keys]
    encrypt, evaluate, decrypt = roles(p, GAIN)
    steps = zip(states.tolist(), keys[0], keys[-1], strict=True)
    expected = [
        decrypt(evaluate(encrypt(x, sent, *header)), held, *header) for x, sent, held in steps
    ]
    streams = [random_source(1, "sensor"), random_source(1, "controller")]

    def uniform(shape):
        draws = np.frombuffer(streams.pop(0)(4 * np.prod(shape)), "<u4")
        return (draws.reshape(shape) + 0.5) / 2**32

    gain = fixed_point(p, GAIN) if cipher in ("pad", "sealed") else GAIN
    assert feedback(p, gain, states, pair, uniform) == pytest.approx(np.array(expected), abs=1e-9)


@pytest.mark.parametrize("bits", [1, 4])
def test_vectorised_keys_are_those_of_the_real_pairs(bits):
    p = parameters(key_bits=bits)
    pairs = Pairs.with_amplitudes([0.9, 0.1, 0.3, 0.3])
    ends = pairs.measure(Z, 100 * 3 * bits, random_source(1, "pairs"))
    draws = np.frombuffer(random_source(1, "pairs")(4 * 100 * 3 * bits), "<u4") / 2**32
    lowest_bit_first = draws.reshape(100, 3, bits)[..., ::-1]
    drawn = BatchKeys(p, tuple(pairs.chances(Z))).draw(100, lambda shape: lowest_bit_first)
    for end, found in zip(ends, drawn, strict=True):
        keys = [np.packbits(row).tobytes() for row in end.reshape(100, -1)]
        assert found == pytest.approx(np.array([betas(key, bits, p.key_offsets) for key in keys]))
