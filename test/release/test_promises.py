"""A program that follows the last release's manual goes on working, and all stored data opens.

Each folder here was recorded from a release with that release's own code, and is never edited:
version_1 is from d66ac63, version_2 from 724a319, and version_3 from 90a1044. record.py made the
last two. CHANGELOG.rst lists each break that these tests allow.
"""

import functools
import importlib
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import record
from hand_stepped import HandStepped

import qec_ros
from qec_ros.config.kinds import show
from qec_ros.config.loop_file import read_loop_file
from qec_ros.config.table import TABLE
from qec_ros.control.urdf.source import locate
from qec_ros.environment import share_path
from qec_ros.keys.link_keys import read_link_key
from qec_ros.loop.frames import FrameCodec, parse_frame

HERE = Path(__file__).parent
FIRST, SECOND, LAST = RELEASES = ("version_1", "version_2", "version_3")
INTERFACES = {name: json.loads((HERE / name / "interface.json").read_text()) for name in RELEASES}
ONLY_RETURNED = ("Loop", "Simulation", "PhysicsRun", "Traffic")
"""The manual has no program make these itself."""
NEW_TOPICS = {"DIAGNOSTICS": "/diagnostics"}
NEW_DEFAULTS = {
    "guard": "unset",
    "cipher": "sealed",
    "lock_gain": "true",
    "bandwidth_bits": "unset",
    "state_bounds": "unset",
}


def each(part):
    """Run a test for each entry in one part of the releases' interfaces."""
    cases = [
        pytest.param(release, name, released, id=f"{release}-{name}")
        for release in RELEASES
        for name, released in INTERFACES[release].get(part, {}).items()
    ]
    return pytest.mark.parametrize(("release", "name", "released"), cases)


def check_arguments(function, arguments):
    """`arguments` is as in `a,b=,*,c=`. The optional ones end in =."""
    positional, _, named = (
        [name for name in part.split(",") if name] for part in arguments.partition("*")
    )
    signature = inspect.signature(function)
    names = [name.rstrip("=") for name in (*positional, *named)]
    assert list(signature.parameters)[: len(positional)] == names[: len(positional)], function
    assert set(names) <= set(signature.parameters), function
    signature.bind(*positional, **dict.fromkeys(names[len(positional) :]))
    signature.bind(**{name: None for name in (*positional, *named) if not name.endswith("=")})


@pytest.mark.parametrize("entry", (HERE / LAST / "python_names.txt").read_text().split()[1:])
def test_the_api_has_each_released_name_and_takes_its_arguments(entry):
    path, is_called, arguments = entry.rstrip(")").partition("(")
    found = functools.reduce(getattr, path.split("."), qec_ros)
    if is_called and path not in ONLY_RETURNED:
        check_arguments(found, arguments)


def test_a_released_result_keeps_its_fields(tmp_path):
    results = record.results(HERE / LAST / "bag", tmp_path)
    fields = INTERFACES[LAST]["fields"]
    assert results.keys() == fields.keys()
    lost = [f"{name}.{f}" for name in fields for f in fields[name] if not hasattr(results[name], f)]
    assert lost == []


@each("settings")
def test_a_released_setting_keeps_its_default_its_choices_and_its_nodes(release, name, released):
    row = TABLE[name]
    assert show(row.default) == NEW_DEFAULTS.get(name, released["default"])
    assert set(row.choices) >= set(released["choices"])
    assert set(row.nodes) >= set(released["nodes"])


@each("flags")
def test_a_released_command_keeps_its_flags(release, name, released, qec):
    status, output, _ = qec(name, "--help")
    assert status == 0
    assert set(record.flags_in(output)) >= set(released)


def test_check_keeps_the_first_releases_fields(qec):
    assert set(json.loads(qec("check", "--json")[1])) >= set(INTERFACES[FIRST]["check_fields"])


