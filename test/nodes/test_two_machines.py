"""The robot and the controller in two network namespaces, joined by one captured link."""

import json
import os
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from harness import qec_command, read_trace, until
from key_rig import key_bytes, run_secret

from qec_ros import read_bag
from qec_ros.ciphers import make_encryptor
from qec_ros.ciphers.packing import pack
from qec_ros.config.resolve import load_loop
from qec_ros.randomness import random_source

ADDRESSES = {"robot": "192.0.2.1", "controller": "192.0.2.2"}
PEERS = {"robot": ADDRESSES["controller"], "controller": ADDRESSES["robot"]}
GAIN, NEW_GAIN, DIVERGING_GAIN = [-30.27, -26.02, -4.27], [-28.0, -24.0, -4.0], [30.0, 26.0, 4.0]


def ip(*words):
    return subprocess.run(["ip", *words], capture_output=True, text=True, check=True)


@pytest.fixture
def machines():
    """Give for each side the words that run a command there, with shared memory of its own."""
    if shutil.which("ip") is None:
        pytest.skip("needs the `ip` command of iproute2")
    names = {side: f"qec_ros_{side}_{os.getpid()}" for side in ADDRESSES}
    try:
        ip("netns", "add", names["robot"])
    except subprocess.CalledProcessError as error:
        pytest.skip(f"needs the right to make network namespaces: {error.stderr.strip()}")
    try:
        ip("netns", "add", names["controller"])
        peer = ("peer", "name", "wire", "netns", names["controller"])
        ip("-n", names["robot"], "link", "add", "name", "wire", "type", "veth", *peer)
        for side, name in names.items():
            ip("-n", name, "address", "add", f"{ADDRESSES[side]}/30", "dev", "wire")
            for interface in ("lo", "wire"):
                ip("-n", name, "link", "set", interface, "up")
        # DDS ignores an interface that has no carrier yet, which can take a second.
        until(
            lambda: all("state UP" in ip("-n", name, "link").stdout for name in names.values()),
            "the wire's carrier",
        )
        own_memory = ["sh", "-c", 'mount -t tmpfs tmpfs /dev/shm && exec "$@"', "sh"]
        yield {side: ["ip", "netns", "exec", name, *own_memory] for side, name in names.items()}
    finally:
        for name in names.values():
            subprocess.run(["ip", "netns", "delete", name], capture_output=True, check=False)


@pytest.fixture
def public(qec, new_domain, tmp_path):
    """The settings that both sides share."""
    assert qec("link-keys", tmp_path / "link")[0] == 0
    link = {"link_keys": tmp_path / "link", "link_domain": new_domain()}
    return {"cipher": "pad", "gain_bounds": "[32,32,8]", "delay_tolerance": 0.1, **link}


@pytest.fixture
def run(machines, start, public):
    def run_side(side, variables=None, **settings):
        words = [f"{name}:={value}" for name, value in (public | settings).items()]
        command = qec_command("run", f"role:={side}", f"link_peers:={PEERS[side]}", *words)
        return start([*machines[side], *command], **variables or {})

    return run_side


@pytest.fixture
def capture(machines, start, tmp_path):
    script, file = Path(__file__).with_name("capture_link.py"), tmp_path / "capture"
    start([*machines["controller"], sys.executable, script, "wire", file])
    until(file.exists, "the capture to start")
    return file


@pytest.fixture
def visit(machines, start, public):
    """Start a visitor to the link's domain. From the robot's machine it names the controller's."""

    def visit_from(side, gain, status="running", **variables):
        variables["ROS_DOMAIN_ID"] = str(public["link_domain"])
        if side == "robot":
            variables["ROS_STATIC_PEERS"] = PEERS[side]
        script = Path(__file__).with_name("visit_controller.py")
        visitor = start([*machines[side], sys.executable, script, str(gain), status], **variables)
        visitor.wait_for("listening")
        return visitor

    return visit_from


def findings(visitor):
    assert visitor.finish() == 0
    return json.loads(visitor.output.splitlines()[-1])


@pytest.mark.parametrize("discovery", ["LOCALHOST", "SUBNET"])
def test_only_the_controllers_own_machine_reads_and_sets_the_gain(discovery, run, visit, capture):
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": discovery}
    stranger = visit("robot", DIVERGING_GAIN, **variables)
    owner = visit("controller", NEW_GAIN, **variables)
    controller = run("controller", variables, gain=GAIN, lock_gain=False, log_level="debug")
    run("robot")
    assert findings(owner) == {"read": GAIN, "set": True, "announced": True}
    assert findings(stranger) == {"read": None, "set": None, "announced": False}
    assert controller.output.count("the gain has been changed") == 1
    wire = capture.read_bytes()
    assert b"command_ciphertext" in wire
    spellings = [struct.pack("<3d", *GAIN), struct.pack("<3d", *NEW_GAIN), b"30.27", b"changed"]
    assert [spelling for spelling in spellings if spelling in wire] == []


