"""An arm moves only when it is told to: the five rules of docs/faults.md, on arms in MuJoCo."""

import re

import numpy as np
import pytest
from arm_rig import JAW, JOINTS, WAYS, Rig, Servo, desk
from offline_rig import listen

from qec_ros.arm.goal import Code, Goal, Tolerances
from qec_ros.config.arm_section import read_arm
from qec_ros.config.loop_file import read_loop_file
from qec_ros.config.table import ACTUATOR, CONTROLLER, GUARD, SENSOR
from qec_ros.control.trajectory import waypoints
from qec_ros.environment import share_path
from qec_ros.loop.messages import CancelGoal, GuardCommand, SetPoint, StartGoal

START = [0.3, 0.6, -0.7]
BY_POSITION = ["xarm7", "ur5e", "kinova_gen3", "so101"]
each_way = pytest.mark.parametrize("way", WAYS)


def top(values):
    return float(np.abs(values).max())


def desk_rig(way, settings=None, **plant):
    rig = Rig(start=START, plant=desk(**WAYS[way] | plant), cipher="plain", **settings or {})
    rig.run(0.3)
    return rig


def makers_rig(name, **more):
    rig = Rig(config=share_path(f"config/{name}.yaml"), cipher="plain", **more)
    rig.run(0.3)
    return rig


def here(rig):
    return np.array(rig.physics.state()[0])


def start_goal(rig, points):
    goal = Goal(
        rig.arm,
        rig.errors,
        waypoints(rig.arm.joints, rig.arm.names, points),
        Tolerances.read(rig.arm.joints),
    )
    rig.network.post(StartGoal(goal))
    return goal


# 1. Starting is not an order.


@each_way
def test_an_arm_with_no_pose_is_held_where_it_stands(way):
    rig = Rig(start=[1.2, 0.8, -1.0], plant=desk(design_pose=START, **WAYS[way]), cipher="plain")
    assert top(rig.run(2)[0] - [1.2, 0.8, -1.0]) < 0.001
    assert not rig.is_safe


@pytest.mark.parametrize("name", [*BY_POSITION, "fr3", "ros2_control_loop"])
def test_no_makers_file_moves_an_arm(name):
    file = share_path(f"config/{name}.yaml")
    start = [q + 0.4 for q in read_arm(read_loop_file(file)["plant"]).design_pose]
    assert top(Rig(start=start, config=file, cipher="plain").run(1.2)[0] - start) < 0.001


@each_way
def test_an_arm_with_a_misnamed_joint_is_sent_nothing(way):
    rig = Rig(plant=desk(**WAYS[way]), cipher="plain", guard=True, starts=False)
    names = ("waist", "shoulder", "elbow_joint")
    rig.driver = lambda now_ns, sample: [rig.publish(now_ns, sample._replace(name=names))]
    rig.advance(15)
    assert not rig.plant.command
    assert "no position of elbow" in rig.warnings


@pytest.mark.parametrize("way", ["dynamics", "gravity", "velocity"])
def test_the_guard_speaks_only_while_the_actuator_is_silent(way):
    rig = desk_rig(way, {"guard": True})
    spoken = listen(rig, GuardCommand)
    rig.network.post(SetPoint(["waist"], [2.5]))
    rig.run(0.5)
    rig.link = lambda frame: None
    rig.run(0.5)
    rig.link = lambda frame: 0.0
    killed_at = rig.run(0.6)[0][-1]
    assert spoken == []
    rig.kill(ACTUATOR)
    assert top(rig.run(3)[0] - killed_at) < 0.3
    assert len(spoken) > 250
    rig.start(ACTUATOR)
    held = rig.run(0.05)[0][-1]
    spoken.clear()
    assert top(rig.run(3)[0] - held) < 0.02
    assert (spoken, rig.is_safe) == ([], False)


def test_the_guard_sends_nothing_before_the_actuators_first_command():
    rig = Rig(plant=desk(), cipher="plain", guard=True, starts=False)
    rig.kill(ACTUATOR)
    rig.advance(5)
    rig.stop(GUARD)
    assert not rig.plant.command


def test_of_two_guards_one_speaks():
    rig = desk_rig("dynamics", {"guard": True})
    rig.network.add("second guard", rig._new_guard())
    rig.run(0.2)
    rig.kill(ACTUATOR)
    rig.run(0.5)
    spoken = listen(rig, GuardCommand)
    rig.run(1)
    assert len(spoken) == pytest.approx(100, abs=1)
    assert len({command.label.guard for command in spoken}) == 1


