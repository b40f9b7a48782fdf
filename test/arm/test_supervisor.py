"""The supervisor's rules, on arms in MuJoCo behind drivers as they really are."""

import numpy as np
import pytest
from arm_rig import JAW, JOINTS, WAYS, Rig, desk, rms
from offline_rig import listen

from qec_ros import InputError, RunError, check_loop, load_loop, require_stable, simulate_physics
from qec_ros.arm.goal import Goal, Tolerances
from qec_ros.config.table import ACTUATOR, GUARD, SENSOR
from qec_ros.control.trajectory import waypoints
from qec_ros.loop.messages import DriverCommand, ModeChange, Reset, SetPoint, StartGoal, Trajectory

POSE = [0.8, 1.0, -0.9]
STRETCHED = [0, 1.2, -1.2]
ENCODER = 2 * np.pi / 4096
each_way = pytest.mark.parametrize("way", WAYS)


def top(values):
    return float(np.abs(values).max())


def rig_of(way="dynamics", settings=None, **plant):
    return Rig(plant=desk(**WAYS[way] | plant), cipher="plain", **settings or {})


def cruise(speed=1.0):
    """The shoulder moves at this speed from 0.25 s to 1.75 s."""
    rows = [(0.25, 0.125, 1), (1.75, 1.625, 1), (2, 1.75, 0)]
    return [
        {"time": t, "positions": [0, speed * q, 0], "velocities": [0, speed * v, 0]}
        for t, q, v in rows
    ]


def mode_of(rig, name=ACTUATOR):
    return rig.network.status(name).figures["mode"]


def jog(rig, joint, distance, seconds, link):
    """Move a joint from the pendant, while the arm ignores our commands."""
    sound, steps = rig.driver, round(seconds * rig.settings.rate)
    velocity = [distance / seconds if at == joint else 0.0 for at in range(3)]
    rig.driver = lambda now_ns, sample: sound(now_ns, sample._replace(velocity=velocity))
    for _ in range(steps):
        rig.physics.data.qpos[joint] += distance / steps
        rig.run(rig.settings.period, link=link, blocked=True)
    rig.driver = sound
    return rig.physics.state()[0]


# The path has one clock.


@pytest.mark.parametrize("way", ["velocity", "position"])
def test_a_slow_drive_slows_the_whole_path_and_does_not_overshoot(way):
    goal = [1.0, 0.5, -0.25]
    simulated = {"speed_limit": [0.3, 3, 3]}
    rig = rig_of(way, trajectory=[{"time": 1, "positions": goal}], simulated=simulated)
    positions = rig.run(5)[0]
    assert top(positions[:, 1] - positions[:, 0] / 2) < 0.06
    assert positions[:, 0].max() < 1.01
    assert positions[-1] == pytest.approx(goal, abs=0.005)
    assert not rig.warnings


def test_a_run_whose_path_is_not_finished_in_time_fails():
    move = {"trajectory": [{"time": 1, "positions": [1, 0, 0]}], "interface": "velocity"}
    loop = load_loop(plant=desk(simulated={"speed_limit": 0.2}, **move), duration=3.5, seed=1)
    assert "did not finish its last order" in simulate_physics(loop).failure


@pytest.mark.parametrize("way", ["dynamics", "velocity", "position"])
@pytest.mark.parametrize("outage", [False, True])
def test_a_jaw_keeps_its_grip_while_other_joints_move(way, outage):
    plant = {"type": "external", "urdf": JAW, "pose": [0, 0, 0.04], **WAYS[way]}
    rig = Rig(plant=plant, cipher="plain")
    rig.physics.model.jnt_range[2, 0] = 0.02  # The object.
    rig.network.post(SetPoint(["jaw"], [0.0]))
    positions, _, _, commands = rig.run(1.5)
    grip = commands[-1, 2] - (positions[-1, 2] if way == "position" else 0)
    assert (grip < 0, rig.errors.blocked) == (True, ["jaw"])
    points = waypoints(rig.arm.joints, ["turn", "lift"], [(1.5, [1.0, 0.1], ())])
    rig.network.post(Trajectory(points))
    rows = [rig.run(0.7), *([rig.run(1, link=False)] if outage else []), rig.run(2)]
    positions, commands = (np.vstack([row[at] for row in rows]) for at in (0, 3))
    assert positions[-1] == pytest.approx([1.0, 0.1, 0.02], abs=0.003)
    assert positions[:, 2].max() < 0.0205
    if way != "velocity":  # That drive grips by itself while it is told to stand still.
        assert (commands[:, 2] - (positions[:, 2] if way == "position" else 0)).max() < grip / 2
    assert not rig.events()["braked"]


