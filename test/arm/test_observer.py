"""The disturbance observer and `command_rate`, on arms in MuJoCo that differ from their models."""

import math

import numpy as np
import pytest
from arm_rig import DESK_FILE, JOINTS, Rig, desk, needs, rms
from offline_rig import listen

from qec_ros import InputError, check_loop, load_loop, require_stable, simulate_physics
from qec_ros.arm.goal import Code, Goal, Tolerances
from qec_ros.config.arm_section import read_arm
from qec_ros.config.loop_file import read_loop_file
from qec_ros.config.table import ACTUATOR, SENSOR
from qec_ros.control.trajectory import waypoints
from qec_ros.environment import share_path
from qec_ros.loop.messages import DriverCommand, SetPoint, StartGoal

POSE = [0.3, 0.6, -0.7]
WRONG = {"mass_scale": 1.1, "payload": 0.3, "friction": [0.3, 0.4, 0.2]}
OBSERVED = {"compensation": "dynamics", "disturbance_observer": True, "command_rate": 250}
SLOW_LINK = {
    "cipher": "sealed",
    "rate": 50,
    "link_delay": 0.1,
    "link_loss": 0.05,
    "key_error_rate": 0,
}
COARSE = {"encoder_step": math.tau / 4096, "velocities": False}


def top(values):
    return float(np.abs(values).max())


def wrong_arm(name):
    """Its move is 0.3 rad on every joint in 1.5 s."""
    needs("pinocchio", "mujoco")
    plant = desk(pose=POSE, simulated=WRONG)
    if name != "desk":
        own = read_loop_file(share_path(f"config/{name}.yaml"))["plant"]
        arm = read_arm(own)
        rotors = [joint.rotor_inertia for joint in arm.joints]
        plant = desk(urdf=own["urdf"], joints=arm.names, pose=arm.design_pose, rotor_inertia=rotors)
        friction = [joint.friction + joint.effort / 100 for joint in arm.joints]
        plant["simulated"] = {"mass_scale": 1.1, "payload": 1, "friction": friction}
    move = [{"time": 1.5, "positions": [q + 0.3 for q in plant["pose"]]}]
    return plant | OBSERVED | {"trajectory": move}


def run_of(plant, **settings):
    loop = load_loop(plant=plant, **{"seed": 1, "duration": 4} | SLOW_LINK | settings)
    run = simulate_physics(loop)
    assert run.failure is None
    assert run.warnings == []
    return run, rms((run.positions - run.reference)[~run.is_safe]), loop


def observed_rig(settings=None, **plant):
    plant = desk(**OBSERVED | {"pose": POSE} | plant)
    return Rig(plant=plant, **{"cipher": "plain", "rate": 50} | (settings or {}))


@pytest.mark.parametrize("name", ["desk", "fr3", "ur5e"])
@pytest.mark.parametrize(("link_delay", "most"), [(0.1, 0.01), (0.2, 0.02)])
def test_a_wrong_model_tracks_over_a_slow_link_on_little_key(name, link_delay, most):
    _, error, loop = run_of(wrong_arm(name), link_delay=link_delay)
    assert error < most
    assert check_loop(loop).key_bits_per_second <= 50_000


@pytest.mark.parametrize("settings", [{"lockstep": True}, {"guard": True}], ids=str)
def test_it_does_so_in_lockstep_and_behind_the_guard(settings):
    run, error, _ = run_of(wrong_arm("desk"), **settings)
    assert error < 0.01
    assert np.diff(run.time).mean() == pytest.approx(1 / 50, rel=0.01)


@pytest.mark.parametrize("name", ["fr3", "ur5e"])
@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_rotor_inertia_that_is_wrong_by_two_is_borne(name, factor):
    plant = wrong_arm(name)
    plant["simulated"] |= {"rotor_inertia": plant["rotor_inertia"]}
    plant["rotor_inertia"] = [factor * own for own in plant["rotor_inertia"]]
    assert run_of(plant)[1] < 0.02


@pytest.mark.parametrize("name", ["desk", "fr3", "ur5e"])
def test_coarse_encoders_leave_the_effort_quiet(name):
    plant = wrong_arm(name)
    plant |= {"estimate_velocity": True, "simulated": plant["simulated"] | COARSE}
    run, error, loop = run_of(plant)
    assert error < 0.02
    steps = np.diff(run.commands, axis=0) / loop.settings.input_limit
    assert max(map(rms, steps.T)) < 1 / 20


@pytest.mark.parametrize("driver_lag", [0.008, 0.02])
def test_it_follows_a_stated_driver_lag(driver_lag):
    plant = wrong_arm("desk") | {"driver_lag": driver_lag}
    run, _, _ = run_of(plant, link_delay=0.02, duration=6)
    assert top((run.positions - run.reference)[-100:]) < 0.02


@pytest.mark.parametrize("settings", [{"rate": 50}, SLOW_LINK], ids=["no delay", "100 ms"])
def test_goals_succeed_on_a_wrong_arm_at_the_default_tolerances(settings):
    rig, rng = observed_rig(settings, simulated=WRONG), np.random.default_rng(0)
    rig.run(1)
    for _ in range(8):
        points = waypoints(rig.arm.joints, JOINTS, [(2.5, rng.uniform(-0.8, 0.8, 3).tolist(), ())])
        goal = Goal(rig.arm, rig.errors, points, Tolerances.read(rig.arm.joints))
        rig.network.post(StartGoal(goal))
        rig.run(3.5)
        assert goal.ending
        assert goal.ending.code is Code.SUCCESSFUL