def test_a_guard_that_ends_just_after_the_actuator_dies_stops_the_arm():
    rig = desk_rig("velocity", {"guard": True})
    rig.network.post(SetPoint(["waist"], [2.5]))
    rig.run(0.6)
    rig.kill(ACTUATOR)
    rig.stop(GUARD)
    assert top(rig.run(1)[1]) < 0.01


# 2. An order does not outlive an interruption.


def interrupt(rig, how, seconds):
    sound = rig.driver
    if how == "no states":
        rig.driver = lambda *_: []
    rig.run(seconds, link=how != "outage", blocked=how in ("blocked", "no states"))
    rig.driver = sound


@each_way
@pytest.mark.parametrize("how", ["outage", "blocked", "no states"])
def test_an_order_that_has_waited_too_long_is_dropped(way, how):
    rig = desk_rig(way)
    rig.network.post(SetPoint(["waist", "shoulder"], [2.0, 1.0]))
    rig.run(0.5)
    interrupt(rig, how, 3)
    stopped = here(rig)
    assert top(rig.run(2)[0] - stopped) < (0.09 if how == "no states" else 0.02)
    assert rig.events()["order_dropped"] == 1
    rig.network.post(SetPoint(JOINTS, START))
    assert rig.run(2)[0][-1] == pytest.approx(START, abs=0.01)


@each_way
@pytest.mark.parametrize(("how", "seconds"), [("outage", 0.16), ("outage", 1.5), ("blocked", 1.5)])
def test_a_short_interruption_only_pauses_a_move(way, how, seconds):
    rig = desk_rig(way, set_point_speed=0.5)
    rig.network.post(SetPoint(["waist"], [2.5]))
    for _ in range(3):
        rig.run(1.3)
        interrupt(rig, how, seconds)
    assert rig.run(3)[0][-1, 0] == pytest.approx(2.5, abs=0.01)


@pytest.mark.parametrize("answered", [0.02, 0.5])
def test_the_controller_cannot_keep_an_order_alive_by_answering_now_and_then(answered):
    rig = desk_rig("position")
    rig.network.post(SetPoint(["waist"], [3.0]))
    rig.run(0.3)
    for _ in range(2):
        rig.run(1.9, link=False)
        rig.run(answered)
    stopped = here(rig)
    assert top(rig.run(2)[0] - stopped) < 0.001


def test_an_order_that_comes_during_an_outage_waits_no_longer():
    rig = desk_rig("position")
    rig.run(3, link=False)
    rig.network.post(SetPoint(["waist"], [1.0]))
    rig.run(3, link=False)
    assert top(rig.run(2)[0] - START) < 0.001


@pytest.mark.parametrize(("outage", "code"), [(1, Code.SUCCESSFUL), (3, Code.INVALID_GOAL)])
def test_a_goal_that_comes_during_an_outage_waits_as_any_order_does(outage, code):
    rig = desk_rig("position")
    rig.run(0.3, link=False)
    goal = start_goal(rig, [(1, [0.8, 0.6, -0.7], ())])
    rig.run(outage, link=False)
    assert rig.run(2)[0][-1, 0] == pytest.approx(0.8 if outage < 2 else START[0], abs=0.01)
    assert goal.ending.code is code


@pytest.mark.parametrize("is_goal_last", [False, True])
def test_of_two_orders_that_wait_the_later_one_is_followed(is_goal_last):
    rig = desk_rig("position")
    rig.run(0.3, link=False)
    orders = [
        lambda: start_goal(rig, [(1, [0.8, 0.6, -0.7], ())]),
        lambda: rig.network.post(SetPoint(["waist"], [0.0])),
    ]
    for order in reversed(orders) if is_goal_last else orders:
        order()
        rig.run(0.2, link=False)
    assert rig.run(2)[0][-1, 0] == pytest.approx(0.8 if is_goal_last else 0, abs=0.01)


def test_a_goal_that_waits_is_dropped_when_something_else_moves_the_arm():
    rig = desk_rig("position")
    rig.run(0.3, link=False)
    goal = start_goal(rig, [(1, [0.8, 0.6, -0.7], ())])
    rig.move_by_hand(1, 0.4, 0.8, smooth=False)
    rig.run(1.2, link=False)
    assert obey_again(rig) < 0.02
    assert "moved the arm" in goal.ending.reason


