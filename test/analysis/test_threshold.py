"""The threshold and the second moments, against enumerated keys and Kronecker matrices."""

import numpy as np
import pytest

from qec_ros.analysis.batch import simulate_runs
from qec_ros.analysis.key_errors import KeyRatio, PairBias
from qec_ros.analysis.stability import require_stable
from qec_ros.analysis.threshold import key_error_threshold, mean_squares
from qec_ros.ciphers import CipherParameters
from qec_ros.ciphers.beta import betas
from qec_ros.ciphers.packing import pack
from qec_ros.config.resolve import load_loop
from qec_ros.control import mean_square
from qec_ros.errors import InputError


def linear(a, b, **more):
    return {"type": "linear", "continuous": False, "A": a, "B": b, **more}


def random_loop(states, inputs, seed=0, **settings):
    generator = np.random.default_rng(seed)
    a = generator.normal(size=(states, states))
    a *= 1.1 / np.abs(np.linalg.eigvals(a)).max()
    return load_loop(
        plant=linear(a, generator.normal(size=(states, inputs))),
        controller={"lqr": {"Q": [1] * states, "R": [1] * inputs}},
        state_bounds=generator.uniform(1, 9, states),
        **settings,
    )


def enumerated(parameters, chances):
    """The mean and variance of β̂ / β for each state, over every pair of keys."""
    bits = parameters.key_bits
    joint = np.ones((1, 1))
    for _ in range(bits):
        joint = np.kron(joint, np.reshape(chances, (2, 2)))
    moments = []
    for offset in parameters.key_offsets:
        beta = np.array([betas(pack([word], bits), bits, [offset])[0] for word in range(2**bits)])
        ratio = beta[None, :] / beta[:, None]
        mean = np.sum(joint * ratio)
        moments.append((mean, np.sum(joint * (ratio - mean) ** 2)))
    return np.array(moments).T


def kronecker_radius(loop, rate, bias=None):
    mean, variance = enumerated(loop.settings.cipher_parameters, (bias or PairBias()).chances(rate))
    bk = loop.plant.model.B @ loop.gain
    m = loop.plant.model.A + bk * mean
    terms = (bk * column for column in np.eye(len(m)))
    total = np.kron(m, m) + sum(v * np.kron(n, n) for v, n in zip(variance, terms, strict=True))
    return np.abs(np.linalg.eigvals(total)).max()


def test_threshold_matches_the_reference_to_six_digits(reference):
    arm, printed = reference["default_arm"], reference["printed_matrices"]
    cases = [
        ({"cipher": "ideal"}, arm["threshold_ideal"]),
        ({"cipher": "quantized"}, arm["threshold_quantized_alpha_1"]),
    ]
    for name in ("third_entry_minus_7_8", "lqr_identity_weights"):
        plant = linear(printed["A"], printed["B"])
        settings = {"cipher": "ideal", "plant": plant, "gain": printed[name]["K"]}
        cases.append((settings, printed[name]["threshold_ideal"]))
    for settings, thresholds in cases:
        for bits, expected in thresholds.items():
            found = key_error_threshold(load_loop(key_bits=bits, **settings))
            assert found == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("bits", [1, 2, 7])
@pytest.mark.parametrize("bias", [PairBias(), PairBias(0.2, 0.9), PairBias(0, 0), PairBias(1, 0.5)])
def test_key_moments_equal_those_of_every_key_enumerated(bits, bias):
    for cipher in ("ideal", "quantized"):
        p = CipherParameters(cipher, (1e-3, 2, 1e6), (1, 1, 1), key_bits=bits, alpha=0.01)
        shift, variance = KeyRatio(p, bias).moments(0.07)
        mean, expected = enumerated(p, bias.chances(0.07))
        assert 1 + shift == pytest.approx(mean, rel=1e-11)
        assert variance == pytest.approx(expected, rel=1e-9, abs=1e-13)


def test_variance_keeps_its_digits_at_32_key_bits_and_tiny_rates():
    half, rate = 2.0**31, 1e-15
    _, variance = KeyRatio(CipherParameters("ideal", [1], [1], key_bits=32)).moments(rate)
    inverse_square = (np.pi**2 / 6 - 1 / half) / half
    expected = rate * ((half + 1) ** 2 + (half**2 - 1) / 3) * inverse_square
    assert variance[0] == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    ("states", "inputs", "cipher"), [(2, 1, "ideal"), (4, 2, "quantized"), (5, 5, "ideal")]
)
def test_threshold_is_the_first_rate_at_which_the_kronecker_radius_is_one(states, inputs, cipher):
    loop = random_loop(states, inputs, seed=states, cipher=cipher, key_bits=5)
    threshold = key_error_threshold(loop)
    assert kronecker_radius(loop, threshold) == pytest.approx(1, abs=1e-8)
    assert all(kronecker_radius(loop, rate) < 1 for rate in np.linspace(0, 0.999 * threshold, 15))


