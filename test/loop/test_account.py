"""The one account of a run agrees with what really happened, on the offline runner."""

import numpy as np
import pytest
from arm_rig import JOINTS, Rig, desk
from offline_rig import STABLE, listen, runner_of

import qec_ros
from qec_ros.config.table import ACTUATOR, CONTROLLER, SENSOR
from qec_ros.errors import RunError
from qec_ros.loop.account import Result, State, account_of
from qec_ros.loop.messages import CommandFrame, ControllerRefusal, DriverCommand, SetPoint
from qec_ros.loop.role import OK, Ended, Status


def ended(runner):
    try:
        runner.run(100)
    except RunError as error:
        return runner.account(error=error)
    return runner.account()


def test_a_run_waits_runs_holds_and_succeeds():
    runner, seen = runner_of(**STABLE, duration=9), []
    for seconds, link in ((0, 0.0), (1, 0.0), (1, None), (1, 0.0)):
        runner.link = lambda frame, link=link: link
        runner.run(seconds)
        seen.append(runner.account())
    assert [each.state for each in seen] == ["waiting", "running", "holding", "running"]
    assert {each.result for each in seen} == {Result.UNKNOWN}
    assert seen[2].cause.endswith("no good command for 10 steps. Check the controller and the link")
    assert seen[2].steps.lost == pytest.approx(100, abs=1)
    account = ended(runner)
    assert (account.state, account.result, account.cause) == ("ended", "succeeded", "")
    assert account.safe_share == pytest.approx(0.9 / 9, abs=0.003)


@pytest.mark.parametrize("lockstep", [False, True])
def test_each_step_is_counted_once(lockstep):
    link = {"link_delay": 0.03, "link_loss": 0.2, "emulate_link": True}
    runner = runner_of(**STABLE, **link, duration=5, lockstep=lockstep)
    commands = listen(runner, DriverCommand)
    steps = ended(runner).steps
    applied = sum(command.label.answers_ns is not None for command in commands)
    assert steps.applied == pytest.approx(applied, abs=1)
    assert (steps.late, steps.without_key) == (0, 0)
    assert sum(steps) == pytest.approx(500 - 3, abs=2)


def test_lost_late_and_keyless_steps_are_told_apart():
    runner = runner_of(**STABLE, link_delay=0.03, duration=12)
    runner.run(1)
    for seconds, delay in ((0.05, None), (0.03, 0.06), (0.5, 0.0)):
        runner.link = lambda frame, delay=delay: delay if isinstance(frame, CommandFrame) else 0.0
        runner.run(seconds)
    runner.keys.is_dry = True
    runner.run(4.5)
    runner.keys.is_dry = False
    steps = ended(runner).steps
    assert (steps.lost, steps.late) == (5, 3)
    assert steps.without_key > 100
    assert sum(steps) == pytest.approx(1200 - 3, abs=2)


def test_a_node_that_goes_silent_is_the_cause():
    for node in (CONTROLLER, SENSOR, ACTUATOR):
        runner = runner_of(**STABLE)
        runner.run(2)
        runner.kill(node)
        runner.run(4)
        assert runner.account().state is State.HOLDING
        assert runner.account().cause.startswith(f"{node} has gone silent")


@pytest.mark.parametrize(
    ("outage", "cause"),
    [
        ((1, 9), "of the run was the safe command"),
        ((9, 20), "at the end, which was under the safe command"),
    ],
)
def test_a_run_with_too_much_of_the_safe_command_fails(outage, cause):
    runner = runner_of(**STABLE, duration=10)
    runner.link = lambda frame: None if outage[0] < runner.network.elapsed < outage[1] else 0.0
    assert cause in ended(runner).failure


def test_a_plant_that_diverges_or_ends_far_from_rest_fails():
    assert "the loop diverged" in ended(runner_of(gain=[1, 1, 1], duration=9)).failure
    slow = STABLE | {"plant": STABLE["plant"] | {"A": [[0]]}, "input_limit": 0.01}
    assert (
        "far from rest: its state went from 1 to 0.9"
        in ended(runner_of(**slow, duration=9)).failure
    )
    assert ended(runner_of(**slow, duration=0.5)).result is Result.SUCCEEDED


@pytest.mark.parametrize(("duration", "result"), [(9, "unknown"), (0, "succeeded")])
def test_a_run_that_is_stopped_is_judged_by_what_it_has_done(duration, result):
    runner = runner_of(**STABLE, duration=duration)
    assert runner.account(Ended.STOPPED).cause == "the run was stopped before its first step"
    runner.run(2)
    assert runner.account(Ended.STOPPED).result == result


