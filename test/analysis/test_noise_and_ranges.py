"""A built-in plant's noise, one-sided inputs, and sweeps over sections and over two settings."""

import json
from dataclasses import replace

import numpy as np
import pytest
from offline_rig import EQUAL_KEYS

from qec_ros import InputError, Sweep, check_loop, load_loop, simulate, simulate_runs
from qec_ros.lab.paper.study import Study

LAG = {"type": "linear", "continuous": False, "A": [[0.9]], "B": [[1]], "initial_state": [0]}
LAWS = [{"K": [[-0.4]]}, {"pid": {"kp": 0.4}}]


@pytest.mark.parametrize("controller", LAWS, ids=["state", "outputs"])
def test_noise_has_the_stated_covariances_and_follows_the_seed(controller):
    plant = LAG | {"process_noise": [0.04], "sensor_noise": [0.25]}
    with pytest.warns(UserWarning, match="is chosen"):
        loop = load_loop(plant=plant, controller=controller, duration=50, **EQUAL_KEYS)
    run, variance = simulate(loop), (0.04 + 0.4**2 * 0.25) / (1 - 0.5**2)
    assert run.states.var() == pytest.approx(variance, rel=0.1)
    assert (run.vectors - run.states).var() == pytest.approx(0.25, rel=0.1)
    assert (run.events, run.account.failure) == ({}, "")
    assert run.outcome.rms_cipher_error([[-0.4]]) < 1e-6
    np.testing.assert_array_equal(
        run.states[:100],
        simulate(replace(loop, settings=replace(loop.settings, duration=1))).states,
    )
    assert simulate_runs(loop, 20).mean_square_state.mean() == pytest.approx(variance, rel=0.03)


@pytest.mark.parametrize(
    "controller", [*LAWS, {"lqr": {"Q": 1, "R": 1}}, {"pid": {"kp": 0.4, "ki": 2}}], ids=str
)
def test_a_pump_never_runs_backwards(controller):
    settings = {"plant": LAG | {"initial_state": [3]}, "state_bounds": 4, "input_range": [0, 1]}
    loop = load_loop(**settings, controller=controller, duration=1, **EQUAL_KEYS)
    run = simulate(loop)
    assert run.inputs.min() == 0
    assert run.states[10, 0] == pytest.approx(3 * 0.9**10)
    assert simulate_runs(loop, 2).mean_square_state[10] == pytest.approx((3 * 0.9**10) ** 2)
    assert "outside its input_range of [0, 1]" in check_loop(loop, seek_delay=False).warnings[0]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"input_range": [1, 0]}, r"must be \[low, high\]"),
        ({"input_range": [0, 1, 2]}, r"must be \[low, high\]"),
        ({"input_range": [0, 1], "input_limit": 1}, "not both"),
        ({"input_range": [0, 1], "safe_command": [-1]}, "not within input_range"),
        ({"plant": {"type": "arm", "process_noise": [1, 1]}}, "is for 2 states, but there are 3"),
        ({"plant": {"type": "arm", "sensor_noise": [1e-9]}}, "there are 3 measured signals"),
        ({"plant": {"type": "arm", "sensor_noise": [-1, 1, 1]}}, "positive semidefinite"),
        ({"bandwidth": 3}, "belongs in the plant section"),
    ],
)
def test_what_makes_no_sense_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        load_loop(**settings)


def test_a_nested_setting_is_swept():
    for loop, r in zip(Sweep("controller.lqr.R", [0.1, "1"]).loops, (0.1, 1), strict=True):
        assert loop.gain == pytest.approx(
            load_loop(controller={"lqr": {"Q": [100, 1, 0.1], "R": r}}).gain
        )
    with pytest.raises(InputError, match="did you mean 'R'"):
        Sweep("controller.lqr.r", [1])


def test_two_settings_make_a_map(qec, tmp_path):
    sweeps = "--sweep", "bandwidth_bits=24,28", "--sweep", "privacy_delta=0.01,0.1,0.5"
    settings = "cipher:=quantized", "key_error_rate:=0", "duration:=0.5", "seed:=1"
    _, output, _ = qec("simulate", *sweeps, *settings, "--json", "--plot", tmp_path / "map.pdf")
    errors = {
        (p["value"], p["second_value"]): p["rms_cipher_error"] for p in json.loads(output)["points"]
    }
    assert len(errors) == 6
    assert errors[28, 0.5] < errors[24, 0.5] < errors[24, 0.01]
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")


def test_reproduce_suits_a_slow_plant_with_no_threshold(qec, tmp_path):
    plant = json.dumps(LAG | {"initial_state": [1]})
    words = f"plant:={plant}", "gain:=[-0.01]", "rate:=1", "--runs", 5, "--only", "key_errors"
    status, output, _ = qec("reproduce", *words, "--format", "svg", "--output", tmp_path / "out")
    figure = (tmp_path / "out/key_errors.svg").read_text()
    assert (status, "has no threshold" in output) == (0, True)
    assert "squared" not in figure
    assert Study(plant=plant, gain=[-0.01], rate=1, state_bounds=2).base.settings.steps == 500
