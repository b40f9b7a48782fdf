"""The folders that each release sealed open, and their two sides compute what they did."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import record
from harness import read_trace

import qec_ros
from qec_ros.nodes.bringup.plan import make_plan

HERE = Path(__file__).parent
SEALED = {
    f"{release}/sealed/{name}": recorded
    for release in ("version_2", "version_3")
    for name, recorded in json.loads((HERE / release / "interface.json").read_text())[
        "sealed"
    ].items()
}
ROUNDING = 1e-3
"""In an input's unit. `sealed` rounds at random, by far less than this."""


@pytest.fixture
def folder(name, tmp_path):
    """A copy that is private to its owner, as `qec seal` left it. Git keeps no file modes."""
    copy = shutil.copytree(HERE / name, tmp_path / "law")
    if any(copy.rglob("*.urdf")):
        pytest.importorskip("pinocchio")
    for path in (copy, *copy.rglob("*")):
        path.chmod(0o700 if path.is_dir() else 0o600)
    return copy


@pytest.mark.parametrize("name", SEALED)
def test_each_side_opens_and_the_robots_has_exactly_the_recorded_law(name, folder):
    for side in folder.iterdir():
        assert qec_ros.load_loop(sealed_law=side).settings.bandwidth_bits == 61
    loop = qec_ros.load_loop(sealed_law=folder / "robot")
    assert qec_ros.check_loop(loop, seek_delay=False).stable
    law = {field: getattr(loop.settings, field) for field in SEALED[name]["law"]}
    assert json.loads(json.dumps(law)) == SEALED[name]["law"]


@pytest.mark.parametrize("name", ["version_3/sealed/leader", "version_3/sealed/idle_settings"])
def test_each_side_starts_once_it_is_given_a_link_domain(name, folder, qec):
    for side in folder.iterdir():
        assert qec("check", f"sealed_law:={side}")[0] == 0
        with pytest.raises(qec_ros.InputError, match="link_domain: is missing"):
            make_plan({"sealed_law": side})
        assert make_plan({"sealed_law": side, "link_domain": 99}).processes


@pytest.mark.parametrize("name", ["version_3/sealed/no_gravity"])
def test_a_value_that_a_folder_lacks_can_be_added_to_its_plant(name, folder):
    given = {"sealed_law": folder / "robot", "link_domain": 99, "plant": "{gravity: [0, 0, 0]}"}
    settings = make_plan(given).loop.settings
    assert settings.plant["compensation"] == "dynamics"
    assert [float(each) for each in settings.plant["gravity"]] == [0, 0, 0]
    assert json.loads(json.dumps(settings.gain)) == SEALED[name]["law"]["gain"]


@pytest.mark.parametrize("name", SEALED)
def test_the_stored_shares_give_the_recorded_words_and_inputs(name, folder):
    given = SEALED[name]["given"]
    key, header = bytes.fromhex(given["key"]), bytes.fromhex(given["header"])
    assert record.step_of_both_sides(folder, given["vector"], key, header) == SEALED[name]["step"]


@pytest.mark.parametrize("name", SEALED)
def test_the_robots_folder_simulates_to_the_recorded_inputs(name, folder):
    keys = {"key_source": "bell", "key_error_rate": 0}
    run = qec_ros.simulate(qec_ros.load_loop(sealed_law=folder / "robot", **keys, **record.RUN))
    assert run.inputs == pytest.approx(np.array(SEALED[name]["simulated_inputs"]), abs=ROUNDING)


@pytest.mark.parametrize("name", ["version_2/sealed/observer", "version_3/sealed/set_point"])
def test_the_two_sides_run_to_the_recorded_inputs(name, folder, run_loop, new_domain, tmp_path):
    link = {"lockstep": True, "link_domain": new_domain()}
    run_loop(sealed_law=folder / "controller", **link)
    robot = run_loop(sealed_law=folder / "robot", trace="trace.csv", duration=0.3, **link)
    assert robot.finish() == 0, robot.output
    recorded = np.array(SEALED[name]["simulated_inputs"])
    inputs = read_trace(tmp_path / "trace.csv")[2]
    assert inputs == pytest.approx(recorded, abs=ROUNDING)


@pytest.mark.parametrize("name", ["version_2/sealed/desk_arm"])
def test_the_two_sides_keep_the_arm_on_its_reference(name, folder, run_loop, new_domain, tmp_path):
    pytest.importorskip("mujoco")
    link = {"lockstep": True, "link_domain": new_domain()}
    run_loop(sealed_law=folder / "controller", **link)
    settings = {"simulator": "mujoco", "duration": 2, "trace": "trace.csv"}
    robot = run_loop(sealed_law=folder / "robot", **settings, **link)
    assert robot.finish() == 0, robot.output
    errors = read_trace(tmp_path / "trace.csv")[1][:, :3]
    assert len(errors) == 200
    assert np.abs(errors).max() < 0.05, robot.output