@each_way
def test_trajectories_that_are_each_stamped_ahead_are_all_followed(way):
    rig, rows = rig_of(way), []

    def wanted(time):
        return 0.4 * (1 - np.cos(2 * max(time - 0.08, 0)))

    for start in np.arange(60) * 0.05 + 0.08:
        ahead = [(t, [wanted(start + t)], ()) for t in (0, 0.05, 0.1, 0.15)]
        stamp_ns = rig.network.now.ros_ns + 80_000_000
        rig.network.post(Trajectory(waypoints(rig.arm.joints, ["shoulder"], ahead), stamp_ns))
        rows.append(rig.run(0.05)[0][-1, 1] - wanted(start - 0.03))
    assert top(rows) < 0.04
    assert not rig.warnings


@pytest.mark.parametrize("rate", [100, 250])
@pytest.mark.parametrize("with_velocities", [False, True])
def test_a_move_that_was_recorded_from_coarse_encoders_is_replayed_quietly(rate, with_velocities):
    rig, times = rig_of(settings={"rate": rate}), np.arange(401) / 100
    true = np.outer(0.15 * (1 - np.cos(np.pi * times / 4)), [1, 1, -1])
    recorded = ENCODER * np.round(true / ENCODER)
    velocities = np.gradient(recorded, times, axis=0) if with_velocities else [()] * len(times)
    rows = list(zip(times, recorded, velocities, strict=True))
    rig.network.post(Trajectory(waypoints(rig.arm.joints, JOINTS, rows)))
    positions, _, _, efforts = rig.run(4)
    assert max(map(rms, np.diff(efforts, axis=0).T)) < 2
    assert top(positions[:: rate // 50] - true[:-1:2]) < 0.005


@pytest.mark.parametrize(
    "driver",
    [{}, {"driver_lag": 0.12}, {"simulated": {"lag": 0.01}}, {"simulated": {"lag": 0.12}}],
    ids=["as assumed", "slow and stated", "quick", "slow"],
)
def test_a_position_drive_does_not_pass_its_goal(driver):
    rows = [(0.2, 0.1, 1), (1.0, 0.9, 1), (1.2, 1, 0)]
    move = [{"time": t, "positions": [0, q, 0], "velocities": [0, v, 0]} for t, q, v in rows]
    positions = rig_of("position", {"rate": 250}, trajectory=move, **driver).run(3)[0]
    assert positions[:, 1].max() < 1.005
    assert positions[-1, 1] == pytest.approx(1, abs=0.001)


# There is one way to stop.


@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize("link_delay", [0, 0.02])
def test_a_stall_of_the_link_slows_the_arm_down_smoothly_and_it_goes_on(guard, link_delay):
    rig = rig_of(
        settings={"rate": 250, "guard": guard, "link_delay": link_delay}, trajectory=cruise()
    )
    rows, modes = [rig.run(0.8)], listen(rig, ModeChange)
    ends = rig.network.elapsed + 0.16
    rig.link = lambda frame: max(ends - rig.network.elapsed, 0)
    rows.append(rig.run(2.4))
    positions, velocities, _, efforts = (np.vstack(column) for column in zip(*rows, strict=True))
    assert top(np.diff(efforts[150:], axis=0)) < 5
    assert velocities[150:400, 1].min() > -0.02
    assert positions[-1] == pytest.approx([0, 1.75, 0], abs=0.002)
    assert [change.mode for change in modes] == ["stopping", "holding", "running"]


@each_way
def test_the_hold_keeps_carrying_an_unknown_load(way):
    rig = rig_of(way, pose=POSE, simulated={"payload": 0.3})
    before = rig.run(4)[0][-1]
    assert top(np.vstack([rig.run(2, link=False)[0], rig.run(2)[0]]) - before) < 0.01


@pytest.mark.parametrize("rate", [100, 250])
@pytest.mark.parametrize("stated", [{"bandwidth": 6}, {"driver_lag": 0.04}], ids=str)
def test_the_hold_is_no_stiffer_than_a_late_driver_allows(stated, rate):
    late = {"simulated": {"lag": 0.04}, "trajectory": cruise(0.5)}
    rig = rig_of(settings={"rate": rate}, **late, **stated)
    assert top(rig.run(1)[1]) < 0.7
    velocities = rig.run(3, link=False)[1]
    assert top(velocities) < 0.7
    assert top(velocities[-50:]) < 0.01


def test_a_gain_that_the_drivers_lag_makes_unstable_is_refused():
    loop = load_loop(plant=desk(bandwidth=20, driver_lag=0.05, **WAYS["dynamics"]))
    assert not check_loop(loop).stable
    with pytest.raises(InputError, match=r"driver_lag: .* 0.05 s"):
        require_stable(loop)


@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize("rate", [100, 250])
@pytest.mark.parametrize("trajectory", [None, cruise(0.6)], ids=["at rest", "moving"])
def test_the_last_command_is_the_effort_that_held_the_arm_still(trajectory, rate, guard):
    undeclared = {"simulated": {"compensates_gravity": True}, "trajectory": trajectory}
    rig = rig_of(settings={"rate": rate, "guard": guard}, pose=[0, 0.1, 0], **undeclared)
    rig.run(1.5)
    rig.stop(ACTUATOR)
    if guard:
        rig.stop(GUARD)
    positions, _, _, efforts = rig.run(1)
    assert top(efforts[-1]) < 0.03
    assert top(positions - positions[0]) < 0.1


# A command never chases a joint that gives way.


@pytest.mark.parametrize("link", [True, False])
@pytest.mark.parametrize("stiffness", [60, 30])
def test_a_soft_position_drive_holds_a_sudden_load(stiffness, link):
    rig = rig_of("position", pose=STRETCHED, simulated={"stiffness": stiffness})
    alone = rig_of("position", pose=STRETCHED, simulated={"stiffness": stiffness}).physics
    sags = [
        alone.advance(STRETCHED) or top(np.subtract(alone.state()[0], STRETCHED))
        for _ in range(400)
    ]
    assert sags[-1] > 9 / stiffness
    errors = np.abs(rig.run(4, link=link)[0] - STRETCHED).max(axis=1)
    assert errors[-1] <= (0.005 if link else sags[-1] + 1e-3)
    assert errors.max() <= max(sags) + 0.1  # It is let go for a moment, to tell it from a hand.
    assert mode_of(rig) != "faulted"


def test_a_soft_position_drive_lifts_its_load():
    rig = rig_of("position", pose=STRETCHED, simulated={"stiffness": 60})
    rig.run(1)
    rig.network.post(SetPoint(JOINTS, [0.5, 0, 0]))
    assert rig.run(4)[0][-1] == pytest.approx([0.5, 0, 0], abs=0.005)


@each_way
@pytest.mark.parametrize("holder", ["actuator", "guard"])
@pytest.mark.parametrize(("joint", "seconds", "pause"), [(1, 1.2, 0.6), (0, 3, 0), (2, 0.3, 0.6)])
def test_a_held_arm_that_is_jogged_stays_where_it_was_left(way, holder, joint, seconds, pause):
    rig = rig_of(way, {"guard": holder == "guard"}, pose=POSE)
    rig.run(0.5)
    rig.kill(ACTUATOR if holder == "guard" else SENSOR)
    rig.run(0.6)
    left = jog(rig, joint, -0.6, seconds, link=True)
    if pause:
        rig.run(pause, blocked=True)
    positions, velocities, _, _ = rig.run(1.5)
    assert top(positions - left) < (0.015 if pause else 0.06)
    assert top(velocities) < (0.25 if pause else 1.2)


@pytest.mark.parametrize("payload", [1, 3])
def test_a_held_arm_catches_a_load_that_is_hung_on_it(payload):
    rig = rig_of(settings={"rate": 250}, pose=STRETCHED)
    rig.run(0.5)
    rig.run(0.5, link=False)
    rig.physics.data.xfrc_applied[-1, 2] = -9.81 * payload
    first, later = rig.run(2.5, link=False), rig.run(3, link=False)
    assert top(first[0] - STRETCHED) < 0.15 * payload
    assert top(later[0] - first[0][-1]) < 0.001


@pytest.mark.parametrize("payload", [0.02, 0.04, 0.06, 0.1, 0.2, 0.5])
def test_a_held_arm_that_was_jogged_does_not_creep_under_a_small_load(payload):
    rig = rig_of(pose=STRETCHED)
    rig.run(0.5)
    rig.kill(SENSOR)
    rig.run(0.6)
    jog(rig, 1, -0.3, 1, link=True)
    rig.physics.data.xfrc_applied[-1, 2] = -9.81 * payload
    first, later = rig.run(4), rig.run(3)
    assert top(later[0] - first[0][-1]) < 0.002


# What keeps failing stays stopped.


@pytest.mark.parametrize("rate", [100, 250])
def test_a_reversed_motor_is_stopped_for_good_and_the_cause_is_suggested(rate):
    rig = rig_of("velocity", {"rate": rate}, simulated={"reversed": ["waist"]})
    for _ in range(3):
        rig.network.post(SetPoint(["waist"], [0.1]))
        positions = rig.run(4)[0]
    assert top(positions) < 1
    assert top(positions[-200:] - positions[-1]) < 1e-6
    status = rig.network.status(ACTUATOR)
    assert status.figures["mode"] == "faulted"
    for text in (status.figures["cause"], status.message, rig.warnings):
        assert "waist does not follow: its motor may be reversed" in text


def push_away(rig):
    jog(rig, 0, 0.4, 0.4, link=True)
    rig.run(0.5, blocked=True)
    rig.run(1.5)


def test_a_fault_lasts_until_reset_and_a_reset_moves_nothing():
    rig = rig_of(pose=POSE)
    rig.run(0.3)
    modes = [push_away(rig) or mode_of(rig) for _ in range(3)]
    assert modes == ["running", "running", "faulted"]
    commands = listen(rig, DriverCommand)
    rig.network.post(SetPoint(["elbow"], [0.0]))
    held = rig.run(2)[0][-1]
    points = waypoints(rig.arm.joints, ["elbow"], [(1, [0.0], ())])
    rig.network.post(StartGoal(Goal(rig.arm, rig.errors, points, Tolerances.read(rig.arm.joints))))
    rig.run(0.1)
    assert all(command.label.is_safe for command in commands)
    assert "the arm is faulted; call reset first" in rig.warnings
    rig.network.post(Reset())
    assert top(rig.run(1)[0] - held) < 0.005
    assert mode_of(rig) == "running"
    rig.network.post(SetPoint(JOINTS, POSE))
    assert rig.run(2)[0][-1] == pytest.approx(POSE, abs=0.002)


@pytest.mark.parametrize("way", ["dynamics", "position"])
def test_a_fault_outlasts_a_killed_actuator(way):
    rig = rig_of(way, {"guard": way == "dynamics"}, pose=POSE)
    rig.run(0.3)
    for _ in range(3):
        push_away(rig)
    cause, held = rig.actuator.outlet.fault, rig.physics.state()[0]
    assert "waist does not follow" in cause
    rig.kill(ACTUATOR)
    rig.run(0.5)
    rig.start(ACTUATOR)
    for _ in range(20):
        rig.network.post(SetPoint(JOINTS, POSE))
        assert top(rig.run(0.1)[0] - held) < 0.005
    assert rig.actuator.outlet.fault == cause
    rig.network.post(Reset())
    assert top(rig.run(1)[0] - held) < 0.005
    rig.start(ACTUATOR)
    rig.run(1)
    assert mode_of(rig) == "running"


def test_stops_that_are_over_a_minute_apart_and_lost_links_are_no_fault():
    rig = rig_of("velocity", {"rate": 50}, pose=POSE)
    for _ in range(3):
        rig.run(0.5, link=False)
        rig.run(29)
        push_away(rig)
    assert (mode_of(rig), rig.events()["braked"]) == ("running", 3)


# What can't be known is stated, or measured and reported.


@pytest.mark.parametrize("way", ["dynamics", "position"])
@pytest.mark.parametrize("speed", [0.03, 0.15, 0.4, 1])
def test_coarse_encoders_with_no_velocities_are_not_taken_for_a_stuck_driver(way, speed):
    driver = {
        "simulated": {"encoder_step": ENCODER, "velocities": False},
        "estimate_velocity": True,
    }
    rig = rig_of(way, trajectory=cruise(speed), **driver)
    assert rig.run(3.5)[0][-1, 1] == pytest.approx(1.75 * speed, abs=0.005)
    assert (rig.outcome().safe_steps, rig.warnings) == (0, "")


def test_a_driver_that_is_too_slow_for_the_loop_is_named_and_the_loop_does_not_start():
    plant = desk(simulated={"rate": 30}, trajectory=cruise(), **WAYS["dynamics"])
    rig = Rig(plant=plant, cipher="plain", rate=250, duration=60, starts=False)
    assert top(rig.run(4.5)[0]) < 0.001
    assert not rig.sensor.encryptor.steps
    assert "joint_states comes at 31 Hz, and rate is 250 Hz" in rig.warnings
    with pytest.raises(RunError, match=r"comes at \d+ Hz, and rate is 250 Hz. This loop needs"):
        rig.run(3)


def test_a_slow_driver_that_the_loop_can_bear_is_named_and_used():
    rig = rig_of(settings={"rate": 250}, simulated={"rate": 125}, trajectory=cruise())
    assert rig.run(2.5)[0][-1, 1] == pytest.approx(1.75, abs=0.002)
    assert "joint_states comes at 125 Hz, and rate is 250 Hz" in rig.warnings


def test_the_brakes_of_a_simulated_driver_block_the_arm_until_they_open():
    rig = rig_of(simulated={"brakes": [0, 1]}, trajectory=cruise())
    assert (top(rig.run(0.9)[0]), rig.errors.blocked) == (0, ["shoulder"])
    assert rig.run(2.5)[0][-1, 1] == pytest.approx(1.75, abs=0.002)


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        ({"simulated": {"stiffness": 60}}, "stiffness: needs an interface of position"),
        ({"simulated": {"reversed": ["wrist"]}}, "reversed: unknown joint 'wrist'"),
        ({"simulated": {"brakes": [2, 1]}}, r"brakes: must be \[from, to\]"),
        ({"simulated": {"encoder_step": [1, 2]}}, "encoder_step: has 2 entries"),
        ({"driver_lag": 40}, "driver_lag: must be from 0 to 2 seconds"),
        ({"max_following_error": 0}, "max_following_error: must be from"),
    ],
)
def test_a_setting_that_means_nothing_is_refused_by_name(plant, cause):
    with pytest.raises(InputError, match=cause):
        load_loop(plant=desk(**plant))


@pytest.mark.parametrize("way", ["gravity", "dynamics"])
@pytest.mark.parametrize(("after", "dead"), [(0.9, 1), (0.9, 2), (0.9, 3), (1.9, 3)])
def test_an_arm_that_fell_while_its_guard_was_dead_goes_on_to_its_set_point(way, after, dead):
    plant = desk(pose=[0.3] * 3, **WAYS[way])
    rig = Rig(start=[0] * 3, plant=plant, cipher="pad", key_error_rate=0, guard=True)
    rig.advance(after)
    rig.kill(GUARD)
    rig.reference.go_to(JOINTS, [0] * 3)
    rig.advance(dead)
    rig.start(GUARD)
    rig.advance(8)
    assert rig.physics.state()[0] == pytest.approx([0] * 3, abs=0.005)
