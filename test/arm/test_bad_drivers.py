"""The desk arm in MuJoCo, behind drivers that misbehave. It must never be thrown."""

import math
import random

import numpy as np
import pytest
from arm_rig import DESK_FILE, JOINTS, Publisher, Rig, desk, edited_urdf

from qec_ros.arm.joint_sample import JointSample
from qec_ros.config.loop_file import read_loop_file

POSE = [0.8, 1.0, -0.9]
SECOND = 10**9


def at_pose(start=POSE, **plant):
    return Rig(start=start, plant=desk(pose=POSE, **plant), cipher="plain")


def top(values):
    return float(np.abs(values).max())


def add_rival(rig, numbered, every, message, first=False):
    """Add a second publisher, which sends `message(now_ns)` at every so many steps."""
    own, rival = Publisher(numbered, first=40), Publisher(numbered, first=50)

    def driver(now_ns, sample):
        messages = [own(now_ns, sample)]
        if now_ns // 10**7 % every == 0:
            messages.insert(0 if first else 1, rival(now_ns, *message(now_ns)))
        return messages

    rig.driver = driver


def zeros(velocities=True):
    return lambda _: (JointSample("", tuple(JOINTS), [0.0] * 3, [0.0] * 3 * velocities, []),)


@pytest.mark.parametrize("numbered", [True, False], ids=["fastdds", "cyclone"])
@pytest.mark.parametrize("velocities", [True, False])
@pytest.mark.parametrize(("every", "link"), [(10, True), (10, False), (1, True)])
def test_a_forgotten_publisher_of_zeros_is_ignored_and_named(numbered, velocities, every, link):
    rig = at_pose()
    rig.publish = Publisher(numbered, first=40)
    add_rival(rig, numbered, every, zeros(velocities))
    assert top(rig.run(1.5, link=link)[0] - POSE) < 0.01
    why = rig.warnings
    assert (
        f"waist, shoulder, elbow on joint_states is ignored, which sends at about {100 // every} Hz"
        in why
    )


@pytest.mark.parametrize("numbered", [True, False])
def test_a_rival_that_is_heard_before_the_driver_is_not_believed(numbered):
    rig = at_pose()
    add_rival(rig, numbered, 10, zeros(), first=True)
    both = rig.driver
    rig.driver = lambda now_ns, sample: [m for m in both(now_ns, sample) if m.sample is not sample]
    rig.start("actuator_decryptor")
    fresh = rig.shaper
    rig.run(1.5, blocked=True)
    assert not fresh.is_ready
    rig.driver = both
    rig.run(0.03, blocked=True)
    assert fresh.feed.position == POSE


def test_a_rival_is_not_believed_when_the_driver_falls_silent():
    rig = at_pose()
    add_rival(rig, True, 10, zeros())
    rig.run(0.5)
    both = rig.driver
    rig.driver = lambda now_ns, sample: [m for m in both(now_ns, sample) if m.sample is not sample]
    assert top(rig.run(0.8)[0] - POSE) < 0.02
    rig.run(5, blocked=True)
    assert rig.shaper.feed.position == pytest.approx(POSE, abs=0.01)


@pytest.mark.parametrize("numbered", [True, False])
def test_a_bag_of_joint_states_that_starts_at_the_arms_pose_does_not_move_it(numbered):
    rig = at_pose()
    rig.publish = Publisher(numbered, first=30)
    rig.run(0.5)
    began_ns, own, bag = rig.network.now.system_ns, rig.publish, Publisher(numbered)

    def driver(now_ns, sample):
        moved = (now_ns - began_ns) / SECOND
        old = sample._replace(position=[q - moved for q in POSE], velocity=[-1.0] * 3)
        return [bag(now_ns, old, now_ns - 500 * SECOND), own(now_ns, sample)]

    rig.driver = driver
    assert top(rig.run(1.5)[0] - POSE) < 0.01
    assert rig.events()["rival_joint_states"]


@pytest.mark.parametrize("length", [1, 5, 40])
@pytest.mark.parametrize("value", [0.0, math.nan, 1e12])
def test_a_burst_of_wrong_positions_from_the_driver_itself_is_not_acted_on(length, value):
    rig = at_pose()
    rig.run(0.3)
    sound = rig.driver
    rig.driver = lambda now_ns, sample: sound(now_ns, sample._replace(position=[value] * 3))
    during = rig.run(length / 100)[0]
    rig.driver = sound
    assert top(np.vstack([during, rig.run(0.5)[0]]) - POSE) < 0.01
    assert not rig.is_safe