def test_a_restarted_sensor_does_not_send_the_arm_to_its_pose_again():
    rig = desk_rig("position", pose=[2.5, 0.6, -0.7])
    rig.kill(SENSOR)
    stopped = rig.run(3)[0][-1]
    rig.start(SENSOR)
    assert top(rig.run(3)[0] - stopped) < 0.001
    assert not rig.is_safe


@pytest.mark.parametrize("way", ["velocity", "position"])
def test_an_arm_that_is_slowed_to_a_crawl_finishes(way):
    rig = desk_rig(way, simulated={"speed_limit": 0.02})
    goal = start_goal(rig, [(1, [0.5, 0.6, -0.7], ())])
    assert rig.run(11)[0][-1, 0] == pytest.approx(0.5, abs=0.03)
    assert goal.ending.code is Code.SUCCESSFUL


@pytest.mark.parametrize("way", ["dynamics", "position"])
@pytest.mark.parametrize("link", [True, False])
def test_a_jaw_keeps_its_grip_when_its_order_is_dropped(way, link):
    rig = Rig(
        plant={"type": "external", "urdf": JAW, "pose": [0, 0.1, 0.02]} | WAYS[way], cipher="plain"
    )
    idle = rig.run(0.3)[3][-1, 2]
    rig.network.post(SetPoint(rig.arm.names[2:], [0.0]))
    grip = rig.run(1.5, blocked=True)[3][-1, 2] - idle
    rig.run(3, link=link, blocked=True)
    assert rig.events()["order_dropped"]
    assert grip < 0
    assert (rig.run(2, blocked=True)[3][:, 2] - idle).max() < 0.9 * grip


def test_an_order_that_waits_for_a_restarted_sensor_waits_no_longer():
    rig = desk_rig("position")
    rig.kill(SENSOR)
    rig.kill(CONTROLLER)
    rig.start(SENSOR)
    rig.network.post(SetPoint(["waist"], [1.0]))
    rig.run(3)
    rig.start(CONTROLLER)
    assert top(rig.run(3)[0] - START) < 0.001
    assert not rig.is_safe


def obey_again(rig, seconds=2):
    """Return how far any joint then moves."""
    left, rig.own_motion = here(rig), None
    return top(rig.run(seconds)[0] - left)


@each_way
@pytest.mark.parametrize("after_a_collision", [False, True])
def test_an_arm_that_is_jogged_clear_stays_there_when_its_driver_obeys_again(
    way, after_a_collision
):
    rig = desk_rig(way)
    if after_a_collision:
        goal = start_goal(rig, [(2, [1.5, 0.6, -0.7], ())])
        rig.run(0.8)
        rig.brake(0.1)
        rig.run(0.5)
        rig.network.post(CancelGoal(goal))
    rig.move_by_hand(0, -0.9, 3, smooth=False)
    rig.run(4.5)
    assert obey_again(rig) < 0.02
    assert not rig.is_safe


# 3. A command is tied to the measured joint.


def gap_of(positions, _velocities, _vectors, commands):
    return top(commands - positions)


@pytest.mark.parametrize("name", BY_POSITION)
def test_the_command_stays_with_a_joint_that_is_moved_by_hand(name):
    rig = makers_rig(name)
    rig.move_by_hand(0, 0.2, 1, smooth=False)
    assert gap_of(*rig.run(4)) < 0.08
    assert obey_again(rig) < 0.02


@pytest.mark.parametrize("name", BY_POSITION)
def test_the_command_stays_with_an_arm_that_brakes_in_an_emergency_stop(name):
    rig = makers_rig(name)
    goal = start_goal(rig, [(3, here(rig) + 1.2 * np.eye(len(here(rig)))[0], ())])
    rig.run(1.5)
    rig.brake(0.3)
    assert gap_of(*rig.run(0.3)) <= 0.1
    assert gap_of(*rig.run(3)) <= 0.0751
    assert goal.ending.code is not Code.SUCCESSFUL
    assert obey_again(rig) < 0.02


