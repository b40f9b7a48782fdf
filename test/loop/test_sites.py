"""A sensor and an actuator at two sites, with clocks of their own and a hostile link."""

import math

import numpy as np
import pytest
from arm_rig import DESK_FILE, JAW, JOINTS, Rig, desk, rms
from site_rig import LINK, Pair, Sites, leader_loop, skewed, sway, top

from qec_ros import InputError, check_loop, load_loop
from qec_ros.clock import Now
from qec_ros.config.table import ACTUATOR, CONTROLLER, SENSOR
from qec_ros.environment import share_path
from qec_ros.loop.frames import parse_frame
from qec_ros.loop.messages import (
    CommandFrame,
    KeyReceipt,
    SetPoint,
    SiteAnnouncement,
    SiteReceipt,
    StateFrame,
    Wake,
)
from qec_ros.sim.runner import Runner

EXCHANGE = (SiteAnnouncement, SiteReceipt)


def ages(sites):
    """Return each set point's true age on arrival."""
    start_ns = sites.network.now.system_ns - 1e9 * sites.network.elapsed
    return np.array([time - (own.stamp_ns - start_ns) / 1e9 for time, own in sites.set_points])


def lag_and_error(times, positions, motion=sway):
    def error(lag):
        return rms(positions - [motion(time - lag) for time in times])

    lag = min(np.arange(0, 0.4, 0.002), key=error)
    return lag, error(lag)


# The exchange and the clocks.


@pytest.mark.parametrize("clock", [(0,), (300,), (-300,), (60, 1e-3), (-60, -1e-2)], ids=str)
def test_commands_come_link_delay_after_their_samples_whatever_the_clocks_say(clock):
    sites = Sites(clock=clock, link_delay=0.1)
    sites.link = lambda message: 0.04
    sites.run(20)
    assert len(sites.set_points) > 1850
    assert ages(sites) == pytest.approx(0.1, abs=0.002)
    assert sites.network.log == []


def test_the_loop_goes_on_when_the_sensors_clock_is_set():
    sites = Sites(**LINK)
    for seconds in (0, -90, 45):
        sites.network.own_clocks[SENSOR] = skewed(seconds)
        sites.run(2)
        sites.set_points.clear()
        sites.run(1)
        assert len(sites.set_points) > 85


@pytest.mark.parametrize("exchange_delay", [0.05, 0.1, 0.2, 0.4, 1.0])
@pytest.mark.parametrize("delayed", EXCHANGE)
def test_delaying_the_exchange_one_way_gets_no_stale_frame_applied(delayed, exchange_delay):
    for frame_delay in (0.09, 0.21, 0.31, 0.4, 0.55):
        sites = Sites(clock=(60,), link_delay=0.1)
        delays = {delayed: exchange_delay, CommandFrame: frame_delay}
        sites.link = lambda message, delays=delays: delays.get(type(message), 0.0)
        sites.run(5)
        assert ages(sites).max(initial=0) <= sites.settings.longest_age + 0.1 + 0.001


def test_forged_reflected_and_replayed_messages_change_nothing():
    sites, heard = Sites(**LINK), []
    for kind in EXCHANGE:
        sites.network.listen(kind, heard.append)
    sites.run(2)
    for node in (ACTUATOR, SENSOR):  # Messages of earlier starts are replayed too.
        sites.kill(node)
        sites.start(node)
        sites.run(3)
    old, session = list(heard), sites.sensor.encryptor.session
    sites.set_points.clear()
    for message in old:
        other = SiteReceipt if isinstance(message, SiteAnnouncement) else SiteAnnouncement
        altered = message._replace(text=message.text.replace("true", "false") + " ")
        for sent in (message, other(*message), altered, KeyReceipt(session, True)):
            sites.network.post(sent)
        sites.run(0.02)
        assert sites.sensor.encryptor.keys.steps_left > 100
    assert len(sites.set_points) > 0.9 * 2 * len(old)
    assert sites.events()["bad_tag"] == 2 * len(old)


def test_a_recording_of_a_whole_run_moves_no_new_actuator():
    sites, heard = Sites(cipher="plain"), []
    for kind in (SiteAnnouncement, CommandFrame):
        sites.network.listen(kind, heard.append)
    sites.run(2)
    for node in (SENSOR, CONTROLLER, ACTUATOR):
        sites.kill(node)
    sites.start(ACTUATOR)
    sites.run(0.01)
    sites.set_points.clear()
    for message in list(heard):
        sites.network.post(message)
        sites.run(0.005)
    assert sites.set_points == []


