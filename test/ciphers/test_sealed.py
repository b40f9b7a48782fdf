"""The claims that docs/security.md proves of `sealed`, measured in fields small enough to count."""

import itertools
import math
import random
from collections import Counter

import pytest

from qec_ros.ciphers import CipherParameters, FailedCheck, make_encryptor, make_evaluator, sealed
from qec_ros.ciphers.field import Field
from qec_ros.ciphers.packing import pack, unpack
from qec_ros.errors import InputError

PARAMETERS = CipherParameters("sealed", state_bounds=[1, 1], gain_bounds=[1, 1])
GAIN = [[0.8, -0.4]]


@pytest.fixture
def small_field(monkeypatch):
    def use(bits):
        monkeypatch.setattr(sealed, "FIELD", Field(bits, state_limit=3, sum_limit=2 ** (bits - 2)))
        monkeypatch.setattr(sealed, "HEADER_BYTES", 1)
        monkeypatch.setattr(sealed, "PIECE_BITS", 4)
        return sealed.FIELD.prime

    return use


def one_step(rng, state):
    """Seal afresh. Return the honest answer's words, and a way to try an answer on the actuator."""
    bits, prime = sealed.FIELD.bits, sealed.FIELD.prime
    law = sealed.seal(PARAMETERS, GAIN, rng.randbytes)
    key = pack([rng.randrange(1, prime), rng.randrange(1, prime), rng.randrange(prime)], bits)
    payload = sealed.Encryptor(PARAMETERS, rng.randbytes, law).encrypt(state, key, b"\x12")
    decrypt = sealed.Decryptor(PARAMETERS, law).decrypt

    def passes(words, header=b"\x12"):
        try:
            return bool(decrypt(pack([word % prime for word in words], bits), key, header))
        except FailedCheck:
            return False

    return unpack(sealed.Evaluator(PARAMETERS, law).evaluate(payload), 3, bits), passes


FORGERIES = {
    "negated": lambda d, e, check: ([-d, -e, check],),
    "all negated": lambda d, e, check: ([-d, -e, -check],),
    "one zeroed": lambda d, e, check: ([0, e, check],),
    "one shifted": lambda d, e, check: ([d + 1, e, check + 1],),
    "another header": lambda d, e, check: ([d, e, check], b"\x13"),
}


def near(count, tries, chance):
    return abs(count - tries * chance) < 4 * math.sqrt(tries * chance * (1 - chance))


@pytest.mark.slow
@pytest.mark.parametrize("state", [[1, -1], [0, 0.3]])
def test_a_forgery_passes_once_in_p_tries_whatever_the_state(small_field, state):
    prime, rng, passed, tries = small_field(5), random.Random(str(state)), Counter(), 10_000
    for _ in range(tries):
        words, passes = one_step(rng, state)
        assert passes(words)
        passed.update(name for name, forge in FORGERIES.items() if passes(*forge(*words)))
    assert all(near(passed[name], tries, 1 / prime) for name in FORGERIES), passed


def test_several_tries_at_one_key_slot_add_up_and_no_more(small_field):
    """The best use of q tries: one altered word, with another check word each time."""
    prime, rng, wins, steps = small_field(5), random.Random(1), 0, 2000
    for _ in range(steps):
        (d, e, check), passes = one_step(rng, [1, -1])
        wins += any(passes([-d, e, check + shift]) for shift in range(8))
    assert near(wins, steps, 8 / prime)


@pytest.mark.parametrize("state", [[0.0], [1.0], [-0.4]])
def test_sealed_words_fit_every_state_equally(small_field, state):
    prime, parameters = small_field(5), CipherParameters("sealed", [1], [1])
    encrypt = sealed.Encryptor(parameters, bytes, sealed.seal(parameters, [[1]])).encrypt
    keys = list(itertools.product(range(1, prime), range(prime)))
    sent = [tuple(unpack(encrypt(state, pack(key, 5), b"\x12"), 2, 5)) for key in keys]
    assert sorted(sent) == keys


@pytest.mark.parametrize("entry", [0.0, 1.0, -0.3])
def test_the_masked_gain_fits_every_gain_equally(small_field, entry):
    prime, parameters, masked = small_field(5), CipherParameters("sealed", [1], [1]), []
    for mask in range(1, prime):
        draws = iter([0, prime, mask, 1, 1, 1, 1])  # A mask of 0 or P is drawn again.
        law = sealed.seal(parameters, [[entry]], lambda n, d=draws: pack([next(d)], 5).ljust(n))
        masked += law.controller.masked_gain
    assert sorted(masked) == list(range(1, prime))


def test_a_role_without_its_share_is_refused():
    law = sealed.seal(PARAMETERS, GAIN)
    with pytest.raises(InputError, match="needs a law"):
        make_evaluator(PARAMETERS, GAIN)
    with pytest.raises(InputError, match="the sensor needs its share"):
        make_encryptor(PARAMETERS, law=sealed.SealedLaw(1, 2, 1, controller=law.controller))
    with pytest.raises(InputError, match="sealed for this loop"):
        make_evaluator(CipherParameters("sealed", [1], [1]), law)


def test_printing_a_law_shows_no_share():
    law = sealed.seal(PARAMETERS, GAIN)
    secrets = [*law.sensor.state_weights, *law.controller.masked_gain, *law.actuator.masks]
    assert not any(str(secret) in repr(law) for secret in secrets)
