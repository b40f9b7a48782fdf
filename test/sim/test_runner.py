"""The offline runner: it repeats itself, survives kills, and agrees with the other ways to run."""

import random

import numpy as np
import pytest
from arm_rig import DESK_FILE, Rig, needs
from offline_rig import EQUAL_KEYS, STABLE, listen, runner_of

from qec_ros import load_loop, simulate
from qec_ros.config.table import ACTUATOR, CONTROLLER, PLANT, SENSOR
from qec_ros.environment import share_path
from qec_ros.loop.frames import parse_frame
from qec_ros.loop.messages import (
    CommandFrame,
    DriverCommand,
    GuardCommand,
    JointState,
    StateFrame,
)

LINK = {"link_delay": 0.03, "link_jitter": 0.01, "link_loss": 0.1, "emulate_link": True}


def frames_with_kills(seed):
    runner = runner_of(cipher="sealed", seed=seed, **LINK)
    heard = listen(runner, StateFrame), listen(runner, CommandFrame), listen(runner, DriverCommand)
    for name in (SENSOR, CONTROLLER, ACTUATOR):
        runner.run(1.5)
        runner.kill(name)
        runner.run(0.2)
        runner.start(name)
    runner.run(8)
    assert runner.outcome().settled_at is not None
    return heard


def test_one_seed_gives_the_very_same_run_through_kills_and_no_key_is_used_twice():
    states, *_ = first = frames_with_kills(1)
    assert first == frames_with_kills(1)
    assert states != frames_with_kills(2)[0]
    headers = [parse_frame(frame.data) for frame in states]
    assert len({header.session for header in headers}) == 2
    assert len({(header.key_id, header.key_slot) for header in headers}) == len(headers)


@pytest.mark.parametrize("config", ["arm", "pid"])
def test_in_lockstep_it_gives_the_inputs_of_simulate(config):
    settings = {"config": share_path(f"config/{config}.yaml"), "duration": 2, **LINK}
    runner = runner_of(lockstep=True, **settings)
    commands = listen(runner, DriverCommand)
    runner.run(60)
    assert runner.network.is_over
    expected = simulate(load_loop(**EQUAL_KEYS, **settings))
    np.testing.assert_array_equal([c.values for c in commands], expected.inputs[: len(commands)])
    assert len(commands) >= 199
    assert runner.outcome().missed_steps == expected.outcome.missed_steps > 0


def test_the_loop_resumes_after_its_key_managers_have_lost_blocks():
    runner = runner_of(cipher="pad", **STABLE)
    runner.run(1)
    runner.keys.loses_blocks = True
    runner.run(5)
    assert (
        "no key is left: the key manager has lost a block"
        in runner.network.status(ACTUATOR).message
    )
    runner.keys.loses_blocks = False
    runner.run(1)
    assert runner.network.status(ACTUATOR).message == "running"


def test_the_guard_holds_the_arm_when_the_actuator_is_killed():
    rig = Rig(config=DESK_FILE, cipher="plain", guard=True)
    before = rig.run(1)[0][-1]
    rig.kill(ACTUATOR)
    commands = listen(rig, GuardCommand)
    positions, velocities, _, _ = rig.run(2)
    assert all(command.label.is_safe for command in commands)
    assert np.abs(positions - before).max() < 0.17  # The timeout and the stop, from 0.68 rad/s.
    assert np.abs(velocities[-1]).max() < 1e-3


def test_in_lockstep_the_order_in_which_topics_are_served_changes_nothing():
    needs("pinocchio", "mujoco")

    def positions(jitter):
        runner, rng = runner_of(config=DESK_FILE, lockstep=True, duration=1), random.Random(0)
        runner.network.transit = lambda message: 0.002 + jitter * rng.random()
        runner.run(60)
        return runner.body.joint_state().position

    assert positions(0) == positions(0.01)


@pytest.mark.parametrize("lockstep", [False, True])
@pytest.mark.parametrize("lost", [StateFrame, CommandFrame, JointState])
def test_a_simulated_arm_starts_although_its_first_states_go_unanswered(lost, lockstep):
    needs("mujoco", "pinocchio")
    runner = runner_of(config=DESK_FILE, cipher="pad", lockstep=lockstep)
    network, sound = runner.network, runner.network.transit
    network.transit = lambda message: None if isinstance(message, lost) else sound(message)
    runner.run(9)
    is_held = not lockstep and lost is not JointState  # The safe command holds it meanwhile.
    assert network.status(PLANT).message == ("moving" if is_held else "waiting for the loop")
    network.transit = sound
    runner.run(4.5)
    assert network.status(PLANT).message == "moving"
    assert network.status(ACTUATOR).message == "running"
    assert runner.events()["slow_joint_states"] == 0