@pytest.mark.parametrize("cipher", ["quantized", "sealed"])
def test_the_papers_arm_settles_between_two_sites(cipher):
    runner = Runner(load_loop(cipher=cipher, seed=1, duration=6, **LINK), sites=True)
    runner.network.own_clocks[ACTUATOR] = skewed(-120)
    runner.run(20)
    assert runner.outcome().settled_at is not None


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"config": DESK_FILE}, "needs its joint states and its reference"),
        ({"config": share_path("config/pid.yaml")}, "filters need each input"),
        ({"lockstep": True}, "lockstep"),
        ({"use_sim_time": True}, "one /clock"),
    ],
)
@pytest.mark.parametrize("role", ["sensor", "actuator"])
def test_a_loop_that_needs_plaintext_between_the_sites_is_refused(settings, reason, role):
    with pytest.raises(InputError, match=f"role: .* plaintext between the two sites.*{reason}"):
        load_loop(role=role, **settings)


# Teleoperation.


@pytest.mark.parametrize("way", [{}, {"interface": "position"}, {"interface": "velocity"}], ids=str)
@pytest.mark.parametrize("step", [1e-9, math.tau / 4096], ids=["exact", "12 bits"])
def test_the_follower_lags_little_and_follows_closely(way, step):
    def coarse(time):
        return [step * round(q / step) for q in sway(time)]

    pair = Pair(Sites(coarse, clock=(60,), **LINK), **way)
    pair.record(3)
    times, positions, _, commands, *_ = pair.record(8)
    lag, error = lag_and_error(times, positions)
    assert lag == pytest.approx(check_loop(pair.forward.loop).lag, abs=0.02)
    assert error < 0.01
    assert pair.follower.warnings == ""
    if not way:
        assert max(map(rms, np.diff(commands, axis=0).T)) < 2


@pytest.mark.parametrize(
    ("rate", "link_delay", "one_way"), [(100, 0.15, 0.11), (250, 0.1, 0.045), (50, 1.5, 1.4)]
)
def test_a_distant_link_that_is_stated_runs(rate, link_delay, one_way):
    sites = Sites(rate=rate, link_delay=link_delay, clock=(60,))
    sites.link = lambda message: one_way if isinstance(message, EXCHANGE) else one_way / 2
    sites.run(10 * link_delay + 2)
    sites.set_points.clear()
    sites.run(10)
    assert len(sites.set_points) == pytest.approx(10 * rate, abs=2)
    assert not sites.events()["stale"]


def test_frames_that_were_held_back_while_the_follower_slept_are_not_applied():
    sites, held = Sites(link_delay=0.1), []
    sites.run(2)
    sites.link = lambda message: held.append(message) if isinstance(message, CommandFrame) else 0
    sites.run(0.05)
    now = sites.network.now  # The nodes' steady clock counts the time asleep.
    awake = Now(now.steady_ns + 3600 * 10**9, now.system_ns + 3600 * 10**9)
    sent = [m for frame in held for m in sites.actuator.handle(frame, awake).messages]
    sent += sites.actuator.handle(Wake(), awake).messages
    assert sites.actuator.faults.counts["stale"] == len(held) > 3
    assert not any(isinstance(message, SetPoint) for message in sent)


def test_the_gain_maps_the_joints_and_a_continuous_one_does_not_jump():
    plant = {"follower_joints": ["c", "d"], "continuous_joints": ["waist"]}
    sites = Sites(
        lambda time: [math.remainder(2 * time, math.tau), 0.2, 0.3],
        plant,
        controller={"K": [[0.5, 0, 0], [0, 0, -1]]},
    )
    sites.run(8)
    assert {own.names for _, own in sites.set_points} == {("c", "d")}
    positions = np.array([own.positions for _, own in sites.set_points])
    assert np.diff(positions[:, 0]) == pytest.approx(0.01, abs=1e-4)
    assert positions[:, 1] == pytest.approx(-0.3, abs=1e-4)


def test_a_joint_that_is_led_past_its_range_waits_there_and_the_others_go_on():
    def motion(time):
        time = max(time - 1, 0)
        return [0.5 * math.sin(time), 0, min(0.9 * time, 4)]

    pair = Pair(Sites(motion))
    positions = pair.record(6).positions
    upper = pair.follower.arm.joints[2].upper
    assert positions[:, 2].max() == pytest.approx(upper, abs=0.01)
    assert positions[-1, 0] == pytest.approx(motion(5.94)[0], abs=0.02)
    assert pair.follower.warnings == ""


