"""`qec seal`, and what the other commands make of its folders."""

import hashlib
import json
import pickle
import re
import shutil
import stat
import sys
from pathlib import Path

import numpy as np
import pytest
from arm_rig import desk, needs, needs_urdf_of

from qec_ros import InputError, check_loop, load_loop, read_bag, seal_loop, simulate
from qec_ros.config.node_shares import node_parameters
from qec_ros.config.table import ACTUATOR, CONTROLLER, SENSOR
from qec_ros.control import arm_design, compiling, link_design, lqr
from qec_ros.environment import share_path
from qec_ros.keys.sealed_folder import read_side
from qec_ros.nodes.bringup.plan import make_plan
from qec_ros.recording.audit.knowledge import gather_knowledge

CONFIGS = sorted(share_path("config").glob("*.yaml"))
LOOP_FILES = [
    file
    for file in CONFIGS
    if re.search(r"^plant:", file.read_text(), re.MULTILINE)
    and file.stem not in ("teleoperation", "force_feedback", "paper")
]
RELEASE = Path(__file__).parents[1] / "release/version_2"
LOOPS = {
    "arm": {},
    "pid": {"config": share_path("config/pid.yaml")},
    "observer": {"config": share_path("config/observer.yaml"), "link_delay": 0.02},
    "desk_arm": {"config": share_path("config/desk_arm.yaml")},
}
"""The release has a sealed folder of each, from before design.json."""
LINK = {"use_sim_time": True, "link_domain": 99}
LAW = ("gain", "state_bounds", "gain_bounds", "output_bounds", "filter_poles")
DESIGNS = (
    *(lqr.lqr_gain, lqr.riccati_gain, link_design.link_gain, compiling.compile_law),
    *(lqr.kalman_gain, lqr.observer_law, arm_design.acceleration_gain, arm_design.servo_gain),
    *(arm_design.arm_weights, arm_design.balance_weights),
)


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


@pytest.fixture
def redesign(monkeypatch):
    """Return a function that replaces a design in every module that has imported it."""

    def replace(design, other):
        for name, module in list(sys.modules.items()):
            if name.startswith("qec_ros.") and vars(module).get(design.__name__) is design:
                monkeypatch.setattr(module, design.__name__, other)

    return replace


@pytest.fixture
def break_designs(redesign):
    def fail(*arguments, **named):
        raise AssertionError("a law was designed")

    return lambda: [redesign(design, fail) for design in DESIGNS]


def robots_folder(name, age, tmp_path):
    if name == "desk_arm":
        needs("pinocchio")
    if age == "released":
        copy = shutil.copytree(RELEASE / "sealed" / name / "robot", tmp_path / "robot")
        for path in (copy, *copy.iterdir()):  # Git keeps no file modes.
            path.chmod(0o700)
        return copy
    return seal_loop(tmp_path / "law", **LOOPS[name]).folder / "robot"


def law_of(loop):
    return {name: getattr(loop.settings, name) for name in LAW}


def rewrite(file, text):
    """Change a file of a folder, or with None remove it, and keep the checksums right."""
    file.unlink() if text is None else file.write_text(text)
    others = [path for path in file.parent.iterdir() if path.name != "SHA256SUMS"]
    lines = [f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.name}\n" for path in others]
    (file.parent / "SHA256SUMS").write_text("".join(lines))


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
        "format_version": 2,
        "side": "controller",
        "settings": {"link_domain": "7"},
        "gain": None,
        "state_bounds": None,
    }
    assert {name for name in law if law[name]} == {
        "identifier",
        "states",
        "inputs",
        "controller",
        "word_bits",
    }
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
    file.write_text(file.read_text().replace('"format_version": 2', '"format_version": 3'))
    assert "has format version 3" in refusal(robot)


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


