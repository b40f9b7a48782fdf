"""`qec seal`, and what the other commands make of its folders."""

import json
import re
import shutil
import stat

import pytest
from arm_rig import desk, needs, needs_urdf_of

from qec_ros import InputError, load_loop
from qec_ros.bringup.plan import make_plan
from qec_ros.keys.sealed_folder import read_side
from qec_ros.resources import share_path
from qec_ros.settings.node_parameters import node_parameters
from qec_ros.settings.table import ACTUATOR, CONTROLLER, SENSOR

CONFIGS = sorted(share_path("config").glob("*.yaml"))
LOOP_FILES = [file for file in CONFIGS if re.search(r"^plant:", file.read_text(), re.MULTILINE)]


@pytest.fixture
def sealed(qec, tmp_path):
    def seal(*words, name="law"):
        status, _, errors = qec("seal", *words, "--output", tmp_path / name)
        assert status == 0, errors
        return tmp_path / name

    return seal


@pytest.fixture
def refusal(qec):
    def check(*words):
        status, _, errors = qec("check", *words)
        assert status == 2
        return errors

    return check


@pytest.mark.slow
@pytest.mark.parametrize("file", LOOP_FILES, ids=lambda f: f.stem)
def test_each_shipped_loop_comes_back_whole_from_the_robots_folder(file, sealed, tmp_path):
    if "urdf" in file.read_text():
        needs("pinocchio")
        needs_urdf_of(file)
    moved = sealed(f"config:={file}").rename(tmp_path / "moved")
    whole, robot = load_loop(config=file, cipher="sealed"), load_loop(sealed_law=moved / "robot")
    assert robot.gain == pytest.approx(whole.gain)
    own = {"role": "", "link_keys": "", "sealed_law": "", "plant": ""}
    for node in (SENSOR, ACTUATOR):
        assert (
            node_parameters(robot.settings, node) | own
            == node_parameters(whole.settings, node) | own
        )
    assert load_loop(sealed_law=moved / "controller").plant.states == whole.plant.states


def test_the_folders_are_private_and_never_overwritten(sealed, qec):
    folder = sealed()
    files = {path: path.read_bytes() for path in folder.glob("*/*")}
    assert not any(
        stat.S_IMODE(path.stat().st_mode) & 0o077 for path in (folder, *folder.rglob("*"))
    )
    status, _, errors = qec("seal", "--output", folder)
    assert (status, "never overwritten" in errors) == (2, True)
    assert files == {path: path.read_bytes() for path in folder.glob("*/*")}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["gain:=[1,1,1]"], "does not stabilise"),
        (["cipher:=pad"], "only sealed"),
        (["role:=robot"], "the whole loop"),
        (["key_source:=bell"], "identical keys"),
        (["key_source:=bell", "amplitudes:=[0.97,0,0,0.2431]"], "biased keys"),
    ],
)
def test_a_loop_that_is_refused_leaves_nothing(words, cause, qec, tmp_path):
    status, _, errors = qec("seal", *words, "--output", tmp_path / "law")
    assert (status, cause in errors, list(tmp_path.iterdir())) == (2, True, [])


def test_the_controller_gets_no_gain_no_bound_and_nothing_of_the_plant(sealed):
    words = "gain:=[-28,-24,-4]", "state_bounds:=[3,11,21]", "gain_bounds:=[40,40,9]", "rate:=200"
    folder = sealed(*words, "plant:={type: arm}", "seed:=5", "link_domain:=7") / "controller"
    content = json.loads((folder / "law.json").read_text())
    law = content.pop("law")
    assert content == {
        "format_version": 1,
        "side": "controller",
        "settings": {"cipher": "sealed", "link_domain": "7"},
        "gain": None,
        "state_bounds": None,
    }
    assert {name for name in law if law[name]} == {"identifier", "states", "inputs", "controller"}
    assert len(list(folder.iterdir())) == 4
    for arguments in ({"sealed_law": folder}, {"cipher": "sealed"}):
        given = [name for process in make_plan(arguments).processes for name in process.parameters]
        assert not [name for name in given if "gain" in name]
        assert "state_bounds" not in node_parameters(load_loop(**arguments).settings, CONTROLLER)