def test_it_does_not_wind_up_against_brakes():
    rig = observed_rig(SLOW_LINK | {"resume_within": 10})
    before = rig.run(1)[3][-1]
    rig.network.post(SetPoint(JOINTS, [0.8, 1.0, -0.2]))
    efforts = rig.run(6, blocked=True)[3]
    assert top((efforts[50:] - before) / rig.settings.input_limit) < 0.15
    assert top(efforts[-1] - efforts[150]) < 0.1
    positions, velocities, _, _ = rig.run(4)
    assert top(velocities) < 1.5
    assert positions[-1] == pytest.approx([0.8, 1.0, -0.2], abs=0.005)


def test_it_does_not_wind_up_against_a_saturated_motor():
    rig = observed_rig({"input_limit": [0.5, 40, 20]}, max_following_error=10)
    rig.run(1)
    rig.network.post(SetPoint(["waist"], [0.5]))
    assert top(rig.run(3)[3][:, 0]) == 0.5
    assert abs(rig.shaper._drive._observer.estimate[0]) < 0.05


@pytest.mark.parametrize("holder", ["actuator", "guard"])
def test_it_serves_the_hold(holder):
    rig = observed_rig({"guard": holder == "guard"})
    rig.run(1)
    rig.kill(ACTUATOR if holder == "guard" else SENSOR)
    before = rig.run(1)[0][-1]
    rig.physics.data.xfrc_applied[-1, 2] = -9.81
    assert top(rig.run(3)[0][-1] - before) < 0.02


@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize(
    "way",
    [{"compensation": "dynamics"}, {}, {"interface": "velocity"}, {"interface": "position"}],
    ids=str,
)
def test_each_joint_state_gets_a_command_of_its_own(way, guard):
    own = read_loop_file(DESK_FILE)["plant"]["trajectory"]
    plant = desk(trajectory=own, command_rate=500, **way)
    rig = Rig(plant=plant, cipher="plain", rate=50, link_loss=0.05, guard=guard)
    rig.run(0.5)
    commands, frames = (
        listen(rig, DriverCommand),
        rig.sensor.encryptor.steps,
    )
    vectors = rig.run(1)[2]
    assert (len(commands), rig.sensor.encryptor.steps - frames) == (500, 50)
    assert len({tuple(command.values) for command in commands}) == 500
    assert rms(vectors[:, :3]) < (0.005 if way else 0.05)
    assert rig.warnings == ""
    rig.run(0.5, link=False)
    commands.clear()
    assert top(rig.run(1, link=False)[1][-1]) < 0.01
    assert len(commands) == pytest.approx(500, abs=2)


def test_a_driver_that_is_slower_than_command_rate_is_named_and_a_position_keeps_its_pace():
    plant = desk(interface="position", command_rate=500, simulated={"rate": 125})
    rig = Rig(plant=plant, cipher="plain", rate=25)
    rig.network.post(SetPoint(JOINTS, [1, 0, 0]))
    assert rig.run(2)[0][-1] == pytest.approx([1, 0, 0], abs=0.005)
    assert "joint_states comes at 125 Hz, and command_rate is 500 Hz" in rig.warnings


def test_an_observer_that_is_too_fast_for_its_driver_is_refused():
    needs("pinocchio")
    plant = desk(**OBSERVED | {"disturbance_observer": 80, "driver_lag": 0.03})
    loop = load_loop(plant=plant, rate=50, cipher="sealed")
    assert check_loop(loop).stable is False
    with pytest.raises(
        InputError, match=r"at 80 rad/s it is unstable .* write true, which gives 8"
    ):
        require_stable(loop)
    require_stable(
        load_loop(plant=plant | {"disturbance_observer": True}, rate=50, cipher="sealed")
    )


def test_a_geared_arm_with_no_rotor_inertia_is_warned_of():
    plant = wrong_arm("ur5e")
    warnings = lambda: " ".join(check_loop(load_loop(plant=plant, **SLOW_LINK)).warnings)  # noqa: E731
    assert "look geared" not in warnings()
    del plant["rotor_inertia"]
    assert "wrist_3_joint look geared, and have no rotor_inertia" in warnings()


def test_when_key_is_short_the_check_names_a_rate_that_fits_and_its_cost():
    plant = wrong_arm("fr3") | {"command_rate": 1000}
    settings = SLOW_LINK | {"plant": plant, "rate": 250, "key_link_rate": 47_000}
    (warning,) = (text for text in check_loop(load_loop(**settings)).warnings if "run dry" in text)
    fast, slow = (check_loop(load_loop(**settings | {"rate": rate})) for rate in (250, 50))
    assert slow.key_link_sufficient
    assert "lower rate to 50 Hz, with a command_rate of 1000" in warning
    assert f"{slow.K[0][0] / fast.K[0][0]:.0%} as stiff" in warning


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (desk(command_rate=250), "command_rate: 250 is no whole multiple of rate, 100"),
        (desk(command_rate=20), "command_rate: 20 is no whole multiple"),
        (desk(command_rate=1e6), "command_rate: must be at most"),
        (desk(command_rate="fast"), "command_rate: "),
        ({"type": "external", "joints": ["a"], "command_rate": 200}, "command_rate: needs a urdf"),
        (desk(disturbance_observer=True), "disturbance_observer: needs .* dynamics"),
        (desk(**OBSERVED | {"disturbance_observer": -3}), "true, false, or a bandwidth"),
    ],
)
def test_a_setting_that_does_not_fit_is_refused_by_name(plant, cause):
    with pytest.raises(InputError, match=cause):
        load_loop(plant=plant)