@pytest.mark.parametrize("age", ["released", "new"])
@pytest.mark.parametrize("name", LOOPS)
def test_a_folder_runs_its_stored_law_when_the_designs_give_another(
    name, age, redesign, monkeypatch, tmp_path
):
    robot = robots_folder(name, age, tmp_path)
    run = {"sealed_law": robot, "seed": 1, "duration": 0.3}
    before = load_loop(**run)
    for design in (lqr.riccati_gain, arm_design.acceleration_gain):
        redesign(design, lambda *arguments, design=design: 0.9 * design(*arguments))
    monkeypatch.setattr(compiling, "POLES", (0.6, 0.75, 0.85))
    assert law_of(load_loop(**LOOPS[name])) != law_of(before)
    after = load_loop(**run)
    assert law_of(after) == law_of(before)
    assert after.gain.tolist() == json.loads((robot / "law.json").read_text())["gain"]
    assert np.array_equal(simulate(after).inputs, simulate(before).inputs)
    assert check_loop(after).closed_loop_radius == check_loop(before).closed_loop_radius < 1


@pytest.mark.parametrize("age", ["released", "new"])
@pytest.mark.parametrize("name", LOOPS)
def test_a_folder_needs_no_design_even_beside_its_own_loop_file(
    name, age, break_designs, qec, tmp_path
):
    robot = robots_folder(name, age, tmp_path)
    law = law_of(load_loop(sealed_law=robot))
    break_designs()
    assert law_of(make_plan({"sealed_law": robot} | LINK).loop) == law
    again = {"config": share_path("config/arm.yaml"), **LOOPS[name], "cipher": "sealed"}
    assert law_of(load_loop(sealed_law=robot, **again)) == law
    assert qec("check", f"sealed_law:={robot}")[0] == 0


@pytest.mark.parametrize(
    ("settings", "longest"),
    [
        ({"link_delay": 0.05}, 0.05),
        ({"gain": [-28, -24, -4]}, None),
        (LOOPS["pid"], 0),
        (LOOPS["observer"], 0.02),
    ],
    ids=["lqr", "given gain", "pid", "lqg"],
)
def test_a_folders_longest_delay_is_that_of_its_stored_law(
    settings, longest, break_designs, qec, tmp_path
):
    robot = seal_loop(tmp_path / "law", **settings).folder / "robot"
    if longest is None:
        longest = check_loop(load_loop(cipher="sealed", **settings)).delay_margin
    break_designs()
    assert check_loop(load_loop(sealed_law=robot)).max_link_delay == longest
    assert qec("check", f"sealed_law:={robot}", f"link_delay:={longest}")[0] == 0
    assert qec("check", f"sealed_law:={robot}", f"link_delay:={longest + 0.01}")[0] == 2


@pytest.mark.parametrize(
    "more",
    [{}, {"interface": "velocity"}, {"urdf": Path(__file__).parents[1] / "control/furuta.urdf"}],
    ids=["efforts", "velocities", "balancing"],
)
def test_no_arms_folder_needs_a_design(more, break_designs, tmp_path):
    needs("pinocchio")
    if "urdf" in more:
        joints = re.findall(r'<joint name="(\w+)"', more["urdf"].read_text())
        more = {"urdf": str(more["urdf"]), "joints": joints, "passive": joints[1:]}
    sealing = seal_loop(tmp_path / "law", plant=desk(**more))
    break_designs()
    assert law_of(make_plan({"sealed_law": sealing.folder / "robot"} | LINK).loop) == law_of(
        sealing.loop
    )


def test_a_loop_whose_design_is_put_off_can_still_go_to_another_process():
    needs("pinocchio")
    loop = load_loop(**LOOPS["desk_arm"])
    assert pickle.loads(pickle.dumps(loop)).plant.controller == {"K": loop.gain.tolist()}


def test_an_audit_takes_the_stored_law(break_designs):
    break_designs()
    known = gather_knowledge(
        read_bag(RELEASE / "bag"), {"sealed_law": RELEASE / "sealed/arm/robot"}
    )
    assert known.gain[0] == pytest.approx([-30.27, -26.02, -4.27], abs=0.01)


