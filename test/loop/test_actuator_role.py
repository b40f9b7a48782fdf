"""The actuator's role, on the offline runner."""

import random

import numpy as np
import pytest
from arm_rig import DESK_FILE, Rig, desk
from offline_rig import listen, runner_of

from qec_ros.config.table import ACTUATOR
from qec_ros.loop.frames import FrameCodec
from qec_ros.loop.messages import CommandFrame, DriverCommand, StateFrame


def overtaking(cipher, **settings):
    """Return the faults and the steps, where some answers come after the next one or two."""
    runner, rng = runner_of(cipher=cipher, duration=20, **settings), random.Random(0)
    late = settings.get("link_delay", 0) + 0.025

    def link(frame):
        draw = rng.random() if isinstance(frame, CommandFrame) else 1
        return None if draw < 0.005 else late if draw < 0.07 else 0.0

    runner.run(0.1)
    runner.link = link
    runner.run(30)
    return runner.actuator.faults.counts, runner.account().steps


@pytest.mark.parametrize(("settings", "fault"), [({}, "repeated"), ({"link_delay": 0.02}, "late")])
def test_a_sealed_answer_that_is_overtaken_is_counted_as_with_pad(settings, fault):
    counts, steps = overtaking("sealed", **settings)
    assert (counts, steps) == overtaking("pad", **settings)
    assert counts[fault] > 100
    assert "unknown_key" not in counts
    assert steps.lost < 0.01 * sum(steps)


@pytest.mark.parametrize("link_delay", [0, 0.02])
@pytest.mark.parametrize("guard", [False, True])
def test_jitter_does_not_trip_a_watchdog_of_one_step(link_delay, guard):
    rig = Rig(
        config=DESK_FILE, cipher="plain", max_missed_steps=1, link_delay=link_delay, guard=guard
    )
    rng, hop = random.Random(0), rig.network.transit
    rig.network.transit = lambda message: hop(message) + rng.uniform(0, 0.0001)
    rig.run(3)
    assert not rig.events()
    assert rig.outcome().safe_steps <= rig.settings.delay_steps


def test_a_watchdog_of_one_step_trips_on_one_lost_step():
    rig = Rig(plant=desk(), cipher="plain", max_missed_steps=1)
    rig.run(0.2)
    rig.link = lambda frame: None
    rig.run(0.01)
    rig.link = lambda frame: 0.0
    rig.run(0.2)
    assert rig.actuator.faults.counts == {"safe_stops": 1}


def test_no_punctual_command_is_dropped_when_simulated_time_runs_slowly():
    rig = Rig(plant=desk(), cipher="plain", use_sim_time=True, link_delay=0.03, emulate_link=False)
    rig.plant.speed, commands = 0.25, listen(rig, DriverCommand)
    rig.start(ACTUATOR)  # One that has seen no frame yet.
    rig.link = lambda frame: 0.04  # 20 ms of simulated time, there and back.
    rig.run(3)
    stamps = [command.label.answers_ns for command in commands if not command.label.is_safe]
    assert len(stamps) > 60
    assert set(np.diff(stamps)) == {10**7}
    assert set(rig.actuator.faults.counts) == {"other_session"}  # Before it knew the session.


def test_in_lockstep_answers_that_fail_their_check_are_lost_for_good():
    runner = runner_of(
        cipher="sealed", lockstep=True, max_missed_steps=100, authenticate=False, input_limit=1e6
    )
    commands, kept_back = listen(runner, DriverCommand), []
    hop = FrameCodec.for_commands(runner.settings.cipher_parameters, None, runner.law)
    send = runner.controller.send

    def cheat(honest):
        place, payload = hop.decode(honest)
        if place.step == 70:
            runner.network.post(CommandFrame(kept_back[0]))
        if not 10 <= place.step <= 70:
            return honest
        kept_back.append(honest)
        return hop.encode(place, bytes([payload[0] ^ 1]) + payload[1:])

    runner.controller.send = lambda answer: send(CommandFrame(cheat(answer.data)))
    runner.run(0.2)
    answered = [label for label, _ in commands if label.answers_ns is not None]
    assert len(answered) > 50
    assert all(label.answers_ns == label.step_ns for label in answered)
    assert len({tuple(values) for _, values in commands[9:72]}) == 1
    assert runner.actuator.faults.counts == {"failed_check": 61, "late": 1}
    assert runner.outcome().missed_steps == 61


def test_each_frame_is_opened_once_and_decrypted_once():
    runner, calls = runner_of(cipher="sealed", link_delay=0.02), []
    actuator, frames = runner.actuator.decryptor, listen(runner, CommandFrame)

    class Counted:
        def __init__(self, inner):
            self._inner = inner

        def __getattr__(self, name):
            calls.append(name)
            return getattr(self._inner, name)

    actuator._codec, actuator._decryptor = Counted(actuator._codec), Counted(actuator._decryptor)
    runner.run(1)
    assert calls.count("decode") == calls.count("decrypt") == len(frames) > 90


@pytest.mark.parametrize("guard", [False, True])
def test_a_simulator_that_starts_paused_at_zero_gives_no_warning(guard):
    rig = Rig(
        config=DESK_FILE, cipher="pad", key_error_rate=0, use_sim_time=True, guard=guard, paused=2
    )
    assert rig.run(2)[0][-1] == pytest.approx([0.9, 0.7, -0.2], abs=0.02)
    assert not rig.warnings


@pytest.mark.parametrize("loss", [0.01, 0.05, 0.3])
def test_a_link_within_its_stated_loss_gives_no_warning_and_one_beyond_it_does(loss):
    link = {"link_delay": 0.05, "link_jitter": 0.03, "link_loss": loss, "emulate_link": True}
    runner, rng = runner_of(cipher="sealed", **link), random.Random(0)
    runner.run(30)
    assert runner.account().steps.missed > 0.5 * loss * 3000
    assert not runner.network.log
    runner.link = lambda frame: None if isinstance(frame, StateFrame) and rng.random() < 0.3 else 0
    runner.run(10)
    assert f"than link_loss {loss:g} allows" in " ".join(line.text for line in runner.network.log)
