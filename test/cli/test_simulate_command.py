import json

import numpy as np
import pytest

from qec_ros.analysis.batch import simulate_runs
from qec_ros.analysis.simulation import simulate
from qec_ros.analysis.sweep import parse_sweep
from qec_ros.config.resolve import load_loop
from qec_ros.environment import share_path

LINEAR = share_path("config/linear.yaml")


@pytest.mark.parametrize(
    "settings",
    [
        {"cipher": "quantized", "key_error_rate": 0.05, "bandwidth_bits": 11},
        {"bandwidth_bits": 20, "config": LINEAR},
    ],
    ids=["quantized", "sealed"],
)
def test_seeded_trace_equals_that_of_the_lockstep_ros_run(qec, run_loop, tmp_path, settings):
    settings = settings | {"seed": 7, "duration": 1.5}
    ros = run_loop(lockstep="true", trace=tmp_path / "ros.csv", **settings)
    words = [f"{name}:={value}" for name, value in settings.items()]
    assert qec("simulate", *words, f"trace:={tmp_path / 'offline.csv'}")[0] == 0
    assert ros.finish() == 0, ros.output
    trace = (tmp_path / "offline.csv").read_bytes()
    assert trace.count(b"\n") == 151
    assert trace == (tmp_path / "ros.csv").read_bytes()


def test_seed_repeats_runs_and_no_seed_does_not():
    for outcome in (
        lambda seed: simulate(load_loop(seed=seed, duration=0.3)).inputs,
        lambda seed: simulate_runs(load_loop(seed=seed, duration=0.3), 3).final_sizes,
    ):
        assert np.array_equal(outcome(1), outcome(1))
        assert not np.array_equal(outcome(1), outcome(2))
        assert not np.array_equal(outcome(None), outcome(None))


@pytest.mark.parametrize(
    "settings",
    [
        {"cipher": "plain", "input_limit": 12, "state_bounds": [0.9, 1, 3]},
        {"cipher": "plain", "gain": [[-63, -25, 0.78]], "duration": 6},
        {"cipher": "plain", "gain": [[-63, -25, 0.78]], "duration": 0.9},
        {
            "cipher": "ideal",
            "key_bits": 1,
            "plant": {"type": "arm", "initial_state": [30, 0, 0]},
            "state_bounds": [40, 40, 40],
            "safe_command": [1],
            "duration": 0.5,
        },
    ],
    ids=["saturates", "runs away", "ends worse", "overflows"],
)
def test_many_runs_saturate_miss_and_diverge_as_the_step_objects_do(settings):
    loop = load_loop(**{"duration": 3, "key_error_rate": 0} | settings)
    one, many = simulate(loop), simulate_runs(loop, 2)
    assert one.events
    squares = np.sum(one.states**2, axis=1)
    assert many.mean_square_state[: len(squares)] == pytest.approx(squares)
    assert many.diverged_share == (one.failure is not None)
    assert many.settled_share == (one.outcome.settled_at is not None)
    error = one.outcome.rms_control_error(loop.gain)
    assert (
        np.isnan(many.rms_control_error)
        if error is None
        else many.rms_control_error == pytest.approx(error)
    )


def test_many_runs_have_the_noise_of_the_step_objects():
    settings = {
        "cipher": "quantized",
        "bandwidth_bits": 10,
        "key_error_rate": 0.03,
        "duration": 0.4,
    }
    singles = [simulate(load_loop(seed=seed, **settings)) for seed in range(60)]
    gain = load_loop().gain
    errors = [run.outcome.rms_control_error(gain) ** 2 for run in singles]
    many = simulate_runs(load_loop(seed=1, **settings), 2000).rms_control_error ** 2
    assert abs(np.mean(errors) - many) < 3 * np.std(errors) / np.sqrt(len(errors))


def test_run_that_diverges_needs_leave_and_then_fails_with_its_figures(qec):
    assert qec("simulate", "cipher:=quantized", "key_error_rate:=0.5")[0] == 2
    words = (
        "cipher:=quantized",
        "key_error_rate:=0.5",
        "allow_unstable:=true",
        "seed:=1",
        "--json",
    )
    status, output, errors = qec("simulate", *words)
    assert status == 1
    assert "diverged" in json.loads(output)["failure"]
    assert "diverged" in errors


