"""The robot and the controller in two network namespaces, joined by one captured link."""

import os
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from harness import qec_command, read_trace, until

from qec_ros.ciphers import make_encryptor
from qec_ros.ciphers.packing import pack
from qec_ros.loop.offline import simulated_stream
from qec_ros.randomness import random_source
from qec_ros.settings.resolve import load_loop

ADDRESSES = {"robot": "192.0.2.1", "controller": "192.0.2.2"}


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
        own_memory = ["sh", "-c", 'mount -t tmpfs tmpfs /dev/shm && exec "$@"', "sh"]
        yield {side: ["ip", "netns", "exec", name, *own_memory] for side, name in names.items()}
    finally:
        for name in names.values():
            subprocess.run(["ip", "netns", "delete", name], capture_output=True, check=False)


def test_the_captured_link_holds_no_plaintext_and_no_key(
    machines, start, qec, new_domain, tmp_path
):
    assert qec("link-keys", tmp_path / "link")[0] == 0
    assert qec("link-keys", tmp_path / "link")[0] == 2
    public = {"cipher": "pad", "gain_bounds": "[32,32,8]", "link_keys": tmp_path / "link"}
    public["link_domain"] = new_domain()
    secret = {"seed": 11, "key_error_rate": 0.06}

    def run(side, peer, **settings):
        words = [f"{name}:={value}" for name, value in (public | settings).items()]
        command = qec_command("run", f"role:={side}", f"link_peers:={ADDRESSES[peer]}", *words)
        return start([*machines[side], *command])

    script, capture = Path(__file__).with_name("capture_link.py"), tmp_path / "capture"
    start([*machines["controller"], sys.executable, script, "wire", capture])
    until(capture.exists, "the capture to start")
    controller = run("controller", "robot")
    robot = run("robot", "controller", **secret, lockstep=True, duration=5, trace="trace.csv")
    assert robot.finish() == 0, robot.output
    assert "The arm settled" in robot.output
    assert controller.interrupt() == 0

    wire, (_, states, inputs) = capture.read_bytes(), read_trace(tmp_path / "trace.csv")
    settings = load_loop(**public, **secret).settings
    stream, _ = simulated_stream(settings).take(183 * 64)
    bits = "".join(f"{byte:08b}" for byte in stream)
    keys = [pack([int(bits[at : at + 183], 2)], 183) for at in range(0, len(bits), 183)]
    # These are the keys in use, and the capture is of the link: it holds what they encrypt to.
    encryptor = make_encryptor(settings.cipher_parameters, random_source(11, "sensor"))
    assert encryptor.encrypt(states[0].tolist(), keys[0]) in wire
    assert wire.count(b"RTPS") > 500

    values = [x for x in np.append(states, inputs) if x != round(x)]
    link_keys = [bytes.fromhex(file.read_text()) for file in (tmp_path / "link").iterdir()]
    needles = [struct.pack(f"{order}d", value) for value in values for order in "<>"]
    needles += [key[:8] for key in (*keys, *link_keys)]
    needles += [stream[at : at + 8] for at in range(0, len(stream) - 8, 8)]
    needles += [b"joint_states", b"effort_commands", b"key_announcements", b"arm_plant"]
    assert [needle for needle in needles if needle in wire] == []
