"""What the operator feels, with the follower in MuJoCo and a wall at 0.5 rad on its waist."""

import json

import numpy as np
import pytest
from arm_rig import WAYS, Rig, desk, needs, rms
from offline_rig import listen
from site_rig import Pair, Sites, leader_loop, ramp, sway, top

from qec_ros import check_loop, load_loop, simulate_physics
from qec_ros.analysis.stability import require_stable
from qec_ros.config.table import ACTUATOR, CONTROLLER, GUARD, SENSOR
from qec_ros.environment import share_path
from qec_ros.errors import InputError
from qec_ros.loop.messages import Clutch, JointState, StateFrame
from qec_ros.nodes.bringup.plan import make_plan

LINK = {"link_delay": 0.05, "link_loss": 0.05, "emulate_link": True}
FELT = {"force_feedback": {"inertia": 0.03}}
PUSH = ramp([0, 0, 0], [0.8, 0, 0], 2, 1.5)


def pair_of(motion, way="dynamics", feedback=FELT, **settings):
    plant = desk(**WAYS[way], simulated={"obstacles": {"waist": [-2, 0.5]}})
    return Pair(Sites(motion, feedback, **LINK | settings), Rig(plant=plant, cipher="plain"))


@pytest.fixture
def pushing():
    pair = pair_of(PUSH)
    pair.run(5)
    assert pair.leader.efforts[0] < -0.3
    return pair


@pytest.mark.parametrize(
    ("way", "settings"),
    [
        ("dynamics", {}),
        ("position", {}),
        ("dynamics", {"rate": 25, "bandwidth_bits": 19, "state_bounds": [3.2] * 3}),
        ("dynamics", {"link_delay": 0.15}),
    ],
    ids=str,
)
def test_free_motion_is_light_a_wall_is_steady_and_a_leader_that_is_let_go_stays_near(
    way, settings
):
    free = pair_of(lambda time: np.multiply(sway(time - 1), 0.5), way, **settings)
    free.run(3)
    pair = pair_of(PUSH, way, **settings)
    pair.run(7)
    wall = pair.record(3)
    assert pair.outlet.is_engaged
    assert rms(free.record(5).efforts[:, 0]) < 0.1 * -wall.efforts[:, 0].mean()
    assert np.ptp(wall.leader[:, 0]) < 0.005
    pair.leader.grip = 0
    released = pair.record(3)
    assert top(released.leader[:, 0] - 0.5) < 0.7
    assert not pair.feedback.events()["clamped"]


@pytest.mark.parametrize("loop", ["forward", "feedback"])
@pytest.mark.parametrize("fault", [SENSOR, CONTROLLER, ACTUATOR, "link", "key"])
def test_the_efforts_go_to_zero_when_anything_fails(pushing, loop, fault):
    runner = getattr(pushing, loop)
    if fault == "link":
        runner.link = lambda frame: None
    elif fault == "key":
        runner.keys.is_dry = True
        pushing.run(4)  # The stock lasts a while.
    else:
        runner.kill(fault)
    pushing.run(0.15 if loop == "feedback" and fault == ACTUATOR else 0.7)
    assert not pushing.record(1).efforts.any()


def test_the_clutch_takes_the_efforts_away_and_they_come_back_gently(pushing):
    pushing.forward.network.post(Clutch(True))
    pushing.run(0.02)
    assert not pushing.record(1).efforts.any()
    pushing.forward.network.post(Clutch(False))
    efforts = pushing.record(2).efforts[:, 0]
    assert top(np.diff(efforts)) < 0.1 * top(efforts)


def test_a_leader_whose_joint_states_stop_gets_no_effort(pushing):
    sound = pushing.forward.network.transit
    pushing.forward.network.transit = lambda m: None if isinstance(m, JointState) else sound(m)
    pushing.run(0.13)
    assert not pushing.record(0.5).efforts.any()


@pytest.mark.parametrize("bits", [12, 61])
def test_no_effort_is_sent_before_the_follower_has_come_to_the_leader(bits):
    pair = pair_of(lambda _: [-1, 0, 0], bandwidth_bits=bits, state_bounds=[1.5] * 3)
    assert not pair.record(2).efforts.any()
    pair.outlet.engage()
    assert not pair.record(0.7).efforts.any()


