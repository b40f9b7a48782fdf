"""`qec simulate --physics`, and the same from Python."""

import json
import subprocess
import sys

import numpy as np
import pytest
from arm_rig import DESK_FILE, JOINTS, desk, needs
from harness import read_trace

import qec_ros
from qec_ros.config.loop_file import read_loop_file

LINK = {"link_delay": 0.06, "link_loss": 0.05}


@pytest.fixture(autouse=True)
def _physics():
    needs("pinocchio", "mujoco")


def test_it_gives_the_summary_the_trace_and_a_plot(qec, tmp_path):
    trace, plot = tmp_path / "trace.csv", tmp_path / "joints.png"
    status, output, errors = qec(
        "simulate", "--physics", "cipher:=sealed", "duration:=2", f"trace:={trace}", "--plot", plot
    )
    assert (status, errors) == (0, "")
    assert "Tracking error: 0.000" in output
    assert "Missed steps: 0 of 200." in output
    assert read_trace(trace)[1].shape == (200, 6)
    assert plot.read_bytes()[1:4] == b"PNG"


def test_the_arrays_are_the_traces_steps(tmp_path):
    loop = qec_ros.load_loop(config=DESK_FILE, duration=2, seed=1, trace=tmp_path / "t", **LINK)
    run, (time, errors, commands) = qec_ros.simulate_physics(loop), read_trace(tmp_path / "t")
    assert (run.joints, run.failure, run.warnings) == (tuple(JOINTS), None, [])
    np.testing.assert_allclose(run.time, time)
    np.testing.assert_allclose(run.positions - run.reference, errors[:, :3], atol=1e-12)
    np.testing.assert_array_equal(run.commands, commands)
    assert run.is_safe[:6].all()
    assert run.is_safe.sum() == run.outcome.safe_steps < 10
    assert run.positions[-1] == pytest.approx([0.9, 0.7, -0.2], abs=0.05)
    assert run.outcome.missed_steps > 0


@pytest.mark.parametrize("more", [{}, {"lockstep": True}, {"guard": True}], ids=str)
def test_a_wrong_model_shows_and_a_seed_repeats_the_run(more):
    def positions(**simulated):
        plant = desk(compensation="dynamics", simulated=simulated)
        loop = qec_ros.load_loop(plant=plant, duration=1, seed=1, **more)
        return qec_ros.simulate_physics(loop).positions

    assert np.abs(positions(payload=0)).max() < 1e-4 < 0.01 < np.abs(positions(payload=0.5)).max()
    np.testing.assert_array_equal(positions(payload=0.5), positions(payload=0.5))


def test_a_run_that_fails_ends_with_status_1_and_the_cause(qec):
    plant = json.dumps(desk(simulated={"payload": 8}))
    status, _, errors = qec("simulate", "--physics", f"plant:={plant}", "duration:=3", "--json")
    assert status == 1
    assert "elbow is too fast" in errors.splitlines()[-1]


def test_a_listener_ends_the_run_as_it_would_a_real_one(qec):
    status, _, errors = qec("simulate", "--physics", "cipher:=sealed", "eavesdropper:=1")
    assert (status, "an eavesdropper is listening" in errors) == (1, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["plant:={type: arm}"], "needs an external plant with a urdf"),
        (["--runs", "5"], "makes one run"),
        (["--sweep", "key_bits=2,4"], "makes one run"),
    ],
)
def test_what_it_cannot_run_is_refused(qec, arguments, cause):
    status, _, errors = qec("simulate", "--physics", *arguments)
    assert (status, cause in errors) == (2, True)


def test_it_needs_no_ros():
    program = (
        "import sys; sys.modules['rclpy'] = sys.modules['qec_ros.msg'] = None\n"
        "from qec_ros.cli.main import main\n"
        "sys.exit(main(['simulate', '--physics', 'duration:=0.2']))"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_in_lockstep_its_trace_is_that_of_qec_run(run_loop, tmp_path):
    plant = read_loop_file(DESK_FILE)["plant"] | {"simulated": {"mass_scale": 1.02}}
    settings = {"cipher": "sealed", "duration": 2, "seed": 1, "lockstep": True, **LINK}
    settings |= {"plant": json.dumps(plant), "simulator": "mujoco", "emulate_link": True}
    run = run_loop(trace="real.csv", **settings)
    loop = qec_ros.load_loop(trace=tmp_path / "offline.csv", **settings)
    qec_ros.simulate_physics(loop)
    assert run.finish() == 0, run.output
    real, offline = (
        np.loadtxt(tmp_path / f"{name}.csv", delimiter=",", skiprows=1)
        for name in ("real", "offline")
    )
    # Their clocks differ in the last digit, which can tip a word's rounding the other way.
    assert real == pytest.approx(offline, abs=qec_ros.check_loop(loop).rms_error_bound)
