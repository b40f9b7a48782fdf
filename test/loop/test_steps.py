import math
import struct

import numpy as np
import pytest
from hand_stepped import HandStepped, answer_of, command_of
from hypothesis import given
from hypothesis import strategies as st

from qec_ros.arm.shaper import CommandShaper
from qec_ros.ciphers import CIPHERS
from qec_ros.clock import Now
from qec_ros.config.resolve import load_loop
from qec_ros.environment import share_path
from qec_ros.errors import InputError
from qec_ros.loop.controller import Controller
from qec_ros.loop.decryptor import AnswerDecryptor
from qec_ros.loop.frames import FrameCodec, FrameError, parse_frame
from qec_ros.loop.scorecard import Scorecard
from qec_ros.sim.plant_run import Diverged, PlantRun

STATE_KEY, COMMAND_KEY = b"s" * 32, b"c" * 32
STATE = [0.5, -1.0, 2.0]


def loop_of(**settings):
    return load_loop(
        **{"cipher": "quantized", "key_source": "bell", "key_error_rate": 0, "seed": 1, **settings}
    )


def roles_of(authenticate=True, **settings):
    keys = (STATE_KEY, COMMAND_KEY) if authenticate else ()
    return HandStepped(loop_of(**settings).settings, *keys)


def command_frame(roles):
    return answer_of(roles.controller, roles.encrypt(STATE))


def resealed(frame, hop, **changes):
    f = parse_frame(frame)._replace(**changes)
    place = (f.key_slot, f.session, f.step, f.sample_time_ns, f.sent_time_ns, f.key_id)
    return hop.encode(place, f.payload)


def finish(loop):
    run, roles = PlantRun(loop.settings, loop.plant), HandStepped(loop.settings)
    while not run.finished:
        run.advance(roles.step(run.state))
    return run


@pytest.mark.parametrize("cipher", CIPHERS)
@pytest.mark.parametrize("config", ["arm", "linear"])
def test_the_plant_comes_to_rest(cipher, config):
    run = finish(loop_of(config=share_path(f"config/{config}.yaml"), cipher=cipher, duration=5))
    assert math.hypot(*run.state) < 0.01


def test_a_runaway_state_ends_the_run():
    with pytest.raises(Diverged, match="times its bound"):
        finish(
            loop_of(gain=[0, 0, 0.1], duration=60, plant={"type": "arm", "initial_state": STATE})
        )


def test_a_state_past_its_bound_saturates_and_is_counted():
    roles = roles_of(cipher="plain", gain=[1, 0, 0])
    assert roles.step([-7.0, 0.0, 0.0]) == [-2.0]
    assert roles.sensor.faults.counts == {"saturated": 1}


@pytest.mark.parametrize("cipher", CIPHERS)
def test_an_input_past_its_limit_is_clamped(cipher):
    assert roles_of(cipher=cipher, input_limit=5).step([1.0, 0.0, 0.0]) == [-5.0]


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_state_that_is_not_finite_leads_to_the_safe_command(bad):
    roles = roles_of(max_missed_steps=3, safe_command=[0.25])
    good = roles.step(STATE)
    assert [roles.step([0.0, bad, 0.0]) for _ in range(3)] == [good, good, [0.25]]
    assert roles.step(STATE) == pytest.approx(good, abs=0.1)


@pytest.mark.parametrize(("cipher", "word"), [("plain", math.nan), ("plain", 1e308), ("ideal", 0)])
def test_a_command_that_is_not_finite_is_never_applied(cipher, word):
    roles = roles_of(cipher=cipher)
    hop = FrameCodec.for_commands(loop_of(cipher=cipher).settings.cipher_parameters, COMMAND_KEY)
    frame = resealed(command_frame(roles), hop, payload=struct.pack(">3d", word, word, word))
    assert command_of(roles.decryptor, frame, roles.time_ns) is None


@pytest.mark.parametrize("cipher", CIPHERS)
def test_repeated_and_overtaken_frames_are_dropped(cipher):
    roles = roles_of(cipher=cipher)
    states = [roles.encrypt(STATE) for _ in range(2)]
    commands = [answer_of(roles.controller, frame) for frame in states]
    assert [answer_of(roles.controller, frame) for frame in states] == [None, None]
    assert command_of(roles.decryptor, commands[1], roles.time_ns)
    assert [command_of(roles.decryptor, frame, roles.time_ns) for frame in commands] == [None, None]
    assert roles.actuator.faults.counts == roles.controller.faults.counts == {"repeated": 2}