def test_max_effort_limits_them():
    pair = pair_of(PUSH, feedback={"force_feedback": {"inertia": 0.03, "max_effort": 0.2}})
    assert 0.19 < top(pair.record(6).efforts) <= 0.2


def test_the_link_sees_the_same_frames_in_contact_as_in_free_motion():
    def frames(motion):
        pair = pair_of(motion)
        heard = listen(pair.feedback, StateFrame)
        pair.run(4)
        return [(frame.published_ns, len(frame.data)) for frame in heard]

    assert frames(PUSH) == frames(lambda _: [2, 0, 0]) != []


def test_a_stiffness_that_would_shake_the_leader_is_refused():
    (default, *_) = check_loop(leader_loop(FELT, **LINK)).force_feedback.stiffness
    assert default * 0.181 * 0.02 / 0.03 == pytest.approx(0.49)
    stiff = {"force_feedback": {"inertia": 0.03, "stiffness": 12 * default, "max_effort": 100}}
    with pytest.raises(InputError, match=r"stiffness: is 7\.35 times the most that is stable"):
        require_stable(leader_loop(stiff, **LINK))
    pair = pair_of(PUSH, feedback=stiff)
    assert top(np.diff(pair.record(5).leader[:, 0])) > 0.1


def test_seven_joints_fit_in_10_kbit_of_key_a_second_at_25_hz():
    plant = FELT | {"joints": list("abcdefg"), "simulated": None}
    settings = {"rate": 25, "key_link_rate": 10_000, "state_bounds": [3.2] * 7, **LINK}
    assert check_loop(leader_loop(plant, **settings)).fitting_bandwidth_bits == 19
    check = check_loop(leader_loop(plant, bandwidth_bits=19, **settings))
    assert (check.key_bits_per_second, check.key_link_sufficient) == (2 * (7 * 19 + 61) * 25, True)


def test_one_sealing_holds_both_loops_and_only_the_leaders_site_has_the_spring(qec, tmp_path):
    file = share_path("config/force_feedback.yaml")
    assert qec("seal", f"config:={file}", "link_domain:=7", "--output", tmp_path / "law")[0] == 0
    for side, second in {
        "sensor": "actuator",
        "controller": "controller",
        "actuator": "sensor",
    }.items():
        folder = tmp_path / "law" / side
        content = json.loads((folder / "force_feedback/law.json").read_text())
        assert (content["side"], content["gain"]) == (second, None)
        assert ("spring" in content["settings"].get("plant", ())) == (side == "sensor")
        plan = make_plan({"sealed_law": folder}).companions["force feedback"]
        assert (GUARD in [process.name for process in plan.processes]) == (side == "sensor")
    leaders = f"sealed_law:={tmp_path / 'law/sensor'}"
    assert "would shake" in qec("check", leaders, "link_delay:=0.3")[2]
    assert (
        "change force_feedback" in qec("check", leaders, "plant:={force_feedback: {inertia: 1}}")[2]
    )


def test_the_example_touches_a_wall_and_grips(qec, tmp_path):
    needs("mujoco", "pinocchio")
    file = share_path("config/force_feedback.yaml")
    run = simulate_physics(load_loop(config=file, seed=1))
    assert (run.failure, set(run.events)) == (None, {"blocked"})
    assert run.positions[:, 0].max() == pytest.approx(0.5, abs=0.01)
    assert run.positions[:, 2].min() == pytest.approx(0.015, abs=0.002)
    wall, lift, grip = np.abs(run.leader_efforts).max(axis=0) / [0.03, 0.01, 0.003]
    assert lift < 0.1 * min(wall, grip)
    status, output, _ = qec(
        "simulate", f"config:={file}", "duration:=2", "--plot", tmp_path / "a.svg"
    )
    assert (status, "Largest efforts on the leader" in output) == (0, True)
    assert "The follower kept up with the leader in 100% of the steps" in output


@pytest.mark.parametrize(
    "change", [{"link_loss": 0.99}, {"controller": {"K": np.diag([1, 20, 1])}}], ids=str
)
def test_a_follower_that_does_not_follow_fails_the_run(change):
    needs("mujoco", "pinocchio")
    loop = load_loop(config=share_path("config/teleoperation.yaml"), seed=1, duration=5, **change)
    assert simulate_physics(loop).failure