def test_arm_with_a_urdf_is_not_said_to_have_followed_its_trajectory(qec):
    pytest.importorskip("pinocchio")
    status, output, _ = qec("simulate", "simulator:=mujoco", "duration:=2", "seed:=1")
    assert status == 0
    assert "linear model" in output
    assert "The arm settled" in output
    assert "Tracking" not in output


def test_sweep_crosses_the_threshold_and_draws_it(qec, tmp_path):
    words = (
        "--sweep",
        "key_error_rate=0,45%",
        "cipher:=quantized",
        "--runs",
        30,
        "seed:=1",
        "duration:=5",
    )
    status, output, _ = qec("simulate", *words, "--json", "--plot", tmp_path / "sweep.svg")
    below, above = json.loads(output)["points"]
    assert (status, below["stable"], below["settled_share"]) == (0, True, 1)
    assert below["rms_control_error"] < below["rms_error_bound"]
    assert (above["value"], above["stable"], above["settled_share"]) == (0.45, False, 0)
    assert "time (s)" in (tmp_path / "sweep.svg").read_text()


@pytest.mark.parametrize(
    "words",
    [
        ("cipher:=plain",),
        ("--runs", 3, f"config:={LINEAR}"),
        ("--sweep", "cipher=plain,pad"),
        ("--sweep", "eavesdropper=1", "cipher:=pad"),
    ],
)
def test_plot_survives_zero_errors_words_and_missing_runs(qec, tmp_path, words):
    status, output, errors = qec("simulate", *words, "duration:=0.2", "--plot", tmp_path / "a.png")
    assert (status, errors) == (0, "")
    assert output.endswith(f"Wrote {tmp_path / 'a.png'}.\n")
    assert ("no key" in output) == ("eavesdropper=1" in words)
    assert (tmp_path / "a.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("alpha:=0.1, 0.2,", ["0.1", "0.2"]),
        ("key_bits=[2,3]", ["2", "3"]),
        ("key_bits=4..2,8", ["4", "3", "2", "8"]),
        ("rate=10..110", [str(rate) for rate in range(10, 111, 10)]),
        ("config=../a.yaml,../b.yaml", ["../a.yaml", "../b.yaml"]),
        ("plant={type: arm, inertia: 2},{type: arm}", ["{type: arm, inertia: 2}", "{type: arm}"]),
    ],
)
def test_sweep_values_are_read_as_typed(text, values):
    assert parse_sweep(text)[1] == values


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--sweep", "alfa=1"), "did you mean 'alpha'"),
        (("--sweep", "alpha"), "NAME=A,B,C"),
        (("--sweep", "alpha=,"), "at least one value"),
        (("--sweep", "alpha=0.5,2", "cipher:=quantized"), "at most 1"),
        (("--sweep", "alpha=0.1...1"), "ambiguous"),
        (("--sweep", "seed=0..1e15"), "more than 1,000"),
        (("--sweep", "alpha=1", "alpha:=1"), "both swept and set"),
        (("--sweep", "alpha=1", "--sweep", "alpha=0.5"), "two different ones"),
        (("--runs", 0), "runs: "),
        (("--runs", 10**9), "runs: "),
        (("--runs", 2, "trace:=t.csv"), "single run"),
        (("duration:=1e9",), "duration: "),
        (("--plot", "a.gif"), ".png"),
        (("--plot", "taken.png"), "never overwritten"),
        (("trace:=taken.png",), "never overwritten"),
        (("plant:={type: external, joints: [a]}", "gain:=[-1, -1]"), "dynamics are not known"),
        (("role:=robot", "gain_bounds:=[32, 32, 8]"), "gain: "),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(qec, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken.png").write_text("mine")
    status, output, errors = qec("simulate", *words)
    assert (status, output) == (2, "")
    assert cause in errors
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