@pytest.mark.skipif(shutil.which("ros2") is None, reason="needs `ros2 param`")
def test_the_documented_line_changes_the_gain(run, machines, start, public):
    controller = run("controller", gain=GAIN, lock_gain=False)
    line = ["ros2", "param", "set", "/encrypted_controller", "gain", str(NEW_GAIN), "--no-daemon"]

    def is_set():
        tool = start([*machines["controller"], *line], ROS_DOMAIN_ID=str(public["link_domain"]))
        return tool.finish() == 0 and "successful" in tool.output

    until(is_set, "the controller to be found")
    controller.wait_for("the gain has been changed")


@pytest.mark.parametrize(
    ("said", "read", "is_set"), [({}, [], False), ({"lock_gain": False}, GAIN, True)]
)
def test_where_other_machines_cannot_be_refused_the_gain_is_locked_unless_the_user_says(
    said, read, is_set, run, visit
):
    over_tcp = {"FASTDDS_BUILTIN_TRANSPORTS": "LARGE_DATA"}
    over_tcp["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"
    stranger = visit("robot", NEW_GAIN, "waiting", **over_tcp)
    controller = run("controller", over_tcp, gain=GAIN, **said)
    controller.wait_for("Running")
    assert findings(stranger) == {"read": read, "set": is_set, "announced": is_set}
    assert ("can't be kept from this node's parameters" in controller.output) == is_set


def test_the_captured_link_holds_no_plaintext_and_no_key(
    run, public, capture, qec, tmp_path, ros_environment
):
    assert qec("link-keys", tmp_path / "link")[0] == 2
    secret = {"seed": 11, "key_error_rate": 0.06}
    controller = run("controller")
    robot = run("robot", **secret, lockstep=True, duration=5, trace="trace.csv", record="bag")
    mixing = run_secret(ros_environment)
    assert robot.finish() == 0, robot.output
    assert "The arm settled" in robot.output
    assert controller.interrupt() == 0

    wire, (_, states, inputs) = capture.read_bytes(), read_trace(tmp_path / "trace.csv")
    settings = load_loop(**public, **secret).settings
    stream, mixed = key_bytes(settings, mixing, read_bag(tmp_path / "bag").chosen[0].identifier, 5)
    bits = "".join(f"{byte:08b}" for byte in mixed)
    keys = [pack([int(bits[at : at + 183], 2)], 183) for at in range(0, len(bits), 183)]
    # These are the keys in use, and the capture is of the link: it holds what they encrypt to.
    encryptor = make_encryptor(settings.cipher_parameters, random_source(11, "sensor"))
    assert encryptor.encrypt(states[0].tolist(), keys[0]) in wire
    assert wire.count(b"RTPS") > 500

    values = [x for x in np.append(states, inputs) if x != round(x)]
    link_keys = [bytes.fromhex(file.read_text()) for file in (tmp_path / "link").iterdir()]
    needles = [struct.pack(f"{order}d", value) for value in values for order in "<>"]
    needles += [key[:8] for key in (*keys, mixing, *link_keys)]
    needles += [stream[at : at + 8] for at in range(0, len(stream) - 8, 8)]
    needles += [b"joint_states", b"effort_commands", b"key_announcements", b"arm_plant"]
    assert [needle for needle in needles if needle in wire] == []


@pytest.mark.parametrize(
    ("opened", "is_heard"), [({}, False), ({"robot_peers": PEERS["robot"]}, True)]
)
def test_the_plaintext_domain_stays_on_its_machine_whatever_the_environment_says(
    opened, is_heard, run, machines, start
):
    """A listener on the controller's machine joins the robot's domain, and names the robot."""
    subnet = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
    script = Path(__file__).with_name("listen_to_joints.py")
    listeners = [
        start(
            [*machines["controller"], sys.executable, script],
            **subnet,
            ROS_STATIC_PEERS=ADDRESSES["robot"],
        ),
        start([*machines["robot"], sys.executable, script], **subnet),
    ]
    run("controller", subnet)
    robot = run("robot", subnet | {"ROS_STATIC_PEERS": PEERS["robot"]}, duration=4, **opened)
    assert robot.finish() == 0, robot.output
    assert ["heard" in listener.output for listener in listeners] == [is_heard, True]
