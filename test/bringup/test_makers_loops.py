"""The loop files for makers' drivers, and the warning for a driver that compensates gravity."""

import json

import numpy as np
import pytest
import yaml
from arm_rig import desk, needs

from qec_ros import check_loop, load_loop, simulate_physics
from qec_ros.bringup.plan import make_plan
from qec_ros.bringup.sealing import seal_loop
from qec_ros.resources import share_path
from qec_ros.settings.loop_file import read_loop_file

ARMS = ["fr3", "ur5e", "kinova_gen3", "xarm7", "so101"]


@pytest.fixture(autouse=True)
def _physics():
    needs("pinocchio", "mujoco")


def file_of(name):
    return share_path(f"config/{name}.yaml")


@pytest.mark.parametrize("name", ARMS)
def test_it_is_sealed_stable_and_slow_and_starts_with_no_warning(name):
    plan = make_plan({"config": file_of(name)})
    check, plant = check_loop(plan.loop), read_loop_file(file_of(name))["plant"]
    assert (plan.loop.settings.cipher, check.stable) == ("sealed", True)
    assert [*plan.warnings, *check.warnings] == []
    assert float(plant["set_point_speed"]) <= 0.2
    assert "trajectory" not in plant


@pytest.mark.parametrize("name", ARMS)
def test_it_makes_a_small_move(name):
    plant = read_loop_file(file_of(name))["plant"]
    goal = np.array(plant["pose"], dtype=float) + 0.05
    plant["trajectory"] = [{"time": 0.5, "positions": goal.tolist()}]
    run = simulate_physics(load_loop(config=file_of(name), plant=plant, duration=1, seed=1))
    assert (run.failure, run.warnings) == (None, [])
    assert run.positions[-1] == pytest.approx(goal, abs=0.005)  # A tenth of the move.


@pytest.mark.parametrize("name", ["fr3", "kinova_gen3", "xarm7"])
def test_the_forward_controller_has_the_loops_topic_interface_and_joints(name):
    settings = load_loop(config=file_of(name)).settings
    _, controller, _ = (settings.guarded_efforts_topic or settings.effort_commands_topic).split("/")
    own = yaml.safe_load(file_of(f"controllers/{name}").read_text())[controller]["ros__parameters"]
    assert own["joints"] == settings.plant["joints"]
    assert own["interface_name"] == settings.plant["interface"]


@pytest.mark.parametrize("name", ["fr3", "ur5e"])
def test_an_arm_that_carries_its_own_weight_is_sent_no_effort_at_rest(name):
    plant = read_loop_file(file_of(name))["plant"]
    plant |= {"interface": "effort", "compensation": "dynamics"}
    run = simulate_physics(load_loop(config=file_of(name), plant=plant, duration=0.1, seed=1))
    assert np.abs(run.commands).max() < 0.01


def of_gravity(**arguments):
    return [warning for warning in make_plan(arguments).warnings if "gravity" in warning]


@pytest.mark.parametrize(
    "more", [{}, {"role": "robot", "cipher": "pad", "link_domain": 99}, {"guard": True}], ids=str
)
def test_efforts_for_a_driver_warn_if_gravity_is_not_stated(more):
    (warning,) = of_gravity(plant=desk(), **more)
    assert all(words in warning for words in ("Franka", "Universal Robots", "gravity: [0, 0, 0]"))


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"plant": desk(gravity=[0, 0, 0])},
        {"plant": desk(gravity=[0, 0, -9.81])},
        {"plant": desk(interface="position")},
        {"plant": desk(), "simulator": "mujoco"},
        {"plant": desk(), "role": "controller", "cipher": "pad", "link_domain": 99},
        {"plant": {"type": "external", "joints": ["a"]}, "controller": {"K": [[-1, -1]]}},
    ],
)
def test_other_loops_do_not_warn_of_gravity(arguments):
    assert of_gravity(**arguments) == []


def test_of_a_sealed_loop_only_the_robots_side_warns_of_gravity(tmp_path):
    folder = seal_loop(tmp_path / "law", plant=desk(), link_domain=99).folder
    assert len(of_gravity(sealed_law=folder / "robot")) == 1
    assert of_gravity(sealed_law=folder / "controller") == []


def test_a_rehearsal_does_not_warn_of_gravity(qec):
    status, _, errors = qec(
        "simulate", "--physics", f"plant:={json.dumps(desk())}", "duration:=0.1"
    )
    assert (status, errors) == (0, "")