def test_biased_pairs_do_not_get_the_threshold_of_fair_ones():
    loop = load_loop(cipher="ideal", amplitudes=[0.9, 0.1, 0.3, 0.3])
    threshold = key_error_threshold(loop)
    assert kronecker_radius(loop, threshold, PairBias(0.1, 0.9)) == pytest.approx(1, abs=1e-8)
    assert abs(threshold - key_error_threshold(load_loop(cipher="ideal"))) > 0.01


def test_loop_that_never_goes_unstable_gets_the_highest_rate():
    plant = linear([[0.1]], [[1]])
    loop = load_loop(cipher="ideal", plant=plant, gain=[[-0.9]], state_bounds=[2], key_bits=1)
    assert max(kronecker_radius(loop, rate) for rate in np.linspace(0, 0.5, 20)) < 1
    assert key_error_threshold(loop) == 0.5


def test_loop_that_is_stable_again_at_higher_rates_gets_its_first_crossing():
    plant = linear([[-0.2]], [[1]])
    settings = {"plant": plant, "gain": [[-0.77]], "state_bounds": [2], "key_bits": 2}
    loop = load_loop(cipher="ideal", **settings)
    assert kronecker_radius(loop, 0.5) < 1
    assert kronecker_radius(loop, key_error_threshold(loop)) == pytest.approx(1, abs=1e-8)


def test_large_loops_get_the_threshold_that_the_dense_method_gives(monkeypatch):
    loop = random_loop(52, 9, cipher="quantized", key_bits=32)
    iterative = key_error_threshold(loop)
    monkeypatch.setattr(mean_square, "_DENSE_INPUTS", 64)
    assert iterative == pytest.approx(key_error_threshold(loop), rel=1e-7, abs=0)
    assert 0 < iterative < 1e-6


def test_256_states_in_wild_units_keep_the_threshold_of_their_weakest_block():
    blocks = [random_loop(4, 1, seed, cipher="ideal") for seed in range(4)] * 16
    units = np.tile([1e-4, 1, 1e4, 10], 64)
    a, b, gain = np.zeros((256, 256)), np.zeros((256, 64)), np.zeros((64, 256))
    for j, block in enumerate(blocks):
        own = slice(4 * j, 4 * j + 4)
        a[own, own], b[own, j], gain[j, own] = (
            block.plant.model.A,
            block.plant.model.B[:, 0],
            block.gain[0],
        )
    weakest = min(map(key_error_threshold, blocks[:4]))
    loop = load_loop(
        cipher="ideal",
        plant=linear(units[:, None] * a / units, units[:, None] * b),
        gain=gain / units,
        state_bounds=[1] * 256,
        key_error_rate=1.01 * weakest,
    )
    with pytest.raises(InputError, match=f"threshold of {weakest:.6g},"):
        require_stable(loop)


@pytest.mark.parametrize(
    "keys", [{"key_error_rate": 0.05}, {"amplitudes": [0.9, 0.1, 0.1, 0.4123]}]
)
def test_simulated_second_moments_follow_the_exact_recursion(keys):
    plant = linear([[1.1, 0.3], [0, 0.9]], [[1, 0], [0.2, 1]], initial_state=[1, -1])
    loop = load_loop(
        cipher="ideal",
        key_bits=2,
        plant=plant,
        gain=[[-0.3, -0.2], [0.1, -0.3]],
        state_bounds=[1e3, 1e3],
        duration=0.04,
        seed=1,
        **keys,
    )
    runs = simulate_runs(loop, 200_000)
    states, errors = mean_squares(loop, 4)
    assert runs.mean_square_state == pytest.approx(states, rel=0.015)
    assert runs.mean_square_error == pytest.approx(errors, rel=0.05)


def test_exact_moments_shrink_just_below_the_threshold_and_grow_just_above():
    threshold = key_error_threshold(load_loop(cipher="quantized"))
    for factor, grows in ((0.999, False), (1.001, True)):
        states, _ = mean_squares(
            load_loop(cipher="quantized", key_error_rate=factor * threshold), 4000
        )
        assert (states[-1] > states[2000]) == grows
