"""What `qec watch` makes of frames and topics, with no ROS and no browser."""

import math

import numpy as np
import pytest
from hand_stepped import HandStepped

from qec_ros import load_loop
from qec_ros.arm.joint_sample import JointSample
from qec_ros.loop.account import Account, Result, State
from qec_ros.recording.bags.diagnostics import NodeStatus
from qec_ros.recording.bags.message_types import COMMAND, STATE
from qec_ros.recording.watch.link_view import LinkView
from qec_ros.recording.watch.loop_view import LoopView, cause, headline
from qec_ros.recording.watch.robot_view import RobotView
from qec_ros.recording.watch.series import MOST_ROWS, Series

ANGLES = 1 + 0.8 * np.sin(np.arange(400) / 30)


def watched(cipher, lost_every=1000):
    """Send the angles at 50 Hz, and answer each after 30 ms."""
    roles, loop = HandStepped(load_loop(cipher=cipher, seed=1).settings), LoopView(0, False)
    loop.link.on_settings({"alpha": "1", "state_bounds": "[2, 10, 20]"})
    for step, angle in enumerate(ANGLES):
        roles.step([angle, 0, 0])
        time_ns = 20_000_000 * step + 1_000_000 * bool(step)
        frames = [("state", STATE, time_ns, 0, roles.state_frame), ("state", STATE, 0, 0, b"junk")]
        if (step + 1) % lost_every:
            frames.append(("command", COMMAND, time_ns + 30_000_000, 0, roles.command_frame))
        if 200 <= step < 300 and lost_every < 1000:
            loop.link.skip()  # The watcher was paused.
        else:
            loop.link.on_frames(frames)
    return loop


@pytest.mark.parametrize("cipher", ["plain", "ideal", "quantized"])
def test_a_listener_follows_the_size_of_the_angle_through_the_papers_ciphers(cipher):
    sizes = np.array(watched(cipher).link.sizes.since(0)["size"])
    assert np.corrcoef(sizes, ANGLES)[0, 1] > 0.7
    assert np.median(sizes / ANGLES) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("cipher", ["pad", "sealed"])
def test_a_pad_gives_noise_and_no_estimate(cipher):
    loop = watched(cipher)
    assert abs(np.corrcoef(loop.link.words.since(0)["word0"], ANGLES)[0, 1]) < 0.2
    assert np.isnan(loop.link.sizes.since(0)["size"]).all()
    assert "noise" in loop.what_shows
    assert loop.recovery_title.endswith("nothing")


def test_the_estimates_start_afresh_when_the_public_settings_give_them_a_unit():
    roles, view = HandStepped(load_loop(cipher="quantized", seed=1).settings), LinkView(0)
    for step in range(30):
        if step == 20:
            view.on_settings({"alpha": "1", "state_bounds": "[2, 10, 20]"})
        roles.step([1, 0, 0])
        view.on_frames([("state", STATE, 1_000_000_000 * step, 0, roles.state_frame)])
    assert view.sizes.since(0)["time"] == list(range(20, 30))
    assert view.words.since(0)["time"] == list(range(30))


def test_the_round_trip_and_the_loss_are_measured_from_the_frames():
    loop = watched("quantized", lost_every=10)
    assert loop.link.loss == pytest.approx(0.1, abs=0.01)
    assert loop.figures(Account(State.RUNNING, Result.UNKNOWN))[0] == "Round trip: 30.0 ms"
    assert loop.figures(Account(State.HOLDING, Result.UNKNOWN)) == []


def test_a_series_stays_bounded_and_a_reader_that_fell_behind_gets_its_end():
    series = Series("value")
    for step in range(100_000):
        series.add(step / 1000, [math.inf if step else 1.0])
    assert series.count == 5000
    assert len(series.since(0)["time"]) == MOST_ROWS
    assert series.since(4999)["time"] == [pytest.approx(99.98, abs=0.002)]
    assert series.since(5000) == {"time": [], "value": []}
    assert math.isnan(series.since(4999)["value"][0])


def test_a_series_that_is_cleared_keeps_its_first_row_whatever_its_time():
    series = Series("value")
    series.add(0.0, [1.0])
    series.clear()
    series.add(0.0, [2.0])
    assert series.since(0)["value"] == [2.0]


def test_an_arms_joints_meet_their_references_whatever_their_order_on_the_topic():
    view = RobotView()
    view.on_parameters({"plant": '{"type": "external", "joints": ["a", "b"]}'})
    view.on_reference((), [1.0, 2.0])
    view.on_joint_state(JointSample("", ["gripper"], [9.0], [], []), 0.0)
    view.on_joint_state(JointSample("", ["b", "gripper", "a"], [2.5, 9.0, 0.75], [], []), 1.0)
    rows = view.motion.since(0)
    assert view.names == ["a", "b"]
    assert [rows[name] for name in ("position1", "reference1", "error")] == [[2.5], [2], [0.25]]


def test_a_built_in_plants_outputs_meet_their_set_point_as_it_moves():
    view = RobotView()
    view.on_parameters({"state_fields": ["y0/position", "y1/position"], "set_point": [3.0, 4.0]})
    view.on_reference(["y1", "no such output"], [5.0, 6.0])
    view.on_joint_state(JointSample("", ["y0", "y1"], [0.0, 0.0], [], []), 0.0)
    assert [view.motion.since(0)[f"reference{at}"] for at in (0, 1)] == [[3], [5]]


def test_the_diagnostics_give_the_account_of_one_run_after_another():
    loop = LoopView(0, sees_plaintext=True)
    counts = {"frames": "90", "lost_steps": "10", "failed_check": "2", "bad_tag": "3"}
    actuator = NodeStatus(
        0, "/a/actuator_decryptor", "running", "/a", counts | {"malformed": "nan"}
    )
    stock = {"key_steps_left": "250", "rate": "100"}
    sensor = NodeStatus(0, "/a/sensor_encryptor", "running", "/a", stock)
    loop.on_status(actuator, 0)
    loop.on_status(sensor, 0)
    assert loop.figures(loop.board.account(1)) == [
        *("Missed steps: 10 of 100 (10 lost)", "Rejected answers: 5", "Key in stock: 2.5 s")
    ]
    assert cause(loop.board.account(9)) == "Its nodes went silent, with no last word."
    loop.on_status(NodeStatus(0, "/a/arm_plant", "moving", "/a", {"ended": "finished"}), 1)
    loop.on_status(sensor, 1.1)
    assert headline(loop.board.account(1.2)) == "Ended: succeeded"
    assert [loop.board.is_of_a_later_run(sensor, time) for time in (1.2, 9)] == [False, True]
