"""The demo's bounds, limit, start and controller never apply to the user's own plant."""

import numpy as np
import pytest

from qec_ros import InputError, check_loop, load_loop, simulate

pytestmark = pytest.mark.filterwarnings("ignore:no bounds are given")

LAG = {"type": "linear", "continuous": True, "A": [[-1]], "B": [[1]]}
CHAIN = LAG | {"A": [[0, 1, 0], [0, 0, 1], [1, 0, -1]], "B": [0, 0, 1], "initial_state": [5, 0, 0]}
WEAK_MOTOR = LAG | {"A": [[0, 1], [1, 0]], "B": [0, 0.001], "initial_state": [0.5, 0]}
PI = {"pid": {"kp": 2, "ki": 4}}


def linear_response(loop, steps):
    closed = loop.plant.model.A + loop.plant.model.B @ loop.gain
    return [np.linalg.matrix_power(closed, k) @ loop.plant.initial_state for k in range(steps)]


@pytest.mark.parametrize(
    "settings",
    [
        {"plant": CHAIN, "controller": {"lqr": {"Q": [1, 1, 1], "R": [1]}}},
        {"plant": WEAK_MOTOR, "gain": [-5000, -4000]},
        {"plant": {"type": "arm", "torque_constant": 0.01}},
        {"plant": {"type": "arm"}, "initial_state": [3, 0, 0]},
    ],
    ids=["three states", "weak motor", "another motor", "the demo's arm from afar"],
)
def test_a_loop_that_the_check_calls_stable_gives_its_linear_response(settings):
    loop = load_loop(**settings, duration=10, seed=1)
    run = simulate(loop)
    assert check_loop(loop, seek_delay=False).stable
    assert (run.failure, run.events) == (None, {})
    assert run.states == pytest.approx(np.array(linear_response(loop, 1000)), abs=1e-4)


def test_the_demos_arm_keeps_its_own_numbers():
    settings = load_loop().settings
    assert (settings.state_bounds, settings.input_limit) == ((2, 10, 20), (100,))


def test_three_states_do_not_get_the_demos_controller():
    with pytest.raises(InputError, match="controller: is missing"):
        load_loop(plant=CHAIN)


@pytest.mark.parametrize(
    "settings",
    [
        {"plant": LAG, "controller": PI, "set_point": 0.1},
        {"plant": LAG | {"load": 1}, "controller": PI},
        {"plant": {"type": "arm"}, "set_point": [0.1, 0, 0]},
    ],
)
def test_a_plant_with_a_set_point_or_a_load_starts_at_rest(settings):
    run = simulate(load_loop(**settings, duration=10))
    assert not run.states[0].any()
    assert run.outputs[-1, 0] == pytest.approx(np.ravel(settings.get("set_point", 0))[0], abs=1e-4)


def test_a_stated_start_is_kept():
    loop = load_loop(plant=LAG, controller=PI, set_point=0.1, initial_state=0.25, duration=0.1)
    assert simulate(loop).states[0].tolist() == [0.25]


def test_the_limit_for_a_pid_lets_the_set_point_move_as_far_as_the_bounds():
    slow = {"plant": LAG | {"B": [[0.001]]}, "controller": {"pid": {"kp": 2000, "ki": 4000}}}
    limit = load_loop(**slow, output_bounds=50, set_point=0.1).settings.input_limit
    run = simulate(load_loop(**slow, output_bounds=50, set_point=49, input_limit=limit))
    assert run.events == {}
    assert run.outputs[-1, 0] == pytest.approx(49, rel=1e-4)
