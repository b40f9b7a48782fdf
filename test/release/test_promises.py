"""What was written against, or stored by, the first release must go on working.

version_1/ was recorded from that release, and is never edited.
"""

import importlib
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from arm_rig import needs_urdf_of

import qec_ros
from qec_ros.aliases import RENAMED
from qec_ros.resources import share_path
from qec_ros.settings.kinds import show
from qec_ros.settings.table import TABLE

RELEASE = Path(__file__).parent / "version_1"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
MODULES = {
    module: names
    for module, *names in map(str.split, (RELEASE / "python_names.txt").read_text().splitlines())
}


def imported(name):
    try:
        return importlib.import_module(name)
    except ImportError as error:
        if error.name.startswith("qec_ros") and error.name != "qec_ros.msg":
            raise
        pytest.skip(f"needs {error.name}")


@pytest.mark.parametrize("module", MODULES)
def test_a_released_module_has_its_names_and_takes_its_arguments(module):
    for entry in MODULES[module]:
        path, _, arguments = entry.rstrip(")").partition("(")
        found = imported(module)
        for part in path.split("."):
            found = getattr(found, part)
        if arguments:
            positional, _, named = (part.strip(",") for part in arguments.partition("*"))
            positional = [RENAMED.get(name, name) for name in positional.split(",") if name]
            named = [RENAMED.get(name, name) for name in named.split(",") if name]
            signature = inspect.signature(found)
            assert list(signature.parameters)[: len(positional)] == positional, entry
            signature.bind(*positional, **dict.fromkeys(named))
    assert imported(module).__name__.startswith("qec_ros")


def test_a_program_written_for_the_release_runs():
    program = """
import qec_ros.loop.resolve
from qec_ros.analysis.batch import simulate_runs
from qec_ros.analysis.check import check_loop
from qec_ros.analysis.design import design_loop
from qec_ros.analysis.simulation import simulate
from qec_ros.analysis.sweep import Sweep
from qec_ros.analysis.threshold import key_error_threshold, mean_squares
from qec_ros.keys import etsi
from qec_ros.keys.stream import make_stream
from qec_ros.loop.drive import Drive
from qec_ros.loop.offline import OfflineLoop
from qec_ros.loop.sensor import Sensor
from qec_ros.loop.tally import Tally

loop = qec_ros.loop.resolve.load_loop(cipher="ideal", duration=5, seed=1)
assert check_loop(loop).stable and round(key_error_threshold(loop), 6) == 0.177851
assert simulate(loop).states.shape == (500, 3) and mean_squares(loop, 5)[0][0] == 1
assert simulate_runs(loop, 10).settled_share == 1
assert design_loop(0.1, privacy_delta=0.1).bandwidth_bits == 28
assert len(Sweep("key_bits", [2, 4], {"duration": 1}, runs=2).run()) == 2
assert issubclass(etsi.KeysLost, qec_ros.errors.RunError)
keys = make_stream("bell", key_error_rate=0, amplitudes=None, eavesdropper=0, seed=1).take(4)
assert keys[0] == keys[1]
roles = OfflineLoop(loop.settings, drive=Drive(loop.settings, 1))
roles.step([9, 0, 0])
assert roles.sensor.tally.counts["saturated"] == 1
tally = Tally()
assert Sensor(loop.settings, tally=tally).tally is tally
"""
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("name", INTERFACE["settings"])
def test_a_released_setting_keeps_its_default_its_choices_and_its_nodes(name):
    released, row = INTERFACE["settings"][name], TABLE[name]
    assert show(row.default) == released["default"]
    assert set(row.choices) >= set(released["choices"])
    assert set(row.nodes) >= set(released["nodes"])


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_a_released_command_keeps_its_flags(command, qec):
    status, output, _ = qec(command, "--help")
    assert status == 0
    assert set(re.findall(r"--[\w-]+", output)) >= set(INTERFACE["flags"][command])


def test_check_keeps_its_fields(qec):
    assert set(json.loads(qec("check", "--json")[1])) >= set(INTERFACE["check_fields"])


def test_the_topics_keep_their_names():
    topics = imported("qec_ros.nodes.topics")
    assert {name: getattr(topics, name) for name in INTERFACE["topics"]} == INTERFACE["topics"]


@pytest.mark.parametrize("message", INTERFACE["messages"])
def test_a_released_message_keeps_its_fields_and_its_constants(message):
    text = share_path(f"msg/{message}.msg").read_text()
    lines = [" ".join(line.partition("#")[0].split()) for line in text.splitlines()]
    released = INTERFACE["messages"][message]
    assert [line for line in lines if line and ("=" not in line or line in released)] == released


@pytest.mark.parametrize("name", INTERFACE["loop_files"])
def test_a_released_loop_file_keeps_its_meaning(name):
    file, released = RELEASE / "loop_files" / name, INTERFACE["loop_files"][name]
    if "urdf" in file.read_text():
        pytest.importorskip("pinocchio")
        needs_urdf_of(file)
    check = qec_ros.check_loop(qec_ros.load_loop(config=file))
    assert check.stable
    assert [pytest.approx(row, rel=1e-6, abs=1e-9) for row in released["K"]] == check.K
    for field in ("cipher", "state_bounds", "gain_bounds"):
        assert getattr(check, field) == released[field]


@pytest.mark.parametrize("cipher", INTERFACE["frames"])
def test_released_link_keys_open_released_frames_and_one_seed_gives_the_same_words(cipher):
    from qec_ros.loop.offline import OfflineLoop

    from qec_ros.keys.link_keys import read_link_key
    from qec_ros.loop.frames import Hop, parse_frame

    released = INTERFACE["frames"][cipher]
    loop = qec_ros.load_loop(cipher=cipher, seed=1, key_source="bell", key_error_rate=0)
    roles = OfflineLoop(loop.settings)
    assert roles.step([0.5, -1, 2]) == pytest.approx(released["inputs"])
    for name, hop in (("state", Hop.for_states), ("command", Hop.for_commands)):
        key = read_link_key(RELEASE / "link_keys", name)
        _, payload = hop(loop.settings.cipher_parameters, key).open(bytes.fromhex(released[name]))
        if name == "state" and cipher != "ideal":  # exp() may differ in its last bit.
            assert payload == parse_frame(roles.state_frame).payload


def test_the_released_bag_opens_whole(qec, tmp_path):
    bag = RELEASE / "bag"
    states, commands = zip(*qec_ros.read_bag(bag).batches(), strict=True)
    assert sum(map(len, states)) == sum(map(len, commands)) == 30
    found = qec_ros.audit_bag(bag)
    assert found.sizes[0].peak == pytest.approx(1, rel=0.2)
    assert found.gain.found[0].gain[0] == pytest.approx([-30.27, -26.02, -4.27], rel=0.01)
    assert not found.warnings
    assert qec("report", bag, "--output", tmp_path / "report.html")[0] == 0