def test_a_driver_at_half_of_the_rate_gets_the_whole_move_and_is_named():
    rig = desk_rig("position", simulated={"rate": 50})
    goal = start_goal(rig, [(2, [1.3, 0.6, -0.7], ())])
    assert rig.run(2.4)[0][-1, 0] == pytest.approx(1.3, abs=0.01)
    assert goal.ending.code is Code.SUCCESSFUL
    assert "joint_states comes at 50 Hz, and rate is 100 Hz" in rig.warnings


# 4. A stream is one motion.


@pytest.mark.parametrize("speed", [0.5, 0.8])
def test_a_jog_with_moveit_servo_is_followed_and_ends_when_the_operator_lets_go(speed):
    rig = makers_rig("ur5e")
    start, servo, jog = here(rig), Servo(rig), np.eye(6)[0] * speed
    for window in range(215):
        servo.send(jog * (window < 200))
        rig.advance(0.01)
    let_go_at = here(rig)
    ended_at = rig.run(2)[0][-1]
    assert ended_at == pytest.approx(start + 2 * jog, abs=0.01)
    assert top(ended_at - let_go_at) < 0.05
    assert not rig.warnings


def test_what_a_stream_could_not_follow_is_not_made_up_later():
    rig = desk_rig("velocity", simulated={"speed_limit": 0.3})
    servo = Servo(rig)
    for window in range(215):
        servo.send(np.array([0.9, 0, 0]) * (window < 200))
        rig.advance(0.01)
    let_go_at = here(rig)
    assert let_go_at[0] - START[0] > 0.5
    assert top(rig.run(3)[0] - let_go_at) < 0.2  # One following error each, in the stream and out.


@each_way
def test_a_goal_that_ends_in_motion_is_taken(way):
    rig = desk_rig(way)
    goal = start_goal(rig, [(1, [0.8, 0.6, -0.7], [0.5, 0, 0])])
    assert rig.run(3)[0][-1, 0] == pytest.approx(0.8, abs=0.01)
    assert goal.ending.code is Code.SUCCESSFUL


def test_a_time_optimal_plan_at_exactly_the_speed_limit_is_taken():
    arm = read_arm(read_loop_file(share_path("config/kinova_gen3.yaml"))["plant"])
    top_speed, rng = arm.joints[0].speed, np.random.default_rng(0)
    for ramp, cruise in rng.uniform(0.1, 0.8, (200, 2)):
        end = 2 * ramp + cruise
        times = np.append(np.arange(0, end - 1e-3, 0.1), end)
        speeds = top_speed * np.minimum(1, np.minimum(times, end - times) / ramp)
        up, down = np.minimum(times, ramp), np.maximum(times - ramp - cruise, 0)
        travel = top_speed * (up**2 / (2 * ramp) + times - up - down**2 / (2 * ramp))
        points = [(t, [q], [v]) for t, q, v in zip(times, travel, speeds, strict=True)]
        assert not waypoints(arm.joints, arm.names[:1], points).refusal


@pytest.mark.parametrize("gap", [0, 0.2])
def test_a_jaw_that_is_sent_past_its_range_waits_at_its_end_and_the_others_go_on(gap):
    plant = {"type": "external", "urdf": JAW, "pose": [0, 0.1, 0.002], "interface": "position"}
    rig = Rig(plant=plant, cipher="plain")
    rig.run(0.3)
    for step in range(200):
        rig.network.post(SetPoint(rig.arm.names, [0.002 * step, 0.1, -0.001]))
        rig.advance(0.01 + gap * (step == 100))
    assert rig.run(1)[0][-1] == pytest.approx([0.398, 0.1, 0], abs=0.0005)
    assert not rig.events()["reference_refused"]


# 5. A reading that can't be true is not acted on.


@each_way
@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_position_far_outside_its_range_moves_nothing_and_is_named(way, from_the_start):
    rig = Rig(start=START, plant=desk(**WAYS[way]), cipher="plain", starts=not from_the_start)

    def in_degrees(now_ns, sample):
        position = [sample.position[0], np.degrees(sample.position[1]), sample.position[2]]
        return [rig.publish(now_ns, sample._replace(position=position))]

    rig.run(0 if from_the_start else 0.5)
    rig.driver = in_degrees
    assert top(rig.run(1)[0] - START) < 0.001
    assert rig.is_safe
    assert bool(rig.plant.command) != from_the_start
    assert re.search(r"impossible_reading: .*shoulder.* 34\.\d", rig.warnings)