@pytest.mark.parametrize(("link", "estimate"), [(True, False), (False, False), (True, True)])
def test_a_driver_that_is_stuck_in_full_swing_but_stamps_on_is_not_fought(link, estimate):
    plant = read_loop_file(DESK_FILE)["plant"] | {"estimate_velocity": estimate}
    rig, kept = Rig(plant=plant, cipher="plain"), slice(0 if estimate else 3)
    publish = rig.driver
    rig.driver = sound = lambda t, s: publish(t, s._replace(velocity=s.velocity[kept]))
    rig.run(1)
    frozen = JointSample("", tuple(JOINTS), *rig.physics.state())
    rig.driver = lambda now_ns, _: sound(now_ns, frozen)
    assert top(rig.run(0.3, link=link)[1]) < 2
    assert rig.events()["time_stands_still"]
    assert rig.is_safe or not link


def nudged_hold(velocity_of, **plant):
    rig = at_pose(**plant)
    sound = rig.driver
    rig.driver = lambda now_ns, s: sound(now_ns, s._replace(velocity=velocity_of(s.velocity)))
    rig.run(0.2, link=False)
    rig.physics.data.qvel[:] = 1
    positions, velocities, _, _ = rig.run(2, link=False)
    return top(positions - POSE), top(velocities[100:]), rig


def test_with_estimate_velocity_a_hold_is_as_calm_as_with_true_velocities():
    true_reach, _, _ = nudged_hold(lambda true: true)
    reach, last_speed, _ = nudged_hold(lambda _: [0.0] * 3, estimate_velocity=True)
    assert reach < 1.2 * true_reach
    assert last_speed < 0.01


@pytest.mark.parametrize("factor", [0, -1, math.degrees(1)], ids=["zero", "sign", "degrees"])
def test_false_velocities_are_found_out_and_replaced(factor):
    rig = Rig(config=DESK_FILE, cipher="plain")
    sound = rig.driver
    rig.driver = lambda t, s: sound(t, s._replace(velocity=[factor * v for v in s.velocity]))
    positions, velocities, states, _ = rig.run(4)
    assert rig.events()["velocities_ignored"]
    assert top(velocities) < 6
    assert top(positions) < 1.1
    assert top(states[-50:, :3]) < 0.05


STAMPS = {
    "none": lambda now_ns, rng: 0,
    "frozen": lambda now_ns, rng: 77,
    "random": lambda now_ns, rng: rng.randrange(1, 10**18),
    "whole seconds": lambda now_ns, rng: now_ns // SECOND * SECOND,
    "backwards": lambda now_ns, rng: 2 * 10**18 - now_ns,
    "microseconds": lambda now_ns, rng: now_ns // 1000,
    "too fast": lambda now_ns, rng: now_ns % (100 * SECOND) * 1000,
    "set back": lambda now_ns, rng: (
        now_ns + (80 if now_ns % (100 * SECOND) > 2 * SECOND else 200) * SECOND
    ),
}


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("kind", STAMPS)
def test_a_trajectory_is_followed_whatever_the_stamps_say(kind, numbered):
    plant = desk(estimate_velocity=True, trajectory=[{"time": 1.5, "positions": POSE}])
    rig, rng = Rig(plant=plant, cipher="plain"), random.Random(0)
    publish = Publisher(numbered, first=3)
    rig.driver = lambda now_ns, sample: [publish(now_ns, sample, STAMPS[kind](now_ns, rng))]
    positions, velocities, _, _ = rig.run(3)
    assert positions[-1] == pytest.approx(POSE, abs=0.01)
    assert top(velocities) < 1.5


@pytest.mark.parametrize("numbered", [True, False], ids=["fastdds", "cyclone"])
def test_a_driver_whose_stamps_were_wrong_for_a_moment_is_not_its_own_rival(numbered):
    rig, noise, publish = at_pose(), random.Random(1), Publisher(numbered, first=5)
    rig.start("actuator_decryptor")

    def driver(now_ns, sample):
        noisy = sample._replace(position=[q + noise.gauss(0, 1e-4) for q in sample.position])
        is_wrong = 50 <= now_ns // 10**7 % 100 < 53
        return [publish(now_ns, noisy, noise.randrange(10**18) if is_wrong else now_ns)]

    rig.driver = driver
    assert top(rig.run(5)[0] - POSE) < 0.01
    assert not {"rival_joint_states", "safe_stops"} & rig.events().keys()