def test_a_new_folder_keeps_its_entries_and_the_compiled_figures(tmp_path):
    sealing = seal_loop(tmp_path / "law", **LOOPS["pid"])
    for side in ("robot", "controller"):
        folders = (sealing.folder / side, RELEASE / "sealed/pid" / side)
        new, old = (json.loads((folder / "law.json").read_text()) for folder in folders)
        assert (new.keys(), new["format_version"]) == (old.keys(), 2)
    error = check_loop(load_loop(sealed_law=sealing.folder / "robot")).law_error
    assert error == check_loop(sealing.loop).law_error > 0


@pytest.mark.parametrize(
    "settings",
    [
        LOOPS["observer"] | {"rate": 1000, "link_delay": 0},
        LOOPS["observer"] | {"link_delay": 0.04, "filter_poles": [0.71] * 6},
        LOOPS["pid"] | {"filter_poles": [0.5, 0.9]},
        LOOPS["pid"] | {"controller": {"pid": {"kp": [60, 30]}}},
        {"config": share_path("config/pendulum.yaml"), "link_delay": 0.02},
        {"plant": {"type": "external", "joints": ["a"]}, "controller": {"pid": {"ki": 1}}},
        {"plant": {"type": "external", "joints": ["a"]}, "gain": [-1], "output_bounds": [1]},
    ],
)
def test_what_design_json_holds_is_recovered_without_it(settings, tmp_path):
    sealing = seal_loop(tmp_path / "law", allow_unstable=True, **settings)
    rewrite(sealing.folder / "robot/design.json", None)
    assert law_of(load_loop(sealed_law=sealing.folder / "robot")) == law_of(sealing.loop)


def test_filter_poles_that_cannot_be_recovered_are_not_guessed(refusal, tmp_path):
    file = robots_folder("pid", "released", tmp_path) / "law.json"
    content = json.loads(file.read_text())
    content["settings"]["controller"]["pid"]["ki"] = [40, 0]
    rewrite(file, json.dumps(content))
    assert "does not store its filter_poles" in refusal(f"sealed_law:={file.parent}")


def test_a_damaged_design_is_refused_by_name(sealed, refusal):
    file = sealed() / "robot/design.json"
    word, whole = f"sealed_law:={file.parent}", file.read_text()
    file.write_text(whole.replace("32", "64"))
    assert "design.json does not match" in refusal(word)
    file.unlink()
    assert "has no file 'design.json'" in refusal(word)
    for text in ("[]", "{}", "{"):
        rewrite(file, text)
        assert "design.json is not as `qec seal` wrote it" in refusal(word)
    rewrite(file, whole.replace("32.0", '"x"'))
    assert "holds no usable law: gain_bounds" in refusal(word)


def desk_word(**more):
    return f"plant:={json.dumps(desk(**{'compensation': 'dynamics'} | more))}"


