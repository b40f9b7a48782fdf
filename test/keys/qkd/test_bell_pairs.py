import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from key_managers import stream

from qec_ros.errors import InputError
from qec_ros.keys.qkd.bell import Pairs, X, Z, error_rate


def outcomes(source, count=25_000):
    sensor, actuator = (np.unpackbits(np.frombuffer(key, np.uint8)) for key in source.take(count))
    return np.bincount(2 * sensor + actuator, minlength=4) / len(sensor)


@pytest.mark.parametrize("rate", [0.01, 0.3, 1.0])
def test_bits_are_fair_and_differ_at_the_error_rate(rate):
    source = stream(rate=rate)
    seen = outcomes(source)
    assert seen == pytest.approx(np.array([1 - rate, rate, rate, 1 - rate]) / 2, abs=0.004)
    assert source.figures()["error_rate"] == pytest.approx(seen[1] + seen[2])


def test_an_error_rate_of_zero_gives_no_error_at_all():
    sensor, actuator = stream().take(100_000)
    assert sensor == actuator


def test_unequal_amplitudes_are_not_flattened_to_one_error_rate():
    amplitudes = [0.8, 0.4j, -0.2, 0.4]
    seen = outcomes(stream(amplitudes=amplitudes))
    assert seen == pytest.approx([0.64, 0.16, 0.04, 0.16], abs=0.004)
    assert error_rate(amplitudes) == pytest.approx(0.2)


@pytest.mark.parametrize("certain", range(4))
def test_a_certain_outcome_always_comes(certain):
    assert outcomes(stream(amplitudes=np.eye(4)[certain]), 1000)[certain] == 1


@pytest.mark.parametrize(
    "amplitudes", [[1, 0, 0, 1], [0, 0, 0, 0], [1, 0, 0], [np.nan, 0, 0, 1], [1e200, 0, 0, 0]]
)
def test_amplitudes_that_are_no_state_are_refused(amplitudes):
    with pytest.raises(InputError, match="amplitudes"):
        error_rate(amplitudes)


def test_amplitudes_typed_with_three_digits_are_taken():
    assert error_rate([0.707, 0, 0, 0.707]) == 0


def test_a_listener_in_the_one_basis_goes_unnoticed():
    assert stream(rate=0.02, eavesdropper=1).take(4096) == stream(rate=0.02).take(4096)
    tapped = Pairs.with_error_rate(0).intercepted(1, bases=[Z])
    assert tapped.chances(X) == pytest.approx([0.25] * 4)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.lists(st.integers(0, 10_000), max_size=5))
def test_seeded_bell_keys_do_not_depend_on_the_chunking(counts):
    source = stream(rate=0.1)
    pieces = [source.take(count) for count in counts]
    joined = tuple(b"".join(piece[end] for piece in pieces) for end in (0, 1))
    assert joined == stream(rate=0.1).take(sum(counts))


def test_seeds_give_different_keys():
    assert len({stream(seed=seed).take(32) for seed in (0, 1, None, None)}) == 4


@pytest.mark.parametrize("source", ["bell", "bbm92"])
def test_unseeded_keys_come_from_the_secure_generator_alone(source, monkeypatch):
    def keys_when_the_system_gives(seed):
        monkeypatch.setattr(os, "urandom", np.random.default_rng(seed).bytes)
        return stream(source, seed=None).take(64)

    assert keys_when_the_system_gives(1) == keys_when_the_system_gives(1)
    assert keys_when_the_system_gives(1) != keys_when_the_system_gives(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"source": "bbm29"}, "did you mean 'bbm92'"),
        ({"source": "etsi014"}, "real equipment"),
        ({"rate": -0.1}, "key_error_rate"),
        ({"rate": np.nan}, "key_error_rate"),
        ({"eavesdropper": 1.5}, "eavesdropper"),
    ],
)
def test_bad_source_settings_are_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=message):
        stream(**arguments)
