"""Joint states as drivers really publish them."""

import math

import pytest
from arm_rig import JOINTS, desk, needs

from qec_ros.arm.commands import CommandLabel
from qec_ros.arm.feed import JointFeed
from qec_ros.arm.joint_sample import JointSample, UnusableSample
from qec_ros.arm.sources import Origin
from qec_ros.arm.supervisor import Supervisor
from qec_ros.arm.tracking import JointErrors
from qec_ros.config.arm_section import read_arm
from qec_ros.config.resolve import load_loop
from qec_ros.config.table import Settings
from qec_ros.faults import FaultCounts

MS = 1_000_000


def sample(names, position, velocity=()):
    return JointSample("", tuple(names), position, velocity, ())


def reader(simulated=False, **more):
    plant = {"type": "external", "joints": ["a", "b"], "pose": [0, 0], **more}
    gain = [[-1.0] * (6 if more.get("integral") else 4)] * 2
    settings = load_loop(plant=plant, gain=gain, use_sim_time=simulated).settings
    return JointErrors(read_arm(plant), settings, FaultCounts())


class Clock:
    ns = 0

    def __call__(self):
        return self.ns


def test_the_state_does_not_depend_on_a_drivers_order_or_extra_joints():
    errors = reader()
    assert errors.read(sample("xba", [math.nan, 2, 1], [math.nan, 4, 3]), 1) == [1, 2, 3, 4]
    assert errors.read(sample("abx", [1, 2, 0], [3, 4]), 2) == [1, 2, 3, 4]


def test_only_continuous_joints_wrap():
    state = reader(continuous_joints=["a"]).read(sample("ab", [6, 6], [0, 0]), 1)
    assert state[:2] == pytest.approx([6 - math.tau, 6])


def test_an_estimated_velocity_does_not_leap_where_an_angle_wraps():
    errors = reader(continuous_joints=["a"], estimate_velocity=True)
    errors.read(sample("ab", [math.pi - 0.01, 0]), 10 * MS)
    assert errors.read(sample("ab", [0.01 - math.pi, 0.01]), 20 * MS)[2:] == pytest.approx([2, 1])


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (sample("a", [0], [0]), "no position of b"),
        (sample("ab", [0], [0, 0]), "no position of b"),
        (sample("ab", [0, 1e308], [0, 0]), "position of b in joint_states is impossible"),
        (sample("ab", [0, 0]), "no velocity of a; estimate_velocity"),
        (sample("ab", [0, math.inf], [0, 0]), "position of b in joint_states is not finite"),
        (sample("ab", [0, 0], [0, math.nan]), "velocity of b in joint_states is not finite"),
    ],
)
def test_a_missing_or_bad_value_is_named_and_never_used(message, cause):
    with pytest.raises(UnusableSample, match=cause):
        reader(continuous_joints=["b"]).read(message, 1)


def test_the_integral_of_an_arm_with_no_urdf_runs_only_on_answers():
    errors = reader(integral=True)
    states = [errors.read(sample("ab", [1, 0], [0, 0]), k * 10 * MS) for k in range(50)]
    assert states[-1] == [1, 0, 0, 0, 0, 0]
    errors.on_command(CommandLabel(), [0.0, 0.0])
    states = [errors.read(sample("ab", [1, 0], [0, 0]), k * 10 * MS) for k in range(50, 99)]
    assert states[-1][4] == pytest.approx(0.01)


@pytest.mark.parametrize(("simulated", "goal"), [(True, 0), (False, 0.3)])
def test_a_simulators_reset_drops_the_set_point_but_a_stepped_system_clock_does_not(
    simulated, goal
):
    errors = reader(simulated, set_point_speed=1)
    errors.reference.go_to(["a"], [0.3])
    for step in [*range(500, 510), *range(150)]:
        errors.on_command(CommandLabel(), [0.0, 0.0])
        state = errors.read(sample("ab", [0, 0], [0, 0]), step * 10 * MS)
    assert state[0] == pytest.approx(-goal)


@pytest.mark.parametrize(("steps_since", "is_dropped"), [(20, False), (300, True)])
def test_the_leap_of_a_simulators_reset_does_not_drop_the_loop_files_order(steps_since, is_dropped):
    errors = reader(True, trajectory=[{"time": 100, "positions": [0.5, 0.5]}])
    for step in [*range(500, 510), *range(steps_since)]:
        errors.on_command(CommandLabel(), [0.0, 0.0])
        errors.timer.restart(step * 10 * MS)
        errors.read(sample("ab", [0, 0], [0, 0]), step * 10 * MS)
    errors.on_command(CommandLabel(is_safe=True, is_moved=True), [0.0, 0.0])
    assert errors.has_unmet_order == is_dropped


def test_joints_from_two_publishers_are_joined_in_step_whichever_is_heard_first():
    clock = Clock()
    feed, joined = JointFeed("ab", 0.01, 0.1, clock), []
    for step, name in [(0, "b"), *((k, name) for k in range(1, 6) for name in "axb")]:
        clock.ns = step * 10 * MS
        if heard := feed.on_joint_state(sample(name, [step], [-step]), 1 + clock.ns):
            joined.append((heard[0].position, heard[0].velocity, heard[1]))
    assert joined[1:] == [((k, k), (-k, -k), 1 + k * 10 * MS) for k in range(2, 6)]