@each("json_fields")
def test_a_released_command_keeps_its_fields(release, name, released, qec):
    words = record.json_command(name, HERE / release / "bag")
    assert set(json.loads(qec(*words)[1])) >= set(released)


@each("topics")
def test_a_released_topic_keeps_its_name(release, name, released):
    pytest.importorskip("rclpy")
    topic = getattr(importlib.import_module("qec_ros.loop.topics"), name)
    assert topic == NEW_TOPICS.get(name, released)


def test_the_manual_still_offers_each_topic_with_its_type():
    manual = "".join(page.read_text() for page in (HERE.parents[1] / "docs").rglob("*.md"))
    assert record.topics_in(manual).items() >= INTERFACES[LAST]["documented_topics"].items()


@each("messages")
def test_a_released_message_keeps_its_fields_and_its_constants(release, name, released):
    lines = record.lines_of_message(share_path(f"msg/{name}.msg"))
    added = ["uint64 number"] if name == "KeyBlockIds" else []
    assert [line for line in lines if "=" not in line or line in released] == released + added


@each("loop_files")
def test_a_released_loop_file_keeps_its_meaning(release, name, released):
    file = HERE / release / "loop_files" / name
    content = read_loop_file(file)
    if "urdf" in (plant := content["plant"]):
        pytest.importorskip("pinocchio")
        try:
            locate(plant["urdf"])
        except qec_ros.InputError:
            pytest.skip(f"needs {plant['urdf']}")
    qec_ros.require_stable(qec_ros.load_loop(config=file))
    meaning = record.meaning_of(file)
    assert meaning.keys() == released.keys()
    for field, value in (released | {"cipher": content.get("cipher", "sealed")}).items():
        is_computed = field in ("K", "inputs")
        expected = pytest.approx(np.array(value), rel=1e-6, abs=1e-9) if is_computed else value
        assert meaning[field] == expected, field


@pytest.mark.parametrize("cipher", INTERFACES[FIRST]["frames"])
def test_released_link_keys_open_released_frames_and_one_seed_gives_the_same_words(cipher):

    released = INTERFACES[FIRST]["frames"][cipher]
    loop = qec_ros.load_loop(cipher=cipher, seed=1, key_source="bell", key_error_rate=0)
    roles = HandStepped(loop.settings)
    assert roles.step([0.5, -1, 2]) == pytest.approx(released["inputs"])
    for name, hop in (("state", FrameCodec.for_states), ("command", FrameCodec.for_commands)):
        key = read_link_key(HERE / FIRST / "link_keys", name)
        _, payload = hop(loop.settings.cipher_parameters, key).decode(bytes.fromhex(released[name]))
        if name == "state" and cipher in ("plain", "quantized"):  # pad now mixes its keys.
            assert payload == parse_frame(roles.state_frame).payload


def test_the_first_releases_bag_opens_whole(qec, tmp_path):
    bag = HERE / FIRST / "bag"
    states, commands = zip(*qec_ros.read_bag(bag).batches(), strict=True)
    assert sum(map(len, states)) == sum(map(len, commands)) == 30
    found = qec_ros.audit_bag(bag)
    assert found.sizes[0].peak == pytest.approx(1, rel=0.2)
    assert found.gain.found[0].gain[0] == pytest.approx([-30.27, -26.02, -4.27], rel=0.01)
    assert not found.warnings
    assert qec("report", bag, "--output", tmp_path / "report.html")[0] == 0


@pytest.mark.parametrize("release", [SECOND, LAST])
def test_a_released_sealed_bag_opens_whole(release, qec, tmp_path):
    bag = HERE / release / "bag"
    states, commands = zip(*qec_ros.read_bag(bag).batches(), strict=True)
    assert sum(map(len, states)) == sum(map(len, commands)) == 30
    found = qec_ros.audit_bag(bag)
    assert (found.cipher, found.frames, found.warnings) == ("sealed", 30, [])
    assert qec("report", bag, "--output", tmp_path / "report.html")[0] == 0