def test_two_drivers_that_share_the_joints_keep_working_beside_a_rival():
    rig = Rig(config=DESK_FILE, cipher="plain")
    first, second, rival = Publisher(), Publisher(), Publisher()

    def driver(now_ns, sample):
        parts = [
            JointSample("", *(field[part] for field in sample[1:]))
            for part in (slice(0, 1), slice(1, 3))
        ]
        messages = [second(now_ns, parts[1], now_ns + 7 * SECOND), first(now_ns, parts[0])]
        zeroed = rival(now_ns, *zeros()(now_ns))
        return [*messages, zeroed] if now_ns // 10**7 % 10 == 0 else messages

    rig.driver = driver
    assert np.abs(rig.run(3)[0] - [0.9, 0.7, -0.2]).max(axis=1).min() < 0.04


@pytest.mark.parametrize("integral", [False, True])
@pytest.mark.parametrize("start", [[0.8, -1, -0.9], [-1.2, -1, 1.1], [0.8, 0.98, -0.9]])
def test_an_arm_whose_brakes_open_late_goes_on_gently(start, integral):
    rig = at_pose(start, integral=integral)
    efforts = rig.run(1.8, blocked=True)[3]
    assert top(efforts - efforts[0]) < 12
    assert bool(rig.events()["blocked"]) == (start[1] < 0)
    positions, velocities, _, _ = rig.run(3.5)
    assert top(velocities) < 1.7
    assert positions[-1] == pytest.approx(POSE, abs=0.01)
    assert not rig.errors.blocked


@pytest.mark.parametrize("joint", range(3))
@pytest.mark.parametrize("how", ["watched", "unseen", "at once"])
def test_an_arm_that_is_paused_jogged_and_resumed_stays_where_it_was_left(joint, how):
    rig = at_pose()
    rig.run(0.3)
    sound, data, steps = rig.driver, rig.physics.data, 1 if how == "at once" else 160
    if how == "unseen":
        rig.driver = lambda *_: []
    elif how == "watched":
        velocity = [-0.5 if at == joint else 0.0 for at in range(3)]
        rig.driver = lambda now_ns, sample: sound(now_ns, sample._replace(velocity=velocity))
    for _ in range(steps):
        data.qpos[joint] -= 0.8 / steps
        rig.run(0.01, blocked=True)
    rig.driver = sound
    rig.run(0.21 if how == "at once" else 0.01, blocked=True)
    left = rig.physics.state()[0]
    assert top(rig.run(3)[0] - left) < 0.1
    assert not rig.is_safe
    assert bool(rig.events()["braked"]) == (how == "watched")


@pytest.mark.parametrize("integral", [False, True])
def test_a_heavy_unknown_payload_is_caught_and_not_given_way_to(tmp_path, integral):
    heavy = edited_urdf(tmp_path, ('<mass value="1.2"/>', '<mass value="2.7"/>'))
    rig = Rig(plant=desk(integral=integral), true_urdf=heavy, cipher="plain")
    positions, velocities, _, _ = rig.run(6)
    assert top(positions) < 0.7
    assert top(positions[-1]) < 0.25
    assert top(velocities[-100:]) < 0.02


@pytest.mark.parametrize(
    ("gain", "start", "cause"),
    [
        ([[0, 0, 0, 3, 0, 0], [0] * 6, [0] * 6], [0.1, 0, 0], "waist is too fast"),
        (
            [[0] * 6, [0] * 6, [0, 0, 0, 0, 0, 0.06]],
            [0, 0, 0.7],
            "elbow is heading out of its range",
        ),
    ],
)
def test_a_joint_that_runs_away_is_braked_whatever_the_cause(gain, start, cause):
    plant = desk(pose=start, max_following_error=10)
    rig = Rig(start=start, plant=plant, gain=gain, cipher="plain", safe_command="zero")
    rig.physics.model.jnt_limited[:] = 0
    rig.run(0.05)
    rig.physics.data.qvel[np.flatnonzero(start)] = 1
    positions, velocities, _, _ = rig.run(1.2)
    assert cause in rig.warnings
    assert top(velocities) < 4.5
    assert positions[:, 2].max() < 1.12


def test_a_plan_at_full_speed_and_up_to_a_limit_is_not_braked():
    rows = [{"time": 1.15, "positions": [2.2, 0, 0]}, {"time": 2.7, "positions": [2.2, 0, 1.1]}]
    rig = Rig(plant=desk(trajectory=rows), cipher="plain")
    positions, velocities, _, _ = rig.run(3.3)
    assert top(velocities) > 2.8
    assert positions[-1] == pytest.approx([2.2, 0, 1.1], abs=0.01)
    assert not rig.events()
