"""The loop files for makers' drivers, and what a real arm must state before it starts."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from arm_rig import DESK_URDF, desk, needs

from qec_ros import InputError, check_loop, load_loop, simulate_physics
from qec_ros.analysis.sealing import seal_loop
from qec_ros.config.loop_file import read_loop_file
from qec_ros.environment import share_path
from qec_ros.nodes.bringup.plan import make_plan

ARMS = ["fr3", "ur5e", "kinova_gen3", "xarm7", "so101"]
RELEASED_FR3 = Path(__file__).parents[1] / "release/version_3/loop_files/fr3.yaml"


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
    assert plant.keys().isdisjoint({"pose", "trajectory"})


@pytest.mark.parametrize("name", ARMS)
def test_it_makes_a_small_move(name):
    plant = read_loop_file(file_of(name))["plant"]
    goal = np.array(plant["design_pose"], dtype=float) + 0.05
    plant["trajectory"] = [{"time": 0.5, "positions": goal.tolist()}]
    run = simulate_physics(load_loop(config=file_of(name), plant=plant, duration=1, seed=1))
    assert (run.failure, run.warnings) == (None, [])
    assert run.positions[-1] == pytest.approx(goal, abs=0.005)  # A tenth of the move.


@pytest.mark.parametrize("name", ["fr3", "kinova_gen3", "xarm7"])
def test_the_forward_controller_has_the_loops_topic_interface_and_joints(name):
    settings = load_loop(config=file_of(name)).settings
    _, controller, _ = settings.effort_commands_topic.split("/")
    own = yaml.safe_load(file_of(f"controllers/{name}").read_text())[controller]["ros__parameters"]
    assert own["joints"] == settings.plant["joints"]
    assert own["interface_name"] == settings.plant["interface"]


@pytest.mark.parametrize("name", ["fr3", "ur5e"])
def test_an_arm_that_carries_its_own_weight_is_sent_no_effort_at_rest(name):
    plant = read_loop_file(file_of(name))["plant"]
    plant |= {"interface": "effort", "compensation": "dynamics"}
    run = simulate_physics(load_loop(config=file_of(name), plant=plant, duration=0.1, seed=1))
    assert np.abs(run.commands).max() < 0.01


def remappings(plan):
    return {word for process in plan.processes for word in process.arguments if ":=" in word}


@pytest.mark.parametrize(
    "file",
    [*map(file_of, [*ARMS, "ros2_control_loop"]), RELEASED_FR3],
    ids=lambda file: file.stem,
)
def test_a_rehearsal_keeps_off_the_drivers_topics(file):
    assert remappings(make_plan({"config": file, "simulator": "mujoco"})) == {
        "joint_states:=simulated/joint_states",
        "effort_commands:=simulated/effort_commands",
    }


@pytest.mark.parametrize(
    ("arguments", "guards"),
    [
        ({"config": file_of("fr3")}, 1),
        ({"config": RELEASED_FR3, "guard": True}, 1),
        ({"config": file_of("fr3"), "guard": False}, 0),
        ({"config": file_of("fr3"), "simulator": "mujoco"}, 0),
        ({"config": file_of("ur5e")}, 0),
        ({"plant": desk(interface="velocity")}, 1),
        ({}, 0),
    ],
)
def test_a_driver_that_takes_efforts_or_velocities_gets_a_guard(arguments, guards):
    assert [each.name for each in make_plan(arguments).processes].count("effort_guard") == guards


def test_a_guarded_topic_gets_the_actuators_commands_with_no_hop():
    assert "effort_commands:=/forward_effort_controller/commands" in remappings(
        plan := make_plan({"config": RELEASED_FR3})
    )
    assert not any(word.startswith("guarded_efforts") for word in remappings(plan))


BARE = {"plant": {"type": "external", "joints": ["a"]}, "controller": {"K": [[-1, -1]]}}


@pytest.mark.parametrize(
    ("arguments", "missing"),
    [
        ({"plant": desk()}, "gravity"),
        ({"plant": desk(), "role": "robot", "cipher": "pad", "link_domain": 99}, "gravity"),
        (BARE, "input_limit"),
        (BARE | {"input_limit": 5}, "safe_command"),
    ],
)
def test_a_real_arm_that_takes_efforts_is_not_started_on_a_guess(arguments, missing):
    load_loop(**arguments)
    with pytest.raises(InputError, match=f"{missing}: is missing.*`{missing}: "):
        make_plan(arguments)


@pytest.mark.parametrize(
    "arguments",
    [
        {"plant": desk(gravity=[0, 0, 0])},
        {"plant": desk(interface="position")},
        {"plant": desk(), "simulator": "mujoco"},
        {"plant": desk(), "role": "controller", "cipher": "pad", "link_domain": 99},
        BARE | {"input_limit": 5, "safe_command": "zero"},
    ],
)
def test_other_loops_start(arguments):
    assert make_plan(arguments).processes


@pytest.mark.parametrize(
    ("sealed", "given"),
    [
        ({"plant": desk()}, {"plant": {"gravity": [0, 0, 0]}}),
        ({"plant": desk(compensation="dynamics")}, {"plant": {"gravity": [0, 0, 0]}}),
        (BARE, {"input_limit": 5, "safe_command": "zero"}),
    ],
)
def test_what_a_sealed_folder_lacks_is_given_at_the_start(sealed, given, tmp_path):
    folder = seal_loop(tmp_path / "law", **sealed, link_domain=99).folder
    with pytest.raises(InputError, match="is missing"):
        make_plan({"sealed_law": folder / "robot"})
    assert make_plan({"sealed_law": folder / "robot", **given}).processes
    assert make_plan({"sealed_law": folder / "controller"}).processes


def test_a_negative_effort_limit_is_none_and_one_placeholder_for_all_is_doubted():
    text = DESK_URDF.read_text()
    plant = desk(urdf=re.sub(r'effort="\d+"', 'effort="-1"', text), gravity=[0, 0, 0])
    assert check_loop(load_loop(plant=plant), seek_delay=False).stable
    with pytest.raises(InputError, match="input_limit: is missing"):
        make_plan({"plant": plant})
    plant["urdf"] = re.sub(r'effort="\d+"', 'effort="100"', text)
    warnings = check_loop(load_loop(plant=plant), seek_delay=False).warnings
    assert "every effort limit is 100" in " ".join(warnings)


def test_the_rehearsal_tries_the_guess_at_rotor_inertia_against_other_motors(qec):
    plant = desk(compensation="dynamics", disturbance_observer=True, rotor_inertia=[3, 3, 3])
    plant["driver_lag"] = 0.01
    words = "simulate", "--physics", "duration:=2", "--json"
    borne = json.loads(qec(*words, f"plant:={json.dumps(plant)}")[1])["rotor_inertia_borne"]
    assert (borne["0.25"], borne["2"]) == (False, True)
    plant["simulated"] = {"rotor_inertia": [3, 3, 3]}
    assert json.loads(qec(*words, f"plant:={json.dumps(plant)}")[1])["rotor_inertia_borne"] == {}


def test_a_rehearsal_does_not_warn_of_gravity(qec):
    status, _, errors = qec(
        "simulate", "--physics", f"plant:={json.dumps(desk())}", "duration:=0.1"
    )
    assert (status, errors) == (0, "")