def test_a_run_whose_driver_goes_silent_ends_on_time_and_fails():
    rig = Rig(plant=desk(), cipher="plain", duration=3)
    began = rig.network.elapsed
    rig.advance(1)
    rig.driver = lambda now_ns, sample: []
    rig.advance(60)
    account = rig.account()
    assert rig.network.elapsed - began < 3.6
    assert account.safe_share == pytest.approx(0.66, abs=0.06)
    assert "waiting for usable joint_states" in account.failure


def test_an_arm_whose_last_order_was_refused_or_is_blocked_fails():
    for goal, blocked, cause in ((9, False, "last order"), (1, True, "last order"), (1, False, "")):
        rig = Rig(plant=desk(), cipher="plain", duration=4)
        rig.advance(0.5)
        rig.network.post(SetPoint(JOINTS, [0, goal, 0]))
        rig.advance(9, blocked)
        failure = rig.account().failure
        assert (cause in failure, bool(failure)) == (True, bool(cause))


def test_an_arm_that_falls_under_the_hold_is_measured_against_its_order():
    plant = desk(design_pose=[0, 1.2, 0], simulated={"payload": 8})
    run = qec_ros.simulate_physics(qec_ros.load_loop(plant=plant, duration=4, seed=1))
    fallen = run.positions[-1] - [0, 1.2, 0]
    assert np.abs(fallen).max() > 0.5
    assert run.positions[-1] - run.reference[-1] == pytest.approx(fallen, abs=0.02)
    assert run.failure


def test_a_controller_that_refuses_the_frames_is_named():
    runner = runner_of(**STABLE)
    runner.link = lambda frame: None
    runner.run(1)
    runner.network.tell(ACTUATOR, ControllerRefusal("wrong_settings"))
    assert "runs another sealing" in runner.account().cause


@pytest.mark.parametrize("lockstep", [False, True])
def test_a_plant_that_waits_for_its_first_answer_is_never_the_cause(lockstep):
    runner = runner_of(**STABLE, lockstep=lockstep)
    runner.link = lambda frame: None
    runner.run(1)
    for _ in range(50):
        runner.network.tell(ACTUATOR, ControllerRefusal("wrong_settings"))
        runner.run(0.05)
        assert "runs another sealing" in runner.account().cause
        assert "runs another sealing" in runner.account(Ended.STOPPED).cause


@pytest.mark.parametrize("use_sim_time", [False, True])
def test_the_figures_are_those_of_the_whole_run_when_the_actuator_is_restarted(use_sim_time):
    rig = Rig(plant=desk(), cipher="plain", guard=True, use_sim_time=use_sim_time)
    rig.advance(8)
    rig.kill(ACTUATOR)
    rig.advance(1)
    rig.start(ACTUATOR)
    rig.advance(0.01)
    assert rig.account().steps.applied == pytest.approx(775, abs=30)
    rig.advance(1)
    account = rig.account(Ended.STOPPED)
    assert sum(account.steps) == pytest.approx(rig.sensor.encryptor.steps, abs=2)
    # The figures are saved every 0.5 s, and the key exchange takes up to 0.25 s.
    assert 100 <= account.steps.lost <= 175
    assert account.safe_share == pytest.approx(account.steps.lost / 1000, abs=0.003)
    assert account.result == "succeeded"


def test_an_arm_that_is_moved_while_its_sensor_is_restarted_is_far_from_its_order():
    rig = Rig(plant=desk(interface="velocity"), cipher="plain")
    rig.advance(5)
    rig.kill(SENSOR)
    rig.move_by_hand(0, 0.4, 1)
    rig.advance(1)
    rig.own_motion = None
    rig.start(SENSOR)
    rig.advance(3)
    assert "waist is 0.4 off" in rig.account(Ended.FINISHED).failure


def test_figures_that_make_no_sense_give_no_verdict():
    nonsense = dict.fromkeys(("frames", "lost_steps", "safe_share", "round_trip"), "nan")
    statuses = {
        ACTUATOR: Status(OK, "running", nonsense),
        CONTROLLER: Status(OK, "", {"ended": "finished"}),
    }
    account = account_of(statuses)
    assert (account.state, account.result, account.steps) == ("running", "unknown", None)
