"""What a run refuses or says at its start about secrecy, and who can read what it leaves."""

import os
import re
import stat
import subprocess

import pytest
from made_bags import make_run

from qec_ros import InputError, check_loop, load_loop
from qec_ros.analysis.sealing import seal_loop
from qec_ros.config.kinds import show
from qec_ros.environment import share_path
from qec_ros.loop.trace import TraceWriter
from qec_ros.nodes.bringup.plan import make_plan
from qec_ros.nodes.plumbing.standalone import resolve_apart
from qec_ros.recording.bags.diagnostics import NodeStatus, public_status


def warnings(**settings):
    return "\n".join(make_plan(settings).warnings)


def test_the_default_loop_is_sealed_and_has_nothing_to_warn_of():
    assert (make_plan({}).loop.settings.cipher, warnings()) == ("sealed", "")


def test_every_shipped_loop_file_but_the_papers_is_sealed():
    files = share_path("config").glob("*.yaml")
    stated = {file.name for file in files if re.search("^cipher:", file.read_text(), re.MULTILINE)}
    assert stated == {"paper.yaml"}


@pytest.mark.parametrize("cipher", ["plain", "ideal", "quantized", "pad"])
def test_a_cipher_that_leaks_says_so_once(cipher):
    (warning,) = make_plan({"cipher": cipher}).warnings
    assert re.match(f"the cipher {cipher} (encrypts nothing|.*shows a listener)", warning)


def test_an_eavesdropper_on_bell_pairs_is_warned_of():
    assert "eavesdropper learns 30% of the key" in warnings(cipher="quantized", eavesdropper=0.3)


@pytest.mark.parametrize("name", ["alpha", "privacy_delta", "privacy_zeta", "key_bits"])
@pytest.mark.parametrize("cipher", [None, "pad", "plain"])
def test_the_papers_privacy_settings_are_refused_with_another_cipher(name, cipher):
    value = 6 if name == "key_bits" else 0.5
    with pytest.raises(InputError, match=f"{name}: .* add cipher:=quantized, which shows a listen"):
        load_loop(cipher=cipher, **{name: value})
    load_loop(cipher="quantized", **{name: value})


def test_the_gain_is_locked_unless_the_user_says():
    for given, is_locked in (({}, True), ({"lock_gain": False}, False)):
        controller = make_plan({"cipher": "pad"} | given).processes[0]
        assert controller.parameters["lock_gain"] is is_locked
    with pytest.raises(InputError, match="lock_gain: a sealed law has no gain"):
        load_loop(lock_gain=False)


@pytest.mark.parametrize(
    ("settings", "middleware", "cause"),
    [
        ({"link_domain": None}, "", "link_domain: is missing"),
        ({}, "rmw_zenoh_cpp", "Use DDS"),
        ({"seed": 1}, "", "seed: makes the keys public"),
    ],
)
def test_a_split_loop_that_would_leak_is_refused_only_at_its_start(
    settings, middleware, cause, tmp_path, monkeypatch, qec
):
    folder = seal_loop(tmp_path / "law", link_domain=99).folder
    monkeypatch.setenv("RMW_IMPLEMENTATION", middleware)
    for side in folder.iterdir():
        with pytest.raises(InputError, match=cause):
            make_plan({"sealed_law": side} | settings)
    words = [f"{name}:={show(value)}" for name, value in settings.items()]
    for command in ("check", "simulate"):
        assert qec(command, f"sealed_law:={folder}/robot", "duration:=0.1", *words)[0] == 0


def test_a_robots_side_with_no_deadline_for_answers_is_refused(qec):
    robot = {"cipher": "pad", "role": "robot", "gain_bounds": "32 32 8", "link_domain": 99}
    with pytest.raises(InputError, match="delay_tolerance: is missing"):
        make_plan(robot)
    assert make_plan(robot | {"delay_tolerance": 0.1}).processes
    assert qec("check", *(f"{name}:={value}" for name, value in robot.items()))[0] == 0


@pytest.mark.parametrize(
    ("name", "mode"), [(".", 0o750), ("law.json", 0o604), ("state.key", 0o620)]
)
def test_a_sealed_folder_that_others_can_get_at_is_refused_with_the_cure(tmp_path, name, mode):
    folder = seal_loop(tmp_path / "my law", link_domain=99).folder / "robot"
    (folder / name).chmod(mode)
    with pytest.raises(InputError, match="open to other users") as refusal:
        make_plan({"sealed_law": folder})
    assert "open to other users" in check_loop(load_loop(sealed_law=folder)).warnings[0]
    subprocess.run(str(refusal.value).partition("Run: ")[2], shell=True, check=True)
    assert warnings(sealed_law=folder) == ""