def test_a_publisher_that_stops_is_named_and_its_last_values_are_not_used_again():
    clock = Clock()
    feed = JointFeed("ab", 0.01, 0.1, clock)
    assert feed.on_joint_state(sample("b", [1]), 1) is None
    clock.ns = 200 * MS
    with pytest.raises(UnusableSample, match="no position of a"):
        feed.on_joint_state(sample("b", [1]), 2)
    clock.ns = 400 * MS
    with pytest.raises(UnusableSample, match="no position of b"):
        feed.on_joint_state(sample("a", [1]), 3)


def test_a_gripper_on_the_same_topic_is_no_fault():
    clock = Clock()
    feed = JointFeed("ab", 0.01, 0.1, clock)
    for clock.ns in range(1, 1000 * MS, 10 * MS):
        assert feed.on_joint_state(sample("x", [1]), 7) is None
        assert feed.on_joint_state(whole := sample("ab", [1, 2]), clock.ns) == (whole, clock.ns)


@pytest.fixture
def shaper():
    needs("pinocchio")
    clock = Clock()
    made = Supervisor(read_arm(desk()), load_loop(plant=desk()).settings, clock)
    made.clock = clock
    return made


FOREARM_WEIGHT = -1.2 * 9.81 * 0.19


def test_a_drive_that_has_not_seen_the_arm_sends_nothing_over_the_guards_hold(shaper):
    assert not shaper.is_ready
    with pytest.raises(UnusableSample, match="waist"):
        shaper.inputs([0.0] * 3)
    shaper.on_joint_state(sample(JOINTS, [0, 0, 0], [0, 0, 0]), 1)
    assert shaper.is_ready
    assert shaper.inputs([1.0, 0, 0]) == pytest.approx([1, FOREARM_WEIGHT, FOREARM_WEIGHT])


def test_an_arm_gets_no_command_until_every_joint_has_been_seen(shaper):
    shaper.on_joint_state(sample(["waist"], [0], [0]), 1)
    shaper.clock.ns = 60_000 * MS
    assert not shaper.is_ready


def test_a_stale_velocity_is_not_braked_against_for_ever(shaper):
    shaper.on_joint_state(sample(JOINTS, [0, 0, 0], [2, 0, 0]), 1)
    shaper.safe_inputs()
    shaper.clock.ns = 50 * MS
    shaper.on_joint_state(sample(JOINTS, [0.1, 0, 0], [2, 0, 0]), 1 + 50 * MS)
    assert shaper.safe_inputs()[0] < -1
    shaper.clock.ns = 250 * MS
    shaper.on_joint_state(sample(JOINTS, [math.nan, 0, 0], [0, 0, 0]), 1 + 250 * MS)
    assert shaper.safe_inputs() == pytest.approx([0, FOREARM_WEIGHT, FOREARM_WEIGHT])
    with pytest.raises(UnusableSample, match="no fresh position of waist"):
        shaper.inputs([0.0] * 3)


def test_a_driver_that_repeats_one_message_is_not_taken_for_live(shaper):
    for shaper.clock.ns in range(0, 200 * MS, 10 * MS):
        shaper.on_joint_state(sample(JOINTS, [0, 0, 0], [2, 0, 0]), 1)
    assert shaper.safe_inputs() == pytest.approx([0, FOREARM_WEIGHT, FOREARM_WEIGHT])


def test_a_hold_does_not_drag_the_arm_back_to_where_it_was_before_a_reset(shaper):
    shaper.on_joint_state(sample(JOINTS, [1, 1, 1], [0, 0, 0]), 900 * MS)
    shaper.safe_inputs()
    shaper.on_joint_state(sample(JOINTS, [0, 0, 0], [0, 0, 0]), 1 * MS)
    assert shaper.safe_inputs() == pytest.approx([0, FOREARM_WEIGHT, FOREARM_WEIGHT])


def test_a_simulators_clock_that_comes_in_bursts_does_not_discredit_its_driver():
    clock = Clock()
    settings = Settings(rate=250, use_sim_time=True)
    feed = JointFeed.of(read_arm(desk()), settings, clock)
    for number in (n for n in range(1, 500) if n % 100 < 70):
        stamp_ns = 2 * MS * number
        clock.ns = stamp_ns - stamp_ns % (70 * MS)
        moving = sample(JOINTS, [stamp_ns / 1e9, 0, 0], [1, 0, 0])
        assert feed.on_joint_state(moving, stamp_ns, Origin(number))
    assert not feed.faults.counts


def test_messages_that_are_lost_while_a_simulator_is_paused_make_no_second_source():
    feed = JointFeed.of(read_arm(desk()), Settings(use_sim_time=True), Clock())
    for number in (*range(1, 10), *range(200, 220)):
        feed.on_joint_state(
            sample(JOINTS, [0] * 3, [0] * 3), 0, Origin(number, number * MS, number * MS)
        )
    assert not feed.faults.counts