@pytest.mark.parametrize("age_ns", [101_000_000, -101_000_000])
def test_a_stale_frame_is_dropped(age_ns):
    roles = roles_of()
    assert command_of(roles.decryptor, command_frame(roles), roles.time_ns + age_ns) is None
    assert roles.actuator.faults.counts == {"stale": 1}


def test_a_frame_of_another_session_is_dropped():
    roles, other = roles_of(cipher="plain"), roles_of(cipher="plain")
    assert command_of(roles.decryptor, command_frame(other), other.time_ns) is None
    assert roles.actuator.faults.counts == {"other_session": 1}


def test_following_an_old_session_again_does_not_admit_its_replays():
    roles = roles_of(cipher="plain", lockstep=True)
    roles.step(STATE)
    roles.decryptor.follow(1)
    roles.decryptor.follow(roles.encryptor.session)
    assert command_of(roles.decryptor, roles.command_frame, roles.time_ns) is None


def test_a_restarted_controller_does_not_answer_a_replay():
    roles = roles_of()
    old = roles.encrypt(STATE)
    restarted = Controller(loop_of().settings, Now(0, roles.time_ns + 1), STATE_KEY, COMMAND_KEY)
    assert answer_of(restarted, old, 10**10, 10**10) is None
    assert answer_of(restarted, roles.encrypt(STATE))
    assert answer_of(restarted, old) is None
    assert restarted.faults.counts == {"replayed": 1, "repeated": 1}


def test_a_frame_altered_in_any_bit_is_dropped():
    roles = roles_of()
    state = roles.encrypt(STATE)

    def alterations(frame):
        for bit in range(32, 8 * len(frame)):
            yield (int.from_bytes(frame, "little") ^ 1 << bit).to_bytes(len(frame), "little")

    assert not any(answer_of(roles.controller, frame) for frame in alterations(state))
    command = answer_of(roles.controller, state)
    assert not any(
        command_of(roles.decryptor, frame, roles.time_ns) for frame in alterations(command)
    )
    assert command_of(roles.decryptor, command, roles.time_ns)


def test_a_reflected_frame_is_dropped():
    roles = roles_of()
    state = roles.encrypt(STATE)
    assert command_of(roles.decryptor, state, roles.time_ns) is None
    assert answer_of(roles.controller, answer_of(roles.controller, state)) is None
    assert roles.actuator.faults.counts == roles.controller.faults.counts == {"bad_tag": 1}


def test_a_wrong_key_id_is_dropped_and_does_not_block_the_true_frame():
    roles = roles_of()
    frame, hop = (
        command_frame(roles),
        FrameCodec.for_commands(loop_of().settings.cipher_parameters, COMMAND_KEY),
    )
    for change in ({"key_id": bytes(16)}, {"key_slot": 2**32 - 1}):
        assert (
            command_of(roles.decryptor, resealed(frame, hop, step=99, **change), roles.time_ns)
            is None
        )
    assert roles.actuator.faults.counts == {"unknown_key": 2}
    assert command_of(roles.decryptor, frame, roles.time_ns)


@pytest.mark.parametrize("other", [{"bandwidth_bits": 15}, {"gain_bounds": [64, 32, 8]}])
def test_a_controller_with_other_settings_does_not_apply_a_wrong_gain(other):
    controller = roles_of(**other).controller
    assert answer_of(controller, roles_of().encrypt(STATE)) is None
    assert controller.faults.counts == {"wrong_settings": 1}


def test_pad_does_not_trust_a_lone_success_among_failures():
    roles = roles_of(cipher="pad", authenticate=False)
    hop = FrameCodec.for_commands(loop_of(cipher="pad").settings.cipher_parameters)
    for _ in range(3):
        frame = resealed(command_frame(roles), hop, payload=b"\x10" * 23)
        assert command_of(roles.decryptor, frame, roles.time_ns) is None
    assert command_of(roles.decryptor, command_frame(roles), roles.time_ns) is None
    assert command_of(roles.decryptor, command_frame(roles), roles.time_ns)


