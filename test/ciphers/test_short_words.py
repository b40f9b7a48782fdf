"""`sealed` with words of under 61 bits: its fields, its error, its keys, and what it is for."""

import contextlib
import math
import random
import shutil
import subprocess

import numpy as np
import pytest
from hand_stepped import HandStepped
from hypothesis import given
from hypothesis import strategies as st
from offline_rig import EQUAL_KEYS, listen
from site_rig import stand_the_follower_at

import qec_ros
from qec_ros import CipherError, CipherParameters, FailedCheck, InputError
from qec_ros.ciphers import coarse_gain_bounds
from qec_ros.ciphers.bounds import rms_error_bound
from qec_ros.ciphers.field import Field
from qec_ros.ciphers.fixed_point import fixed_point
from qec_ros.ciphers.packing import pack_with_check, unpack_with_check
from qec_ros.ciphers.usable_keys import draw_key, usable_share, usable_slots
from qec_ros.loop.frames import parse_frame
from qec_ros.loop.messages import JointState, LeaderPose, SetPoint
from qec_ros.sim.runner import Runner

HEADER = bytes(52)
JOINTS = [f"joint{i}" for i in range(7)]


def roles(gain, bounds, width, rng):
    p = CipherParameters(
        "sealed", bounds, coarse_gain_bounds(gain), len(gain), bandwidth_bits=width
    )
    law = qec_ros.seal(p, gain, rng.bytes)
    encrypt = qec_ros.make_encryptor(p, rng.bytes, law).encrypt
    evaluate = qec_ros.make_evaluator(law.public_parameters, law).evaluate
    return (
        p,
        lambda x, key: evaluate(encrypt(x, key, HEADER)),
        qec_ros.make_decryptor(p, law).decrypt,
    )


def errors(gain, bounds, width, states):
    rng = np.random.default_rng(width)
    p, answer, decrypt = roles(gain, bounds, width, rng)
    keys = [draw_key(p, rng.bytes) for _ in states]
    found = [decrypt(answer(x, key), key, HEADER) for x, key in zip(states, keys, strict=True)]
    return found - states @ gain.T, rms_error_bound(p, gain)


@pytest.mark.skipif(not shutil.which("factor"), reason="needs coreutils' factor")
def test_each_field_has_the_largest_prime_that_fits():
    numbers = [n for bits in range(2, 62) for n in range(Field(bits).prime, 2**bits)]
    lines = subprocess.check_output(["factor", *map(str, numbers)], text=True).splitlines()
    primes = [int(line.split()[1]) for line in lines if len(line.split()) == 2]
    assert primes == [Field(bits).prime for bits in range(2, 62)]


