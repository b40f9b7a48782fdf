"""The first release's classes whose arguments have since been renamed, called by the old names.

Each is built once by name and once by position, and must then use what it was given. These tests
pass on the first release too. They import inside the tests, where its warnings are tolerated.
"""

import sys
from importlib import import_module

import pytest

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

LINK_KEY = bytes(range(32))
SECOND_NS = 10**9


@pytest.fixture(params=["by name", "by position"])
def build(request):
    """Return a function that builds `module.Class` of qec_ros.loop from all its arguments."""

    def build_one(path, **arguments):
        module, _, name = f"qec_ros.loop.{path}".rpartition(".")
        released = getattr(import_module(module), name)
        if request.param == "by name":
            return released(**arguments)
        return released(*arguments.values())

    return build_one


@pytest.fixture
def tally():
    return import_module("qec_ros.loop.tally").Tally()


def settings_of(**settings):
    return import_module("qec_ros.loop.resolve").load_loop(cipher="plain", **settings).settings


def drive_that_gives(inputs, settings):
    class Constant(import_module("qec_ros.loop.drive").Drive):
        def inputs(self, feedback):
            return inputs

    return Constant(settings, len(inputs))


def test_the_three_roles_take_a_tally_and_the_actuator_a_drive(build, tally):
    settings = settings_of()
    sensor = build("sensor.Sensor", settings=settings, link_key=LINK_KEY, tally=tally)
    controller = build(
        "controller.Controller",
        settings=settings,
        state_key=LINK_KEY,
        command_key=LINK_KEY,
        tally=tally,
        started_ns=0,
    )
    actuator = build(
        "actuator.Actuator",
        settings=settings,
        drive=drive_that_gives([1000.0], settings),
        link_key=LINK_KEY,
        tally=tally,
        started_ns=0,
    )
    actuator.follow(sensor.session)
    frame = sensor.step([9, 0, 0], SECOND_NS, SECOND_NS)
    assert actuator.step(controller.step(frame), SECOND_NS).inputs == [100]
    assert controller.step(frame) is None
    assert tally.counts == {"saturated": 1, "clamped": 1, "repeated": 1}
    assert sensor.tally is controller.tally is actuator.tally is tally


def test_an_offline_loop_takes_a_drive():
    offline_loop, settings = import_module("qec_ros.loop.offline").OfflineLoop, settings_of()
    drive = drive_that_gives([7.0], settings)
    by_name = offline_loop(settings=settings, state_key=LINK_KEY, command_key=LINK_KEY, drive=drive)
    by_position = offline_loop(settings, LINK_KEY, LINK_KEY, drive=drive)
    assert by_name.step([1, 0, 0]) == by_position.step([1, 0, 0]) == [7]


def test_answers_takes_a_tally(build, tally):
    answers = build("answers.Answers", inputs=1, tally=tally)
    answers.expect(5)
    assert not answers.receive("5", [1.0, 2.0])
    assert answers.receive("5", [3.0])
    assert (answers.inputs, tally.counts) == ([3], {"bad_command": 1})


def test_an_external_run_takes_a_tally_and_shows_its_answers(build, tally):
    run = build("external_run.ExternalRun", settings=settings_of(), trace=None, tally=tally)
    run.add(5, [1, 0, 0])
    run.answers.receive("5", [])
    assert (run.awaits_answer, tally.counts) == (True, {"bad_command": 1})
    run.answers.receive("5", [3.0])
    assert not run.awaits_answer


def test_thinning_takes_a_tally(build, tally):
    thinning = build("sampling.Thinning", period=0.01, tally=tally)
    assert [thinning.is_due(SECOND_NS), thinning.is_due(SECOND_NS)] == [True, False]
    assert tally.counts == {"time_stands_still": 1}


def test_joint_errors_takes_a_tally(build, tally):
    plant = {"type": "external", "joints": ["a"], "pose": [0.5], "set_point_speed": 1}
    arm = import_module("qec_ros.loop.arm").read_arm(plant)
    settings = settings_of(plant=plant, gain=[-1, -1])
    errors = build("tracking.JointErrors", arm=arm, settings=settings, tally=tally)
    sample = import_module("qec_ros.loop.joints").JointSample("", ["a"], [0.25], [0.0], [])
    for step in range(1, 1000):  # No command is heard, so the reference waits at the arm.
        state = errors.read(sample, step * SECOND_NS // 100)
    assert state == [0, 0]
    assert tally.counts["reference_waits"] > 0


OWN_NODE = """
import sys

from qec_ros.loop.drive import Drive
from qec_ros.loop.tally import Tally
from qec_ros.nodes.diagnostics import OK, Diagnostics, Status
from qec_ros.nodes.failsafe import Failsafe
from qec_ros.nodes.host import run_node


def build(released, **arguments):
    return released(**arguments) if sys.argv[1] == "by name" else released(*arguments.values())


class Shell:
    def __init__(self, host):
        def send(label, inputs):
            print("sent", label, inputs, flush=True)
            host.spinner.stop()

        tally = Tally()
        tally.count("own_cause", "counted")
        build(Diagnostics, node=host.node, tally=tally).report(self.status())
        host.tally.count("hosts_cause", "counted")
        build(Failsafe, host=host, drive=Drive(host.settings, 1), send=send)

    def status(self):
        return Status(OK, "running")


sys.exit(run_node("actuator_decryptor", Shell))
"""


@pytest.mark.parametrize("how", ["by name", "by position"])
def test_a_node_of_ones_own_gives_diagnostics_a_tally_and_the_failsafe_a_drive(how, start):
    node = start([sys.executable, "-c", OWN_NODE, how, "--ros-args", "-p", "safe_command:=[0.25]"])
    assert node.finish() == 0, node.output
    for line in ("sent safe [0.25]", "own_cause: counted", "hosts_cause: counted"):
        assert line in node.output