def test_a_new_gain_applies_only_within_the_public_bounds():
    roles = roles_of(cipher="pad")
    roles.controller.set_gain([[2, 0, 0]])
    with pytest.raises(InputError, match="gain_bounds"):
        roles.controller.set_gain([[33, 0, 0]])
    assert roles.step(STATE) == pytest.approx([1], abs=1e-3)


@pytest.mark.parametrize("cipher", CIPHERS)
def test_arbitrary_bytes_never_crash_a_role(cipher):
    roles = roles_of(cipher=cipher, authenticate=False, lockstep=True)

    @given(st.binary(max_size=130), st.integers(0, 130), st.booleans())
    def feed(junk, at, keep_length):
        state = roles.encrypt(STATE)
        frame = state[:at] + junk + state[at + len(junk) :]
        frame = frame[: len(state)] if keep_length else frame
        answer_of(roles.controller, frame)
        command_of(roles.decryptor, frame, roles.time_ns)
        try:
            assert len(parse_frame(frame).payload) < len(frame)
        except FrameError as error:
            assert error.reason in ("malformed", "wrong_version")  # noqa: PT017

    feed()


def test_the_score_gives_the_control_error_without_knowing_the_gain():
    rng, gain, card = np.random.default_rng(0), np.array([[1.0, -2.0], [0.5, 3.0]]), Scorecard(1.0)
    states, errors = rng.normal(size=(500, 2)), 1e-6 * rng.normal(size=(500, 2))
    for step, (x, error) in enumerate(zip(states, errors, strict=True)):
        card.add(step, x, gain @ x + error, 0.001)
    card.add(500, [0.0, 0.0], [99.0, 99.0], None)
    outcome = card.outcome()
    assert outcome.rms_control_error(gain) == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert outcome.rms_states(1) == pytest.approx(np.sqrt(np.sum(states[:, 0] ** 2) / 501))
    assert (outcome.missed_steps, outcome.settled_at) == (1, 500)


@pytest.mark.parametrize("lockstep", [False, True])
@pytest.mark.parametrize("field", ["step", "sent_time_ns"])
def test_one_authentic_command_from_the_far_future_does_not_shut_out_the_rest(field, lockstep):
    roles = roles_of(cipher="pad", lockstep=lockstep)
    hop = FrameCodec.for_commands(loop_of(cipher="pad").settings.cipher_parameters, COMMAND_KEY)
    changes = {"step": 2**64 - 1} | {field: 2**64 - 1 if field == "step" else 2**63 - 1}
    command_of(roles.decryptor, resealed(command_frame(roles), hop, **changes), roles.time_ns)
    assert all(command_of(roles.decryptor, command_frame(roles), roles.time_ns) for _ in range(3))


def test_a_state_frame_from_the_far_future_does_not_stop_the_controller():
    roles = roles_of()
    hop = FrameCodec.for_states(loop_of().settings.cipher_parameters, STATE_KEY)
    assert command_frame(roles)
    answer_of(roles.controller, resealed(roles.encrypt(STATE), hop, step=2**64 - 1))
    assert all(command_frame(roles) for _ in range(1100))


@pytest.mark.parametrize("witness", ["own clock", "publisher's clock"])
def test_the_loop_starts_although_the_clock_was_set_back_before_the_first_frame(witness):
    roles, settings, started_ns = roles_of(), loop_of().settings, 120 * 10**9
    controller = Controller(settings, Now(0, started_ns), STATE_KEY, COMMAND_KEY)
    actuator = AnswerDecryptor(
        settings, CommandShaper(settings, 1), COMMAND_KEY, started_ns=started_ns
    )
    actuator.follow(roles.encryptor.session)
    frame = roles.encrypt(STATE)
    actuator.keys = roles.decryptor.keys
    assert answer_of(controller, frame, started_ns, started_ns) is None
    clocks = (roles.time_ns, 0) if witness == "own clock" else (started_ns, roles.time_ns)
    assert command_of(actuator, answer_of(controller, frame, *clocks), roles.time_ns)


def test_a_diagnostic_of_divergence_holds_no_number():
    with pytest.raises(Diverged) as caught:
        finish(loop_of(gain=[1, 1, 1], duration=60))
    assert not any(map(str.isdigit, caught.value.public))
