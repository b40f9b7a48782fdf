"""The follower moves only with the operator."""

import math

import numpy as np
import pytest
import yaml
from arm_rig import JOINTS
from offline_rig import listen
from site_rig import LINK, Pair, Sites, ramp, top

from qec_ros.arm.joint_sample import JointSample
from qec_ros.config.table import SENSOR
from qec_ros.loop.messages import Clutch, CommandFrame, FollowerState, StateFrame

HOME, FAR = [0.0, 0.0, 0.0], [1.2, 0.3, -0.5]


def still(pose):
    return lambda _: pose


def test_it_stands_until_the_leader_comes_to_it_and_says_which_joints_are_off():
    sites = Sites(still([2, 0.05, -0.5]), **LINK)
    pair = Pair(sites)
    assert top(pair.record(3).positions) < 0.002
    assert sites.set_points == []
    assert "at waist, elbow, or call engage" in sites.account().cause
    assert "off by +2.00 at waist, -0.50 at elbow" in sites.network.log[-1].text
    sites.motion = ramp([2, 0.05, -0.5], HOME, 3, 2)
    assert top(pair.record(3).positions) <= 0.1
    sites.motion = ramp(HOME, FAR, 6, 2)
    assert pair.record(3).positions[-1] == pytest.approx(FAR, abs=0.003)


def test_engage_sends_it_to_the_leader_at_set_point_speed():
    pair = Pair(Sites(still(FAR), **LINK), set_point_speed=0.4)
    assert pair.outlet.engage() == (False, "no frames come from the leader")
    pair.run(2)
    assert pair.outlet.engage()[0]
    motion = pair.record(5)
    assert top(motion.velocities) < 0.44
    assert motion.positions[-1] == pytest.approx(FAR, abs=0.002)


@pytest.mark.parametrize("passed", [0, 0.03], ids=["all lost", "a few frames passed"])
def test_an_outage_disengages_it(passed):
    sites, rng = Sites(ramp(HOME, FAR, 2, 3), **LINK), np.random.default_rng(0)
    pair = Pair(sites)
    pair.run(2)
    sites.link = lambda frame: (
        None if isinstance(frame, CommandFrame) and rng.random() >= passed else 0
    )
    pair.run(4)
    sites.link = lambda frame: 0.0
    assert top(pair.record(3).positions) < 0.35
    assert "not engaged since an outage" in sites.account().cause
    assert "did not follow" in pair.account().failure


def test_a_key_outage_disengages_it():
    sites = Sites(ramp(HOME, FAR, 8, 2), **LINK)
    pair = Pair(sites)
    pair.run(2)
    sites.keys.is_dry = True
    pair.run(9)
    sites.keys.is_dry = False
    assert top(pair.record(3).positions) < 0.002
    assert "not engaged since an outage" in sites.account().cause


def test_a_stall_only_pauses_it():
    sites = Sites(ramp(HOME, FAR, 1.5, 3), **LINK)
    pair = Pair(sites)
    pair.run(3)
    sites.link = lambda frame: None
    pair.run(0.2)
    sites.link = lambda frame: 0.0
    assert pair.record(3).positions[-1] == pytest.approx(FAR, abs=0.003)


def test_a_jump_of_the_leader_disengages_it():
    sites = Sites(lambda time: FAR if time > 2 else HOME, **LINK)
    assert top(Pair(sites).record(4).positions) < 0.002
    assert "since a jump of the leader" in sites.account().cause


def test_a_sensor_that_restarts_and_loses_its_turns_moves_nothing():
    turn = ramp([0], [4], 1.5, 3)
    sites = Sites(
        lambda time: [math.remainder(turn(time)[0], math.tau), 0, 0],
        {"continuous_joints": ["a"], "joints": ["a", "b", "c"], "follower_joints": JOINTS},
        controller={"K": np.diag([0.5, 1, 1])},
    )
    pair = Pair(sites)
    pair.run(5.5)
    sites.start(SENSOR)
    assert pair.record(4).positions[:, 0] == pytest.approx(2, abs=0.003)
    assert "at waist, or call engage" in sites.account().cause


def test_a_continuous_joint_engages_on_the_followers_own_turn():
    sites = Sites(still([0.05, 0, 0]), {"continuous_joints": ["waist"]})
    sites.is_paired = True
    for _ in range(100):
        sites.network.post(FollowerState(JointSample("", JOINTS, [math.tau, 0, 0], (), ())))
        sites.run(0.01)
    assert sites.set_points[-1][1].positions[0] == pytest.approx(math.tau + 0.05, abs=1e-4)


def test_the_offsets_that_it_suggests_make_the_two_arms_agree():
    pair = Pair(Sites(still(FAR)))
    pair.run(2)
    works, line = pair.outlet.suggest_offsets()
    offsets = yaml.safe_load(line)
    assert works
    assert offsets["offsets"] == pytest.approx(np.negative(FAR), abs=0.002)
    pair = Pair(Sites(ramp(FAR, [1.5, 0.3, -0.5], 1.5, 1), offsets))
    assert pair.record(4).positions[-1] == pytest.approx([0.3, 0, 0], abs=0.003)


def test_the_clutch_lets_the_leader_move_alone_and_the_link_cannot_see_it():
    def run(is_pressed):
        sites = Sites(ramp(HOME, FAR, 2, 2), **LINK)
        pair, frames = Pair(sites), listen(sites, StateFrame)
        pair.run(1.9)
        sites.network.post(Clutch(is_pressed))
        pair.run(2.5)
        sites.network.post(Clutch(False))
        sites.motion = ramp(FAR, [1.4, 0.3, -0.5], 4.5, 1)
        return pair.record(2).positions, [(f.published_ns, len(f.data)) for f in frames]

    positions, frames = run(True)
    assert positions[0] == pytest.approx(HOME, abs=0.002)
    assert positions[-1] == pytest.approx([0.2, 0, 0], abs=0.003)
    assert frames == run(False)[1]


def test_a_follower_whose_joints_are_not_seen_gets_no_set_point():
    sites = Sites()
    sites.is_paired = True
    sites.run(2)
    assert sites.set_points == []
    assert "check follower_states_topic" in sites.actuator.outlet.engage()[1]