@given(st.integers(12, 60), st.integers(1, 6), st.integers(1, 4), st.integers(0, 2**32))
def test_no_product_wraps_and_the_error_keeps_its_bound(width, states, inputs, seed):
    rng = np.random.default_rng(seed)
    gain = rng.choice([0, 1, -0.5, *rng.normal(size=6)], (inputs, states)) * 10.0 ** rng.integers(
        -3, 4
    )
    bounds = 10.0 ** rng.uniform(-2, 2, states)
    corner = np.tile(bounds * rng.choice([-1, 1, 0.37], states), (40, 1))
    found, bound = errors(gain, bounds, width, corner)
    float_error = 1e-14 * (np.abs(gain) @ bounds).max()
    assert np.sqrt(np.mean(found**2, axis=0)).max() <= 1.3 * bound + float_error  # 40 samples
    p = CipherParameters("sealed", bounds, np.ones(states), inputs, bandwidth_bits=width)
    fixed = fixed_point(p, gain)
    assert (fixed.mantissas % 2 == 1).all()
    assert (np.abs(fixed.mantissas) * fixed.state_limits <= Field(width).prime // 2).all()


@pytest.mark.parametrize(
    ("factor", "width", "expected"),
    [(1, 16, 0.00015), (1, 24, 6e-7), (0.73, 16, 0.016), (0.73, 20, 0.002), (0.73, 32, 6e-5)],
)
def test_seven_joints_have_the_error_of_an_independent_prototype(factor, width, expected):
    states = np.random.default_rng(0).uniform(-math.tau, math.tau, (500, 7))
    found, _ = errors(factor * np.eye(7), [math.tau] * 7, width, states)
    assert np.sqrt(np.mean(found**2)) == pytest.approx(expected, rel=0.15)


def test_no_altered_word_passes_and_neither_does_one_past_the_prime():
    rng = np.random.default_rng(0)
    p, answer, decrypt = roles(np.array([[1.0, 0.0], [0.3, -2.0]]), [1, 1], 16, rng)
    for _ in range(300):
        key = draw_key(p, rng.bytes)
        words, check = unpack_with_check(answer([0.5, -0.5], key), 4, 16, 61)
        at = rng.integers(4)
        words[at] = int(words[at] + rng.choice([1, -1, 65521, rng.integers(1, 2**16)])) % 2**16
        with pytest.raises(FailedCheck):
            decrypt(pack_with_check(words, 16, check, 61), key, HEADER)


def test_exactly_the_keys_that_the_cipher_takes_are_usable():
    p, answer, _ = roles(np.ones((1, 9)), [1] * 9, 12, np.random.default_rng(0))
    size, slots = p.key_bits_per_step, 4000
    block = random.Random(0).randbytes(size * slots // 8)
    bits, taken = np.unpackbits(np.frombuffer(block, np.uint8)), []
    for slot, key in enumerate(np.packbits(bits.reshape(slots, size), axis=1)):
        with contextlib.suppress(CipherError):
            taken += [slot] * bool(answer([0] * 9, bytes(key)))
    assert usable_slots(p, block) == taken
    assert slots - len(taken) == pytest.approx(slots * (1 - usable_share(p)), rel=0.5)


def test_a_pad_outside_the_field_does_not_cost_the_step():
    n = 100
    plant = {"type": "linear", "continuous": False, "A": np.zeros((n, n)), "B": np.ones((n, 1))}
    settings = {
        "plant": plant,
        "gain": np.zeros(n),
        "state_bounds": np.ones(n),
        "bandwidth_bits": 12,
    }
    loop, slots = HandStepped(qec_ros.load_loop(**settings, **EQUAL_KEYS).settings), []
    for _ in range(300):
        loop.step([0] * n)
        slots.append(parse_frame(loop.state_frame).key_slot)
    assert (loop.decryptor.steps, loop.sensor.faults.counts) == (300, {})
    assert (np.diff(slots) > 1).sum() > 10


def test_the_loop_is_analysed_with_the_rounded_gain():
    plant = {"type": "linear", "continuous": False, "A": [[2.003]], "B": [[1]]}
    settings = {"plant": plant, "gain": [-1.005], "state_bounds": 2, "duration": 20, "seed": 1}
    assert qec_ros.check_loop(qec_ros.load_loop(**settings)).stable
    loop = qec_ros.load_loop(**settings, bandwidth_bits=12)
    check = qec_ros.check_loop(loop)
    assert check.K[0][0] == pytest.approx(-1)
    assert (check.stable, check.closed_loop_radius) == (False, pytest.approx(1.003))
    assert qec_ros.simulate(loop).outcome.last_size > 1


@pytest.mark.parametrize("bounds", [{}, {"state_bounds": [math.tau] * 7}], ids=["default", "2π"])
def test_seven_joints_at_50_hz_fit_in_ten_kbit_within_a_milliradian(bounds):
    far = [6.28, -6.28, 3, -3, 1, 0, 5]
    path = [{"time": 0, "positions": [0] * 7}, {"time": 20, "positions": far}]
    leader = {"type": "leader", "joints": JOINTS, "simulated": {"trajectory": path}}
    settings = {"plant": leader, "rate": 50, "key_link_rate": 10_000, **bounds, **EQUAL_KEYS}
    wide = qec_ros.check_loop(qec_ros.load_loop(**settings))
    assert (wide.key_bits_per_second, wide.fitting_bandwidth_bits) == (24_400, 19)
    assert "set bandwidth_bits:=19" in wide.warnings[0]
    assert not qec_ros.check_loop(
        qec_ros.load_loop(**settings, bandwidth_bits=20)
    ).key_link_sufficient
    loop = qec_ros.load_loop(**settings, bandwidth_bits=19)
    check = qec_ros.check_loop(loop)
    assert (check.key_bits_per_second, check.warnings) == (9700, [])
    runner = Runner(loop, sites=True)
    states, set_points = listen(runner, JointState), listen(runner, SetPoint)
    runner.network.listen(LeaderPose, lambda pose: stand_the_follower_at(pose, runner))
    runner.run(20)
    true = {state.stamp_ns: state.sample.position for state in states}
    misses = [np.subtract(each.positions, true[each.stamp_ns]) for each in set_points]
    assert len(misses) > 950
    assert np.abs(misses).max() < 0.001


def test_a_leader_whose_words_are_too_short_is_warned_of():
    loop = qec_ros.load_loop(plant={"type": "leader", "joints": JOINTS}, bandwidth_bits=12)
    assert "set points 0.049 rad off" in qec_ros.check_loop(loop).warnings[0]


def test_a_folder_keeps_the_width_that_it_was_sealed_with(tmp_path):
    folder = qec_ros.seal_loop(tmp_path / "law", bandwidth_bits=20).folder
    for side in folder.iterdir():
        assert qec_ros.load_loop(sealed_law=side).settings.cipher_parameters.word_bits == 20
        with pytest.raises(InputError, match=r"change bandwidth_bits\. The sealed value is 20"):
            qec_ros.load_loop(sealed_law=side, bandwidth_bits=24)
