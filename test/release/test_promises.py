"""What was written against, or stored by, a release must go on working.

Each folder here was recorded from a release with that release's own code, and is never edited:

- version_1 is from d66ac63, which offered every module.
- version_2 is from 724a319, which offered what its manual documents. record.py made it.

The tests use the public API and the first release's names, and so get warnings of old names.
"""

import importlib
import inspect
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import record

import qec_ros
from qec_ros.resources import share_path

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

HERE = Path(__file__).parent
FIRST, SECOND = RELEASES = ("version_1", "version_2")
INTERFACES = {name: json.loads((HERE / name / "interface.json").read_text()) for name in RELEASES}
NAMES = {
    (release, module): names
    for release in RELEASES
    for module, *names in map(
        str.split, (HERE / release / "python_names.txt").read_text().splitlines()
    )
}
CALLED = {
    "qec_ros.loop.actuator.Actuator",
    "qec_ros.loop.answers.Answers",
    "qec_ros.loop.controller.Controller",
    "qec_ros.loop.external_run.ExternalRun",
    "qec_ros.loop.offline.OfflineLoop",
    "qec_ros.loop.sampling.Thinning",
    "qec_ros.loop.sensor.Sensor",
    "qec_ros.loop.tracking.JointErrors",
    "qec_ros.nodes.diagnostics.Diagnostics",
    "qec_ros.nodes.failsafe.Failsafe",
}
"""Their signatures may show today's names, so test_old_arguments.py calls each by the old ones."""


def each(part):
    """Run a test for each entry in one part of the releases' interfaces."""
    cases = [
        pytest.param(release, name, released, id=f"{release}-{name}")
        for release in RELEASES
        for name, released in INTERFACES[release].get(part, {}).items()
    ]
    return pytest.mark.parametrize(("release", "name", "released"), cases)


def imported(name):
    try:
        return importlib.import_module(name)
    except ImportError as error:
        if error.name.startswith("qec_ros") and error.name != "qec_ros.msg":
            raise
        pytest.skip(f"needs {error.name}")


def check_arguments(function, arguments):
    """`arguments` is as in `a,b=,*,c=`. Only the second release marks the optional ones."""
    positional, _, named = (
        [name for name in part.split(",") if name] for part in arguments.partition("*")
    )
    signature = inspect.signature(function)
    names = [name.rstrip("=") for name in (*positional, *named)]
    assert list(signature.parameters)[: len(positional)] == names[: len(positional)], function
    assert set(names) <= set(signature.parameters), function
    signature.bind(*positional, **dict.fromkeys(names[len(positional) :]))
    signature.bind(**{name: None for name in (*positional, *named) if not name.endswith("=")})


@pytest.mark.parametrize(("release", "module"), NAMES)
def test_a_released_module_has_its_names_and_takes_its_arguments(release, module):
    for entry in NAMES[release, module]:
        path, is_called, arguments = entry.rstrip(")").partition("(")
        found = imported(module)
        for part in path.split("."):
            found = getattr(found, part)
        if is_called and f"{module}.{path}" not in CALLED:
            check_arguments(found, arguments)
    assert imported(module).__name__.startswith("qec_ros")


def test_a_released_result_keeps_its_fields(tmp_path):
    results = record.results(HERE / SECOND / "bag", tmp_path)
    fields = INTERFACES[SECOND]["fields"]
    assert results.keys() == fields.keys()
    lost = [f"{name}.{f}" for name in fields for f in fields[name] if not hasattr(results[name], f)]
    assert lost == []


def test_a_program_written_for_the_first_release_runs():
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
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")


@each("settings")
def test_a_released_setting_keeps_its_default_its_choices_and_its_nodes(release, name, released):
    row = imported("qec_ros.loop.settings").TABLE[name]
    assert imported("qec_ros.loop.setting").show(row.default) == released["default"]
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
    assert getattr(imported("qec_ros.nodes.topics"), name) == released


def test_the_manual_still_offers_each_topic_with_its_type():
    manual = "".join(page.read_text() for page in (HERE.parents[1] / "docs").rglob("*.md"))
    assert record.topics_in(manual).items() >= INTERFACES[SECOND]["documented_topics"].items()


@each("messages")
def test_a_released_message_keeps_its_fields_and_its_constants(release, name, released):
    lines = record.lines_of_message(share_path(f"msg/{name}.msg"))
    assert [line for line in lines if "=" not in line or line in released] == released


@each("loop_files")
def test_a_released_loop_file_keeps_its_meaning(release, name, released):
    file = HERE / release / "loop_files" / name
    plant = imported("qec_ros.loop.loop_file").read_loop_file(file)["plant"]
    if "urdf" in plant:
        pytest.importorskip("pinocchio")
        try:
            imported("qec_ros.plants.urdf").locate(plant["urdf"])
        except qec_ros.InputError:
            pytest.skip(f"needs {plant['urdf']}")
    qec_ros.require_stable(qec_ros.load_loop(config=file))
    meaning = record.meaning_of(file)
    assert meaning.keys() == released.keys()
    for field, value in released.items():
        is_computed = field in ("K", "inputs")
        expected = pytest.approx(np.array(value), rel=1e-6, abs=1e-9) if is_computed else value
        assert meaning[field] == expected, field


@pytest.mark.parametrize("cipher", INTERFACES[FIRST]["frames"])
def test_released_link_keys_open_released_frames_and_one_seed_gives_the_same_words(cipher):
    from qec_ros.loop.offline import OfflineLoop

    from qec_ros.keys.link_keys import read_link_key
    from qec_ros.loop.frames import Hop, parse_frame

    released = INTERFACES[FIRST]["frames"][cipher]
    loop = qec_ros.load_loop(cipher=cipher, seed=1, key_source="bell", key_error_rate=0)
    roles = OfflineLoop(loop.settings)
    assert roles.step([0.5, -1, 2]) == pytest.approx(released["inputs"])
    for name, hop in (("state", Hop.for_states), ("command", Hop.for_commands)):
        key = read_link_key(HERE / FIRST / "link_keys", name)
        _, payload = hop(loop.settings.cipher_parameters, key).open(bytes.fromhex(released[name]))
        if name == "state" and cipher != "ideal":  # exp() may differ in its last bit.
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


def test_the_second_releases_sealed_bag_opens_whole(qec, tmp_path):
    bag = HERE / SECOND / "bag"
    states, commands = zip(*qec_ros.read_bag(bag).batches(), strict=True)
    assert sum(map(len, states)) == sum(map(len, commands)) == 30
    found = qec_ros.audit_bag(bag)
    assert (found.cipher, found.frames, found.warnings) == ("sealed", 30, [])
    assert qec("report", bag, "--output", tmp_path / "report.html")[0] == 0
