"""No argument may make the compiled ciphers crash, overrun a buffer or leak."""

import contextlib
import gc
import math
import os
import tracemalloc
import weakref
from array import array

import pytest

from qec_ros.ciphers import (
    CipherError,
    CipherParameters,
    make_decryptor,
    make_encryptor,
    make_evaluator,
    native,
    seal,
)
from qec_ros.ciphers.packing import pack

_native = pytest.importorskip("qec_ros.ciphers._native", reason="the C extension is not built")
ONE = array("d", [1]).tobytes()
PRIME = 4093
SOUND_ARGUMENTS = {
    "quantized_encryptor": (1, 4, 16, ONE, ONE, os.urandom),
    "quantized_evaluator": (1, 1, 16, ONE, os.urandom),
    "quantized_decryptor": (1, 1, 4, 16, ONE, ONE),
    "pad_encryptor": (1, ONE, os.urandom),
    "pad_evaluator": (1, 1, ONE),
    "pad_decryptor": (1, 1, 1.0),
    "sealed_encryptor": (1, PRIME, ONE, ONE, ONE, ONE * 8, os.urandom),
    "sealed_evaluator": (1, 1, PRIME, ONE),
    "sealed_decryptor": (1, 1, PRIME, ONE, ONE, ONE, ONE * 8, 1.0),
}


@pytest.fixture(params=["quantized", "pad", "sealed"])
def parameters(request):
    return CipherParameters(request.param, [2, 2, 2], [1, 1, 1])


@pytest.fixture
def key(parameters):
    return pack([3, 9, 14, 2][: parameters.state_words], parameters.key_bits_per_state)


@pytest.fixture
def law(parameters):
    return seal(parameters, [[1, 1, 1]]) if parameters.cipher == "sealed" else None


@pytest.fixture
def header(law):
    return [bytes(52)] if law else []


@pytest.mark.parametrize("factory", SOUND_ARGUMENTS)
def test_sizes_that_would_overrun_a_buffer_are_refused(factory):
    make, sound = getattr(_native, factory), SOUND_ARGUMENTS[factory]
    assert callable(make(*sound))
    wrong = {int: [-1, 0, 1025, 2**31 - 1, 2**64], bytes: [b"", ONE[:7], ONE * 2, None]}
    for place, argument in enumerate(sound):
        for value in [-1, 0, 2, 2**61] if argument is PRIME else wrong.get(type(argument), []):
            with pytest.raises((ValueError, TypeError, OverflowError)):
                make(*sound[:place], value, *sound[place + 1 :])


@pytest.mark.parametrize("value", [math.nan, math.inf, -1e300])
def test_constants_that_are_not_finite_reach_no_integer_cast(value):
    table = array("d", [value]).tobytes()
    word = _native.quantized_evaluator(1, 1, 8, table, os.urandom)(b"\xf0")
    assert word in (b"\x00", b"\xff")
    with pytest.raises(ValueError, match="positive and finite"):
        _native.pad_encryptor(1, table, os.urandom)


def test_a_loop_too_large_for_the_stack_stays_in_python():
    states = _native.MAX_STATES + 1
    role = make_encryptor(CipherParameters("quantized", [1] * states, [1] * states, key_bits=8))
    assert native.accelerate(role) is role
    assert len(role.encrypt([0.5] * states, bytes(states))) == 2 * states


def test_arguments_of_the_wrong_type_or_number_are_refused(parameters, law, header, key):
    encrypt, decrypt = (
        make_encryptor(parameters, law=law).encrypt,
        make_decryptor(parameters, law).decrypt,
    )
    evaluate = make_evaluator(parameters, law or [[1, 1, 1]]).evaluate
    for step, arguments in [
        (encrypt, ()),
        (encrypt, ([0, 0, 0],)),
        (encrypt, (None, key, *header)),
        (encrypt, ([0, None, 0], key, *header)),
        (encrypt, ([0, 0, 0], "key", *header)),
        (evaluate, ([1, 2, 3],)),
        (decrypt, (None, key, *header)),
        (decrypt, (key, key, key, *header)),
    ]:
        with pytest.raises(TypeError):
            step(*arguments)


@pytest.mark.parametrize("source", [lambda n: b"", lambda n: bytes(n - 1), lambda n: "x" * n])
def test_a_random_source_that_falls_short_is_not_read_past_its_end(
    parameters, law, header, key, source
):
    with pytest.raises(ValueError, match="random source"):
        make_encryptor(parameters, source, law).encrypt([0, 0, 0], key, *header)


def test_arguments_that_shrink_during_the_call_are_not_read_afterwards(
    parameters, law, header, key
):
    shrinking_key = bytearray(key)

    class Emptying:
        def __float__(self):
            state.clear()
            return 1.0

    def emptying_source(count):
        shrinking_key.clear()
        return bytes(count)

    state = [Emptying(), 0.5, -0.5]
    expected = make_encryptor(parameters, bytes, law).encrypt([1, 0.5, -0.5], key, *header)
    assert (
        make_encryptor(parameters, emptying_source, law).encrypt(state, shrinking_key, *header)
        == expected
    )


def test_a_call_from_inside_a_call_does_not_disturb_it(parameters, law, header, key):
    pending = [[-2, -2, -2]]

    def reentering_source(count):
        while pending:
            role.encrypt(pending.pop(), key, *header)
        return bytes(count)

    role = make_encryptor(parameters, reentering_source, law)
    expected = make_encryptor(parameters, bytes, law).encrypt([1, 1, 1], key, *header)
    assert role.encrypt([1, 1, 1], key, *header) == expected


def test_a_role_that_its_random_source_refers_to_is_collected(parameters, law):
    class Owner:
        def random(self, count):
            return bytes(count)

    owner = Owner()
    owner.role = make_encryptor(parameters, owner.random, law)
    alive = weakref.ref(owner)
    del owner
    gc.collect()
    assert alive() is None


def test_steps_refusals_and_new_roles_leak_no_memory(parameters, law, header, key):
    def work():
        for _ in range(200):
            encrypt = make_encryptor(parameters, law=law).encrypt
            evaluate = make_evaluator(parameters, law or [[1, 1, 1]]).evaluate
            decrypt = make_decryptor(parameters, law).decrypt
            for _ in range(5):
                command = evaluate(encrypt([1.0, 0.5, 0.0], key, *header))
                decrypt(command, key, *header)
                with contextlib.suppress(CipherError):
                    encrypt([9.0, 0.0, 0.0], key, *header)
                with contextlib.suppress(CipherError):
                    decrypt(bytes([command[0] ^ 1]) + command[1:], key, *header)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = work(), work()
    finally:
        tracemalloc.stop()
    assert after - before < 4000  # the smallest table, lost once a role, would be 4,800 bytes