def test_link_keys_that_others_can_read_are_refused(tmp_path, qec):
    qec("link-keys", tmp_path / "keys")
    (tmp_path / "keys/command.key").chmod(0o644)
    with pytest.raises(InputError, match=f"link_keys: .* chmod -R go-rwx {tmp_path}/keys"):
        make_plan({"link_keys": tmp_path / "keys"})


def test_with_a_link_the_robots_processes_look_for_no_other_machine(monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    monkeypatch.setenv("ROS_STATIC_PEERS", "192.0.2.9")
    link = {"link_domain": 99, "link_peers": "192.0.2.2"}
    for more, peers in (({}, ""), ({"robot_peers": "192.0.2.3"}, "192.0.2.3")):
        controller, *robots = make_plan(link | more).processes
        assert controller.environment["ROS_STATIC_PEERS"] == "192.0.2.2"
        for process in robots:
            assert process.environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
            assert process.environment["ROS_STATIC_PEERS"] == peers


@pytest.mark.parametrize(
    ("words", "is_public"),
    [
        ((), True),
        ((f"config:={share_path('config/arm.yaml')}",), True),
        (("plant:={type: leader, joints: [a]}",), True),
        (("gain:=[-28,-24,-4]",), False),
        (("controller:={lqr: {Q: [90, 2, 0.1], R: [0.1]}}",), False),
    ],
)
def test_a_gain_that_we_designed_is_not_called_secret(words, is_public, qec, tmp_path):
    for command in (("check",), ("seal", "--output", tmp_path / "law")):
        said = " ".join(qec(*command, *words)[1].split())
        assert ("The gain is NOT secret" in said) == is_public
        assert ("says nothing of the gain" in said) != is_public


def test_whatever_may_hold_plaintext_is_private(tmp_path, qec, monkeypatch):
    monkeypatch.chdir(tmp_path)
    umask = os.umask(0o022)
    try:
        bag, trace = make_run(tmp_path / "bag", 50)
        qec("report", bag, "--trace", trace, "--output", "report.html")
        qec("audit", bag, "--plot", "audit.png", "--estimates", "estimates.csv")
        qec("simulate", "duration:=0.1", "--plot", "run.png")
        qec("design", "--error-budget", 1, "--output", "loop.yaml")
    finally:
        os.umask(umask)
    assert [path.stat().st_mode & 0o077 for path in tmp_path.iterdir()] == [0] * 7


def test_a_package_in_the_working_directory_does_not_take_over(tmp_path, monkeypatch):
    (tmp_path / "qec_ros").mkdir()
    (tmp_path / "qec_ros/__init__.py").write_text("raise SystemExit('taken over')")
    monkeypatch.chdir(tmp_path)
    assert resolve_apart("key_source", {})["key_source"] == "bbm92"
    sources = (file.read_text() for file in share_path("qec_ros").rglob("*.py"))
    assert not any('"-m"' in text for text in sources)


def test_a_trace_is_private(tmp_path):
    TraceWriter(tmp_path / "trace.csv", 1, 1).close()
    assert stat.S_IMODE((tmp_path / "trace.csv").stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("level", "message", "public"),
    [
        (2, "safe command: elbow is too fast; braked: elbow is too fast", (2, "safe command")),
        (1, "running; blocked: elbow can't follow", (0, "running")),
        (1, "running; saturated: state x1 is outside state_bounds", (1, "running; saturated")),
        (
            2,
            "safe command: the link is too slow: this loop tolerates 32 ms",
            (2, "safe command: the link is too slow"),
        ),
        (2, "the loop diverged: x1 reached 200", (2, "the loop diverged")),
        (2, "elbow is out of range", (2, "not running")),
    ],
)
def test_a_recorded_status_says_nothing_of_a_joint_or_the_gain(level, message, public):
    figures = {"frames": "9", "mode": "holding", "cause": "elbow", "braked": "1", "stale": "2"}
    status = public_status(NodeStatus(level, "actuator_decryptor", message, "/", figures))
    assert (status.level, status.message) == public
    assert status.values == {"frames": "9", "stale": "2"}
