import itertools
import math

import numpy as np
import pytest
from key_managers import stream

from qec_ros.errors import KeyAbort
from qec_ros.keys.qkd import bbm92, ldpc
from qec_ros.keys.qkd.bbm92 import SECRECY, ToeplitzHash, secret_length
from qec_ros.keys.qkd.bell import Pairs
from qec_ros.keys.qkd.ldpc import binary_entropy
from qec_ros.randomness import random_source

DEFAULT_PAD_BITS_PER_SECOND = 18_300


def sifted(rate):
    return bbm92.sift(Pairs.with_error_rate(rate), random_source(1, "pairs"))


@pytest.mark.parametrize("rate", [0, 0.01, 0.06, 0.08])
def test_noisy_pairs_yield_identical_fair_keys(rate):
    source = stream("bbm92", rate)
    sensor, actuator = source.take(2048)
    assert sensor == actuator
    assert np.unpackbits(np.frombuffer(sensor, np.uint8)).mean() == pytest.approx(0.5, abs=0.015)
    figures = source.figures()
    assert figures["error_rate"] == pytest.approx(rate, abs=0.004)
    assert figures["blocks_discarded"] == 0
    assert figures["secret_key_rate"] > 0
    assert 0 < figures["secret_bits"] < ldpc.BLOCK_BITS * (1 - 2 * binary_entropy(rate))


def test_one_block_at_six_percent_feeds_the_default_pad_loop_for_four_seconds():
    assert bbm92.Plan.for_error_rate(0.06).key_bits > 4 * DEFAULT_PAD_BITS_PER_SECOND


def test_biased_pairs_still_yield_fair_keys_but_fewer():
    source = stream("bbm92", amplitudes=[0.8, 0, 0, 0.6])
    sensor, actuator = source.take(20_000)
    assert sensor == actuator
    assert np.unpackbits(np.frombuffer(sensor, np.uint8)).mean() == pytest.approx(0.5, abs=0.005)
    assert source.figures()["error_rate"] == pytest.approx(0.01, abs=0.002)  # 2% in one basis


def test_seeded_bbm92_keys_do_not_depend_on_the_chunking():
    source = stream("bbm92")
    pieces = [source.take(count)[0] for count in (1, 0, 40_000, 9_999)]
    assert source.figures()["secret_bits"] > ldpc.BLOCK_BITS, "a second block was meant to be cut"
    assert b"".join(pieces) == stream("bbm92").take(50_000)[0]


def test_a_listener_on_every_pair_gets_no_key_released():
    source = stream("bbm92", eavesdropper=1)
    for _ in range(2):
        with pytest.raises(KeyAbort, match=r"error rate of 2[45]\.\d%.*eavesdropper"):
            source.take(1)
    assert source.figures()["error_rate"] == pytest.approx(0.25, abs=0.003)
    assert source.figures()["secret_bits"] == 0


def test_a_listener_on_some_pairs_shortens_the_key():
    source = stream("bbm92", eavesdropper=0.1)
    source.take(1)
    assert source.figures()["error_rate"] == pytest.approx(0.025, abs=0.003)
    assert source.figures()["secret_bits"] < 0.7 * bbm92.Plan.for_error_rate(0).key_bits


