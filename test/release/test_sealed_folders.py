"""The folders that the second release sealed open, and their two sides compute what they did."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import record
from harness import read_trace

import qec_ros

RELEASE = Path(__file__).parent / "version_2"
SEALED = json.loads((RELEASE / "interface.json").read_text())["sealed"]
ROUNDING = 1e-3
"""In an input's unit. `sealed` rounds at random, by far less than this."""


@pytest.fixture
def folder(name, tmp_path):
    """A copy that is private to its owner, as `qec seal` left it. Git keeps no file modes."""
    if name == "desk_arm":
        pytest.importorskip("pinocchio")
    copy = shutil.copytree(RELEASE / "sealed" / name, tmp_path / "law")
    for path in (copy, *copy.rglob("*")):
        path.chmod(0o700 if path.is_dir() else 0o600)
    return copy


@pytest.mark.parametrize("name", SEALED)
def test_both_sides_open_and_the_robots_has_exactly_the_recorded_law(name, folder, qec):
    for side in ("robot", "controller"):
        assert qec("check", f"sealed_law:={folder / side}")[0] == 0
    settings = qec_ros.load_loop(sealed_law=folder / "robot").settings
    law = {field: getattr(settings, field) for field in SEALED[name]["law"]}
    assert json.loads(json.dumps(law)) == SEALED[name]["law"]


@pytest.mark.parametrize("name", SEALED)
def test_the_stored_shares_give_the_recorded_words_and_inputs(name, folder):
    given = SEALED[name]["given"]
    key, header = bytes.fromhex(given["key"]), bytes.fromhex(given["header"])
    assert record.step_of_both_sides(folder, given["vector"], key, header) == SEALED[name]["step"]


@pytest.mark.parametrize("name", SEALED)
def test_the_robots_folder_simulates_to_the_recorded_inputs(name, folder):
    run = qec_ros.simulate(qec_ros.load_loop(sealed_law=folder / "robot", **record.RUN))
    assert run.inputs == pytest.approx(np.array(SEALED[name]["simulated_inputs"]), abs=ROUNDING)


@pytest.mark.parametrize("name", ["arm", "pid", "observer"])
def test_the_two_sides_run_to_the_recorded_inputs(name, folder, run_loop, tmp_path):
    run_loop(sealed_law=folder / "controller", lockstep=True)
    robot = run_loop(sealed_law=folder / "robot", lockstep=True, trace="trace.csv", **record.RUN)
    assert robot.finish() == 0, robot.output
    recorded = np.array(SEALED[name]["simulated_inputs"])
    inputs = read_trace(tmp_path / "trace.csv")[2][:, : recorded.shape[1]]
    assert inputs == pytest.approx(recorded, abs=ROUNDING)


@pytest.mark.parametrize("name", ["desk_arm"])
def test_the_two_sides_keep_the_arm_on_its_reference(name, folder, run_loop, tmp_path):
    pytest.importorskip("mujoco")
    run_loop(sealed_law=folder / "controller", lockstep=True)
    settings = {"simulator": "mujoco", "lockstep": True, "duration": 2, "trace": "trace.csv"}
    robot = run_loop(sealed_law=folder / "robot", **settings)
    assert robot.finish() == 0, robot.output
    errors = read_trace(tmp_path / "trace.csv")[1][:, :3]
    assert len(errors) == 200
    assert np.abs(errors).max() < 0.05, robot.output
