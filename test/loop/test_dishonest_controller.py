"""A controller that holds the link keys, and answers `sealed` frames with anything but the law."""

import random
from collections import Counter

import numpy as np
import pytest
from hand_stepped import HandStepped, answer_of, command_of

from qec_ros import load_loop
from qec_ros.ciphers import make_evaluator, seal
from qec_ros.ciphers.packing import pack, unpack
from qec_ros.ciphers.pad import P
from qec_ros.environment import share_path
from qec_ros.errors import InputError
from qec_ros.loop.frames import FrameCodec, parse_frame
from qec_ros.loop.messages import CommandFrame
from qec_ros.loop.round_trips import RoundTrips
from qec_ros.loop.schedule import ClockSchedule

STATE_KEY, COMMAND_KEY = b"s" * 32, b"c" * 32
SLOT, SESSION, STEP, SAMPLE_TIME, SENT_TIME = range(5)
STATE = [0.1, -0.2, 0.3, 0.0]


def loop_of(**settings):
    keys = {"key_source": "bell", "key_error_rate": 0, "seed": 1}
    return load_loop(config=share_path("config/linear.yaml"), cipher="sealed", **keys | settings)


class Cheat:
    """Each trick takes an honest answer's header, words and check word, and changes them."""

    def __init__(self, **settings):
        self.loop, self.rng = loop_of(**settings), random.Random(1)
        self.roles = HandStepped(self.loop.settings, STATE_KEY, COMMAND_KEY)
        parameters = self.loop.settings.cipher_parameters
        self.hop = FrameCodec.for_commands(parameters, COMMAND_KEY, self.roles.law)
        self.older = make_evaluator(
            parameters, seal(parameters, self.loop.gain, self.rng.randbytes)
        )
        self.state_payload, self.past = b"", []

    def honest_answer(self, state):
        frame = self.roles.encrypt(state)
        self.state_payload = parse_frame(frame).payload
        return answer_of(self.roles.controller, frame)

    def forged(self, answer, trick):
        place, payload = self.hop.decode(answer)
        place, words = list(place), unpack(payload, 9, 61)
        trick(self, place, words)
        return self.hop.encode(tuple(place), pack([word % P for word in words], 61))

    def offer(self, frame):
        return command_of(self.roles.decryptor, frame, self.roles.time_ns)

    def some(self):
        return self.rng.sample(range(8), self.rng.randint(1, 8))

    def scale(self, place, words):
        factor = self.rng.choice([2, 3, (P + 1) // 2, self.rng.randrange(2, P)])
        for at in self.rng.choice([self.some(), range(8), range(9)]):
            words[at] *= factor

    def negate(self, place, words):
        for at in self.rng.choice([self.some(), range(8), range(9)]):
            words[at] *= -1

    def zero(self, place, words):
        for at in self.rng.choice([self.some(), range(8), range(9)]):
            words[at] = 0

    def swap(self, place, words):
        one, other = self.rng.sample(range(9), 2)
        words[one], words[other] = words[other], words[one]

    def move_between_words(self, place, words):
        one, other = self.rng.sample(range(9), 2)
        amount = self.rng.choice([1, words[one]])
        words[one] -= amount
        words[other] += amount

    def replay(self, place, words):
        old = unpack(parse_frame(self.rng.choice(self.past)).payload, 9, 61)
        for at in self.rng.choice([self.some(), range(8), range(9)]):
            words[at] = old[at]

    def use_an_older_law(self, place, words):
        words[:] = unpack(self.older.evaluate(self.state_payload), 9, 61)

    def change_the_step(self, place, words):
        place[STEP] += self.rng.choice([1, 2, 2**32, 2**52, P])  # P is nothing in the field.

    def change_a_time(self, place, words):
        place[self.rng.choice([SAMPLE_TIME, SENT_TIME])] += self.rng.choice([-1, 1, -(10**6)])

    def change_the_slot(self, place, words):
        place[SLOT] += self.rng.randint(1, 3)

    def freshen_one_held_back(self, place, words):
        """Give the last step's unapplied answer this step's number or times, or all its header."""
        held, payload = self.hop.decode(self.past[-1])
        fresh = self.rng.choice([[SENT_TIME], [STEP], [STEP, SAMPLE_TIME, SENT_TIME], range(6)])
        place[:] = [place[at] if at in fresh else held[at] for at in range(6)]
        words[:] = unpack(payload, 9, 61)


TRICKS = [
    *(Cheat.scale, Cheat.negate, Cheat.zero, Cheat.swap, Cheat.move_between_words, Cheat.replay),
    *(Cheat.use_an_older_law, Cheat.change_the_step, Cheat.change_a_time, Cheat.change_the_slot),
    Cheat.freshen_one_held_back,
]


@pytest.mark.parametrize("tries", [1000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_no_forged_answer_is_applied_and_the_honest_one_still_is(tries):
    cheat, checked = Cheat(), Counter()
    counts, states = cheat.roles.actuator.faults.counts, np.random.default_rng(1)
    for _ in range(tries // 50):
        state = states.choice([0, 1e-6, 0.1]) * states.uniform(-1, 1, 4)
        cheat.past.append(cheat.honest_answer(state.tolist()))
        answer = cheat.honest_answer(state.tolist())
        for trick in cheat.rng.choices(TRICKS, k=50):
            before = counts["failed_check"]
            assert cheat.offer(cheat.forged(answer, trick)) is None, trick.__name__
            checked[trick] += counts["failed_check"] - before
        assert cheat.offer(answer).inputs == pytest.approx(cheat.loop.gain @ state, abs=1e-5)
    assert counts.total() == tries
    assert counts["failed_check"] > 0.95 * tries  # The check stopped them, and no earlier test.
    assert all(checked[trick] for trick in TRICKS)


@pytest.mark.parametrize("settings", [{}, {"link_delay": 0.02}])
def test_answers_that_keep_failing_give_the_safe_command_and_say_why(settings):
    cheat = Cheat(max_missed_steps=4, safe_command=[0.25, -0.5], **settings)
    roles, honest = cheat.roles, cheat.roles.controller.send

    def inputs_after(steps):
        return [roles.step(STATE) for _ in range(steps)][-1]

    assert inputs_after(5) == pytest.approx(cheat.loop.gain @ STATE, abs=1e-5)
    assert not roles.decryptor.problem
    roles.controller.send = lambda own: honest(CommandFrame(cheat.forged(own.data, Cheat.negate)))
    assert inputs_after(8) == [0.25, -0.5]
    assert "the controller is not running the sealed law" in roles.decryptor.problem
    roles.controller.send = honest
    assert inputs_after(5) == pytest.approx(cheat.loop.gain @ STATE, abs=1e-5)
    assert not roles.decryptor.problem


@pytest.mark.parametrize("settings", [{}, {"link_delay": 0.02}])
def test_a_forged_answer_is_not_timed_and_does_not_displace_the_honest_one(settings):
    cheat = Cheat(**settings)
    own = cheat.loop.settings
    schedule = ClockSchedule(own, cheat.roles.decryptor, RoundTrips(own, own.delay_tolerance))
    answer, now_ns = cheat.honest_answer(STATE), cheat.roles.time_ns
    for trick in (Cheat.change_a_time, Cheat.change_the_step, Cheat.negate):
        schedule.add(cheat.forged(answer, trick), now_ns, now_ns)
    assert schedule.round_trips.figures() is None
    schedule.add(answer, now_ns, now_ns)
    schedule.add(cheat.forged(answer, Cheat.change_the_step), now_ns, now_ns)
    assert schedule.take(schedule.due_ns).inputs == pytest.approx(cheat.loop.gain @ STATE, abs=1e-5)
    assert cheat.roles.actuator.faults.counts == {"failed_check": 4}


def test_a_sealed_controller_takes_no_gain():
    loop = loop_of()
    with pytest.raises(InputError, match="sealed anew"):
        HandStepped(loop.settings).controller.set_gain(loop.gain)


def test_a_seed_repeats_the_inputs_and_not_the_masks():
    one, other = (HandStepped(loop_of().settings) for _ in range(2))
    assert one.step(STATE) == other.step(STATE)
    assert not set(one.law.controller.masked_gain) & set(other.law.controller.masked_gain)


def test_frames_of_another_sealing_are_dropped_by_name():
    one, other = (HandStepped(loop_of().settings) for _ in range(2))
    assert answer_of(other.controller, one.encrypt(STATE)) is None
    detail = other.controller.faults.take_news()["wrong_settings"]
    assert f"sealed law {one.law.identifier:08x}, not {other.law.identifier:08x}" in detail