@pytest.mark.parametrize(
    ("name", "word", "cause"),
    [
        ("arm", "rate:=50", "the gain. It was designed for a rate of 100 Hz"),
        ("arm", "link_loss:=0.1", "the gain. It was designed for a link_loss of 0"),
        ("arm", "plant:={type: arm, inertia: 2}", "the gain. It was designed for another plant"),
        ("arm", "controller:={lqr: {Q: [1, 1, 1], R: [1]}}", "the gain. The controller is not"),
        ("arm", "controller:={K: [[-28, -24]]}", "the size of the gain. It is 1 by 3"),
        ("arm", "gain_bounds:=[64,64,64]", "gain_bounds. The sealed value is [32, 32, 8]"),
        ("arm", "output_bounds:=[2,10,20]", "output_bounds. The sealed value is unset"),
        ("pid", "controller:={pid: {kp: [60, 30]}}", "the gain. The controller is not"),
        ("pid", "rate:=200", "the meaning of the gain. Its filters are for a rate of 100 Hz"),
        ("pid", "link_delay:=0.01", "the meaning of the gain. Its filters are for a link_delay"),
        ("pid", "plant:={type: arm, C: [[0,1,0], [1,0,0]]}", "the meaning of the gain. It acts"),
        ("pid", "filter_poles:=[0.5,0.5]", "filter_poles. The sealed value is [0.9, 0.9]"),
        ("pid", "output_bounds:=[3,10]", "output_bounds. The sealed value is [2, 10]"),
        ("pid", "input_limit:=200", "state_bounds. Its filters are bounded for an input_limit"),
        ("observer", "link_delay:=0", "the gain. It was designed for a link_delay of 0.02 s"),
        ("desk_arm", desk_word(bandwidth=5), "the gain. The plant's bandwidth is not"),
        ("desk_arm", desk_word(integral=True), "the size of the gain. It is for 6 states"),
        ("desk_arm", desk_word(compensation="gravity"), "the meaning of the gain. It gives acc"),
        ("desk_arm", desk_word(interface="velocity"), "the meaning of the gain. It gives acc"),
        ("desk_arm", desk_word(passive=["waist"]), "the size of the gain"),
        (
            "desk_arm",
            desk_word(joints=["elbow", "shoulder", "waist"]),
            "the meaning of the gain. It is for these joints, in this order: waist, shoulder",
        ),
    ],
)
def test_a_change_of_the_law_is_refused_with_its_cause(
    name, word, cause, break_designs, refusal, tmp_path
):
    robot = robots_folder(name, "released", tmp_path)
    break_designs()
    assert f"these settings change {cause}" in refusal(f"sealed_law:={robot}", word)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("arm", {"gain": [-30.2718, -26.0223, -4.2676], "rate": 50, "link_delay": 0.04}),
        ("arm", {"controller": {"lqr": {"Q": np.array([100, 1, 0.1]), "R": 0.1}}}),
        ("arm", {"plant": {"type": "arm", "initial_state": [0.5, 0, 0]}, "input_limit": 50}),
        ("pid", {"plant": {"type": "arm", "C": np.eye(2, 3), "inertia": 1.1}, "link_loss": 0.01}),
        ("pid", {"filter_poles": [0.9, 0.9], "set_point": [0.1, 0], "law_accuracy": 1e-12}),
        ("observer", {"link_delay": 0.015, "link_loss": 0.01}),
        ("desk_arm", {"plant": desk(compensation="dynamics", pose=[0, 0.3, -0.3]), "rate": 200}),
    ],
)
def test_a_setting_that_leaves_the_law_alone_is_taken(name, settings, break_designs, tmp_path):
    robot = robots_folder(name, "released", tmp_path)
    law = law_of(load_loop(sealed_law=robot))
    break_designs()
    assert law_of(make_plan({"sealed_law": robot, **settings} | LINK).loop) == law


def test_stability_is_judged_for_the_stored_gain(tmp_path):
    robot = robots_folder("desk_arm", "released", tmp_path)
    assert check_loop(load_loop(**LOOPS["desk_arm"], link_delay=0.1)).stable
    with pytest.raises(InputError, match=r"link_delay: .* not stable\. The gain is the sealed one"):
        make_plan({"sealed_law": robot, "link_delay": 0.1})


def test_a_node_alone_judges_the_stored_gain_too(sealed, run_node):
    robot = sealed("gain:=[-28,-24,-4]") / "robot"
    node = run_node("actuator_decryptor", sealed_law=robot, link_delay=0.5)
    assert (node.finish(), "is not stable" in node.output) == (2, True)


def test_settings_that_keep_the_law_may_change(sealed, qec):
    robot = sealed("gain_bounds:=[64,64,64]") / "robot"
    assert qec("simulate", f"sealed_law:={robot}", "duration:=5", "key_stretch:=8")[0] == 0


@pytest.mark.parametrize("role", ["robot", "controller"])
def test_one_side_alone_needs_its_folder(role):
    with pytest.raises(InputError, match=r"sealed_law: is missing.*qec seal"):
        make_plan({"cipher": "sealed", "role": role})