def test_a_listener_who_starts_late_is_caught_in_the_next_block():
    pairs = Pairs.with_error_rate(0)
    source = bbm92.Bbm92Stream(pairs, seed=1)
    source.take(1)
    made = source.figures()["secret_bits"]
    pairs.density[:] = pairs.intercepted(1, bases=[0, 1]).density
    with pytest.raises(KeyAbort, match="eavesdropper"):
        source.take(made // 8)
    assert source.figures()["secret_bits"] == made


@pytest.mark.parametrize(
    "settings", [{"rate": 0.1}, {"rate": 1}, {"amplitudes": [1, 0, 0, 0]}], ids=str
)
def test_pairs_too_noisy_or_not_entangled_yield_no_key(settings):
    with pytest.raises(KeyAbort, match="too noisy"):
        stream("bbm92", **settings).take(1)


def test_a_block_over_the_planned_threshold_is_discarded_before_any_syndrome():
    plan = bbm92.Plan.for_error_rate(0.01)
    outcome = bbm92.distil(*sifted(0.015), plan, random_source(1, "public"))
    assert (outcome.keys, outcome.disclosed_bits) == (None, bbm92.SAMPLE_BITS)


def test_errors_cannot_hide_in_a_stretch_that_is_never_sampled():
    sensor, actuator = sifted(0)
    actuator[-2000:] ^= 1
    outcome = bbm92.distil(sensor, actuator, bbm92.Plan.for_error_rate(0), random_source(1, "p"))
    assert outcome.error_rate == pytest.approx(2000 / len(sensor), rel=0.25)


def test_one_error_that_correction_leaves_is_caught_by_the_hash(monkeypatch):
    def miscorrect(_, bits, *__):
        bits[-1] ^= 1
        return bits

    monkeypatch.setattr(ldpc.Code, "correct", miscorrect)
    source = stream("bbm92")
    with pytest.raises(KeyAbort, match="discarded 5 blocks in a row"):
        source.take(1)
    assert source.figures()["secret_bits"] == 0


def test_every_disclosed_bit_is_charged_to_the_key():
    plan = bbm92.Plan.for_error_rate(0.002)
    outcome = bbm92.distil(*sifted(0.002), plan, random_source(1, "public"))
    about_the_kept_bits = outcome.disclosed_bits - bbm92.SAMPLE_BITS
    allowed = secret_length(ldpc.BLOCK_BITS, bbm92.SAMPLE_BITS, plan.threshold, about_the_kept_bits)
    assert about_the_kept_bits > ldpc.BLOCK_BITS * binary_entropy(0.002)
    assert allowed - 8 < 8 * len(outcome.keys[0]) <= allowed
    assert repr(outcome.keys[0][:8])[2:-1] not in repr(outcome)


def test_the_decoder_follows_the_syndrome_and_nothing_else():
    generator = np.random.default_rng(1)
    noisy = generator.integers(0, 2, ldpc.BLOCK_BITS, dtype=np.uint8)
    code = ldpc.Code(ldpc.layers_for(0.005))
    for _ in range(2):
        original = noisy ^ (generator.random(len(noisy)) < 0.005)
        assert np.array_equal(code.correct(noisy, code.syndrome(original), 0.005), original)


@pytest.mark.parametrize(("threshold", "disclosed"), [(0, 64), (0.03, 100_000), (0.085, 220_000)])
def test_the_key_length_meets_the_published_bound_and_wastes_nothing(threshold, disclosed):
    n, k = ldpc.BLOCK_BITS, bbm92.SAMPLE_BITS

    def least_epsilon(length):
        nu = np.linspace(0.015, 0.03, 100_001)
        p = threshold + nu
        entropy = n * (1 + p * np.log2(p) + (1 - p) * np.log2(1 - p))
        estimation = 2 * np.exp(-n * k**2 * nu**2 / ((n + k) * (k + 1)))
        amplification = 0.5 * 2 ** np.minimum((length + disclosed - entropy) / 2, 9)
        return (estimation + amplification).min()

    length = secret_length(n, k, threshold, disclosed)
    assert least_epsilon(length) <= SECRECY < least_epsilon(length + 1000)


def test_no_key_is_certified_from_a_short_block_or_past_one_half():
    assert secret_length(1000, 100, 0, 0) == 0
    assert secret_length(10**6, 10**5, 0.99, 0) == 0


@pytest.mark.parametrize(("size", "length"), [(2, 1), (64, 63), (65, 8), (ldpc.BLOCK_BITS, 90_000)])
def test_the_fast_hash_equals_the_matrix_product(size, length):
    generator = np.random.default_rng(size)
    seed, bits = (generator.integers(0, 2, n, dtype=np.uint8) for n in (size - 1, size))
    hashed = ToeplitzHash(seed, length)(bits)
    assert len(hashed) == length
    for row in {*range(0, length, math.ceil(length / 64)), length - 1}:
        product = np.count_nonzero(seed[row : row + size - length][::-1] & bits[length:])
        assert hashed[row] == (int(bits[row]) + product) % 2


def test_no_two_inputs_collide_more_often_than_a_universal_hash_may():
    words = np.array(list(itertools.product((0, 1), repeat=6)), dtype=np.uint8)
    hashes = [ToeplitzHash(seed[1:], 2) for seed in words[:32]]
    for difference in words[1:]:
        assert sum(not hashed(difference).any() for hashed in hashes) <= 32 / 2**2
