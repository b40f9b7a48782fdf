"""When commands are applied, on links that are late, uneven and lossy. Time is made up here."""

import heapq
import random

import numpy as np
import pytest
from arm_rig import Rig, desk
from hand_stepped import HandStepped, answer_of

from qec_ros import RunError, load_loop, simulate
from qec_ros.arm.commands import CommandLabel
from qec_ros.config.table import TABLE
from qec_ros.faults import FaultCounts
from qec_ros.loop.latest_command import LatestCommand
from qec_ros.loop.round_trips import RoundTrips
from qec_ros.loop.schedule import ClockSchedule
from qec_ros.loop.scorecard import Scorecard

MS = 1_000_000


class Link:
    """The real steps at 100 Hz, with a round trip in ms for each frame; None loses it."""

    def __init__(self, **settings):
        self.settings = load_loop(**{"cipher": "pad", "seed": 1, **settings}).settings
        self.roles = HandStepped(self.settings)
        round_trips = RoundTrips(self.settings, self.settings.delay_tolerance)
        self.schedule = ClockSchedule(self.settings, self.roles.decryptor, round_trips)
        self.counts = self.roles.actuator.faults.counts
        self.pace, self._flying = 1, []

    def step(self, round_trip, state=(0.1, 0, 0)):
        """Return each command that is applied within this step, after its age in ms."""
        frame = answer_of(self.roles.controller, self.roles.encrypt(state))
        sent_ns, applied = self.roles.time_ns, []
        if round_trip is not None:
            heapq.heappush(self._flying, (sent_ns + round(round_trip * MS), frame))
        self.schedule.add_clock_reading(sent_ns, round(self.pace * sent_ns))
        for system_ns in range(sent_ns, sent_ns + 10 * MS, MS):
            now_ns = round(self.pace * system_ns)
            while self._flying and self._flying[0][0] <= system_ns:
                self.schedule.add(heapq.heappop(self._flying)[1], system_ns, now_ns)
            if command := self.schedule.take(now_ns):
                applied.append(((system_ns - command.sent_time_ns) // MS, command))
        return applied

    def ages(self, round_trips):
        return [age for round_trip in round_trips for age, _ in self.step(round_trip)]


@pytest.mark.parametrize("cipher", TABLE["cipher"].choices[3:])
def test_jitter_and_reordering_do_not_reach_the_arm(cipher):
    link, rng = Link(link_delay=0.05, cipher=cipher), random.Random(0)
    assert link.ages(rng.uniform(5, 50) for _ in range(305)) == [50] * 300
    assert not link.counts
    figures = link.schedule.round_trips.figures()
    assert figures.round_trip == pytest.approx(0.028, abs=0.003)
    assert figures.jitter == pytest.approx(0.045 / 12**0.5, rel=0.1)
    assert figures.loss < 0.01


def test_with_no_link_delay_a_command_is_applied_as_it_comes():
    assert Link().ages([1, 3, 9, 1]) == [1, 3, 9, 1]


def test_of_a_backlog_only_the_newest_is_applied_and_the_link_is_not_blamed():
    link = Link(delay_tolerance=0.02)
    assert link.ages([1] * 20 + [85, 75, 65, 55, 45, 35, 25] + [None] * 2 + [1])[20:] == [27, 1]
    assert not link.schedule.round_trips.is_too_slow


def test_a_command_that_misses_its_step_is_lost_and_still_timed():
    link = Link(link_delay=0.03)
    assert link.ages([20, 39, 41, None, 20, 20, 20, 20]) == [30, 39, 30]
    assert link.counts == {"late": 1}
    assert link.schedule.round_trips.figures().loss == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("stated", "tolerated"),
    [({"link_delay": 0.03}, 40), ({"delay_tolerance": 0.02}, 20), ({}, 100)],
)
def test_a_link_that_stays_too_slow_is_named_and_given_up_until_it_recovers(stated, tolerated):
    link = Link(**stated)
    link.ages([2] * 20)
    assert len(link.ages([150] * 30)) <= 3
    assert link.schedule.round_trips.problem == (
        f"the link is too slow: the round trip is 150 ms, and this loop tolerates {tolerated} ms; "
        "set link_delay:=0.17"
    )
    link.ages([None] * 15 + [2] * 20)
    assert len(link.ages([2] * 10)) == 10
    assert not link.schedule.round_trips.problem


def test_a_replay_does_not_make_the_link_look_slow():
    link = Link(cipher="plain")
    old = answer_of(link.roles.controller, link.roles.encrypt([0, 0, 0]))
    for _ in range(100):
        link.schedule.add(old, link.roles.time_ns, link.roles.time_ns)
        link.step(1)
    assert link.counts["repeated"] == 99
    assert link.schedule.round_trips.figures().jitter < 0.001


def test_on_simulated_time_the_delay_is_in_that_time():
    link = Link(link_delay=0.03, use_sim_time=True)
    link.pace = 0.25
    assert set(link.ages([80] * 40)) == {120}


def test_the_desk_arm_is_held_before_it_swings_on_a_link_that_was_not_stated():
    rig = Rig(plant=desk(), cipher="pad", key_error_rate=0)
    rig.physics.data.qvel[:] = 0.2
    rig.link = lambda frame: 0.025
    speeds = [rig.run(0.2)[1]]
    for _ in range(280):
        speeds.append(rig.run(0.01)[1])
        assert rig.is_safe
    rig.link = lambda frame: 0.0
    speeds.append(rig.run(0.3)[1])
    assert not rig.is_safe
    assert np.abs(np.vstack(speeds)).max() < 0.5


def test_simulate_applies_each_command_after_the_delay_and_holds_the_lost_ones():
    loop = load_loop(cipher="plain", link_delay=0.05, link_loss=0.2, duration=5, seed=1)
    run = simulate(loop)
    assert not run.inputs[:5].any()
    answers = np.isclose(run.inputs[5:], run.states[:-5] @ loop.gain.T, rtol=1e-9, atol=0)[:, 0]
    assert (run.inputs[5:][~answers] == run.inputs[4:-1][~answers]).all()
    assert run.outcome.missed_steps == pytest.approx(99, abs=25)
    # While the plant is still at rest, a held input looks like an answer.
    assert 0 <= run.outcome.missed_steps - np.count_nonzero(~answers) <= 5
    assert run.outcome.rms_control_error(loop.gain) < 1e-9


def test_a_step_is_missed_only_if_its_answer_never_comes():
    card = Scorecard(1.0)
    latest = LatestCommand(1, 10, FaultCounts(), card)
    for step in range(100):
        latest.on_state(step, [step], 0)
        if step >= 4 and step != 50:
            latest.on_command(CommandLabel(step - 4, step - 4), [2.0 * (step - 4)], 0)
        card.add(step / 100, [step], latest.inputs, None)
    outcome = card.outcome()
    assert (outcome.missed_steps, outcome.answered_steps) == (1, 95)
    assert outcome.rms_control_error([[2]]) == pytest.approx(0, abs=1e-9)


def test_a_run_gives_up_after_30_s_with_no_answer_but_not_after_a_pause():
    latest = LatestCommand(1, 10, FaultCounts(), None)
    for second in [0, *range(100, 128)]:
        latest.on_state(second, (), second * 10**9)
        latest.require_answers()
    latest.on_state(129, (), 129 * 10**9)
    with pytest.raises(RunError, match="no state has been answered in time for 30 s"):
        latest.require_answers()