def test_each_sealing_is_fresh_whatever_the_seed(sealed):
    one, other = (sealed("seed:=1", name=name) / "controller" for name in "ab")
    assert not {*read_side(one).law.controller.masked_gain} & {
        *read_side(other).law.controller.masked_gain
    }
    assert (one / "state.key").read_text() != (other / "state.key").read_text()
    assert load_loop(sealed_law=one.with_name("robot")).settings.seed is None


def test_the_robots_folder_holds_its_own_urdf(sealed, tmp_path):
    needs("pinocchio")
    urdf = shutil.copy(share_path("description/desk_arm.urdf"), tmp_path / "mine.urdf")
    folder = sealed(f"plant:={json.dumps(desk(urdf=str(urdf)))}")
    urdf.unlink()
    assert load_loop(sealed_law=folder / "robot").gain.shape == (3, 6)


@pytest.mark.parametrize("side", ["robot", "controller"])
@pytest.mark.parametrize("name", ["law.json", "state.key", "command.key", "SHA256SUMS"])
def test_a_damaged_folder_is_refused_by_name(side, name, sealed, refusal):
    file, other = sealed() / side / name, sealed(name="other") / side / name
    whole = file.read_bytes()
    at = [match.start() for match in re.finditer(rb"\d", whole)][-3]
    changed = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    for damaged in (changed, whole[:-9], b"", b"[]", b"\xff\0", other.read_bytes(), None):
        file.unlink() if damaged is None else file.write_bytes(damaged)
        assert f"sealed_law: {file.parent} is damaged" in refusal(f"sealed_law:={file.parent}")


def test_a_wrong_folder_is_refused_by_name(sealed, refusal, qec, tmp_path):
    folder = sealed()
    robot, controller = f"sealed_law:={folder}/robot", f"sealed_law:={folder}/controller"
    assert qec("check", robot)[0] == qec("check", controller)[0] == 0
    assert "holds both sides" in refusal(f"sealed_law:={folder}")
    assert "is not a folder" in refusal(f"sealed_law:={tmp_path}/none")
    assert "not from `qec seal`" in refusal(f"sealed_law:={tmp_path}")
    assert "is the robot's folder" in refusal(robot, "role:=controller")
    assert "is the controller's folder" in refusal(controller, "role:=robot")
    assert "is for cipher sealed" in refusal(robot, "cipher:=pad")
    assert "sealed anew" in refusal(controller, "gain:=[-28,-24,-4]")
    file = folder / "robot" / "law.json"
    file.write_text(file.read_text().replace('"format_version": 1', '"format_version": 2'))
    assert "has format version 2" in refusal(robot)


@pytest.mark.parametrize(
    ("word", "differing"),
    [
        ("rate:=50", "the gain"),
        ("link_delay:=0.1", "the gain"),
        ("gain:=[-28,-24,-4]", "the gain"),
        ("state_bounds:=[2,10,21]", "state_bounds"),
        (f"config:={share_path('config/linear.yaml')}", "the size of the gain"),
    ],
)
def test_settings_that_change_the_law_are_refused(word, differing, sealed, refusal):
    assert f"these settings change {differing}." in refusal(f"sealed_law:={sealed()}/robot", word)


def test_settings_that_keep_the_law_may_change(sealed, qec):
    robot = sealed("gain_bounds:=[64,64,64]") / "robot"
    assert qec("simulate", f"sealed_law:={robot}", "duration:=5", "key_stretch:=8")[0] == 0
    warnings = make_plan({"sealed_law": robot, "seed": 1}).warnings
    assert any("seal it anew" in warning for warning in warnings)


@pytest.mark.parametrize("role", ["robot", "controller"])
def test_one_side_alone_needs_its_folder(role):
    with pytest.raises(InputError, match=r"sealed_law: is missing.*qec seal"):
        make_plan({"cipher": "sealed", "role": role})