@pytest.mark.parametrize("way", [{"compensation": "dynamics"}, {"interface": "position"}], ids=str)
def test_a_gripper_that_closes_on_an_object_holds_up_no_other_joint(way):
    def motion(time):
        time = max(time - 1, 0)
        return [0.5 * math.sin(time), 0.1, max(0.03 - 0.02 * time, 0)]

    names, grip = ["turn", "lift", "jaw"], {"obstacles": {"jaw": [0.015, 1]}}
    plant = {"type": "external", "urdf": JAW, "pose": [0, 0.1, 0.03], "simulated": grip, **way}
    follower = Rig(plant=plant, cipher="plain")
    times, positions, *_ = Pair(Sites(motion, {"follower_joints": names}), follower).record(5)
    assert positions[-1, 2] == pytest.approx(0.015, abs=0.002)
    assert top(positions[200:, 0] - [motion(time - 0.06)[0] for time in times[200:]]) < 0.02
    assert not follower.events()["braked"]


@pytest.mark.parametrize("interval", [0.01, 0.05, 0.1])
def test_a_far_goal_that_is_sent_again_and_again_is_reached_at_set_point_speed(interval):
    rig, speeds = Rig(plant=desk(compensation="dynamics", set_point_speed=0.5), cipher="plain"), []
    for goal in (1, -0.5):
        for _ in range(round(4 / interval)):
            rig.network.post(SetPoint(["waist"], [goal]))
            speeds.append(top(rig.run(interval)[1]))
        assert rig.physics.state()[0][0] == pytest.approx(goal, abs=0.002)
    assert max(speeds) < 0.55


def test_a_stream_that_jumps_out_of_range_is_refused():
    rig = Rig(plant=desk(compensation="dynamics"), cipher="plain")
    for goal in [0.1] * 50 + [90] * 100:
        rig.network.post(SetPoint(["elbow"], [goal]))
        position = rig.run(0.01)[0][-1, 2]
    assert position == pytest.approx(0.1, abs=0.002)
    assert "outside the joint's limits" in rig.warnings


def test_seven_joints_need_under_50_kbit_of_key_a_second():
    loop = leader_loop({"joints": list("abcdefg"), "simulated": None})
    assert loop.settings.cipher == "sealed"
    assert check_loop(loop).key_bits_per_second < 50_000


@pytest.mark.parametrize(
    ("plant", "settings", "cause"),
    [
        ({"follower_joints": ["a"]}, {}, "controller: is missing"),
        ({"continuous_joints": ["wrist"]}, {}, "continuous_joints: unknown joint"),
        ({"joints": ["a", "a"]}, {}, "given twice"),
        ({}, {"cipher": "quantized"}, "would jolt the follower"),
        ({}, {"input_limit": 1}, "input_limit: does not apply to a leader"),
        ({}, {"guard": True}, "unless it has force_feedback"),
        ({"offsets": [1]}, {}, "offsets: has 1 entries"),
        ({"force_feedback": True}, {}, "inertia: is missing"),
        ({"force_feedback": {"inertia": 0}}, {}, "inertia: must be from"),
        ({"force_feedback": {"inertia": 1}}, {"cipher": "pad"}, "force_feedback needs sealed"),
        ({}, {"controller": {"lqr": {"Q": 1, "R": 1}}}, "the mapping"),
    ],
)
def test_what_does_not_suit_a_leader_is_refused(plant, settings, cause):
    with pytest.raises(InputError, match=cause):
        leader_loop(plant, **settings)


# What the link sees.


@pytest.mark.parametrize("rate", [100, 50])
def test_frames_are_sent_at_the_same_times_whether_the_arm_moves_or_not(rate):
    def times(moves):
        rig = Rig(plant=desk(compensation="dynamics", command_rate=100), cipher="plain", rate=rate)
        sound, samples, rng, sent = rig.driver, [], np.random.default_rng(0), []

        def repeating(now_ns, sample):
            samples.append(samples[-1] if samples and rng.random() < 0.2 else sample)
            return sound(now_ns, samples[-1])

        rig.driver = repeating
        rig.network.listen(
            StateFrame, lambda frame: sent.append(parse_frame(frame.data).sent_time_ns)
        )
        rig.network.post(SetPoint(JOINTS, [1.0 * moves, 1.0 * moves, -1.0 * moves]))
        assert (top(rig.run(1.5)[1]) > 0.5) == moves
        return sent

    assert times(True) == times(False)
