"""The claims that docs/security.md proves of `sealed`, measured in fields small enough to count."""

import itertools
import math
import random
from collections import Counter

import pytest

from qec_ros.ciphers import CipherParameters, FailedCheck, make_encryptor, make_evaluator, sealed
from qec_ros.ciphers.field import Field
from qec_ros.ciphers.packing import pack, pack_with_check, unpack_with_check
from qec_ros.ciphers.parameters import WORD_BITS
from qec_ros.errors import InputError

PARAMETERS = CipherParameters("sealed", state_bounds=[1, 1], gain_bounds=[1, 1])
GAIN = [[0.8, -0.4]]


@pytest.fixture
def small_fields(monkeypatch):
    """Return a function that gives `sealed` words and a check word of a few bits each."""

    def use(word_bits, check_bits, states=2):
        monkeypatch.setitem(WORD_BITS, "sealed", range(2, 62))
        monkeypatch.setattr(sealed, "CHECK_FIELD", Field(check_bits))
        monkeypatch.setattr(sealed, "HEADER_BYTES", 1)
        monkeypatch.setattr(sealed, "PIECE_BITS", 4)
        return CipherParameters("sealed", [1] * states, [1] * states, bandwidth_bits=word_bits)

    return use


def packed(parameters, words, check):
    field, check_field = Field(parameters.word_bits), sealed.CHECK_FIELD
    words = [word % field.prime for word in words]
    return pack_with_check(words, field.bits, check % check_field.prime, check_field.bits)


def unpacked(parameters, payload):
    widths = parameters.word_bits, sealed.CHECK_FIELD.bits
    words, check = unpack_with_check(payload, parameters.states, *widths)
    return (*words, check)


def one_step(p, rng, state):
    """Seal afresh. Return the honest answer's words, and a way to try an answer on the actuator."""
    law = sealed.seal(p, GAIN, rng.randbytes)
    pads = Field(p.word_bits).draw(2, 1, rng.randbytes)
    key = packed(p, pads, rng.randrange(sealed.CHECK_FIELD.prime))
    payload = sealed.Encryptor(p, rng.randbytes, law).encrypt(state, key, b"\x12")
    decrypt = sealed.Decryptor(p, law).decrypt

    def passes(words, header=b"\x12"):
        try:
            return bool(decrypt(packed(p, words[:-1], words[-1]), key, header))
        except FailedCheck:
            return False

    return unpacked(p, sealed.Evaluator(p, law).evaluate(payload)), passes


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
@pytest.mark.parametrize(("word_bits", "check_bits"), [(5, 5), (4, 7)], ids=["31, 31", "13, 127"])
def test_a_forgery_passes_once_in_p_tries_whatever_the_state(
    small_fields, word_bits, check_bits, state
):
    """The chance is that of the check's field, however small the words' field is."""
    p, rng, passed, tries = (
        small_fields(word_bits, check_bits),
        random.Random(str(state)),
        Counter(),
        10_000,
    )
    for _ in range(tries):
        words, passes = one_step(p, rng, state)
        assert passes(words)
        passed.update(name for name, forge in FORGERIES.items() if passes(*forge(*words)))
    print(f"{passed.total()} of {tries * len(FORGERIES)} forgeries pass")
    chance = 1 / sealed.CHECK_FIELD.prime
    assert all(near(passed[name], tries, chance) for name in FORGERIES), passed


def test_several_tries_at_one_key_slot_add_up_and_no_more(small_fields):
    """The best use of q tries: one altered word, with another check word each time."""
    p, rng, wins, steps = small_fields(4, 5), random.Random(1), 0, 2000
    for _ in range(steps):
        (d, e, check), passes = one_step(p, rng, [1, -1])
        wins += any(passes([-d, e, check + shift]) for shift in range(8))
    assert near(wins, steps, 8 / 31)


@pytest.mark.parametrize("state", [[0.0], [1.0], [-0.4]])
def test_sealed_words_fit_every_state_equally(small_fields, state):
    p = small_fields(4, 5, states=1)
    encrypt = sealed.Encryptor(p, bytes, sealed.seal(p, [[1]])).encrypt
    keys = list(itertools.product(range(1, 13), range(31)))
    sent = [unpacked(p, encrypt(state, packed(p, [pad], rho), b"\x12")) for pad, rho in keys]
    assert sorted(sent) == keys


@pytest.mark.parametrize("entry", [0.0, 1.0, -0.3])
def test_the_masked_gain_fits_every_gain_equally(small_fields, entry):
    p, masked = small_fields(5, 5, states=1), []
    for mask in range(1, 31):
        draws = iter([0, 31, mask, 1, 1, 1, 1])  # A mask of 0 or p is drawn again.
        law = sealed.seal(p, [[entry]], lambda n, d=draws: pack([next(d)], 5).ljust(n))
        masked += law.controller.masked_gain
    assert sorted(masked) == list(range(1, 31))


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
